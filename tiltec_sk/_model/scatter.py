"""How much each class's images scatter about their own mean, from a sample of locations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import t as student

from tiltec_sk._model.adjustment import Adjustment
from tiltec_sk._model.gaps import fill_gaps
from tiltec_sk._model.nuisance import Nuisance
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._utils.arrays import TINY, Array

_LEAST_VARIANCE = 1e-3  # of the mean; a class of equal images would otherwise have all the weight
_ROUNDING = 1e-6  # of a location's largest value


def clear_skew(standardised: Array, p: float) -> float:
    """Return the skew of ``(locations, images)`` values, or zero unless it is significant at `p`.

    Locations are correlated but images are not, so each image's mean cube is one observation.
    """
    cubes = np.mean(standardised * standardised * standardised, axis=0)
    skew = float(cubes.mean())
    error = cubes.std(ddof=1) / np.sqrt(len(cubes))
    return skew if abs(skew) > error * student.isf(p, len(cubes) - 1) else 0.0


@dataclass(frozen=True)
class Scatter:
    """The images that carry information, in the order of an `Adjustment`.

    Attributes
    ----------
    residuals : ndarray of shape (locations, n)
        From a model with the classes, with their shrinkage undone, and of mean square one.
    classes : ndarray of shape (n,)
        Integer codes, from zero.
    contrast : ndarray of shape (n,)
        The weight of each image in the difference that is tested.
    """

    residuals: Array
    classes: Array
    contrast: Array

    @classmethod
    def of(cls, outcome: Outcome, adjustment: Adjustment, values: Array) -> "Scatter":
        """Take ``(locations, images)`` values of all images that have the outcome."""
        order = adjustment.order
        labels = outcome.labels.values[order]
        classes = np.unique(outcome.class_codes[order], return_inverse=True)[1]
        indicators = classes[:, None] == np.arange(1, classes.max() + 1)
        model = Nuisance(adjustment.nuisance.sizes, np.hstack([adjustment.terms, indicators]))

        rows = values[:, order].astype(float)
        known_share = np.maximum(np.mean(~np.isnan(rows), axis=0), 1 / len(rows))
        rows = fill_gaps(rows, model)
        rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True), TINY)
        residuals = model.remove(rows) / model.shrinkage / np.sqrt(known_share)
        sizes = np.sqrt(np.mean(residuals**2, axis=1))
        varies = sizes > _ROUNDING
        contrast = adjustment.nuisance.residual(labels)
        return cls(residuals[varies] / sizes[varies, None], classes, contrast)

    @cached_property
    def squares(self) -> Array:
        """Each image's mean squared residual; one, if no location has any."""
        if not len(self.residuals):
            return np.ones(len(self.classes))
        return np.mean(self.residuals**2, axis=0)

    @cached_property
    def variances(self) -> Array:
        """The variance of each image's class, of which the mean is one."""
        means = np.bincount(self.classes, self.squares) / np.bincount(self.classes)
        return np.maximum(means, _LEAST_VARIANCE)[self.classes]

    @cached_property
    def inflation(self) -> float:
        """The variance of the difference, over what it would be if all scattered alike."""
        return float(np.average(self.variances, weights=self.contrast**2))
