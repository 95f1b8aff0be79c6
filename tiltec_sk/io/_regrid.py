"""Bringing masks to one grid, by nearest neighbour. Nothing here registers them."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import nibabel as nib
import numpy as np

from .._input.geometry import GRID_TOLERANCE, Volume, directions
from .._limits import check_grid_size
from .._messages import warn
from .._spaces import Grid
from .._types import Array

_NUDGE = 1e-4  # voxels, so that ties do not depend on rounding in the affine
_TURNED = np.cos(np.radians(0.5))  # rounding in a header turns its axes by far less
_FEWEST_SHIFTS = 5  # different ones; fewer may be the habits of a few programs
_NATIVE = re.compile(r"space-(t[12]w|flair|dwi|orig|native|individual|scanner|acpc)(?![a-z])")


def commonest_grid(headers: Sequence[Volume]) -> Grid:
    """Return the grid that most files have."""
    grids = [(header.data.shape, *header.affine.round(2).flat) for header in headers]
    return headers[grids.index(Counter(grids).most_common(1)[0][0])].grid


def grown_to_hold(grid: Grid, headers: Sequence[Volume], read: Callable[[int], Volume]) -> Grid:
    """Add voxels until every lesion fits. Only the files that stick out are read."""
    affine, low, high = np.asarray(grid.affine), np.zeros(3), np.array(grid.shape) - 1.0
    for number, header in enumerate(headers):
        corners = list(itertools.product(*((0, side - 1) for side in header.data.shape)))
        first, last = _span(np.array(corners), header.affine, affine)
        sticks_out = (first < low).any() or (last > high).any()
        if sticks_out and len(voxels := np.argwhere(read(number).data)):
            first, last = _span(voxels, header.affine, affine)
            low, high = np.minimum(low, first), np.maximum(high, last)
    shape = tuple(int(side) for side in high - low + 1)
    check_grid_size(shape, "The space that would hold every mask")
    return replace(grid, shape=shape, affine=affine @ nib.affines.from_matvec(np.eye(3), low))


def _span(voxels: Array, source: Array, target: Array) -> tuple[Array, Array]:
    """Return the first and the last target index whose centre lies within some source voxels."""
    matrix = np.linalg.solve(target, source)
    centres, half = nib.affines.apply_affine(matrix, voxels), np.abs(matrix[:3, :3]).sum(axis=1) / 2
    half -= GRID_TOLERANCE * half
    return np.ceil(centres.min(axis=0) - half), np.floor(centres.max(axis=0) + half)


def warn_if_unregistered(headers: Sequence[Volume]) -> None:
    """Warn where names or headers show that masks lie in their patients' own spaces."""
    usual = np.asarray(commonest_grid(headers).affine)
    turned = [
        h
        for h in headers
        if np.abs(directions(usual).T @ directions(h.affine)).max(0).min() < _TURNED
    ]
    origins = [np.linalg.solve(usual, header.affine[:, 3])[:3] for header in headers]
    shifts = {tuple(np.rint(origin / GRID_TOLERANCE) % (1 / GRID_TOLERANCE)) for origin in origins}
    if named := [header for header in headers if _NATIVE.search(header.name.casefold())]:
        sign = f"the name {named[0].name} says so"
    elif turned:
        sign = f"{len(turned):,} of them, such as {turned[0].name}, are rotated against the others"
    elif len(shifts) >= max(_FEWEST_SHIFTS, len(headers) / 2):
        sign = "nearly every one has a grid of its own, shifted by fractions of a voxel"
    else:
        return
    warn(
        f"The masks seem not to be registered to one template: {sign}. Resampling does not "
        "register them, and a map of unregistered lesions means nothing. Register them first."
    )


def resample_nearest(mask: Volume, grid: Grid) -> Array:
    """Take the nearest voxel."""
    from nilearn.image.resampling import BoundingBoxError, resample_img

    # From one orientation, so that ties fall the same way in LAS and RAS files.
    image = nib.as_closest_canonical(nib.Nifti1Image(mask.data, mask.affine))
    data, shape, affine = np.asarray(image.dataobj), grid.shape, np.asarray(grid.affine)
    voxels = nib.affines.apply_affine(np.linalg.solve(affine, image.affine), np.argwhere(data))
    if (lost := ((voxels < -1) | (voxels > shape)).any(axis=1)).any():
        warn(
            f"{lost.mean():.1%} of the lesion in {mask.name} lies outside the study's grid and is "
            "cut off. Check that it is registered to the same template."
        )
    # Without a margin, nilearn would drop the outer half of each voxel at the edge.
    margin = nib.affines.from_matvec(np.eye(3), [-1 - _NUDGE] * 3)
    padded = nib.Nifti1Image(np.pad(data, 1), image.affine @ margin)
    try:
        moved = resample_img(
            padded, affine, shape, "nearest", force_resample=True, copy_header=True
        )
    except BoundingBoxError:
        return np.zeros(shape, dtype=data.dtype)
    return np.asarray(moved.dataobj)
