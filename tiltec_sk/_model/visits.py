"""Whose each row is, where people have several."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from tiltec_sk._utils.arrays import Array


@dataclass(frozen=True)
class Visits:
    """The person that each row is of, numbered from zero in the order of their first rows."""

    people: Array

    @classmethod
    def of(cls, codes: Array) -> "Visits":
        """Take any codes of the people."""
        return cls(pd.factorize(codes)[0])

    @cached_property
    def firsts(self) -> Array:
        """Each person's first row."""
        return np.unique(self.people, return_index=True)[1]

    @cached_property
    def counts(self) -> Array:
        """How many rows each person has."""
        return np.bincount(self.people)

    def have(self, marked: Array) -> Array:
        """Tell whether each person has any of the marked rows."""
        return np.bincount(self.people, marked) > 0

    def vary(self, values: Array) -> Array:
        """Tell whether each person's values differ among their rows."""
        return self.have(values != values[self.firsts][self.people])

    def mean_weights(self) -> csr_array:
        """Return the ``(people, rows)`` matrix that gives each person's mean."""
        return self._matrix(1 / self.counts[self.people])

    def slope_weights(self, times: Array) -> tuple[csr_array, Array]:
        """Return the same for the slope on times that vary in everybody, and its precision."""
        offsets = times - (self.mean_weights() @ times)[self.people]
        precisions = np.bincount(self.people, offsets**2)
        return self._matrix(offsets / precisions[self.people]), precisions

    def _matrix(self, weights: Array) -> csr_array:
        return csr_array((weights, (self.people, np.arange(len(weights)))))
