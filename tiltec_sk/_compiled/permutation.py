"""The compiled solves of `PermutationLaw`, which says what the arrays hold.

Classes that all locations share are given for one vector of them.
"""

import math

import numpy as np

from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._compiled.elementary import exp, log
from tiltec_sk._compiled.lanes import (
    Vector,
    absolute,
    add_to,
    bits,
    full,
    load,
    maximum,
    store,
    where,
)
from tiltec_sk._compiled.layout import RUN, WIDTH
from tiltec_sk._utils.arrays import TINY, Array

_RIDGE = 1e-10  # keeps the Newton step finite once a class is pinned
_LONGEST_STEP = 1.5  # in log odds; a longer Newton step can overshoot into saturation
_MOST_STEPS = 40  # a solve that needs more is beyond the extreme
# F and F' are carried through the last Newton step, so a loose stop is enough: a negligible
# decrement, or a modest one from a step so short that the quadratic model holds.
_NEGLIGIBLE = 2e-4
_MODEST = 0.1
_SHORT_STEP = 0.03
_VALUE, _SIZE, _ETA, _SHARE = range(4)  # the rows of `work`, each with one entry a class
_TOP, _WEIGHTS, _MEAN, _EXPECTED = range(4)  # the rows of `by_node`
_RESCALED = 1e-250  # a product is moved into its logarithm before it can underflow


@kernel
def solve_permutation(
    tilts: Array, state: Array, nodes: Array, counts: Array, classes: Array, sizes: Array,
    starts: Array, least_pivot: float, system: Array, work: Array, shares: Array, by_node: Array,
    moments: Array, reached: Array,
) -> None:  # fmt: skip
    """Minimise over eta by Newton's method, in each stratum.

    F, F', F'' and log det H are added to `moments`, and the new state goes to `reached`.
    """
    slopes = starts[-1] - 1  # how far below its eta a slope lies in the state
    for s in range(len(nodes)):
        row = starts[s]
        free = starts[s + 1] - starts[s]
        for j in range(0, len(tilts), WIDTH):
            tilt = load(tilts, (j,))
            shared = min(j, classes.shape[2] - WIDTH)
            moved = tilt - load(state, (0, j))
            store(reached, (0, j), tilt)
            for k in range(free + 1):
                store(work, (_VALUE, k, 0), load(classes, (s, k, shared)))
                store(work, (_SIZE, k, 0), load(sizes, (s, k, shared)))
            for k in range(free):
                slope = load(state, (slopes + row + k, j))
                store(work, (_ETA, k + 1, 0), load(state, (row + k, j)) + moved * slope)
                store(reached, (slopes + row + k, j), slope)
            waiting = full(1) > 0
            for _ in range(_MOST_STEPS):
                value = _expand(tilt, nodes, counts, s, j, free, system, work, shares, by_node)
                log_det = _eliminate(system, free, least_pivot)
                decrement = 0 - load(system, (free + 1, free + 1, 0))
                length = full(0)
                for k in range(free):
                    length = maximum(absolute(load(system, (k, free + 1, 0))), length)
                share = where(waiting, _LONGEST_STEP / maximum(length, _LONGEST_STEP), 0)
                for k in range(free):
                    eta = load(work, (_ETA, k + 1, 0)) - share * load(system, (k, free + 1, 0))
                    store(work, (_ETA, k + 1, 0), eta)
                    store(reached, (row + k, j), eta)
                    at = (slopes + row + k, j)
                    slope = 0 - load(system, (k, free, 0))
                    store(reached, at, where(waiting, slope, load(reached, at)))
                done = decrement < where(length < _SHORT_STEP, _MODEST, _NEGLIGIBLE)
                now = waiting & done
                add_to(moments, (0, j), where(now, value - decrement * 0.5, 0))
                add_to(moments, (1, j), where(now, load(system, (free, free + 1, 0)), 0))
                add_to(moments, (2, j), where(now, load(system, (free, free, 0)), 0))
                add_to(moments, (3, j), where(now, log_det, 0))
                waiting = waiting ^ now
                if not bits(waiting):
                    break
            for k in range(4):
                add_to(moments, (k, j), where(waiting, np.nan, 0))


