"""The one engine: find where relabelled statistics pass their gates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import SINGLES, STRETCH, empty
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._relabelling.routes import Route
from tiltec_sk._utils.arrays import Array

TIE = 1e-4  # single-precision sums err by far less, so a tie always counts against the data
# The scores among which a peak so far mostly lies. While it is lower, every statistic is scored.
TRACKED = 1e-3, 5.0
_CLOSED = 1e20  # a gate that no statistic passes, unless its relabelling has no peak to speak of
_USUAL_HITS = 2**16  # room is made for these at first
HIT = np.dtype([("draw", "i4"), ("position", "i4"), ("test", "i1"), ("score", "f4")])


def fixed_gates(sign: int, critical: Array) -> Array:
    """Return the gates of a test that notes a hit from each location's critical value on.

    A row holds the sign of the tail, then bounds on the statistic times that sign: the one for a
    hit, and the offset and slope of the one that rises with the relabelling's peak so far.
    """
    gates = np.zeros((len(critical), 4), np.float32)
    gates[:, 0] = sign
    gates[:, 1] = sign * critical
    gates[:, 2] = np.inf
    gates[:, 3] = 1
    return gates


def peak_gates(pointwise: Pointwise, sign: int, forming: float | None) -> Array:
    """Return gates that pass whatever can raise a peak, with hits from the score `forming` on.

    Scoring every statistic would cost many times more than finding it. So a straight line is laid
    under each location's critical values, and only the few statistics above it are scored.
    """
    table = pointwise.table
    offsets, slopes = table.lines(sign, *TRACKED)
    hits = table.critical(np.inf if forming is None else forming, sign) - sign * TIE
    gates = fixed_gates(sign, hits)
    gates[:, 2] = np.minimum(offsets - 2 * TIE, _CLOSED)
    gates[:, 3] = slopes
    return gates[pointwise.rows]


def laws_of(pointwise: Pointwise) -> tuple[Array, ...]:
    """Return a table of scores, and each location's row in it, as the kernels take them."""
    table = pointwise.table
    rows = pointwise.rows.astype(int)
    return table.statistics, table.scores, np.ascontiguousarray(table.reach), rows


@dataclass(frozen=True)
class Search:
    """Some `positions` with their scores and a route to them, and some relabellings' weights."""

    route: Route
    positions: Array
    pointwise: Pointwise
    weights: Array

    def hits(self, gates: list[Array], peaks: Array, heaps: Array) -> Iterator[Array]:
        """Yield the hits of some tests, and raise each relabelling's peak in place.

        `peaks` has an entry for each lane of the weights, the unused ones too. `heaps` has a row
        for each, which gets the highest scores here that passed that peak.
        """
        tests = np.stack(gates, axis=1)
        peaks = peaks.reshape(-1, SINGLES)
        heaps = heaps.reshape(*peaks.shape, -1)
        *laws, rows = laws_of(self.pointwise)
        work = empty(SINGLES, dtype=np.float32), empty(STRETCH * SINGLES, dtype=np.float32)
        where = np.empty((3, _USUAL_HITS), np.int32)
        scores = np.empty(_USUAL_HITS, np.float32)
        for groups, chunk, labels, stride, (sums, *recipe) in self.route.stretches(self.weights):
            given = labels, stride, *sums, *recipe, tests[chunk], *laws, rows[chunk], TIE, TRACKED
            while True:
                count = _compiled.search(*given, peaks[groups], heaps[groups], *work, where, scores)
                if count <= len(scores):
                    break
                # A second run finds the same hits.
                where = np.empty((3, 2 * count), np.int32)
                scores = np.empty(2 * count, np.float32)
            if count:
                hits = np.empty(count, HIT)
                hits["draw"] = where[0, :count] + groups.start * SINGLES
                hits["position"] = self.positions[chunk][where[1, :count]]
                hits["test"] = where[2, :count]
                hits["score"] = scores[:count]
                yield hits

    def maps(self, centres: Array, signs: tuple[int, ...]) -> Array:
        """Return ``(relabellings, locations)`` scores, given the statistics where they are zero.

        In a tail that is not among the `signs`, only their sign is right.
        """
        widest = tuple(np.inf if sign in signs else TIE for sign in (-1, 1))
        *laws, rows = laws_of(self.pointwise)
        table = empty(STRETCH * SINGLES, dtype=np.float32)
        maps = np.empty((len(self.weights), SINGLES, len(rows)), np.float32)
        for groups, chunk, labels, stride, (sums, *recipe) in self.route.stretches(self.weights):
            given = labels, stride, *sums, *recipe, centres[chunk], *laws, rows[chunk], TIE
            _compiled.score_maps(*given, widest, table, maps[groups], chunk.start)
        return maps.reshape(-1, len(rows))
