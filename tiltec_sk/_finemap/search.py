"""Add foci for as long as a family-wise test asks for one more, then sample where they lie.

Wang, G., Sarkar, A., Carbonetto, P. and Stephens, M. (2020). A simple new approach to variable
selection in regression, with application to genetic fine mapping. Journal of the Royal Statistical
Society B 82, 1273-1300.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiltec_sk._finemap.candidates import Candidates, Verdict
from tiltec_sk._finemap.foci import Foci
from tiltec_sk._finemap.sampler import Chains, Posterior
from tiltec_sk._model.base import Design, NothingToTestError
from tiltec_sk._model.nuisance import Nuisance, stratum_sizes, varying
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import recording, warn
from tiltec_sk._utils.parallel import Runner

MOST_FOCI = 8  # with more, an outcome is not decided in a few places
# Foci that are too weak to be reported. Without them, one focus would swell to stand in for
# several, and be sure of the tissue between them.
N_SPARE = 3
_SWEEPS_EACH, _SETTLING_SWEEPS, _SAMPLING_SWEEPS = 30, 40, 60


@dataclass(frozen=True)
class Found:
    """The test of whether anything matters, each focus's p-value, and draws if there is a focus."""

    first: Verdict
    p_values: list[float]
    posterior: Posterior | None


@dataclass(frozen=True)
class FocusSearch:
    """An outcome, with ``(images, terms)`` nuisance `terms`, to be explained by foci.

    `design_given` returns the null model in which some foci's terms are further confounds.
    """

    foci: Foci
    outcomes: Array
    groups: Array
    terms: Array
    design_given: Callable[[Array], Design]
    signs: tuple[int, ...]
    level: float
    seed: int
    runner: Runner

    def run(self) -> Found:
        """Find the foci, and warn of what they leave unexplained."""
        order, rng = varying(self.outcomes, self.groups), np.random.default_rng(self.seed)
        nuisance = Nuisance(stratum_sizes(self.groups[order]), self.terms[order])
        chains = Chains(self.foci, self.outcomes, order, nuisance, self.signs, rng)
        with recording(silent=True):  # the caller has fitted this design, and has said it all
            design = self.design_given(chains.mean_terms())
        first = latest = self._test(design)
        while latest.p <= self.level and len(chains) < MOST_FOCI:
            chains.add(self._candidates, latest.scores)
            chains.settle(_SWEEPS_EACH, align=True)
            if (more := self._test_given(chains.mean_terms())) is None:
                latest = latest._replace(p=1.0)
                break
            design, latest = more
        else:
            self._warn_of_rest(design, latest, len(chains), rng)
        if not len(chains):
            return Found(first, [], None)

        p_values, reported = self._prune(chains, first), chains.contributions()
        if self.foci.are_masks:
            chains.n_pairable = len(chains)
        chains.shrink()
        for _ in range(N_SPARE):
            chains.add(self._candidates, latest.scores)
        chains.settle(_SETTLING_SWEEPS, align=False)
        return Found(first, p_values, chains.sample(_SAMPLING_SWEEPS, reported))

    @cached_property
    def _candidates(self) -> Candidates:
        return Candidates.of(self.foci)

    def _test(self, design: Design) -> Verdict:
        return self._candidates.test(design, self.signs, self.level, self.seed, self.runner)

    def _test_given(self, terms: Array) -> tuple[Design, Verdict] | None:
        """Test for a focus beyond some. They may leave nothing to explain, or to explain it by."""
        try:
            with recording(silent=True):
                design = self.design_given(terms)
                return design, self._test(design)
        except NothingToTestError:
            return None

    def _prune(self, chains: Chains, first: Verdict) -> list[float]:
        """Drop foci until each is significant given the others, and return those p-values."""
        while len(chains) > 1:
            terms = chains.mean_terms()
            tests = [self._test_given(np.delete(terms, k, axis=1)) for k in range(len(chains))]
            p_values = [1.0 if test is None else test[1].p for test in tests]
            if max(p_values) <= self.level:
                return p_values
            chains.remove(int(np.argmax(p_values)))
            chains.settle(_SWEEPS_EACH, align=True)
        return [first.p]

    def _warn_of_rest(
        self, design: Design, latest: Verdict, n_foci: int, rng: np.random.Generator
    ) -> None:
        if latest.p <= self.level:
            cause = f"The search stopped at its limit of {MOST_FOCI} foci, with more to be found."
        elif self._candidates.show_a_pattern(design, rng):
            cause = "The images are still related to the outcome, though in no one place."
        else:
            return
        warn(
            f"{'The foci leave' if n_foci else 'No focus was found, which leaves'} a clear pattern "
            f"unexplained. {cause} The effect may be diffuse, go in the other direction or follow "
            "the images' totals. Fine-mapping assumes a few compact foci, so rely on the "
            "association map instead."
        )
