"""Draw other studies to which the cumulative model would be fitted as it was to the data.

The statistic's law rests on the fit, and the fit follows the data. Studies that are simply drawn
from it lack that tie, so the data are not one among them: the test is then strict for two classes,
and lax where the spread varies. So each study keeps its noise, and its coefficients are refitted
until it gives the likelihood the slopes that the data give it. Its latent values are cut by their
rank, into classes of the data's sizes.

Engen, S. and Lillegård, M. (1997). Stochastic simulations conditioned on sufficient statistics.
Biometrika 84, 235-240.
"""

import numpy as np
from scipy.stats import rankdata

from tiltec_sk._model.cumulative import LONGEST_STEP, CumulativeFit, Ranges
from tiltec_sk._model.score_laws import ScoreLaws
from tiltec_sk._utils.arrays import Array

# Shares of Newton's step. Classes change by jumps, around which whole steps would circle. These
# leave about a tenth of the squared mismatch, and projecting the scores removes most of that.
_RATES = (0.8, 0.6, 0.5, 0.4)
_N_BANDS = 3  # of the fitted location, each with noise of its own shape: at a floor, or far from it
_LOGISTIC_PEOPLE = 5  # are added to each band, so that a few people's gaps are filled
_GRID = np.linspace(0, 1, 41)  # of standings: as fine as half of a class
_EDGE = 1e-7  # keeps a standing from zero and one, in single precision


class LikeStudies:
    """Draws of the same people's scores, under a `fit` to their `ranges` of classes."""

    def __init__(self, fit: CumulativeFit, laws: ScoreLaws, ranges: Ranges) -> None:
        model = fit.model
        free = slice(model.location_part.start, None)
        self.laws = laws
        self.coefficients = fit.parameters[free].astype(np.float32)
        self.precisions = fit.precisions[free].astype(np.float32)
        self.covariance = fit.covariance[free, free].astype(np.float32)
        self.location_terms = model.location_terms[: model.n_people].astype(np.float32)
        self.spread_terms = model.spread_terms[: model.n_people].astype(np.float32)
        self.rising_classes = laws.rising_classes(ranges)
        self.bands = _bands(fit.locations)
        self.shapes = [_shape(*(end[band] for end in laws.ends(ranges))) for band in self.bands]
        # For each person and each thing that can be seen of them, in one row of all people.
        self.firsts = np.arange(model.n_people) * laws.scores.shape[1]
        self.by_location = (laws.scores / fit.spreads[:, None]).astype(np.float32).ravel()
        self.by_spread = laws.spread_scores.astype(np.float32).ravel()
        self.wanted = self._slopes(self.firsts[None] + laws.columns_of(ranges))

    def scores(self, standings: Array, rng: np.random.Generator) -> Array:
        """Return the scores of some studies, given ``(studies, people)`` uniform numbers."""
        noise = self._noise(standings)
        spans = self.laws.draw_spans(rng, len(standings))
        changes = np.zeros((len(standings), len(self.coefficients)), np.float32)
        entries = self._entries(changes, noise, spans)
        for rate in _RATES:
            mismatch = self._slopes(entries) - self.wanted + self.precisions * changes
            steps = mismatch @ self.covariance
            lengths = np.abs(steps).max(axis=1, keepdims=True)
            changes -= rate * steps / np.maximum(lengths / LONGEST_STEP, 1)
            entries = self._entries(changes, noise, spans)
        return self.laws.scores.take(entries)

    def _noise(self, standings: Array) -> Array:
        """Return latent noise, which is logistic as far as the data's own standings are uniform."""
        shaped = np.empty(standings.shape, np.float32)
        for band, shape in zip(self.bands, self.shapes, strict=True):
            shaped[:, band] = np.interp(standings[:, band], shape, _GRID)
        np.clip(shaped, _EDGE, 1 - _EDGE, out=shaped)
        return np.log(shaped / (1 - shaped))

    def _entries(self, changes: Array, noise: Array, spans: Array | None) -> Array:
        """Return where in the flat tables each person is, once the coefficients have changed."""
        of_location, of_spread = np.hsplit(
            self.coefficients + changes, [self.location_terms.shape[1]]
        )
        latent = np.exp(of_spread @ self.spread_terms.T) * noise
        latent += of_location @ self.location_terms.T
        classes = np.empty(latent.shape, np.int8)
        np.put_along_axis(classes, latent.argsort(axis=1), self.rising_classes[None], axis=1)
        return self.firsts + self.laws.columns_seen(classes, spans)

    def _slopes(self, entries: Array) -> Array:
        """Return the log likelihood's derivatives in the coefficients, at the data's fit."""
        in_location = self.by_location.take(entries) @ self.location_terms
        in_spread = self.by_spread.take(entries) @ self.spread_terms
        return np.hstack([in_location, in_spread])


def _bands(locations: Array) -> list[Array]:
    """Cut the people into about equal bands by their location. Ties stay together."""
    numbers = (rankdata(locations.astype(np.float32)) - 1 / 2) * _N_BANDS // len(locations)
    return [np.flatnonzero(numbers == number) for number in np.unique(numbers)]


def _shape(lower: Array, upper: Array) -> Array:
    """Return the share of some standings below each of `_GRID`; each is known to lie in a range."""
    widths = np.maximum(upper - lower, _EDGE)[:, None]
    below = np.clip((_GRID - lower[:, None]) / widths, 0, 1).sum(axis=0)
    return (below + _LOGISTIC_PEOPLE * _GRID) / (len(lower) + _LOGISTIC_PEOPLE)
