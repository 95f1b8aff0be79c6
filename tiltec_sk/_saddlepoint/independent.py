"""Laws that need no conditioning: a discrete variable, and a weighted sum of Bernoullis."""

from dataclasses import dataclass

import numpy as np

from tiltec_sk._parallel import CACHE_VALUES, batches
from tiltec_sk._saddlepoint.law import Where
from tiltec_sk._types import Array

_LARGEST_EXPONENT = 80.0  # exp of this still fits float32


@dataclass
class Discrete:
    """A centred variable that takes `values` with `probabilities`, each ``(nodes, locations)``."""

    values: Array
    probabilities: Array

    def start(self) -> Array:
        """See `Law`."""
        return np.empty((0, self.values.shape[1]))

    def tilt(self, tilt: Array, state: Array, where: Where) -> tuple[Array, Array]:
        """See `Law`."""
        values, prior = self.values[:, where], self.probabilities[:, where]
        exponents = tilt * values
        top = exponents.max(axis=0)
        weights = prior * np.exp(exponents - top)
        total = weights.sum(axis=0)
        mean = (weights * values).sum(axis=0) / total
        variance = (weights * (values - mean) ** 2).sum(axis=0) / total
        return np.stack([top + np.log(total), mean, variance, np.zeros_like(mean)]), state

    def cumulants(self) -> Array:
        """See `Law`."""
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
        """See `Law`."""
        return np.empty((0, len(self.x)))

    def tilt(self, tilt: Array, state: Array, where: Where) -> tuple[Array, Array]:
        """See `Law`."""
        rows = np.arange(len(self.x))[where]
        fits = (tilt * self._range[:, where]).max(axis=0) < _LARGEST_EXPONENT
        single = np.where(fits, tilt, 0).astype(np.float32)
        moments = np.zeros((4, len(tilt)))
        ones = np.ones_like(self._odds)
        for part in batches(len(rows), CACHE_VALUES * 3 // 2 // len(ones)):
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

    def label_variances(self, tilt: Array, where: Where) -> Array:
        """Return each outcome's variance under the tilt, ``(locations, images)``."""
        odds = self._tilted_odds(self.x[where], tilt.astype(np.float32))
        return odds / (1 + odds) / (1 + odds)

    def _tilted_odds(self, x: Array, tilt: Array) -> Array:
        odds = x * tilt[:, None]
        np.exp(odds, out=odds)
        odds *= self._odds
        return odds

    def cumulants(self) -> Array:
        """See `Law`."""
        variances = self.means * (1 - self.means)
        third = (variances * (1 - 2 * self.means)).astype(np.float32)
        fourth = (variances * (1 - 6 * variances)).astype(np.float32)
        squares = self.x * self.x
        return np.stack([(squares * self.x) @ third, (squares * squares) @ fourth], dtype=float)
