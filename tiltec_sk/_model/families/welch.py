"""Classes whose images scatter differently, so that their labels cannot be exchanged.

With c the labels freed of the groups and confounds, and r a location's residuals from a model
without the labels, the difference in the mean is the sum of c r. Each image's term keeps its own
size, and only its sign is flipped. The statistic is

    Z = sum(c r) / sqrt(sum((c r)**2 / (1 - h)))

where h is the image's leverage. That model weighs each class by its precision, which makes Z an
increasing function of Welch's t, with Satterthwaite's freedom, where the precisions are right.

Hemerik, J., Goeman, J. J. and Finos, L. (2020). Robust testing in generalized linear models by sign
flipping score contributions. Journal of the Royal Statistical Society B 82, 841-864.
"""

import numpy as np

from tiltec_sk._compiled.layout import tiled, untiled
from tiltec_sk._model.adjustment import Adjustment, informative_images
from tiltec_sk._model.base import Design
from tiltec_sk._model.families.signs import FlippedDesign
from tiltec_sk._model.nuisance import Nuisance
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._model.scatter import Scatter
from tiltec_sk._utils.arrays import TINY, Array

_EXPLAINED = 1e-6  # of the largest value: smaller residuals are rounding


def welch_design(outcome: Outcome) -> Design:
    """Flip the terms of a difference between two classes, given a `sample` of the images."""
    assert outcome.sample is not None
    order = informative_images(outcome)
    adjustment = Adjustment.of(outcome, order, worth=len(order))
    variances = Scatter.of(outcome, adjustment, outcome.sample).variances
    return WelchDesign(outcome.labels.values[order], adjustment, variances)


class WelchDesign(FlippedDesign):
    """Two classes of `labels`, whose images have about these relative `variances`."""

    name = "flipped residuals"
    two_classes = True

    def __init__(self, labels: Array, adjustment: Adjustment, variances: Array) -> None:
        super().__init__(adjustment.order)
        self.unweighted = adjustment.nuisance
        self.nuisance = Nuisance(self.unweighted.sizes, adjustment.terms, 1 / variances)
        self.contrast = self.unweighted.residual(labels)
        self.observed = self.nuisance.shrinkage
        self.gains = self.contrast / self.observed
        shares = self.contrast**2 * variances
        self._freedom = shares.sum() ** 2 / np.sum(shares**2)

    @property
    def freedom(self) -> float:
        """Satterthwaite's: how many images of equal weight the statistic is worth."""
        return float(self._freedom)

    def weigh(self, labels: Array) -> Array:
        return super().weigh(labels * self.gains)

    def weighable(self, values: Array) -> Array:
        residuals, _, _ = self._residuals(values.T)
        return residuals[: len(values)]

    def _residuals(self, values: Array) -> tuple[Array, Array, Array]:
        """Return residuals whose terms' squares sum to one, their factor, and where they vary."""
        rows = np.ascontiguousarray(untiled(tiled(values, self.order)).T)
        scale = 1 / np.maximum(np.abs(rows).max(axis=1), TINY)  # or the squares could overflow
        residuals = self.nuisance.remove(rows * scale[:, None])
        norm = np.linalg.norm(residuals * self.gains, axis=1)
        varies = norm > _EXPLAINED * np.abs(self.gains).max()
        norm[~varies] = np.inf
        return residuals / norm[:, None], scale / norm, varies

    def _standardize(self, values: Array) -> tuple[Array, Array]:
        residuals, factor, varies = self._residuals(values)
        terms = residuals * self.gains
        # The slope of the label on the image value, as under equal variances.
        squares = np.sum(self.unweighted.remove(residuals) ** 2, axis=1)
        slope = factor / np.where(varies, np.maximum(squares, TINY), 1)
        facts = np.array([terms @ self.observed, slope, factor])
        return tiled(terms.T, np.arange(len(self.order))), facts
