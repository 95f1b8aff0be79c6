"""The compiled solves of `PermutationLaw`.

Locations are solved a few at a time, one in each lane of the processor's vectors. So the innermost
loop always runs over lanes, or over images.
"""

import numpy as np

from tiltec_sk._kernels.base import exp, helper, kernel, log, rough_exp
from tiltec_sk._types import Array

_RIDGE = 1e-10  # keeps the Newton step finite once a class is pinned
_LONGEST_STEP = 1.5  # in log odds; a longer Newton step can overshoot into saturation
_MOST_STEPS = 40  # a solve that needs more is beyond the extreme
# F and F' are carried through the last Newton step, so a loose stop is enough: a negligible
# decrement, or a modest one from a step so short that the quadratic model holds.
_NEGLIGIBLE, _MODEST, _SHORT_STEP = 2e-4, 0.1, 0.03
_LANES = 32  # enough to fill the vectors, and few enough that not many wait for the slowest


@kernel
def solve_permutation(
    tilts: Array, state: Array, where: Array, nodes: Array, counts: Array, classes: Array,
    sizes: Array, least_pivot: float,
) -> tuple[Array, Array]:  # fmt: skip
    """Minimise over eta by Newton's method; return F, F', F'' and log det H, and the new state."""
    n_nodes, n_classes, free = len(nodes), len(classes), len(classes) - 1
    moments, reached = np.empty((4, len(tilts))), np.empty(state.shape)
    x, c = np.empty((n_nodes, _LANES)), np.empty((n_nodes, _LANES))
    a, n, eta = (
        np.empty((n_classes, _LANES)),
        np.empty((n_classes, _LANES)),
        np.zeros((n_classes, _LANES)),
    )
    tilt, waiting = np.empty(_LANES), np.empty(_LANES, np.bool_)
    system, work = np.empty((free + 2, free + 2, _LANES)), np.empty((n_classes + 3, _LANES))
    for start in range(0, len(tilts), _LANES):
        for b in range(_LANES):
            j = min(start + b, len(tilts) - 1)
            tilt[b], waiting[b] = tilts[j], j == start + b
            for m in range(n_nodes):
                x[m, b], c[m, b] = nodes[m, where[j]], counts[m, where[j]]
            for k in range(n_classes):
                a[k, b], n[k, b] = classes[k, where[j]], sizes[k, where[j]]
            for k in range(1, n_classes):
                eta[k, b] = state[k, j] + (tilt[b] - state[0, j]) * state[free + k, j]
        for _ in range(_MOST_STEPS):
            _expand(tilt, eta, x, c, a, n, system, work)
            _eliminate(system, least_pivot, work[0])
            left = 0
            for b in range(_LANES):
                if waiting[b]:
                    waiting[b] = _step(b, start + b, system, work, eta, moments, reached)
                    reached[0, start + b], left = tilt[b], left + waiting[b]
            if not left:
                break
    return moments, reached


@helper
def _expand(
    tilt: Array, eta: Array, x: Array, c: Array, a: Array, n: Array, system: Array, work: Array
) -> None:
    """Expand the objective to second order.

    The upper triangle of `system` gets its derivatives, in the order: eta, the tilt, and none. So
    the last column is the gradient. The value itself goes to ``work[-1]``.
    """
    free = len(a) - 1
    top, total, value = work[free + 1], work[free + 2], work[free + 3]
    for i in range(free + 2):
        for j in range(i, free + 2):
            for b in range(_LANES):
                system[i, j, b] = 0
    for b in range(_LANES):
        value[b] = 0
    for m in range(len(x)):
        for b in range(_LANES):
            top[b], total[b] = -np.inf, 0
        for k in range(free + 1):
            for b in range(_LANES):
                work[k, b] = a[k, b] * tilt[b] * x[m, b] + eta[k, b]
                top[b] = max(top[b], work[k, b])
        for k in range(free + 1):
            for b in range(_LANES):
                work[k, b] = exp(work[k, b] - top[b])
                total[b] += work[k, b]
        for b in range(_LANES):
            value[b] += c[m, b] * (top[b] + log(total[b]))
            top[b], total[b] = 0, 1 / total[b]
        for k in range(free + 1):  # the classes' shares, and in `top` their mean
            for b in range(_LANES):
                work[k, b] *= total[b]
                top[b] += work[k, b] * a[k, b]
        for b in range(_LANES):
            system[free, free + 1, b] += c[m, b] * x[m, b] * top[b]
        for k in range(free + 1):
            for b in range(_LANES):
                gap = x[m, b] * (a[k, b] - top[b])
                total[b] = c[m, b] * work[k, b] * gap
                system[free, free, b] += total[b] * gap
            if k:
                for b in range(_LANES):
                    system[k - 1, free, b] += total[b]
                    system[k - 1, free + 1, b] += c[m, b] * work[k, b]
                for j in range(k, free + 1):
                    for b in range(_LANES):
                        system[k - 1, j - 1, b] -= c[m, b] * work[k, b] * work[j, b]
    for k in range(free):
        for b in range(_LANES):
            system[k, k, b] += system[k, free + 1, b]
            system[k, free + 1, b] -= n[k + 1, b]
            value[b] -= n[k + 1, b] * eta[k + 1, b]


