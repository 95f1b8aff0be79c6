"""The normal score as a function of the statistic, tabulated once for each distinct law.

Every later question (a p-value, a critical value, the score of a relabelling) is answered from
this table, so the answers agree with each other and the images are not needed again. The spline
is that of Gregory and Delbourgo (1982), IMA Journal of Numerical Analysis 2, 123-130.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from tiltec_sk import _compiled
from tiltec_sk._saddlepoint.law import Law
from tiltec_sk._saddlepoint.walk import WHOLE_TAIL, Goal, Stop, walk
from tiltec_sk._utils.arrays import Array

FARTHEST_SCORE = 1e4  # beyond any score that a table gives
_FARTHER = (1.1, 2, 4, 10)  # multiples of the last score at which a cut tail is bounded


@dataclass
class ScoreTable:
    """Increasing knots, joined by a rational quadratic spline, which inverts in closed form.

    Attributes
    ----------
    statistics, scores : ndarray of shape (n_rows, n_knots)
        Padded on the right with infinity.
    reach : ndarray of shape (2, n_rows)
        The lowest and the highest score that a row can give.
    """

    statistics: Array
    scores: Array
    reach: Array

    @classmethod
    def from_law(
        cls,
        law: Law,
        goals: Sequence[Goal] = (WHOLE_TAIL, WHOLE_TAIL),
        observed: Array | None = None,
    ) -> "ScoreTable":
        """Tabulate both tails of a law.

        The lower and the upper tail are solved out to their `goals`, given the `observed`
        statistics. Farther out they are bounded, on the safe side.
        """
        size = law.start().shape[1]
        lower = _tail_knots(walk(law, -1, goals[0], observed), size)
        upper = _tail_knots(walk(law, 1, goals[1], observed), size)
        return cls.from_knots(*np.concatenate([-lower[:, ::-1], upper], axis=1))

    @classmethod
    def from_knots(cls, statistics: Array, scores: Array) -> "ScoreTable":
        """Build a table from ``(n_knots, n_rows)`` knots, leaving out NaN and any out of order."""
        n_knots, n_rows = scores.shape
        packed = np.full((2, n_rows, n_knots), np.inf, np.float32)
        lengths = np.empty(n_rows, int)
        knots = (np.require(values, float, ["C", "W"]) for values in (statistics, scores))
        _compiled.pack_knots(*knots, packed, lengths)
        packed = np.ascontiguousarray(packed[..., : max(lengths.max(), 2)])
        if (lengths < 2).any():
            # No usable tail: such a row gives a score of zero whatever the statistic.
            packed[:, lengths < 2, :2] = (-1, 1)
        ends = packed[1, np.arange(len(lengths)), np.maximum(lengths, 2) - 1]
        reach = np.stack([packed[1, :, 0], ends], dtype=float)
        reach[:, lengths < 2] = 0
        return cls(packed[0], packed[1], reach)

    @classmethod
    def concatenate(cls, tables: Sequence["ScoreTable"]) -> "ScoreTable":
        """Stack the rows of several tables."""
        if len(tables) == 1:
            return tables[0]
        reach = np.concatenate([table.reach for table in tables], axis=1)
        width = max(table.scores.shape[1] for table in tables)
        knots = np.full((2, reach.shape[1], width), np.inf, dtype=np.float32)
        start = 0
        for table in tables:
            n_rows, n_knots = table.scores.shape
            knots[0, start : start + n_rows, :n_knots] = table.statistics
            knots[1, start : start + n_rows, :n_knots] = table.scores
            start += n_rows
        return cls(knots[0], knots[1], reach)

    def take(self, rows: Array | slice) -> "ScoreTable":
        """Return a table of some rows."""
        return ScoreTable(self.statistics[rows], self.scores[rows], self.reach[:, rows])

    def limit(self, sign: int, rows: Array | slice, farthest: Array) -> None:
        """Let the `rows` give no score beyond ``sign * farthest``."""
        side = int(sign > 0)
        farthest = np.maximum(farthest, 0)
        self.reach[side, rows] = sign * np.minimum(sign * self.reach[side, rows], farthest)

    def score(self, statistic: Array, rows: Array) -> Array:
        """Return the score of each statistic under the law in its row."""
        score = np.array(statistic, float)
        rows = np.ascontiguousarray(rows, int)
        _compiled.spline_scores(self.statistics, self.scores, rows, score)
        return np.clip(score, self.reach[0, rows], self.reach[1, rows])

    def critical(self, score: float, sign: int) -> Array:
        """Return, for each row, the statistic at which a tail reaches ``sign * score``.

        It is infinite where that score is out of reach.
        """
        critical = np.full(len(self.scores), sign * score, float)
        _compiled.spline_statistics(self.statistics, self.scores, critical)
        near, far = (sign * self.reach)[::sign]
        critical[score <= near] = -sign * np.inf
        critical[score > far] = sign * np.inf
        return critical

    def lines(self, sign: int, lowest: float, highest: float) -> tuple[Array, Array]:
        """Return the offset and slope of a line under each row's ``sign * critical``.

        That holds between two positive scores. The offset is infinite if neither is in reach.
        """
        tops = np.minimum(sign * self.reach[int(sign > 0)], highest)
        ends = sign * np.array([np.full(len(tops), lowest), tops])
        for end in ends:
            _compiled.spline_statistics(self.statistics, self.scores, end)
        rises = sign * (ends[1] - ends[0])
        runs = tops - lowest
        slopes = np.divide(rises, runs, out=np.ones(len(tops)), where=(rises > 0) & (runs > 0))
        offsets = np.full(len(tops), np.inf)
        _compiled.spline_lines(self.statistics, self.scores, sign, lowest, tops, slopes, offsets)
        return offsets, slopes


def _tail_knots(path: Iterable[Stop], size: int) -> Array:
    """Return ``(2, n_stops, size)`` statistics and scores, outwards; NaN where there is none."""
    stops = list(path)
    knots = np.full((2, len(stops) + len(_FARTHER), size), np.nan)
    statistic, score, tilt = np.full((3, size), np.nan)  # where each walk was cut short
    for k, stop in enumerate(stops):
        knots[0, k][stop.where] = stop.statistic
        knots[1, k][stop.where] = stop.score
        ended = np.flatnonzero(stop.cut_short)
        where = stop.where[ended]
        statistic[where] = stop.statistic[ended]
        score[where] = stop.score[ended]
        tilt[where] = stop.tilt[ended]
    # The rate is convex, so past the last stop the log tail falls at least as fast as the tilt.
    farther = np.outer(_FARTHER, score)
    knots[0, len(stops) :] = statistic + (log_ndtr(-score) - log_ndtr(-farther)) / tilt
    knots[1, len(stops) :] = farther
    _compiled.space_knots(*knots)
    return knots
