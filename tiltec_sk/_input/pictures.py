"""Reading one grey picture."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._messages import warn
from .decoding import ORIENTATIONS, decode_picture, turn
from .files import check_exists
from .surface_files import is_surface_file, lacks_mesh


def read_picture(path: str | os.PathLike[str]) -> NDArray[Any]:
    """Read a grey picture as a 2-D array of its stored values, top row first.

    It is turned as viewers show it, if the file says so.
    """
    path = Path(path).expanduser()
    check_exists(path)
    if is_surface_file(path):
        raise lacks_mesh(path)
    pixels = _upright(*decode_picture(path), path)
    if pixels.ndim == 2:
        return pixels
    grey, channels = pixels[..., 0], pixels.shape[-1]
    if channels >= 3 and (pixels[..., 1:3] != grey[..., None]).any():
        raise ValueError(
            f"{path} is in colour, but a mask has one value a pixel. Save it in greyscale, "
            "or convert it with skimage.color.rgb2gray."
        )
    opaque = np.iinfo(pixels.dtype).max if pixels.dtype.kind in "iu" else 1
    # Transparency is harmless only where the picture is black anyway.
    if channels in (2, 4) and (not grey.any() or (pixels[..., -1][grey != 0] < opaque).any()):
        alpha = pixels[..., -1]
        if grey.any() or alpha.min() != alpha.max():
            raise ValueError(
                f"{path} is partly transparent, so the mask could be its grey level or its alpha "
                "channel. Save the one you mean as an opaque greyscale picture."
            )
    return np.ascontiguousarray(grey)


def _upright(pixels: NDArray[Any], orientation: int, path: Path) -> NDArray[Any]:
    if orientation not in ORIENTATIONS:
        return pixels
    warn(
        f"{path} is marked to be shown turned or mirrored (EXIF orientation {orientation}), and "
        "was read as it is shown. If your experiment ignored that mark, save the file without it."
    )
    return turn(pixels, orientation)