@helper
def _eliminate(system: Array, least_pivot: float, log_det: Array) -> None:
    """Eliminate eta. Its rows then hold minus its slope and its step, and the corner the rest."""
    free = len(system) - 2
    for b in range(_LANES):
        log_det[b] = 0
    for k in range(free):
        for b in range(_LANES):
            log_det[b] += log(max(system[k, k, b], least_pivot))
            system[k, k, b] = 1 / max(system[k, k, b], _RIDGE)
        for i in range(k + 1, free + 2):
            for j in range(i, free + 2):
                for b in range(_LANES):
                    system[i, j, b] -= system[k, i, b] * system[k, k, b] * system[k, j, b]
    for k in range(free - 1, -1, -1):
        for j in range(free, free + 2):
            for b in range(_LANES):
                system[k, j, b] *= system[k, k, b]
            for i in range(k):
                for b in range(_LANES):
                    system[i, j, b] -= system[i, k, b] * system[k, j, b]


@helper
def _step(
    b: int, j: int, system: Array, work: Array, eta: Array, moments: Array, state: Array
) -> bool:
    """Take lane b's Newton step, record it as location j's, and tell whether it needs another."""
    free = len(eta) - 1
    decrement, length = -system[free + 1, free + 1, b], 0.0
    for k in range(free):
        length = max(length, abs(system[k, free + 1, b]))
    for k in range(free):
        eta[k + 1, b] -= system[k, free + 1, b] * _LONGEST_STEP / max(length, _LONGEST_STEP)
        state[1 + k, j], state[1 + free + k, j] = eta[k + 1, b], -system[k, free, b]
    done = decrement < _NEGLIGIBLE or (length < _SHORT_STEP and decrement < _MODEST)
    unsolved = 0.0 if done else np.nan
    moments[0, j] = unsolved + work[free + 3, b] - decrement / 2
    moments[1, j] = unsolved + system[free, free + 1, b]
    moments[2, j] = unsolved + system[free, free, b]
    moments[3, j] = unsolved + work[0, b]
    return not done


@kernel
def label_variances(features: Array, start: int, stop: int, state: Array, classes: Array) -> Array:
    """Return each label's variance under the tilt in `state`, for some of the images."""
    size, n = len(features), stop - start
    variances, work = np.empty((size, n)), np.empty((5, n))
    tilted, top, total, first, second = work[0], work[1], work[2], work[3], work[4]
    for j in range(size):
        x, tilt = features[j, 0, start:stop], state[0, j]
        for i in range(n):
            tilted[i], top[i] = tilt * x[i], 0
        for k in range(1, len(classes)):
            gap, eta = classes[k, j] - classes[0, j], state[k, j]
            for i in range(n):
                top[i] = max(top[i], gap * tilted[i] + eta)
        for i in range(n):
            total[i], first[i], second[i] = rough_exp(-top[i]), 0, 0
        for k in range(1, len(classes)):
            gap, eta = classes[k, j] - classes[0, j], state[k, j]
            for i in range(n):
                weight = rough_exp(gap * tilted[i] + eta - top[i])
                total[i] += weight
                first[i] += weight * gap
                second[i] += weight * gap * gap
        for i in range(n):
            variances[j, i] = max(second[i] / total[i] - (first[i] / total[i]) ** 2, 0)
    return variances
