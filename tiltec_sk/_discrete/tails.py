"""Tail probabilities of a statistic that moves in steps."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtri
from scipy.stats import hypergeom

from tiltec_sk._design import Design
from tiltec_sk._parallel import CACHE_VALUES, batches
from tiltec_sk._saddlepoint.table import ScoreTable
from tiltec_sk._types import Array

_MOST_STEPS = 96  # a statistic that needs more to reach a level is as good as continuous there


@dataclass(frozen=True)
class DiscreteTails:
    """The locations where the score gives about the mid-p, which is too small as a p-value.

    They get Fisher's exact test if both labels and images are two-valued, and otherwise a
    continuity correction of half a span.

    Attributes
    ----------
    table : ScoreTable
    positions, rows, spans : ndarray
        Each location's position, row in the table and span.
    counts : ndarray
        How many images hold the higher value, for Fisher's test; else zero.
    classes : (int, int)
        For that test, the sizes of the lower and the higher class.
    """

    table: ScoreTable
    positions: Array
    rows: Array
    spans: Array
    counts: Array
    classes: tuple[int, int]

    @classmethod
    def find(
        cls, table: ScoreTable, rows: Array, records: Array, design: Design
    ) -> "DiscreteTails | None":
        """Pick such locations from `scan`'s records, if there are any."""
        at, higher = np.flatnonzero(records["span"]), int(np.sum(design.observed > 0))
        counts = records["count"][at] * design.two_classes
        classes = len(design.observed) - higher, higher
        return cls(table, at, rows[at], records["span"][at], counts, classes) if at.size else None

    def log_tail(self, statistic: Array, sign: int) -> Array:
        """Return the log probability of each location's statistic, or one farther out."""
        log_p, exact = np.empty(len(statistic)), self.counts > 0
        inner = (statistic - sign * self.spans / 2)[~exact]
        log_p[~exact] = log_ndtr(-sign * self.table.score(inner, self.rows[~exact]))
        if exact.any():
            mean, most, law, tails = self._hypergeometric(sign)
            hits = np.floor(sign * statistic[exact] / self.spans[exact] + mean + 0.5)
            log_p[exact] = tails[law, np.clip(hits, 0, most).astype(int)]
        return log_p

    def critical(self, p: float, sign: int) -> Array:
        """Return the statistic from which on the p-value is at most `p`."""
        critical = self.table.critical(-ndtri(p), sign)[self.rows] + sign * self.spans / 2
        if (exact := self.counts > 0).any():
            mean, most, law, tails = self._hypergeometric(sign)
            hits = np.sum(tails > np.log(p), axis=1)[law]
            hits = np.where(hits <= most, hits, np.inf)
            critical[exact] = sign * (hits - 0.5 - mean) * self.spans[exact]
        return critical

    def sawtooth(self, positions: Array, statistic: Array, sign: int, levels: Array) -> Array:
        """Return the chance of reaching each level over the normal tail, ``(levels, positions)``.

        It swings about one. With few distinct laws, as in a small lesion study, that does not
        average out over the map. Each value counts up to the first level at or beyond its score.
        """
        factors = np.ones((len(levels), len(positions)))
        mine = np.flatnonzero(np.isin(positions, self.positions, kind="table"))
        if not mine.size:
            return factors
        entries = np.searchsorted(self.positions, positions[mine])
        _, first, law = np.unique(self.rows[entries], return_index=True, return_inverse=True)
        at = entries[first].repeat(_MOST_STEPS)
        steps = replace(self, rows=self.rows[at], spans=self.spans[at], counts=self.counts[at])
        nearest_zero = (sign * statistic[self.positions[at]]) % steps.spans
        z = sign * (nearest_zero + np.arange(len(at)) % _MOST_STEPS * steps.spans)
        log_tails = steps.log_tail(z, sign).reshape(len(first), -1)
        last_levels = np.searchsorted(levels, sign * self.table.score(z, steps.rows))
        log_normal, each = log_ndtr(-levels), np.empty((len(levels), len(first)))
        for k, last in enumerate(last_levels.reshape(len(first), -1)):
            nearest = np.searchsorted(last, np.arange(len(levels)))
            log_ratio = log_tails[k].take(nearest, mode="clip") - log_normal
            each[:, k] = np.exp(np.where(nearest < _MOST_STEPS, log_ratio, 0))
        factors[:, mine] = each[:, law]
        return factors

    def _hypergeometric(self, sign: int) -> tuple[Array, Array, Array, Array]:
        """Return each exact location's mean hits, most hits and row in a table of log tails."""
        n, marked, counts = sum(self.classes), self.classes[sign > 0], self.counts[self.counts > 0]
        distinct = np.flatnonzero(np.bincount(counts))
        hits = np.arange(distinct[-1], -1, -1)
        # Summing the masses is a hundred times faster than hypergeom.logsf, and sf underflows.
        parts = batches(len(distinct), CACHE_VALUES // len(hits))
        masses = np.vstack([hypergeom.logpmf(hits, n, marked, distinct[k, None]) for k in parts])
        tails = np.logaddexp.accumulate(masses, axis=1)[:, ::-1]
        law = np.searchsorted(distinct, counts)
        return counts * (marked / n), np.minimum(counts, marked), law, tails - tails[:, :1]
