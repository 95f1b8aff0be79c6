"""Named fibre bundles in millimetres, as streamlines or as weighted points."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiltec_sk._utils.arrays import Array

_SAME_SIZE = 1e-3  # of a voxel; headers round their sizes


@dataclass(frozen=True, eq=False, repr=False)
class Tracts:
    """An atlas of bundles, as `tiltec_sk.io.load_tracts` returns it. Never write to its arrays.

    Attributes
    ----------
    names : tuple of str
    points : ndarray of shape (points, 3)
        In mm, streamline after streamline.
    ends : ndarray of shape (streamlines + 1,)
        Where each streamline's points begin.
    bundles, weights : ndarray of shape (streamlines,)
        The number of each one's bundle, and how much it counts.
    voxel : ndarray of shape (3, 3), or None
        For volumes of probabilities, whose voxels are streamlines of one point, the edges of one.
    """

    names: tuple[str, ...]
    points: Array
    ends: Array
    bundles: Array
    weights: Array
    voxel: Array | None = None

    @classmethod
    def of_streamlines(
        cls, names: Sequence[str], points: Array, sizes: Array, bundles: Array
    ) -> "Tracts":
        """Let all streamlines count alike. They have these `sizes`, in points."""
        ends = np.append(0, np.cumsum(sizes, dtype=np.int64))
        points = np.ascontiguousarray(points, np.float32)
        return cls(tuple(names), points, ends, bundles.astype(np.int32), np.ones(len(sizes)))

    @property
    def has_streamlines(self) -> bool:
        """Whether they are paths, and not volumes."""
        return self.voxel is None

    def only(self, numbers: Array) -> "Tracts":
        """Return all the bundles, with streamlines in some only."""
        kept = np.isin(self.bundles, numbers)
        sizes = np.diff(self.ends)
        return replace(
            self,
            points=self.points if kept.all() else self.points[kept.repeat(sizes)],
            ends=np.append(0, np.cumsum(sizes[kept])),
            bundles=self.bundles[kept],
            weights=self.weights[kept],
        )

    def finer_than(self, spacing: float) -> "Tracts":
        """Split a volume's voxels, so that each has a point in every smaller voxel within it."""
        if self.voxel is None:
            return self
        counts = np.ceil(np.linalg.norm(self.voxel, axis=0) / spacing - _SAME_SIZE).astype(int)
        if counts.max() == 1:
            return self
        places = [(np.arange(count) + 1 / 2) / count - 1 / 2 for count in counts]
        offsets = (list(itertools.product(*places)) @ self.voxel.T).astype(np.float32)
        points = (self.points[:, None] + offsets).reshape(-1, 3)
        return replace(
            self,
            points=points,
            ends=np.arange(len(points) + 1),
            bundles=self.bundles.repeat(len(offsets)),
            weights=self.weights.repeat(len(offsets)),
            voxel=self.voxel / counts,
        )

    def __deepcopy__(self, memo: Any) -> "Tracts":
        """Let clones of an estimator share them, since they may take gigabytes."""
        return self

    def __repr__(self) -> str:
        held = f"{len(self.bundles):,} streamlines" if self.has_streamlines else "as volumes"
        return f"Tracts({len(self.names):,} bundles, {held})"
