"""The regions of an atlas: one location each, without neighbours."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiltec_sk._spaces.base import Complex
from tiltec_sk._spaces.lattice import Grid, Lattice
from tiltec_sk._spaces.maps import flat
from tiltec_sk._utils.arrays import Array


@dataclass(frozen=True, eq=False)
class Regions(Complex):
    """Location zero is the background, and is never tested.

    Attributes
    ----------
    grid : Grid
    index : ndarray
        The location of each voxel, in C order.
    names : dict
        Each further location's label in the atlas, and its name.
    centres : ndarray
        The voxel that stands for each location: its nearest to its centroid.
    """

    grid: Grid
    index: Array
    names: dict[int, str]
    centres: Array

    @classmethod
    def of(cls, labels: Array, names: dict[int, str], grid: Grid) -> "Regions":
        """Take every region that a label image holds."""
        voxels = Lattice(labels.ravel() != 0, grid)
        present, pieces = np.unique(voxels.gather(labels), return_inverse=True)
        index = np.zeros(labels.size, np.int32)
        index[voxels.inside] = pieces + 1
        order = np.lexsort((voxels.off_centre(np.arange(len(pieces)), pieces), pieces))
        sizes = np.bincount(pieces)
        centres = np.append(0, voxels.locations[order[np.cumsum(sizes) - sizes]])
        named = {label: names[label] for label in present.tolist()}
        return cls(np.arange(len(centres)) > 0, grid, index, named, centres)

    @property
    def spacing(self) -> Array:
        return np.ones(1)

    @property
    def units(self) -> str:
        return "mm"

    @property
    def cells(self) -> list[list[int]]:
        return [[], [0]]

    def step(self, locations: Array, direction: int, lag: int) -> Array:
        return np.full(len(locations), -1)

    def cell_minima(self, values: Array) -> Iterable[Array]:
        alone = np.broadcast_to(values, len(self))
        return alone, np.zeros_like(alone)

    def describe(self, positions: Array, pieces: Array, peaks: Array) -> dict[str, Array]:
        regions, voxels = self.locations[positions[peaks]], Lattice(self.index >= 0, self.grid)
        rows = np.arange(len(regions))
        table = voxels.describe(self.centres[regions], rows, rows)
        table = {name: column for name, column in table.items() if "centroid" not in name}
        table["volume_mm3"] = table["volume_mm3"] * np.bincount(self.index)[regions]
        return {"region": np.array(["", *self.names.values()])[regions]} | table

    def coordinates(self, positions: Array) -> Array:
        centres = self.centres[self.locations[positions]]
        return Lattice(self.index >= 0, self.grid).coordinates(centres)

    def off_centre(self, positions: Array, pieces: Array) -> Array:
        return np.zeros(len(positions))

    def as_map(self, image: Array) -> Any:
        return self.grid.wrap(image[self.index].reshape(self.grid.shape))

    def gather(self, maps: Any) -> Array:
        return flat(maps)[self.centres[self.inside]]
