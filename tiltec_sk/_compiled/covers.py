"""The cells that soft-edged ellipsoids and discs cover, and how their centres step."""

import math

import numpy as np

from tiltec_sk._compiled.chain_layout import CoverRoom, Ground
from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._compiled.focus_layout import (
    AXIS,
    CELL,
    CENTRE,
    END,
    MOST_STRETCH,
    NOWHERE,
    OFFSET,
    RADIUS,
    RAGGED,
    SPANS,
    STRETCH,
    STRETCH_SCALE,
    WAIST,
)
from tiltec_sk._compiled.lanes import Vector, absolute, load_line, maximum, minimum, sqrt, store
from tiltec_sk._compiled.layout import LINE
from tiltec_sk._utils.arrays import TINY, Array

_WAIST_LENGTH = 0.4  # of a focus's length, which leaves two ends that could be foci themselves
_TO_AN_END = 0.7  # of the way from its centre to a tip: the middle of what the waist leaves
_LANES = np.arange(LINE, dtype=np.float32)


@helper
def _logit(chance: float) -> float:
    return math.log(chance / (1 - chance))


@helper
def _radius(number: float, law: Array) -> float:
    """Return the quantile of a `RadiusLaw`."""
    usual, least, widest, smaller, larger, top = law
    odds = _logit(number * top)
    scale = larger if odds > 0 else smaller
    return min(max(usual * math.exp(scale * odds), least), widest)


@helper
def _soften(distances: Vector) -> Vector:
    """Return a half at distance one, falling from one to zero within RAGGED on either side."""
    return minimum(maximum(1 / 2 + (1 - distances) * (1 / (2 * RAGGED)), 0), 1)


@helper
def _cell_at(grid: Array, i: int, j: int, k: int) -> int:
    if 0 <= i < grid.shape[0] and 0 <= j < grid.shape[1] and 0 <= k < grid.shape[2]:
        return grid[i, j, k]
    return NOWHERE


@helper
def _leave_cell(site: Array, axis: int) -> int:
    """Bring an offset back between zero and one. Return by how many cells it had left."""
    whole = math.floor(site[OFFSET + axis])
    site[OFFSET + axis] -= whole
    return whole


@helper
def rehome(ground: Ground, site: Array, uniform: float) -> None:
    """Give a site the cell that its offsets have led to, or NOWHERE. The way back is as likely."""
    cell = int(site[CELL])
    i = _leave_cell(site, 0)
    j = _leave_cell(site, 1)
    k = _leave_cell(site, 2)
    if len(ground.points):
        grid = ground.grid
        i = ground.points[cell, 0] + i * (grid.shape[0] > 1)
        j = ground.points[cell, 1] + j * (grid.shape[1] > 1)
        k = ground.points[cell, 2] + k * (grid.shape[2] > 1)
        site[CELL] = _cell_at(grid, i, j, k)
    elif i or j or k:
        site[CELL] = ground.neighbours[cell, int(uniform * ground.neighbours.shape[1])]


@helper
def _has_end(grid: Array, shape: Array, sign: int) -> bool:
    i = round(shape[CENTRE, 0] + sign * shape[END, 0])
    j = round(shape[CENTRE, 1] + sign * shape[END, 1])
    k = round(shape[CENTRE, 2] + sign * shape[END, 2])
    return _cell_at(grid, i, j, k) != NOWHERE


@helper
def _shape_ellipsoid(ground: Ground, site: Array, shape: Array) -> float:
    """Write a site's ellipsoid, as `focus_layout` has it. Return how much less its waist counts.

    It is a ball, drawn out along a vector by e to that vector's length. A large one may stand for
    two smaller ones, so half of those above the usual size have a waist that counts for less, or
    for nothing.
    """
    steps = ground.steps
    way = shape[SPANS]  # until the spans are known
    n_axes = 0
    length = 0.0
    for i in range(3):
        is_long = ground.grid.shape[i] > 1
        n_axes += is_long
        way[i] = STRETCH_SCALE * _logit(site[STRETCH + i]) * is_long
        length += way[i] ** 2
    length = math.sqrt(length) + TINY
    for i in range(3):
        way[i] /= length

    stretch = min(length, MOST_STRETCH)
    ratio = math.exp(stretch)
    radius = _radius(site[RADIUS], ground.law)
    width = max(radius * math.exp(-stretch / max(n_axes, 1)), ground.law[1])
    reach = width * ratio
    for i in range(3):
        shape[AXIS, i] = way[i] * steps[i] / (_WAIST_LENGTH * reach)
        shape[END, i] = _TO_AN_END * way[i] * reach / steps[i]
        for j in range(3):
            along = way[i] * way[j] * (1 - 1 / ratio**2)
            shape[i, j] = ((i == j) - along) * steps[i] * steps[j] / width**2
    for i in range(3):
        shape[SPANS, i] = math.sqrt(1 + way[i] ** 2 * (ratio**2 - 1)) * width / steps[i]
        shape[CENTRE, i] = ground.points[int(site[CELL]), i] + site[OFFSET + i] - 1 / 2
        if ground.grid.shape[i] == 1 or width <= steps[i]:  # or it could fall between two cells
            shape[CENTRE, i] = round(shape[CENTRE, i])

    # With one end out of the images, the other would be a plain focus with a wrong centre.
    has_ends = _has_end(ground.grid, shape, 1) and _has_end(ground.grid, shape, -1)
    if has_ends and radius > ground.law[0]:
        return min(max(4 * site[WAIST] - 2, 0.0), 1.0)
    return 0.0


