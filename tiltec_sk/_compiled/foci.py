"""The cells that soft-edged ellipsoids and discs cover, and the images' means over them.

A cover is the rows of a sparse matrix: its `ends`, `cells` and `weights`. The kernels that fill one
return the number of entries, which may exceed the room for them.
"""

import math

from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._compiled.focus_layout import (
    AXIS,
    CELL,
    CENTRE,
    END,
    NOWHERE,
    OFFSET,
    RADIUS,
    SPANS,
    SPARED,
    STRETCH,
    WAIST,
)
from tiltec_sk._compiled.lanes import full_singles, load_singles, store
from tiltec_sk._compiled.layout import SINGLES
from tiltec_sk._utils.arrays import TINY, Array

_WAIST_LENGTH = 0.4  # of a focus's length, which leaves two ends that could be foci themselves
_TO_AN_END = 0.7  # of the way from its centre to a tip: the middle of what the waist leaves


@helper
def _logit(chance: float) -> float:
    return math.log(chance / (1 - chance))


@helper
def _radius(number: float, law: Array) -> float:
    """Return the quantile of a `RadiusLaw`."""
    usual, least, widest, smaller, larger = law[0], law[1], law[2], law[3], law[4]
    odds = _logit(number * law[5])
    scale = larger if odds > 0 else smaller
    return min(max(usual * math.exp(scale * odds), least), widest)


@helper
def _softened(distance: float, edge: float) -> float:
    """Return a half at distance one, falling from one to zero within `edge` on either side."""
    return min(max(1 / 2 + (1 - distance) * (1 / (2 * edge)), 0.0), 1.0)


@kernel
def rehome_on_lattice(index: Array, points: Array, sites: Array) -> None:
    """Give each site the cell that its offset has led to. `index` numbers the `points`."""
    for s in range(len(sites)):
        cell = int(sites[s, CELL])
        if cell == NOWHERE:
            continue
        place = 0
        is_within = True
        for axis in range(3):
            whole = math.floor(sites[s, OFFSET + axis])
            sites[s, OFFSET + axis] -= whole
            point = points[cell, axis] + whole if index.shape[axis] > 1 else 0
            is_within = is_within and 0 <= point < index.shape[axis]
            place = place * index.shape[axis] + point
        sites[s, CELL] = index.flat[place] if is_within else NOWHERE


@helper
def _in_a_cell(index: Array, centre: Array, way: Array, sign: int) -> bool:
    place = 0
    for axis in range(3):
        point = round(centre[axis] + sign * way[axis])
        if not 0 <= point < index.shape[axis]:
            return False
        place = place * index.shape[axis] + point
    return index.flat[place] >= 0


@kernel
def shape_ellipsoids(
    sites: Array, index: Array, points: Array, steps: Array, is_long: Array, law: Array,
    stretch_scale: float, most_stretch: float, ellipsoids: Array,
) -> None:  # fmt: skip
    """Write each site's ellipsoid, as `focus_layout` has it.

    It is a ball, drawn out along a vector by e to that vector's length. A large one may stand for
    two smaller ones, so half of those above the usual size have a waist that counts for less, or
    for nothing. A site that is nowhere gets spans of zero.
    """
    n_axes = max(is_long[0] + is_long[1] + is_long[2], 1)
    for s in range(len(sites)):
        centre = ellipsoids[s, CENTRE]
        spans = ellipsoids[s, SPANS]
        end = ellipsoids[s, END]
        if sites[s, CELL] == NOWHERE:
            spans[0] = 0
            continue
        length = 0.0
        for i in range(3):  # the spans hold the vector meanwhile
            spans[i] = stretch_scale * _logit(sites[s, STRETCH + i]) * is_long[i]
            length += spans[i] ** 2
        length = math.sqrt(length) + TINY
        stretch = min(length, most_stretch)
        squared_ratio = math.exp(2 * stretch)
        radius = _radius(sites[s, RADIUS], law)
        width = max(radius * math.exp(-stretch / n_axes), law[1])
        reach = width * math.exp(stretch)
        for i in range(3):
            ellipsoids[s, AXIS, i] = spans[i] / length * steps[i] / (_WAIST_LENGTH * reach)
            end[i] = _TO_AN_END * spans[i] / length * reach / steps[i]
            for j in range(3):
                along = (spans[i] / length) * (spans[j] / length) * (1 - 1 / squared_ratio)
                ellipsoids[s, i, j] = ((i == j) - along) * steps[i] * steps[j] / width**2
        for i in range(3):
            spans[i] = math.sqrt(1 + (spans[i] / length) ** 2 * (squared_ratio - 1))
            spans[i] *= width / steps[i]
            centre[i] = points[int(sites[s, CELL]), i] + sites[s, OFFSET + i] - 1 / 2
            if not is_long[i] or width <= steps[i]:  # or it could fall between two cells
                centre[i] = round(centre[i])
        # With one end out of the images, the other would be a plain focus with a wrong centre.
        has_ends = _in_a_cell(index, centre, end, 1) and _in_a_cell(index, centre, end, -1)
        ellipsoids[s, SPARED, 0] = 0
        if has_ends and radius > law[0]:
            ellipsoids[s, SPARED, 0] = min(max(4 * sites[s, WAIST] - 2, 0.0), 1.0)


