"""The one engine: find where relabelled statistics pass their gates, by the quicker route."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import SINGLES, empty, untiled
from tiltec_sk._design.base import Design
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._stacks.base import Block
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import batches

TIE = 1e-4  # single-precision sums err by far less, so a tie always counts against the data
_RUNG = 0.25
_RUNGS = np.arange(1, 5 + _RUNG, _RUNG)  # the scores among which maxima lie
_CLOSED = 1e20  # a gate that no statistic passes, unless its relabelling has no peak to speak of
_GROUPS_AT_ONCE = 16  # of relabellings: 1,024, enough for a matrix product to run at full speed
_CHUNK_LOCATIONS = 1024  # their statistics at this many locations stay in the cache
_CHUNK_VALUES = 2**19  # and so do this many values, while they are standardised
_NEGLIGIBLE = 1e-20  # smaller values could give subnormal products, which are slow
_USUAL_HITS = 2**16  # room is made for these at first
HIT = np.dtype([("draw", "i4"), ("position", "i4"), ("test", "i1"), ("score", "f4")])
_MOST_CHANGED = 0.25  # of the images, on average; an addition here costs about four in a product
_GLANCE = 64  # images from which that share is judged
_LONGEST_RUN = 64  # locations, after which the sum starts afresh
# The variance of the rounding in a statistic, in units of that of one single-precision addition
# at its own size. This much leaves 5e-6, a twentieth of the tolerance for ties.
_MOST_ROUNDING = 4e4
_MOST_ATTEMPTS = 3  # at placing fresh starts, each of which has rounding of its own
_WIDEST_SCALES = 1e20  # between locations; single precision has no room for more


def fixed_gates(sign: int, critical: Array) -> Array:
    """Return the gates of a test that notes a hit from each location's critical value on.

    A row holds the sign of the tail, then bounds on the statistic times that sign: the one for a
    hit, and the offset and slope of the one that rises with the relabelling's peak so far.
    """
    gates = np.zeros((len(critical), 4), np.float32)
    gates[:, 0], gates[:, 1], gates[:, 2], gates[:, 3] = sign, sign * critical, np.inf, 1
    return gates


def peak_gates(pointwise: Pointwise, sign: int, forming: float | None) -> Array:
    """Return gates that pass whatever can raise a peak, with hits from the score `forming` on.

    Scoring every statistic would cost many times more than finding it. So a straight line is laid
    under each location's critical values, and only the few statistics above it are scored.
    """
    table = pointwise.table
    ladder = np.array([sign * table.critical(rung, sign) for rung in _RUNGS]) - TIE
    last = np.maximum(np.sum(ladder < np.inf, axis=0) - 1, 0)
    with np.errstate(all="ignore"):
        slopes = (ladder[last, np.arange(len(last))] - ladder[0]) / (last * _RUNG)
    slopes = np.where(np.isfinite(slopes) & (slopes > 0), slopes, 1)
    offsets = np.minimum((ladder - np.outer(_RUNGS + _RUNG, slopes)).min(axis=0), _CLOSED)
    hits = table.critical(np.inf if forming is None else forming, sign) - sign * TIE
    gates = fixed_gates(sign, hits)
    gates[:, 2], gates[:, 3] = offsets, slopes
    return gates[pointwise.rows]


class Sums(NamedTuple):
    """A recipe for the statistics of some locations, each as changes to the one before it.

    Neighbouring voxels differ in a few patients of hundreds. So a relabelled statistic costs a few
    additions, where a matrix product takes one for every patient.

    Attributes
    ----------
    ends : ndarray of shape (locations + 1,)
        The range of the next two arrays that belongs to each location.
    entries, weights : ndarray
        The labels to add, and what to multiply each by.
    kept : ndarray of bool
        Whether a location adds them to the sum before it, or starts from zero.
    factors : ndarray
        What turns each sum into the statistic.
    """

    ends: Array
    entries: Array
    weights: Array
    kept: Array
    factors: Array

    @classmethod
    def finished(cls, size: int) -> "Sums":
        """Take each location's statistic as it is given, in place of labels."""
        ones = np.ones(size, np.float32)
        return cls(np.arange(size + 1), np.arange(size, dtype=np.int32), ones, ones < 0, ones)

    @classmethod
    def by_differences(cls, values: Array, factors: Array, centred: bool = True) -> "Sums | None":
        """Encode ``(images, locations)`` values; None if a product is quicker or more precise.

        If the weights on the images are `centred`, any one value can stand for zero.
        """
        some = values[:: max(len(values) // _GLANCE, 1)]
        dense = np.count_nonzero(some[:, 1:] != some[:, :-1]) > _MOST_CHANGED * some.size
        if dense or factors.max() > _WIDEST_SCALES * factors.min():
            return None
        usual = np.sort(some[:, ::_LONGEST_RUN], axis=None)
        background, unit = usual[len(usual) // 2] if centred else 0, np.median(factors)
        factors, kept = factors / unit, np.arange(len(factors)) % _LONGEST_RUN > 0
        for _ in range(_MOST_ATTEMPTS):
            entries, places, changes = _changes(values, kept, background)
            counts, weights = np.bincount(places, minlength=len(kept)), changes * unit
            sizes = np.bincount(places, weights**2, len(kept)) + 1 / factors**2
            drifted = _within_runs(counts * sizes, kept) * factors**2 > _MOST_ROUNDING
            if not drifted.any():
                order, ends = np.argsort(places, kind="stable"), np.append(0, np.cumsum(counts))
                singles = weights[order].astype(np.float32), kept, factors.astype(np.float32)
                return cls(ends, entries[order].astype(np.int32), *singles)
            kept &= ~drifted
        return None


@dataclass(frozen=True)
class Search:
    """The factors and scores of a block's locations, and the weights of some relabellings."""

    design: Design
    factors: Array
    pointwise: Pointwise
    weights: Array

    def hits(self, block: Block, gates: list[Array], peaks: Array, heaps: Array) -> Iterator[Array]:
        """Yield the hits of some tests, and raise each relabelling's peak in place.

        `peaks` has an entry for each lane of the weights, the unused ones too. `heaps` has a row
        for each, which gets the highest scores here that passed that peak.
        """
        tests, peaks = np.stack(gates, axis=1), peaks.reshape(-1, SINGLES)
        heaps = heaps.reshape(*peaks.shape, -1)
        *laws, rows = self._laws
        room, work = _USUAL_HITS, empty(2, SINGLES, dtype=np.float32)
        for groups, chunk, labels, sums in self._routes(block):
            given = *labels, *sums, tests[chunk], *laws, rows[chunk], TIE, (_RUNGS[0], _RUNGS[-1])
            while True:
                where, scores = np.empty((3, room), np.int32), np.empty(room, np.float32)
                count = _compiled.search(*given, peaks[groups], heaps[groups], work, where, scores)
                if count <= room:
                    break
                room = 2 * count  # a second run finds the same hits
            hits = np.empty(count, HIT)
            hits["draw"], hits["test"] = where[0, :count] + groups.start * SINGLES, where[2, :count]
            hits["position"] = block.positions[chunk][where[1, :count]]
            hits["score"] = scores[:count]
            yield hits

    def maps(self, centres: Array, block: Block) -> Array:
        """Return ``(relabellings, locations)`` scores, given the statistics where they are zero."""
        (*laws, rows), work = self._laws, empty(1, SINGLES, dtype=np.float32)
        maps = np.empty((len(self.weights), SINGLES, len(rows)), np.float32)
        for groups, chunk, labels, sums in self._routes(block):
            given = *labels, *sums, centres[chunk], *laws, rows[chunk], TIE
            _compiled.score_maps(*given, work, maps[groups], chunk.start or 0)
        return maps.reshape(-1, len(rows))

    @property
    def _laws(self) -> tuple[Array, ...]:
        table, rows = self.pointwise.table, self.pointwise.rows.astype(int)
        return table.statistics, table.scores, np.ascontiguousarray(table.reach), rows

    def _routes(self, block: Block) -> Iterator[tuple[slice, slice, tuple[Array, int, int], Sums]]:
        """Yield some groups of relabellings, some locations, and how to get their statistics.

        That is a flat table of labels, its strides between groups and between entries, and sums.
        """
        values, order = block.read(), self.design.order
        parts = batches(len(self.weights), _GROUPS_AT_ONCE)
        ordered = values if np.array_equal(order, np.arange(len(values))) else values[order]
        if sums := Sums.by_differences(ordered, self.factors, self.design.centred):
            for groups in parts:
                labels = _read_only(self.weights[groups]), len(order) * SINGLES, SINGLES
                yield groups, slice(None), labels, sums
            return
        x = np.empty((len(order), values.shape[1]), np.float32).T
        for chunk in batches(len(x), max(_CHUNK_VALUES // len(order), SINGLES)):
            x[chunk] = self.design.standardize(values[:, chunk].T)
            np.copyto(x[chunk], 0, where=np.abs(x[chunk]) < _NEGLIGIBLE)
        for groups in parts:
            weights = untiled(self.weights[groups])
            for chunk in batches(len(x), _CHUNK_LOCATIONS):
                labels = _read_only(x[chunk] @ weights), SINGLES, weights.shape[1]
                yield groups, chunk, labels, Sums.finished(chunk.stop - chunk.start)


def _read_only(values: Array) -> Array:
    """Flatten an array into the one type for which the kernel is compiled."""
    return np.broadcast_to(np.asarray(values).ravel(), values.size)


def _changes(values: Array, kept: Array, background: float) -> tuple[Array, Array, Array]:
    """Return the image, the location and the size of each change."""
    changed, fresh = np.empty(values.shape, dtype=bool), np.flatnonzero(~kept)
    np.not_equal(values[:, 1:], values[:, :-1], out=changed[:, 1:])
    changed[:, fresh] = values.take(fresh, axis=1) != background
    images, places = np.divmod(np.flatnonzero(changed), len(kept))
    before = np.where(kept[places], values[images, places - 1], background)
    changes = np.subtract(values[images, places], before, dtype=float)
    return images, places.astype(np.min_scalar_type(len(kept))), changes


def _within_runs(values: Array, kept: Array) -> Array:
    """Return sums that run on for as long as locations are `kept`."""
    sums = values.copy()
    for step in range(1, _LONGEST_RUN):
        mine = sums[step::_LONGEST_RUN]
        mine += sums[step - 1 :: _LONGEST_RUN][: len(mine)] * kept[step::_LONGEST_RUN]
    return sums
