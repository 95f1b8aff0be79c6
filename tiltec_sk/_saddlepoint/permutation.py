"""The law of ``sum(x * a)`` when the labels a are shuffled: Skovgaard's double saddlepoint.

With image nodes x_m (counts c_m) and label classes a_k (counts n_k),

    F(tilt) = min over eta of sum_m c_m log sum_k (n_k / n) exp(tilt x_m a_k + eta_k) - n . eta

F is the cumulant generating function, n the number of images, and eta_k the log odds that make
class k come out with its count. H is the Hessian in eta, with the first class as the reference.
Over strata, F and log det H add.

Skovgaard, I. M. (1987). Saddlepoint expansions for conditional distributions. Journal of Applied
Probability 24, 875-887.
"""

import math

import numpy as np
from scipy.special import xlogy

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import WIDTH, empty, padded, zeros
from tiltec_sk._saddlepoint.law import Where, pick, scatter
from tiltec_sk._utils.arrays import Array

# det H stands for the chance that the class counts come out right. A chance cannot exceed one,
# so no pivot counts for less than this. Without the floor, a label that the tilt pins to a
# single image would send the score to minus infinity.
_LEAST_PIVOT = 1 / (2 * math.pi)


class PermutationLaw:
    """The permutation law of centred nodes against centred classes, within strata.

    Parameters
    ----------
    nodes, counts : ndarray of shape (n_strata, n_nodes, n_locations)
    classes, sizes : ndarray of shape (n_strata, n_classes, n_locations or 1)
        A stratum with fewer classes ends in sizes of zero. The solve is best conditioned with the
        largest class first.
    bounds : ndarray of shape (n_strata, 2), optional
        The range of images that each stratum stands for, among those given to `covariance`.
    """

    def __init__(
        self, nodes: Array, counts: Array, classes: Array, sizes: Array, bounds: Array | None = None
    ) -> None:
        self.size = nodes.shape[2]
        self.bounds = bounds
        self.rule = (nodes, counts)
        self.labels = (classes, sizes)
        self._padded = [padded(values) for values in (*self.rule, *self.labels)]
        self._free = sizes[:, 1:, 0] > 0  # the classes that have an eta
        self._starts = np.cumsum([1, *self._free.sum(axis=1)])  # their rows in the state
        totals = sizes.sum(axis=1, keepdims=True)
        entropy = -xlogy(sizes, sizes / totals).sum(axis=(0, 1))
        # The pivots of H at zero tilt, where the class counts are multinomial.
        rest = sizes[:, :1] + np.cumsum(sizes[:, :0:-1], axis=1)[:, ::-1]
        pivots = np.maximum(sizes[:, 1:] * (rest - sizes[:, 1:]) / rest, _LEAST_PIVOT)[self._free]
        self._untilted = np.array([entropy, np.log(pivots).sum(axis=0)]) + np.zeros(self.size)

    def start(self) -> Array:
        """Return the tilt, the log odds of the classes, and their slopes in the tilt."""
        sizes = self.labels[1]
        state = np.zeros((2 * self._starts[-1] - 1, self.size))
        state[1 : self._starts[-1]] = np.log((sizes[:, 1:] / sizes[:, :1])[self._free])
        return state

    def tilt(self, tilt: Array, state: Array, where: Where) -> tuple[Array, Array]:
        size = len(tilt)
        n_classes = self.labels[0].shape[1]
        given = padded(tilt), padded(state), *self._arrays(where), self._starts, _LEAST_PIVOT
        n_nodes = self.rule[0].shape[1]
        system = empty(n_classes + 1, n_classes + 1, WIDTH)
        work = zeros(4, n_classes, WIDTH)
        room = system, work, empty(n_nodes, n_classes, WIDTH), empty(4, n_nodes, WIDTH)
        moments = zeros(4, size)
        reached = empty(len(state), size)
        _compiled.solve_permutation(*given, *room, moments, reached)
        moments[::3, :size] -= pick(self._untilted, where)
        return moments[:, :size], reached[:, :size]

    def covariance(self, features: Array, tilt: Array, state: Array, where: Where) -> Array:
        x = padded(features.T)
        classes = self._arrays(where)[2]
        work = zeros(4, classes.shape[1], WIDTH)
        variances = empty(len(x), len(tilt))
        _compiled.label_variances(
            x, self.bounds, padded(state), classes, self._starts, work, variances
        )
        return scatter(x.T, variances, self.bounds)[: len(tilt)]

    def cumulants(self) -> Array:
        """Return the exact third and fourth cumulants over all relabellings.

        In each stratum, n is the number of images, and xj and aj are the sums of the j-th powers of
        their values and of their labels.
        """
        n = self.labels[1].sum(axis=1)
        x2, x3, x4 = _power_sums(*self.rule)
        a2, a3, a4 = _power_sums(*self.labels)
        fourth = (
            x4 * a4 / n
            + (4 * x4 * a4 + 3 * (x2**2 - x4) * (a2**2 - a4)) / (n * (n - 1))
            + (6 + 9 / (n - 3)) * (x2**2 - 2 * x4) * (a2**2 - 2 * a4) / (n * (n - 1) * (n - 2))
        )
        variance = x2 * a2 / (n - 1)
        third = n * x3 * a3 / ((n - 1) * (n - 2))
        return np.sum([third, fourth - 3 * variance**2], axis=1)

    def _arrays(self, where: Where) -> list[Array]:
        """Return nodes, counts, classes and sizes at some locations, as the kernels take them."""
        if isinstance(where, slice) and where == slice(None):
            return self._padded
        where = padded(np.arange(self.size)[where], int)
        each = zip((*self.rule, *self.labels), self._padded, strict=True)
        return [
            pick(ready, where) if given.shape[2] == self.size else ready for given, ready in each
        ]


def _power_sums(values: Array, counts: Array) -> tuple[Array, Array, Array]:
    squares = counts * values * values
    return squares.sum(1), (squares * values).sum(1), (squares * values * values).sum(1)


def lobatto_rule(tiles: Array, n_nodes: int, bounds: Array) -> Array:
    """Return nodes and counts, ``(2, strata, n_nodes, columns)``, for each column of some tiles.

    A Gauss-Lobatto rule of M nodes keeps the first 2M - 3 moments, and with them as many cumulants
    of the statistic under relabelling. It is exact for data with at most M distinct values. Its end
    nodes are the least and the greatest value, each with at least its true count. That matters when
    one label is far out and so picks single values: bins or a plain Gauss rule pull the ends in,
    and understate such a tail hundreds of times over, where this rule errs on the safe side.

    `bounds` holds the range of each stratum's rows. Counts sum to its length, and nodes that are
    not needed have count zero.
    """
    rule = empty(2, len(bounds), n_nodes, len(tiles) * WIDTH)
    _compiled.lobatto_rule(tiles, bounds, empty(n_nodes - 1, n_nodes - 2, WIDTH), *rule)
    return rule
