"""Whole maps of relabelled scores. Lanes run over relabellings."""

import numpy as np

from tiltec_sk._kernels.base import kernel
from tiltec_sk._kernels.lanes import (
    bits,
    full_singles,
    load_singles,
    maximum,
    minimum,
    store,
    where,
)
from tiltec_sk._kernels.layout import SINGLES
from tiltec_sk._kernels.spline import piece
from tiltec_sk._types import Array


@kernel
def score_maps(
    labels: Array, group_stride: int, entry_stride: int, ends: Array, entries: Array,
    weights: Array, kept: Array, factors: Array, centres: Array, statistics: Array, scores: Array,
    reach: Array, rows: Array, tie: float, work: Array, maps: Array, first: int,
) -> None:  # fmt: skip
    """Give ``(groups, lanes, locations)`` `maps` their scores, from location `first` on.

    The other arguments are those of `search`. Each statistic is moved by `tie` away from its
    location's centre, where the score is zero.
    """
    for group in range(len(maps)):
        running = full_singles(0)
        for j in range(len(factors)):
            if not kept[j]:
                running = full_singles(0)
            for k in range(ends[j], ends[j + 1]):
                at = group * group_stride + entries[k] * entry_stride
                running += weights[k] * load_singles(labels, (at,))
            value, row = running * factors[j], rows[j]
            value += where(value > centres[j], full_singles(tie), full_singles(-tie))
            score = full_singles(scores[row, 0])
            for k in range(statistics.shape[1] - 1):
                if statistics[row, k + 1] == np.inf or not bits(value > statistics[row, k]):
                    break
                if not bits(value < statistics[row, k + 1]):
                    score = full_singles(scores[row, k + 1])
                    continue
                z, width, w, height, left, right = piece(statistics, scores, row, k)
                t = minimum((value - z) * (1 / width), 1)
                mixed = t * (1 - t)
                inside = w + height * (t * t + left * mixed) / (1 + (left + right - 2) * mixed)
                score = where(value > z, inside, score)
            store(work, (0, 0), minimum(maximum(score, reach[0, row]), reach[1, row]))
            for lane in range(SINGLES):
                maps[group, lane, first + j] = work[0, lane]
