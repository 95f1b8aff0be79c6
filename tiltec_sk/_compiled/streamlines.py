"""The voxels that streamlines pass through, and the patients in whom they are cut.

Amanatides, J. and Woo, A. (1987). A fast voxel traversal algorithm for ray tracing. Eurographics
87, 3-10.
"""

import math

import numpy as np

from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._compiled.lanes import lowest_bit
from tiltec_sk._compiled.layout import WORD
from tiltec_sk._utils.arrays import Array


@helper
def _coordinate(to_grid: Array, points: Array, point: int, axis: int) -> float:
    value = to_grid[axis, 3]
    for k in range(3):
        value += to_grid[axis, k] * points[point, k]
    return value


@helper
def _next_face(voxel: int, last: int, start: float, stop: float) -> float:
    """Return the share of a segment after which it leaves a voxel along one axis."""
    if voxel == last:
        return math.inf
    return (voxel + (last > voxel) - start) / (stop - start)


@helper
def _visit(seen: Array, stamp: int, i: int, j: int, k: int, path: Array, count: int) -> int:
    """Add a voxel to the path, unless it is there or lies off the grid. Return the new length."""
    if not (0 <= i < seen.shape[0] and 0 <= j < seen.shape[1] and 0 <= k < seen.shape[2]):
        return count
    if seen[i, j, k] == stamp:
        return count
    seen[i, j, k] = stamp
    path[count] = (i * seen.shape[1] + j) * seen.shape[2] + k
    return count + 1


@helper
def _trace(points: Array, to_grid: Array, seen: Array, stamp: int, path: Array) -> int:
    """Write each voxel that the straight segments between some points enter, once.

    `to_grid` leads to coordinates in which voxel i reaches from i to i + 1. `seen` has the grid's
    shape, and does not yet hold the `stamp`. Returns the number of voxels.
    """
    x = _coordinate(to_grid, points, 0, 0)
    y = _coordinate(to_grid, points, 0, 1)
    z = _coordinate(to_grid, points, 0, 2)
    i = math.floor(x)
    j = math.floor(y)
    k = math.floor(z)
    count = _visit(seen, stamp, i, j, k, path, 0)
    for point in range(1, len(points)):
        next_x = _coordinate(to_grid, points, point, 0)
        next_y = _coordinate(to_grid, points, point, 1)
        next_z = _coordinate(to_grid, points, point, 2)
        last_i = math.floor(next_x)
        last_j = math.floor(next_y)
        last_k = math.floor(next_z)
        for _ in range(abs(last_i - i) + abs(last_j - j) + abs(last_k - k)):
            along_x = _next_face(i, last_i, x, next_x)
            along_y = _next_face(j, last_j, y, next_y)
            along_z = _next_face(k, last_k, z, next_z)
            if along_x <= along_y and along_x <= along_z:
                i += 1 if last_i > i else -1
            elif along_y <= along_z:
                j += 1 if last_j > j else -1
            else:
                k += 1 if last_k > k else -1
            count = _visit(seen, stamp, i, j, k, path, count)
        x = next_x
        y = next_y
        z = next_z
    return count


@kernel
def count_crossings(
    points: Array, ends: Array, weights: Array, to_grid: Array, seen: Array, path: Array,
    counts: Array,
) -> None:  # fmt: skip
    """Add each streamline's weight to the `counts` of its voxels. `seen` begins as zeros."""
    for line in range(len(weights)):
        if not weights[line]:
            continue
        length = _trace(points[ends[line] : ends[line + 1]], to_grid, seen, line + 1, path)
        for k in range(length):
            counts[path[k]] += weights[line]


@helper
def _join_damage(path: Array, rows: Array, damage: Array, cut: Array) -> None:
    """Set the bit of each patient who is damaged anywhere along a path."""
    for word in range(len(cut)):
        cut[word] = 0
    for voxel in path:
        row = rows[voxel]
        if row >= 0:
            for word in range(np.uint64(len(cut))):
                cut[word] |= damage[np.uint64(row), word]


@kernel
def count_cut(
    points: Array, ends: Array, weights: Array, groups: Array, to_grid: Array, seen: Array,
    path: Array, rows: Array, damage: Array, cut: Array, sums: Array,
) -> None:  # fmt: skip
    """Add each streamline's weight to the ``(groups, patients)`` sums of those in whom it is cut.

    `rows` has each voxel's row in `damage`, or -1, and that has a bit a patient. `cut` is room for
    one such row. A streamline whose group is negative is left out.
    """
    for line in range(len(weights)):
        if groups[line] < 0:
            continue
        length = _trace(points[ends[line] : ends[line + 1]], to_grid, seen, line + 1, path)
        _join_damage(path[:length], rows, damage, cut)
        for word in range(len(cut)):
            bits = cut[word]
            while bits:
                sums[groups[line], WORD * word + lowest_bit(bits)] += weights[line]
                bits &= bits - 1


@kernel
def map_cut(
    points: Array, ends: Array, to_grid: Array, seen: Array, path: Array, rows: Array,
    damage: Array, cut: Array, maps: Array,
) -> None:  # fmt: skip
    """Count in ``(patients, voxels)`` maps the streamlines through each voxel that are cut."""
    for line in range(len(ends) - 1):
        length = _trace(points[ends[line] : ends[line + 1]], to_grid, seen, line + 1, path)
        _join_damage(path[:length], rows, damage, cut)
        for word in range(len(cut)):
            bits = cut[word]
            while bits:
                patient = WORD * word + lowest_bit(bits)
                for k in range(length):
                    maps[patient, path[k]] += 1
                bits &= bits - 1
