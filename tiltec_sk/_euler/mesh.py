"""The expected Euler characteristic of a triangulation, vertex by vertex.

Give each edge and triangle to its lowest vertex. Where that has the score t, it then adds

    1 - sum over its edges of P(the other end is higher) + sum over its triangles of P(both are)

which is exact for a Gaussian field, from white noise to smooth. Here its edges have their tilted
lengths and angles.
"""

from functools import partial
from typing import cast

import numpy as np
from scipy.special import log_ndtr, ndtr
from scipy.stats import norm

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import SINGLES, empty, padded
from tiltec_sk._euler.expectation import Expectation, Tail, at_fine_levels, levels_in_reach
from tiltec_sk._euler.familywise import COARSE_LEVELS, LEVELS, tests_per_curvature
from tiltec_sk._euler.roughness import (
    INDEPENDENT,
    Roughness,
    at_levels,
    chunks,
    effective_lengths,
    stretched,
)
from tiltec_sk._model.base import Design
from tiltec_sk._nulls.base import GaussianNull, NullModel
from tiltec_sk._nulls.field import Field
from tiltec_sk._spaces.base import places_among
from tiltec_sk._spaces.surface import Mesh
from tiltec_sk._stacks.base import Block, block_at
from tiltec_sk._utils.arrays import TINY, Array
from tiltec_sk._utils.parallel import batches, even_batches

_TIE_BREAK = 1e-10  # a squared length; this much white noise gives equal neighbours their angles
_MOST_COSINE = 1 - 1e-15
_MOMENT_VALUES = 2**20  # held at once
_PARTS = 4  # of a block, which leaves room for the vertices around each


class MeshExpectation(Expectation):
    """Curvatures from every edge's length, and a sample of vertices for the tilted expectation.

    Its `moments` are per square millimetre, and the same in all directions.
    """

    dimension = 2

    def __init__(self, null: NullModel) -> None:
        space = cast(Mesh, null.field.space)
        self.null = null
        self.field = null.field
        self.space = space
        self.classical = isinstance(null, GaussianNull)
        self.clumped = not self.classical
        self.roughness = Roughness(null.field.design, space.cells)
        self.sample = null.sample or self._draw(null.signs[0])
        self.curvatures, self.areas = space.measure(edge_lengths(self.field, space))
        self.moments = np.eye(2)[None] * self.curvatures[2] / (space.area + TINY)

    def tail(self, sign: int) -> Tail:
        if self.classical:
            return self.curvatures @ tests_per_curvature(len(self.curvatures)), len(self.space)
        reach = self.null.pointwise.reach(sign)
        space = self.space
        sample = self.sample if sign == self.null.signs[0] else self._draw(sign)
        locations = space.neighbours(sample.positions)[0]
        reaches = reach[np.cumsum(space.inside)[locations] - 1]
        given = sample.values, sample.sides, space.grid.wedges[locations[:, 0]], reaches
        measure = partial(excess_tests, self.roughness, sign, COARSE_LEVELS)
        tasks = [partial(measure, *(rows[c] for rows in given)) for c in chunks(sample.values)]
        excess = at_fine_levels(
            sample.means(np.hstack(list(self.field.runner.run(tasks, "Curvatures"))))
        )
        counts = self._chances(sign, sample)[0]
        whole = self._cells_in_reach(reach)[0, :, 0]
        pieces = space.euler_curve(levels_in_reach(reach), np.arange(len(LEVELS)) + 1)
        vertices = counts.sum(axis=1)
        return pieces * vertices / (whole + TINY) + (counts * excess).sum(axis=1), vertices

    def sizes(self, sign: int, level: float) -> Array:
        if self.classical:
            return self.areas
        sizes = np.empty(len(self.space))
        wedges = self.space.grid.wedges[self.space.inside]
        measure = partial(tilted_areas, self.roughness, sign, level)
        everywhere = np.arange(len(sizes))
        for part, part_sizes in self.field.map_neighbourhoods(
            measure, everywhere, "Resels", 1, wedges
        ):
            sizes[part] = part_sizes
        return sizes


