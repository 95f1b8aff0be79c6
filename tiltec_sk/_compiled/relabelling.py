"""Relabelled scores: their high values, or whole maps. Lanes run over relabellings."""

import numpy as np

from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._compiled.lanes import (
    Vector,
    any_reaches,
    bits,
    full_singles,
    load_singles,
    lowest_bit,
    maximum,
    minimum,
    store,
    where,
)
from tiltec_sk._compiled.layout import NO_PEAK, SINGLES, STRETCH
from tiltec_sk._compiled.spline import piece, score_at
from tiltec_sk._compiled.sums import take_steps
from tiltec_sk._utils.arrays import Array

_ROUNDED_UP = 1 + 1e-7  # so that storing a score in single precision cannot lower it


@helper
def gate_level(peak: float, tracked: tuple[float, float]) -> float:
    """Return the score to which the rising gates are set, given a relabelling's peak so far."""
    lowest, highest = tracked
    return min(peak, highest) if peak >= lowest else NO_PEAK


@helper
def tail_score(
    statistics: Array, scores: Array, reach: Array, row: int, sign: float, value: float
) -> float:
    """Return the score of a statistic within its row's reach. Both are taken times `sign`."""
    score = score_at(statistics, scores, row, sign * value)
    return sign * min(max(score, reach[0, row]), reach[1, row])


@helper
def _replace_least(heaps: Array, group: int, lane: int, score: float) -> float:
    """Put a score in the place of the least of a heap, and return the least that it then holds."""
    heap = heaps[group, lane]
    one = np.uint64(1)
    at = np.uint64(0)
    child = one
    last = np.uint64(len(heap) - 1)
    while child <= last:
        child += np.uint64(heap[min(child + one, last)] < heap[child])  # a branch would be slower
        if heap[child] >= score:
            break
        heap[at] = heap[child]
        at = child
        child = child + child + one
    heap[at] = score
    return heap[0]


@helper
def _near_gates(
    table: Array, factors: Array, gates: Array, test: int, start: int, stop: int, levels: Array
) -> int:
    """Return a bit for each location of a stretch, which is set if any lane passes a gate."""
    near = 0
    at = (stop - start) * SINGLES
    for before in range(np.uint64(stop - start)):
        here = np.uint64(stop - 1) - before
        at = at - SINGLES
        scale = factors[here] * gates[here, test, 0]
        offset = gates[here, test, 2]
        slope = gates[here, test, 3]
        lead = load_singles(table, (at,)) * (scale / slope) - load_singles(levels, (0,))
        near = 2 * near + any_reaches(lead, offset / slope)
    for j in range(np.uint64(start), np.uint64(stop)):
        if gates[j, test, 1] < np.inf:
            scale = factors[j] * gates[j, test, 0]
            place = np.int64(j) - start
            sums = load_singles(table, (place * SINGLES,))
            near |= any_reaches(sums * scale, gates[j, test, 1]) << place
    return near


