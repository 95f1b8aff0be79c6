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

NUDGE = 1e-3  # mm, so that ties between voxels do not depend on rounding in the affines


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


def labels_at(image: Any, points: Array) -> Array:
    """Return the label nearest to each of some points in mm, or zero beyond the atlas."""
    voxels = np.floor(nib.affines.apply_affine(np.linalg.inv(image.affine), points) + 1 / 2)
    inside = ((voxels >= 0) & (voxels < image.shape)).all(axis=1)
    labels = np.zeros(len(points), np.int32)
    labels[inside] = np.asarray(image.dataobj)[tuple(voxels[inside].astype(int).T)]
    return labels


def labels_on_grid(atlas: Any, grid: Grid) -> Array:
    """Return the label of each voxel. A tie falls the same way in LAS and RAS files."""
    found, plane = np.zeros(grid.shape, np.int32), np.indices((1, *grid.shape[1:])).reshape(3, -1).T
    for number, slab in enumerate(found):
        points = nib.affines.apply_affine(grid.affine, plane + np.array([number, 0, 0]))
        slab.flat = labels_at(atlas.image, points + NUDGE)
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
