"""The expected Euler characteristic on a surface."""

from functools import partial

import numpy as np

from tiltec_sk._euler import stars
from tiltec_sk._euler.expectation import Expectation, Tail, at_fine_levels, levels_in_reach
from tiltec_sk._euler.familywise import COARSE_LEVELS, LEVELS, tests_per_curvature
from tiltec_sk._euler.roughness import Roughness, chunks
from tiltec_sk._nulls import GaussianNull, NullModel
from tiltec_sk._spaces import Mesh
from tiltec_sk._types import TINY, Array


class MeshExpectation(Expectation):
    """Curvatures from every edge's length, and a sample of vertices for the tilted expectation.

    Its `moments` are per square millimetre, and the same in all directions.
    """

    dimension = 2

    def __init__(self, null: NullModel, space: Mesh) -> None:
        self.null, self.field, self.space = null, null.field, space
        self.classical = isinstance(null, GaussianNull)
        self.clumped, self.roughness = not self.classical, Roughness(null.field.design, space.cells)
        self.sample = null.sample or self._draw(null.signs[0])
        lengths, everywhere = np.empty((len(space), len(space.spacing))), np.arange(len(space))
        edges = self.field.map_neighbourhoods(self.roughness.edge_lengths, everywhere, "Smoothness")
        for part, found in edges:
            lengths[part] = found
        self.curvatures, self.areas = space.measure(lengths)
        self.moments = np.eye(2)[None] * self.curvatures[2] / (space.measure()[0][2] + TINY)

    def tail(self, sign: int) -> Tail:
        if self.classical:
            return self.curvatures @ tests_per_curvature(len(self.curvatures)), len(self.space)
        reach, space = self.null.pointwise.reach(sign), self.space
        sample = self.sample if sign == self.null.signs[0] else self._draw(sign)
        locations = space.neighbours(sample.positions)[0]
        reaches = reach[np.cumsum(space.inside)[locations] - 1]
        given = sample.values, sample.sides, space.grid.wedges[locations[:, 0]], reaches
        measure = partial(stars.excess_tests, self.roughness, sign, COARSE_LEVELS)
        tasks = [partial(measure, *(rows[c] for rows in given)) for c in chunks(sample.values)]
        excess = at_fine_levels(
            sample.means(np.hstack(list(self.field.runner.run(tasks, "Curvatures"))))
        )
        counts, whole = self._chances(sign, sample)[0], self._cells_in_reach(reach)[0, :, 0]
        pieces = space.euler_curve(levels_in_reach(reach), np.arange(len(LEVELS)) + 1)
        vertices = counts.sum(axis=1)
        return pieces * vertices / (whole + TINY) + (counts * excess).sum(axis=1), vertices

    def sizes(self, sign: int, level: float) -> Array:
        if self.classical:
            return self.areas
        sizes, wedges = np.empty(len(self.space)), self.space.grid.wedges[self.space.inside]
        measure = partial(stars.tilted_areas, self.roughness, sign, level)
        everywhere = np.arange(len(sizes))
        for part, found in self.field.map_neighbourhoods(measure, everywhere, "Resels", 1, wedges):
            sizes[part] = found
        return sizes
