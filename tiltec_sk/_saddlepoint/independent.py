"""Laws that need no conditioning: a discrete variable, and a weighted sum of Bernoullis."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from tiltec_sk import _kernels
from tiltec_sk._saddlepoint.law import Where
from tiltec_sk._types import Array


def tilt_discrete(values: Array, shares: Array, tilt: Array) -> tuple[Array, Array]:
    """Return the generating function K and the tilted shares of values along the first axis."""
    exponents = tilt * values
    top = exponents.max(axis=0)
    weights = shares * np.exp(exponents - top)
    total = weights.sum(axis=0)
    return top + np.log(total), weights / total


@dataclass
class Enumerated:
    """The statistic over equally likely `arrangements` of the labels of some `images`.

    It is held as `values` with `probabilities`, each ``(nodes, locations)``.
    """

    arrangements: Array
    images: slice
    values: Array
    probabilities: Array

    def start(self) -> Array:
        return np.empty((0, self.values.shape[1]))

    def tilt(self, tilt: Array, state: Array, where: Where) -> tuple[Array, Array]:
        values = self.values[:, where]
        value, weights = tilt_discrete(values, self.probabilities[:, where], tilt)
        mean = (weights * values).sum(axis=0)
        variance = (weights * (values - mean) ** 2).sum(axis=0)
        return np.stack([value, mean, variance, np.zeros_like(mean)]), state

    def covariance(self, features: Array, tilt: Array, state: Array, where: Where) -> Array:
        statistics = features[..., self.images] @ self.arrangements.T
        shares = tilt_discrete(statistics[:, 0].T, np.ones(1), tilt)[1]
        return _kernels.scatter(statistics, 0, np.ascontiguousarray(shares.T), True)

    def cumulants(self) -> Array:
        second, third, fourth = ((self.probabilities * self.values**j).sum(0) for j in (2, 3, 4))
        return np.stack([third, fourth - 3 * second**2])


class Bernoulli:
    """The law of ``sum(x * scales * (y - means))`` for independent 0/1 outcomes y.

    Every image has its own mean, so the values are not compressed.
    """

    def __init__(self, x: Array, means: Array, scales: Array) -> None:
        self.x, self.means, self.scales = x * scales.astype(x.dtype), means, scales
        self._logits, self._all = logit(means), np.arange(len(x))
        self._untilted = _kernels.tilt_bernoulli(self.x, self._logits, np.zeros(len(x)), self._all)

    def start(self) -> Array:
        return np.empty((0, len(self.x)))

    def tilt(self, tilt: Array, state: Array, where: Where) -> tuple[Array, Array]:
        moments = _kernels.tilt_bernoulli(self.x, self._logits, tilt, np.array(self._all[where]))
        value, mean = self._untilted[:2, where]
        moments[:2] -= value + tilt * mean, mean
        return moments, state

    def covariance(self, features: Array, tilt: Array, state: Array, where: Where) -> Array:
        chances = expit(self._logits + tilt[:, None] * self.x[where])
        return _kernels.scatter(features, 0, chances * (1 - chances) * self.scales**2, False)

    def cumulants(self) -> Array:
        variances = self.means * (1 - self.means)
        third = (variances * (1 - 2 * self.means)).astype(np.float32)
        fourth = (variances * (1 - 6 * variances)).astype(np.float32)
        squares = self.x * self.x
        return np.stack([(squares * self.x) @ third, (squares * squares) @ fourth], dtype=float)
