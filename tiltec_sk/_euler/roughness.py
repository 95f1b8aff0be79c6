"""Second spectral moments along edges, plain and tilted (equation 4.20, made local).

Let Z be the statistic at a location, and D its differences to the next location in each direction.
The plain *moments* are the covariance of D. At the score u, reached with the tilt t, they are

    (t / u)^2 Cov_t(D | Z)

where Cov_t is under the tilted law, with Z regressed out. An edge's *length* is the root of its
entry on the diagonal, and a cell's *measure* is the root determinant of its edges' moments.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from tiltec_sk._compiled.layout import empty, rounded_up
from tiltec_sk._model.base import Design
from tiltec_sk._saddlepoint.law import Law, pick, scatter
from tiltec_sk._saddlepoint.walk import Goal, walk
from tiltec_sk._utils.arrays import TINY, Array
from tiltec_sk._utils.parallel import batches

_CHUNK_VALUES = 3 * 2**16  # fit in the cache
_FEWEST_CHUNKED = 64  # locations, which make long enough vectors
_HIGHEST_WALK = 6.0  # tilted moments change slowly, and are held constant beyond the last stop
_LEAST_SCORE = 0.1  # nearer the centre, tilt over score is 0/0
_PINNED = (4, 12)  # tilt over score, from where pinning begins to where it is complete
INDEPENDENT = 1e3  # an edge this long counts in full at every level
_LEAST_LENGTH = 1e-7  # a shorter edge, or a narrower statistic, is rounding


def chunks(values: Array) -> list[slice]:
    """Cut neighbourhoods into equal pieces, of a size that is quick to work on."""
    n_pieces = round(len(values) / max(_CHUNK_VALUES // values.shape[2], _FEWEST_CHUNKED))
    return batches(len(values), rounded_up(math.ceil(len(values) / max(n_pieces, 1))))


def mean_moments(moments: Array, sides: Array, weights: Array | float = 1.0) -> Array:
    """Average each entry over the locations that have the neighbours it needs."""
    present = (sides != 0) * np.sqrt(np.reshape(weights, (-1, 1)))
    pairs = present[:, :, None] * present[:, None]
    return (moments * pairs).sum(axis=0) / (pairs.sum(axis=0) + TINY)


@dataclass(frozen=True)
class Roughness:
    """Measures of the `cells` of a space, from what `Field.map_neighbourhoods` reads."""

    design: Design
    cells: list[list[int]]

    def roots(self, moments: Array) -> Array:
        """Return the root determinant of the moments in each kind of cell, ``(kinds, ...)``."""
        entries = np.ascontiguousarray(np.moveaxis(moments, 0, -1))
        return np.sqrt(np.maximum([_minor(entries, edges, edges) for edges in self.cells], 0))

    def plain_moments(self, values: Array, sides: Array) -> Array:
        """Return the covariance of the statistic's differences, one matrix a location."""
        return self._moments(self._features(values, sides))

    def plain_measures(self, values: Array, sides: Array) -> Array:
        """Return the classical root determinants, ``(kinds, locations)``."""
        moments = [self.plain_moments(values[c], sides[c]) for c in chunks(values)]
        return self.roots(_with_lonely(np.concatenate(moments), sides != 0))

    def tilted_measures(self, sign: int, levels: Array, values: Array, sides: Array) -> Array:
        """Return the effective root determinants at some scores, ``(kinds, levels, locations)``."""
        measures = []
        for part in chunks(values):
            law, x, plain = self.prepare(values[part], sides[part])
            measures.append(self._along_walk(law, sign, levels, x, plain, np.asarray))
        return np.concatenate(measures, axis=-1)

    def prepare(self, values: Array, sides: Array) -> tuple[Law, Array, Array]:
        """Return the law at some locations, their features, and their untilted moments."""
        x = self._features(values, sides)
        return self.design.law_of(x[:, 0]), x, _with_lonely(self._moments(x), sides != 0)

    def edge_lengths(self, values: Array, sides: Array) -> Array:
        """Return the standard deviation of the statistic's difference along each edge."""
        each = (self._features(values[part], sides[part])[:, 1:] for part in chunks(values))
        return np.sqrt(np.concatenate([x**2 @ self.design.variances for x in each]))

    def pooled_measures(
        self, law: Law, sign: int, levels: Array, values: Array, sides: Array
    ) -> Array:
        """Return the same for one pooled law, and one matrix averaged over the locations."""

        def pool(moments: Array) -> Array:
            return mean_moments(moments, sides)[None]

        x = self._features(values, sides)
        plain = _with_lonely(pool(self._moments(x)), np.atleast_2d(sides.any(axis=0)))
        return self._along_walk(law, sign, levels, x, plain, pool)

    def correlation_sums(self, values: Array, sides: Array) -> Array:
        """Return, in each direction, the sum and the number of correlations with a neighbour."""
        correlations = 1 - self.edge_lengths(values, sides) ** 2 / 2
        return np.array([correlations.sum(axis=0, where=sides != 0), (sides != 0).sum(axis=0)])

    def _features(self, values: Array, sides: Array) -> Array:
        """Return standardised values, then their forward difference in each direction."""
        size, n_features, _ = values.shape
        own = self.design.standardize(values[:, 0])
        x = empty(own.shape[1], n_features, size).T[:size]  # as the kernels take it
        x[:, 0] = own
        for k in range(1, n_features):
            np.subtract(self.design.standardize(values[:, k]), own, out=x[:, k])
        locations, directions = np.nonzero(sides < 0)  # where the neighbour lies behind
        x[locations, 1 + directions] *= -1
        return x

    def _moments(self, x: Array) -> Array:
        return scatter(x, self.design.variances[:, None])[:, 1:, 1:]

    def _along_walk(
        self, law: Law, sign: int, levels: Array, x: Array, plain: Array, pool: Callable
    ) -> Array:
        """Return the effective root determinants at some levels."""
        along_walk = at_levels(law, sign, levels, x, plain, self._knot, pool)
        lengths, angles = np.split(along_walk, [plain.shape[1]])
        effective = effective_lengths(lengths, levels[:, None])
        return angles * [effective[edges].prod(axis=0) for edges in self.cells]

    def _knot(self, moments: Array, plain: Array, where: Array) -> Array:
        """Return rows: each edge's length, and the `roots` of their correlations."""
        lengths = np.sqrt(np.maximum(np.diagonal(moments, axis1=1, axis2=2), 0))
        rho = 1 - np.diagonal(plain, axis1=1, axis2=2) / 2
        scale = ((rho > 0) & (lengths > _LEAST_LENGTH)) / np.maximum(lengths, _LEAST_LENGTH)
        correlations = moments * scale[:, :, None] * scale[:, None]
        np.einsum("bkk->bk", correlations)[...] = 1
        return np.vstack([stretched(lengths, rho).T, self.roots(correlations)])