@kernel
def cover_ellipsoids(
    index: Array, ellipsoids: Array, edge: float, ends: Array, cells: Array, weights: Array
) -> int:
    """Fill a cover. An offset x from a centre lies at the distance ``sqrt(x @ form @ x)``."""
    count = 0
    outer = (1 + edge) ** 2
    ends[0] = 0
    for e in range(len(ellipsoids)):
        form = ellipsoids[e]
        ends[e + 1] = count
        if not form[SPANS, 0]:
            continue
        x0, y0, z0 = form[CENTRE, 0], form[CENTRE, 1], form[CENTRE, 2]
        spared = form[SPARED, 0]
        depth = form[2, 2]
        inverse_depth = 1 / depth
        reach_x = (1 + edge) * form[SPANS, 0]
        reach_y = (1 + edge) * form[SPANS, 1]
        last_i = min(math.floor(x0 + reach_x), index.shape[0] - 1)
        last_j = min(math.floor(y0 + reach_y), index.shape[1] - 1)
        for i in range(max(math.ceil(x0 - reach_x), 0), last_i + 1):
            for j in range(max(math.ceil(y0 - reach_y), 0), last_j + 1):
                # Along the last axis the squared distance is a parabola.
                x = i - x0
                y = j - y0
                shift = (form[0, 2] * x + form[1, 2] * y) * inverse_depth
                least = form[0, 0] * x * x + 2 * form[0, 1] * x * y
                least += form[1, 1] * y * y - depth * shift * shift
                if least >= outer:
                    continue
                middle = z0 - shift
                half = math.sqrt((outer - least) * inverse_depth)
                last_k = min(math.floor(middle + half), index.shape[2] - 1)
                for k in range(max(math.ceil(middle - half), 0), last_k + 1):
                    if index[i, j, k] < 0:
                        continue
                    if count < len(cells):
                        distance = math.sqrt(max(least + depth * (k - middle) ** 2, 0.0))
                        cells[count] = index[i, j, k]
                        along = form[AXIS, 0] * x + form[AXIS, 1] * y + form[AXIS, 2] * (k - z0)
                        in_waist = _softened(abs(along), edge)
                        weights[count] = _softened(distance, edge) * (1 - spared * in_waist)
                    count += 1
        ends[e + 1] = count
    return count


@kernel
def cover_discs(
    sites: Array, starts: Array, near: Array, distances: Array, law: Array, edge: float,
    ends: Array, cells: Array, weights: Array,
) -> int:  # fmt: skip
    """Fill a cover, given the cells that are `near` each cell, at rising `distances`."""
    count = 0
    ends[0] = 0
    for s in range(len(sites)):
        centre = int(sites[s, CELL])
        if centre != NOWHERE:
            radius = _radius(sites[s, RADIUS], law)
            for k in range(starts[centre], starts[centre + 1]):
                if distances[k] >= (1 + edge) * radius:
                    break
                if count < len(cells):
                    cells[count] = near[k]
                    weights[count] = _softened(distances[k] / radius, edge)
                count += 1
        ends[s + 1] = count
    return count


@helper
def _to_mean(amounts: Array, cells: Array, weights: Array, start: int, end: int) -> float:
    whole = 0.0
    for k in range(start, end):
        whole += weights[k] * amounts[cells[k]]
    return 1 / whole if whole > 0 else 0.0


@kernel
def average_cells(
    values: Array, amounts: Array, ends: Array, cells: Array, weights: Array, means: Array
) -> None:
    """Average ``(cells, images)`` values over a cover. Each cell counts by its amount too."""
    for e in range(len(means)):
        to_mean = _to_mean(amounts, cells, weights, ends[e], ends[e + 1])
        for i in range(0, values.shape[1], SINGLES):
            sums = full_singles(0)
            for k in range(ends[e], ends[e + 1]):
                sums += weights[k] * amounts[cells[k]] * load_singles(values, (cells[k], i))
            store(means, (e, i), sums * to_mean)


@kernel
def average_sparse_cells(
    starts: Array, images: Array, values: Array, amounts: Array, ends: Array, cells: Array,
    weights: Array, means: Array,
) -> None:  # fmt: skip
    """Do the same for values that are a sparse matrix too, given by the first three arrays."""
    for e in range(len(means)):
        for i in range(0, means.shape[1], SINGLES):
            store(means, (e, i), full_singles(0))
        for k in range(ends[e], ends[e + 1]):
            weight = weights[k] * amounts[cells[k]]
            for j in range(starts[cells[k]], starts[cells[k] + 1]):
                means[e, images[j]] += weight * values[j]
        to_mean = _to_mean(amounts, cells, weights, ends[e], ends[e + 1])
        for i in range(0, means.shape[1], SINGLES):
            store(means, (e, i), load_singles(means, (e, i)) * to_mean)
