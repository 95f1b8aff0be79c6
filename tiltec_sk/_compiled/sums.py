"""Sums of labels, and their smoothing. A *table* is a flat run of vectors of relabellings."""

import numpy as np

from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._compiled.lanes import (
    Vector,
    differences,
    full,
    full_line,
    full_singles,
    load,
    load_line,
    load_singles,
    lowest_bit,
    multiply_add,
    prefetch,
    store,
    where,
)
from tiltec_sk._compiled.layout import LINE, SINGLES, STEP, WIDTH
from tiltec_sk._utils.arrays import Array

_CHANGED, _PRESENT, _SQUARES = range(3)  # the rows of `tally`
_GANG, _START, _STOP, _READ, _WRITE = range(5)  # the columns of `jobs`
_AHEAD = 1  # jobs, by which what a filter needs is fetched early


@kernel
def list_changes(
    values: Array, usual: Array, unit: float, variances: Array, most_rounding: float,
    changed: Array, tally: Array, kept: Array, counts: Array, rounding: Array, entries: Array,
    weights: Array,
) -> int:  # fmt: skip
    """List how each location's values differ from those before it, or from the background.

    Location j is column j + 1 of `values`, `usual` is a vector of the background, and differences
    are multiplied by `unit`. `kept` says where a sum may go on, and is cleared where a fresh one is
    shorter, or where the variance of its `rounding` would pass `most_rounding` times its own. That
    is given in `variances`, or else taken from the values. `changed` and `tally` are room for one
    vector of locations.

    Returns the number of entries, or -1 if there is no room for them.
    """
    used = 0
    drift = 0.0
    background = 1.0 * usual[0]
    for start in range(0, len(kept), WIDTH):
        _tally(values, start, usual, unit, changed, tally)
        for j in range(start, min(start + WIDTH, len(kept))):
            lane = j - start
            count = int(tally[_CHANGED, lane])
            present = int(tally[_PRESENT, lane])
            own = variances[j] if len(variances) else tally[_SQUARES, lane]
            if used + min(count, present) > len(entries):
                return -1
            kept[j] &= count < present
            if kept[j]:
                size = own
                for k in range(count):
                    i = changed[lane, k]
                    change = (1.0 * values[i, j + 1] - 1.0 * values[i, j]) * unit
                    entries[used + k] = i
                    weights[used + k] = change
                    size += change * change
                drift += count * size
                kept[j] = drift <= most_rounding * own
            if not kept[j]:
                if used + present > len(entries):
                    return -1
                count = 0
                for image in range(len(values) if present else 0):
                    excess = values[image, j + 1] - background
                    if excess != 0:
                        entries[used + count] = image
                        weights[used + count] = excess * unit
                        count += 1
                drift = count * (tally[_SQUARES, lane] + own)
            counts[j] = count
            rounding[j] = drift
            used += count
    return used


@helper
def _tally(
    values: Array, start: int, usual: Array, unit: float, changed: Array, tally: Array
) -> None:
    """List the images that change at each of a vector of locations, and count those present."""
    present = squares = full(0)
    store(tally, (_CHANGED, 0), present)
    for i in range(len(values)):
        if differences(values, (i, start + 1), usual, (0,)):
            value = load(values, (i, start + 1))
            background = load(usual, (0,))
            excess = (value - background) * unit
            present += where(value != background, 1, 0)
            squares += excess * excess
        lanes = differences(values, (i, start + 1), values, (i, start))
        while lanes:
            lane = lowest_bit(lanes)
            lanes &= lanes - 1
            changed[lane, int(tally[_CHANGED, lane])] = i
            tally[_CHANGED, lane] += 1
    store(tally, (_PRESENT, 0), present)
    store(tally, (_SQUARES, 0), squares)


@helper
def take_steps(
    labels: Array, first: int, entries: Array, weights: Array, carried: Array, slots: Array,
    start: int, stop: int, running: Vector, table: Array,
) -> Vector:  # fmt: skip
    """Take some steps of a `Sums`, with the labels from `first` on. Return the running sum.

    Every step does the same, since a branch here could not be predicted.
    """
    for step in range(np.uint64(start), np.uint64(stop)):
        running *= carried[step]
        for k in range(STEP):
            at = np.uint64(first) + np.uint64(entries[step, k]) * np.uint64(SINGLES)
            running = multiply_add(load_singles(labels, (at,)), weights[step, k], running)
        store(table, (np.uint64(slots[step]) * np.uint64(SINGLES),), running)
    return running


@kernel
def add_up(
    labels: Array, entries: Array, weights: Array, carried: Array, slots: Array, table: Array
) -> None:
    """Take all the steps of a `Sums`, which must begin afresh."""
    take_steps(labels, 0, entries, weights, carried, slots, 0, len(slots), full_singles(0), table)


@kernel
def filter_gangs(
    source: Array, source_stride: int, taps: Array, jobs: Array, target: Array, target_stride: int
) -> None:
    """Filter from one table into another, along an axis whose strides are counted in vectors.

    A job names a gang of `taps` and a range of its places, then the first vector to read, and the
    first of a gang to write. Reading goes on from the end of the source to its beginning.
    """
    size = np.uint64(len(source))
    stride = np.uint64(source_stride * SINGLES)
    for job in range(len(jobs)):
        gang = np.uint64(jobs[job, _GANG])
        soon = min(job + _AHEAD, len(jobs) - 1)
        ahead = (jobs[soon, _READ] - jobs[job, _READ]) * SINGLES
        for lane in range(0, SINGLES, LINE):
            at = np.uint64(jobs[job, _READ] * SINGLES + lane)
            a = b = c = d = e = f = full_line(0)
            for k in range(np.uint64(jobs[job, _START]), np.uint64(jobs[job, _STOP])):
                value = load_line(source, (at,))
                prefetch(source, (np.int64(at) + ahead,))
                a = a + taps[gang, k, 0] * value
                b = b + taps[gang, k, 1] * value
                c = c + taps[gang, k, 2] * value
                d = d + taps[gang, k, 3] * value
                e = e + taps[gang, k, 4] * value
                f = f + taps[gang, k, 5] * value
                at += stride
                if at >= size:
                    at -= size
            to = jobs[job, _WRITE] * SINGLES + lane
            step = target_stride * SINGLES
            for member, sums in enumerate((a, b, c, d, e, f)):
                store(target, (to + member * step,), sums)
                prefetch(target, (jobs[soon, _WRITE] * SINGLES + lane + member * step,))
