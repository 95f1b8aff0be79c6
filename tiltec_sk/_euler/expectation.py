"""The expected Euler characteristic of a null model's score, by each way to find its roughness.

Equation (1.3) of Chamandy et al. (2008) is

    E[EC of the locations at or above u] = sum over k of L_k rho_k(u)

where u is a *level* of the score, and k runs from zero to the space's dimension N. The *curvature*
L_k is the mask's k-dimensional size, in lengths over which the field changes by one standard
deviation. rho_k is the Euler characteristic density of a Gaussian field. Tilting enters twice: the
score is normal in its tail though the statistic is not, and L_k is measured under the tilt for u.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from tiltec_sk._euler.closed_form import KnownField
from tiltec_sk._euler.familywise import COARSE_LEVELS, FINE_LEVELS, LEVELS, tests_per_curvature
from tiltec_sk._euler.roughness import Roughness, chunks, mean_moments
from tiltec_sk._nulls.base import GaussianNull, NullModel
from tiltec_sk._nulls.field import Field, Sample
from tiltec_sk._nulls.poisson import PoissonNull
from tiltec_sk._nulls.stationary import StationaryNull
from tiltec_sk._spaces.base import Complex
from tiltec_sk._utils.arrays import TINY, Array
from tiltec_sk._utils.cells import count_cells

Tail = tuple[Array, Array | int]  # the expectation and Bonferroni's bound, as tests at LEVELS


def levels_in_reach(reach: Array) -> Array:
    """Return how many of the `LEVELS` each location counts at.

    That is up to the first at or beyond its reach, so that interpolation between levels never
    leaves it out of its own p-value.
    """
    return np.minimum(np.searchsorted(LEVELS, reach) + 1, len(LEVELS)).astype(np.int16)


def at_fine_levels(values: Array) -> Array:
    """Interpolate from `COARSE_LEVELS` to `LEVELS`, along the last axis but one."""
    blend = [np.interp(LEVELS, COARSE_LEVELS, unit) for unit in np.eye(len(COARSE_LEVELS))]
    return np.transpose(blend) @ values


class Expectation:
    """Each location's own tilted roughness, (4.20) made local.

    Attributes
    ----------
    moments : ndarray of shape (layers, N, N)
        Each layer's mean second spectral moments for one edge, untilted.
    curvatures : ndarray
        L_0 ... L_N, untilted.
    top, dimension : int
        The largest kind of cell that the space has, and its number of directions.
    """

    classical = False  # whether it stands for the classical theory, without our corrections
    clumped = True  # as in `EulerCorrection`; the paper and the classics are not

    def __init__(self, null: NullModel, field: Field | None = None) -> None:
        self.null = null
        self.field = field or null.field
        space = self.field.space
        self.roughness = Roughness(null.field.design, space.cells)
        sample = null.sample or self._draw(null.signs[0])
        self.sample = sample
        moments = np.concatenate(self._over(sample, self.roughness.plain_moments, "Smoothness"))
        layers, within = space.layers()
        own = layers[sample.positions]
        by_layer = []
        for layer in range(space.n_layers):
            weights = np.where(own == layer, sample.weights, 0)
            by_layer.append(mean_moments(moments, sample.sides, weights)[within, within])
        self.moments = np.array(by_layer)
        counts = sample.cells * np.bincount(sample.strata)
        self.curvatures = space.curvatures(counts, sample.means(self.roughness.roots(moments)))
        present_kinds = np.flatnonzero(counts.any(axis=1))
        self.top = int(max(present_kinds, key=lambda kind: len(space.cells[kind])))
        self.dimension = len(space.cells[self.top])

    def tail(self, sign: int) -> Tail:
        """Return a tail's expectation. A location that cannot reach a level adds nothing to it."""
        sample = self.sample if sign == self.null.signs[0] else self._draw(sign)
        measure = partial(self.roughness.tilted_measures, sign, COARSE_LEVELS)
        measures = np.concatenate(self._over(sample, measure, "Curvatures"), axis=-1)
        return self._add_up(self._chances(sign, sample), sample.means(measures))

    def _chances(self, sign: int, sample: Sample) -> Array:
        """Count the cells in reach, each by its chance of a level relative to the normal tail."""
        null = self.null
        reach = self.null.pointwise.reach(sign)
        counts = self._cells_in_reach(reach, sample.strata)
        if discrete := null.pointwise.discrete:
            factors = discrete.sawtooth(sample.positions, null.statistic, sign, FINE_LEVELS)
            last = np.searchsorted(FINE_LEVELS, reach[sample.positions])
            reaching = (np.arange(len(FINE_LEVELS))[:, None] <= last).astype(float)
            excess = sample.means((factors - 1) * reaching) / (sample.means(reaching) + TINY)
            counts[:, : len(FINE_LEVELS)] *= 1 + excess
        return counts

    def sizes(self, sign: int, level: float) -> Array:
        """Return each location's volume in the metric of the field's roughness at a level."""
        return self._everywhere(partial(self.roughness.tilted_measures, sign, np.array([level])))

    def _cells_in_reach(self, reach: Array, strata: Array | int = 0) -> Array:
        """Count the cells whose corners can all reach each level, ``(kinds, levels, strata)``."""
        return count_cells(
            self.field.space.cell_minima(levels_in_reach(reach)), len(LEVELS), strata
        )

    def _add_up(self, counts: Array, measures: Array) -> Tail:
        """Add up (1.3) over those cells, given their measures at the coarse levels."""
        totals = self.field.space.curvatures(counts, at_fine_levels(measures))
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

    classical = True
    clumped = False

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
        values = self.sample.values
        sides = self.sample.sides
        return self.roughness.pooled_measures(self.null.law, sign, levels, values, sides)


class _ClosedForm(Expectation):
    """Equation (4.5), with the exact tilted spectral moment of Gaussian bubbles."""

    null: PoissonNull
    clumped = False

    def tail(self, sign: int) -> Tail:
        return self._known.tests(sign), len(self.field.space)

    def sizes(self, sign: int, level: float) -> Array:
        return self._known.sizes(sign, level)

    @property
    def _known(self) -> KnownField:
        null = self.null
        space = self.field.space
        return KnownField.on(space, null.cgf, null.pointwise.table, null.fwhm * space.spacing)


class _BothWays(Expectation):
    """The mean of two expectations of a `kind`, with the widths running up and running down.

    A cell is measured at one corner. Between two widths, roughness and skewness change too much
    for that: the narrower end alone is too strict in a light tail, and too lax in a heavy one.
    """

    def __init__(self, null: NullModel, kind: type[Expectation], spaces: list[Complex]) -> None:
        self.ways = [kind(null, replace(null.field, space=space)) for space in spaces]
        vars(self).update(vars(self.ways[0]), classical=kind.classical, clumped=kind.clumped)
        self.curvatures = (self.ways[0].curvatures + self.ways[1].curvatures) / 2

    def tail(self, sign: int) -> Tail:
        up, bonferroni = self.ways[0].tail(sign)
        down, _ = self.ways[1].tail(sign)
        return (up + down) / 2, bonferroni

    def sizes(self, sign: int, level: float) -> Array:
        return self.ways[0].sizes(sign, level)


def expectation(null: NullModel) -> Expectation:
    """Measure a null model's field, whose cells are cubes, in the way that suits it."""
    special = {GaussianNull: _Untilted, StationaryNull: _Pooled, PoissonNull: _ClosedForm}
    kind = special.get(type(null), Expectation)
    spaces = null.field.space.orientations()
    return _BothWays(null, kind, spaces) if len(spaces) > 1 else kind(null)
