"""The expected outcome, given what the foci add, the confounds and the total."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from tiltec_sk._finemap.regression import is_ordinal, nuisance_terms
from tiltec_sk._model.classes import cut_into_classes
from tiltec_sk._model.cumulative import CumulativeFit, CumulativeModel
from tiltec_sk._model.families.logistic import fit_logistic
from tiltec_sk._model.nuisance import Nuisance, stratum_sizes
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._utils.arrays import TINY, Array

_CERTAIN = 1e-12
_CURVE_POINTS = 200  # a line through so many is the curve, to within a thousandth of its height


class Link(NamedTuple):
    """From a linear predictor to the expected outcome. Without `cuts` they are the same.

    Otherwise the outcome is the first of the `levels`, and passes each cut to the next level with
    a chance that is logistic in the predictor.
    """

    cuts: Array
    levels: Array

    def expected(self, linear: Array) -> Array:
        """Return the mean outcome at each value."""
        if not len(self.cuts):
            return linear
        return self.levels[0] + expit(linear[:, None] - self.cuts) @ np.diff(self.levels)


class OutcomeModel(NamedTuple):
    """A linear model; for two classes a logistic one, and for the ordinal family a cumulative one.

    The groups' levels are averaged. It holds nothing of any one image.

    Attributes
    ----------
    intercept, weight : float
        The second multiplies the foci's part.
    slopes : ndarray
        One for each term of the confounds, less its mean.
    curve : ndarray of shape (2, points)
        Totals, and their part. It is level beyond them. No points if totals do not count.
    """

    intercept: float
    weight: float
    slopes: Array
    curve: Array
    link: Link

    @classmethod
    def fit(
        cls, outcome: Outcome, confounds: Array, totals: Array | None, part: Array
    ) -> "OutcomeModel":
        """Fit the rest of the model to the foci's `part` in each image."""
        terms = nuisance_terms(confounds, totals)
        if outcome.labels.classes or is_ordinal(outcome):
            columns = np.column_stack([terms, part])
            target, link = latent_values(outcome, columns)
        else:  # the part is on the outcome's own scale already
            columns = terms
            target = outcome.labels.values - part
            link = Link(np.empty(0), np.empty(0))
        coefficients = slopes_within(outcome.groups, columns, target)
        of_confounds, of_totals, weight = np.split(
            coefficients, [confounds.shape[1], terms.shape[1]]
        )
        curve = np.empty((2, 0))
        if totals is not None and len(of_totals):
            curve = _curve(totals, terms[:, confounds.shape[1] :] @ of_totals)
        return cls(
            intercept=float(np.mean(target - columns @ coefficients)),
            weight=float(weight[0]) if len(weight) else 1.0,
            slopes=of_confounds / (confounds.std(axis=0) + TINY),
            curve=curve,
            link=link,
        )

    def linear(self, part: Array, centred: Array, totals: Array) -> Array:
        """Return the linear predictor of some images, given their confounds less the means."""
        linear = self.intercept + self.weight * part + centred @ self.slopes
        if self.curve.size:
            linear += np.interp(totals, *self.curve)
        return linear


def latent_values(outcome: Outcome, columns: Array) -> tuple[Array, Link]:
    """Fit two classes or an order to some columns and the groups. Return the fitted log odds."""
    labels = outcome.labels
    if labels.classes:
        order = np.argsort(outcome.groups, kind="stable")
        sizes = stratum_sizes(outcome.groups)
        chances = np.empty(len(order))
        chances[order] = fit_logistic(labels.values[order], sizes, columns[order], firth=True)
        return logit(chances.clip(_CERTAIN, 1 - _CERTAIN)), Link(np.zeros(1), np.arange(2.0))

    n_images = len(columns)
    ranges, n_classes = cut_into_classes(labels.values, np.ones(n_images, bool))
    scaled = columns / (np.abs(columns).max(axis=0) + TINY)
    terms = Nuisance(np.array([n_images]), scaled).basis.T * np.sqrt(n_images)
    factors = [outcome.groups] if outcome.groups.any() else []
    fit = CumulativeFit.of(CumulativeModel(n_classes, terms, terms[:, :0], factors), ranges)
    means = np.bincount(ranges.lower, labels.given) / np.bincount(ranges.lower)
    return fit.locations, Link(fit.model.cuts(fit.parameters)[1:-1], means)


def slopes_within(groups: Array, columns: Array, target: Array) -> Array:
    """Return the least-squares slopes on some columns, where each group has its own level."""
    order = np.argsort(groups, kind="stable")
    within = Nuisance(stratum_sizes(groups), columns[:, :0]).remove(columns[order].T.copy()).T
    sizes = np.linalg.norm(columns, axis=0) + TINY
    return np.linalg.lstsq(within / sizes, target[order], rcond=_CERTAIN)[0] / sizes


def _curve(totals: Array, heights: Array) -> Array:
    """Sample a curve between round totals, since those that were fitted are people's own."""
    unit = 10 ** np.floor(np.log10(np.ptp(totals)) - 1)
    low = np.floor(totals.min() / unit) * unit
    high = np.ceil(totals.max() / unit) * unit
    # Closer together at the low end, as the curve is one in the cube root.
    points = low + (high - low) * np.linspace(0, 1, _CURVE_POINTS) ** 3
    rising = np.argsort(totals)
    return np.array([points, np.interp(points, totals[rising], heights[rising])])
