"""Reading one grey picture."""

import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._limits import check_grid_size
from .files import check_exists


def read_picture(path: str | os.PathLike[str]) -> NDArray[Any]:
    """Read a grey picture as a 2-D array of its stored values, top row first."""
    path = Path(path).expanduser()
    check_exists(path)
    pixels = _decode_picture(path)
    if pixels.ndim == 2:
        return pixels
    grey, channels = pixels[..., 0], pixels.shape[-1]
    if channels >= 3 and (pixels[..., 1:3] != grey[..., None]).any():
        raise ValueError(
            f"{path} is in colour, but a mask has one value a pixel. Save it in greyscale, "
            "or convert it with skimage.color.rgb2gray."
        )
    # Transparency is harmless only where the picture is black anyway.
    if channels in (2, 4) and (not grey.any() or (pixels[..., -1][grey != 0] < 255).any()):
        alpha = pixels[..., -1]
        if grey.any() or alpha.min() != alpha.max():
            raise ValueError(
                f"{path} is partly transparent, so the mask could be its grey level or its alpha "
                "channel. Save the one you mean as an opaque greyscale picture."
            )
    return np.ascontiguousarray(grey)


def _decode_picture(path: Path) -> NDArray[Any]:
    from PIL import Image, UnidentifiedImageError

    try:
        with Image.open(path) as picture:
            check_grid_size(picture.size, str(path))
            if (pages := getattr(picture, "n_frames", 1)) > 1:
                raise ValueError(
                    f"{path} holds {pages} pictures, not one. Read a stack with skimage.io.imread."
                )
            if picture.mode == "1":
                return np.array(picture.convert("L")) > 0
            direct = picture.mode in ("L", "LA", "RGB", "RGBA", "F") or picture.mode[0] == "I"
            pixels = np.array(picture if direct else picture.convert("RGBA"))
            return pixels.astype(pixels.dtype.newbyteorder("="), copy=False)
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        if isinstance(error, UnidentifiedImageError) and (pixels := _read_tiff(path)).size:
            return pixels
        raise ValueError(f"{path} is damaged or not a picture ({error}). Save it again.") from error


def _read_tiff(path: Path) -> NDArray[Any]:
    """Read the grey TIFFs that Pillow cannot, such as float64; empty for anything else."""
    import tifffile

    try:
        with tifffile.TiffFile(path) as tiff:
            shape = tiff.series[0].shape
            check_grid_size(shape, str(path))
            return tiff.asarray() if len(shape) == 2 else np.empty(0)
    except (tifffile.TiffFileError, ValueError, IndexError, OSError, zlib.error):
        return np.empty(0)
