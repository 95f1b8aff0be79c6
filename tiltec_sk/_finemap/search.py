"""Test for any focus, sample all foci, and report those that a test asks for given the others.

Wang, G., Sarkar, A., Carbonetto, P. and Stephens, M. (2020). A simple new approach to variable
selection in regression, with application to genetic fine mapping. Journal of the Royal Statistical
Society B 82, 1273-1300.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tiltec_sk._finemap.agreement import (
    PASSABLE_SET,
    SETTLED_MAP,
    SETTLED_SET,
    map_error,
    set_errors,
)
from tiltec_sk._finemap.candidates import Candidates, Verdict
from tiltec_sk._finemap.cells import CellValues
from tiltec_sk._finemap.foci import Draws, Reported
from tiltec_sk._finemap.geometry.base import Geometry
from tiltec_sk._finemap.pilot import Pilot
from tiltec_sk._finemap.regression import Regression, is_ordinal
from tiltec_sk._finemap.sampler import Chains
from tiltec_sk._finemap.signals import Signals
from tiltec_sk._model.base import Design, NothingToTestError
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import recording, warn
from tiltec_sk._utils.parallel import Runner

MOST_FOCI = 8  # with more, an outcome is not decided in a few places
_DOUBTFUL = 0.25  # of the level: a p-value below it decides nothing
_EXPLAINED = 1e-5  # of the variance; if foci leave less, they leave only the sampler's rounding


@dataclass(frozen=True)
class FocusSearch:
    """An outcome, to be explained by foci in some images."""

    geometry: Geometry
    values: CellValues
    outcome: Outcome
    signs: tuple[int, ...]
    level: float
    seed: int
    runner: Runner

    @cached_property
    def first(self) -> Verdict:
        """The test of whether any place matters. It alone decides whether there is a focus."""
        return self._test(self._design_given(self._no_terms))

    def run(self) -> Reported | None:
        """Find the foci, and warn of what they leave unexplained."""
        if self.first.p > self.level:
            self._warn_of_pattern(self._no_terms)
            return None
        chains = self._settled_chains()
        draws = chains.sample()
        while chains.is_brief and map_error(self.geometry, draws) > SETTLED_MAP:
            draws = chains.doubled(draws)
        signals, p_values = self._report(draws)
        reported = Reported(p_values, draws, signals.carried_by(draws) + 1)
        while chains.may_go_on:
            tolerance = SETTLED_SET if chains.is_brief else PASSABLE_SET
            if set_errors(self.geometry, reported).max() <= tolerance:
                break
            draws = chains.doubled(draws)
            reported = Reported(p_values, draws, signals.carried_by(draws) + 1)
        return reported

    def draws_to_predict_from(self) -> Draws | None:
        """Return draws of the foci, if there is any, without telling them apart."""
        return self._settled_chains().glance() if self.first.p <= self.level else None

    def _report(self, draws: Draws) -> tuple[Signals, Array]:
        """Add signals while the test asks for one. Return them and their rising p-values."""
        signals = Signals.none(self.geometry, self.values, self._regression, draws)
        entries: list[float] = []
        rest: Verdict | None = self.first
        while rest is not None and rest.p <= self.level and len(signals) < MOST_FOCI:
            signals = signals.with_one_like(self._candidates.likely_loads(rest.scores))
            entries.append(max([rest.p, *entries]))
            rest = self._test_given(signals.terms)
        signals, p_values = self._prune(signals, np.array(entries))
        if rest is not None and rest.p <= self.level:
            limit = f"The search stopped at its limit of {MOST_FOCI} foci, with more to be found."
            _warn_of_rest(limit)
        elif rest is not None:
            self._warn_of_pattern(signals.terms)
        order = np.argsort(p_values, kind="stable")
        return replace(signals, terms=signals.terms[order]), p_values[order]

    @cached_property
    def _candidates(self) -> Candidates:
        return Candidates.of(self.geometry, self.values)

    @cached_property
    def _pilot(self) -> tuple[Regression, Array]:
        """The model that is sampled, and where its foci are first proposed."""
        regression = Regression.of(self.outcome)
        pilot = Pilot.of(regression, self._candidates, self.signs)
        spreads = np.ones(len(regression.order))
        if not is_ordinal(self.outcome):  # which has its own model of them
            spreads = pilot.spreads(regression, self._candidates)
        return pilot.refined(regression, spreads), pilot.promise

    @property
    def _regression(self) -> Regression:
        return self._pilot[0]

    @property
    def _no_terms(self) -> Array:
        return np.empty((0, self.values.n_images))

    def _settled_chains(self) -> Chains:
        regression, promise = self._pilot
        rng = np.random.default_rng(self.seed)
        chains = Chains(
            self.geometry, self.values, regression, self.signs, promise, rng, self.runner
        )
        chains.settle()
        return chains

    def _prune(self, signals: Signals, entries: Array) -> tuple[Signals, Array]:
        """Drop the weakest signal until each is significant given the others. Return the p-values.

        The k-th is no lower than its entry: the highest p-value of the tests that led to k foci. Or
        a focus could look sure, and yet vanish whenever other relabellings fail one of those.
        """
        own = self._p_values(signals)
        while own.max() > self.level:
            weakest = int(own.argmax())
            signals = signals.without(weakest)
            own = self._p_values(signals)
        return signals, np.maximum(own, entries[: len(own)])

    def _p_values(self, signals: Signals) -> Array:
        """Test for each signal, given the others."""
        if len(signals) == 1:
            return np.array([self.first.p])
        p_values = np.empty(len(signals))
        for k in range(len(signals)):
            p_values[k] = self._p_given(np.delete(signals.terms, k, axis=0))
            # The others may have been shaped by this one. It is needed if they cannot do alone.
            if p_values[k] > _DOUBTFUL * self.level:
                p_values[k] = min(p_values[k], self._p_given(signals.without(k).terms))
        return p_values

    def _p_given(self, terms: Array) -> float:
        verdict = self._test_given(terms)
        return 1.0 if verdict is None else verdict.p

    def _design_given(self, terms: Array) -> Design:
        """Return the null model in which ``(signals, images)`` terms are further confounds."""
        outcome = self.outcome
        names = [*outcome.names, *["focus"] * len(terms)]
        confounds = np.hstack([outcome.confounds, terms.T])
        with recording(silent=True):  # the caller has fitted this outcome, and has said it all
            return replace(outcome, confounds=confounds, names=names).fit()

    def _test(self, design: Design, among: Array | None = None) -> Verdict:
        return self._candidates.test(design, self.signs, self.level, self.seed, self.runner, among)

    def _test_given(self, terms: Array) -> Verdict | None:
        """Test for a focus beyond some. They may leave nothing to explain, or to explain it by."""
        residuals = self._regression.residuals
        freed = self._regression.freed(terms).T
        left = residuals - freed @ np.linalg.lstsq(freed, residuals)[0]
        among = self._candidates.beyond(terms)
        if left @ left < _EXPLAINED * (residuals @ residuals) or not among.any():
            return None
        try:
            with recording(silent=True):
                return self._test(self._design_given(terms), among)
        except NothingToTestError:
            return None

    def _warn_of_pattern(self, terms: Array) -> None:
        try:
            design = self._design_given(terms)
        except NothingToTestError:
            return
        if self._candidates.show_a_pattern(design, np.random.default_rng(self.seed)):
            cause = "The images are still related to the outcome, though in no one place."
            _warn_of_rest(cause, has_foci=len(terms) > 0)


def _warn_of_rest(cause: str, *, has_foci: bool = True) -> None:
    warn(
        f"{'The foci leave' if has_foci else 'No focus was found, which leaves'} a clear pattern "
        f"unexplained. {cause} The effect may be diffuse, go in the other direction or follow "
        "the images' totals. Fine-mapping assumes a few compact foci, so rely on the "
        "association map instead."
    )