def at_levels(
    law: Law, sign: int, levels: Array, x: Array, plain: Array, rows: Callable, pool: Callable
) -> Array:
    """Walk out along a tail, and return ``(rows, levels, locations)`` values between its stops.

    `rows` makes them from a stop's tilted moments in units of the score, the `plain` ones and the
    locations that are still walking.
    """
    size = len(plain)
    start = np.arange(len(plain))
    knots = [np.vstack([np.zeros(size), rows(0 * plain, 0 * plain, start)])]
    for stop in walk(law, sign, Goal(min(levels.max(), _HIGHEST_WALK))):
        mine = x if len(stop.where) == size else pick(x.T, stop.where).T
        moments = pool(_given_value(law.covariance(mine, sign * stop.tilt, stop.state, stop.where)))
        score = np.maximum(stop.score, _LEAST_SCORE)
        untilted = plain[stop.where]
        gain = (stop.tilt / score)[:, None, None]
        # A tilt far larger than the score pins labels to images. They then jump to other images
        # between one location and the next, which their variance no longer shows. Such jumps
        # come about as often as the untilted roughness says.
        moments = gain**2 * moments + np.interp(gain, _PINNED, (0, 1)) * untilted
        knot = knots[-1].copy()
        knot[:, stop.where] = np.vstack([score, rows(moments, untilted, stop.where)])
        knot[0] = np.maximum(knot[0], knots[-1][0])
        if len(knots) == 1:
            knots[0][1:] = knot[1:]
        knots.append(knot)
    return _interpolate(knots, levels)


def stretched(lengths: Array, rho: Array) -> Array:
    """Allow for the correlation rho across edges of some lengths.

    A neighbour stays below the level with a chance set by length / (1 + rho). That is length / 2
    on a smooth field; one that is uncorrelated or anticorrelated must count as a test of its own.
    """
    return np.where(rho > 0, lengths * 2 / (1 + np.maximum(rho, 0)), INDEPENDENT)


def effective_lengths(lengths: Array, level: Array | float) -> Array:
    """Return the lengths on a smooth field, and on white noise those that give Bonferroni's sum.

    An edge of length d counts at the level u as sqrt(2 pi) erf(d u / sqrt(8)) / u. That is d where
    d u is small, and never more than one more test.
    """
    return np.sqrt(2 * np.pi) * erf(lengths * level / np.sqrt(8)) / level


def _minor(entries: Array, rows: list[int], columns: list[int]) -> Array:
    """Expand a small determinant at all locations at once, far faster than LAPACK at each."""
    if len(rows) < 2:
        return entries[rows[0], columns[0]] if rows else np.ones(entries.shape[2])
    determinant = np.zeros(entries.shape[2])
    for k, column in enumerate(columns):  # Laplace's expansion along the first row
        minor = _minor(entries, rows[1:], columns[:k] + columns[k + 1 :])
        determinant += (-1) ** k * entries[rows[0], column] * minor
    return determinant


def _with_lonely(moments: Array, has_neighbour: Array) -> Array:
    """In a direction with no neighbour, let a location count as one of white noise."""
    return moments + 2 * ~has_neighbour[:, None] * np.eye(moments.shape[-1])


def _given_value(covariance: Array) -> Array:
    """Regress the statistic itself out of its differences."""
    cross = covariance[:, 1:, :1]
    variance = np.maximum(covariance[:, :1, :1], _LEAST_LENGTH**2)
    return covariance[:, 1:, 1:] - cross * cross.mT / variance


def _interpolate(stops: list[Array], levels: Array) -> Array:
    """Return the later rows of the knots where their first row is at each level."""
    knots = np.stack([*stops, stops[-1]], axis=1)
    size = stops[0].shape[1]
    below = (knots[0, :-1, None] <= levels[:, None]).sum(axis=0, dtype=np.int8) - 1
    knots = knots.reshape(len(knots), -1)
    places = below * np.intp(size) + np.arange(size)
    low = knots.take(places, axis=1)
    rise = knots.take(places + size, axis=1)
    rise -= low
    rise *= np.minimum((levels[:, None] - low[0]) / (rise[0] + TINY), 1)
    rise += low
    return rise[1:]
