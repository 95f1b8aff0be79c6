"""The cumulative-logit model with a location and a spread, and its fit.

Person i has the latent value ``location_i + spread_i * e``, where e is standard logistic, and their
class is the number of cuts below it. What is observed is a range of classes, between a lower and an
upper cut. With u = (cut - location) / spread at either end, and F the logistic distribution
function, its log likelihood is

    log(F(u_upper) - F(u_lower))
        = log F(u_upper) + log F(-u_lower) + log(1 - exp(u_lower - u_upper))

The *score* is the derivative of that in a log odds ratio: F(u_lower) - F(-u_upper), the chance of a
lower class less that of a higher one.

McCullagh, P. (1980). Regression models for ordinal data. Journal of the Royal Statistical Society B
42, 109-142.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.special import expit, log_expit, logit

from tiltec_sk._utils.arrays import Array

# Normal priors keep the fit finite under separation. These are their standard deviations, for terms
# of variance one. The sites' are only first guesses, worth one site: the data say how sites vary.
_SLOPE_PRIOR = 5.0  # in logits: any real confound is weaker
_SPREAD_PRIOR = 0.5  # in the log of the spread, which may double over two standard deviations
_SITE_PRIOR = 1.0
_SITE_SPREAD_PRIOR = 0.2
_GUESS_WEIGHT = 1.0
_PSEUDO_PEOPLE = 0.5  # an average person, shared out among the classes, so that none is empty
_FAR = 1e6  # stands for an infinite cut
_MOST_STEPS = 100  # Newton's method needs about six
_MOST_HALVINGS = 30
LONGEST_STEP = 1.5  # in any parameter; the logistic curve is far from a parabola beyond that
_NEAR = 2.0  # twice the log likelihood that a step would gain: its squared standard errors
_SETTLED = 1e-3
_SETTLED_SITES = 0.1  # in the log of their variance, which the data give far less exactly
_MOST_REVISIONS = 12  # of that variance; by then it can only be circling around its estimate
_TINY = 1e-12


class NotConvergedError(ValueError):
    """The fit of an outcome's model did not settle."""


class Ranges(NamedTuple):
    """The numbers of each person's two cuts. Class k lies between the cuts k and k + 1."""

    lower: Array
    upper: Array


