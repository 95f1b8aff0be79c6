"""The fitted null at each location on its own."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri

from tiltec_sk._nulls.two_valued import FisherTest
from tiltec_sk._saddlepoint.table import ScoreTable
from tiltec_sk._types import Array

FARTHEST_SCORE = 1e4


@dataclass
class Pointwise:
    """Scores, critical values and uncorrected p-values.

    Attributes
    ----------
    table : ScoreTable
    rows : ndarray
        Each location's row in the table.
    lattice : ndarray or None
        The locations whose statistic lies on a lattice. The score gives about the mid-p there,
        which averages out over a map but is too small as one location's p-value.
    steps : ndarray or None
        Their spacing.
    fisher : FisherTest or None
        Their exact test, when there is one stratum. With more, a continuity correction serves.
    """

    table: ScoreTable
    rows: Array
    lattice: Array | None = None
    steps: Array | None = None
    fisher: FisherTest | None = None

    @classmethod
    def shared(cls, table: ScoreTable, size: int) -> "Pointwise":
        """Give all locations the table's one row."""
        return cls(table, np.zeros(size, dtype=np.int32))

    @classmethod
    def normal(cls, size: int) -> "Pointwise":
        """Take the statistic as its own score."""
        ends = np.array([[-FARTHEST_SCORE], [FARTHEST_SCORE]])
        return cls.shared(ScoreTable.from_knots(ends, ends), size)

    def take(self, positions: Array) -> "Pointwise":
        """Return the scores of some locations, without the exact tests."""
        used, rows = np.unique(self.rows[positions], return_inverse=True)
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
        if self.lattice is not None and self.steps is not None:
            z = statistic[self.lattice]
            if self.fisher is not None:
                log_p[self.lattice] = self.fisher.log_tail(z, sign)
            else:
                inner = self.table.score(z - sign * self.steps / 2, self.rows[self.lattice])
                log_p[self.lattice] = log_ndtr(-sign * inner)
        return log_p

    def critical_for_tail(self, p: float, sign: int) -> Array:
        """Return the statistic from which on the uncorrected p-value is at most `p`."""
        critical = self.critical(-ndtri(p), sign)
        if self.lattice is not None and self.steps is not None:
            if self.fisher is not None:
                critical[self.lattice] = self.fisher.critical(np.log(p), sign)
            else:
                critical[self.lattice] += sign * self.steps / 2
        return critical
