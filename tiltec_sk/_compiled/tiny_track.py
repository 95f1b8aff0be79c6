"""DSI Studio's way of packing streamlines into bytes."""

import numpy as np

from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._utils.arrays import Array

_HEAD = 16  # bytes: a streamline's length and its first point


@helper
def _int32(data: Array, at: int) -> int:
    """Read one with its lowest byte first."""
    value = int(np.int8(data[at + 3]))
    for k in range(2, -1, -1):
        value = 256 * value + int(data[at + k])
    return value


@kernel
def decode_tiny_track(data: Array, to_mm: Array, sizes: Array, points: Array) -> int:
    """Decode DSI Studio's bytes into each streamline's number of points, and those in mm.

    A streamline is a uint32 that is three times its number of points, its first point as three
    int32, and three int8 for each step. Returns the number of streamlines, or -1 if the bytes are
    no such run. There must be room for one streamline in 16 bytes, and for one point in three.
    """
    at = 0
    n_lines = 0
    n_points = 0
    while at < len(data):
        if at + _HEAD > len(data):
            return -1
        count = _int32(data, at)
        if count <= 0 or count % 3 or at + _HEAD + count - 3 > len(data):
            return -1
        x = _int32(data, at + 4)
        y = _int32(data, at + 8)
        z = _int32(data, at + 12)
        at += _HEAD
        sizes[n_lines] = count // 3
        for point in range(count // 3):
            if point:
                x += np.int8(data[at])
                y += np.int8(data[at + 1])
                z += np.int8(data[at + 2])
                at += 3
            for axis in range(3):
                mm = to_mm[axis, 0] * x + to_mm[axis, 1] * y + to_mm[axis, 2] * z
                points[n_points, axis] = mm + to_mm[axis, 3]
            n_points += 1
        n_lines += 1
    return n_lines
