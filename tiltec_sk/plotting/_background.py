"""What a map is drawn over: a stimulus, an anatomical image, the MNI152 template or nothing."""

import itertools
import os
from typing import Any

import nibabel as nib
import numpy as np

from .._input.files import is_volume, read_volume
from .._types import Array

# The outermost voxel centres, in mm, of the grids that normalisation software writes.
_MNI_BOXES = np.array(
    [
        [(-90, -126, -72), (90, 90, 108)],  # FSL, MRIcron, Colin 27
        [(-78, -112, -50), (78, 76, 85)],  # SPM8
        [(-78, -112, -70), (78, 76, 85)],  # SPM12
        [(-98, -134, -72), (98, 98, 116)],  # ICBM 2009a, nilearn
        [(-96, -132, -78), (96, 96, 114)],  # ICBM 2009c, fMRIPrep
    ]
)


def has_mni_grid(image: Any) -> bool:
    """Tell whether an image covers, to a voxel, the field of view of a standard MNI template."""
    if not hasattr(image, "affine") or np.nanmax(nib.affines.obliquity(image.affine)) > 1e-3:
        return False
    corners = list(itertools.product(*((0, side - 1) for side in image.shape)))
    points = nib.affines.apply_affine(image.affine, corners)
    misses = np.abs(_MNI_BOXES - [points.min(axis=0), points.max(axis=0)]).max(axis=(1, 2))
    return bool(misses.min() <= nib.affines.voxel_sizes(image.affine).max() + 0.5)


def read_background(background: Any, like: Any) -> Any:
    """Return None, "mni152", an image or an array, checked against a map."""
    word = background if isinstance(background, str) else None
    if background is None or word == "auto":
        return "mni152" if word and has_mni_grid(like) else None
    if hasattr(like, "affine"):
        return word if word == "mni152" else _read_anatomy(background)
    if word == "mni152" or is_volume(background) or len(like.shape) == 1:
        raise ValueError(
            "This background does not suit the map: a brain image needs a result from brain "
            "images, and a profile takes none. Give a picture of the map's shape, or none."
        )
    return _read_picture(background, like.shape)


def _read_anatomy(background: Any) -> Any:
    if not is_volume(background):
        raise ValueError(
            'The background of a brain map must be "auto", "mni152", None, or a NIfTI image in '
            f"the same space; got {background!r:.80}."
        )
    volume = read_volume(background)
    data = np.nan_to_num(volume.data.astype(np.float32), nan=0, posinf=0, neginf=0)
    if not data.any():
        raise ValueError(f"{volume.name} is empty. Give an anatomical image as the background.")
    return nib.Nifti1Image(data, volume.affine)


def _read_picture(background: Any, shape: tuple[int, ...]) -> Array:
    if isinstance(background, str | os.PathLike):
        from PIL import Image, ImageOps

        with Image.open(os.path.expanduser(background)) as file:
            ImageOps.exif_transpose(file, in_place=True)  # as masks are
            grey = file.mode in ("L", "F") or file.mode.startswith("I")
            background = np.array(file if grey else file.convert("RGBA"))
    picture = np.asarray(background)
    coloured = len(shape) == 2 and picture.shape in ((*shape, 3), (*shape, 4))
    if picture.dtype.kind not in "biuf" or not (coloured or picture.shape == shape):
        raise ValueError(
            f"The background has shape {picture.shape}, but the map has shape {shape}. Give the "
            "stimulus at the size that the analysis used, in grey or RGB."
        )
    return picture if coloured else picture.astype(float)
