"""Get values out of images as they are held."""

import numpy as np

from tiltec_sk._compiled.compiling import kernel
from tiltec_sk._compiled.lanes import add_to, load_line, lowest_bit
from tiltec_sk._compiled.layout import LINE
from tiltec_sk._utils.arrays import Array

_BITS = 8


@kernel
def pick(memory: Array, starts: Array, offsets: Array, values: Array) -> None:
    """Give each row of `values` the entries of `memory` at some offsets from its start."""
    for i in range(len(starts)):
        for j in range(len(offsets)):
            values[i, j] = memory[np.uint64(starts[i] + offsets[j])]


@kernel
def paint(
    bits: Array, layout: Array, levels: Array, corner: Array, columns: Array, values: Array
) -> None:
    """Give each mask's level to the `values` that it covers, which hold zeros.

    A row of `layout` holds a mask's row of `values`, its start in `bits`, the padding before each
    of its lines, and its box as three starts and three stops. `columns` is a box that begins at
    `corner`, and holds each location's column of `values`, or -1.
    """
    nothing = values.dtype.type(0)
    for p in range(len(layout)):
        row = values[layout[p, 0]]
        level = levels[p]
        start = layout[p, 1]
        skip = layout[p, 2]
        x = layout[p, 3] - corner[0]
        y = layout[p, 4] - corner[1]
        z = layout[p, 5] - corner[2]
        n_lines = layout[p, 7] - layout[p, 4]
        length = layout[p, 8] - layout[p, 5]
        first = max(z, 0)
        last = min(z + length, columns.shape[2])
        if first >= last:
            continue
        for a in range(max(x, 0), min(layout[p, 6] - corner[0], columns.shape[0])):
            for b in range(max(y, 0), min(y + n_lines, columns.shape[1])):
                line = start + ((a - x) * n_lines + b - y) * ((skip + length - 1) // _BITS + 1)
                for k in range((first - z + skip) // _BITS, (last - 1 - z + skip) // _BITS + 1):
                    byte = np.int64(bits[line + k])
                    while byte:
                        c = z + _BITS * (k + 1) - 1 - lowest_bit(byte) - skip
                        byte &= byte - 1
                        if first <= c < last:
                            # Adding nothing is quicker than a branch that cannot be foreseen.
                            column = columns[a, b, np.uint64(c)]
                            row[np.uint64(max(column, 0))] += level if column >= 0 else nothing


@kernel
def tally(
    bits: Array, layout: Array, weights: Array, counts: Array, sums: Array, sizes: Array
) -> None:
    """Count the masks that cover each location, and add up their `weights`; give each its size.

    They are laid out as for `paint`, and `sizes` holds zeros. All masks are taken one plane at a
    time, so that it stays in the cache.
    """
    for a in range(len(counts)):
        for p in range(len(layout)):
            if not layout[p, 3] <= a < layout[p, 6]:
                continue
            skip = layout[p, 2]
            first = layout[p, 5]
            length = layout[p, 8] - first
            n_bytes = (skip + length - 1) // _BITS + 1
            at = layout[p, 1] + (a - layout[p, 3]) * (layout[p, 7] - layout[p, 4]) * n_bytes
            weight = weights[p]
            size = 0
            for b in range(layout[p, 4], layout[p, 7]):
                for k in range(n_bytes):
                    byte = np.int64(bits[at + k])
                    while byte:
                        c = _BITS * (k + 1) - 1 - lowest_bit(byte) - skip
                        byte &= byte - 1
                        if 0 <= c < length:
                            counts[a, b, np.uint64(first + c)] += 1
                            sums[a, b, np.uint64(first + c)] += weight
                            size += 1
                at += n_bytes
            sizes[p] += size


@kernel
def draw(
    images: Array, places: Array, profiles: Array, spans: Array, shape: Array, values: Array
) -> None:
    """Add bubbles to some `images` of three axes, in flat `values` with a `LINE` to spare.

    A bubble is the outer product of the three rows of `profiles` that are its `places`. Each row is
    zero outside its `spans`, a start and a stop, and for a line beyond the end of its axis.
    """
    for k in range(len(images)):
        x = places[0, k]
        y = places[1, k]
        z = places[2, k]
        for a in range(spans[x, 0], spans[x, 1]):
            for c in range(spans[z, 0], spans[z, 1], LINE):
                line = load_line(profiles, (z, c)) * profiles[x, a]
                corner = (images[k] * shape[0] + a) * shape[1] * shape[2] + c
                for b in range(spans[y, 0], spans[y, 1]):
                    add_to(values, (corner + b * shape[2],), line * profiles[y, b])
