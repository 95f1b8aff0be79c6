"""What a null distribution must offer to be tilted, and ways to combine such laws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import padded, zeros
from tiltec_sk._utils.arrays import Array

Where = Any  # a slice or an integer array that picks locations


def pick(values: Array, where: Where) -> Array:
    """Return some locations, which lie along the last axis and stay contiguous there."""
    return values[..., where] if isinstance(where, slice) else values.take(where, axis=-1)


def scatter(features: Array, weights: Array, bounds: Array | None = None) -> Array:
    """Return the weighted sums of products of ``(locations, features, images)`` values.

    `weights` is ``(images, locations)`` or ``(images, 1)``. With `bounds`, only the images of
    those strata count, each about its stratum's weighted mean.
    """
    size, n_features, n = features.shape
    sums = zeros(n_features + 1, size)
    lower = zeros(n_features, n_features, size)
    strata = np.array([[0, n]]) if bounds is None else bounds
    _compiled.scatter(padded(features.T), padded(weights), strata, bounds is not None, sums, lower)
    return lower.T[:size] + np.triu(lower.T[:size], 1).mT


class Law(Protocol):
    """The null distribution of the statistic at a set of locations."""

    def start(self) -> Array:
        """Return the solver's state at zero tilt, ``(any, locations)``."""

    def tilt(self, tilt: Array, state: Array, where: Where) -> tuple[Array, Array]:
        """Tilt the locations `where`, starting from their `state`.

        Returns four rows and the new state. The rows are the generating function F, the tilted
        mean F', the tilted variance F'' and ``log det H(tilt) - log det H(0)``, which is zero
        for a law that conditions on nothing. They are NaN where the tilt is out of reach.
        """

    def cumulants(self) -> Array:
        """Return the third and fourth cumulants, ``(2, locations)``."""

    def covariance(self, features: Array, tilt: Array, state: Array, where: Where) -> Array:
        """Return the covariance of the statistics of some features, in the state from `tilt`.

        `features` is ``(locations, features, images)``, and the first is the one that was tilted.
        """


class Sum:
    """The law of a sum of independent terms, each for some of the strata."""

    def __init__(self, terms: Sequence[Law]) -> None:
        self.terms = terms
        starts = [term.start() for term in terms]
        self._start = np.concatenate(starts)
        ends = np.cumsum([0, *map(len, starts)]).tolist()
        self._parts = list(map(slice, ends, ends[1:]))

    def start(self) -> Array:
        return self._start.copy()

    def tilt(self, tilt: Array, state: Array, where: Where) -> tuple[Array, Array]:
        total = np.zeros((4, len(tilt)))
        reached = np.empty(state.shape)
        for term, part in zip(self.terms, self._parts, strict=True):
            moments, reached[part] = term.tilt(tilt, state[part], where)
            total += moments
        return total, reached

    def cumulants(self) -> Array:
        return np.sum([term.cumulants() for term in self.terms], axis=0)

    def covariance(self, features: Array, tilt: Array, state: Array, where: Where) -> Array:
        each = zip(self.terms, (state[part] for part in self._parts), strict=True)
        return np.sum([term.covariance(features, tilt, own, where) for term, own in each], axis=0)


@dataclass
class Pooled:
    """One law whose cumulants are the means of another's over its `size` locations."""

    law: Law
    size: int

    def start(self) -> Array:
        return self.law.start().reshape(-1, 1)

    def tilt(self, tilt: Array, state: Array, where: Where) -> tuple[Array, Array]:
        moments, state = self.law.tilt(*self._each(tilt, state))
        return moments.mean(axis=1, keepdims=True), state.reshape(-1, 1)

    def cumulants(self) -> Array:
        return self.law.cumulants().mean(axis=1, keepdims=True)

    def covariance(self, features: Array, tilt: Array, state: Array, where: Where) -> Array:
        """Return that of each underlying location."""
        return self.law.covariance(features, *self._each(tilt, state))

    def _each(self, tilt: Array, state: Array) -> tuple[Array, Array, Where]:
        return tilt.repeat(self.size), state.reshape(-1, self.size), slice(None)
