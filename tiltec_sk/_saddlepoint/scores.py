"""The law of ``sum(x * s)`` for independent scores s, each with a discrete law of its own.

Its generating function is K(t) = sum_i log sum_k p_ik exp(t x_i s_ik). That would take a pass over
all images and classes at every tilt. So images with like laws form a *kind*, whose pooled law is
held as a few points, and whose values at a location are held as a few nodes. Each value is scaled
to its own score's variance, so the statistic's is exact.
"""

from dataclasses import dataclass

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import empty, padded
from tiltec_sk._saddlepoint.law import Where, pick, scatter
from tiltec_sk._saddlepoint.permutation import lobatto_rule
from tiltec_sk._utils.arrays import TINY, Array

N_NODES = 5  # for the values and for the scores: they keep seven moments, and both extremes
_MOST_KINDS = 6  # more no longer move a score in its second decimal


def weighted_rule(values: Array, weights: Array, n_points: int = N_NODES) -> tuple[Array, Array]:
    """Return the rising points and the weights of a Gauss-Lobatto rule for a discrete measure.

    The inner points are Gauss's for the measure times (x - least) (greatest - x), and are the
    eigenvalues of its Jacobi matrix (Golub and Welsch, 1969). The ends take what is left.
    """
    least = values.min()
    width = max(values.max() - least, TINY)
    places = (values - least) / width
    inner = weights * places * (1 - places)
    powers = np.polynomial.legendre.legvander(2 * places - 1, n_points - 3)
    basis = np.linalg.qr(np.sqrt(inner)[:, None] * powers)[0]
    points, vectors = np.linalg.eigh(basis.T @ (places[:, None] * basis))
    shares = inner.sum() * vectors[0] ** 2 / np.maximum(points * (1 - points), np.finfo(float).eps)
    top = max(weights @ places - shares @ points, 0)
    bottom = max(weights.sum() - shares.sum() - top, 0)
    spare = np.zeros(n_points - 2 - len(points))  # if there are fewer values than points
    points = np.concatenate([[0], spare, points, [1]])
    return least + width * points, np.concatenate([[bottom], spare, shares, [top]])


@dataclass(frozen=True)
class Kinds:
    """Images whose scores have like laws.

    Attributes
    ----------
    order : ndarray of shape (n,)
        The images, kind by kind.
    bounds : ndarray of shape (n_kinds, 2)
        Each kind's range in that order.
    points, shares : ndarray of shape (n_kinds, N_NODES)
        Each kind's pooled law.
    scales : ndarray of shape (n,)
        The standard deviation of each image's score, over that of its kind's law.
    """

    order: Array
    bounds: Array
    points: Array
    shares: Array
    scales: Array

    @classmethod
    def of(cls, scores: Array, chances: Array, most: int = _MOST_KINDS) -> "Kinds":
        """Sort images by the skewness of their law, which is `scores` with `chances` in a row."""
        variances = np.maximum(np.sum(chances * scores**2, axis=1), TINY)
        order = np.argsort(np.sum(chances * scores**3, axis=1) / variances, kind="stable")
        n_kinds = min(-(-len(order) // N_NODES), most)
        edges = np.rint(np.linspace(0, len(order), n_kinds + 1)).astype(int)
        points = np.empty((n_kinds, N_NODES))
        shares = np.empty((n_kinds, N_NODES))
        scales = np.empty(len(order))
        for kind, members in enumerate(np.split(order, edges[1:-1])):
            possible = chances[members] > 0
            pooled = chances[members][possible] / len(members)
            points[kind], shares[kind] = weighted_rule(scores[members][possible], pooled)
            scales[members] = np.sqrt(variances[members] / variances[members].mean())
        return cls(order, np.column_stack([edges[:-1], edges[1:]]), points, shares, scales)

    @property
    def members(self) -> list[Array]:
        """The images of each kind."""
        return [self.order[start:stop] for start, stop in self.bounds]

    def compress(self, tiles: Array) -> Array:
        """Return nodes and counts for `tiled` values, ``(2, kinds, nodes, locations)``."""
        scaled = tiles.take(self.order, axis=1)
        scaled *= self.scales[self.order, None]
        return lobatto_rule(scaled, N_NODES, self.bounds)


class ScoreSum:
    """The law at some locations, given their `Kinds.compress`ed `nodes` and `counts`."""

    def __init__(self, kinds: Kinds, nodes: Array, counts: Array) -> None:
        self.kinds = kinds
        self.nodes = nodes
        self.counts = counts

    def start(self) -> Array:
        return np.empty((0, self.nodes.shape[2]))

    def tilt(self, tilt: Array, state: Array, where: Where) -> tuple[Array, Array]:
        nodes = padded(pick(self.nodes, where))
        counts = padded(pick(self.counts, where))
        moments = empty(4, len(tilt))
        moments[3] = 0  # nothing is conditioned on
        law = self.kinds.points, self.kinds.shares
        _compiled.tilt_scores(nodes, counts, *law, padded(tilt), moments)
        return moments[:, : len(tilt)], state

    def cumulants(self) -> Array:
        second, third, fourth = (
            np.sum(self.kinds.shares * self.kinds.points**power, axis=1) for power in (2, 3, 4)
        )
        cubes = self.counts * self.nodes * self.nodes * self.nodes
        excess = fourth - 3 * second**2
        return np.array([third @ cubes.sum(axis=1), excess @ (cubes * self.nodes).sum(axis=1)])

    def covariance(self, features: Array, tilt: Array, state: Array, where: Where) -> Array:
        kinds = self.kinds
        numbers = np.empty(len(kinds.order), np.int64)
        for kind, members in enumerate(kinds.members):
            numbers[members] = kind
        variances = padded(features[:, 0].T * tilt * kinds.scales[:, None])
        _compiled.score_variances(variances, numbers, kinds.points, kinds.shares)
        return scatter(features, variances[:, : len(tilt)] * kinds.scales[:, None] ** 2)
