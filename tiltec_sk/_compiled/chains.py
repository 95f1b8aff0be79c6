"""The Metropolis-Hastings steps of a chain, which holds any number of foci.

Green, P. J. (1995). Reversible jump Markov chain Monte Carlo computation and Bayesian model
determination. Biometrika 82, 711-732.
"""

import math

from tiltec_sk._compiled.chain_layout import (
    Chain,
    CoverRoom,
    Ground,
    Guide,
    LoadRoom,
    Model,
    Prior,
    Proposal,
    Tiles,
)
from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._compiled.covers import cover, rehome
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
from tiltec_sk._compiled.likelihood import (
    PRECISION,
    dot,
    evidence,
    free_term,
    images_in,
    make_term,
    scale,
)
from tiltec_sk._compiled.loads import measure
from tiltec_sk._utils.arrays import Array

STEP, JUMP, BIRTH, PAIR, PART, DEATH, TUNE, REST = map(int, Move)
_OWN, _PARTNERS, _DIRECTION = range(3)  # the vectors of a focus

# Steps are uniform. These are their greatest widths: in cells, and in the log odds of a number.
_LONGEST_SHIFT = 5.0
_LONGEST_CHANGE = 6.0
_LONGEST_TUNING = 10.0
_SHORTEST = 0.1  # of the longest
_EDGE = 1e-9  # keeps uniform numbers off zero and one
_FEWEST_PAIRED = 10  # images; the product of two loads can pick out any few outliers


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


@helper
def _step(ground: Ground, site: Array, uniforms: Array) -> float:
    """Change a site a little. Return Hastings' ratio."""
    width = _SHORTEST ** uniforms[SIZE]
    which = 1 + int(7 * uniforms[WHICH])  # one bit each for centre, radius and stretch
    ratio = 1.0
    for k in range(OFFSET, SITE_SIZE):
        if k < RADIUS and which & 1:
            site[k] += _LONGEST_SHIFT * width * (uniforms[FRESH + k] - 1 / 2)
        elif (k == RADIUS and which & 2) or (k >= STRETCH and which & 4):
            ratio *= _change(site, k, uniforms[FRESH + k], _LONGEST_CHANGE * width)
    rehome(ground, site, uniforms[FRESH + CELL])
    return ratio


@helper
def _propose(
    chain: Chain, ground: Ground, guide: Guide, uniforms: Array, focus: Array
) -> tuple[int, int, int, float]:
    """Write a changed `focus`.

    Return the kind of move, the focus's slot, where the changed site begins in it, and Hastings'
    ratio.
    """
    count = chain.n_foci[0]
    kind = _search(guide.move_bounds, uniforms[KIND]) if count else BIRTH
    slot = int(uniforms[SLOT] * count)
    for k in range(FOCUS_SIZE):
        focus[k] = chain.foci[slot, k]
    is_paired = focus[PARTNER + CELL] != NOWHERE
    side = PARTNER if is_paired and uniforms[SIDE] < 1 / 2 else 0
    ratio = 1.0

    if kind == STEP and focus[side + CELL] < ground.n_joined:
        ratio = _step(ground, focus[side : side + SITE_SIZE], uniforms)
        if focus[side + CELL] == NOWHERE:
            kind = REST
    elif kind == TUNE:
        width = _LONGEST_TUNING * _SHORTEST ** uniforms[SIZE]
        for k in range(ONSET, SLOPE):
            ratio *= _change(focus, k, uniforms[FRESH + k], width)
    elif kind == JUMP:
        ratio = guide.chances[int(focus[side + CELL])]
    elif kind == BIRTH and count < len(chain.foci):
        slot = count
        side = 0
        for k in range(FOCUS_SIZE):
            focus[k] = _inside(uniforms[FRESH + k])
        focus[PARTNER + CELL] = NOWHERE
    elif kind == PAIR and not is_paired:
        side = PARTNER
        for k in range(PARTNER, PARTNER + SITE_SIZE):
            focus[k] = _inside(uniforms[FRESH + k])
    elif kind == PART and is_paired:
        ratio = guide.chances[int(focus[PARTNER + CELL])]
        focus[PARTNER + CELL] = NOWHERE
    elif kind == DEATH and count > 1 and not is_paired:
        ratio = guide.chances[int(focus[CELL])]
    else:
        kind = REST

    if JUMP <= kind <= PAIR:
        cell = _search(guide.cell_bounds, uniforms[WHICH])
        focus[side + CELL] = cell
        ratio /= guide.chances[cell]
    return kind, slot, side, ratio


@helper
def _log_kind_odds(focus: Array, prior: Prior, chain: Chain, slot: int) -> float:
    """Return the log of how much likelier than a half the other foci make this one's kind.

    The share of bundles among a study's foci has Jeffreys' prior. If m of n others are of one kind,
    the chance of that kind is then (m + 1/2) / (n + 1).
    """
    if prior.n_places == len(prior.log_cells):
        return 0.0
    n_others = 0
    n_alike = 0
    for other in range(chain.n_foci[0]):
        if other != slot:
            n_others += 1
            n_alike += (chain.foci[other, CELL] < prior.n_places) == (focus[CELL] < prior.n_places)
    return math.log((2 * n_alike + 1) / (n_others + 1))


