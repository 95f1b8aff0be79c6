"""Put the knots of a `ScoreTable` in order. They come as ``(knots, rows)``, with NaN for none."""

import numpy as np

from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._utils.arrays import Array

_LEAST_GAP = 1e-4  # knots closer than this would let rounding decide a score
_GAP_GROWS = 10  # from this size on the gap is relative, as single precision is
_AT_THE_END = 0.01  # a score this near to the extreme's is as good as there


@helper
def _gap(knot: float) -> float:
    return _LEAST_GAP * max(1.0, abs(knot) * (1 / _GAP_GROWS))


@kernel
def space_knots(statistics: Array, scores: Array) -> None:
    """Push apart a tail's knots that crowd or fall back, each in the direction that claims less.

    Those beyond the first that is at the tail's end become NaN.
    """
    n_knots = len(scores)
    for j in range(scores.shape[1]):
        last = -np.inf
        for k in range(n_knots):
            if not np.isnan(statistics[k, j]):
                last = max(statistics[k, j], last + 2 * _gap(statistics[k, j]))
                statistics[k, j] = last
        ceiling = np.inf
        end = -np.inf
        for k in range(n_knots - 1, -1, -1):
            if not np.isnan(scores[k, j]):
                room = 2 * _gap(scores[k, j])
                scores[k, j] = min(scores[k, j], ceiling)
                ceiling = scores[k, j] - room
                end = max(end, scores[k, j])
        ended = False
        for k in range(n_knots):
            if ended:
                scores[k, j] = np.nan
            ended |= scores[k, j] >= end - _AT_THE_END


@kernel
def pack_knots(statistics: Array, scores: Array, packed: Array, lengths: Array) -> None:
    """Give each row of ``(2, rows, knots)`` `packed` the knots that rise, and count them."""
    for j in range(len(lengths)):
        count = 0
        last_statistic = -np.inf
        last_score = -np.inf
        for k in range(len(scores)):
            statistic = statistics[k, j]
            score = scores[k, j]
            if statistic > last_statistic + _gap(statistic) and score > last_score + _gap(score):
                packed[0, j, count] = statistic
                packed[1, j, count] = score
                count = count + 1
                last_statistic = statistic
                last_score = score
        lengths[j] = count
