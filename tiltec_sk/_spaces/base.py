"""The interface of a search space, and of one whose locations are joined by edges."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.sparse import coo_array

from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.cells import count_cells, euler_characteristic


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

    def select(self, kept: Array) -> Self:
        """Return the space of the positions where `kept` is true."""
        inside = self.inside.copy()
        inside[self.inside] = kept
        return replace(self, inside=inside)

    def region_labels(self) -> Array:
        """Return each location's label in an atlas, or zero."""
        return np.zeros(len(self.inside), np.int32)

    def region_names(self) -> dict[Any, Any] | None:
        """Return the name of each label, by part if there are parts; None without an atlas."""
        return None

    def spread(self, values: Array | float, outside: float, dtype: type = float) -> Any:
        """Return a map with one value a position, and `outside` everywhere else."""
        image: Array = np.zeros(len(self.inside), dtype)  # whose untouched pages cost nothing
        if outside:
            image.fill(outside)
        image[self.inside] = values
        return self.as_map(image)


@dataclass(frozen=True, eq=False)
class Complex(Space):
    """From each location, edges lead to neighbours in a few numbered *directions*."""

    cell_shape = "cubes"  # chooses the formula for the expected Euler characteristic

    @property
    @abstractmethod
    def spacing(self) -> Array:
        """The length of an edge in each direction."""

    @property
    @abstractmethod
    def cells(self) -> list[list[int]]:
        """The directions that span each kind of cell. The first kind is a location alone."""

    @abstractmethod
    def step(self, locations: Array, direction: int, lag: int) -> Array:
        """Return the location `lag` edges on (or back), tested or not; -1 if there is none."""

    @abstractmethod
    def cell_minima(self, values: Array) -> Iterable[Array]:
        """Give, for each kind, the least of the positive `values` on each position's cell, or 0."""

    def curvatures(self, counts: Array, measures: Array) -> Array:
        """Return L_0 ... L_N, summed over the last axis.

        The arguments have one entry on their first axis for each kind of cell: their number, and
        the root determinant of the second spectral moments in the directions that span them.
        Unless a space says otherwise its cells are cubes, and kind k spans the bits of k.
        """
        # A cell spanned by the axes S adds (-1)**(|S| - |T|) * measures[T] for each subset T of S.
        totals = np.zeros((len(counts).bit_length(), *counts.shape[1:-1]))
        for inner, measure in enumerate(measures):
            count = sum(
                (-1) ** (outer.bit_count() - inner.bit_count()) * counts[outer]
                for outer in range(len(counts))
                if outer & inner == inner
            )
            totals[inner.bit_count()] += (count * measure).sum(axis=-1)
        return totals

    def coordinates(self, positions: Array) -> Array:
        return self.locations[positions, None]

    def extents(self) -> Array | None:
        """Return each position's size in `units`, unless all have the same."""
        return None

    def neighbourly_order(self) -> Array | None:
        """Return all locations with neighbours close together, unless a box already has them so."""
        return None

    def gather(self, maps: Any) -> Array:
        return np.ravel(maps)[self.inside]

    def adjacency(self) -> Array:
        here = self.locations
        places = places_among(here, len(self.inside))
        steps = (self.step(here, k, lag) for k in range(len(self.spacing)) for lag in (-1, 1))
        columns = [places[there] for there in steps if (there >= 0).any()]
        return np.column_stack(columns or [np.full(len(here), -1, np.int32)])

    @property
    def n_layers(self) -> int:
        """The number of its `layers`."""
        return 1

    def layers(self) -> tuple[Array, slice]:
        """Return each position's layer, if they differ in smoothness, and a layer's directions."""
        return np.zeros(len(self), dtype=int), slice(None)

    def by_layer(self, values: list[Any]) -> Any:
        """Return one value a layer, in the form that users get."""
        return values[0]

    def orientations(self) -> list["Complex"]:
        """Return the space once for each corner of its cells at which they must be measured."""
        return [self]

    def resels(self, fwhm: Array) -> tuple[Array, Array]:
        """Return the intrinsic volumes, and each position's size, in units of a kernel's width."""
        raise NotImplementedError(f"{type(self).__name__} has no closed form.")

    def euler_curve(self, values: Array, levels: Array) -> Array:
        reached = np.searchsorted(levels, values, side="right")
        reached = reached.astype(np.min_scalar_type(len(levels)))  # it is spread over the grid
        return euler_characteristic(count_cells(self.cell_minima(reached), len(levels)))

    def neighbours(self, positions: Array, lag: int = 1) -> tuple[Array, Array]:
        """Return each position's location, then that of a neighbour in each direction.

        The neighbour lies ahead if that is tested, else behind, else it is the location itself.
        The second result, ``(positions, directions)``, gives its side: 1, -1 or 0.
        """
        here = self.locations[positions]
        adjacent = here[:, None].repeat(1 + len(self.spacing), axis=1)
        sides = np.zeros((len(here), len(self.spacing)), dtype=int)
        for direction in range(len(self.spacing)):
            for side in (-1, 1):
                there = self.step(here, direction, side * lag)
                tested = (there >= 0) & self.inside[there]
                adjacent[tested, 1 + direction] = there[tested]
                sides[tested, direction] = side
        return adjacent, sides

    def connect(self, positions: Array, layers: Array | int = 0) -> Array:
        from scipy.sparse.csgraph import connected_components

        here = self.locations[positions]
        keys = here + np.multiply(layers, len(self.inside), dtype=np.int64)
        order = np.argsort(keys)
        here = here[order]
        keys = keys[order]
        edges = [np.empty((2, 0), dtype=int)]
        for direction in range(len(self.spacing)):
            there = self.step(here, direction, 1)
            wanted = keys + there - here
            ahead = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            joined = (there >= 0) & (keys[ahead] == wanted)
            edges.append(np.array([order[joined], order[ahead[joined]]]))
        pairs = np.hstack(edges)
        graph = coo_array((np.ones(pairs.shape[1], dtype=bool), tuple(pairs)), (len(keys),) * 2)
        return connected_components(graph, directed=False)[1]


def neighbours_within(adjacency: Array, positions: Array) -> Array:
    """Renumber the neighbours of some positions by their place among those; -1 for any other."""
    return places_among(positions, len(adjacency))[adjacency[positions]]


def places_among(chosen: Array, size: int) -> Array:
    """Return each number's place among those `chosen`, or -1. One more entry serves -1 itself."""
    places = np.full(size + 1, -1, np.int32)
    places[chosen] = np.arange(len(chosen))
    return places
