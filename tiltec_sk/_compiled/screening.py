"""The peaks of relabellings that are computed only in some districts.

A *scoring* is ``(gates, statistics, scores, reach, rows, tie, tracked)``, each as in `search`.
"""

import numpy as np

from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._compiled.lanes import (
    FEATURES,
    Vector,
    any_reaches,
    bits,
    folded,
    full_line,
    greatest,
    load_line,
    lowest_bit,
    maximum,
    multiply_add,
)
from tiltec_sk._compiled.layout import LINE, NO_PEAK, SQUAD, WORD
from tiltec_sk._compiled.relabelling import gate_level, tail_score
from tiltec_sk._utils.arrays import Array


@helper
def _beyond(means: Vector, limits: Array, start: int) -> Vector:
    """Return by how far some districts' means lie below their lower limit, or above their upper."""
    return maximum(load_line(limits, (0, start)) - means, means - load_line(limits, (1, start)))


@kernel
def choose_districts(coarse: Array, bars: Array, goals: Array, chosen: Array, first: int) -> None:
    """Mark the ``(draws, districts)`` whose `coarse` statistic passes a bar, from draw `first` on.

    A district has a lower and an upper bar, and likewise two `goals`. Each draw also gets the
    district that comes nearest to a goal, or is farthest beyond one. In `chosen` a district has a
    row, with a bit for each draw.
    """
    for k in range(len(coarse)):
        word = (first + k) // WORD
        bit = 1 << (first + k) % WORD
        nearest = 0
        greatest_lead = NO_PEAK
        for start in range(0, coarse.shape[1], LINE):
            means = load_line(coarse, (k, start))
            passing = bits(_beyond(means, bars, start) >= 0)
            while passing:
                chosen[start + lowest_bit(passing), word] |= bit
                passing &= passing - 1
            leads = _beyond(means, goals, start)
            if any_reaches(leads, greatest_lead):
                greatest_lead = greatest(leads)
                nearest = start + lowest_bit(bits(leads >= greatest_lead))
        chosen[nearest, word] |= bit


@helper
def _raise(
    values: Array, locations: Array, draws: Array, gates: Array, statistics: Array, scores: Array,
    reach: Array, rows: Array, tie: float, tracked: tuple[float, float], peaks: Array,
    levels: Array, summits: Array,
) -> None:  # fmt: skip
    for j in range(len(locations)):
        location = locations[j]
        row = rows[location]
        for test in range(gates.shape[1]):
            sign = gates[location, test, 0]
            offset = gates[location, test, 2]
            slope = gates[location, test, 3]
            for k in range(np.uint64(len(draws))):
                draw = np.uint64(draws[k])
                value = sign * values[j, k]
                if value < offset + slope * levels[draw]:
                    continue
                score = tail_score(statistics, scores, reach, row, sign, value + tie)
                if score > peaks[draw]:
                    peaks[draw] = score
                    levels[draw] = gate_level(score, tracked)
                    summits[draw, 0] = location
                    summits[draw, 1] = test


@kernel
def raise_peaks(
    values: Array, locations: Array, draws: Array, gates: Array, statistics: Array, scores: Array,
    reach: Array, rows: Array, tie: float, tracked: tuple[float, float], peaks: Array,
    levels: Array, summits: Array,
) -> None:  # fmt: skip
    """Raise the `peaks` of some `draws`, given ``(locations, draws)`` statistics and a scoring.

    `levels` holds each peak's `gate_level`, and `summits` its location and its test.
    """
    _raise(
        values, locations, draws, gates, statistics, scores, reach, rows, tie, tracked, peaks,
        levels, summits,
    )  # fmt: skip


