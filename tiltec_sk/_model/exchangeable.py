"""Labels, or their residuals, that are exchangeable within strata."""

import math

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._model.base import Design
from tiltec_sk._model.nuisance import COLLINEAR, Nuisance
from tiltec_sk._model.strata import (
    ShuffledStrata,
    all_arrangements,
    log_arrangement_count,
    sort_strata,
)
from tiltec_sk._saddlepoint.law import Law, Sum
from tiltec_sk._utils.arrays import TINY, Array
from tiltec_sk._utils.parallel import CACHE_VALUES, batches

TIED = 1e-4  # of the range; beside a huge outlier, all other values are as good as equal


class ExchangeableDesign(Design):
    """The permutation null.

    Parameters
    ----------
    labels : ndarray of shape (n,)
        Stratum by stratum, of about unit scale. They vary within each stratum.
    order : ndarray of shape (n,)
        The image that each label belongs to.
    nuisance : Nuisance
        Each residual is multiplied by its weight, so that what is shuffled has one scale.
    unit : float
        One unit of `labels`, in the outcome's own units.

    Attributes
    ----------
    pool : ndarray of shape (n,)
        The values that are shuffled.
    """

    def __init__(self, labels: Array, order: Array, nuisance: Nuisance, unit: float) -> None:
        self.order = order
        self.nuisance = nuisance
        self.gains = nuisance.weights
        sizes = nuisance.sizes
        starts = nuisance.starts
        self.slices = [slice(a, a + size) for a, size in zip(starts, sizes, strict=True)]
        residuals = pool = nuisance.residual(labels) * nuisance.weights
        if nuisance.rank:
            self.shares = 1 / sizes.repeat(sizes)
            # Fitting shrinks residuals. Shuffling them as they are would understate the null.
            freedom = np.maximum(np.add.reduceat(1 - nuisance.leverages, starts), COLLINEAR)
            pool = residuals * np.sqrt((sizes - 1) / freedom).repeat(sizes)
        scale = math.sqrt(pool @ pool / (len(pool) - len(sizes)))
        self.observed = residuals / scale
        self.pool = pool / scale
        self.unit = unit * scale
        self.variances = (np.add.reduceat(self.pool**2, starts) / (sizes - 1)).repeat(sizes)
        self.two_classes = len(np.unique(labels)) == 2
        self.name = "residual exchange" if nuisance.rank else "label exchange"
        self.labels = None if nuisance.rank else labels / scale
        self.strata = sort_strata(self.pool, sizes)

    def compress(self, tiles: Array) -> Array:
        rules = [strata.compress(tiles) for strata in self.strata]
        return np.concatenate([rule.reshape(-1, rule.shape[-1]) for rule in rules]).T

    def nodes(self, compressed: Array) -> list[Array] | None:
        plain = self.is_plain and isinstance(self.strata[0], ShuffledStrata)
        return np.split(compressed.T, 2) if plain else None

    def law(self, compressed: Array) -> Law:
        cuts = np.cumsum([2 * len(strata.bounds) * strata.n_nodes for strata in self.strata])[:-1]
        laws = [
            strata.law(*rule.reshape(2, -1, strata.n_nodes, len(compressed)))
            for strata, rule in zip(self.strata, np.split(compressed.T, cuts), strict=True)
        ]
        return laws[0] if len(laws) == 1 else Sum(laws)

    def log_extreme(self, x: Array, sign: int) -> Array:
        # The extreme pairs sorted values with sorted labels; ties multiply it.
        ranked = np.multiply(x, sign, order="C")
        total = np.zeros(len(x))
        for part in self.slices:
            ranked[:, part].sort(axis=1)
        new_labels = np.concatenate(
            [np.append(True, run_starts(self.pool[s])) for s in self.slices]
        )
        _compiled.log_tie_orders(ranked, self.nuisance.projection[0], new_labels, TIED, total)
        return np.minimum(total, 0)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        labels = np.tile(self.pool, (size, 1))
        for part in self.slices:
            shuffle_columns(labels, part, rng)
        return self._studentize(labels).astype(np.float32)

    def standings(self, rng: np.random.Generator) -> Array:
        sizes = self.nuisance.sizes
        starts = self.nuisance.starts
        order = np.lexsort((rng.random(len(self.pool)), self.pool, starts.repeat(sizes)))
        return (np.argsort(order) - starts.repeat(sizes) + 1 / 2) / sizes.repeat(sizes)

    def deal(self, ranks: Array, rng: np.random.Generator) -> Array:
        rising = np.concatenate([np.sort(self.pool[part]) for part in self.slices])
        return self._studentize(rising.take(ranks)).astype(np.float32)

    def arrangements(self, most: int) -> Array | None:
        if sum(log_arrangement_count(self.pool[s]) for s in self.slices) > math.log(most + 0.5):
            return None
        each = [all_arrangements(self.pool[s]).astype(np.float32) for s in self.slices]
        picks = np.indices([len(rows) for rows in each]).reshape(len(each), -1)
        listed = np.hstack([rows[pick] for rows, pick in zip(each, picks, strict=True)])
        return self._studentize(listed)

    def _studentize(self, labels: Array) -> Array:
        """Scale shuffled residuals, in place, so that fitting them leaves as much as the data did.

        Otherwise draws would have heavier tails than the statistic, which has less freedom.
        """
        if not self.nuisance.rank:
            return labels
        for rows in batches(len(labels), CACHE_VALUES // labels.shape[1]):
            left = self.nuisance.remove(labels[rows] / self.gains) * self.gains
            sizes = np.linalg.norm(left, axis=1, keepdims=True)
            labels[rows] *= np.linalg.norm(self.observed) / np.maximum(sizes, COLLINEAR)
        return labels


def shuffle_columns(rows: Array, columns: slice, rng: np.random.Generator) -> None:
    """Shuffle some columns within each row, as ``rng.permuted`` would, but faster."""
    needed = len(rows) * (columns.stop - columns.start - 1)
    made = 0
    while made < needed:
        words = rng.integers(2**32, size=min(needed - made, CACHE_VALUES), dtype=np.uint32)
        made = _compiled.shuffle_rows(rows, int(columns.start), int(columns.stop), words, made)


def run_starts(values: Array) -> Array:
    """Sort the values, and say where they change by enough for the statistic to show it."""
    ranked = np.sort(values)
    resolution = max(TIED * (ranked[-1] - ranked[0]), TINY)
    return np.diff(np.rint((ranked - ranked[len(ranked) // 2]) / resolution)) != 0
