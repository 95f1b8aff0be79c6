"""A grey picture's stored values. Left alone, Pillow would change many kinds to 8 bits."""

import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiltec_sk._formats.paths import check_exists
from tiltec_sk._utils.arrays import Array, native
from tiltec_sk._utils.limits import check_grid_size
from tiltec_sk._utils.messages import warn

PICTURE_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".pgm", ".gif", ".jpg", ".jpeg")

_ORIENTATION = 274  # the tag, in TIFF and in EXIF
# By its value: whether rows and columns swap, and then the steps down and across.
_ORIENTATIONS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}
_UNDONE = {6: 8, 8: 6}  # by each other; the rest undo themselves
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB = range(3)  # TIFF's photometric interpretations
_BYTE = 8
_BRIGHTEST = 255
_PNG_DEPTH = slice(24, 26)  # the bytes of its header that give the bits and the kind of colour
# By that kind, Pillow's layouts that pick the low bytes of 16-bit channels.
_LOW_BYTES = {2: "RGB;16L", 6: "RGBA;16L", 4: "RGBA"}


def read_picture(path: str | os.PathLike[str]) -> NDArray[Any]:
    """Read a grey picture as a 2-D array of its stored values, top row first.

    It is turned as viewers show it, if the file says so.
    """
    path = Path(path).expanduser()
    check_exists(path)
    pixels = _upright(*_decode_picture(path), path)
    if pixels.ndim == 2:
        return pixels
    grey = pixels[..., 0]
    channels = pixels.shape[-1]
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


def read_shown(path: str | os.PathLike[str]) -> Array:
    """Read a picture to draw over, as a viewer shows it: in grey, or in 8-bit colour."""
    from PIL import Image, ImageOps

    with Image.open(os.path.expanduser(path)) as file:
        ImageOps.exif_transpose(file, in_place=True)
        grey = file.mode in ("L", "F") or file.mode.startswith("I")
        return np.array(file if grey else file.convert("RGBA"))


def _upright(pixels: NDArray[Any], orientation: int, path: Path) -> NDArray[Any]:
    if orientation not in _ORIENTATIONS:
        return pixels
    warn(
        f"{path} is marked to be shown turned or mirrored (EXIF orientation {orientation}), and "
        "was read as it is shown. If your experiment ignored that mark, save the file without it."
    )
    return _turn(pixels, orientation)


def _decode_picture(path: Path) -> tuple[Array, int]:
    """Return ``(rows, columns[, channels])`` values as they are stored, and the orientation tag."""
    from PIL import Image

    with path.open("rb") as stream:
        start = stream.read(_PNG_DEPTH.stop)
    try:
        pixels, orientation = _tiff(path) if start[:4] in _TIFF_STARTS else _other(path, start)
    except (OSError, SyntaxError, IndexError, zlib.error, Image.DecompressionBombError) as error:
        raise ValueError(f"{path} is damaged or not a picture ({error}). Save it again.") from error
    return native(pixels), orientation


def _turn(pixels: Array, orientation: int) -> Array:
    """Return the values as an EXIF orientation has them shown."""
    swapped, down, across = _ORIENTATIONS.get(orientation, (False, 1, 1))
    return np.ascontiguousarray((pixels.swapaxes(0, 1) if swapped else pixels)[::down, ::across])


def _check_single(path: Path, shape: tuple[int, ...], pages: int) -> None:
    check_grid_size(shape, str(path))
    if pages > 1:
        raise ValueError(f"{path} holds {pages} pictures, not one. Save each in a file of its own.")


def _pixels(picture: Any) -> Array:
    if picture.mode == "1":
        return np.array(picture.convert("L")) > 0
    direct = picture.mode in ("L", "LA", "RGB", "RGBA", "F") or picture.mode[0] == "I"
    return np.array(picture if direct else picture.convert("RGBA"))


def _unstretched(pixels: Array, most: int) -> Array:
    """Undo Pillow's stretching of values up to `most` over the whole of one or two bytes."""
    full = _BRIGHTEST if most <= _BRIGHTEST else 2 ** (2 * _BYTE) - 1
    return np.rint(pixels * (most / full)).astype(pixels.dtype)


