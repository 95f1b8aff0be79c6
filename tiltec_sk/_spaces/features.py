"""Named features without an order: the regions of a table, or the connections of a matrix.

Locations are the features in the order of their names, so that no result can depend on the order of
a table's columns. Maps are plain arrays in the order of those columns, and a result's settings hold
the names.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._spaces.base import Complex
from tiltec_sk._spaces.lattice import Grid, GridMismatchError, OnGrid
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import quote

# What the two levels of a table's columns are called, if each column is a connection.
UNDIRECTED = ["region_a", "region_b"]
DIRECTED = ["from", "to"]


@dataclass(frozen=True, eq=False)
class FeatureGrid(Grid):
    """A table's columns, which have distinct `names`."""

    names: tuple[str, ...]

    has_axes = False
    is_ordered = False
    view = "features"
    location_name = "region"

    @cached_property
    def columns(self) -> Array:
        """The table's column at each location."""
        return np.argsort(np.array(self.names), kind="stable")

    @property
    def labels(self) -> list[str]:
        """One text for each of the table's columns."""
        return list(self.names)

    def header(self) -> pd.Index:
        """Return the columns of a table that is read as this grid."""
        return pd.Index(self.names, name="region")

    def name_columns(self, columns: Array) -> dict[str, Array]:
        """Return what a result's tables call some of the columns."""
        return {"region": np.array(self.names)[columns]}

    def record(self) -> dict[str, Any]:
        """Return plain values from which `grid_of_record` makes it again."""
        return {"names": list(self.names)}

    def space(self, inside: Array) -> Complex:
        return Features(inside.ravel(), self)

    def wrap(self, data: Array) -> Array:
        in_columns = np.empty_like(data)
        in_columns[self.columns] = data
        return in_columns

    def values(self, image: Any) -> Array:  # type: ignore[override]
        return np.asarray(image)[self.columns]

    def same_as(self, other: Grid) -> bool:
        return isinstance(other, FeatureGrid) and self.keys() == other.keys()

    def _align(self, image: Any, fix: str) -> Array:
        if odd := sorted(set(self.labels) ^ set(image.grid.labels)):
            raise GridMismatchError(
                f"{image.name} differs from the others in the {self.location_name}s {quote(odd)}. "
                "They are paired by name, so use one parcellation for all."
            )
        return image.data

    def keys(self) -> list[Any]:
        """Return what tells each location from all others, in any table."""
        return sorted(self.names)


@dataclass(frozen=True, eq=False)
class ConnectionGrid(FeatureGrid):
    """Columns that each join two of the named regions. `pairs` holds the numbers of those."""

    pairs: Array
    directed: bool

    view = "connections"
    location_name = "connection"

    @cached_property
    def columns(self) -> Array:
        first, second = self._ranks().T
        return np.lexsort((second, first))

    @property
    def labels(self) -> list[str]:
        link = " -> " if self.directed else " -- "
        return [self.names[first] + link + self.names[second] for first, second in self.pairs]

    def header(self) -> pd.MultiIndex:
        levels = [self.names, self.names]
        return pd.MultiIndex(levels, self.pairs.T, names=self._level_names)

    def name_columns(self, columns: Array) -> dict[str, Array]:
        ends = np.array(self.names)[self.pairs[columns]]
        return dict(zip(self._level_names, ends.T, strict=True))

    def record(self) -> dict[str, Any]:
        record = super().record() | {"directed": self.directed}
        # All the pairs of a few hundred regions would swell every result by megabytes.
        if not np.array_equal(self.pairs, all_pairs(len(self.names), self.directed)):
            record["pairs"] = self.pairs.tolist()
        return record

    def keys(self) -> list[Any]:
        return [self.directed, sorted(self.names), self._ranks()[self.columns].tolist()]

    @property
    def _level_names(self) -> list[str]:
        return DIRECTED if self.directed else UNDIRECTED

    def _ranks(self) -> Array:
        """Return the pairs as ranks of their names; without a direction, the lower rank first."""
        ranks = np.argsort(np.argsort(np.array(self.names)))[self.pairs]
        return ranks if self.directed else np.sort(ranks, axis=1)


def all_pairs(n_regions: int, directed: bool) -> Array:
    """Return the row and column of each entry off the diagonal; without direction, above it."""
    off_diagonal = ~np.eye(n_regions, dtype=bool)
    return np.argwhere(off_diagonal if directed else np.triu(off_diagonal))


def grid_of_record(record: dict[str, Any]) -> FeatureGrid:
    """Undo `FeatureGrid.record`."""
    names = tuple(record["names"])
    if "directed" not in record:
        return FeatureGrid((len(names),), names)
    if "pairs" in record:
        pairs = np.array(record["pairs"])
    else:
        pairs = all_pairs(len(names), record["directed"])
    return ConnectionGrid((len(pairs),), names, pairs, record["directed"])


@dataclass(frozen=True, eq=False)
class Unordered(OnGrid):
    """Locations without neighbours, each of which is a cluster of its own."""

    @property
    def spacing(self) -> Array:
        return np.ones(1)

    @property
    def cells(self) -> list[list[int]]:
        return [[], [0]]

    def step(self, locations: Array, direction: int, lag: int) -> Array:
        return np.full(len(locations), -1)

    def cell_minima(self, values: Array) -> Iterable[Array]:
        alone = np.broadcast_to(values, len(self))
        return alone, np.zeros_like(alone)

    def off_centre(self, positions: Array, pieces: Array) -> Array:
        return np.zeros(len(positions))


@dataclass(frozen=True, eq=False)
class Features(Unordered):
    """Some of a table's columns."""

    grid: FeatureGrid

    def describe(self, positions: Array, pieces: Array, peaks: Array) -> dict[str, Array]:
        columns = self.grid.columns[self.locations[positions[peaks]]]
        return self.grid.name_columns(columns) | {"peak_0": columns.astype(np.int64)}
