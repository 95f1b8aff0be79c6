"""Strata of exchangeable labels: enumerated when tiny, by saddlepoint otherwise."""

import itertools
import math

import numpy as np
from scipy.sparse import csr_array
from scipy.special import gammaln

from tiltec_sk._compiled.layout import tiled, untiled
from tiltec_sk._saddlepoint.independent import Enumerated
from tiltec_sk._saddlepoint.law import Law
from tiltec_sk._saddlepoint.permutation import PermutationLaw, lobatto_rule
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import batches

# The saddlepoint is slightly liberal in a tiny stratum, and over many of them that adds up.
_TINY_STRATUM = 8
_FEW_ARRANGEMENTS = 130
# Nodes for a stratum that stands alone, by its greatest size. The smaller the study, the nearer
# its threshold is to the extreme, where detail counts. Numbers need a class for each node too.
_NODES_FOR_CLASSES = {40: 12, 200: 8, 1000: 6, math.inf: 5}
_NODES_FOR_NUMBERS = {16: 8, math.inf: 6}
_NODES_AMONG_OTHERS = 5  # one of several strata is tilted less
_ENUMERATED_AMONG_OTHERS = 6  # nodes
_ENUMERATED_ALONE = 12
_ENUMERATED_TOGETHER = 64  # strata, whose arrangements take up to 24 times the images' memory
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
    """Return at most `most` class values and their sizes, the largest first."""
    values, sizes = np.unique(labels, return_counts=True)
    if len(values) > most:
        tiles = tiled(labels[:, None], np.arange(len(labels)))
        whole = np.array([[0, len(labels)]])
        values, sizes = lobatto_rule(tiles, min(most, _MOST_NODES), whole)[:, 0, :, 0]
    kept = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > _EMPTY)]
    return values[kept], sizes[kept].astype(float)


def sort_strata(pool: Array, sizes: Array) -> "list[ShuffledStrata | EnumeratedStrata]":
    """Choose how to treat each stratum. One that stands alone can afford more nodes."""
    bounds = np.column_stack([np.cumsum(sizes) - sizes, np.cumsum(sizes)])
    alone = len(sizes) == 1
    counts = np.array([log_arrangement_count(pool[start:stop]) for start, stop in bounds])
    few = (sizes <= _TINY_STRATUM) & (counts < math.log(_FEW_ARRANGEMENTS))
    n_nodes = _ENUMERATED_ALONE if alone else _ENUMERATED_AMONG_OTHERS
    strata: list[ShuffledStrata | EnumeratedStrata] = [
        EnumeratedStrata(pool, bounds[few][part], n_nodes)
        for part in batches(few.sum(), _ENUMERATED_TOGETHER)
    ]
    if not few.all():
        by_size = _NODES_FOR_NUMBERS if len(np.unique(pool)) > 2 else _NODES_FOR_CLASSES
        n_nodes = next(nodes for most, nodes in by_size.items() if len(pool) <= most)
        strata.append(ShuffledStrata(pool, bounds[~few], n_nodes if alone else _NODES_AMONG_OTHERS))
    return strata


class ShuffledStrata:
    """Centred labels in some ranges of a pool, with values and labels each compressed to nodes."""

    def __init__(self, pool: Array, bounds: Array, n_nodes: int) -> None:
        self.bounds = bounds
        self.n_nodes = min(n_nodes, int(np.diff(bounds).max()))
        each = [np.array(label_classes(pool[start:stop], n_nodes)) for start, stop in bounds]
        self.classes = np.zeros((2, len(each), max(mine.shape[1] for mine in each), 1))
        for k, mine in enumerate(each):
            self.classes[:, k, : mine.shape[1], 0] = mine

    def compress(self, tiles: Array) -> Array:
        """Return nodes and counts, ``(2, strata, nodes, locations)``."""
        return lobatto_rule(tiles, self.n_nodes, self.bounds)

    def law(self, nodes: Array, counts: Array) -> Law:
        """Return the law of these strata's share of the statistic."""
        return PermutationLaw(nodes, counts, self.classes[0], self.classes[1], self.bounds)


class EnumeratedStrata:
    """Centred labels with so few arrangements in each range that all can be tried."""

    def __init__(self, pool: Array, bounds: Array, n_nodes: int) -> None:
        each = [all_arrangements(pool[start:stop]) for start, stop in bounds]
        self.lengths = np.array([len(rows) for rows in each])
        ends = np.cumsum(self.lengths)
        self.bounds = np.column_stack([ends - self.lengths, ends])
        self.n_nodes = min(n_nodes, int(self.lengths.max()))
        entries = np.concatenate([rows.ravel() for rows in each])
        images = np.concatenate(
            [np.tile(np.arange(*mine), n) for mine, n in zip(bounds, self.lengths, strict=True)]
        )
        rows = np.arange(ends[-1]).repeat(np.diff(bounds)[:, 0].repeat(self.lengths))
        self.arrangements = csr_array((entries, (rows, images)), (ends[-1], len(pool)))

    def compress(self, tiles: Array) -> Array:
        """Return nodes and counts of each stratum's statistic itself."""
        statistics = self.arrangements @ untiled(tiles)
        return lobatto_rule(
            tiled(statistics, np.arange(len(statistics))), self.n_nodes, self.bounds
        )

    def law(self, nodes: Array, counts: Array) -> Law:
        """Return the law of these strata's share of the statistic."""
        shares = counts.swapaxes(0, 1) / self.lengths[:, None]
        return Enumerated(self.arrangements, self.bounds, nodes.swapaxes(0, 1), shares)