@helper
def _find_exponents(tilted: Vector, free: int, work: Array, shares: Array, row: int) -> Vector:
    """Give a row of `shares` the classes' log weights at one value, and return the greatest."""
    top = full(0) - np.inf
    for k in range(free + 1):
        exponent = load(work, (_VALUE, k, 0)) * tilted + load(work, (_ETA, k, 0))
        store(shares, (row, k, 0), exponent)
        top = maximum(exponent, top)
    return top


@helper
def _exponentiate(top: Vector, free: int, shares: Array, row: int) -> Vector:
    """Turn those into weights, in units of the greatest, and return their sum."""
    weights = full(0)
    for k in range(free + 1):
        weight = exp(load(shares, (row, k, 0)) - top)
        store(shares, (row, k, 0), weight)
        weights += weight
    return weights


@helper
def _share_out(
    tilt: Vector, nodes: Array, counts: Array, s: int, j: int, free: int, work: Array,
    shares: Array, by_node: Array,
) -> tuple[Vector, Vector]:  # fmt: skip
    """Find each class's share of each node. Return the sum of their log weights, and its slope.

    Each step has a loop of its own, in which no turn waits for the last.
    """
    for m in range(nodes.shape[1]):
        tilted = tilt * load(nodes, (s, m, j))
        store(by_node, (_TOP, m, 0), _find_exponents(tilted, free, work, shares, m))
    for m in range(nodes.shape[1]):
        weights = _exponentiate(load(by_node, (_TOP, m, 0)), free, shares, m)
        store(by_node, (_WEIGHTS, m, 0), weights)
    value = slope = full(0)
    for m in range(nodes.shape[1]):
        log_weights = load(by_node, (_TOP, m, 0)) + log(load(by_node, (_WEIGHTS, m, 0)))
        value += load(counts, (s, m, j)) * log_weights
    for m in range(nodes.shape[1]):
        scale = 1 / load(by_node, (_WEIGHTS, m, 0))
        mean = full(0)
        for k in range(free + 1):
            share = load(shares, (m, k, 0)) * scale
            store(shares, (m, k, 0), share)
            mean += share * load(work, (_VALUE, k, 0))
        slope += load(counts, (s, m, j)) * load(nodes, (s, m, j)) * mean
        store(by_node, (_MEAN, m, 0), mean)
    return value, slope


@helper
def _expand(
    tilt: Vector, nodes: Array, counts: Array, s: int, j: int, free: int, system: Array,
    work: Array, shares: Array, by_node: Array,
) -> Vector:  # fmt: skip
    """Return the objective, and give the upper triangle of `system` its derivatives.

    They are in the order: eta, the tilt, and none. So the last column is the gradient.
    """
    value, slope = _share_out(tilt, nodes, counts, s, j, free, work, shares, by_node)
    curvature = full(0)
    for k in range(free + 1):
        total = cross = full(0)
        for m in range(nodes.shape[1]):
            deviation = load(work, (_VALUE, k, 0)) - load(by_node, (_MEAN, m, 0))
            gap = load(nodes, (s, m, j)) * deviation
            expected = load(counts, (s, m, j)) * load(shares, (m, k, 0))
            store(by_node, (_EXPECTED, m, 0), expected)
            total += expected
            cross += expected * gap
            curvature += expected * gap * gap
        if not k:  # the first class has no eta
            continue
        size = load(work, (_SIZE, k, 0))
        value -= size * load(work, (_ETA, k, 0))
        store(system, (k - 1, free, 0), cross)
        store(system, (k - 1, free + 1, 0), total - size)
        for i in range(k, free + 1):
            entry = total if i == k else full(0)
            for m in range(nodes.shape[1]):
                entry = entry - load(by_node, (_EXPECTED, m, 0)) * load(shares, (m, i, 0))
            store(system, (k - 1, i - 1, 0), entry)
    store(system, (free, free, 0), curvature)
    store(system, (free, free + 1, 0), slope)
    store(system, (free + 1, free + 1, 0), full(0))
    return value


