"""Get values out of images as they are held."""

import numpy as np

from tiltec_sk._compiled.lanes import differences, kernel
from tiltec_sk._compiled.layout import WIDTH
from tiltec_sk._utils.arrays import Array

_BITS = 8


@kernel
def pick(memory: Array, starts: Array, offsets: Array, values: Array) -> None:
    """Give each row of `values` the entries of `memory` at some offsets from its start."""
    for i in range(len(starts)):
        for j in range(len(offsets)):
            values[i, j] = memory[np.uint64(starts[i] + offsets[j])]


@kernel
def find_boxes(images: Array, zeros: Array, boxes: Array) -> None:
    """Widen each image's three starts and three stops until they hold all that is not zero.

    The last axis must be contiguous, and is judged a vector at a time. `zeros` is one such vector.
    """
    length = images.shape[3]
    for i in range(len(images)):
        for a in range(images.shape[1]):
            for b in range(images.shape[2]):
                for start in range(0, length, WIDTH):
                    c = min(start, length - WIDTH)
                    if c < 0 or differences(images, (i, a, b, c), zeros, (0,)):
                        boxes[i, 0], boxes[i, 3] = min(boxes[i, 0], a), a + 1
                        boxes[i, 1], boxes[i, 4] = min(boxes[i, 1], b), max(boxes[i, 4], b + 1)
                        boxes[i, 2] = min(boxes[i, 2], start)
                        boxes[i, 5] = max(boxes[i, 5], c + WIDTH)


@kernel
def paint(
    bits: Array, layout: Array, levels: Array, corner: Array, columns: Array, values: Array
) -> None:
    """Give each mask's level to the `values` that it covers.

    A row of `layout` holds a mask's row of `values`, its start in `bits`, the padding before each
    of its lines, and its box as three starts and three stops. `columns` is a box that begins at
    `corner`, and holds each location's column of `values`, or -1.
    """
    for p in range(len(layout)):
        image, start, skip = layout[p, 0], layout[p, 1], layout[p, 2]
        x, y, z = layout[p, 3] - corner[0], layout[p, 4] - corner[1], layout[p, 5] - corner[2]
        n_lines, length = layout[p, 7] - layout[p, 4], layout[p, 8] - layout[p, 5]
        first, last = max(z, 0), min(z + length, columns.shape[2])
        for a in range(max(x, 0), min(layout[p, 6] - corner[0], columns.shape[0])):
            for b in range(max(y, 0), min(y + n_lines, columns.shape[1])):
                line = start + ((a - x) * n_lines + b - y) * ((skip + length - 1) // _BITS + 1)
                c = first
                while c < last:
                    byte, bit = bits[line + (c - z + skip) // _BITS], (c - z + skip) % _BITS
                    if not byte:
                        c += _BITS - bit
                        continue
                    if byte >> (_BITS - 1 - bit) & 1 and columns[a, b, c] >= 0:
                        values[image, columns[a, b, c]] = levels[p]
                    c += 1
