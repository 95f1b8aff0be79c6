"""Balls of all sizes all over the images, and the family-wise test of whether any matters.

The strongest ball's p-value is Bonferroni's where that is far below the level. Otherwise it is
counted, from as many relabellings as the decision needs.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.special import softmax

from tiltec_sk._compiled.focus_layout import NOWHERE
from tiltec_sk._euler.familywise import LEVELS, EulerCorrection
from tiltec_sk._finemap.cells import CellValues
from tiltec_sk._finemap.geometry.base import Geometry
from tiltec_sk._inference.corrections import CalibratedCorrection, Correction
from tiltec_sk._inference.decisions import Inference
from tiltec_sk._model.base import Design
from tiltec_sk._nulls.base import fit_null
from tiltec_sk._nulls.empirical import EmpiricalNull
from tiltec_sk._nulls.field import Field
from tiltec_sk._relabelling.counted import CountedCorrection
from tiltec_sk._relabelling.draws import Relabellings
from tiltec_sk._relabelling.maxima import null_maxima
from tiltec_sk._relabelling.target import Target
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._stacks.base import ArrayStack
from tiltec_sk._utils.arrays import TINY, Array, Box
from tiltec_sk._utils.parallel import Runner, batches

_MOST_OF_A_SIZE = 6000  # a finer size would cost most of the time, and add little power
_BLOCK_VALUES = 2**21  # a brain's balls in a thousand patients make a few such blocks
_EVIDENT = 0.1  # of the level: below that, Bonferroni's bound needs no relabelling
_GLANCE = 256  # relabellings, after which a p-value this far above the level needs no more:
_HOPELESS = 0.15
_COUNTED = 100  # relabellings beyond the level, which give its p to a tenth
_MOST_RELABELLINGS = 20_000
_ROUNDING = 1e-4  # of a ball's variance; what foci leave below that is single precision's noise
_PATTERN_BALLS = 512  # a diffuse pattern shows as well in so many as in all
_PATTERN_DRAWS = 500  # so that one study in 500 is warned for nothing


class _BallStack(ArrayStack):
    """The loads, in blocks that are small enough for several workers to share."""

    def tiles(self) -> list[Box]:
        size = max(_BLOCK_VALUES // self.n_images, 1)
        return [(part,) for part in batches(self.shape[0], size)]


class Verdict(NamedTuple):
    """A test of all the balls: its p-value, and each one's score in the direction tested."""

    p: float
    scores: Array
    inference: Inference
    statistic: Array


@dataclass(frozen=True)
class Candidates:
    """Balls with their ``(images, balls)`` loads. `nearest` has each size's ball at each cell."""

    loads: Array
    nearest: Array

    @classmethod
    def of(cls, geometry: Geometry, values: CellValues) -> "Candidates":
        """Lay them out, and measure them."""
        *finer, coarsest = geometry.balls()
        sizes = [balls for balls in finer if len(balls.sites) <= _MOST_OF_A_SIZE] + [coarsest]
        loads = []
        nearest = []
        start = 0
        for balls in sizes:
            loads.append(values.loads(geometry.cover(balls.sites)))
            nearest.append(np.where(balls.nearest == NOWHERE, NOWHERE, start + balls.nearest))
            start += len(balls.sites)
        return cls(np.ascontiguousarray(np.vstack(loads).T), np.array(nearest))

    def __len__(self) -> int:
        return self.loads.shape[1]

    @cached_property
    def _squares(self) -> Array:
        return self.loads.var(axis=0).astype(float) * len(self.loads)

    def beyond(self, terms: Array) -> Array:
        """Tell which balls are more than a sum of some ``(signals, images)`` terms."""
        basis = orth((terms - terms.mean(axis=1, keepdims=True)).T).astype(np.float32)
        explained = np.sum((basis.T @ self.loads).astype(float) ** 2, axis=0)
        return explained <= (1 - _ROUNDING) * self._squares

    def test(
        self,
        design: Design,
        signs: tuple[int, ...],
        level: float,
        seed: int,
        runner: Runner,
        among: Array | None = None,
    ) -> Verdict:
        """Test the strongest ball, by as many relabellings as the decision at `level` needs."""
        if among is None:
            among = np.ones(len(self), bool)
        balls = Grid(among.shape).space(among)
        null = fit_null(EmpiricalNull, Field(_BallStack(self.loads), design, balls, runner), signs)
        score = null.pointwise.score(null.statistic)
        count = len(null.statistic)
        scores = null.field.space.spread(np.max([sign * score for sign in signs], axis=0), 0)

        def verdict(correction: Correction) -> Verdict:
            inference = Inference.under(null, level, correction, cluster_test=None)
            p = float(inference.p_values(null.statistic).min())
            return Verdict(p, scores, inference, null.statistic)

        tests = np.full(len(LEVELS), float(len(signs) * count))
        bound = EulerCorrection.from_tests(tests, len(signs), count, clumped=False)
        best = verdict(bound)
        if best.p <= _EVIDENT * level:
            return best
        for draws in (_GLANCE, min(math.ceil(_COUNTED / level), _MOST_RELABELLINGS)):
            plan = Relabellings.plan(design, draws, seed)
            peaks = null_maxima([Target.of(null, plan)]).peak
            counted = CountedCorrection.of(peaks, plan, len(signs))
            best = verdict(CalibratedCorrection(counted, bound) if plan.listed is None else counted)
            if best.p > level + _HOPELESS:
                break
        return best

    def promise(self, scores: Array) -> Array:
        """Return a chance for each cell, by the roots of its balls' likelihoods."""
        n_cells = np.bincount(self.nearest[self.nearest != NOWHERE])
        chances = softmax(np.maximum(scores, 0) ** 2 / 4) / n_cells
        return np.append(chances, 0)[self.nearest].sum(axis=0)

    def likely_loads(self, scores: Array) -> Array:
        """Return the mean load of the balls that are like the strongest, by their likelihoods.

        Two unrelated places may be as strong as each other. Their mean would stand for both.
        """
        best = self.loads[:, scores.argmax()]
        products = (best - best.mean()) @ self.loads
        correlations = products / np.sqrt(self._squares * self._squares[scores.argmax()] + TINY)
        weights = softmax(np.maximum(scores, 0) ** 2 / 2) * np.maximum(correlations, 0) ** 2
        return self.loads @ (weights / weights.sum()).astype(np.float32)

    def show_a_pattern(self, design: Design, rng: np.random.Generator) -> bool:
        """Tell whether the balls' mean squared statistic exceeds that of every relabelling."""
        some = self.loads[:, :: math.ceil(len(self) / _PATTERN_BALLS)]
        x = design.standardize(some.T).astype(np.float32)
        labels = np.vstack([design.observed, design.draw(rng, _PATTERN_DRAWS)], dtype=np.float32)
        squares = ((x @ labels.T) ** 2).sum(axis=0)
        return bool(squares[0] > squares[1:].max())