@helper
def _eliminate(system: Array, free: int, least_pivot: float) -> Vector:
    """Eliminate eta and return log det H.

    Its rows then hold minus its slope and its step, and the corner holds the rest.
    """
    determinant = full(1)
    for k in range(free):
        pivot = load(system, (k, k, 0))
        determinant *= maximum(pivot, least_pivot)
        inverse = 1 / maximum(pivot, _RIDGE)
        for i in range(k + 1, free + 2):
            ratio = load(system, (k, i, 0)) * inverse
            for m in range(i, free + 2):
                add_to(system, (i, m, 0), (0 - ratio) * load(system, (k, m, 0)))
            store(system, (k, i, 0), ratio)
    for k in range(free - 1, 0, -1):
        for i in range(k):
            for m in range(free, free + 2):
                add_to(system, (i, m, 0), (0 - load(system, (i, k, 0))) * load(system, (k, m, 0)))
    return log(determinant)


@kernel
def label_variances(
    features: Array, bounds: Array, state: Array, classes: Array, starts: Array, work: Array,
    variances: Array,
) -> None:  # fmt: skip
    """Give `variances` that of each image's label in `state`, where the first feature is tilted."""
    for s in range(len(bounds)):
        row = starts[s]
        free = starts[s + 1] - starts[s]
        for start in range(bounds[s, 0], bounds[s, 1], RUN):
            for j in range(0, state.shape[1], WIDTH):
                tilt = load(state, (0, j))
                shared = min(j, classes.shape[2] - WIDTH)
                for k in range(free + 1):
                    store(work, (_VALUE, k, 0), load(classes, (s, k, shared)))
                    if k:
                        store(work, (_ETA, k, 0), load(state, (row + k - 1, j)))
                for i in range(start, min(start + RUN, bounds[s, 1])):
                    tilted = tilt * load(features, (i, 0, j))
                    top = _find_exponents(tilted, free, work, work, _SHARE)
                    scale = 1 / _exponentiate(top, free, work, _SHARE)
                    first = second = full(0)
                    for k in range(1, free + 1):
                        gap = load(work, (_VALUE, k, 0)) - load(work, (_VALUE, 0, 0))
                        moment = load(work, (_SHARE, k, 0)) * scale * gap
                        first = first + moment
                        second = second + moment * gap
                    store(variances, (i, j), maximum(second - first * first, 0))


@kernel
def log_tie_orders(
    ranked: Array, ends: Array, new_labels: Array, tied: float, log_chances: Array
) -> None:
    """Add the log chance that each row, sorted within strata, meets the labels in their order.

    `new_labels` says where the sorted labels change. Values count as equal if they round alike
    in steps of the share `tied` of their range.
    """
    for j in range(len(ranked)):
        chance = 1.0
        for s in range(len(ends) - 1):
            start = ends[s]
            stop = ends[s + 1]
            middle = ranked[j, (start + stop) // 2]
            step = ranked[j, stop - 1] - ranked[j, start]
            scale = 1 / max(tied * step, TINY)
            last = np.inf
            values = 0
            labels = 0
            for i in range(start, stop):
                level = np.rint((ranked[j, i] - middle) * scale)
                values = values + 1 if level == last else 1
                labels = 1 if new_labels[i] else labels + 1
                # The orders within runs of values and of labels, less those that both count.
                chance = chance * (max(values, labels) / (i - start + 1))
                last = level
                if chance < _RESCALED:
                    log_chances[j] = log_chances[j] + math.log(chance)
                    chance = 1.0
        log_chances[j] += math.log(chance)
