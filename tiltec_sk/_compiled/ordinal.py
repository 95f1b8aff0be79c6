"""The hot loops of the ordinal family: its score's law, and its effects."""

import math

from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._compiled.elementary import exp, log
from tiltec_sk._compiled.lanes import (
    Vector,
    absolute,
    bits,
    full,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from tiltec_sk._compiled.layout import WIDTH
from tiltec_sk._utils.arrays import Array

_SHORTEST = 1e-9  # a step that can still be divided by
_RIDGE = 1e-3  # on a shift and a stretch, which cannot be told apart where all logits are equal
_LONGEST_STEP = 0.4  # of the prior's standard deviation: two logits over the range of the values
_MOST_STEPS = 12
_SOLVED = 1e-2  # squared standard errors; after a step that short, a hundredth of it is left


@helper
def _logistic(x: Vector) -> Vector:
    odds = exp(0 - absolute(x))
    return where(x > 0, full(1), odds) / (1 + odds)


@helper
def _tilted(tilt: Vector, points: Array, shares: Array, g: int) -> tuple[Vector, Vector, Vector]:
    """Return the generating function of the discrete law in row `g`, and two derivatives."""
    top = maximum(tilt * points[g, 0], tilt * points[g, -1])
    total = first = second = full(0)
    for k in range(points.shape[1]):
        weight = exp(tilt * points[g, k] - top) * shares[g, k]
        total += weight
        first += weight * points[g, k]
        second += weight * (points[g, k] * points[g, k])
    inverse = 1 / total
    mean = first * inverse
    return top + log(total), mean, maximum(second * inverse - mean * mean, 0)


@kernel
def tilt_scores(
    nodes: Array, counts: Array, points: Array, shares: Array, tilts: Array, moments: Array
) -> None:
    """Give `moments` the generating function of a `ScoreSum`, and two derivatives.

    Lanes run over locations.
    """
    for j in range(0, len(tilts), WIDTH):
        tilt = load(tilts, (j,))
        value = mean = variance = full(0)
        for g in range(len(nodes)):
            for m in range(nodes.shape[1]):
                node = load(nodes, (g, m, j))
                count = load(counts, (g, m, j))
                own = _tilted(tilt * node, points, shares, g)
                value += count * own[0]
                mean += count * node * own[1]
                variance += count * node * node * own[2]
        store(moments, (0, j), value)
        store(moments, (1, j), mean)
        store(moments, (2, j), variance)


@kernel
def score_variances(tilts: Array, kinds: Array, points: Array, shares: Array) -> None:
    """Replace ``(images, locations)`` tilts by the variance of each image's law under them."""
    for i in range(len(tilts)):
        for j in range(0, tilts.shape[1], WIDTH):
            store(tilts, (i, j), _tilted(load(tilts, (i, j)), points, shares, kinds[i])[2])


@kernel
def solve_odds(
    nodes: Array, counts: Array, logits: Array, weights: Array, statistics: Array,
    precisions: Array, effects: Array,
) -> None:  # fmt: skip
    """Solve the equations of `_model.odds` by Newton's method. Lanes run over locations.

    The unknowns are a `shift` of the logits, their `stretch`, and the `effect`, whose prior has
    the `precisions`. The names of the information's entries say which two they belong to.
    """
    for j in range(0, len(statistics), WIDTH):
        shift = stretch = effect = full(0)
        precision = load(precisions, (j,))
        longest = _LONGEST_STEP * sqrt(precision)
        for _ in range(_MOST_STEPS):
            by_shift = 0 - _RIDGE * shift
            by_stretch = 0 - _RIDGE * stretch
            by_effect = load(statistics, (j,)) - precision * effect
            shift_shift = stretch_stretch = full(_RIDGE)
            effect_effect = precision
            shift_stretch = shift_effect = stretch_effect = full(0)
            for g in range(len(nodes)):
                for k in range(logits.shape[1]):
                    logit = logits[g, k]
                    before = 1 / (1 + math.exp(logit))
                    base = shift + (stretch - 1) * logit
                    change = moment = curvature = first = second = full(0)
                    for m in range(nodes.shape[1]):
                        node = load(nodes, (g, m, j))
                        weight = load(counts, (g, m, j)) * weights[g, k]
                        above = _logistic(base + effect * node)
                        gained = weight * (above - before)
                        variance = weight * above * (1 - above)
                        change += gained
                        moment += gained * node
                        curvature += variance
                        first += variance * node
                        second += variance * node * node
                    by_shift -= change
                    by_stretch -= change * logit
                    by_effect -= moment
                    shift_shift += curvature
                    shift_stretch += curvature * logit
                    stretch_stretch += curvature * (logit * logit)
                    shift_effect += first
                    stretch_effect += first * logit
                    effect_effect += second

            # Eliminate the shift, then the stretch, and substitute back.
            of_stretch = shift_stretch / shift_shift
            of_effect = shift_effect / shift_shift
            stretch_stretch -= of_stretch * shift_stretch
            stretch_effect -= of_stretch * shift_effect
            by_stretch -= of_stretch * by_shift
            linked = stretch_effect / stretch_stretch
            information = effect_effect - of_effect * shift_effect - linked * stretch_effect
            step = (by_effect - of_effect * by_shift - linked * by_stretch) / information
            share = minimum(longest / (absolute(step) * precision + _SHORTEST), 1)
            stretching = by_stretch / stretch_stretch - linked * step
            shift += share * (by_shift / shift_shift - of_stretch * stretching - of_effect * step)
            stretch += share * stretching
            effect += share * step
            if not bits(step * step * information > _SOLVED):
                break
        store(effects, (j,), effect)
