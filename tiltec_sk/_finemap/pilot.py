"""A quick look at the outcome, which no seed changes: the balls that explain most, one by one.

It says how the noise varies between images, and where the sampler should propose foci.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from tiltec_sk._finemap.candidates import Candidates
from tiltec_sk._finemap.regression import Regression
from tiltec_sk._model.families.linear import fit_spreads, not_too_small
from tiltec_sk._model.nuisance import Nuisance
from tiltec_sk._utils.arrays import TINY, Array
from tiltec_sk._utils.parallel import CACHE_VALUES, batches

_MOST_BALLS = 6  # as many foci as a study usually shows
_IMAGES_A_TERM = 15  # with fewer, fitting one costs more than it gains
_LEAST_WORTH = 1 / 2  # what is left may be a strong focus that no ball fits, and not noise
_ROUNDING = 1e-5  # of a sum of squares in single precision


class Pilot(NamedTuple):
    """What the balls leave of the outcome, and a chance for each cell to hold a focus."""

    residuals: Array
    promise: Array

    @classmethod
    def of(cls, regression: Regression, candidates: Candidates, signs: tuple[int, ...]) -> "Pilot":
        """Take the best ball given those before it, several times."""
        loads = candidates.loads
        freedom = regression.nuisance.freedom
        squares = np.empty(len(candidates))
        for part in batches(len(squares), CACHE_VALUES // len(loads) + 1):
            squares[part] = np.sum(regression.freed(loads[:, part].T) ** 2, axis=1)
        least = _ROUNDING * squares + TINY

        def products(freed: Array) -> Array:
            weights = np.zeros(len(loads), np.float32)
            weights[regression.order] = freed * np.sqrt(regression.nuisance.weights)
            return (weights @ loads).astype(float)

        residuals = regression.residuals / np.linalg.norm(regression.residuals)
        taken = np.empty((0, len(residuals)))
        promises = []
        for _ in range(min(_MOST_BALLS, freedom // _IMAGES_A_TERM + 1)):
            variances = np.where(squares > least, squares, np.inf) * (residuals @ residuals + TINY)
            z = products(residuals) * np.sqrt(freedom / (variances + TINY))
            scores = np.max([sign * z for sign in signs], axis=0)
            promises.append(candidates.promise(scores))
            if not scores.max() > 0:
                break
            best = regression.freed(loads[None, :, scores.argmax()])[0]
            best -= (taken @ best) @ taken
            best /= np.linalg.norm(best) + TINY
            taken = np.vstack([taken, best])
            residuals = residuals - (best @ residuals) * best
            squares = squares - products(best) ** 2
        return cls(residuals, np.mean(promises, axis=0))

    def refined(self, regression: Regression, spreads: Array) -> Regression:
        """Return the model with each image's spread multiplied, and with the images' worth."""
        order, responses, nuisance, _ = regression
        terms = nuisance.basis.T * np.sqrt(nuisance.weights.sum())
        weighted = Nuisance(nuisance.sizes, terms, nuisance.weights / spreads**2)
        return Regression(order, responses, weighted, _worth(self.residuals / spreads))

    def spreads(self, regression: Regression, candidates: Candidates) -> Array:
        """Let the noise follow each image's mean load, and the outcome that it has without foci.

        Large lesions have the most varied outcomes. Taken at the others' spread, they would make
        each focus look surer than it is.
        """
        order, responses, nuisance, _ = regression
        expected = responses - nuisance.residual(responses)
        trends = [candidates.loads.mean(axis=1, dtype=float)[order]]
        if np.ptp(expected) > _ROUNDING * np.ptp(responses):
            trends.append(expected.astype(np.float32))  # in which the alike are tied
        if nuisance.freedom < len(trends) * _IMAGES_A_TERM or not self.residuals.any():
            return np.ones(len(order))
        model = Nuisance(np.array([len(order)]), rankdata(trends, axis=1).T / len(order))
        return not_too_small(np.exp(fit_spreads(self.residuals, model, np.zeros(len(order)))))


def _worth(noise: Array) -> float:
    """Count images for less where the noise has heavy tails, by the spread of its squares.

    A normal likelihood would take a few outliers for strong evidence, and chains would each stick
    to a shape that picks out some of them.
    """
    squares = noise**2
    relative_spread = squares.std() / (squares.mean() + TINY) / np.sqrt(2)
    return float(1 / np.clip(relative_spread, 1, 1 / _LEAST_WORTH))
