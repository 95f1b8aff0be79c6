"""The rational quadratic spline of a `ScoreTable`, forwards and backwards."""

import numpy as np

from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._utils.arrays import Array


@helper
def _piece(
    statistics: Array, scores: Array, knots: Array, row: int, value: float
) -> tuple[float, ...]:
    """Return the `piece` in which `knots` hold a value."""
    k = 0
    last = knots.shape[1] - 1
    while k + 2 <= last and knots[row, k + 1] <= value and knots[row, k + 2] < np.inf:
        k += 1
    return piece(statistics, scores, row, k)


@helper
def piece(statistics: Array, scores: Array, row: int, k: int) -> tuple[float, ...]:
    """Return the corner, size and relative end slopes of the piece that begins at a knot."""
    last = statistics.shape[1] - 1
    z = np.float64(statistics[row, k])
    w = np.float64(scores[row, k])
    width = statistics[row, k + 1] - z
    height = scores[row, k + 1] - w
    # The slope of the parabola z(w) through three knots: z stays smooth at the extreme.
    left = right = 0.0
    if k:
        rise = w - scores[row, k - 1]
        ratio = height / width * (z - statistics[row, k - 1]) / rise
        left = 1 / (1 + height / (height + rise) * (ratio - 1))
    if k + 2 <= last and statistics[row, k + 2] < np.inf:
        rise = scores[row, k + 2] - (w + height)
        ratio = height / width * (statistics[row, k + 2] - (z + width)) / rise
        right = 1 / (1 + height / (height + rise) * (ratio - 1))
    if not left:
        left = 1 / right if right else 1.0
    return z, width, w, height, left, right if right else 1 / left


@helper
def score_at(statistics: Array, scores: Array, row: int, value: float) -> float:
    """Return the score of one statistic, by a row of the knots."""
    z, width, w, height, left, right = _piece(statistics, scores, statistics, row, value)
    t = min(max((value - z) / width, 0.0), 1.0)
    mixed = t * (1 - t)
    return w + height * (t * t + left * mixed) / (1 + (left + right - 2) * mixed)


@kernel
def spline_scores(statistics: Array, scores: Array, rows: Array, values: Array) -> None:
    """Replace each statistic in `values` by its score."""
    for j in range(len(rows)):
        values[j] = score_at(statistics, scores, rows[j], values[j])


@kernel
def spline_statistics(statistics: Array, scores: Array, values: Array) -> None:
    """Replace each score in `values` by the statistic at which that row of the knots has it."""
    for j in range(len(scores)):
        score = values[j]
        z, width, w, height, left, right = _piece(statistics, scores, scores, j, score)
        u = min(max((score - w) / height, 0.0), 1.0)
        b = left - u * (left + right - 2)
        values[j] = z + width * 2 * u / (b + np.sqrt(max(b * b + 4 * (1 - b) * u, 0.0)))


@kernel
def spline_lines(
    statistics: Array, scores: Array, sign: int, lowest: float, highest: Array, slopes: Array,
    offsets: Array,
) -> None:  # fmt: skip
    """Lower each row's offset until its line lies under the statistic as a function of the score.

    Both are taken times `sign`, for scores from `lowest` to the row's `highest`.
    """
    for j in range(len(scores)):
        for k in range(scores.shape[1] - 1):
            if scores[j, k + 1] == np.inf:
                break
            first = sign * scores[j, k]
            last = sign * scores[j, k + 1]
            start = max(min(first, last), lowest)
            stop = min(max(first, last), highest[j])
            if start > stop:
                continue
            z, width, w, height, left, right = piece(statistics, scores, j, k)
            # With m = t (1 - t), which is at most a quarter, a piece lies above its chord by
            # m ((left - 1) (1 - t) + (1 - right) t) / (1 + (left + right - 2) m) of its height.
            bulge = max(sign * (left - 1), sign * (1 - right), 0.0) / min(left + right + 2, 4.0)
            for level in (start, stop):
                chord = sign * (z + width * (sign * level - w) / height)
                offsets[j] = min(offsets[j], chord - width * bulge - slopes[j] * level)
