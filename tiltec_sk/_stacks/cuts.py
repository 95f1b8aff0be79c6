"""Which streamlines each lesion of a stack cuts. One is cut if its path enters a damaged voxel."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import WORD, rounded_up
from tiltec_sk._spaces.tracts import Tracts
from tiltec_sk._spaces.volume import VolumeGrid
from tiltec_sk._stacks.base import Block, Stack, cut_blocks
from tiltec_sk._utils.arrays import Array, pack_bits
from tiltec_sk._utils.limits import check_memory
from tiltec_sk._utils.parallel import Runner

# In mm. A point on a voxel's face, or a segment through its edge, then falls the same way however
# the grid's axes are stored.
_NUDGE = 1e-4 * np.sqrt([1, 2, 3])


@dataclass(frozen=True)
class Paths:
    """Tracts as they run through a grid."""

    tracts: Tracts
    grid: VolumeGrid

    @classmethod
    def of(cls, tracts: Tracts, grid: VolumeGrid) -> "Paths":
        """Lay them on it."""
        return cls(tracts.finer_than(grid.spacing.min()), grid)

    def counts(self, bundle: int | None = None) -> Array:
        """Return the summed weights of all streamlines, or one bundle's, through each voxel."""
        tracts = self.tracts
        weights = tracts.weights if bundle is None else tracts.weights * (tracts.bundles == bundle)
        counts = np.zeros(math.prod(self.grid.shape))
        _compiled.count_crossings(tracts.points, tracts.ends, weights, *self._tracing(), counts)
        return counts

    def shares(self, masks: Stack, groups: Array, n_groups: int, runner: Runner) -> Array:
        """Return the ``(patients, groups)`` share that is cut, given each streamline's group."""
        tracts = self.tracts
        sums = np.zeros((n_groups, masks.n_images))
        lines = tracts.points, tracts.ends, tracts.weights, groups.astype(np.int32)
        _compiled.count_cut(*lines, *self._tracing(), *self._damage(masks, runner), sums)
        wholes = np.bincount(groups[groups >= 0], tracts.weights[groups >= 0], n_groups)
        return np.minimum(sums.T / np.where(wholes > 0, wholes, 1), 1)

    def bundle_shares(self, masks: Stack, runner: Runner) -> Array:
        """Return those of the bundles."""
        return self.shares(masks, self.tracts.bundles, len(self.tracts.names), runner)

    def maps(self, masks: Stack, runner: Runner) -> Array:
        """Return, for each patient, the share of each voxel's streamlines that is cut anywhere."""
        size = math.prod(self.grid.shape)
        fix = "Resample the masks to larger voxels, or transform fewer at a time."
        check_memory(4 * size * masks.n_images, f"{masks.n_images:,} such maps", fix, limit=None)
        maps = np.zeros((masks.n_images, size), np.float32)
        lines = self.tracts.points, self.tracts.ends
        _compiled.map_cut(*lines, *self._tracing(), *self._damage(masks, runner), maps)
        maps /= np.maximum(self._all_counts, 1).astype(np.float32)
        return maps.reshape(-1, *self.grid.shape)

    @cached_property
    def _all_counts(self) -> Array:
        return self.counts()

    def _tracing(self) -> tuple[Array, Array, Array]:
        """Return the way from mm to the grid, and room to trace a streamline in it."""
        to_grid = np.linalg.inv(self.grid.affine)[:3].copy()
        to_grid[:, 3] += 1 / 2 + to_grid[:, :3] @ _NUDGE
        seen = np.zeros(self.grid.shape, np.int32)
        return to_grid, seen, np.empty(seen.size, np.int32)

    def _damage(self, masks: Stack, runner: Runner) -> tuple[Array, Array, Array]:
        """Return each crossed voxel's row, the rows with a bit a patient, and room for one more."""
        is_crossed = self._all_counts > 0
        rows = np.where(is_crossed, np.cumsum(is_crossed) - 1, -1).astype(np.int32)
        n_words = rounded_up(masks.n_images, WORD) // WORD
        damage = np.zeros((np.count_nonzero(is_crossed), 8 * n_words), np.uint8)
        blocks = cut_blocks(masks, is_crossed)
        tasks = [partial(_as_bits, block) for block in blocks]
        for block, bits in zip(blocks, runner.run(tasks, "Cutting tracts"), strict=True):
            damage[block.positions, : bits.shape[1]] = bits
        words = damage.view("<i8").astype(np.int64, copy=False)
        return rows, words, np.empty(n_words, np.int64)


def _as_bits(block: Block) -> Array:
    """Return a row of bytes for each location, with a bit a patient."""
    return pack_bits((block.read() != 0).T, "little")