@kernel
def search(
    labels: Array, group_stride: int, entries: Array, weights: Array, carried: Array, slots: Array,
    ends: Array, factors: Array, gates: Array, statistics: Array, scores: Array, reach: Array,
    rows: Array, tie: float, tracked: tuple[float, float], peaks: Array, heaps: Array,
    levels: Array, table: Array, hits: Array, heights: Array,
) -> int:  # fmt: skip
    """Add up labels along the locations, raise `peaks`, and note the hits.

    `labels` is a table for each group. Then come a `Sums` with its factors, the
    ``(locations, tests, 4)`` gates, and a `ScoreTable` with each location's row in it. The rising
    gates hold for peaks in the range `tracked`. A peak is the k-th highest score so far: a
    relabelling's heap gets the k highest of those that pass its peak. `levels` is room for one
    vector, and `table` for a stretch of them.

    Returns the number of hits, which may exceed the room for them. A hit is a relabelling, a
    location and a test; its height is its score.
    """
    count = 0
    for group in range(len(peaks)):
        for lane in range(SINGLES):
            levels[lane] = gate_level(peaks[group, lane], tracked)
        running = full_singles(0)
        first = group * group_stride
        for start in range(0, len(factors), STRETCH):
            stop = min(start + STRETCH, len(factors))
            running = take_steps(
                labels, first, entries, weights, carried, slots, ends[start], ends[stop], running,
                table,
            )  # fmt: skip
            for test in range(gates.shape[1]):
                near = _near_gates(table, factors, gates, test, start, stop, levels)
                while near:
                    j = start + lowest_bit(near)
                    near &= near - 1
                    sign = gates[j, test, 0]
                    fixed = gates[j, test, 1]
                    offset = gates[j, test, 2]
                    slope = gates[j, test, 3]
                    scale = factors[j] * sign
                    at = (j - start) * SINGLES
                    row = rows[j]
                    gate = minimum(offset + slope * load_singles(levels, (0,)), fixed)
                    passed = bits(load_singles(table, (at,)) * scale >= gate)
                    while passed:
                        lane = lowest_bit(passed)
                        passed &= passed - 1
                        value = table[at + lane] * scale
                        score = tail_score(statistics, scores, reach, row, sign, value + tie)
                        if score > peaks[group, lane]:
                            least = _replace_least(heaps, group, lane, score)
                            peaks[group, lane] = max(least, peaks[group, lane])
                            levels[lane] = gate_level(peaks[group, lane], tracked)
                        if value >= fixed:
                            if count < len(heights):
                                hits[0, count] = group * SINGLES + lane
                                hits[1, count] = j
                                hits[2, count] = test
                                heights[count] = score * _ROUNDED_UP
                            count += 1
    return count


@kernel
def score_maps(
    labels: Array, group_stride: int, entries: Array, weights: Array, carried: Array, slots: Array,
    ends: Array, factors: Array, centres: Array, statistics: Array, scores: Array, reach: Array,
    rows: Array, tie: float, widest: tuple[float, float], table: Array, maps: Array, offset: int,
) -> None:  # fmt: skip
    """Give ``(groups, lanes, locations)`` `maps` their scores, from the location `offset` on.

    The other arguments are those of `search`. Each statistic is moved by `tie` away from its
    location's centre, where the score is zero, but is kept within the distances `widest` below and
    above it.
    """
    for group in range(len(maps)):
        running = full_singles(0)
        first = group * group_stride
        for start in range(0, len(factors), STRETCH):
            stop = min(start + STRETCH, len(factors))
            running = take_steps(
                labels, first, entries, weights, carried, slots, ends[start], ends[stop], running,
                table,
            )  # fmt: skip
            for j in range(start, stop):
                at = (j - start) * SINGLES
                row = rows[j]
                value = load_singles(table, (at,)) * factors[j]
                value += where(value > centres[j], full_singles(tie), full_singles(-tie))
                value = minimum(centres[j] + widest[1], maximum(centres[j] - widest[0], value))
                score = _scores_at(statistics, scores, row, value)
                store(table, (at,), minimum(maximum(score, reach[0, row]), reach[1, row]))
            for lane in range(SINGLES):
                for j in range(np.uint64(stop - start)):
                    maps[group, lane, np.uint64(offset + start) + j] = table[
                        j * np.uint64(SINGLES) + np.uint64(lane)
                    ]


@helper
def _scores_at(statistics: Array, scores: Array, row: int, value: Vector) -> Vector:
    """Do as `score_at` does, for a vector of statistics."""
    score = full_singles(scores[row, 0])
    for k in range(statistics.shape[1] - 1):
        if statistics[row, k + 1] == np.inf or not any_reaches(value, statistics[row, k]):
            break
        if not any_reaches(-1 * value, -statistics[row, k + 1]):
            score = full_singles(scores[row, k + 1])
            continue
        z, width, w, height, left, right = piece(statistics, scores, row, k)
        t = minimum((value - z) * (1 / width), 1)
        mixed = t * (1 - t)
        inside = w + height * (t * t + left * mixed) / (1 + (left + right - 2) * mixed)
        score = where(value > z, inside, score)
    return score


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
