"""The form in which kernels take arrays. They check no bounds, so callers must use `padded`."""

import ctypes
import math

import numpy as np
from numpy.typing import DTypeLike

from tiltec_sk import _compiled
from tiltec_sk._utils.arrays import Array

# Doubles, and singles, in one vector: a few registers, so that no instruction waits for the last.
WIDTH = 16
SINGLES = 64
GANG = 6  # neighbours that are filtered at once
LINE = 16  # singles of each, which makes 12 registers' worth
SQUAD = 4  # locations, and relabellings, whose products are summed at once
STEP = 4  # labels that are added in one step
STRETCH = 32  # locations whose sums wait in the nearest cache
RUN = 16  # images taken together at each vector of a wide array, which is so read along its rows
DIGIT_BITS = 11  # three such digits make up a single, and their counts fit in the nearest cache
WORD = 64  # patients, or relabellings, in one integer, with a bit each
MOST_BYTE = 63  # four products of such a byte with a lifted one still fit in 16 bits
LIFT = 64  # makes it positive, as instructions want one of two bytes to be
NO_PEAK = -1e30  # opens every rising gate; infinity would not multiply by zero
CACHE_LINE = 64  # bytes; a vector that straddles two takes twice as long to load


def rounded_up(length: int, width: int = WIDTH) -> int:
    """Return the least multiple of the width that holds a length."""
    return -(-length // width) * width


def empty(*shape: int, dtype: DTypeLike = float) -> Array:
    """Return an aligned array whose last axis is lengthened to whole vectors."""
    shape = (*shape[:-1], rounded_up(shape[-1]))
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.empty(size + CACHE_LINE, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(room.data)) % CACHE_LINE
    return room[start : start + size].view(dtype).reshape(shape)


def zeros(*shape: int, dtype: DTypeLike = float) -> Array:
    """Return the same, filled with zeros."""
    values = empty(*shape, dtype=dtype)
    values.fill(0)
    return values


def padded(values: Array, dtype: DTypeLike = float) -> Array:
    """Return a writable C array whose last entries are repeated until they fill whole vectors."""
    length = values.shape[-1]
    ready = values.dtype == dtype and values.flags.c_contiguous and values.flags.writeable
    if ready and not length % WIDTH:
        return values
    filled = empty(*values.shape, dtype=dtype)
    filled[..., :length] = values
    if length % WIDTH:
        filled[..., length:] = values[..., -1:]
    return filled


def kernel_type(dtype: DTypeLike) -> np.dtype:
    """Return the type in which kernels take images: bytes, singles or doubles."""
    if np.can_cast(dtype, np.uint8):
        return np.dtype(np.uint8)
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else float)


def strided(values: Array) -> Array:
    """Return a view with two equal layers, which is of one type to numba whatever its order."""
    return np.broadcast_to(values, (2, *values.shape))


def tiled(values: Array, rows: Array) -> Array:
    """Return some rows of a matrix as *tiles* of doubles, ``(vectors, rows, WIDTH)``.

    A tile is contiguous, so it stays in the cache through all the passes that are made over it.
    """
    tiles = empty(rounded_up(values.shape[1]) // WIDTH, len(rows), WIDTH)
    _compiled.gather(strided(values.astype(kernel_type(values.dtype), copy=False)), rows, tiles)
    return tiles


def as_rows(tiles: Array, scales: Array) -> Array:
    """Return `tiled` values, each times its image's scale, with one padded row a location."""
    rows = empty(len(tiles) * WIDTH, tiles.shape[1], dtype=np.float32)
    _compiled.transpose(tiles, scales, empty(WIDTH, WIDTH), rows)
    return rows


def lay_rows(
    values: Array, images: Array, usual: Array, factors: Array, lift: float, rows: Array
) -> None:
    """Give each column a padded row of singles: ``(values[images] - usual) * factors + lift``."""
    given = strided(values.astype(kernel_type(values.dtype), copy=False))
    scaling = padded(usual), padded(factors), lift
    _compiled.lay_rows(given, images, *scaling, empty(WIDTH, WIDTH), rows)


def untiled(tiles: Array) -> Array:
    """Return the matrix, with its padding."""
    return tiles.swapaxes(0, 1).reshape(tiles.shape[1], -1)
