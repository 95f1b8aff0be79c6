"""Each image's mean over each region of an atlas."""

from functools import partial
from typing import Any

import nibabel as nib
import numpy as np
from scipy.sparse import csr_array

from tiltec_sk._input.blocks import Block, cut_blocks
from tiltec_sk._input.files import read_volume
from tiltec_sk._input.stack import Stack
from tiltec_sk._messages import warn
from tiltec_sk._parallel import Runner
from tiltec_sk._spaces import Grid, Regions
from tiltec_sk._types import Array

_NUDGE = 1e-4  # voxels, so that ties do not depend on rounding in the affine


def grid_for_atlas(atlas: Any, grid: Grid) -> Grid:
    """Return the images' grid. Plain arrays must be on the atlas' own, and get its affine."""
    if grid.affine is not None:
        return grid
    if grid.is_brain or grid.shape != atlas.image.shape:
        raise ValueError(
            f"An atlas as mask needs whole brain volumes, but each image has shape {grid.shape}. "
            "Pass the images themselves, without a masker before them."
        )
    return read_volume(atlas.image).grid


def labels_on_grid(atlas: Any, grid: Grid) -> Array:
    """Return the label nearest to each voxel, or zero beyond the atlas."""
    # From one orientation, so that ties fall the same way in LAS and RAS files.
    image = nib.as_closest_canonical(atlas.image)
    labels, matrix = (
        np.asarray(image.dataobj),
        np.linalg.solve(image.affine, np.asarray(grid.affine)),
    )
    found = np.zeros(grid.shape, np.int32)
    plane = np.tensordot(matrix[:3, 1:3], np.indices(grid.shape[1:]), 1).T + matrix[:3, 3]
    for number, slab in enumerate(found):
        voxels = np.floor(plane + number * matrix[:3, 0] + 1 / 2 + _NUDGE).astype(int)
        inside = ((voxels >= 0) & (voxels < labels.shape)).all(axis=2)
        slab.T[inside] = labels[tuple(voxels[inside].T)]
    return found


def find_regions(atlas: Any, labels: Array, grid: Grid) -> Regions:
    """Return the regions that have voxels on the images' grid, and name the others."""
    if not labels.any():
        raise ValueError(
            "No region of the atlas lies within the images. Check that they share a space."
        )
    regions = Regions.of(labels, atlas.names, grid)
    present = np.unique(np.asarray(atlas.image.dataobj)).tolist()
    if lost := [atlas.names[label] for label in present if label and label not in regions.names]:
        warn(
            f"{len(lost):,} regions of the atlas have no voxel with a value in the images, and are "
            f"not tested: {lost!r:.200}."
        )
    return regions


def region_means(stack: Stack, regions: Regions, runner: Runner) -> Array:
    """Return ``(images, locations)`` means; those of the background are zero."""
    labelled, count = regions.index > 0, len(regions.inside)
    blocks, owners = cut_blocks(stack, labelled), regions.index[labelled]
    tasks = [partial(_add_up, block, owners[block.positions], count) for block in blocks]
    sums = np.zeros((stack.n_images, count))
    for found in runner.run(tasks, "Averaging regions"):
        sums += found
    return sums / np.maximum(np.bincount(owners, minlength=count), 1)


def _add_up(block: Block, owners: Array, count: int) -> Array:
    members = np.ones(len(owners)), (owners, np.arange(len(owners)))
    return (csr_array(members, (count, len(owners))) @ block.read().T).T