class CumulativeModel:
    """The terms of the model, and its penalised likelihood.

    Its parameters are, in this order: the middle of the inner cuts, the logs of their gaps, the
    coefficients of the location, and those of the log of the spread.

    Parameters
    ----------
    n_classes : int
        With two, there is no spread: it could not be told from the location.
    terms, trends : ndarray of shape (n, any)
        What the location follows, and what the spread follows. Each has variance one.
    factors : sequence of ndarray of shape (n,)
        Integer codes, such as the site. Each level moves both the location and the spread.
    """

    def __init__(
        self, n_classes: int, terms: Array, trends: Array, factors: Sequence[Array]
    ) -> None:
        self.n_classes = n_classes
        self.n_people = len(terms)
        levels = [codes[:, None] == np.arange(codes.max() + 1) for codes in factors]
        of_location = [terms, *levels]
        of_spread = [trends, *levels] if n_classes > 2 else [trends[:, :0]]
        self.location_terms = self._with_pseudo_people(np.hstack(of_location))
        self.spread_terms = self._with_pseudo_people(np.hstack(of_spread))
        self.weights = np.ones(len(self.location_terms))
        self.weights[self.n_people :] = _PSEUDO_PEOPLE / n_classes

        widths = [n_classes - 1, *(block.shape[1] for block in (*of_location, *of_spread))]
        deviations = [np.inf, _SLOPE_PRIOR, *[_SITE_PRIOR] * len(levels), _SPREAD_PRIOR]
        deviations += [_SITE_SPREAD_PRIOR] * (len(of_spread) - 1)
        ends = np.cumsum(widths)
        self.cut_part = slice(0, ends[0])
        self.location_part = slice(ends[0], ends[len(of_location)])
        self.spread_part = slice(ends[len(of_location)], ends[-1])
        self.first_precisions = np.repeat(deviations, widths) ** -2.0
        blocks = list(map(slice, ends[:-1], ends[1:]))
        self.factor_parts = blocks[1 : len(of_location)] + blocks[len(of_location) + 1 :]
        # From the middle and the gaps to the inner cuts.
        steps = np.tri(n_classes - 1, n_classes - 2, -1) - 1 / 2
        self._to_cuts = np.column_stack([np.ones(n_classes - 1), steps])

    def cuts(self, parameters: Array) -> Array:
        """Return all cuts, the two infinite ones too."""
        sizes = self._growths(parameters)
        sizes[0] = parameters[0]
        return np.concatenate([[-_FAR], self._to_cuts @ sizes, [_FAR]])

    def logits(self, parameters: Array) -> Array:
        """Return u for each person and each cut."""
        return self._logits(parameters)[: self.n_people]

    def log_likelihood(self, parameters: Array, ranges: Ranges, precisions: Array) -> float:
        """Return it with the priors."""
        below, above = self._ends(parameters, ranges)
        width = np.maximum(above - below, _TINY)
        each = log_expit(above) + log_expit(-below) + np.log(-np.expm1(-width))
        return float(self.weights @ each - precisions @ parameters**2 / 2)

    def derivatives(self, parameters: Array, ranges: Ranges) -> tuple[Array, Array, Array]:
        """Return the gradient, the information, and what the spread's curvature adds to it.

        The information is positive definite; with that addition it is minus the Hessian, which
        far from the fit need not be. None of them includes the priors.
        """
        below, above = self._ends(parameters, ranges)
        first, second = self._numbers(ranges)
        lower = self._jacobian(parameters, first, below)
        upper = self._jacobian(parameters, second, above)
        ratio = np.exp(-np.maximum(above - below, _TINY))
        narrowness = ratio / (1 - ratio)
        curvatures = (
            (lower, expit(below) * expit(-below)),
            (upper, expit(above) * expit(-above)),
            (upper - lower, narrowness * (1 + narrowness)),
        )
        rows = np.vstack([own * np.sqrt(self.weights * c)[:, None] for own, c in curvatures])
        rising = self.weights * (expit(-above) + narrowness)
        falling = self.weights * (expit(below) + narrowness)
        each = upper * rising[:, None] - lower * falling[:, None]

        bend = np.zeros((len(parameters), len(parameters)))
        bend[self.spread_part] = self.spread_terms.T @ each
        bend[self.spread_part, self.spread_part] /= 2
        return each.sum(axis=0), rows.T @ rows, bend + bend.T

    def start(self, ranges: Ranges) -> Array:
        """Return the parameters of a model without terms, roughly."""
        classes = np.arange(self.n_classes)
        possible = (ranges.lower[:, None] <= classes) & (classes < ranges.upper[:, None])
        counts = (1 / possible.sum(axis=1)) @ possible + _PSEUDO_PEOPLE / self.n_classes
        cuts = logit(np.cumsum(counts)[:-1] / counts.sum())
        parameters = np.zeros(len(self.first_precisions))
        parameters[self.cut_part] = [(cuts[0] + cuts[-1]) / 2, *np.log(np.diff(cuts))]
        return parameters

    def _with_pseudo_people(self, terms: Array) -> Array:
        centred = terms - terms.mean(axis=0)
        return np.vstack([centred, np.zeros((self.n_classes, terms.shape[1]))])

    def _growths(self, parameters: Array) -> Array:
        """Return how fast the middle and each gap grow with their parameters."""
        growths = np.ones_like(parameters[self.cut_part])
        growths[1:] = np.exp(parameters[self.cut_part][1:])
        return growths

    def locations(self, parameters: Array) -> Array:
        """Return the middle of each latent value, the pseudo-people's last."""
        return self.location_terms @ parameters[self.location_part]

    def spreads(self, parameters: Array) -> Array:
        """Return the scale of each latent value, the pseudo-people's last."""
        return np.exp(self.spread_terms @ parameters[self.spread_part])

    def _logits(self, parameters: Array) -> Array:
        distances = self.cuts(parameters) - self.locations(parameters)[:, None]
        return distances / self.spreads(parameters)[:, None]

    def _numbers(self, ranges: Ranges) -> tuple[Array, Array]:
        classes = np.arange(self.n_classes)
        return np.append(ranges.lower, classes), np.append(ranges.upper, classes + 1)

    def _ends(self, parameters: Array, ranges: Ranges) -> tuple[Array, Array]:
        logits = self._logits(parameters)
        people = np.arange(len(logits))
        first, second = self._numbers(ranges)
        return logits[people, first], logits[people, second]

    def _jacobian(self, parameters: Array, numbers: Array, logits: Array) -> Array:
        """Return the derivatives of each person's u at one of their cuts."""
        of_cuts = np.pad(self._to_cuts * self._growths(parameters), [(1, 1), (0, 0)])
        spreads = self.spreads(parameters)[:, None]
        of_spread = -logits[:, None] * self.spread_terms
        return np.hstack([of_cuts[numbers] / spreads, -self.location_terms / spreads, of_spread])


