"""What a null distribution must offer to be tilted, and ways to combine such laws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from tiltec_sk._types import Array

Where = Any  # a slice or an integer array that picks locations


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


class Sum:
    """The law of a sum of independent terms, one for each stratum."""

    def __init__(self, terms: Sequence[Law]) -> None:
        self.terms = terms
        starts = [term.start() for term in terms]
        self._start = np.concatenate(starts)
        self._cuts = np.cumsum([len(start) for start in starts])[:-1]

    def split(self, state: Array) -> list[Array]:
        """Return each term's part of a state."""
        return np.split(state, self._cuts)

    def start(self) -> Array:
        """See `Law`."""
        return self._start.copy()

    def tilt(self, tilt: Array, state: Array, where: Where) -> tuple[Array, Array]:
        """See `Law`."""
        total, states = np.zeros((4, len(tilt))), []
        for term, part in zip(self.terms, self.split(state), strict=True):
            moments, part = term.tilt(tilt, part, where)
            total += moments
            states.append(part)
        return total, np.concatenate(states)

    def cumulants(self) -> Array:
        """See `Law`."""
        return np.sum([term.cumulants() for term in self.terms], axis=0)


@dataclass
class Pooled:
    """One law whose cumulants are the means of another's over its `size` locations."""

    law: Law
    size: int

    def start(self) -> Array:
        """See `Law`."""
        return self.law.start().reshape(-1, 1)

    def unpool(self, state: Array) -> Array:
        """Return the state of the underlying locations."""
        return state.reshape(len(state) // self.size, self.size)

    def tilt(self, tilt: Array, state: Array, where: Where) -> tuple[Array, Array]:
        """See `Law`."""
        moments, state = self.law.tilt(tilt.repeat(self.size), self.unpool(state), slice(None))
        return moments.mean(axis=1, keepdims=True), state.reshape(-1, 1)

    def cumulants(self) -> Array:
        """See `Law`."""
        return self.law.cumulants().mean(axis=1, keepdims=True)
