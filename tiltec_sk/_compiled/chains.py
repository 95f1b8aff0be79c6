"""One Metropolis-Hastings step of many chains, each of which holds any number of foci.

`propose` changes one focus in each chain, and says which site needs measuring. The caller measures
those, in whatever geometry. `decide` then takes or refuses each change.

Green, P. J. (1995). Reversible jump Markov chain Monte Carlo computation and Bayesian model
determination. Biometrika 82, 711-732.
"""

import math

from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._compiled.focus_layout import (
    CELL,
    FOCUS_SIZE,
    FRESH,
    KIND,
    NOWHERE,
    OFFSET,
    ONSET,
    PARTNER,
    RADIUS,
    RISE,
    SIDE,
    SITE_SIZE,
    SIZE,
    SLOPE,
    SLOT,
    STRENGTH,
    STRETCH,
    VERDICT,
    WHICH,
    Move,
)
from tiltec_sk._compiled.lanes import full_line, load_line, maximum, minimum, store, total
from tiltec_sk._compiled.layout import LINE
from tiltec_sk._utils.arrays import TINY, Array

STEP, JUMP, BIRTH, PAIR, PART, DEATH, TUNE, REST = map(int, Move)

# Steps are uniform. These are their greatest widths: in cells, and in the log odds of a number.
_LONGEST_SHIFT = 5.0
_LONGEST_CHANGE = 6.0
_LONGEST_TUNING = 10.0
_SHORTEST = 0.1  # of the longest
_EDGE = 1e-9  # keeps uniform numbers off zero and one
_STEEPEST = 0.02  # the shortest ramp, which is as good as a step
_ROUNDING = (
    1e-10  # of a term's sum of squares; if the nuisance terms leave less, they leave nothing
)
_FEWEST_PAIRED = 10  # images; the product of two loads can pick out any few outliers
_PRECISION = 1e-6  # of products of directions, which are in single precision


@helper
def _inside(uniform: float) -> float:
    return min(max(uniform, _EDGE), 1 - _EDGE)


@helper
def _change(focus: Array, k: int, uniform: float, width: float) -> float:
    """Step in a number's log odds, so that its tails can be reached. Return Hastings' ratio."""
    old = focus[k]
    odds = old / (1 - old) * math.exp(width * (uniform - 1 / 2))
    new = _inside(odds / (1 + odds))
    focus[k] = new
    return new * (1 - new) / (old * (1 - old))


