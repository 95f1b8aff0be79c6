"""The expected Euler characteristic of a null model's score, by each way to find its roughness."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import log_ndtr

from tiltec_sk._cells import count_cells
from tiltec_sk._euler.familywise import COARSE_LEVELS, FINE_LEVELS, LEVELS, tests_per_curvature
from tiltec_sk._euler.roughness import Roughness, chunks, mean_moments
from tiltec_sk._field import Sample
from tiltec_sk._nulls import GaussianNull, NullModel, PoissonNull, StationaryNull
from tiltec_sk._nulls.poisson import KNOTS
from tiltec_sk._types import TINY, Array
from tiltec_sk.theory import expected_euler, mask_volumes

Tail = tuple[Array, Array | int]  # the expectation and Bonferroni's bound, as tests at LEVELS


class Expectation:
    """Each location's own tilted roughness, (4.20) made local.

    Attributes
    ----------
    moments, curvatures : ndarray
        The mean second spectral moments for one edge, and L_0 ... L_N, both untilted.
    top, dimension : int
        The largest kind of cell that the space has, and its number of directions.
    """

    classical = False  # whether it stands for the classical theory, without our corrections
    clumped = True  # as in `EulerCorrection`; the paper and the classics are not

    def __init__(self, null: NullModel) -> None:
        self.null, self.field, space = null, null.field, null.field.space
        self.roughness = Roughness(null.field.design, space.cells)
        self.sample = sample = null.sample or self._draw(null.signs[0])
        moments = np.concatenate(self._over(sample, self.roughness.plain_moments, "Smoothness"))
        self.moments = mean_moments(moments, sample.sides, sample.weights)
        counts = sample.cells * np.bincount(sample.strata)
        self.curvatures = space.curvatures(counts, sample.means(self.roughness.roots(moments)))
        self.top = int(max(np.flatnonzero(counts.any(axis=1)), key=lambda k: len(space.cells[k])))
        self.dimension = len(space.cells[self.top])

    def tail(self, sign: int) -> Tail:
        """Return a tail's expectation. A location that cannot reach a level adds nothing to it."""
        null, reach = self.null, self.null.pointwise.reach(sign)
        sample = self.sample if sign == null.signs[0] else self._draw(sign)
        measure = partial(self.roughness.tilted_measures, sign, COARSE_LEVELS)
        measures = np.concatenate(self._over(sample, measure, "Curvatures"), axis=-1)
        counts = self._cells_in_reach(reach, sample.strata)
        if discrete := null.pointwise.discrete:
            factors = discrete.sawtooth(sample.positions, null.statistic, sign, FINE_LEVELS)
            last = np.searchsorted(FINE_LEVELS, reach[sample.positions])
            reaching = (np.arange(len(FINE_LEVELS))[:, None] <= last) * 1.0
            excess = sample.means((factors - 1) * reaching) / (sample.means(reaching) + TINY)
            counts[:, : len(FINE_LEVELS)] *= 1 + excess
        return self._add_up(counts, sample.means(measures))

    def sizes(self, sign: int, level: float) -> Array:
        """Return each location's volume in the metric of the field's roughness at a level."""
        return self._everywhere(partial(self.roughness.tilted_measures, sign, np.array([level])))

    def _cells_in_reach(self, reach: Array, strata: Array | int = 0) -> Array:
        """Count the cells whose corners can all reach each level, ``(kinds, levels, strata)``.

        A location counts up to the first level at or beyond its reach, so that interpolation
        between levels never leaves it out of its own p-value.
        """
        n_levels = np.minimum(np.searchsorted(LEVELS, reach) + 1, len(LEVELS)).astype(np.int16)
        return count_cells(self.field.space.cell_minima(n_levels), len(LEVELS), strata)

    def _add_up(self, counts: Array, measures: Array) -> Tail:
        """Add up (1.3) over those cells, given their measures at the coarse levels."""
        blend = [np.interp(LEVELS, COARSE_LEVELS, unit) for unit in np.eye(len(COARSE_LEVELS))]
        totals = self.field.space.curvatures(counts, np.transpose(blend) @ measures)
        return (totals * tests_per_curvature(len(totals))).sum(axis=0), counts[0].sum(axis=1)

    def _draw(self, sign: int) -> Sample:
        return Sample.draw(self.field, self.null.pointwise.reach(sign))

    def _over(self, sample: Sample, measure: Callable[..., Array], label: str) -> list[Array]:
        tasks = [partial(measure, sample.values[c], sample.sides[c]) for c in chunks(sample.values)]
        return list(self.field.runner.run(tasks, label))

    def _everywhere(self, measure: Callable[[Array, Array], Array]) -> Array:
        sizes = np.empty(len(self.field.space))
        for part, block in self.field.map_neighbourhoods(measure, np.arange(len(sizes)), "Resels"):
            sizes[part] = block[self.top].ravel()
        return sizes


class _Untilted(Expectation):
    """A smooth Gaussian field, equation (1.6)."""

    classical, clumped = True, False

    def tail(self, sign: int) -> Tail:
        tests = self.curvatures @ tests_per_curvature(len(self.curvatures))
        return tests, len(self.field.space)

    def sizes(self, sign: int, level: float) -> Array:
        return self._everywhere(self.roughness.plain_measures)


class _Pooled(Expectation):
    """One tilted roughness, averaged over the sample."""

    null: StationaryNull

    def tail(self, sign: int) -> Tail:
        counts = self._cells_in_reach(self.null.pointwise.reach(sign))
        return self._add_up(counts, self._measures(sign, COARSE_LEVELS))

    def sizes(self, sign: int, level: float) -> Array:
        return self._measures(sign, np.array([level]))[self.top].repeat(len(self.field.space))

    def _measures(self, sign: int, levels: Array) -> Array:
        values, sides = self.sample.values, self.sample.sides
        return self.roughness.pooled_measures(self.null.law, sign, levels, values, sides)


class _ClosedForm(Expectation):
    """Equation (4.5), with the exact tilted spectral moment of Gaussian bubbles in a plane."""

    null: PoissonNull
    clumped = False

    def tail(self, sign: int) -> Tail:
        volumes = mask_volumes(self.field.space.inside.reshape(self.null.bubbles.shape))
        return self._tests(sign, LEVELS, volumes), len(self.field.space)

    def sizes(self, sign: int, level: float) -> Array:
        # The area of a pixel in the metric where the score has the Gaussian density.
        tests = self._tests(sign, np.array([level]), np.array([0, 0, 1.0]))
        log_gaussian = math.log(level / (2 * math.pi) ** 1.5) - level**2 / 2
        return (tests * math.exp(log_ndtr(-level) - log_gaussian)).repeat(len(self.field.space))

    def _tests(self, sign: int, levels: Array, volumes: Array) -> Array:
        table, knots = self.null.pointwise.table, sign * KNOTS[::sign]
        # The statistic at each level is needed only roughly: the number of tests changes slowly.
        u = np.interp(levels, sign * table.score(sign * knots, np.zeros(len(knots), int)), knots)
        cgf = self.null.cgf if sign > 0 else -self.null.cgf
        log_ec = expected_euler(u, cgf, volumes=volumes, fwhm=self.null.fwhm, log=True)
        scores = sign * table.score(sign * u, np.zeros(len(u), int))
        return np.nan_to_num(np.exp(log_ec - log_ndtr(-scores)))


def expectation(null: NullModel) -> Expectation:
    """Measure a null model's field in the way that suits it."""
    special = {GaussianNull: _Untilted, StationaryNull: _Pooled, PoissonNull: _ClosedForm}
    return special.get(type(null), Expectation)(null)
