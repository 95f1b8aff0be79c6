"""The search region as users give it: an array, a file, a Niimg, a masker or an atlas."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from tiltec_sk._formats.images import files_of, is_cifti_in_memory, read_image
from tiltec_sk._formats.parcels import holds_parcels
from tiltec_sk._input.features import in_column_order, is_named_table
from tiltec_sk._input.maskers import (
    atlas_of,
    fitted,
    is_region_masker,
    name_columns,
    stands_for_regions,
)
from tiltec_sk._input.sources import Source, open_images, surface_of
from tiltec_sk._spaces.lattice import Grid, Image
from tiltec_sk._spaces.maps import grid_of
from tiltec_sk._spaces.regions import Atlas, Regions, SurfaceAtlas, check_atlas_fits
from tiltec_sk._stacks.base import Block, MaskedStack, Stack, cut_blocks
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.images import check_not_colour
from tiltec_sk._validation.masks import check_search_region


def read_mask(mask: Any, *, like: Grid | None = None, for_columns: bool = False) -> Image:
    """Return a boolean image.

    The columns that a masker gives lie on the grid that it resamples to, not on that of its mask.
    """
    if stands_for_regions(mask):
        raise ValueError("An atlas serves as the mask of a thresholder's images only, not here.")
    if hasattr(mask, "mask_img"):
        mask = _masker_image(mask, for_columns)
    image = read_image(mask, "The mask", like=like, wanted="mask")
    return replace(image, data=check_search_region(image.data))


def mask_on_grid(mask: Image, grid: Grid) -> tuple[Array, Grid]:
    """Return the mask on the images' grid, and that grid. Plain arrays take the mask's own."""
    if mask.grid.is_brain and grid.is_brain:
        return grid.align(mask), grid
    inside = Grid(grid.shape).align(replace(mask, grid=Grid(mask.grid.shape)))
    return inside, mask.grid if mask.grid.is_brain else grid


def open_within(X: Any, mask: Any, runner: Runner) -> tuple[Source, Array]:
    """Open the images, and return them with the locations that the user asked for."""
    if is_region_masker(mask):
        return _open_with_masker(X, fitted(mask), runner)
    if mask is None or isinstance(mask, Atlas):
        source = open_images(X, None, runner)
        if mask is not None:
            source = _with_atlas(source, mask)
        if not source.grid.is_brain and source.trials is None:
            check_not_colour(source.grid.shape)
        return source, np.ones(source.grid.shape, dtype=bool)
    if holds_parcels(mask):
        source = open_images(X, None, runner)
        return source, source.grid.align(read_mask(mask, like=source.grid))
    needs_mesh = files_of(mask) or is_cifti_in_memory(mask)
    region = read_mask(mask, like=surface_of(X) if needs_mesh else None)
    source = open_images(X, region.grid, runner)
    if not source.grid.is_ordered:
        if region.grid.n_axes == 1 and region.grid.shape == source.grid.shape:
            return source, source.grid.values(in_column_order(source.grid, mask, region.data))
        if not is_named_table(X) or region.data.sum() != source.grid.shape[0]:
            raise ValueError(
                f"The mask has shape {region.grid.shape}, but must hold one value for each of the "
                f"{source.grid.shape[0]:,} {source.grid.location_name}s. Or leave it out, and "
                "give only those that are to be tested."
            )
        # The mask says where the columns lie, whatever they are called.
        source = open_images(np.asarray(X), region.grid, runner)
    if source.grid.n_axes == 1 and source.grid.shape != region.grid.shape:
        return _lay_out_columns(source, read_mask(mask, for_columns=True))
    if getattr(mask, "smoothing_fwhm", None):
        warn(
            "Only the masker's mask is used, not its smoothing_fwhm. "
            "Give smoothing_fwhm to the estimator, or put the masker before it in a pipeline."
        )
    inside, grid = mask_on_grid(region, source.grid)
    return replace(source, grid=grid), inside


def _with_atlas(source: Source, atlas: Atlas) -> Source:
    return replace(source, grid=_grid_for_atlas(atlas, source.grid), atlas=atlas)


def _open_with_masker(X: Any, masker: Any, runner: Runner) -> tuple[Source, Array]:
    """Open the columns that a masker of regions gave, or images to average within its labels."""
    labels = getattr(masker, "labels_img_", None)
    source = open_images(X, surface_of(labels), runner)
    if source.grid.n_axes == 1:
        if source.grid.is_ordered:
            source = open_images(name_columns(X, masker), None, runner)
        return source, np.ones(source.grid.shape, dtype=bool)
    source = _with_atlas(source, atlas_of(masker))
    grid: Any = source.grid
    if masker.mask_img_ is None or grid.hemispheres:  # on a surface it has masked its labels
        return source, np.ones(grid.shape, dtype=bool)
    return source, grid.resample(read_image(masker.mask_img_, "The mask")) > 0


def _lay_out_columns(source: Source, mask: Image) -> tuple[Source, Array]:
    if source.grid.shape[0] != mask.data.sum():
        raise ValueError(
            f"X has {source.grid.shape[0]:,} columns, but the mask of shape {mask.data.shape} "
            f"selects {mask.data.sum():,} locations. Pass the masker that gave the columns, or "
            "reshape X to (n_images, *mask.shape)."
        )
    stack = MaskedStack.from_mask(source.stack, mask.data)
    return replace(source, stack=stack, grid=mask.grid), mask.data


def _masker_image(masker: Any, for_columns: bool) -> Any:
    image = getattr(masker, "mask_img_", masker.mask_img)
    if image is None:
        raise ValueError(
            "mask is a masker without a voxel mask; cloning, as in a pipeline, unfits a masker. "
            "Pass the mask that it fits, as in mask=masker.fit(images).mask_img_."
        )
    targets = (getattr(masker, name, None) for name in ("target_affine", "target_shape"))
    if for_columns and masker.mask_img is not None and any(t is not None for t in targets):
        from sklearn.base import clone

        return clone(masker).fit().mask_img_
    return image


def _grid_for_atlas(atlas: Atlas, grid: Grid) -> Grid:
    """Return the images' grid. Plain arrays must be on a volume atlas' own, and take it."""
    if isinstance(atlas, SurfaceAtlas):
        check_atlas_fits(atlas, grid)
        return grid
    own = grid_of(atlas.image)
    if grid.format == own.format:
        return grid
    if grid.is_brain or grid.shape != own.shape:
        raise ValueError(
            f"An atlas as mask needs whole brain volumes, but each image has shape {grid.shape}. "
            "Pass the images themselves, without a masker before them; for surfaces, give a "
            "surface atlas."
        )
    return own


def find_regions(atlas: Atlas, grid: Any, measured: Array) -> Regions:
    """Return the regions that have `measured` voxels on the images' grid, and name the others."""
    if isinstance(atlas, SurfaceAtlas):
        labels = atlas._labels(grid, np.arange(grid.shape[0]))
        values = list(atlas.image.values())
        if bare := grid.hemispheres.keys() - atlas.image.keys():
            warn(f"The atlas has no file for the {bare.pop()} hemisphere, which is not tested.")
    else:
        image = read_image(atlas.image, "The atlas")
        labels = grid.resample(image)
        values = [image.data]
    labels = np.where(measured, labels, 0)
    if not labels.any():
        raise ValueError(
            "No region of the atlas lies within the images. Check that they share a space."
        )
    regions = Regions.of(labels, atlas.names, grid)
    present = np.unique(np.concatenate(values)).tolist()
    if lost := [atlas.names[label] for label in present if label and label not in regions.names]:
        warn(
            f"{len(lost):,} regions of the atlas have no {grid.location_name} with a value in the "
            f"images, and are not tested: {lost!r:.200}."
        )
    return regions


def region_means(stack: Stack, regions: Regions, runner: Runner) -> Array:
    """Return ``(images, locations)`` means; those of the background are zero."""
    labelled = regions.index > 0
    count = len(regions.inside)
    blocks = cut_blocks(stack, labelled)
    owners = regions.index[labelled]
    tasks = [partial(_add_up, block, owners[block.positions], count) for block in blocks]
    sums = np.zeros((stack.n_images, count))
    for block_sums in runner.run(tasks, "Averaging regions"):
        sums += block_sums
    return sums / np.maximum(np.bincount(owners, minlength=count), 1)


def _add_up(block: Block, owners: Array, count: int) -> Array:
    members = np.ones(len(owners)), (owners, np.arange(len(owners)))
    return (csr_array(members, (count, len(owners))) @ block.read().T).T
