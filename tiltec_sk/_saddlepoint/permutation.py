"""The law of ``sum(x * a)`` when the labels a are shuffled: Skovgaard's double saddlepoint.

With image nodes x_m (counts c_m) and label classes a_k (counts n_k),

    F(tilt) = min over eta of sum_m c_m log sum_k (n_k / n) exp(tilt x_m a_k + eta_k) - n . eta

H is the Hessian in eta, with the first class as the reference.

Skovgaard, I. M. (1987). Saddlepoint expansions for conditional distributions. Journal of Applied
Probability 24, 875-887.
"""

import math

import numpy as np

from tiltec_sk import _kernels
from tiltec_sk._saddlepoint.law import Where
from tiltec_sk._types import Array

# det H stands for the chance that the class counts come out right. A chance cannot exceed one,
# so no pivot counts for less than this. Without the floor, a label that the tilt pins to a
# single image would send the score to minus infinity.
_LEAST_PIVOT = 1 / (2 * math.pi)


class PermutationLaw:
    """The permutation law of centred nodes against centred classes.

    Parameters
    ----------
    nodes, counts : ndarray of shape (n_nodes, n_locations)
    classes, sizes : ndarray of shape (n_classes, n_locations) or (n_classes, 1)
        Sizes are positive. The solve is best conditioned with the largest class first.
    images : slice
        The images that the nodes stand for, among those given to `covariance`.
    """

    def __init__(
        self, nodes: Array, counts: Array, classes: Array, sizes: Array, images: slice = slice(0)
    ) -> None:
        self.images, shape = images, (len(classes), nodes.shape[1])
        self.nodes, self.counts = (np.array(a, float, order="C") for a in (nodes, counts))
        self.classes, self.sizes = (np.broadcast_to(a, shape).copy() for a in (classes, sizes))
        self._total = float(sizes[:, 0].sum())
        entropy = -(sizes * np.log(sizes / self._total)).sum(axis=0)
        # The pivots of H at zero tilt, where the class counts are multinomial.
        rest = sizes[0] + np.cumsum(sizes[:0:-1], axis=0)[::-1]
        pivots = np.maximum(sizes[1:] * (rest - sizes[1:]) / rest, _LEAST_PIVOT)
        self._untilted = np.array([entropy, np.log(pivots).sum(axis=0)]) + np.zeros(shape[1])

    def start(self) -> Array:
        """Return the tilt, the log odds of the classes, and their slopes in the tilt."""
        log_odds = np.log(self.sizes[1:] / self.sizes[0])
        return np.concatenate([np.zeros_like(log_odds[:1]), log_odds, np.zeros_like(log_odds)])

    def tilt(self, tilt: Array, state: Array, where: Where) -> tuple[Array, Array]:
        where, state = np.arange(self.nodes.shape[1])[where], np.ascontiguousarray(state)
        data = self.nodes, self.counts, self.classes, self.sizes, _LEAST_PIVOT
        moments, state = _kernels.solve_permutation(tilt, state, where, *data)
        moments[::3] -= self._untilted.take(where, axis=1)
        return moments, state

    def covariance(self, features: Array, tilt: Array, state: Array, where: Where) -> Array:
        start, stop = self.images.start, self.images.stop
        state, classes = map(np.ascontiguousarray, (state, self.classes[:, where]))
        variances = _kernels.label_variances(features, start, stop, state, classes)
        return _kernels.scatter(features, start, variances, True)

    def cumulants(self) -> Array:
        """Return the exact third and fourth cumulants over all relabellings."""
        n = self._total
        x2, x3, x4 = _power_sums(self.nodes, self.counts)
        a2, a3, a4 = _power_sums(self.classes, self.sizes)
        fourth = (
            x4 * a4 / n
            + (4 * x4 * a4 + 3 * (x2**2 - x4) * (a2**2 - a4)) / (n * (n - 1))
            + (6 + 9 / (n - 3)) * (x2**2 - 2 * x4) * (a2**2 - 2 * a4) / (n * (n - 1) * (n - 2))
        )
        return np.stack([n * x3 * a3 / ((n - 1) * (n - 2)), fourth - 3 * (x2 * a2 / (n - 1)) ** 2])


def _power_sums(values: Array, counts: Array) -> tuple[Array, Array, Array]:
    squares = counts * values * values
    return squares.sum(0), (squares * values).sum(0), (squares * values * values).sum(0)
