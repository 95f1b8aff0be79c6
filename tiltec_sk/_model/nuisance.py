"""Weighted least squares on stratum means and confounds, and splines to adjust for."""

import math
from functools import cached_property

import numpy as np

from tiltec_sk._utils.arrays import Array

COLLINEAR = 1e-8  # a column that adds less than this to the others adds only rounding
LEAST_FREEDOM = 2  # with one degree of freedom, every location's statistic has the same size
_MOST_LEVERAGE = 0.9  # keeps finite the correction of an image that is fitted alone
# A misfit biases the statistic by the root of the sample size, so the knots grow with that root,
# one at a time. The first comes at 144 images, where one term more counts for as little as one
# image. With the most, at 1,764, the misfit of a smooth curve is negligible.
_ROOT_PER_KNOT = 6
_MOST_KNOTS = 6
_KNOT_DIGITS = 4  # knots that agree this far, over a range of one, are one knot
_TOTAL_OFFSET = 1e-4  # of the range; without it, the cube root would magnify rounding at zero


class Nuisance:
    """The projection that removes stratum means and confounds.

    Stratum means are subtracted directly, so a hundred groups cost no more than one.

    Parameters
    ----------
    sizes : ndarray of shape (n_strata,)
        Lengths of the strata, which are contiguous.
    confounds : ndarray of shape (n, n_confounds)
        Of about unit scale. Columns that add nothing to the others are ignored.
    weights : ndarray of shape (n,), optional
        Positive.
    """

    def __init__(self, sizes: Array, confounds: Array, weights: Array | None = None) -> None:
        self.sizes = sizes
        self.starts = np.cumsum(sizes) - sizes
        self.weights = np.ones(len(confounds)) if weights is None else weights
        self.shares = self.weights / self.stratum_sums(self.weights)
        self.basis = np.empty((0, len(confounds)))
        if confounds.shape[1]:
            centred = self.remove(confounds.T.copy())
            triangle = np.linalg.qr((centred * np.sqrt(self.weights)).T, mode="r")
            left, strength, _ = np.linalg.svd(np.transpose(triangle), full_matrices=False)
            kept = strength > COLLINEAR * np.sqrt(self.weights.sum())
            self.basis = (left[:, kept] / strength[kept]).T @ centred

    @property
    def rank(self) -> int:
        """The number of independent confounds, beyond the stratum means."""
        return len(self.basis)

    @property
    def freedom(self) -> int:
        """The degrees of freedom that are left."""
        return len(self.weights) - len(self.sizes) - self.rank

    @cached_property
    def projection(self) -> tuple[Array, ...]:
        """The ends of the strata, the shares in their means, the basis and its dual.

        The last two have a row an image.
        """
        basis = np.ascontiguousarray(self.basis.T)
        ends = np.append(self.starts, len(self.shares))
        return ends, self.shares, basis, basis * self.weights[:, None]

    @property
    def leverages(self) -> Array:
        """The diagonal of the hat matrix."""
        return self.shares + self.weights * (self.basis**2).sum(axis=0)

    @property
    def shrinkage(self) -> Array:
        """The factor by which fitting shrinks each residual."""
        return shrinkage_of(self.leverages)

    def stratum_sums(self, values: Array) -> Array:
        """Return, for each image along the last axis, the sum over its stratum."""
        return np.add.reduceat(values, self.starts, axis=-1).repeat(self.sizes, axis=-1)

    def centre(self, rows: Array) -> Array:
        """Subtract each row's stratum means, in place, and return the rows."""
        if len(self.sizes) == 1:
            rows -= (rows @ self.shares)[:, None]
        else:
            rows -= self.stratum_sums(rows * self.shares)
        return rows

    def remove(self, rows: Array) -> Array:
        """Replace each row by its residual, in place, and return the rows."""
        self.centre(rows)
        if self.rank:
            rows -= (rows @ (self.basis * self.weights).T) @ self.basis
        return rows

    def uniform_at(self, ranks: Array, rng: np.random.Generator) -> Array:
        """Draw uniform numbers that have these `ranks` within each stratum, one row a draw."""
        rising = rng.random(ranks.shape)
        for stratum in np.split(rising, self.starts[1:], axis=1):
            stratum.sort(axis=1)
        return np.take_along_axis(rising, ranks, axis=1)

    def residual(self, values: Array) -> Array:
        """Return the residual of one vector."""
        return self.remove(np.array([values], dtype=float))[0]


def shrinkage_of(leverages: Array) -> Array:
    """Return the factor by which a fit with these leverages shrinks each residual."""
    return np.sqrt(1 - np.minimum(leverages, _MOST_LEVERAGE))


def varying(labels: Array, groups: Array) -> Array:
    """Return the images whose group has labels that vary, group by group."""
    order = np.argsort(groups, kind="stable")
    sizes = stratum_sizes(groups)
    starts = np.cumsum(sizes) - sizes
    varies = np.maximum.reduceat(labels[order], starts) > np.minimum.reduceat(labels[order], starts)
    return order[varies.repeat(sizes)]


def stratum_sizes(groups: Array) -> Array:
    """Return the size of each group, in the order of their codes."""
    return np.unique(groups, return_counts=True)[1]


def spline_terms(values: Array, degree: int, n_images: int) -> Array:
    """Return powers of the values, the first one first, and a term for each knot at a quantile.

    The terms span the same space if the values are shifted, scaled or negated.
    """
    x = (values - values.mean()) / (np.ptp(values) or 1)
    n_knots = min(max(math.isqrt(n_images) // _ROOT_PER_KNOT - 1, 0), _MOST_KNOTS)
    knots = np.quantile(x, np.linspace(0, 1, n_knots + 2)[1:-1])
    offsets = x[:, None] - np.unique(np.round(knots, _KNOT_DIGITS))
    powers = x[:, None] ** np.arange(1, degree + 1)
    return np.hstack([powers, offsets ** (degree - 1) * np.abs(offsets)])


def total_terms(totals: Array, n_images: int, *, of_changes: bool = False) -> Array:
    """Return a cubic spline in the cube root of each image's total.

    So it holds the total itself, with which image values grow, while outcomes grow more slowly.
    """
    excess = excess_of(totals, of_changes=of_changes) / np.ptp(totals)
    return spline_terms(np.cbrt(excess + _TOTAL_OFFSET), 3, n_images)


def excess_of(totals: Array, *, of_changes: bool) -> Array:
    """Return how far each total lies from that of an image with nothing in it.

    That is the least, but for changes it is zero. Measured from the least, the few largest falls
    would lie so far from all others that a spline fits them exactly.
    """
    return totals if of_changes else totals - totals.min()
