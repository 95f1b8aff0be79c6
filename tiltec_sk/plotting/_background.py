"""What a map is drawn over: a stimulus, an anatomical image, the MNI152 template or nothing."""

import os
from typing import Any

import nibabel as nib
import numpy as np
from skimage.transform import resize

from tiltec_sk._formats.pictures import read_shown
from tiltec_sk._formats.volumes import is_volume, read_volume
from tiltec_sk._spaces.lattice import Image
from tiltec_sk._spaces.maps import Key, grid_of, leaves
from tiltec_sk._utils.arrays import Array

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
_STRAIGHT = 1e-3  # radians


def has_mni_grid(image: Any) -> bool:
    """Tell whether an image covers, to a voxel, the field of view of a standard MNI template."""
    grid: Any = grid_of(image)
    if grid.view != "slices" or np.nanmax(nib.affines.obliquity(grid.affine)) > _STRAIGHT:
        return False
    points = grid.coordinates(grid.corners)
    misses = np.abs(_MNI_BOXES - [points.min(axis=0), points.max(axis=0)]).max(axis=(1, 2))
    return bool(misses.min() <= grid.spacing.max() + 0.5)


def read_backgrounds(background: Any, mask: Any) -> dict[Key, Any]:
    """Return the background of each single map, given one for all or a dict by part."""
    singles = leaves(mask)
    backgrounds = {}
    given = background if isinstance(background, dict) else None
    if given is not None and set(given) != set(mask if isinstance(mask, dict) else ()):
        raise ValueError("background is a dict, so it needs one entry for each part of the result.")
    for key, like in singles.items():
        mine = background if given is None else given[key[0]]
        if key and grid_of(like).view == "plane" and is_picture(mine):
            mine = read_stimulus(mine, like.shape)
        backgrounds[key] = read_background(mine, like)
    return backgrounds


def is_picture(background: Any) -> bool:
    """Tell whether a background is more than a word or None."""
    word = isinstance(background, str) and background in ("auto", "mni152")
    return not (background is None or word)


def read_stimulus(source: Any, shape: tuple[int, ...]) -> Array:
    """Return a picture at a band's size. Its proportions must be the band's, to a pixel."""
    picture = _open(source)
    if picture.ndim > 1 and picture.size and picture.shape[:2] != shape:
        rows, columns = picture.shape[:2]
        if abs(rows * shape[1] - columns * shape[0]) <= max(rows, columns, *shape):
            scaled = resize(picture.astype(float), shape, anti_aliasing=rows > shape[0])
            picture = scaled.astype(picture.dtype) if picture.ndim == 3 else scaled
    return _read_picture(picture, shape)


def read_background(background: Any, like: Any) -> Any:
    """Return None, "mni152", an image or an array, checked against a map."""
    word = background if isinstance(background, str) else None
    grid = grid_of(like)
    if background is None or word == "auto":
        return "mni152" if word and has_mni_grid(like) else None
    if grid.view == "surface":
        if not grid.holds(background):
            raise ValueError(
                "A surface takes a SurfaceImage on the same triangles as its background, or none."
            )
        grid.align(Image(np.empty(0), grid_of(background), "The background"))
        return background
    if grid.view == "slices":
        return word if word == "mni152" else _read_anatomy(background)
    if word == "mni152" or is_volume(background) or grid.view == "profile":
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
    return volume.grid.wrap(data)


def _open(source: Any) -> Array:
    return read_shown(source) if isinstance(source, str | os.PathLike) else np.asarray(source)


def _read_picture(background: Any, shape: tuple[int, ...]) -> Array:
    picture = _open(background)
    if len(shape) == 3 and picture.shape == shape[:2]:  # a still, behind every frame
        picture = np.broadcast_to(picture[..., None], shape)
    coloured = len(shape) == 2 and picture.shape in ((*shape, 3), (*shape, 4))
    if picture.dtype.kind not in "biuf" or not (coloured or picture.shape == shape):
        raise ValueError(
            f"The background has shape {picture.shape}, but the map has shape {shape}. Give the "
            "stimulus at the size that the analysis used, in grey or RGB."
        )
    return picture if coloured else picture.astype(float)
