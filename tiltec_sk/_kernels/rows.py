"""Passes over ``(locations, images)`` values, one location at a time while it is in the cache."""

import numpy as np

from tiltec_sk._kernels.base import helper, kernel
from tiltec_sk._types import TINY, Array

_TILE = 64  # images transposed together, so that each line of the cache is read only once
_EXPLAINED = 1e-18  # a location left with this share of its sum of squares does not vary


@kernel
def gather_rows(values: Array, order: Array, rows: Array) -> None:
    """Copy the images `order` of ``(images, locations)`` values into the columns of `rows`."""
    for start in range(0, len(order), _TILE):
        images = order[start : start + _TILE]
        for j in range(len(rows)):
            row, column = rows[j, start : start + _TILE], values[:, j]
            for i in range(len(images)):
                row[i] = column[np.uint64(images[i])]


@helper
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@helper
def _centre(x: Array, ends: Array, shares: Array) -> None:
    for k in range(len(ends) - 1):
        part = x[ends[k] : ends[k + 1]]
        mean = _dot(part, shares[ends[k] : ends[k + 1]])
        for i in range(len(part)):
            part[i] -= mean


@kernel
def standardize(
    rows: Array, projection: tuple[Array, ...], shares: Array, variances: Array, gains: Array
) -> Array:
    """Replace each row by its residual, scaled to a statistic of variance one; return the slopes.

    `projection` is that of a `Nuisance`. Residuals are centred again by `shares`, if given.
    """
    ends, weighted_shares, basis, dual = projection
    slopes = np.zeros(len(rows))
    for j in range(len(rows)):
        x, first, scale = rows[j], rows[j, 0], TINY
        for i in range(len(x)):
            x[i] -= first
            scale += abs(x[i])
        for i in range(len(x)):  # or the squares of doubles could overflow or vanish
            x[i] /= scale
        before = _dot(x, x)
        _centre(x, ends, weighted_shares)
        for k in range(len(basis)):
            size = _dot(x, dual[k])
            for i in range(len(x)):
                x[i] -= size * basis[k, i]
        squares = gain = variance = 0.0
        for i in range(len(x)):
            squares += x[i] * x[i]
            gain += x[i] * x[i] * gains[i]
        if len(shares):
            _centre(x, ends, shares)
        for i in range(len(x)):
            variance += x[i] * x[i] * variances[i]
        factor = 1 / np.sqrt(variance) if squares > _EXPLAINED * before else 0.0
        for i in range(len(x)):
            x[i] *= factor
        slopes[j] = 1 / (factor * gain) / scale if factor else 0.0
    return slopes


@kernel
def scatter(values: Array, start: int, weights: Array, centred: bool) -> Array:
    """Return the weighted sums of products of ``(locations, features, images)`` values.

    `weights` is for the images from `start` on. If `centred`, weighted means are taken out.
    """
    size, n_features, n = len(values), values.shape[1], weights.shape[1]
    products, weighted, sums = (
        np.empty((size, n_features, n_features)),
        np.empty(n),
        np.empty(n_features),
    )
    for j in range(size):
        total = TINY
        for i in range(n):
            total += weights[j, i]
        for a in range(n_features):
            x, mine = values[j, a, start : start + n], 0.0
            for i in range(n):
                weighted[i] = x[i] * weights[j, i]
                mine += weighted[i]
            sums[a] = mine * centred
            for b in range(a + 1):
                product = _dot(weighted, values[j, b, start : start + n])
                products[j, a, b] = products[j, b, a] = product - sums[a] * (sums[b] / total)
    return products
