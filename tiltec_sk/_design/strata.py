"""One stratum of exchangeable labels: enumerated when tiny, by saddlepoint otherwise."""

import itertools
import math

import numpy as np
from scipy.special import gammaln

from tiltec_sk._saddlepoint.independent import Enumerated
from tiltec_sk._saddlepoint.law import Law
from tiltec_sk._saddlepoint.permutation import PermutationLaw
from tiltec_sk._saddlepoint.quadrature import lobatto_rule
from tiltec_sk._types import Array

# The saddlepoint is slightly liberal in a tiny stratum, and over many of them that adds up.
_TINY_STRATUM, _FEW_ARRANGEMENTS = 8, 130
# Nodes for a stratum that stands alone, by its greatest size. The smaller the study, the nearer
# its threshold is to the extreme, where detail counts. Scores need a class for each node too.
_NODES_FOR_CLASSES = {40: 12, 200: 8, 1000: 6, math.inf: 5}
_NODES_FOR_SCORES = {16: 8, math.inf: 6}
_NODES_AMONG_OTHERS = 5  # one of several strata is tilted less
_ENUMERATED_NODES = (6, 12)  # among others, and alone
_MOST_NODES = 24  # the recurrence behind a longer rule loses its precision
_EMPTY = 1e-7  # a node with a smaller count is one that the rule did not need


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
        values, sizes = (part[:, 0] for part in lobatto_rule(labels[None], min(most, _MOST_NODES)))
    kept = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > _EMPTY)]
    return values[kept, None], sizes[kept, None].astype(float)


def make_stratum(pool: Array, images: slice) -> "ShuffledStratum | EnumeratedStratum":
    """Choose how to treat a stratum. One that stands alone can afford more nodes."""
    labels = pool[images]
    n, alone = len(labels), len(labels) == len(pool)
    if n <= _TINY_STRATUM and log_arrangement_count(labels) < math.log(_FEW_ARRANGEMENTS):
        return EnumeratedStratum(labels, images, _ENUMERATED_NODES[alone])
    by_size = _NODES_FOR_SCORES if len(np.unique(labels)) > 2 else _NODES_FOR_CLASSES
    n_nodes = next(nodes for most, nodes in by_size.items() if n <= most)
    return ShuffledStratum(labels, images, n_nodes if alone else _NODES_AMONG_OTHERS)


class ShuffledStratum:
    """Centred labels, with image values and labels each compressed to `n_nodes` nodes."""

    def __init__(self, labels: Array, images: slice, n_nodes: int) -> None:
        self.images = images
        self.n_nodes = min(n_nodes, len(labels))
        self.classes, self.sizes = label_classes(labels, n_nodes)

    def compress(self, x: Array) -> tuple[Array, Array]:
        """Return nodes and counts."""
        return lobatto_rule(x, self.n_nodes, self.images)

    def law(self, nodes: Array, counts: Array) -> Law:
        """Return the law of this stratum's share of the statistic."""
        return PermutationLaw(nodes, counts, self.classes, self.sizes, self.images)


class EnumeratedStratum:
    """Centred labels with so few arrangements that each can be tried."""

    def __init__(self, labels: Array, images: slice, n_nodes: int) -> None:
        self.images = images
        self.arrangements = all_arrangements(labels)
        self.n_nodes = min(n_nodes, len(self.arrangements))

    def compress(self, x: Array) -> tuple[Array, Array]:
        """Return nodes and counts of the statistic itself."""
        return lobatto_rule(x[:, self.images] @ self.arrangements.T, self.n_nodes)

    def law(self, nodes: Array, counts: Array) -> Law:
        """Return the law of this stratum's share of the statistic."""
        return Enumerated(self.arrangements, self.images, nodes, counts / len(self.arrangements))
