"""The interface of a search space."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiltec_sk._types import Array


@dataclass(frozen=True, eq=False)
class Space(ABC):
    """The locations that one error rate covers, with their clusters, coordinates and maps.

    A *location* is an index into one image's values, and a *position* an index into the locations
    that are tested.

    Attributes
    ----------
    inside : ndarray of bool
        Whether each location is tested.
    """

    inside: Array

    @property
    @abstractmethod
    def units(self) -> Any:
        """What lengths are measured in."""

    @abstractmethod
    def connect(self, positions: Array, layers: Array | int = 0) -> Array:
        """Return the connected piece of each position, from zero. None spans two `layers`."""

    @abstractmethod
    def euler_curve(self, values: Array, levels: Array) -> Array:
        """Return the Euler characteristic of the positions at or above some increasing levels."""

    @abstractmethod
    def describe(self, positions: Array, pieces: Array, peaks: Array) -> dict[str, Array]:
        """Return the table columns that say where each piece, and its entry of `peaks`, lies."""

    @abstractmethod
    def off_centre(self, positions: Array, pieces: Array) -> Array:
        """Return the squared distance of each position from the centre of its piece."""

    @abstractmethod
    def as_map(self, image: Array) -> Any:
        """Return one value a location, tested or not, in the form that users get."""

    @abstractmethod
    def coordinates(self, positions: Array) -> Array:
        """Return a row for each position, from which distances follow in `units`."""

    @abstractmethod
    def gather(self, maps: Any) -> Array:
        """Return a map's value at each position."""

    @abstractmethod
    def adjacency(self) -> Array:
        """Return each position's neighbours, in rows that are filled up with -1."""

    @property
    def locations(self) -> Array:
        """The location at each position."""
        return np.flatnonzero(self.inside)

    def __len__(self) -> int:
        return int(np.count_nonzero(self.inside))

    def spread(self, values: Array | float, outside: float, dtype: type = float) -> Any:
        """Return a map with one value a position, and `outside` everywhere else."""
        image: Array = np.full(len(self.inside), outside, dtype=dtype)
        image[self.inside] = values
        return self.as_map(image)