@dataclass(frozen=True)
class CumulativeFit:
    """A model's fit to one study.

    Attributes
    ----------
    parameters, precisions : ndarray
        The estimates, and the inverse variance of each one's prior.
    covariance : ndarray
        The inverse of the information, with the priors.
    """

    model: CumulativeModel
    parameters: Array
    precisions: Array
    covariance: Array

    @classmethod
    def of(cls, model: CumulativeModel, ranges: Ranges) -> "CumulativeFit":
        """Fit by Newton's method, and estimate on the way how much each factor's levels vary.

        The spread is held until the location is roughly right, since with both free and far from
        the fit the likelihood has ridges.
        """
        parameters = model.start(ranges)
        precisions = model.first_precisions
        free = slice(0, model.spread_part.start)
        n_revisions = 0
        for _ in range(_MOST_STEPS):
            gradient, information, bend = model.derivatives(parameters, ranges)
            gradient -= precisions * parameters
            information += np.diag(precisions + _TINY)
            step = np.zeros(len(parameters))
            step[free] = np.linalg.solve(information[free, free], gradient[free])
            gain = gradient @ step
            if gain < _NEAR and free.stop < len(parameters):
                free = slice(0, len(parameters))
                step = np.linalg.solve(information, gradient)
            elif gain < _NEAR:
                covariance = np.linalg.inv(information)
                with suppress(LinAlgError):  # the whole Hessian is quicker, if it is definite
                    step = cho_solve(cho_factor(information + bend), gradient)
                revised = _revise(model, parameters + step, precisions, covariance)
                shift = np.abs(np.log((revised + _TINY) / (precisions + _TINY))).max()
                if shift > _SETTLED_SITES and n_revisions < _MOST_REVISIONS:
                    change = revised - precisions
                    gradient -= change * parameters
                    step = np.linalg.solve(information + np.diag(change), gradient)
                    precisions = revised
                    n_revisions += 1
                elif gain < _SETTLED:
                    return cls(model, parameters + step, precisions, covariance)
            parameters = _climb(model, parameters, step, ranges, precisions)
        raise NotConvergedError(
            f"The ordinal model of the outcome did not converge in {_MOST_STEPS} steps. Look for "
            "a confound that all but fixes the outcome, use fewer confounds, or merge small sites."
        )

    @property
    def logits(self) -> Array:
        """The log odds that each person lies below each cut, ``(people, cuts)``."""
        return self.model.logits(self.parameters)

    @property
    def locations(self) -> Array:
        """The middle of each person's latent value."""
        return self.model.locations(self.parameters)[: self.model.n_people]

    @property
    def spreads(self) -> Array:
        """The scale of each person's latent value."""
        return self.model.spreads(self.parameters)[: self.model.n_people]


def _climb(
    model: CumulativeModel, parameters: Array, step: Array, ranges: Ranges, precisions: Array
) -> Array:
    """Take as much of a step as raises the likelihood."""
    before = model.log_likelihood(parameters, ranges, precisions)
    step = step / max(np.abs(step).max() / LONGEST_STEP, 1)
    for _ in range(_MOST_HALVINGS):
        if model.log_likelihood(parameters + step, ranges, precisions) >= before:
            return parameters + step
        step = step / 2
    return parameters


def _revise(
    model: CumulativeModel, parameters: Array, precisions: Array, covariance: Array
) -> Array:
    """Estimate each factor's variance: its levels' squares, over how many the data determine.

    Schall, R. (1991). Estimation in generalized linear models with random effects. Biometrika 78,
    719-727.
    """
    revised = precisions.copy()
    for part in model.factor_parts:
        determined = np.sum(1 - precisions[part] * np.diag(covariance)[part])
        squares = np.sum(parameters[part] ** 2) + _GUESS_WEIGHT / model.first_precisions[part]
        revised[part] = (determined + _GUESS_WEIGHT) / squares
    return revised
