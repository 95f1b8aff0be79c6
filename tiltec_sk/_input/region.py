"""The search region as users give it: an array, a file, a Niimg or a masker."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

import nibabel as nib
import numpy as np
from scipy.sparse import csr_array

from tiltec_sk._formats.pictures import read_picture
from tiltec_sk._formats.volumes import is_volume, read_volume
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._spaces.maps import is_surface, map_data
from tiltec_sk._spaces.regions import Regions
from tiltec_sk._spaces.volume import Volume, grid_of, match_grid
from tiltec_sk._stacks.base import Block, Stack, cut_blocks
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import Message, warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._utils.values import as_binary

NUDGE = 1e-3  # mm, so that ties between voxels do not depend on rounding in the affines


def read_mask(mask: Any, *, for_columns: bool = False) -> Array | Volume:
    """Return a boolean array, or a boolean volume if the mask has an affine.

    The columns that a masker gives lie on the grid that it resamples to, not on that of its mask.
    """
    if hasattr(mask, "mask_img"):
        mask = _masker_image(mask, for_columns)
    if is_atlas(mask):
        raise ValueError("An atlas serves as the mask of a thresholder's images only, not here.")
    if is_surface(mask):
        values = map_data(mask)
        values = values[:, 0] if values.shape[1:] == (1,) else values
        if values.ndim != 1:
            raise ValueError(f"The mask has shape {values.shape}, but must be one map.")
        return Volume(_binary(values), grid_of(mask), "The mask")
    if is_volume(mask):
        volume = read_volume(mask)
        return replace(volume, data=_binary(volume.data))
    return _binary(
        read_picture(mask)
        if isinstance(mask, str | os.PathLike)
        else np.asarray(np.ma.filled(mask, 0))
    )


def is_atlas(mask: Any) -> bool:
    """Tell whether this is an `io.Atlas`."""
    return hasattr(mask, "names_at")


def mask_array(mask: Array | Volume) -> Array:
    """Return the array of a mask from `read_mask`."""
    return mask.data if isinstance(mask, Volume) else mask


def mask_on_grid(mask: Array | Volume, grid: Grid) -> tuple[Array, Grid]:
    """Return the mask on the images' grid, and that grid, with the mask's affine if it had none."""
    if isinstance(mask, Volume) and grid.is_brain:
        return match_grid(mask, grid), grid
    inside = mask_array(mask)
    if inside.shape != grid.shape:
        raise ValueError(
            f"The mask has shape {inside.shape}, but each image has shape {grid.shape}. "
            "Give a mask on the images' grid."
        )
    return inside, mask.grid if isinstance(mask, Volume) else grid


def _masker_image(masker: Any, for_columns: bool) -> Any:
    image = getattr(masker, "mask_img_", masker.mask_img)
    if image is None or hasattr(masker, "labels_img") or hasattr(masker, "maps_img"):
        raise ValueError(
            "mask is a masker without a voxel mask; cloning, as in a pipeline, unfits a masker. "
            "Pass the mask that it fits, as in mask=masker.fit(images).mask_img_."
        )
    targets = (getattr(masker, name, None) for name in ("target_affine", "target_shape"))
    if for_columns and masker.mask_img is not None and any(t is not None for t in targets):
        from sklearn.base import clone

        return clone(masker).fit().mask_img_
    return image


def warn_of_unused_masker(mask: Any) -> None:
    """Say so if a masker would have smoothed images that did not pass through it."""
    if getattr(mask, "smoothing_fwhm", None):
        warn(
            "Only the masker's mask is used, not its smoothing_fwhm. "
            "Give smoothing_fwhm to the estimator, or put the masker before it in a pipeline."
        )


def _binary(values: Array) -> Array:
    if values.dtype.kind not in "biuf" or not 1 <= values.ndim <= 3:
        raise ValueError(
            "mask must be a boolean array with 1, 2 or 3 axes, an image file, a Niimg or a "
            f"masker; got {values.dtype} values of shape {values.shape}."
        )
    values = np.where(np.isfinite(values), values, 0)
    inside = as_binary(values if values.max(initial=0) else -values)
    if inside is None:
        levels = values[values != 0]
        raise ValueError(
            f"The mask is not binary: its non-zero values run from {levels.min():g} to "
            f"{levels.max():g}. Make it binary, by keeping the values above {levels.max() / 2:g} "
            "or the labels that you mean. To test each region of an atlas, pass "
            + Message("tiltec_sk.io.load_atlas(image, labels).", "--atlas and --regions.")
        )
    if not inside.any():
        raise ValueError("The mask is empty: it selects no location. Check how it was made.")
    return inside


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
