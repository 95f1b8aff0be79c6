"""Two classes with confounds: independent outcomes from a fitted logistic model.

Residuals of binary labels are not exchangeable, since their variance follows the confounds.
"""

import numpy as np
from scipy.special import expit, log_expit, logit

from tiltec_sk._design.base import Design
from tiltec_sk._design.nuisance import Nuisance
from tiltec_sk._parallel import CACHE_VALUES, batches
from tiltec_sk._saddlepoint.independent import Bernoulli
from tiltec_sk._saddlepoint.law import Law
from tiltec_sk._types import Array

CERTAIN = 1e-8  # a fitted probability this near 0 or 1 leaves nothing for an image to explain
_MOST_LEVERAGE = 0.9  # keeps finite the correction of an image that is fitted alone
_MOST_STEPS, _MOST_HALVINGS = 200, 30  # under separation Newton's method gains one logit a step
_LEAST_GAIN, _LEAST_WEIGHT = 1e-12, 1e-14  # rounding in the log likelihood, and in a probability
_SLACK = 1 + 1e-5  # so that single precision never puts the data beyond their own bound
_FEWEST_BOUNDED = 100  # in a smaller study the fitted model is too unsure to rule a voxel out


def fit_logistic(labels: Array, sizes: Array, confounds: Array) -> Array:
    """Return maximum-likelihood probabilities, with an intercept for each stratum.

    Under separation they converge to 0 or 1 for the separated images, and to the right values
    for the rest, which a solver that watches the coefficients cannot offer.
    """
    signs = 2 * labels - 1
    linear = logit(np.add.reduceat(labels, np.cumsum(sizes) - sizes) / sizes).repeat(sizes)
    likelihood = log_expit(signs * linear).sum()
    for _ in range(_MOST_STEPS):
        weights = np.maximum(expit(linear) * expit(-linear), _LEAST_WEIGHT)
        working = signs * expit(-signs * linear) / weights
        step = working - Nuisance(sizes, confounds, weights).residual(working)
        for _ in range(_MOST_HALVINGS):
            gain = log_expit(signs * (linear + step)).sum() - likelihood
            if gain >= -_LEAST_GAIN:
                break
            step /= 2
        linear, likelihood = linear + step, likelihood + gain
        if gain < _LEAST_GAIN:
            break
    return expit(linear)


class LogisticDesign(Design):
    """The saddlepoint score test (Dey, Schmidt, Abecasis and Lee, 2017, AJHG 101, 37-49).

    Parameters
    ----------
    labels, means : ndarray of shape (n,)
        Zeros and ones, stratum by stratum, and their fitted probabilities.
    order : ndarray of shape (n,)
        The image that each label belongs to.
    sizes, confounds
        As for `Nuisance`.
    """

    name, two_classes = "logistic", True

    def __init__(
        self, labels: Array, means: Array, order: Array, sizes: Array, confounds: Array
    ) -> None:
        self.order, self.means, self.unit = order, means, 1.0
        self.variances = means * (1 - means)
        self.nuisance = Nuisance(sizes, confounds, self.variances)
        # Fitted variances are too small by the factor 1 - leverage, which matters in small
        # studies and small groups. The statistic itself is left as it is.
        self.inflation: Array = 1 / np.sqrt(1 - np.minimum(self.nuisance.leverages, _MOST_LEVERAGE))
        self.observed = (labels - means) / self.inflation

    def compress(self, x: Array) -> Array:
        return x.astype(np.float32)

    def bounds(self, values: Array, slope: Array, compressed: Array) -> Array:
        """Given the fitted model, a voxel can do no more than have all its patients in one class.

        The law goes on beyond that, by way of the small values that the projection leaves in every
        other image, and would count the voxel as a test at levels that it cannot reach.
        """
        if len(self.means) < _FEWEST_BOUNDED:
            return super().bounds(values, slope, compressed)
        low, high = values.min(axis=0), values.max(axis=0).astype(float)
        weights = np.zeros((2, len(values)))
        weights[:, self.order] = self.means, 1 - self.means
        above = np.zeros((2, len(slope)))
        for part in batches(len(values), 2 * CACHE_VALUES // len(slope)):
            above += weights[:, part] @ np.subtract(values[part], low, dtype=float)
        below = np.outer(weights.sum(axis=1), high - low) - above
        scale = slope * (np.square(compressed) @ (self.inflation**-2).astype(np.float32))
        return np.minimum(above, below[::-1]) * scale * _SLACK

    def law(self, compressed: Array) -> Law:
        return Bernoulli(compressed, self.means)

    def log_extreme(self, x: Array, sign: int) -> Array:
        return (sign * x > 0) @ np.log(self.means) + (sign * x < 0) @ np.log1p(-self.means)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return ((rng.random((size, len(self.means))) < self.means) - self.means).astype(np.float32)
