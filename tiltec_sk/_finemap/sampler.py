"""Markov chains over the number of foci, their places and their shapes.

Once they have settled the chains are independent, so their spread is the Monte Carlo error.
`_compiled.chains` makes their steps.
"""

from functools import partial

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._compiled.chain_layout import (
    Chain,
    CoverRoom,
    Guide,
    LoadRoom,
    Model,
    Prior,
    Proposal,
)
from tiltec_sk._compiled.focus_layout import CELL, FOCUS_SIZE, N_UNIFORMS, SLOPE, Move
from tiltec_sk._finemap.cells import CellValues, for_kernels
from tiltec_sk._finemap.foci import Draws
from tiltec_sk._finemap.geometry.base import Geometry
from tiltec_sk._finemap.regression import Regression
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import Runner, batches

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
# A shorter run can miss rare, long trips of a focus in all chains, and so look settled.
_FULL_SPACING = 64
_LONG_SPACING = 256  # such a run takes some seconds
_WIDEST_SPACING = 2048
_MOST_WORK = 2.5e9  # steps times images in one doubling, which then takes about ten seconds
_STEPS_AT_ONCE = 2048  # whose uniform numbers are held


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
        runner: Runner,
    ) -> None:
        self._geometry = geometry
        self._values = values.among(regression.order)
        self._rng = rng
        self._streams = rng.spawn(N_CHAINS)  # so that the workers' order changes nothing
        self._runner = runner
        self._spacing = _FIRST_SPACING
        self._unit = np.linalg.norm(regression.residuals)
        self._promise = promise
        self._model = _model(regression, signs, values.are_masks)
        self._prior = _prior(geometry, self._values.n_images)
        self._guide = self._guide_by(promise)
        self._chains = [_empty_chain(self._values.n_images) for _ in range(N_CHAINS)]

    def settle(self) -> None:
        """Move towards the posterior, and learn on the way where to propose foci."""
        for heat in _HEATS:
            draws = self._run(_SETTLING_STEPS // _FIRST_SPACING, _FIRST_SPACING, heat)
            seen = self._geometry.density(draws.foci[:, CELL].astype(int))
            self._guide = self._guide_by((self._promise + 2 * seen / seen.sum()) / 3)
            self._replace_stuck()

    def glance(self) -> Draws:
        """Draw from the posterior for a short time, which is enough to predict from."""
        return self._run(_DRAWS_EACH, self._spacing)

    def sample(self) -> Draws:
        """Draw for long enough that the chains' spread can be trusted."""
        while self._spacing < _FULL_SPACING and self.may_go_on:
            self._spacing *= 2
        return self._run(_DRAWS_EACH, self._spacing)

    @property
    def is_brief(self) -> bool:
        """Whether doubling the run would cost little."""
        return self._spacing < _LONG_SPACING and self.may_go_on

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
        evidence = np.concatenate([chain.evidence for chain in self._chains])
        is_stuck = evidence < np.quantile(evidence, 3 / 4) - _FAR_BEHIND
        for stuck in np.flatnonzero(is_stuck):
            source = self._rng.choice(np.flatnonzero(~is_stuck))
            for own, values in zip(self._chains[stuck], self._chains[source], strict=True):
                own[...] = values

    def _guide_by(self, promise: Array) -> Guide:
        shares = np.array([_SHARES[Move(kind)] for kind in range(len(_SHARES))])
        if not self._values.are_masks:
            shares[[Move.PAIR, Move.PART]] = 0
        chances = (np.exp(self._prior.log_cells) + 3 * promise) / 4  # any cell can be proposed
        return Guide(np.cumsum(shares) / shares.sum(), np.cumsum(chances), chances)

    def _run(self, n_draws: int, spacing: int, heat: float = 1.0) -> Draws:
        tasks = [partial(self._walk, chain, n_draws, spacing, heat) for chain in range(N_CHAINS)]
        each = self._runner.run_here(tasks, "Sampling foci")
        slots = np.stack([foci for foci, _ in each], axis=1)
        counts = np.stack([counts for _, counts in each], axis=1)
        foci = slots[np.arange(_MOST_HELD) < counts[..., None]]
        foci[:, SLOPE] *= self._unit
        return Draws(foci, counts.ravel(), np.tile(np.arange(N_CHAINS), n_draws))

    def _walk(self, number: int, n_draws: int, spacing: int, heat: float) -> tuple[Array, Array]:
        """Return one chain's slots in each draw, and how many of them are in use."""
        chain = self._chains[number]
        ground = self._geometry.ground
        target = ground, self._values.tiled, self._model, self._prior, self._guide
        loads, direction = for_kernels(2, self._values.n_images)
        system, work = np.zeros((2, *chain.system.shape))
        proposal = Proposal(np.zeros(FOCUS_SIZE), loads, direction, system, work)
        room = proposal, CoverRoom.on(ground), LoadRoom.on(self._values.tiled)

        foci = np.zeros((n_draws, _MOST_HELD, FOCUS_SIZE))
        counts = np.zeros(n_draws, np.int64)
        for part in batches(n_draws, _STEPS_AT_ONCE // spacing):
            uniforms = self._streams[number].random((len(counts[part]), spacing, N_UNIFORMS))
            _compiled.walk(chain, *target, heat, uniforms, *room, foci[part], counts[part])
        return foci, counts


def _empty_chain(n_images: int) -> Chain:
    return Chain(
        foci=np.zeros((_MOST_HELD, FOCUS_SIZE)),
        n_foci=np.zeros(1, np.int64),
        evidence=np.zeros(1),
        vectors=for_kernels(_MOST_HELD * 3, n_images).reshape(_MOST_HELD, 3, -1),
        lengths=np.zeros(_MOST_HELD),
        system=np.zeros((_MOST_HELD + 2, _MOST_HELD)),
    )


def _model(regression: Regression, signs: tuple[int, ...], are_masks: bool) -> Model:
    nuisance = regression.nuisance
    n_images = len(regression.order)
    roots = np.sqrt(nuisance.weights)
    residuals = regression.residuals
    rows = for_kernels(3 + nuisance.rank, n_images)
    rows[0, :n_images] = residuals / np.linalg.norm(residuals)
    rows[1, :n_images] = roots
    rows[2, :n_images] = np.sqrt(nuisance.shares)
    rows[3:, :n_images] = nuisance.basis * roots
    return Model(
        outcome=rows[0],
        roots=rows[1],
        ends=nuisance.projection[0],
        levels=rows[2],
        basis=rows[3:],
        freedom=float(nuisance.freedom * regression.worth),
        sign=sum(signs),
        are_masks=bool(are_masks),
    )


def _prior(geometry: Geometry, n_images: int) -> Prior:
    chances = geometry.prior()
    # Only places come in pairs. A partner's prior is then one among the places alone.
    log_pair_odds = np.full(len(chances), -np.inf)
    places = slice(geometry.n_places)
    share = chances[places].sum() if geometry.bundles else 1
    log_pair_odds[places] = np.log(_PAIRED_ODDS / share) / 2
    return Prior(
        log_cells=np.log(chances),
        log_odds=np.log(_FOCUS_ODDS),
        log_pair_odds=log_pair_odds,
        least_variance=float(_LEAST_VARIANCE),
        log_excess=max(np.log(n_images / _LEAST_VARIANCE), 1) / -np.log(_STRONG_SHARE),
        n_places=geometry.n_places,
    )
