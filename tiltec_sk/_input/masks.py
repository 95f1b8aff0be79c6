"""The search region as users give it: an array, a file, a Niimg or a masker."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from tiltec_sk._input.files import is_volume, read_volume
from tiltec_sk._input.geometry import Volume, grid_of, match_grid
from tiltec_sk._input.pictures import read_picture
from tiltec_sk._messages import Message, warn
from tiltec_sk._spaces import Grid
from tiltec_sk._spaces.maps import is_surface, map_data
from tiltec_sk._types import Array
from tiltec_sk._values import as_binary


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
