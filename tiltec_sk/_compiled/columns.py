"""Passes over ``(images, locations)`` values, a vector of locations at a time."""

import numpy as np

from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._compiled.lanes import (
    Vector,
    absolute,
    add_to,
    differences,
    full,
    load,
    maximum,
    minimum,
    multiply_add,
    narrowed,
    prefetch,
    sqrt,
    store,
    turn,
    where,
)
from tiltec_sk._compiled.layout import RUN, SQUAD, WIDTH
from tiltec_sk._utils.arrays import TINY, Array

_EXPLAINED = 1e-18  # a location left with this share of its sum of squares does not vary
_TURNED_LOCATIONS = 256  # at once: long enough runs to read, and few enough rows to write to
_COLUMNS_AHEAD = 8  # are fetched while one is copied, which hides the wait for memory


@kernel
def survey(values: Array, first: Array, weights: Array, maps: Array, totals: Array) -> None:
    """Take more images into `maps` that began as those of images that all equal `first`.

    Their rows are the least and the greatest value, the number that are not zero, and the
    weighted sum of the excess over `first`. Each image's row of `totals` adds up that excess.
    """
    for j in range(0, len(first), WIDTH):
        base = load(first, (j,))
        low = load(maps, (0, j))
        high = load(maps, (1, j))
        present = mixture = full(0)
        counted = where(base != 0, 1, 0)
        for i in range(len(values)):
            if differences(values, (i, j), first, (j,)):
                value = load(values, (i, j))
                low = minimum(value, low)
                high = maximum(value, high)
                present += where(value != 0, 1, 0) - counted
                mixture += weights[i] * (value - base)
                add_to(totals, (i, 0), value - base)
        store(maps, (0, j), low)
        store(maps, (1, j), high)
        add_to(maps, (2, j), present)
        add_to(maps, (3, j), mixture)


@helper
def _lies_by_column(values: Array) -> bool:
    return values.strides[0] == values.itemsize


@helper
def _is_whole_run(rows: Array) -> bool:
    is_run = len(rows) == WIDTH
    for i in range(1, len(rows)):
        is_run &= rows[i] == rows[0] + i
    return is_run


@helper
def _copy_square(values: Array, rows: Array, column: int, square: Array) -> None:
    """Copy at most a vector of rows, from a column on. The last column is repeated to fill them."""
    size = values.shape[1]
    fits = column + WIDTH <= size
    if fits and values.strides[1] == values.itemsize:
        for i in range(len(rows)):
            store(square, (i, 0), load(values, (rows[i], column)))
    elif fits and _lies_by_column(values) and _is_whole_run(rows):
        for lane in range(WIDTH):
            prefetch(values, (rows[0], column + WIDTH + lane))
            store(square, (lane, 0), load(values, (rows[0], column + lane)))
        turn(square)
    else:
        for i in range(len(rows)):
            for lane in range(WIDTH):
                square[i, lane] = values[rows[i], min(column + lane, size - 1)]


@kernel
def gather(layers: Array, rows: Array, tiles: Array) -> None:
    """Copy some rows of a `strided` matrix into tiles. The last column is repeated to fill them."""
    n_together = 1 if _lies_by_column(layers[0]) else max(len(tiles), 1)  # to read along memory
    for first in range(0, len(tiles), n_together):
        for start in range(0, len(rows), WIDTH):
            some = rows[start : start + WIDTH]
            for t in range(first, first + n_together):
                _copy_square(layers[0], some, t * WIDTH, tiles[t, start:])


@helper
def _store_turned(square: Array, n_images: int, location: int, image: int, rows: Array) -> None:
    """Give a square's locations their rows from an `image` on, with zeros after its `n_images`."""
    for i in range(n_images, WIDTH):
        store(square, (i, 0), full(0))
    turn(square)
    for lane in range(min(WIDTH, len(rows) - location)):
        prefetch(rows, (location + lane, image + WIDTH))
        store(rows, (location + lane, image), narrowed(load(square, (lane, 0))))