@helper
def _log_prior(focus: Array, prior: Prior, chain: Chain, slot: int) -> float:
    own = int(focus[CELL])
    partner = int(focus[PARTNER + CELL])
    log_prior = prior.log_odds + prior.log_cells[own] + _log_kind_odds(focus, prior, chain, slot)
    if partner != NOWHERE:
        log_prior += prior.log_cells[partner]
        log_prior += prior.log_pair_odds[own] + prior.log_pair_odds[partner]
    return log_prior


@helper
def _copy_system(source: Array, count: int, target: Array) -> None:
    for j in range(count):
        for i in range(count):
            target[i, j] = source[i, j]
        target[-2, j] = source[-2, j]
        target[-1, j] = source[-1, j]


@helper
def _take_out(system: Array, slot: int, last: int) -> None:
    """Give a slot of the system to the last focus."""
    for k in range(len(system)):
        system[k, slot] = system[k, last]
    for k in range(last):
        system[slot, k] = system[last, k]


@helper
def _put_in(
    chain: Chain, proposal: Proposal, model: Model, prior: Prior, slot: int, count: int
) -> None:
    """Give a slot of the proposal's system to its focus, whose direction is known."""
    system = proposal.system
    for k in range(count):
        system[k, slot] = dot(proposal.direction, chain.vectors[k, _DIRECTION])
        system[slot, k] = system[k, slot]
    system[-2, slot] = dot(proposal.direction, model.outcome)
    variance = prior.least_variance * (1 - proposal.focus[STRENGTH]) ** -prior.log_excess
    system[-1, slot] = min(variance, 1 / PRECISION)


@helper
def _decide(
    chain: Chain, proposal: Proposal, model: Model, prior: Prior, kind: int, slot: int, side: int,
    heat: float, needed: float,
) -> None:  # fmt: skip
    """Take a proposal if the log of its posterior over the chain's exceeds what is `needed`."""
    focus = proposal.focus
    count = chain.n_foci[0]
    vectors = chain.vectors[slot]
    _copy_system(chain.system, count, proposal.system)
    if kind != BIRTH:
        needed += _log_prior(chain.foci[slot], prior, chain, slot)

    if kind == DEATH:
        count -= 1
        _take_out(proposal.system, slot, count)
        length = chain.lengths[count]
    else:
        count = max(count, slot + 1)
        is_measured = kind <= PAIR
        own = proposal.loads if is_measured and not side else vectors[_OWN]
        partners = proposal.loads if is_measured and side else vectors[_PARTNERS]
        make_term(focus, own, partners, model, proposal.direction)
        length = free_term(proposal.direction, model)
        if not length:
            return
        if focus[PARTNER + CELL] != NOWHERE and images_in(proposal.direction) < _FEWEST_PAIRED:
            return
        _put_in(chain, proposal, model, prior, slot, count)
        needed -= _log_prior(focus, prior, chain, slot)

    log_likelihood = evidence(proposal.system, count, model.freedom, model.sign, proposal.work)
    if chain.n_foci[0] and not heat * (log_likelihood - chain.evidence[0]) > needed:
        return

    if kind == DEATH:
        focus = chain.foci[count]
        for k in range(len(vectors)):
            scale(chain.vectors[count, k], 1, vectors[k])
    else:
        scale(proposal.direction, 1, vectors[_DIRECTION])
    if kind <= PAIR:
        scale(proposal.loads, 1, vectors[_PARTNERS if side else _OWN])
    for k in range(FOCUS_SIZE):
        chain.foci[slot, k] = focus[k]
    chain.lengths[slot] = length
    for k in range(count):
        chain.foci[k, SLOPE] = proposal.work[-1, k] / chain.lengths[k]
    _copy_system(proposal.system, count, chain.system)
    chain.n_foci[0] = count
    chain.evidence[0] = log_likelihood


@kernel
def walk(
    chain: Chain, ground: Ground, tiles: Tiles, model: Model, prior: Prior, guide: Guide,
    heat: float, uniforms: Array, proposal: Proposal, covered: CoverRoom, sums: LoadRoom,
    foci: Array, counts: Array,
) -> None:  # fmt: skip
    """Make a step for each row of ``(draws, steps, N_UNIFORMS)`` numbers, and write each draw.

    The likelihood is raised to the power of the `heat`.
    """
    for draw in range(len(uniforms)):
        for step in range(uniforms.shape[1]):
            chances = uniforms[draw, step]
            kind, slot, side, ratio = _propose(chain, ground, guide, chances, proposal.focus)
            if kind == REST:
                continue
            if kind <= PAIR:
                size = cover(ground, proposal.focus[side : side + SITE_SIZE], covered)
                measure(tiles, covered.cells[:size], covered.weights, sums, proposal.loads)
            needed = math.log(chances[VERDICT] / ratio)
            _decide(chain, proposal, model, prior, kind, slot, side, heat, needed)
        counts[draw] = chain.n_foci[0]
        for slot in range(counts[draw]):
            for k in range(FOCUS_SIZE):
                foci[draw, slot, k] = chain.foci[slot, k]
