"""One stratum of exchangeable labels: enumerated when tiny, by saddlepoint otherwise."""

import itertools
import math

import numpy as np
from scipy.special import gammaln

from tiltec_sk._saddlepoint.independent import Discrete
from tiltec_sk._saddlepoint.law import Law
from tiltec_sk._saddlepoint.quadrature import lobatto_rule
from tiltec_sk._saddlepoint.relabelling import Relabelling
from tiltec_sk._types import Array

# The saddlepoint is slightly liberal in a tiny stratum, and over many of them that adds up.
_TINY_STRATUM = 8
_FEW_ARRANGEMENTS = 130


def log_arrangement_count(labels: Array) -> float:
    """Return the log of the number of distinct orders of the labels."""
    counts = np.unique(labels, return_counts=True)[1]
    return float(gammaln(len(labels) + 1) - gammaln(counts + 1).sum())


def all_arrangements(labels: Array) -> Array:
    """Return every distinct order of the labels, one a row."""
    values, counts = np.unique(labels, return_counts=True)
    by_count = np.argsort(counts, kind="stable")
    rows = np.full((1, len(labels)), np.nan)
    free = len(labels)
    for value, count in zip(values[by_count[:-1]], counts[by_count[:-1]], strict=True):
        picks = np.array(list(itertools.combinations(range(free), count)))
        places = np.nonzero(np.isnan(rows))[1].reshape(len(rows), free)[:, picks]
        rows = rows.repeat(len(picks), axis=0)
        np.put_along_axis(rows, places.reshape(len(rows), count), value, axis=1)
        free -= count
    return np.where(np.isnan(rows), values[by_count[-1]], rows)


def label_classes(labels: Array, most: int) -> tuple[Array, Array]:
    """Return at most `most` class values and their sizes, as columns, the largest first."""
    values, sizes = np.unique(labels, return_counts=True)
    if len(values) > most:
        values, sizes = (part[:, 0] for part in lobatto_rule(labels[None], min(most, 24)))
    kept = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1e-7)]
    return values[kept, None], sizes[kept, None].astype(float)


def make_stratum(labels: Array, *, alone: bool) -> "ShuffledStratum | EnumeratedStratum":
    """Choose how to treat a stratum. One that stands `alone` can afford more nodes."""
    n = len(labels)
    if n <= _TINY_STRATUM and log_arrangement_count(labels) < math.log(_FEW_ARRANGEMENTS):
        return EnumeratedStratum(labels, 12 if alone else 6)
    if not alone:
        return ShuffledStratum(labels, 5)
    if len(np.unique(labels)) > 2:
        return ShuffledStratum(labels, 8 if n <= 16 else 6)
    # The smaller the study, the nearer its threshold is to the extreme, where detail counts.
    return ShuffledStratum(labels, 12 if n <= 40 else 8 if n <= 200 else 6 if n <= 1000 else 5)


class ShuffledStratum:
    """Centred labels, with image values and labels each compressed to `n_nodes` nodes."""

    def __init__(self, labels: Array, n_nodes: int) -> None:
        self.n_nodes = min(n_nodes, len(labels))
        self.classes, self.sizes = label_classes(labels, n_nodes)

    def compress(self, x: Array) -> tuple[Array, Array]:
        """Return nodes and counts."""
        return lobatto_rule(x, self.n_nodes)

    def law(self, nodes: Array, counts: Array) -> Law:
        """Return the law of this stratum's share of the statistic."""
        return Relabelling(nodes, counts, self.classes, self.sizes)

    def observations(
        self, features: Array, law: Law, tilt: Array, state: Array, where: Array
    ) -> tuple[Array, Array]:
        """Return the values and weights whose weighted scatter is the tilted covariance."""
        assert isinstance(law, Relabelling)
        return features, law.label_variances(features[:, 0], state, where)


class EnumeratedStratum:
    """Centred labels with so few arrangements that each can be tried."""

    def __init__(self, labels: Array, n_nodes: int) -> None:
        self.arrangements = all_arrangements(labels)
        self.n_nodes = min(n_nodes, len(self.arrangements))

    def compress(self, x: Array) -> tuple[Array, Array]:
        """Return nodes and counts of the statistic itself."""
        return lobatto_rule(x @ self.arrangements.T, self.n_nodes)

    def law(self, nodes: Array, counts: Array) -> Law:
        """Return the law of this stratum's share of the statistic."""
        return Discrete(nodes, counts / len(self.arrangements))

    def observations(
        self, features: Array, law: Law, tilt: Array, state: Array, where: Array
    ) -> tuple[Array, Array]:
        """Return the values and weights whose weighted scatter is the tilted covariance."""
        statistics = features @ self.arrangements.T
        exponents = tilt[:, None] * statistics[:, 0]
        weights = np.exp(exponents - exponents.max(axis=1, keepdims=True))
        return statistics, weights / weights.sum(axis=1, keepdims=True)
