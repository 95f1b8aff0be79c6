"""The likelihood of some foci, from their loads."""

import math

from tiltec_sk._compiled.chain_layout import Model
from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._compiled.focus_layout import CELL, NOWHERE, ONSET, PARTNER, RISE
from tiltec_sk._compiled.lanes import add_to, full_line, load_line, maximum, minimum, store, total
from tiltec_sk._compiled.layout import LINE
from tiltec_sk._utils.arrays import TINY, Array

_STEEPEST = 0.02  # the shortest ramp, which is as good as a step
_ROUNDING = 1e-10  # of a term's sum of squares; nuisance terms that leave less leave nothing
PRECISION = 1e-6  # of products of directions, which are in single precision


@helper
def dot(first: Array, second: Array) -> float:
    sums = full_line(0)
    for i in range(0, len(first), LINE):
        sums += load_line(first, (i,)) * load_line(second, (i,))
    return total(sums)


@helper
def images_in(direction: Array) -> float:
    """Return how many images of equal size would be as concentrated."""
    sums = full_line(0)
    for i in range(0, len(direction), LINE):
        squares = load_line(direction, (i,)) * load_line(direction, (i,))
        sums += squares * squares
    return 1 / total(sums)


@helper
def scale(source: Array, factor: float, target: Array) -> None:
    for i in range(0, len(source), LINE):
        store(target, (i,), load_line(source, (i,)) * factor)


@helper
def _ramp(focus: Array) -> tuple[float, float]:
    """Half of all ramps begin at no damage, and half end only at full damage."""
    onset = max(2 * focus[ONSET] - 1, 0.0) ** 2
    return onset, (1 - onset) * min(max(2 * focus[RISE], _STEEPEST), 1.0)


@kernel
def shape_ramps(foci: Array, ramps: Array) -> None:
    """Write the load at which each focus's ramp begins, and its length."""
    for k in range(len(foci)):
        onset, rise = _ramp(foci[k])
        ramps[k, 0] = onset
        ramps[k, 1] = rise


@helper
def make_term(focus: Array, own: Array, partners: Array, model: Model, term: Array) -> None:
    """Write a focus's term, given its loads, times the roots of the images' weights."""
    onset, rise = _ramp(focus)
    is_paired = focus[PARTNER + CELL] != NOWHERE
    for i in range(0, len(term), LINE):
        loads = load_line(own, (i,))
        if is_paired:
            loads *= load_line(partners, (i,))
        if model.are_masks:
            loads = minimum(maximum((loads - onset) * (1 / rise), 0), 1)
        store(term, (i,), loads * load_line(model.roots, (i,)))


@helper
def _remove(term: Array, unit: Array) -> None:
    """Take from a term its projection on a vector of length one. They may have any length."""
    whole = len(term) // LINE * LINE
    slope = dot(term[:whole], unit[:whole])
    for i in range(whole, len(term)):
        slope += term[i] * unit[i]
    for i in range(0, whole, LINE):
        add_to(term, (i,), -slope * load_line(unit, (i,)))
    for i in range(whole, len(term)):
        term[i] -= slope * unit[i]


@helper
def free_term(term: Array, model: Model) -> float:
    """Remove the nuisance terms, and scale to length one. Return the length it had, or zero."""
    whole = dot(term, term)
    for stratum in range(len(model.ends) - 1):
        start = model.ends[stratum]
        stop = model.ends[stratum + 1]
        _remove(term[start:stop], model.levels[start:stop])
    for k in range(len(model.basis)):
        _remove(term, model.basis[k])
    left = dot(term, term)
    if left <= _ROUNDING * whole:
        return 0.0
    scale(term, 1 / math.sqrt(left), term)
    return math.sqrt(left)


@helper
def evidence(system: Array, count: int, freedom: float, sign: int, work: Array) -> float:
    """Return the log likelihood of some foci, with their slopes and the noise integrated out.

    Let G be the products of their directions, f those with the outcome, and V the slopes' prior
    variances over that of the noise. The rows of `system` are G, then f, then the diagonal of V.
    With A = G + inverse(V) and b = inverse(A) f, the result is

        -log det(A V) / 2 - freedom * log(1 - f b) / 2

    plus, for each slope, the log of twice its chance to have the `sign`. The last row of `work`
    gets b.
    """
    last = len(system) - 1
    slopes = work[last]
    for i in range(count):
        for j in range(count):
            work[i, j] = system[i, j]
        work[i, i] = 1 + 1 / system[last, i]
    determinant = 1.0
    for k in range(count):  # Gauss and Jordan's inverse, in place
        pivot = max(work[k, k], 1 / system[last, k])
        determinant *= pivot * system[last, k]
        work[k, k] = 1
        for j in range(count):
            work[k, j] /= pivot
        for i in range(count):
            if i != k:
                factor = work[i, k]
                work[i, k] = 0
                for j in range(count):
                    work[i, j] -= factor * work[k, j]
    left = 1.0
    for i in range(count):
        slopes[i] = 0
        for j in range(count):
            slopes[i] += work[i, j] * system[last - 1, j]
        left -= slopes[i] * system[last - 1, i]
    left = max(left, PRECISION)
    signed = 1.0
    for i in range(count if sign else 0):
        signed *= math.erfc(-sign * slopes[i] / math.sqrt(2 * work[i, i] * left / freedom))
    return math.log(signed + TINY) - (math.log(determinant) + freedom * math.log(left)) / 2
