"""The rational quadratic spline of a `ScoreTable`, forwards and backwards."""

import numpy as np

from tiltec_sk._kernels.base import helper, kernel
from tiltec_sk._types import Array


@helper
def _piece(statistics: Array, scores: Array, knots: Array, value: float) -> tuple[float, ...]:
    """Return the corner, size and relative end slopes of the piece where `knots` hold a value."""
    k, last = 0, len(knots) - 1
    while k + 2 <= last and knots[k + 1] <= value and knots[k + 2] < np.inf:
        k += 1
    z, w = np.float64(statistics[k]), np.float64(scores[k])
    width, height = statistics[k + 1] - z, scores[k + 1] - w
    # The slope of the parabola z(w) through three knots: z stays smooth at the extreme.
    left = right = 0.0
    if k:
        rise = w - scores[k - 1]
        ratio = height / width * (z - statistics[k - 1]) / rise
        left = 1 / (1 + height / (height + rise) * (ratio - 1))
    if k + 2 <= last and knots[k + 2] < np.inf:
        rise = scores[k + 2] - (w + height)
        ratio = height / width * (statistics[k + 2] - (z + width)) / rise
        right = 1 / (1 + height / (height + rise) * (ratio - 1))
    if not left:
        left = 1 / right if right else 1.0
    return z, width, w, height, left, right if right else 1 / left


@kernel
def spline_scores(statistics: Array, scores: Array, values: Array, rows: Array) -> Array:
    """Return the score of each statistic in `values`, by its row of the knots."""
    found = np.empty(len(rows))
    for j in range(len(rows)):
        mine = statistics[rows[j]]
        z, width, w, height, left, right = _piece(mine, scores[rows[j]], mine, values[j])
        t = min(max((values[j] - z) / width, 0.0), 1.0)
        mixed = t * (1 - t)
        found[j] = w + height * (t * t + left * mixed) / (1 + (left + right - 2) * mixed)
    return found


@kernel
def spline_statistics(statistics: Array, scores: Array, score: float) -> Array:
    """Return the statistic at which each row of the knots has a score."""
    found = np.empty(len(scores))
    for j in range(len(scores)):
        z, width, w, height, left, right = _piece(statistics[j], scores[j], scores[j], score)
        u = min(max((score - w) / height, 0.0), 1.0)
        b = left - u * (left + right - 2)
        found[j] = z + width * 2 * u / (b + np.sqrt(max(b * b + 4 * (1 - b) * u, 0.0)))
    return found
