"""Laws that need no conditioning: a discrete variable, and a weighted sum of Bernoullis."""

from dataclasses import dataclass

import numpy as np

from tiltec_sk._parallel import CACHE_VALUES, batches
from tiltec_sk._saddlepoint.law import Where, scatter
from tiltec_sk._types import Array

_LARGEST_EXPONENT = 80.0  # exp of this still fits float32


def tilt_discrete(values: Array, shares: Array, tilt: Array) -> tuple[Array, Array]:
    """Return the generating function K and the tilted shares of values along the first axis."""
    exponents = tilt * values
    top = exponents.max(axis=0)
    weights = shares * np.exp(exponents - top)
    total = weights.sum(axis=0)
    return top + np.log(total), weights / total


@dataclass
class Enumerated:
    """The statistic over equally likely `arrangements` of centred labels, one a row.

    It is held as `values` with `probabilities`, each ``(nodes, locations)``.
    """

    arrangements: Array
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
        statistics = features @ self.arrangements.T
        return scatter(statistics, tilt_discrete(statistics[:, 0].T, np.ones(1), tilt)[1].T)

    def cumulants(self) -> Array:
        second, third, fourth = ((self.probabilities * self.values**j).sum(0) for j in (2, 3, 4))
        return np.stack([third, fourth - 3 * second**2])


class Bernoulli:
    """The law of ``sum(x * (y - mean))`` for independent 0/1 outcomes y.

    Every image has its own mean, so the values are not compressed. Single precision halves the
    time and moves a score by about 1e-5.
    """

    def __init__(self, x: Array, means: Array) -> None:
        # Counting the rarer outcome keeps the terms small, so that they do not cancel.
        self.x = np.multiply(x, np.where(means > 0.5, -1, 1).astype(np.float32), dtype=np.float32)
        self.means = np.minimum(means, 1 - means)
        self._odds = (self.means / (1 - self.means)).astype(np.float32)
        self._offset = np.log(1 + self._odds).sum(dtype=float)
        self._centre = (self.x @ self.means.astype(np.float32)).astype(float)
        self._range = np.stack([self.x.min(axis=1), self.x.max(axis=1)])

    def start(self) -> Array:
        return np.empty((0, len(self.x)))

    def tilt(self, tilt: Array, state: Array, where: Where) -> tuple[Array, Array]:
        rows = np.arange(len(self.x))[where]
        fits = (tilt * self._range[:, where]).max(axis=0) < _LARGEST_EXPONENT
        single = np.where(fits, tilt, 0).astype(np.float32)
        moments = np.zeros((4, len(tilt)))
        ones = np.ones_like(self._odds)
        for part in batches(len(rows), CACHE_VALUES // len(ones)):
            x = self.x[part] if len(rows) == len(self.x) else self.x[rows[part]]
            odds = self._tilted_odds(x, single[part])
            total = odds + 1
            share = x / total
            odds *= share
            moments[0, part] = np.log(total, out=total) @ ones
            moments[1, part] = odds @ ones
            moments[2, part] = np.vecdot(odds, share)
        moments[0] -= self._offset + single * self._centre[where]
        moments[1] -= self._centre[where]
        moments[:, ~fits] = np.nan
        return moments, state

    def covariance(self, features: Array, tilt: Array, state: Array, where: Where) -> Array:
        odds = self._tilted_odds(self.x[where], tilt.astype(np.float32))
        return (features * (odds / (1 + odds) / (1 + odds))[:, None]) @ features.mT

    def _tilted_odds(self, x: Array, tilt: Array) -> Array:
        odds = x * tilt[:, None]
        np.exp(odds, out=odds)
        odds *= self._odds
        return odds

    def cumulants(self) -> Array:
        variances = self.means * (1 - self.means)
        third = (variances * (1 - 2 * self.means)).astype(np.float32)
        fourth = (variances * (1 - 6 * variances)).astype(np.float32)
        squares = self.x * self.x
        return np.stack([(squares * self.x) @ third, (squares * squares) @ fourth], dtype=float)
