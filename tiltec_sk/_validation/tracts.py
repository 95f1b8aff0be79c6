"""Checks on tracts: their points, their sides, and that they share a space with the images."""

import re
from typing import Any

import nibabel as nib
import numpy as np

from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._spaces.tracts import Tracts
from tiltec_sk._spaces.volume import VolumeGrid
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import warn
from tiltec_sk._validation.atlases import warn_if_swapped

_FARTHEST = 5e3  # mm from the origin; no head is there
_SAMPLED_POINTS = 2**16
# Of the tracts, or of the grid. One hemisphere holds half of them; of voxel indices that are taken
# for mm, a template holds a fifth.
_LEAST_SHARED = 1 / 3
_LEAST_WITHIN = 3 / 4  # of the tracts. Some grids end above the cerebellum, which holds less
_JOINED_SIDE = re.compile(r"(?<=[a-z0-9])(L|R|Left|Right)(?![A-Za-z])")  # as in "FornixL"


def check_points(points: Array, source: str) -> None:
    """Refuse coordinates that can be no place in a head."""
    if len(points) and not max(points.max(), -points.min()) < _FARTHEST:
        raise ValueError(
            f"{source} is damaged: its coordinates are not all finite, or reach beyond "
            f"{_FARTHEST:,.0f} mm. Copy or export it again."
        )


def warn_of_sides(tracts: Tracts) -> None:
    """Point out bundles that lie on the other side than their names say, as LPS for RAS does."""
    middles = tracts.points[(tracts.ends[:-1] + tracts.ends[1:]) // 2, 0]
    centres = np.bincount(tracts.bundles, middles) / np.bincount(tracts.bundles)
    names = [_JOINED_SIDE.sub(r"_\1", name) for name in tracts.names]
    warn_if_swapped(dict(enumerate(names)), dict(enumerate(centres)))


def check_is_tracts(tracts: Any) -> Tracts:
    """Refuse anything else."""
    if not isinstance(tracts, Tracts):
        raise TypeError(
            f"tracts must be what tiltec_sk.io.load_tracts returns, not {type(tracts).__name__}."
        )
    return tracts


def check_tracts_fit(tracts: Tracts, grid: Grid) -> VolumeGrid:
    """Refuse images in another space, and point out those that hold only a part of the tracts."""
    if not isinstance(grid, VolumeGrid):
        raise ValueError(
            "Tracts lie in a brain's millimetres, so they need the lesions as brain volumes: "
            "files or nibabel images, and no plain arrays, tables or surfaces."
        )
    some = tracts.points[:: max(len(tracts.points) // _SAMPLED_POINTS, 1)].astype(float)
    voxels = nib.affines.apply_affine(np.linalg.inv(grid.affine), some) + 1 / 2
    within = ((voxels >= 0) & (voxels < grid.shape)).all(axis=1).mean()
    sides = voxels.max(axis=0).clip(0, grid.shape) - voxels.min(axis=0).clip(0, grid.shape)
    spanned = np.prod(sides / grid.shape)  # images may be cropped to a small part of the brain
    if max(within, spanned) < _LEAST_SHARED or not within:
        raise ValueError(
            f"The tracts lie outside the images' space: only {within:.0%} of their points are "
            f"within it. They reach from {_as_text(some.min(axis=0))} to "
            f"{_as_text(some.max(axis=0))} mm, and the images are {grid}. Give tracts in the "
            "images' template, in millimetres and not in voxels."
        )
    if within < _LEAST_WITHIN:
        warn(
            f"{1 - within:.0%} of the tracts' points lie beyond the images, where they count as "
            "spared. That is right for cropped images. Otherwise, check that both are in one "
            "template."
        )
    return grid


def _as_text(point: Array) -> str:
    return "({:.0f}, {:.0f}, {:.0f})".format(*point)