def _other(path: Path, start: bytes) -> tuple[Array, int]:
    from PIL import Image

    with Image.open(path) as picture:
        _check_single(path, picture.size, getattr(picture, "n_frames", 1))
        kind = picture.format
        layout = picture.tile[0][3] if picture.tile else None
        pixels = _pixels(picture)
        orientation = picture.getexif().get(_ORIENTATION, 1)
    if kind == "PNG":
        bits, colour = start[_PNG_DEPTH]
        if bits > _BYTE and colour in _LOW_BYTES:
            return _with_low_bytes(path, pixels, colour), orientation
        if 1 < bits < _BYTE and not colour:
            return _unstretched(pixels, 2**bits - 1), orientation
    if kind == "PPM" and isinstance(layout, tuple) and pixels.dtype.kind in "iu" and layout[-1] > 1:
        if layout[-1] > _BRIGHTEST and pixels.ndim > 2:
            raise ValueError(
                f"{path} has 16-bit colour channels. Save it in greyscale, or as TIFF."
            )
        return _unstretched(pixels, layout[-1]), orientation
    return pixels, orientation


def _with_low_bytes(path: Path, high: Array, colour: int) -> Array:
    """Decode a PNG file again, for the half of each 16-bit channel that Pillow drops."""
    from PIL import Image

    with Image.open(path) as picture:
        tile = picture.tile[0]
        make: Any = getattr(tile, "_make", tuple)  # a named tuple from Pillow 11 on
        picture.tile = [make((*tile[:3], _LOW_BYTES[colour]))]
        low = np.array(picture)
    if _LOW_BYTES[colour] == "RGBA":  # grey and alpha, whose four bytes came as they are
        high = low[..., ::2]
        low = low[..., 1::2]
    return high.astype(np.uint16) << _BYTE | low


def _tiff(path: Path) -> tuple[Array, int]:
    import tifffile

    try:
        with tifffile.TiffFile(path) as tiff:
            page: Any = tiff.pages[0]
            pages = len(tiff.pages) * page.imagedepth
            _check_single(path, (page.imagelength, page.imagewidth), pages)
            orientation = int(page.tags.valueof(_ORIENTATION, 1))
            pixels = _stored(page)
            if pixels is None:
                pixels = _through_pillow(path, page, tiff.byteorder, orientation)
            elif page.photometric == _WHITE_IS_ZERO and page.bitspersample <= _BYTE:
                pixels = ~pixels
    except tifffile.TiffFileError as error:
        raise OSError(error) from error
    if page.photometric == _WHITE_IS_ZERO:
        _warn_of_polarity(path, pixels, page)
    return pixels, orientation


def _stored(page: Any) -> Array | None:
    """Return a page's values, or None for a palette or a compression that tifffile lacks."""
    odd_depth = 1 < page.bitspersample < _BYTE
    if odd_depth or page.photometric not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB):
        return None
    try:
        pixels = page.asarray()
    except (ValueError, ImportError, NotImplementedError, AttributeError, KeyError):
        return None
    return np.moveaxis(pixels, 0, -1) if page.axes[0] == "S" else pixels


def _through_pillow(path: Path, page: Any, byteorder: str, orientation: int) -> Array:
    from PIL import Image

    wide = page.bitspersample > _BYTE
    if wide and (page.samplesperpixel > 1 or (byteorder == ">" and page.dtype.str[1:] != "u2")):
        raise ValueError(
            f"{path} is damaged, or its {page.dtype.name} values are compressed in a way that "
            "cannot be read exactly. Save it without compression, or run `pip install imagecodecs`."
        )
    with Image.open(path) as picture:
        pixels = _pixels(picture)
    pixels = _turn(pixels, _UNDONE.get(orientation, orientation))  # Pillow turns TIFFs alone
    if pixels.ndim == 2 and 1 < page.bitspersample < _BYTE:
        return _unstretched(pixels, 2**page.bitspersample - 1)
    if pixels.itemsize != page.dtype.itemsize or pixels.ndim != 2:
        return pixels
    return native(pixels).view(page.dtype)  # Pillow ignores the sign


def _warn_of_polarity(path: Path, pixels: Array, page: Any) -> None:
    """Warn unless white plainly is what is marked: on a dark ground, and not from an array."""
    shown = page.bitspersample <= _BYTE
    rim = np.concatenate([pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]])
    bright_rim = np.mean(rim > (float(pixels.min()) + float(pixels.max())) / 2) >= 1 / 2
    if not shown or bright_rim or "tifffile" in page.software or page.description.startswith("{"):
        reading = (
            "as it looks, with white highest: the opposite of"
            if shown
            else "with black highest, as"
        )
        warn(
            f"{path} stores white as zero. It was read {reading} its stored values. If the "
            'opposite is meant, save it as PNG, or with photometric="minisblack".'
        )
