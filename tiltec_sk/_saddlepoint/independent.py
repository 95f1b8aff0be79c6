"""Laws that need no conditioning: a discrete variable, and a weighted sum of Bernoullis."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logit

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import padded, zeros
from tiltec_sk._saddlepoint.law import Where, pick, scatter
from tiltec_sk._utils.arrays import Array


def tilt_discrete(values: Array, shares: Array, tilt: Array) -> tuple[Array, Array]:
    """Return the generating function K and the tilted shares of values along the first axis.

    With the tilt t, K = log sum(shares exp(t values)), and a tilted share is its term over the sum.
    """
    exponents = tilt * values
    top = exponents.max(axis=0)
    weights = shares * np.exp(exponents - top)
    total = weights.sum(axis=0)
    return top + np.log(total), weights / total


@dataclass
class Enumerated:
    """The statistic over equally likely `arrangements` of the labels, within strata.

    `bounds` gives each stratum's rows of that ``(arrangements, images)`` matrix. Its share of the
    statistic is held as `values` with `probabilities`, each ``(nodes, strata, locations)``.
    """

    arrangements: csr_array
    bounds: Array
    values: Array
    probabilities: Array

    def start(self) -> Array:
        return np.empty((0, self.values.shape[2]))

    def tilt(self, tilt: Array, state: Array, where: Where) -> tuple[Array, Array]:
        values = pick(self.values, where)
        value, weights = tilt_discrete(values, pick(self.probabilities, where), tilt)
        mean = (weights * values).sum(axis=0)
        variance = (weights * (values - mean) ** 2).sum(axis=0)
        return np.sum([value, mean, variance, np.zeros_like(mean)], axis=1), state

    def covariance(self, features: Array, tilt: Array, state: Array, where: Where) -> Array:
        statistics = self.arrangements @ features.T.reshape(features.shape[2], -1)
        statistics = statistics.reshape(-1, *features.T.shape[1:])
        starts = self.bounds[:, 0]
        lengths = np.diff(self.bounds)[:, 0]
        exponents = tilt * statistics[:, 0]
        weights = np.exp(exponents - np.maximum.reduceat(exponents, starts).repeat(lengths, axis=0))
        weights /= np.add.reduceat(weights, starts).repeat(lengths, axis=0)
        return scatter(statistics.T, weights, self.bounds)

    def cumulants(self) -> Array:
        second = (self.probabilities * self.values**2).sum(axis=0)
        third = (self.probabilities * self.values**3).sum(axis=0)
        fourth = (self.probabilities * self.values**4).sum(axis=0)
        return np.sum([third, fourth - 3 * second**2], axis=1)


class Bernoulli:
    """The law of ``sum(x * (y - means))`` for independent 0/1 outcomes y.

    Every image has its own mean, so the values are not compressed. `x` is from `as_rows`, which
    has multiplied it by the `scales`.
    """

    def __init__(self, x: Array, means: Array, scales: Array) -> None:
        self.x = x
        self.means = means
        self.scales = scales
        n = len(means)
        weights = zeros(3, n)
        variances = means * (1 - means)
        weights[:, :n] = means, variances * (1 - 2 * means), variances * (1 - 6 * variances)
        self._logits = padded(logit(means))
        self._cumulants = np.empty((3, len(x)))
        _compiled.bernoulli_cumulants(self.x, weights, self._cumulants)
        self._untilted = self._sums(np.zeros(1), np.zeros(1, int))[0, 0]

    def start(self) -> Array:
        return np.empty((0, len(self.x)))

    def tilt(self, tilt: Array, state: Array, where: Where) -> tuple[Array, Array]:
        moments = self._sums(tilt, np.arange(len(self.x))[where])
        mean = self._cumulants[0, where]
        moments[:2] -= self._untilted + tilt * mean, mean
        return moments, state

    def covariance(self, features: Array, tilt: Array, state: Array, where: Where) -> Array:
        n = len(self.means)
        odds = np.exp(-np.abs(self._logits[:n] + tilt[:, None] * self.x[where, :n]))
        return scatter(features, (odds * (self.scales / (1 + odds)) ** 2).T)

    def cumulants(self) -> Array:
        return self._cumulants[1:]

    def _sums(self, tilt: Array, rows: Array) -> Array:
        moments = np.zeros((4, len(rows)))
        _compiled.tilt_bernoulli(self.x, self._logits, tilt, np.ascontiguousarray(rows), moments)
        return moments
