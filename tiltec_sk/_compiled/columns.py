"""Passes over ``(images, locations)`` values, a vector of locations at a time."""

from tiltec_sk._compiled.lanes import (
    Vector,
    absolute,
    add_to,
    bits,
    full,
    helper,
    kernel,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from tiltec_sk._compiled.layout import RUN, TERMS, WIDTH
from tiltec_sk._utils.arrays import TINY, Array

_EXPLAINED = 1e-18  # a location left with this share of its sum of squares does not vary
_BITS = 8


@kernel
def survey(values: Array, first: Array, weights: Array, maps: Array, totals: Array) -> None:
    """Take more images into `maps` that began as those of images that all equal `first`.

    Their rows are the least and the greatest value, the number that are not zero, and the
    weighted sum of the excess over `first`. Each image's row of `totals` adds up that excess.
    """
    for j in range(0, len(first), WIDTH):
        base, low, high = load(first, (j,)), load(maps, (0, j)), load(maps, (1, j))
        present = mixture = full(0)
        counted = where(base != 0, 1, 0)
        for i in range(len(values)):
            value = load(values, (i, j))
            if bits(value != base):
                low, high = minimum(value, low), maximum(value, high)
                present += where(value != 0, 1, 0) - counted
                mixture += weights[i] * (value - base)
                add_to(totals, (i, 0), value - base)
        store(maps, (0, j), low)
        store(maps, (1, j), high)
        add_to(maps, (2, j), present)
        add_to(maps, (3, j), mixture)


@kernel
def gather(values: Array, rows: Array, tiles: Array) -> None:
    """Copy some rows into tiles. The last column is repeated to fill them."""
    size, adjacent = values.shape[1], values.strides[1] == values.itemsize
    for start in range(0, len(rows), RUN):
        for t in range(len(tiles)):
            for i in range(start, min(start + RUN, len(rows))):
                if adjacent and (t + 1) * WIDTH <= size:
                    store(tiles, (t, i, 0), load(values, (rows[i], t * WIDTH)))
                else:
                    for lane in range(WIDTH):
                        tiles[t, i, lane] = values[rows[i], min(t * WIDTH + lane, size - 1)]


@helper
def _centre(x: Array, t: int, ends: Array, shares: Array, offset: Vector, scale: Vector) -> Vector:
    """Subtract an offset, scale, and remove each stratum's mean; return the squares removed."""
    removed = full(0)
    for s in range(len(ends) - 1):
        mean = full(0)
        for i in range(ends[s], ends[s + 1]):
            mean += (load(x, (t, i, 0)) - offset) * shares[i]
        mean *= scale
        for i in range(ends[s], ends[s + 1]):
            store(x, (t, i, 0), (load(x, (t, i, 0)) - offset) * scale - mean)
        removed += (ends[s + 1] - ends[s]) * mean * mean
    return removed


@helper
def _project(x: Array, t: int, basis: Array, dual: Array) -> Vector:
    """Remove the confounds, `TERMS` at a time, and return about the squares removed."""
    removed = full(0)
    for k in range(0, basis.shape[1], TERMS):
        a = b = c = d = full(0)
        for i in range(x.shape[1]):
            value = load(x, (t, i, 0))
            a, b = a + value * dual[i, k], b + value * dual[i, k + 1]
            c, d = c + value * dual[i, k + 2], d + value * dual[i, k + 3]
        for i in range(x.shape[1]):
            fitted = a * basis[i, k] + b * basis[i, k + 1]
            fitted = fitted + c * basis[i, k + 2] + d * basis[i, k + 3]
            store(x, (t, i, 0), load(x, (t, i, 0)) - fitted)
            removed += fitted * fitted
    return removed


@kernel
def standardize(
    x: Array, ends: Array, weighted: Array, basis: Array, dual: Array, shares: Array,
    variances: Array, gains: Array, observed: Array, found: Array,
) -> None:  # fmt: skip
    """Replace each column of some tiles by its residual, scaled to a statistic of variance one.

    The next four arrays are a `Nuisance.projection`. Residuals are centred again by `shares`, if
    there are any. `found` gets the statistic, the slope and the factor that scaled the residual.
    """
    for t in range(len(x)):
        first, size = load(x, (t, 0, 0)), full(TINY)
        for i in range(x.shape[1]):
            size = maximum(absolute(load(x, (t, i, 0)) - first), size)
        scale = 1 / size  # or the squares of doubles could overflow or vanish
        removed = _centre(x, t, ends, weighted, first, scale) + _project(x, t, basis, dual)
        squares = gain = variance = statistic = full(0)
        for s in range(len(ends) - 1):
            mean = full(0)
            for i in range(ends[s], ends[s + 1] if len(shares) else 0):
                mean += load(x, (t, i, 0)) * shares[i]
            for i in range(ends[s], ends[s + 1]):
                value = load(x, (t, i, 0))
                squares, gain = squares + value * value, gain + value * value * gains[i]
                value -= mean
                variance += value * value * variances[i]
                statistic += value * observed[i]
                store(x, (t, i, 0), value)
        varies = squares > _EXPLAINED * (squares + removed)
        factor = where(varies, 1 / sqrt(variance), 0)
        for i in range(x.shape[1]):
            store(x, (t, i, 0), load(x, (t, i, 0)) * factor)
        store(found, (0, t * WIDTH), statistic * factor)
        store(found, (1, t * WIDTH), where(varies, scale / (factor * gain), 0))
        store(found, (2, t * WIDTH), factor * scale)


@kernel
def scatter(
    values: Array, weights: Array, bounds: Array, centred: bool, sums: Array, products: Array
) -> None:
    """Add the weighted products of ``(images, features, locations)`` values to a lower triangle.

    If `centred`, each stratum's weighted means are taken out; `sums` holds zeros, and is room for
    them. One vector of `weights` may serve all locations.
    """
    _, n_features, size = values.shape
    for s in range(len(bounds)):
        for start in range(bounds[s, 0], bounds[s, 1], RUN):
            stop = min(start + RUN, bounds[s, 1])
            for j in range(0, size, WIDTH):
                shared = min(j, weights.shape[1] - WIDTH)
                count = full(TINY)
                for a in range(n_features):
                    for b in range(a + 1):
                        first = product = full(0)
                        for i in range(start, stop):
                            weighted = load(weights, (i, shared)) * load(values, (i, a, j))
                            first += weighted
                            product += weighted * load(values, (i, b, j))
                        add_to(products, (a, b, j), product)
                    add_to(sums, (a, j), first)
                for i in range(start, stop):
                    count += load(weights, (i, shared))
                add_to(sums, (n_features, j), count)
        for j in range(0, size if centred else 0, WIDTH):
            for a in range(n_features):
                mean = load(sums, (a, j)) / load(sums, (n_features, j))
                for b in range(a + 1):
                    add_to(products, (a, b, j), (0 - mean) * load(sums, (b, j)))
            for a in range(n_features + 1):
                store(sums, (a, j), full(0))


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
