"""Balls of all sizes all over the images, and the family-wise test of whether any matters."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from tiltec_sk._euler.familywise import LEVELS, EulerCorrection
from tiltec_sk._finemap.cells import Cells
from tiltec_sk._finemap.foci import LEAST_RADIUS, Foci, cover_ellipsoids, radius_range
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
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import Runner

# After single cells, radii begin at this many cells and grow by this factor. Centres lie this share
# of a radius apart. A focus between two such balls still correlates closely with either.
_FIRST_RADIUS, _GROWTH, _SPACING = 1.5, 1.6, 0.75
_MOST_OF_A_SIZE = 6000  # a finer size would cost most of the time, and add little power
_EVIDENT = 0.1  # of the level: below that, Bonferroni's bound needs no relabelling
_GLANCE, _HOPELESS = 256, 0.15  # relabellings, after which a p-value above this needs no more
_COUNTED, _MOST_RELABELLINGS = 100, 20_000  # beyond the level, which gives its p to a tenth
_PATTERN_BALLS, _PATTERN_DRAWS = 512, 500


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
    radii: Array
    nearest: Array

    @classmethod
    def of(cls, foci: Foci) -> "Candidates":
        """Lay them out, and measure them."""
        cells, loads, radii, nearest, start = foci.cells, [], [], [], 0
        for radius, balls in _sizes(cells):
            counts = np.bincount(balls)
            centres = np.column_stack([np.bincount(balls, k) / counts for k in cells.points.T])
            nearest.append(start + balls)
            start += len(counts)
            radii.append(np.full(len(counts), radius * cells.step))
            loads.append(foci.loads(cover_ellipsoids(cells, centres, radii[-1], 0 * centres)))
        by_image = np.ascontiguousarray(np.vstack(loads).T)
        return cls(by_image, np.concatenate(radii), np.array(nearest))

    def test(
        self, design: Design, signs: tuple[int, ...], level: float, seed: int, runner: Runner
    ) -> Verdict:
        """Test the strongest ball, by as many relabellings as the decision at `level` needs."""
        balls = Grid(self.radii.shape).space(np.ones(len(self.radii), bool))
        null = fit_null(EmpiricalNull, Field(ArrayStack(self.loads), design, balls, runner), signs)
        score, count = null.pointwise.score(null.statistic), len(null.statistic)
        scores = null.field.space.spread(np.max([sign * score for sign in signs], axis=0), 0)

        def verdict(correction: Correction) -> Verdict:
            inference = Inference.under(null, level, correction, cluster_test=None)
            p = float(inference.p_values(null.statistic).min())
            return Verdict(p, scores, inference, null.statistic)

        tests = np.full(len(LEVELS), float(len(signs) * count))
        bound = EulerCorrection.from_tests(tests, len(signs), count, clumped=False)
        found = verdict(bound)
        if found.p <= _EVIDENT * level:
            return found
        for draws in (_GLANCE, min(math.ceil(_COUNTED / level), _MOST_RELABELLINGS)):
            plan = Relabellings.plan(design, draws, seed)
            peaks = null_maxima([Target.of(null, plan)]).peak
            counted = CountedCorrection.of(peaks, plan, len(signs))
            found = verdict(
                CalibratedCorrection(counted, bound) if plan.listed is None else counted
            )
            if found.p > level + _HOPELESS:
                break
        return found

    def promise(self, scores: Array) -> Array:
        """Return a chance for each size at each cell, by the root of its ball's likelihood."""
        chances = softmax(np.maximum(scores, 0) ** 2 / 4) / np.bincount(self.nearest.ravel())
        return chances[self.nearest]

    def show_a_pattern(self, design: Design, rng: np.random.Generator) -> bool:
        """Tell whether the balls' mean squared statistic exceeds that of every relabelling."""
        some = self.loads[:, :: math.ceil(len(self.radii) / _PATTERN_BALLS)]
        x = design.standardize(some.T).astype(np.float32)
        labels = np.vstack([design.observed, design.draw(rng, _PATTERN_DRAWS)], dtype=np.float32)
        squares = ((x @ labels.T) ** 2).sum(axis=0)
        return bool(squares[0] > squares[1:].max())


def _sizes(cells: Cells) -> list[tuple[float, Array]]:
    """Return each radius, in cells, with the number of the ball that each cell belongs to."""
    radii, radius = [LEAST_RADIUS], _FIRST_RADIUS
    while radius * cells.step <= radius_range(cells)[1]:
        radii.append(radius)
        radius *= _GROWTH
    sizes = []
    for radius in radii:
        blocks = (cells.points // math.ceil(_SPACING * radius)).T
        keys = np.ravel_multi_index(tuple(blocks), cells.index.shape)
        sizes.append((radius, np.unique(keys, return_inverse=True)[1]))
    return [size for size in sizes[:-1] if size[1].max() < _MOST_OF_A_SIZE] + sizes[-1:]
