"""Relabelled scores: their high values, or whole maps. Lanes run over relabellings."""

import numpy as np

from tiltec_sk._compiled.lanes import (
    any_reaches,
    bits,
    full_singles,
    helper,
    kernel,
    load_singles,
    lowest_bit,
    maximum,
    minimum,
    store,
    where,
)
from tiltec_sk._compiled.layout import SINGLES
from tiltec_sk._compiled.spline import piece, score_at
from tiltec_sk._utils.arrays import Array

_ROUNDED_UP = 1 + 1e-7  # so that storing a score in single precision cannot lower it
_NO_PEAK = -1e30  # opens every rising gate; infinity would not multiply by zero


@helper
def _replace_least(heaps: Array, group: int, lane: int, score: float) -> float:
    """Put a score in the place of the least of a heap, and return the least that it then holds."""
    at, size = 0, heaps.shape[2]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and heaps[group, lane, child + 1] < heaps[group, lane, child]:
            child += 1
        if heaps[group, lane, child] >= score:
            break
        heaps[group, lane, at] = heaps[group, lane, child]
        at = child
    heaps[group, lane, at] = score
    return heaps[group, lane, 0]


@kernel
def search(
    labels: Array, group_stride: int, entry_stride: int, ends: Array, entries: Array,
    weights: Array, kept: Array, factors: Array, gates: Array, statistics: Array, scores: Array,
    reach: Array, rows: Array, tie: float, tracked: tuple[float, float], peaks: Array, heaps: Array,
    work: Array, hits: Array, heights: Array,
) -> int:  # fmt: skip
    """Walk along locations with a running sum of labels, raise `peaks`, and note the hits.

    `labels` holds a vector for each group and entry. Then come a `Sums`, the
    ``(locations, tests, 4)`` gates, and a `ScoreTable` with each location's row in it. The rising
    gates hold for peaks in the range `tracked`. A peak is the k-th highest score so far: a
    relabelling's heap gets the k highest of those that pass its peak.

    Returns the number of hits, which may exceed the room for them. A hit is a relabelling, a
    location and a test; its height is its score.
    """
    count, (lowest, highest) = 0, tracked
    for group in range(len(peaks)):
        for lane in range(SINGLES):
            peak = peaks[group, lane]
            work[0, lane] = min(peak, highest) if peak >= lowest else _NO_PEAK
        running, first = full_singles(0), np.uint64(group * group_stride)
        for j in range(len(factors)):
            if not kept[j]:
                running = full_singles(0)
            for k in range(np.uint64(ends[j]), np.uint64(ends[j + 1])):
                at = first + np.uint64(entries[k]) * np.uint64(entry_stride)
                running += weights[k] * load_singles(labels, (at,))
            for test in range(gates.shape[1]):
                sign, fixed = gates[j, test, 0], gates[j, test, 1]
                offset, slope = gates[j, test, 2], gates[j, test, 3]
                scale = factors[j] * sign
                # The levels stay in memory, since the running sum needs the registers.
                lead = running * (scale / slope) - load_singles(work, (0, 0))
                may_rise = any_reaches(lead, offset / slope)
                if not (may_rise or (fixed < np.inf and any_reaches(running * scale, fixed))):
                    continue
                signed, levels = running * scale, load_singles(work, (0, 0))
                passed = bits(signed >= minimum(offset + slope * levels, fixed))
                store(work, (1, 0), signed)
                while passed:
                    lane, row = lowest_bit(passed), rows[j]
                    passed &= passed - 1
                    value = work[1, lane]
                    score = score_at(statistics, scores, row, sign * (value + tie))
                    score = sign * min(max(score, reach[0, row]), reach[1, row])
                    if score > peaks[group, lane]:
                        peak = max(_replace_least(heaps, group, lane, score), peaks[group, lane])
                        peaks[group, lane] = peak
                        work[0, lane] = min(peak, highest) if peak >= lowest else _NO_PEAK
                    if value >= fixed:
                        if count < len(heights):
                            hits[0, count], hits[1, count] = group * SINGLES + lane, j
                            hits[2, count], heights[count] = test, score * _ROUNDED_UP
                        count += 1
    return count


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


@kernel
def rank_receivers(
    receivers: Array, donors: Array, strata: Array, places: Array, starts: Array, counts: Array,
    ranks: Array,
) -> None:  # fmt: skip
    """In each row, number the `receivers` of some `donors` in turn, within their `strata`.

    A stratum's numbers begin at its entry of `starts`. They go into the images' `places` in
    `ranks`; an image whose place is negative gets none. `counts` has room for each stratum.
    """
    for row in range(len(receivers)):
        for stratum in range(len(starts)):
            counts[stratum] = starts[stratum]
        for donor in donors:
            image = receivers[row, donor]
            if places[image] >= 0:
                ranks[row, places[image]] = counts[strata[image]]
                counts[strata[image]] += 1