@helper
def _by_fours(x: Array, locations: Array, weights: Array, draws: Array, products: Array) -> None:
    """Give `products` those of up to four rows of `x` with up to four rows of `weights`.

    The sixteen sums stay in registers, so each has a name: a letter for the location, and a digit
    for the draw. A missing row is stood in for by the last.
    """
    last = len(locations) - 1
    row_a = locations[0]
    row_b = locations[min(1, last)]
    row_c = locations[min(2, last)]
    row_d = locations[last]
    last = len(draws) - 1
    draw_0 = draws[0]
    draw_1 = draws[min(1, last)]
    draw_2 = draws[min(2, last)]
    draw_3 = draws[last]
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = full_line(0)
    c0 = c1 = c2 = c3 = d0 = d1 = d2 = d3 = full_line(0)
    for at in range(0, x.shape[1], LINE):
        a = load_line(x, (row_a, at))
        b = load_line(x, (row_b, at))
        c = load_line(x, (row_c, at))
        d = load_line(x, (row_d, at))
        weight = load_line(weights, (draw_0, at))
        a0 = multiply_add(a, weight, a0)
        b0 = multiply_add(b, weight, b0)
        c0 = multiply_add(c, weight, c0)
        d0 = multiply_add(d, weight, d0)
        weight = load_line(weights, (draw_1, at))
        a1 = multiply_add(a, weight, a1)
        b1 = multiply_add(b, weight, b1)
        c1 = multiply_add(c, weight, c1)
        d1 = multiply_add(d, weight, d1)
        weight = load_line(weights, (draw_2, at))
        a2 = multiply_add(a, weight, a2)
        b2 = multiply_add(b, weight, b2)
        c2 = multiply_add(c, weight, c2)
        d2 = multiply_add(d, weight, d2)
        weight = load_line(weights, (draw_3, at))
        a3 = multiply_add(a, weight, a3)
        b3 = multiply_add(b, weight, b3)
        c3 = multiply_add(c, weight, c3)
        d3 = multiply_add(d, weight, d3)
    sums = a0, a1, a2, a3, b0, b1, b2, b3, c0, c1, c2, c3, d0, d1, d2, d3
    for k in range(SQUAD * SQUAD):
        products[k // SQUAD, k % SQUAD] = folded(sums[k])


@helper
def _by_twos(x: Array, locations: Array, weights: Array, draws: Array, products: Array) -> None:
    """Do the same with four sums at a time."""
    for j in range(0, len(locations), 2):
        row_a = locations[j]
        row_b = locations[min(j + 1, len(locations) - 1)]
        for k in range(0, len(draws), 2):
            draw_0 = draws[k]
            draw_1 = draws[min(k + 1, len(draws) - 1)]
            a0 = a1 = b0 = b1 = full_line(0)
            for at in range(0, x.shape[1], LINE):
                a = load_line(x, (row_a, at))
                b = load_line(x, (row_b, at))
                weight = load_line(weights, (draw_0, at))
                a0 = multiply_add(a, weight, a0)
                b0 = multiply_add(b, weight, b0)
                weight = load_line(weights, (draw_1, at))
                a1 = multiply_add(a, weight, a1)
                b1 = multiply_add(b, weight, b1)
            products[j, k] = folded(a0)
            products[j, k + 1] = folded(a1)
            products[j + 1, k] = folded(b0)
            products[j + 1, k + 1] = folded(b1)


_multiply = _by_fours if "+avx512f" in FEATURES else _by_twos  # whose sums fit in the registers


@helper
def _list_bits(words: Array, numbers: Array) -> int:
    """Give `numbers` those of the bits that are set, and return how many they are."""
    count = 0
    for word in range(len(words)):
        left = words[word]
        while left:
            numbers[count] = word * WORD + lowest_bit(left)
            count += 1
            left &= left - 1
    return count


@kernel
def look_closely(
    x: Array, weights: Array, members: Array, starts: Array, chosen: Array, listed: Array,
    products: Array, gates: Array, statistics: Array, scores: Array, reach: Array, rows: Array,
    tie: float, tracked: tuple[float, float], peaks: Array, levels: Array, summits: Array,
) -> None:  # fmt: skip
    """Do as `raise_peaks` does, for each district's products with the draws that have `chosen` it.

    A district's locations begin at its entry of `starts`. `listed` is room for a number a draw, and
    `products` for a squad by a squad.
    """
    for district in range(len(starts) - 1):
        picked = listed[: _list_bits(chosen[district], listed)]
        for first in range(0, len(picked), SQUAD):
            draws = picked[first : first + SQUAD]
            for start in range(starts[district], starts[district + 1], SQUAD):
                locations = members[start : min(start + SQUAD, starts[district + 1])]
                _multiply(x, locations, weights, draws, products)
                _raise(
                    products, locations, draws, gates, statistics, scores, reach, rows, tie,
                    tracked, peaks, levels, summits,
                )  # fmt: skip
