"""The tested locations, gathered into cells whose size does not depend on that of a voxel."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.sparse import csr_array

from tiltec_sk._compiled.layout import SINGLES, rounded_up, zeros
from tiltec_sk._input.prepare import Images
from tiltec_sk._spaces.lattice import Lattice
from tiltec_sk._stacks.base import Block, Stack, cut_blocks
from tiltec_sk._utils.arrays import TINY, Array, bounding_box, box_shape
from tiltec_sk._utils.limits import check_memory
from tiltec_sk._utils.parallel import Runner

# Cells across the data, by their number of axes. In a brain that is about 4 mm, within which
# lesions hardly differ. Each choice leaves some thousands of cells, which a sampler can explore.
_CELLS_ACROSS = {1: 512, 2: 64, 3: 36}


@dataclass(frozen=True, eq=False)
class Cells:
    """Boxes of locations on a grid of three axes. Regions are cells in a row that never touch.

    Attributes
    ----------
    space : Complex
        The locations that are tested.
    owners : ndarray
        The cell of each of its positions.
    index : ndarray
        The number of the cell at each point of the cells' grid, or -1.
    corner, sides : ndarray of shape (3,)
        The first location of that grid, and the locations along each side of a cell.
    steps : ndarray of shape (3,)
        The lengths of those sides.
    extent : float
        The width of the data in the same units; zero for regions.
    """

    space: Any
    owners: Array
    index: Array
    corner: Array
    sides: Array
    steps: Array
    extent: float

    @classmethod
    def of(cls, images: Images) -> "Cells":
        """Lay cells over a lattice, or take each region as one."""
        space = images.space
        if not isinstance(space, Lattice):
            owners, ones = np.arange(len(space), dtype=np.int32), np.ones(3, int)
            return cls(space, owners, owners.reshape(-1, 1, 1), 0 * ones, ones, 1.0 * ones, 0.0)
        used = (images.survey.high > images.survey.low) | space.inside.reshape(space.shape)
        box = bounding_box(used)
        assert box is not None
        counts, spacing = _solid(box_shape(box), 1), _solid(space.spacing, 1.0)
        long = counts > 1
        n_axes = max(int(long.sum()), 1)
        extent = float(np.prod((counts * spacing)[long]) ** (1 / n_axes))
        wanted = extent / _CELLS_ACROSS[n_axes] / spacing
        sides = np.where(long, np.maximum(np.rint(wanted), 1), 1).astype(int)
        corner = _solid([part.start for part in box], 0)

        shape = tuple(-(-counts // sides))
        places = np.ravel_multi_index(tuple(((_indices(space) - corner) // sides).T), shape)
        filled = np.bincount(places, minlength=np.prod(shape)) > 0
        index = np.where(filled, np.cumsum(filled) - 1, -1).astype(np.int32)
        return cls(
            space, index[places], index.reshape(shape), corner, sides, sides * spacing, extent
        )

    def __len__(self) -> int:
        return len(self.fill)

    @cached_property
    def fill(self) -> Array:
        """The share of each cell that is tested."""
        return (np.bincount(self.owners) / self.sides.prod()).astype(np.float32)

    @cached_property
    def points(self) -> Array:
        """Each cell's indices on the cells' grid."""
        return np.argwhere(self.index >= 0)

    @cached_property
    def step(self) -> float:
        """The mean length of a cell's sides."""
        return (
            float(np.exp(np.log(self.steps[self.long_axes]).mean()))
            if self.long_axes.any()
            else 1.0
        )

    @cached_property
    def long_axes(self) -> Array:
        """Whether a focus can extend along each axis."""
        return (np.array(self.index.shape) > 1) & (self.extent > 0)

    def scatter(self, cells: Array, rng: np.random.Generator) -> Array:
        """Return a random point in each of some cells."""
        return self.points[cells] + rng.uniform(-1 / 2, 1 / 2, (len(cells), 3))

    def at(self, points: Array) -> Array:
        """Return the cell that holds each point, or -1."""
        nearest = np.rint(points).astype(int)
        within: Any = ((nearest >= 0) & (nearest < self.index.shape)).all(axis=1)
        return np.where(within, self.index[tuple((nearest * within[:, None]).T)], -1)

    def means(self, stack: Stack, offsets: Array | None, runner: Runner) -> tuple[Array, Array]:
        """Return ``(cells, images)`` means less `offsets`, and those; by default the first image's.

        Without them, single precision would lose small differences on a large level.
        """
        size, what = 4 * len(self) * stack.n_images, f"Fine-mapping {stack.n_images:,} images"
        check_memory(2 * size, what, "Use a smaller mask, or fewer images.", limit=None)
        blocks = cut_blocks(stack, self.space.inside)
        tasks = [partial(_add_up, block, self.owners[block.positions]) for block in blocks]
        values, first = for_kernels(len(self), stack.n_images), np.zeros(len(self))
        for cells, sums in runner.run(tasks, "Averaging cells"):
            values[cells, : stack.n_images] += sums - sums[:, :1]
            first[cells] += sums[:, 0]
        counts = np.bincount(self.owners)
        values /= counts[:, None]
        first /= counts
        if offsets is None:
            return values, first
        values[:, : stack.n_images] += (first - offsets)[:, None]
        return values, offsets

    def interpolate(self, values: Array) -> Array:
        """Return a value for each position of the space, given one a cell."""
        if self.sides.prod() == 1:
            return values[self.owners]
        points = ((_indices(self.space) - self.corner + 1 / 2) / self.sides - 1 / 2).T
        sums, shares = (
            map_coordinates(self.on_grid(each), points, order=1, mode="nearest")
            for each in (values, np.ones(len(self)))
        )
        return sums / (shares + TINY)

    def on_grid(self, values: Array) -> Array:
        """Return one value a cell on their grid, with zero elsewhere."""
        return np.append(values, 0)[self.index]


def for_kernels(n_rows: int, n_images: int) -> Array:
    """Return zeros, with rows that are filled up to whole vectors."""
    return zeros(n_rows, rounded_up(n_images, SINGLES), dtype=np.float32)


def _solid(values: Any, padding: float) -> Array:
    return np.array([*[padding] * (3 - len(values)), *values])


def _indices(space: Lattice) -> Array:
    return np.argwhere(space.inside.reshape(_solid(space.shape, 1)))


def _add_up(block: Block, owners: Array) -> tuple[Array, Array]:
    cells, rows = np.unique(owners, return_inverse=True)
    values = block.read()
    ones = np.ones(len(rows), np.float32 if values.itemsize == 1 else float)
    return cells, csr_array((ones, (rows, np.arange(len(rows))))) @ values.T