@kernel
def transpose(tiles: Array, scales: Array, square: Array, rows: Array) -> None:
    """Give each location a row of its values times the images' `scales`, and zeros after them."""
    for t in range(len(tiles)):
        for start in range(0, len(scales), WIDTH):
            count = min(WIDTH, len(scales) - start)
            for i in range(count):
                store(square, (i, 0), load(tiles, (t, start + i, 0)) * scales[start + i])
            _store_turned(square, count, t * WIDTH, start, rows)


@helper
def _copy_columns(
    values: Array, images: Array, usual: Array, factors: Array, lift: float, rows: Array
) -> None:
    """Do as `lay_rows` does, where each column is contiguous."""
    n_in_order = 0
    while n_in_order < len(images) and images[n_in_order] == n_in_order:
        n_in_order += 1
    n_in_vectors = n_in_order - n_in_order % WIDTH
    for j in range(len(rows)):
        for i in range(0, n_in_vectors, WIDTH):
            prefetch(values, (i, j + _COLUMNS_AHEAD))
            store(rows, (j, i), narrowed((load(values, (i, j)) - usual[j]) * factors[j] + lift))
        for i in range(n_in_vectors, len(images)):
            rows[j, i] = (values[images[i], j] - usual[j]) * factors[j] + lift
        for i in range(len(images), rows.shape[1]):
            rows[j, i] = 0


@kernel
def lay_rows(
    layers: Array, images: Array, usual: Array, factors: Array, lift: float, square: Array,
    rows: Array,
) -> None:  # fmt: skip
    """Give each column of a `strided` matrix a row: some images' values less `usual`, scaled.

    `lift` is added to each, and the rows are filled up with zeros.
    """
    if _lies_by_column(layers[0]):
        _copy_columns(layers[0], images, usual, factors, lift, rows)
        return
    for first in range(0, len(rows), _TURNED_LOCATIONS):
        for start in range(0, len(images), WIDTH):
            some = images[start : start + WIDTH]
            for j in range(first, min(first + _TURNED_LOCATIONS, len(rows)), WIDTH):
                _copy_square(layers[0], some, j, square)
                for image in images[start + WIDTH : start + 2 * WIDTH]:
                    prefetch(layers, (0, image, j))
                offset = load(usual, (j,))
                factor = load(factors, (j,))
                for i in range(len(some)):
                    store(square, (i, 0), (load(square, (i, 0)) - offset) * factor + lift)
                _store_turned(square, len(some), j, start, rows)


@helper
def _fit(
    x: Array, t: int, ends: Array, weighted: Array, dual: Array, fitted: Array
) -> tuple[Vector, Vector]:
    """Give `fitted` the coefficient of each confound, and then the mean of each stratum.

    Values are taken less the first. Returns the greatest of their sizes, and the sum of those.
    """
    rank = dual.shape[1]
    first = load(x, (t, 0, 0))
    size = full(TINY)
    total = full(0)
    for k in range(rank):
        store(fitted, (k, 0), total)
    for s in range(len(ends) - 1):
        mean = full(0)
        for i in range(ends[s], ends[s + 1]):
            if rank and not differences(x, (t, i, 0), x, (t, 0, 0)):  # as most rows of masks
                continue
            value = load(x, (t, i, 0)) - first
            size = maximum(absolute(value), size)
            total = total + absolute(value)
            mean += value * weighted[i]
            for k in range(np.uint64(rank)):
                add_to(fitted, (k, 0), value * dual[i, k])
        store(fitted, (rank + s, 0), mean)
    return size, total


@helper
def _remove_confounds(x: Array, t: int, basis: Array, fitted: Array) -> None:
    """Take the first row and the confounds from each: two at once, to share the coefficients."""
    for last in range(x.shape[1] - 1, -1, -2):  # the first row comes last
        row_a = np.uint64(max(last - 1, 0))
        row_b = np.uint64(last)
        first = load(x, (t, 0, 0))
        a = load(x, (t, row_a, 0)) - first
        b = load(x, (t, row_b, 0)) - first
        for k in range(np.uint64(basis.shape[1])):
            coefficient = load(fitted, (k, 0))
            a = a - coefficient * basis[row_a, k]
            b = b - coefficient * basis[row_b, k]
        store(x, (t, row_a, 0), a)
        store(x, (t, row_b, 0), b)