def edge_lengths(field: Field, space: Mesh) -> Array:
    """Return ``(positions, directions)``: the spread of the statistic's change along each edge.

    An edge is measured from its earlier end only, and is zero from the other.
    """
    order = space.neighbourly_order()
    ordered = order[space.inside[order]]
    parts = [ordered[p] for p in even_batches(len(ordered), field.stack.block_size // _PARTS)]
    is_tested = np.append(space.inside, False)
    tasks = []
    for own in parts:
        around = space.grid.neighbours.take(own, axis=0)
        around[around < own[:, None]] = -1
        is_read = np.zeros(len(is_tested), bool)
        is_read[own] = True
        is_read[around] = is_tested[around]
        read = np.flatnonzero(is_read)
        rows = places_among(read, len(space.inside))
        block = block_at(field.stack, read, np.empty(0))
        tasks.append(partial(_measure_edges, block, field.design, rows[own], rows[around]))
    lengths = np.empty(space.grid.neighbours.shape)
    for own, measured in zip(parts, field.runner.run(tasks, "Smoothness"), strict=True):
        lengths[own] = measured
    return lengths[space.inside]


def _measure_edges(block: Block, design: Design, own: Array, around: Array) -> Array:
    """Measure the edges from the `own` columns of a block to those `around` each."""
    values = block.read()
    x = empty(values.shape[1], len(design.order), dtype=np.float32)
    for part in batches(len(x), max(_MOMENT_VALUES // len(values), SINGLES)):
        x[part] = design.standardized_rows(values[:, part].T, np.sqrt(design.variances))
    lengths = np.empty(around.shape)
    _compiled.measure_edges(x, own, around, lengths)
    return lengths


def excess_tests(
    roughness: Roughness,
    sign: int,
    levels: Array,
    values: Array,
    sides: Array,
    wedges: Array,
    reaches: Array,
) -> Array:
    """Return ``(levels, vertices)``: that sum, less the angle defect of the untilted triangles.

    The defects add up to the Euler characteristic of the mask, which is counted exactly; taking
    them out leaves little for a sample to miss. `reaches` holds each vertex's, then those of its
    neighbours.
    """
    # The root mean square of a score beyond each level.
    heights = np.sqrt(1 + levels * np.exp(norm.logpdf(levels) - log_ndtr(-levels)))[:, None]
    tests_by_tail = []
    for part in _pieces(values):
        star = _Star(roughness, sign, levels, values[part], sides[part], wedges[part])
        # A vertex is counted only up to its own reach, so its neighbours need go no farther.
        needed = np.minimum(levels[:, None], reaches[part, 0])
        present = (sides[part] != 0).T[:, None] & (reaches[part, 1:].T[:, None] >= needed)
        closed = star.is_wedge & np.logical_and(*star.ends(present))
        bounds = np.where(present, star.lengths * heights / 2, INDEPENDENT)
        both = _both_above(*star.ends(bounds), star.cosines)
        flat = 1 / 2 - np.arccos(star.plain_cosines) / (2 * np.pi)
        edges = (present * (1 / 2 - ndtr(-bounds))).sum(axis=0)
        tests_by_tail.append(edges + (closed * (both - flat)).sum(axis=0))
    return np.hstack(tests_by_tail)


def tilted_areas(
    roughness: Roughness, sign: int, level: float, values: Array, sides: Array, wedges: Array
) -> Array:
    """Return each vertex's area at a level: a third of its triangles', as a lattice has them."""
    areas_by_level = []
    for part in _pieces(values):
        star = _Star(roughness, sign, np.array([level]), values[part], sides[part], wedges[part])
        first, second = star.ends(
            effective_lengths(star.lengths, level) * (sides[part] != 0).T[:, None]
        )
        areas = star.is_wedge * first * second * np.sqrt(1 - star.cosines**2) / 2
        areas_by_level.append(areas.sum(axis=0)[0] / 3)
    return np.concatenate(areas_by_level)


class _Star:
    """Edges' `lengths` and wedges' `cosines`, each ``(edges or wedges, levels, vertices)``."""

    def __init__(
        self,
        roughness: Roughness,
        sign: int,
        levels: Array,
        values: Array,
        sides: Array,
        wedges: Array,
    ) -> None:
        self.wedges = wedges
        self.is_wedge = (wedges[..., 0] >= 0).T[:, None]
        law, x, plain = roughness.prepare(values, sides)
        # Moments are interpolated, and not angles, so that a flat star stays flat.
        entries = partial(_entries, wedges)
        squares, products = np.split(
            at_levels(law, sign, levels, x, plain, entries, np.asarray), [sides.shape[1]]
        )
        untilted = np.split(entries(plain, plain, np.arange(len(plain)))[:, None], [sides.shape[1]])
        self.lengths = stretched(np.sqrt(squares), 1 - untilted[0] / 2)
        self.cosines = self._cosines(squares, products)
        self.plain_cosines = self._cosines(*untilted)

    def ends(self, values: Array) -> tuple[Array, Array]:
        """Return the values of each wedge's two edges."""
        n_edges, n_levels, n_vertices = values.shape
        by_level = values.swapaxes(0, 1).reshape(n_levels, n_edges * n_vertices)
        places = self.wedges.T * n_vertices + np.arange(n_vertices)
        first, second = by_level.take(places, axis=1).transpose(1, 2, 0, 3)
        return first, second

    def _cosines(self, squares: Array, products: Array) -> Array:
        return np.clip(
            products / np.sqrt(np.multiply(*self.ends(squares))), -_MOST_COSINE, _MOST_COSINE
        )


def _entries(wedges: Array, moments: Array, plain: Array, where: Array) -> Array:
    """Return rows: each edge's squared length, then the product of each wedge's edges."""
    squares = np.maximum(np.diagonal(moments, axis1=1, axis2=2), 0) + _TIE_BREAK
    products = moments[np.arange(len(moments)), *wedges[where].T] + _TIE_BREAK / 2
    return np.vstack([squares.T, products])


def _both_above(h: Array, k: Array, cosine: Array) -> Array:
    """Return the chance that two correlated normals exceed positive bounds."""
    chances = empty(cosine.size)
    _compiled.both_above(padded(h.ravel()), padded(k.ravel()), padded(cosine.ravel()), chances)
    return chances[: cosine.size].reshape(cosine.shape)


def _pieces(values: Array) -> list[slice]:
    size = min(chunks(values)[0].stop, _MOMENT_VALUES // values.shape[1] ** 2)
    return batches(len(values), size)
