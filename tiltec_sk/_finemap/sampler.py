"""Markov chains over the number of foci, their places and their shapes.

Once they have settled the chains are independent, so their spread is the Monte Carlo error.
`_compiled.chains` makes their steps.
"""

from typing import NamedTuple

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._compiled.focus_layout import (
    CELL,
    FOCUS_SIZE,
    N_UNIFORMS,
    SITE_SIZE,
    SLOPE,
    Move,
)
from tiltec_sk._finemap.cells import CellValues, for_kernels
from tiltec_sk._finemap.foci import Draws
from tiltec_sk._finemap.geometry.base import Geometry
from tiltec_sk._finemap.regression import Regression
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.progress import track

N_CHAINS = 16
_MOST_HELD = 12  # foci in one draw: all that can be reported, and some that are too weak for that

# The prior. A slope's variance is in squared standard errors. It begins at that of a focus which
# could just be seen, and has a heavy tail: some foci explain more than the noise does.
_FOCUS_ODDS = 1 / 2  # of each further focus
_PAIRED_ODDS = 1 / 9
_LEAST_VARIANCE = 16
_STRONG_SHARE = 1 / 4

# How often each move is tried. A move and its reverse must have the same share.
_SHARES = {
    Move.STEP: 0.56,
    Move.JUMP: 0.06,
    Move.BIRTH: 0.11,
    Move.PAIR: 0.02,
    Move.PART: 0.02,
    Move.DEATH: 0.11,
    Move.TUNE: 0.12,
}
# Chains settle with their likelihood raised to these powers in turn, for so many steps each. The
# low ones let a chain leave a place that only passes for the best.
_HEATS = (0.4, 0.7, 1.0)
_SETTLING_STEPS = 500
_FAR_BEHIND = 15  # in log likelihood, which in a chain that moves freely varies by about three
_DRAWS_EACH = 200  # of a chain, however long it runs
_FIRST_SPACING = 16  # steps between draws; about the least at which they differ
_WIDEST_SPACING = 256
_MOST_WORK = 6e8  # steps times images in one doubling, which then takes about five seconds


class _State(NamedTuple):
    """What `_compiled.decide` keeps of each chain."""

    foci: Array
    counts: Array
    vectors: Array
    lengths: Array
    systems: Array
    evidence: Array


class _Proposal(NamedTuple):
    """What `_compiled.propose` writes for each chain."""

    moves: Array
    foci: Array
    sites: Array
    log_ratios: Array


class _Target(NamedTuple):
    """The model and its prior, as `_compiled.decide` takes them."""

    images: Array
    ends: Array
    basis: Array
    freedom: float
    sign: int
    are_masks: bool
    log_cells: Array
    log_odds: Array
    variance_law: Array


