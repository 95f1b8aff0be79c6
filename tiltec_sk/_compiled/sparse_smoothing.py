"""Smooth images that are mostly zero, by spreading only what is not."""

import numpy as np

from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._compiled.lanes import (
    add_to,
    differences,
    full_line,
    load_line,
    lowest_bit,
    prefetch,
    store,
)
from tiltec_sk._compiled.layout import LINE, WIDTH
from tiltec_sk._utils.arrays import Array


@helper
def _spread(source: Array, taps: Array, target: Array) -> None:
    """Add `source`, times each of the `taps`, to that tap's row of a flat target; then clear it."""
    for row in range(len(taps)):
        if taps[row] != 0:
            for at in range(0, len(source), LINE):
                add_to(target, (row * len(source) + at,), load_line(source, (at,)) * taps[row])
    for at in range(0, len(source), LINE):
        store(source, (at,), full_line(0))


@helper
def _smooth_line(
    images: Array, at: tuple[int, int, int], span: Array, zeros: Array, taps: Array, line: Array
) -> bool:
    """Add one line's smoothed values to `line`. Tell whether any in its `span` was not zero."""
    image, a, b = at
    length = images.shape[3]
    by_vectors = images.strides[3] == images.itemsize and length >= WIDTH
    has_any = False
    for start in range(span[0], span[1], WIDTH):
        if by_vectors:
            back = max(start + WIDTH - length, 0)  # or the vector would overrun the line
            lanes = differences(images, (image, a, b, start - back), zeros, (0,)) >> back
        else:
            lanes = (1 << min(span[1] - start, WIDTH)) - 1
        while lanes:
            c = start + lowest_bit(lanes)
            lanes &= lanes - 1
            value = images[image, a, b, c]
            if value != 0:
                has_any = True
                for k in range(0, len(line), LINE):
                    add_to(line, (k,), load_line(taps, (c, k)) * value)
    return has_any


@kernel
def smooth_sparse(
    layers: Array, zeros: Array, boxes: Array, first_taps: Array, second_taps: Array,
    third_taps: Array, line: Array, plane: Array, volume: Array, places: Array, taken: Array,
) -> None:  # fmt: skip
    """Smooth `strided` images of three axes, and give `taken` their values at some `places`.

    An image is zero outside its row of `boxes`, a start and a stop for each axis. The taps of an
    axis have a row for each index of an image, and a column for each smoothed one. The last axis
    is padded. `line`, `plane` and `volume` are flat room that holds zeros, and so does `taken`.
    `zeros` is a vector of them in the images' type.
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
                    _spread(line, second_taps[b], plane)
            if not plane_is_empty:
                is_empty = False
                _spread(plane, first_taps[a], volume)
        if not is_empty:
            for k in range(len(places)):
                taken[image, k] = volume[np.uint64(places[k])]
            for at in range(0, len(volume), LINE):
                store(volume, (at,), full_line(0))
