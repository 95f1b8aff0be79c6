"""The tested locations, gathered into cells whose size does not depend on that of a voxel."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from tiltec_sk import _compiled
from tiltec_sk._compiled.chain_layout import LoadRoom, Tiles
from tiltec_sk._compiled.layout import SINGLES, rounded_up, zeros
from tiltec_sk._spaces.base import Space
from tiltec_sk._stacks.base import Block, Stack, cut_blocks
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import check_memory
from tiltec_sk._utils.parallel import CACHE_VALUES, Runner, batches

TILE_SIDE = 4  # cells; a wider tile meets more lesions, and a site has more of a narrower one
_SPARSE = 0.5  # of the values; if tiles keep more, their bookkeeping costs more than they save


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
    tiles : ndarray
        A label for each cell, which it shares with some that lie near it.
    """

    space: Space
    owners: Array
    amounts: Array
    tiles: Array

    def __len__(self) -> int:
        return len(self.amounts)


@dataclass(frozen=True, eq=False)
class CellValues:
    """The mean of each image in each cell.

    `values` has a row a cell, and is filled up beyond `n_images` for the kernels. Only where the
    images `are_masks` is a load a share, which can pass a ramp or be multiplied by another. The
    `tiles` of the cells make sparse images quicker to add up.
    """

    values: Array
    amounts: Array
    n_images: int
    are_masks: bool
    tiles: Array | None = None

    def among(self, images: Array) -> "CellValues":
        """Return those of some images, in this order."""
        if np.array_equal(images, np.arange(self.n_images)):
            return self
        values = for_kernels(len(self.values), len(images))
        for rows in batches(len(values), CACHE_VALUES // len(images)):
            values[rows, : len(images)] = self.values[rows].take(images, axis=1)
        return replace(self, values=values, n_images=len(images))

    def loads(self, cover: tuple[Array, Array, Array]) -> Array:
        """Return the ``(sites, images)`` weighted means over a `Cover`."""
        means = for_kernels(len(cover[0]) - 1, self.n_images)
        _compiled.measure_covers(self.tiled, *cover, LoadRoom.on(self.tiled), means)
        return means[:, : self.n_images]

    @cached_property
    def tiled(self) -> Tiles:
        """The values as kernels take them."""
        if self.tiles is None:
            return self._as_one_tile()
        of_cells = np.unique(self.tiles, return_inverse=True)[1].astype(np.uint32)
        members = np.split(np.argsort(of_cells, kind="stable"), np.bincount(of_cells).cumsum()[:-1])
        present = [np.flatnonzero(self.values[cells].any(axis=0)) for cells in members]
        widths = np.array([rounded_up(len(images), SINGLES) for images in present])
        size = int(widths[of_cells].sum())
        if size > _SPARSE * len(of_cells) * self.n_images:
            return self._as_one_tile()

        rows = np.empty(len(of_cells), np.int64)
        values = zeros(size, dtype=np.float32)
        filled = 0
        for cells, own, width in zip(members, present, widths, strict=True):
            rows[cells] = filled + width * np.arange(len(cells))
            block = values[filled : filled + width * len(cells)].reshape(len(cells), width)
            block[:, : len(own)] = self.values[cells].take(own, axis=1)
            filled += block.size
        starts = np.cumsum([0, *map(len, present)])
        images = np.concatenate(present).astype(np.uint32)
        return Tiles(of_cells, rows, self.amounts, starts, images, values)

    def _as_one_tile(self) -> Tiles:
        n_cells, width = self.values.shape
        return Tiles(
            of_cells=np.zeros(n_cells, np.uint32),
            rows=np.arange(n_cells) * width,
            amounts=self.amounts,
            starts=np.array([0, self.n_images]),
            images=np.arange(self.n_images, dtype=np.uint32),
            values=self.values.ravel(),
        )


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
