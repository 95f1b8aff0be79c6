"""The fitted null at each location on its own."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import log_ndtr, ndtri

from tiltec_sk._nulls.two_valued import FisherTest
from tiltec_sk._saddlepoint.table import ScoreTable
from tiltec_sk._types import Array

FARTHEST_SCORE = 1e4
_LATTICE_POINTS = 96  # a lattice that needs more to reach a level is as good as continuous there


@dataclass
class Pointwise:
    """Scores, critical values and uncorrected p-values.

    Attributes
    ----------
    table : ScoreTable
    rows : ndarray
        Each location's row in the table.
    lattice : ndarray
        The locations whose statistic lies on a lattice. The score gives about the mid-p there,
        which is too small as one location's p-value.
    steps : ndarray
        Their spacing.
    fisher : FisherTest or None
        The exact test of those that have one. The others get a continuity correction.
    """

    table: ScoreTable
    rows: Array
    lattice: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    steps: Array = field(default_factory=lambda: np.empty(0))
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
        z, inexact = statistic[self.lattice], np.ones(len(self.lattice), dtype=bool)
        if self.fisher is not None:
            exact = self.fisher.entries
            log_p[self.lattice[exact]], inexact[exact] = self.fisher.log_tail(z[exact], sign), False
        at = self.lattice[inexact]
        inner = self.table.score((z - sign * self.steps / 2)[inexact], self.rows[at])
        log_p[at] = log_ndtr(-sign * inner)
        return log_p

    def lattice_factors(
        self, positions: Array, statistic: Array, sign: int, levels: Array
    ) -> Array:
        """Return the chance of reaching each level over the normal tail, ``(levels, positions)``.

        On a lattice it is a sawtooth about one. With few distinct laws, as in a small lesion
        study, that does not average out over the map. Each point counts up to the first level at
        or beyond its score.
        """
        factors = np.ones((len(levels), len(positions)))
        mine = np.flatnonzero(np.isin(positions, self.lattice, kind="table"))
        _, first, law = np.unique(
            self.rows[positions[mine]], return_index=True, return_inverse=True
        )
        if not first.size:
            return factors
        at = positions[mine[first]].repeat(_LATTICE_POINTS)
        entries = np.searchsorted(self.lattice, at)
        steps = self.steps[entries]
        fisher = self.fisher and self.fisher.take(entries)
        points = Pointwise(self.table, self.rows[at], np.arange(len(at)), steps, fisher)
        z = sign * ((sign * statistic[at]) % steps + np.arange(len(at)) % _LATTICE_POINTS * steps)
        score = points.score(z)
        log_tails = points.log_tail(z, score, sign).reshape(len(first), -1)
        last_levels = np.searchsorted(levels, sign * score).reshape(len(first), -1)
        log_normal, numbers = log_ndtr(-levels), np.arange(len(levels))
        each = np.empty((len(levels), len(first)))
        for k, (last, tails) in enumerate(zip(last_levels, log_tails, strict=True)):
            nearest = np.searchsorted(last, numbers)
            known = nearest < _LATTICE_POINTS
            each[:, k] = np.exp(np.where(known, tails.take(nearest, mode="clip") - log_normal, 0))
        factors[:, mine] = each[:, law]
        return factors

    def critical_for_tail(self, p: float, sign: int) -> Array:
        """Return the statistic from which on the uncorrected p-value is at most `p`."""
        critical = self.critical(-ndtri(p), sign)
        critical[self.lattice] += sign * self.steps / 2
        if self.fisher is not None:
            critical[self.lattice[self.fisher.entries]] = self.fisher.critical(np.log(p), sign)
        return critical