@kernel
def standardize(
    x: Array, ends: Array, weighted: Array, basis: Array, dual: Array, shares: Array,
    variances: Array, gains: Array, observed: Array, fitted: Array, summaries: Array,
) -> None:  # fmt: skip
    """Replace each column of some tiles by its residual, scaled to a statistic of variance one.

    The next four arrays are a `Nuisance.projection`. Residuals are centred again by `shares`, if
    there are any. `fitted` is room for a vector a confound and a stratum. `summaries` gets the
    statistic, the slope and the factor that scaled the residual.
    """
    rank = basis.shape[1]
    for t in range(len(x)):
        size, total = _fit(x, t, ends, weighted, dual, fitted)
        _remove_confounds(x, t, basis, fitted)
        scale = 1 / size  # or the squares of doubles could overflow or vanish
        gain = variance = statistic = full(0)
        for s in range(len(ends) - 1):
            centre = mean = load(fitted, (rank + s, 0))
            if len(shares):
                centre = full(0)
                for i in range(ends[s], ends[s + 1]):
                    value = load(x, (t, i, 0))
                    residual = (value - mean) * scale
                    centre = centre + value * shares[i]
                    gain = gain + residual * gains[i] * residual
                store(fitted, (rank + s, 0), centre)
            for i in range(ends[s], ends[s + 1]):
                value = (load(x, (t, i, 0)) - centre) * scale
                variance += value * variances[i] * value
                statistic += value * observed[i]
                if not len(shares):
                    gain += value * gains[i] * value
        varies = gain > _EXPLAINED * total * scale
        factor = where(varies, 1 / sqrt(variance), 0)
        for s in range(len(ends) - 1):
            centre = load(fitted, (rank + s, 0))
            for i in range(ends[s], ends[s + 1]):
                store(x, (t, i, 0), (load(x, (t, i, 0)) - centre) * scale * factor)
        store(summaries, (0, t * WIDTH), statistic * factor)
        store(summaries, (1, t * WIDTH), where(varies, scale / (factor * gain), 0))
        store(summaries, (2, t * WIDTH), factor * scale)


@helper
def _add_products(
    values: Array, weights: Array, start: int, stop: int, a: int, b: int, j: int, products: Array
) -> None:
    """Add up feature `a` times four from `b` on, as far as itself."""
    shared = min(j, weights.shape[1] - WIDTH)
    sum_0 = sum_1 = sum_2 = sum_3 = full(0)
    for i in range(start, stop):
        weighted = load(weights, (i, shared)) * load(values, (i, a, j))
        sum_0 = multiply_add(weighted, load(values, (i, b, j)), sum_0)
        sum_1 = multiply_add(weighted, load(values, (i, min(b + 1, a), j)), sum_1)
        sum_2 = multiply_add(weighted, load(values, (i, min(b + 2, a), j)), sum_2)
        sum_3 = multiply_add(weighted, load(values, (i, min(b + 3, a), j)), sum_3)
    sums = sum_0, sum_1, sum_2, sum_3
    for k in range(min(SQUAD, a + 1 - b)):
        add_to(products, (a, b + k, j), sums[k])


@helper
def _weighted_sum(values: Array, weights: Array, start: int, stop: int, a: int, j: int) -> Vector:
    """Add up feature `a`, and begin to fetch it at the next vector of locations."""
    shared = min(j, weights.shape[1] - WIDTH)
    summed = full(0)
    for i in range(start, stop):
        summed += load(weights, (i, shared)) * load(values, (i, a, j))
        prefetch(values, (i, a, j + WIDTH))
        prefetch(values, (i, a, j + WIDTH + WIDTH // 2))
    return summed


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
                    for b in range(0, a + 1, SQUAD):
                        _add_products(values, weights, start, stop, a, b, j, products)
                    add_to(sums, (a, j), _weighted_sum(values, weights, start, stop, a, j))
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
