"""The fitted null at each location on its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri

from tiltec_sk._nulls.discrete import DiscreteTails
from tiltec_sk._saddlepoint.table import FARTHEST_SCORE, ScoreTable
from tiltec_sk._utils.arrays import Array

_USUAL = 8.0


@dataclass
class Pointwise:
    """Scores, critical values and uncorrected p-values.

    Attributes
    ----------
    table : ScoreTable
    rows : ndarray
        Each location's row in the table.
    discrete : DiscreteTails or None
    """

    table: ScoreTable
    rows: Array
    discrete: DiscreteTails | None = None

    @classmethod
    def shared(cls, table: ScoreTable, size: int) -> "Pointwise":
        """Give all locations the table's one row."""
        return cls(table, np.zeros(size, dtype=np.int32))

    @classmethod
    def normal(cls, size: int) -> "Pointwise":
        """Take the statistic as its own score."""
        # Inner knots keep the usual values precise, where a piece is computed in single precision.
        ends = np.array([[-FARTHEST_SCORE], [-_USUAL], [_USUAL], [FARTHEST_SCORE]])
        return cls.shared(ScoreTable.from_knots(ends, ends), size)

    @classmethod
    def concatenate(cls, parts: Sequence["Pointwise"]) -> "Pointwise":
        """Put the locations of some parts one after another."""
        if len(parts) == 1:
            return parts[0]
        table = ScoreTable.concatenate([part.table for part in parts])
        firsts = np.cumsum([0, *(len(part.table.scores) for part in parts)])
        rows = np.concatenate([p.rows + first for p, first in zip(parts, firsts, strict=False)])
        starts = np.cumsum([0, *(len(part.rows) for part in parts)])
        few = [(p.discrete, start) for p, start in zip(parts, starts, strict=False) if p.discrete]
        if not few:
            return cls(table, rows)
        at = np.concatenate([tails.positions + start for tails, start in few])
        spans = np.concatenate([tails.spans for tails, _ in few])
        counts = np.concatenate([tails.counts for tails, _ in few])
        return cls(
            table, rows, DiscreteTails(table, at, rows[at], spans, counts, few[0][0].classes)
        )

    def take(self, positions: Array) -> "Pointwise":
        """Return the scores of some locations, without the exact tests."""
        used, rows = np.unique(self.rows[positions], return_inverse=True)
        if len(used) and used[-1] - used[0] < len(used):  # one run of rows, which needs no copy
            return Pointwise(self.table.take(slice(used[0], used[-1] + 1)), rows)
        return Pointwise(self.table.take(used), rows)

    def score(self, statistic: Array) -> Array:
        """Return the standard normal deviate with the same tail as each statistic."""
        return self.table.score(statistic, self.rows)

    def reach(self, sign: int) -> Array:
        """Return how far out, as a positive score, each location's tail goes."""
        return sign * self.table.reach[int(sign > 0), self.rows]

    def critical(self, level: float, sign: int) -> Array:
        """Return the statistic at which each location's score reaches ``sign * level``."""
        return self.table.critical(level, sign)[self.rows]

    def log_tail(self, statistic: Array, score: Array, sign: int) -> Array:
        """Return the log of each one-sided uncorrected p-value."""
        log_p = log_ndtr(-sign * score)
        if self.discrete:
            at = self.discrete.positions
            log_p[at] = self.discrete.log_tail(statistic[at], sign)
        return log_p

    def critical_for_tail(self, p: float, sign: int) -> Array:
        """Return the statistic from which on the uncorrected p-value is at most `p`."""
        critical = self.critical(-ndtri(p), sign)
        if self.discrete:
            critical[self.discrete.positions] = self.discrete.critical(p, sign)
        return critical