class Chains:
    """Sample the foci of a `regression`, whose slopes have one of the `signs`.

    `promise` is a chance for each cell, by which new foci are first proposed.
    """

    def __init__(
        self,
        geometry: Geometry,
        values: CellValues,
        regression: Regression,
        signs: tuple[int, ...],
        promise: Array,
        rng: np.random.Generator,
    ) -> None:
        n_images = len(regression.order)
        self._geometry = geometry
        self._values = values.among(regression.order)
        self._rng = rng
        self._spacing = _FIRST_SPACING
        self._unit = np.linalg.norm(regression.residuals)
        self._prior = values.amounts / values.amounts.sum(dtype=float)
        self._promise = promise
        self._target = _target(regression, signs, self._prior, values.are_masks)
        self._guide_by(promise)

        shares = np.array([_SHARES[Move(kind)] for kind in range(len(_SHARES))])
        if not values.are_masks:
            shares[[Move.PAIR, Move.PART]] = 0
        self._move_bounds = np.cumsum(shares) / shares.sum()
        slots = N_CHAINS, _MOST_HELD
        system = _MOST_HELD + 2, _MOST_HELD
        self._state = _State(
            foci=np.zeros((*slots, FOCUS_SIZE)),
            counts=np.zeros(N_CHAINS, np.int64),
            vectors=for_kernels(N_CHAINS * _MOST_HELD * 3, n_images).reshape(*slots, 3, -1),
            lengths=np.zeros(slots),
            systems=np.zeros((N_CHAINS, *system)),
            evidence=np.zeros(N_CHAINS),
        )
        self._proposal = _Proposal(
            moves=np.zeros((N_CHAINS, 3), np.int64),
            foci=np.zeros((N_CHAINS, FOCUS_SIZE)),
            sites=np.zeros((N_CHAINS, SITE_SIZE)),
            log_ratios=np.zeros(N_CHAINS),
        )
        self._loads = for_kernels(N_CHAINS, n_images)
        self._room = np.zeros((2, *system)), for_kernels(1, n_images)[0]

    def settle(self) -> None:
        """Move towards the posterior, and learn on the way where to propose foci."""
        for heat in _HEATS:
            draws = self._run(_SETTLING_STEPS // _FIRST_SPACING, _FIRST_SPACING, heat)
            seen = self._geometry.density(draws.foci[:, CELL].astype(int))
            self._guide_by((self._promise + 2 * seen / seen.sum()) / 3)
            self._replace_stuck()

    def sample(self) -> Draws:
        """Draw from the posterior for a short time, which is enough to predict from."""
        return self._run(_DRAWS_EACH, self._spacing)

    @property
    def may_go_on(self) -> bool:
        """Whether the run is still short enough to be doubled."""
        work = N_CHAINS * _DRAWS_EACH * self._spacing * self._values.n_images
        return self._spacing < _WIDEST_SPACING and work <= _MOST_WORK

    def doubled(self, draws: Draws) -> Draws:
        """Run as long again as it took to make all `draws`. Return as many, from the whole run."""
        self._spacing *= 2
        every_other = np.arange(len(draws.counts)) // N_CHAINS % 2 == 1
        return Draws.joined([draws.select(every_other), self._run(_DRAWS_EACH // 2, self._spacing)])

    def _replace_stuck(self) -> None:
        """Restart from another's place each chain that is far behind most others."""
        evidence = self._state.evidence
        is_stuck = evidence < np.quantile(evidence, 3 / 4) - _FAR_BEHIND
        sources = self._rng.choice(np.flatnonzero(~is_stuck), np.count_nonzero(is_stuck))
        for values in self._state:
            values[is_stuck] = values[sources]

    def _guide_by(self, chances: Array) -> None:
        guide = (self._prior + 3 * chances) / 4  # so that any cell can be proposed
        self._guide = np.cumsum(guide), guide

    def _run(self, n_draws: int, spacing: int, heat: float = 1.0) -> Draws:
        draws = []
        for _ in track(range(n_draws), n_draws, "Sampling foci"):
            for uniforms in self._rng.random((spacing, N_CHAINS, N_UNIFORMS)):
                self._step(uniforms, heat)
            counts = self._state.counts.copy()
            foci = self._state.foci[np.arange(_MOST_HELD) < counts[:, None]]
            foci[:, SLOPE] *= self._unit
            draws.append(Draws(foci, counts, np.arange(N_CHAINS)))
        return Draws.joined(draws)

    def _step(self, uniforms: Array, heat: float) -> None:
        state = self._state
        proposal = self._proposal
        bounds = self._move_bounds
        _compiled.propose(state.foci, state.counts, bounds, *self._guide, uniforms, *proposal)
        self._geometry.rehome(proposal.sites, self._rng)
        self._values.write_loads(self._geometry.cover(proposal.sites), self._loads)
        _compiled.decide(*state, heat, uniforms, *proposal, self._loads, *self._target, *self._room)


def _target(
    regression: Regression, signs: tuple[int, ...], prior: Array, are_masks: bool
) -> _Target:
    nuisance = regression.nuisance
    n_images = len(regression.order)
    roots = np.sqrt(nuisance.weights)
    residuals = regression.residuals
    rows = for_kernels(3 + nuisance.rank, n_images)
    rows[0, :n_images] = residuals / np.linalg.norm(residuals)
    rows[1, :n_images] = roots
    rows[2, :n_images] = np.sqrt(nuisance.shares)
    rows[3:, :n_images] = nuisance.basis * roots
    log_excess = max(np.log(n_images / _LEAST_VARIANCE), 1) / -np.log(_STRONG_SHARE)
    return _Target(
        images=rows[:3],
        ends=nuisance.projection[0],
        basis=rows[3:],
        freedom=float(nuisance.freedom * regression.worth),
        sign=sum(signs),
        are_masks=are_masks,
        log_cells=np.log(prior),
        log_odds=np.log([_FOCUS_ODDS, _PAIRED_ODDS]),
        variance_law=np.array([_LEAST_VARIANCE, log_excess]),
    )