@helper
def _search(rising: Array, value: float) -> int:
    """Return the first entry that exceeds a value, or else the last."""
    low = 0
    high = len(rising) - 1
    while low < high:
        middle = (low + high) // 2
        if rising[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def propose(
    foci: Array, counts: Array, move_bounds: Array, guide_bounds: Array, guide: Array,
    uniforms: Array, moves: Array, proposed: Array, sites: Array, log_ratios: Array,
) -> None:  # fmt: skip
    """Write each chain's move, its changed focus, the site to measure and Hastings' log ratio.

    A move is its kind, the focus's slot, and where the site begins in that focus. The bounds are
    the cumulative chances of each kind, and of the `guide`, which has each cell's chance for a
    site that may go anywhere.
    """
    for c in range(len(foci)):
        chance = uniforms[c]
        kind = _search(move_bounds, chance[KIND])
        slot = int(chance[SLOT] * counts[c])
        focus = proposed[c]
        for k in range(FOCUS_SIZE):
            focus[k] = foci[c, slot, k]
        if not counts[c]:
            kind = BIRTH
        is_paired = focus[PARTNER + CELL] != NOWHERE
        side = PARTNER if is_paired and chance[SIDE] < 1 / 2 else 0
        width = _SHORTEST ** chance[SIZE]
        ratio = 1.0

        if kind == STEP:
            which = 1 + int(7 * chance[WHICH])  # one bit each for centre, radius and stretch
            for k in range(OFFSET, SITE_SIZE):
                if k < RADIUS and which & 1:
                    focus[side + k] += _LONGEST_SHIFT * width * (chance[FRESH + k] - 1 / 2)
                elif (k == RADIUS and which & 2) or (k >= STRETCH and which & 4):
                    ratio *= _change(focus, side + k, chance[FRESH + k], _LONGEST_CHANGE * width)
        elif kind == TUNE:
            for k in range(ONSET, SLOPE):
                ratio *= _change(focus, k, chance[FRESH + k], _LONGEST_TUNING * width)
        elif kind == JUMP:
            ratio = guide[int(focus[side + CELL])]
        elif kind == BIRTH and counts[c] < foci.shape[1]:
            slot = counts[c]
            side = 0
            for k in range(FOCUS_SIZE):
                focus[k] = _inside(chance[FRESH + k])
            focus[PARTNER + CELL] = NOWHERE
        elif kind == PAIR and not is_paired:
            side = PARTNER
            for k in range(PARTNER, PARTNER + SITE_SIZE):
                focus[k] = _inside(chance[FRESH + k])
        elif kind == PART and is_paired:
            ratio = guide[int(focus[PARTNER + CELL])]
            focus[PARTNER + CELL] = NOWHERE
        elif kind == DEATH and counts[c] > 1 and not is_paired:
            ratio = guide[int(focus[CELL])]
        else:
            kind = REST

        if JUMP <= kind <= PAIR:
            cell = _search(guide_bounds, chance[WHICH])
            focus[side + CELL] = cell
            ratio /= guide[cell]
        for k in range(SITE_SIZE):
            sites[c, k] = focus[side + k]
        if kind > PAIR:
            sites[c, CELL] = NOWHERE
        moves[c, 0] = kind
        moves[c, 1] = slot
        moves[c, 2] = side
        log_ratios[c] = math.log(ratio)


@helper
def _dot(first: Array, second: Array) -> float:
    sums = full_line(0)
    for i in range(0, len(first), LINE):
        sums += load_line(first, (i,)) * load_line(second, (i,))
    return total(sums)


@helper
def _images_in(direction: Array) -> float:
    """Return how many images of equal size would be as concentrated."""
    sums = full_line(0)
    for i in range(0, len(direction), LINE):
        squares = load_line(direction, (i,)) * load_line(direction, (i,))
        sums += squares * squares
    return 1 / total(sums)


@helper
def _scale(source: Array, factor: float, target: Array) -> None:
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
        ramps[k, 0], ramps[k, 1] = _ramp(foci[k])


@helper
def _term(
    focus: Array, own: Array, partners: Array, are_masks: bool, roots: Array, term: Array
) -> None:
    """Write a focus's term, times the `roots` of the images' weights."""
    onset, rise = _ramp(focus)
    is_paired = focus[PARTNER + CELL] != NOWHERE
    for i in range(0, len(term), LINE):
        loads = load_line(own, (i,))
        if is_paired:
            loads *= load_line(partners, (i,))
        if are_masks:
            loads = minimum(maximum((loads - onset) * (1 / rise), 0), 1)
        store(term, (i,), loads * load_line(roots, (i,)))


@helper
def _free(term: Array, ends: Array, levels: Array, basis: Array) -> float:
    """Remove the nuisance terms, and scale to length one. Return the length it had, or zero.

    `levels` has length one within each stratum, and the `basis` is orthonormal.
    """
    whole = _dot(term, term)
    for stratum in range(len(ends) - 1):
        part = term[ends[stratum] : ends[stratum + 1]]
        level = levels[ends[stratum] : ends[stratum + 1]]
        mean = level[0] * part[0]
        for i in range(1, len(part)):
            mean += level[i] * part[i]
        for i in range(len(part)):
            part[i] -= mean * level[i]
    for k in range(len(basis)):
        slope = _dot(term, basis[k])
        for i in range(0, len(term), LINE):
            store(term, (i,), load_line(term, (i,)) - slope * load_line(basis, (k, i)))
    left = _dot(term, term)
    if left <= _ROUNDING * whole:
        return 0.0
    _scale(term, 1 / math.sqrt(left), term)
    return math.sqrt(left)


@helper
def _evidence(system: Array, count: int, freedom: float, sign: int, work: Array) -> float:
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
    left = max(left, _PRECISION)
    signed = 1.0
    for i in range(count if sign else 0):
        signed *= math.erfc(-sign * slopes[i] / math.sqrt(2 * work[i, i] * left / freedom))
    return math.log(signed + TINY) - (math.log(determinant) + freedom * math.log(left)) / 2


@helper
def _log_prior(focus: Array, log_cells: Array, log_odds: Array) -> float:
    log_prior = log_odds[0] + log_cells[int(focus[CELL])]
    if focus[PARTNER + CELL] != NOWHERE:
        log_prior += log_odds[1] + log_cells[int(focus[PARTNER + CELL])]
    return log_prior


@helper
def _copy_system(source: Array, count: int, target: Array) -> None:
    for j in range(count):
        for i in range(count):
            target[i, j] = source[i, j]
        target[-2, j] = source[-2, j]
        target[-1, j] = source[-1, j]


@kernel
def decide(
    foci: Array, counts: Array, vectors: Array, lengths: Array, systems: Array, evidence: Array,
    heat: float, uniforms: Array, moves: Array, proposed: Array, sites: Array, log_ratios: Array,
    loads: Array, images: Array, ends: Array, basis: Array, freedom: float, sign: int,
    are_masks: bool, log_cells: Array, log_odds: Array, variance_law: Array, work: Array,
    direction: Array,
) -> None:  # fmt: skip
    """Take or refuse each proposal, whose site has these `loads`.

    For each focus, `vectors` holds its own loads, its partner's and its *direction*: its term,
    freed of the nuisance terms, at length one. `images` holds the outcome in that form, the roots
    of the weights, and the strata's levels. The likelihood is raised to the power of the `heat`.

    The prior has the logs of each cell's chance, and of the odds of one more focus and of a
    partner. A slope's variance is Pareto's, with a least value and the mean log of its excess.
    """
    system = work[0]
    for c in range(len(foci)):
        kind, slot, side = moves[c, 0], moves[c, 1], moves[c, 2]
        focus = proposed[c]
        if kind == REST or (kind <= PAIR and sites[c, CELL] == NOWHERE):
            continue
        count = counts[c]
        _copy_system(systems[c], count, system)
        log_ratio = log_ratios[c]
        if kind != BIRTH:
            log_ratio -= _log_prior(foci[c, slot], log_cells, log_odds)

        if kind == DEATH:  # the last focus takes its slot
            count -= 1
            for k in range(len(system)):
                system[k, slot] = system[k, count]
            for k in range(count):
                system[slot, k] = system[count, k]
            length = lengths[c, count]
        else:
            count = max(count, slot + 1)
            own = vectors[c, slot, 0]
            partners = vectors[c, slot, 1]
            if kind <= PAIR:
                for k in range(SITE_SIZE):
                    focus[side + k] = sites[c, k]
                if side:
                    partners = loads[c]
                else:
                    own = loads[c]
            _term(focus, own, partners, are_masks, images[1], direction)
            length = _free(direction, ends, images[2], basis)
            if not length:
                continue
            if focus[PARTNER + CELL] != NOWHERE and _images_in(direction) < _FEWEST_PAIRED:
                continue
            for k in range(count):
                system[k, slot] = _dot(direction, vectors[c, k, 2])
                system[slot, k] = system[k, slot]
            system[-2, slot] = _dot(direction, images[0])
            variance = variance_law[0] * (1 - focus[STRENGTH]) ** -variance_law[1]
            system[-1, slot] = min(variance, 1 / _PRECISION)
            log_ratio += _log_prior(focus, log_cells, log_odds)

        found = _evidence(system, count, freedom, sign, work[1])
        log_ratio += heat * (found - evidence[c])
        if counts[c] and not uniforms[c, VERDICT] < math.exp(log_ratio):
            continue

        if kind == DEATH:
            focus = foci[c, count]
            for k in range(3):
                _scale(vectors[c, count, k], 1, vectors[c, slot, k])
        else:
            _scale(direction, 1, vectors[c, slot, 2])
        if kind <= PAIR:
            _scale(loads[c], 1, vectors[c, slot, side // PARTNER])
        for k in range(FOCUS_SIZE):
            foci[c, slot, k] = focus[k]
        lengths[c, slot] = length
        for k in range(count):
            foci[c, k, SLOPE] = work[1, -1, k] / lengths[c, k]
        _copy_system(system, count, systems[c])
        counts[c] = count
        evidence[c] = found
