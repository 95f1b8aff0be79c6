"""The expected Euler characteristic of all the parts that one error rate covers."""

from collections.abc import Callable
from itertools import zip_longest

import numpy as np

from tiltec_sk._euler.expectation import Expectation, expectation
from tiltec_sk._euler.familywise import EulerCorrection, tests_per_curvature
from tiltec_sk._euler.mesh import MeshExpectation
from tiltec_sk._nulls.base import JointNull, NullModel
from tiltec_sk._utils.arrays import Array

_BY_CELL: dict[str, Callable[[NullModel], Expectation]] = {
    "cubes": expectation,
    "triangles": MeshExpectation,
}


class JointExpectation:
    """Parts do not touch, so their Euler characteristics add, however their images correlate."""

    def __init__(self, null: JointNull) -> None:
        self.null = null
        self.parts = null.parts.apply(lambda model: _BY_CELL[model.field.space.cell_shape](model))
        self.clumped = next(iter(self.parts.values())).clumped

    @property
    def curvatures(self) -> Array:
        """The untilted L_0 ... L_N."""
        each = (part.curvatures for part in self.parts.values())
        return np.array([sum(terms) for terms in zip_longest(*each, fillvalue=0.0)])

    def gaussian_level(self, p: float) -> float:
        """Return the family-wise threshold of a Gaussian field as smooth as this one, roughly."""
        n_tails = len(self.null.signs)
        size = len(self.null.statistic)
        tests = np.minimum(self.curvatures @ tests_per_curvature(len(self.curvatures)), size)
        return EulerCorrection.from_tests(n_tails * tests, n_tails, size, clumped=True).threshold(p)

    def tests(self) -> tuple[list[Array], dict[int, Array]]:
        """Return the expectation as tests: each part's within its bounds, and each tail's as is."""
        bounded = []
        tails = {sign: np.zeros(1) for sign in self.null.signs}
        for part in self.parts.values():
            tail_tests = {sign: part.tail(sign) for sign in tails}
            bounded.append(
                np.sum([np.clip(mine, 0, most) for mine, most in tail_tests.values()], axis=0)
            )
            tails = {sign: tails[sign] + tail_tests[sign][0] for sign in tails}
        return bounded, tails

    def weights(self) -> Array | None:
        """Return what each location adds to a counted cluster; None if all add the same.

        In pixels, chance clusters of the smoothest part or width would dwarf all others. So a
        location counts by its area, if areas differ, and by the resels in a unit of its layer. The
        mean location of the roughest layer counts as one.
        """
        spaces = [part.field.space for part in self.parts.values()]
        if len(spaces) == spaces[0].n_layers == 1 and spaces[0].extents() is None:
            return None
        resels = []
        means = []
        for part, space in zip(self.parts.values(), spaces, strict=True):
            lengths = np.sqrt(np.diagonal(part.moments, axis1=1, axis2=2))
            extents = space.extents()
            densities = lengths.prod(axis=1, where=lengths > 0)
            extents = np.ones(1) if extents is None else extents
            resels.append(densities[space.layers()[0]] * extents)
            means.append(densities.max() * extents.mean())
        return np.concatenate(resels) / max(means)
