"""The tested locations, gathered into cells whose size does not depend on that of a voxel."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import SINGLES, rounded_up, zeros
from tiltec_sk._spaces.base import Space
from tiltec_sk._stacks.base import Block, Stack, cut_blocks
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import check_memory
from tiltec_sk._utils.parallel import Runner

_SPARSE = 0.1  # of the values; one of those costs as much as ten in a vector


@dataclass(frozen=True, eq=False)
class Cells:
    """A partition of a space.

    Attributes
    ----------
    space : Space
        The locations that are tested.
    owners : ndarray
        The cell of each of its positions.
    amounts : ndarray
        How much each cell holds of what is tested, up to one.
    """

    space: Space
    owners: Array
    amounts: Array

    def __len__(self) -> int:
        return len(self.amounts)


@dataclass(frozen=True, eq=False)
class CellValues:
    """The mean of each image in each cell.

    `values` has a row a cell, and is filled up beyond `n_images` for the kernels. Only where the
    images `are_masks` is a load a share, which can pass a ramp or be multiplied by another.
    """

    values: Array
    amounts: Array
    n_images: int
    are_masks: bool

    def among(self, images: Array) -> "CellValues":
        """Return those of some images, in this order."""
        values = for_kernels(len(self.values), len(images))
        values[:, : len(images)] = self.values[:, images]
        return CellValues(values, self.amounts, len(images), self.are_masks)

    def loads(self, cover: tuple[Array, Array, Array]) -> Array:
        """Return the ``(sites, images)`` weighted means over a `Cover`."""
        means = for_kernels(len(cover[0]) - 1, self.n_images)
        self.write_loads(cover, means)
        return means[:, : self.n_images]

    def write_loads(self, cover: tuple[Array, Array, Array], means: Array) -> None:
        """Write them into an array from `for_kernels`."""
        if self._sparse:
            _compiled.average_sparse_cells(*self._sparse, self.amounts, *cover, means)
        else:
            _compiled.average_cells(self.values, self.amounts, *cover, means)

    @cached_property
    def _sparse(self) -> tuple[Array, ...]:
        """The values as a sparse matrix, if that is the quicker to add up."""
        stored = self.values != 0
        if np.count_nonzero(stored) > _SPARSE * stored.size:
            return ()
        places = np.flatnonzero(stored)
        width = stored.shape[1]
        starts = np.searchsorted(places, np.arange(len(stored) + 1) * width)
        images = (places % width).astype(np.uint32)
        return starts.astype(np.uint64), images, self.values.ravel()[places]


def cell_means(
    stack: Stack, inside: Array, owners: Array, offsets: Array | None, runner: Runner
) -> tuple[Array, Array]:
    """Return ``(cells, images)`` means less `offsets`, and those; by default each cell's own mean.

    Without them, single precision would lose small differences on a large level. `owners` has the
    cell of each location that is `inside`.
    """
    counts = np.bincount(owners)
    n_images = stack.n_images
    what = f"Fine-mapping {n_images:,} images"
    check_memory(8 * len(counts) * n_images, what, "Use a smaller mask, or fewer images.", None)
    tasks = [
        partial(_add_up, block, owners[block.positions]) for block in cut_blocks(stack, inside)
    ]
    values = for_kernels(len(counts), n_images)
    first = np.zeros(len(counts))
    for cells, sums in runner.run(tasks, "Averaging cells"):
        values[cells, :n_images] += sums - sums[:, :1]
        first[cells] += sums[:, 0]
    values /= counts[:, None]
    first /= counts
    if offsets is None:
        offsets = first + values[:, :n_images].mean(axis=1, dtype=float)
    values[:, :n_images] += (first - offsets)[:, None]
    return values, offsets


def for_kernels(n_rows: int, n_images: int) -> Array:
    """Return zeros, with rows that are filled up to whole vectors."""
    return zeros(n_rows, rounded_up(n_images, SINGLES), dtype=np.float32)


def _add_up(block: Block, owners: Array) -> tuple[Array, Array]:
    cells, rows = np.unique(owners, return_inverse=True)
    values = block.read()
    ones = np.ones(len(rows), np.float32 if values.itemsize == 1 else float)
    return cells, csr_array((ones, (rows, np.arange(len(rows))))) @ values.T
