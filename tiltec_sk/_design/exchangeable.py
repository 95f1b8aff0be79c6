"""Labels, or their residuals, that are exchangeable within strata."""

import math

import numpy as np
from scipy.special import gammaln

from tiltec_sk._design.base import Design
from tiltec_sk._design.nuisance import COLLINEAR, Nuisance
from tiltec_sk._design.strata import (
    ShuffledStratum,
    all_arrangements,
    log_arrangement_count,
    make_stratum,
)
from tiltec_sk._design.streaming import stream_moments
from tiltec_sk._saddlepoint.law import Law, Sum
from tiltec_sk._saddlepoint.quadrature import rule_from_sums
from tiltec_sk._types import TINY, Array

_FEWEST_STREAMED = 201  # images; in a smaller study the transposition costs less than it saves
_MOST_SINGLE_NODES = 5  # single precision is enough for the moments that these need
_TIED = 1e-4  # of the range; beside a huge outlier, all other values are as good as equal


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
        self.order, self.nuisance, self.gains = order, nuisance, nuisance.weights
        sizes, starts = nuisance.sizes, nuisance.starts
        self.slices = [slice(a, a + size) for a, size in zip(starts, sizes, strict=True)]
        residuals = pool = nuisance.residual(labels) * nuisance.weights
        if nuisance.rank:
            self.shares = 1 / sizes.repeat(sizes)
            # Fitting shrinks residuals. Shuffling them as they are would understate the null.
            freedom = np.maximum(np.add.reduceat(1 - nuisance.leverages, starts), COLLINEAR)
            pool = residuals * np.sqrt((sizes - 1) / freedom).repeat(sizes)
        scale = math.sqrt(pool @ pool / (len(pool) - len(sizes)))
        self.observed, self.pool, self.unit = residuals / scale, pool / scale, unit * scale
        self.variances = (np.add.reduceat(self.pool**2, starts) / (sizes - 1)).repeat(sizes)
        self.two_classes = len(np.unique(labels)) == 2
        self.name = "residual exchange" if nuisance.rank else "label exchange"
        self.labels = None if nuisance.rank else labels / scale
        self.strata = [make_stratum(self.pool, s) for s in self.slices]

    def summarize(self, values: Array, compress: bool) -> tuple[Array, Array, Array]:
        # A large plain study needs only sums, which spares it a transposition.
        n_nodes = self.strata[0].n_nodes
        if not self.is_plain or len(self.order) < max(len(values), _FEWEST_STREAMED):
            return super().summarize(values, compress)
        least = np.float32 if n_nodes <= _MOST_SINGLE_NODES else np.float64
        dtype = np.result_type(values.dtype, least)
        found = stream_moments(values, self.observed, 2 * n_nodes - 2 if compress else 3, dtype)
        varies = found.spread > 0
        slope = varies * self.unit / np.where(varies, found.spread, 1)
        if not compress:
            return found.statistic, slope, np.empty((len(slope), 0))
        rule = rule_from_sums(
            found.sums, found.low, found.high, lambda at: self.standardize(values.T[at])[0], dtype
        )
        return found.statistic, slope, np.concatenate(rule).T

    def compress(self, x: Array) -> Array:
        rules = [stratum.compress(x) for stratum in self.strata]
        return np.concatenate([part for rule in rules for part in rule]).T

    def nodes(self, compressed: Array) -> list[Array] | None:
        plain = self.is_plain and isinstance(self.strata[0], ShuffledStratum)
        return np.split(compressed.T, 2) if plain else None

    def law(self, compressed: Array) -> Law:
        cuts = np.cumsum([2 * stratum.n_nodes for stratum in self.strata])[:-1]
        rules = np.split(np.ascontiguousarray(compressed.T), cuts)
        laws = [s.law(*np.split(rule, 2)) for s, rule in zip(self.strata, rules, strict=True)]
        return Sum(laws)

    def log_extreme(self, x: Array, sign: int) -> Array:
        # The extreme pairs sorted values with sorted labels; ties multiply it.
        total = np.zeros(len(x))
        for part in self.slices:
            new_value, new_label = run_starts(sign * x[:, part]), run_starts(self.pool[None, part])
            total += _log_tie_orders(new_value) + _log_tie_orders(new_label)
            total -= _log_tie_orders(new_value | new_label) + gammaln(new_label.size + 2)
        return np.minimum(total, 0)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        labels = np.tile(self.pool, (size, 1))
        for part in self.slices:
            rng.permuted(labels[:, part], axis=1, out=labels[:, part])
        return self._studentize(labels).astype(np.float32)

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
        if self.nuisance.rank:
            left = self.nuisance.remove(labels / self.gains) * self.gains
            sizes = np.linalg.norm(left, axis=1, keepdims=True)
            labels *= np.linalg.norm(self.observed) / np.maximum(sizes, COLLINEAR)
        return labels


def run_starts(rows: Array) -> Array:
    """Sort each row, and say where the value changes by enough for the statistic to show it."""
    ranked = np.sort(rows, axis=1)
    ranked -= ranked[:, [ranked.shape[1] // 2]]
    resolution = np.maximum(_TIED * (ranked[:, -1:] - ranked[:, :1]), TINY)
    return np.diff(np.rint(ranked / resolution), axis=1) != 0


def _log_tie_orders(starts_run: Array) -> Array:
    """Return the sum of log(length!) over each row's runs, given where new runs start."""
    n_rows, length = starts_run.shape[0], starts_run.shape[1] + 1
    starts = np.flatnonzero(np.hstack([np.ones((n_rows, 1), dtype=bool), starts_run]))
    log_factorials = gammaln(np.arange(length + 1) + 1)
    lengths = np.diff(starts, append=n_rows * length)
    return np.bincount(starts // length, log_factorials[lengths], minlength=n_rows)
