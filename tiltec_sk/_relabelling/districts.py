"""Gather a block's locations into districts, whose means stand for them in a first look."""

from dataclasses import dataclass

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import empty, zeros
from tiltec_sk._utils.arrays import Array

# How well a location's statistic must correlate with its district's. Tight districts are many, and
# loose ones are often looked into. The first of these that gives the aimed size is taken.
_CORRELATIONS = 0.97, 0.95, 0.92, 0.87, 0.8
_AIMED_SIZE = 20  # locations; the two costs are then about equal
_ROUNDS = 3  # of moving the borders, which makes districts round and halves the looks into them
_MOST_MEMBERS = 128  # beyond this, the means cost next to nothing anyway
_SHORTEST = np.finfo(np.float32).tiny


@dataclass(frozen=True)
class Districts:
    """Sets of neighbouring locations whose statistics rise and fall together.

    Attributes
    ----------
    of_location : ndarray of shape (locations,)
        The number of each location's district.
    members : ndarray of shape (locations,)
        The locations, district by district.
    starts : ndarray of shape (districts + 1,)
        Where each district begins in `members`, and where the last one ends.
    """

    of_location: Array
    members: Array
    starts: Array

    @classmethod
    def grow(cls, maps: Array, neighbours: Array) -> "Districts":
        """Find them from ``(locations, relabellings)`` statistics, in whole lines of singles."""
        numbers = np.empty(len(maps), int)
        room = empty(1, maps.shape[1], dtype=np.float32), numbers, np.empty(len(maps), int)
        for least in _CORRELATIONS:
            allowed = len(maps) if least == _CORRELATIONS[-1] else len(maps) // _AIMED_SIZE
            if _compiled.grow_districts(maps, neighbours, least, _MOST_MEMBERS, allowed, *room):
                break
        districts = cls.numbered(numbers)
        for _ in range(_ROUNDS):
            means = districts.average(maps)
            means /= np.maximum(np.linalg.norm(means, axis=1, keepdims=True), _SHORTEST)
            _compiled.move_borders(maps, neighbours, means, districts.of_location, numbers)
            districts = cls.numbered(numbers)
        return districts

    @classmethod
    def numbered(cls, numbers: Array) -> "Districts":
        """Take each location's number. Numbers that no location has are left out."""
        sizes = np.bincount(numbers)
        of_location = (np.cumsum(sizes > 0) - 1)[numbers]
        starts = np.append(0, np.cumsum(sizes[sizes > 0]))
        narrow = of_location.astype(np.min_scalar_type(len(sizes)))  # which sorts by its digits
        return cls(of_location, np.argsort(narrow, kind="stable"), starts)

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def sizes(self) -> Array:
        """The number of locations in each."""
        return np.diff(self.starts)

    def count_looks(self, chosen: Array) -> int:
        """Count the locations looked at, given a row for each district with a bit for each look."""
        return int(self.sizes @ np.bitwise_count(chosen.view(np.uint64)).sum(axis=1))

    def least(self, values: Array) -> Array:
        """Return each district's least, of one value a location."""
        return np.minimum.reduceat(values[self.members], self.starts[:-1])

    def average(self, rows: Array) -> Array:
        """Return the districts' means of the locations' padded rows."""
        means = zeros(len(self), rows.shape[1], dtype=np.float32)
        _compiled.average_districts(rows, self.members, self.starts, means)
        return means

    def strays(self, rows: Array, means: Array) -> Array:
        """Return each row's greatest difference from its district's row of `means`."""
        farthest = np.empty(len(rows), np.float32)
        _compiled.measure_strays(rows, self.of_location, means, farthest)
        return farthest

    def products(self, rows: Array, means: Array) -> Array:
        """Return each row's product with its district's row of `means`."""
        products = np.empty(len(rows))
        _compiled.multiply_own(rows, self.of_location, means, products)
        return products
