"""Smooth images that are mostly zero, by spreading only what is not."""

import numpy as np

from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._compiled.lanes import (
    add_to,
    bits,
    differences,
    full_line,
    load_line,
    lowest_bit,
    prefetch,
    store,
)
from tiltec_sk._compiled.layout import LINE, WIDTH
from tiltec_sk._utils.arrays import Array

_Line = tuple[int, int, int]  # an image, and the first two indices
_AT_ONCE = 3 * WIDTH  # values of a line, whose flags fit in a signed word


@helper
def _spread(source: Array, taps: Array, reach: Array, target: Array) -> None:
    """Add `source`, times each of the `taps` in `reach`, to that row of a flat target; clear it."""
    for at in range(0, len(source), LINE):
        values = load_line(source, (at,))
        if bits(values != 0):
            for row in range(reach[0], reach[1]):
                add_to(target, (row * len(source) + at,), values * taps[np.uint64(row)])
            store(source, (at,), full_line(0))


@helper
def _flag_present(images: Array, at: _Line, start: int, stop: int, zeros: Array) -> int:
    """Return a bit for each value of a line that is not zero, from `start` to at least `stop`."""
    image, a, b = at
    length = images.shape[3]
    flags = 0
    if images.strides[3] == images.itemsize and length >= WIDTH:
        for c in range(start, stop, WIDTH):
            back = max(c + WIDTH - length, 0)  # or the vector would overrun the line
            lanes = differences(images, (image, a, b, c - back), zeros, (0,)) >> back
            flags |= lanes << (c - start)
    else:
        for c in range(start, stop):
            flags |= (images[image, a, b, c] != 0) << (c - start)
    return flags


@helper
def _add_present(
    images: Array, at: _Line, start: int, flags: int, taps: Array, line: Array
) -> None:
    """Add the flagged values, smoothed, to `line`. Two of its vectors wait in registers."""
    image, a, b = at
    source = images[image, a, b]
    for first in range(0, len(line), 2 * LINE):
        second = min(first + LINE, len(line) - LINE)
        one = load_line(line, (first,))
        other = load_line(line, (second,))
        left = flags
        while left:
            c = np.uint64(start + lowest_bit(left))
            left &= left - 1
            one += load_line(taps, (c, first)) * source[c]
            other += load_line(taps, (c, second)) * source[c]
        store(line, (first,), one)
        store(line, (second,), other)


@helper
def _smooth_line(
    images: Array, at: _Line, span: Array, zeros: Array, taps: Array, line: Array
) -> bool:
    """Add one line's smoothed values to `line`. Tell whether any in its `span` was not zero."""
    has_any = False
    for start in range(span[0], span[1], _AT_ONCE):
        flags = _flag_present(images, at, start, min(start + _AT_ONCE, span[1]), zeros)
        if flags:
            has_any = True
            _add_present(images, at, start, flags, taps, line)
    return has_any


@kernel
def smooth_sparse(
    layers: Array, zeros: Array, boxes: Array, first_taps: Array, second_taps: Array,
    third_taps: Array, first_reach: Array, second_reach: Array, line: Array, plane: Array,
    volume: Array, places: Array, taken: Array,
) -> None:  # fmt: skip
    """Smooth `strided` images of three axes, and give `taken` their values at some `places`.

    An image is zero outside its row of `boxes`, a start and a stop for each axis. The taps of an
    axis have a row for each index of an image, and a column for each smoothed one. The last axis
    is padded, and the others have the start and the stop of each row's non-zero taps as its reach.
    `line`, `plane` and `volume` are flat room that holds zeros, and so does `taken`. `zeros` is a
    vector of them in the images' type.
    """
    images = layers[0]
    for image in range(len(images)):
        is_empty = True
        for a in range(boxes[image, 0, 0], boxes[image, 0, 1]):
            plane_is_empty = True
            for b in range(boxes[image, 1, 0], boxes[image, 1, 1]):
                prefetch(images, (image, a + 1, b, boxes[image, 2, 0]))
                if _smooth_line(images, (image, a, b), boxes[image, 2], zeros, third_taps, line):
                    plane_is_empty = False
                    _spread(line, second_taps[b], second_reach[b], plane)
            if not plane_is_empty:
                is_empty = False
                _spread(plane, first_taps[a], first_reach[a], volume)
        if not is_empty:
            for k in range(len(places)):
                taken[image, k] = volume[np.uint64(places[k])]
            for at in range(0, len(volume), LINE):
                store(volume, (at,), full_line(0))