@helper
def _weigh_points(grid: Array, shape: Array, spared: float, places: Array, weights: Array) -> int:
    """Write the `places` in the flattened grid that an ellipsoid holds, and their weights.

    An offset x from its centre lies at the distance ``sqrt(x @ form @ x)``.
    """
    count = 0
    outer = (1 + RAGGED) ** 2
    x0, y0, z0 = shape[CENTRE]
    depth = shape[2, 2]
    inverse_depth = 1 / depth
    reach_x = (1 + RAGGED) * shape[SPANS, 0]
    reach_y = (1 + RAGGED) * shape[SPANS, 1]
    last_i = min(math.floor(x0 + reach_x), grid.shape[0] - 1)
    last_j = min(math.floor(y0 + reach_y), grid.shape[1] - 1)
    for i in range(max(math.ceil(x0 - reach_x), 0), last_i + 1):
        for j in range(max(math.ceil(y0 - reach_y), 0), last_j + 1):
            # Along the last axis the squared distance is a parabola.
            x = i - x0
            y = j - y0
            shift = (shape[0, 2] * x + shape[1, 2] * y) * inverse_depth
            least = shape[0, 0] * x * x + 2 * shape[0, 1] * x * y
            least += shape[1, 1] * y * y - depth * shift * shift
            if least >= outer:
                continue
            middle = z0 - shift
            half = math.sqrt((outer - least) * inverse_depth)
            stop = min(math.floor(middle + half) + 1, grid.shape[2])
            across = shape[AXIS, 0] * x + shape[AXIS, 1] * y - shape[AXIS, 2] * z0
            for first in range(max(math.ceil(middle - half), 0), stop, LINE):
                z = load_line(_LANES, (0,)) + first
                distances = sqrt(maximum(least + depth * (z - middle) * (z - middle), 0))
                in_waist = _soften(absolute(across + shape[AXIS, 2] * z))
                store(weights, (count,), _soften(distances) * (1 - spared * in_waist))
                store(places, (count,), z + (i * grid.shape[1] + j) * grid.shape[2])
                count += min(stop - first, LINE)
    return count


@helper
def _cover_ellipsoid(ground: Ground, site: Array, room: CoverRoom) -> int:
    spared = _shape_ellipsoid(ground, site, room.ellipsoid)
    n_points = _weigh_points(ground.grid, room.ellipsoid, spared, room.places, room.weights)
    count = 0
    for k in range(n_points):  # keep those that count, without a branch that is hard to foresee
        cell = ground.grid.flat[int(room.places[k])]
        weight = room.weights[k]
        room.cells[np.uint64(count)] = cell  # an unsigned index is not checked for its sign
        room.weights[np.uint64(count)] = weight
        count += (cell != NOWHERE) & (weight > 0)
    return count


@helper
def _cover_disc(ground: Ground, site: Array, cells: Array, weights: Array) -> int:
    centre = int(site[CELL])
    radius = _radius(site[RADIUS], ground.law)
    count = 0
    for k in range(ground.starts[centre], ground.starts[centre + 1]):
        if ground.distances[k] >= (1 + RAGGED) * radius:
            break
        cells[count] = ground.near[k]
        weights[count] = ground.distances[k] / radius
        count += 1
    for k in range(0, count, LINE):
        store(weights, (k,), _soften(load_line(weights, (k,))))
    return count


@helper
def cover(ground: Ground, site: Array, room: CoverRoom) -> int:
    """Write a site's cells and their weights into the `room`. Return their number."""
    if site[CELL] >= ground.n_joined:
        room.cells[0] = int(site[CELL])
        room.weights[0] = 1
        return 1
    if len(ground.points):
        return _cover_ellipsoid(ground, site, room)
    return _cover_disc(ground, site, room.cells, room.weights)


@kernel
def cover_sites(
    ground: Ground, sites: Array, room: CoverRoom, ends: Array, cells: Array, weights: Array
) -> int:
    """Fill the rows of a sparse matrix. Return the number of entries, even if they do not fit."""
    ends[0] = 0
    for s in range(len(sites)):
        count = cover(ground, sites[s], room)
        start = ends[s]
        ends[s + 1] = start + count
        for k in range(min(count, len(cells) - start)):
            cells[start + k] = room.cells[k]
            weights[start + k] = room.weights[k]
    return ends[len(sites)]


@kernel
def count_covered(
    ground: Ground, sites: Array, draw_ends: Array, room: CoverRoom, spared: Array, counts: Array
) -> None:
    """Add to `counts` the chance that each cell lies in any site of a draw, for each draw.

    A soft edge's weight is a chance too. `spared` begins and ends as ones.
    """
    for draw in range(len(draw_ends) - 1):
        for s in range(draw_ends[draw], draw_ends[draw + 1]):
            for k in range(cover(ground, sites[s], room)):
                cell = room.cells[k]
                counts[cell] += spared[cell] * room.weights[k]
                spared[cell] *= 1 - room.weights[k]
        for cell in range(len(spared)):
            spared[cell] = 1
