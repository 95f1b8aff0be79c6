"""The highest score and the largest cluster of each relabelling."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from tiltec_sk._field import Field
from tiltec_sk._input.blocks import Block
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._parallel import batches
from tiltec_sk._relabelling.draws import Relabellings
from tiltec_sk._types import Array

# Single-precision products err by far less than this, so a tie always counts against the data.
_TIE = 1e-4
_MASS_TIE = 1 + 1e-6  # and likewise for a sum of single-precision excesses
_MOST_HITS = 2**21  # locations above the forming level that are held at once
_RUNGS = np.concatenate([[-np.inf], np.arange(-1, 8, 0.25)])  # the scores at which maxima lie
_HIT = np.dtype([("draw", "i4"), ("position", "i4"), ("sign", "i1"), ("excess", "f4")])


@dataclass
class Maxima:
    """For each relabelling the highest score and, if clusters were formed, the largest ones."""

    peak: Array
    extent: Array
    mass: Array


def null_maxima(
    field: Field,
    relabellings: Relabellings,
    pointwise: Pointwise,
    signs: tuple[int, ...],
    forming: float | None = None,
    sizes: dict[int, Array] | None = None,
) -> Maxima:
    """Return the maxima over the tails `signs`.

    Clusters are formed at the score `forming`. Their extent sums a tail's `sizes`, or counts
    locations, and their mass sums the score in excess of `forming`.
    """
    count, blocks, parts = relabellings.count, field.blocks(), relabellings.parts
    maxima = Maxima(np.full(count, -np.inf), np.zeros(count), np.zeros(count))
    # Clusters span blocks, so take only as many batches at once as leave their hits in memory.
    share = 0 if forming is None else len(signs) * ndtr(-forming)
    for group in batches(
        len(parts), _MOST_HITS // max(share * len(field.space) * parts[0].stop, 1)
    ):
        search = partial(_search, relabellings, parts[group], signs, forming)
        tasks = [partial(search, block, pointwise.take(block.positions)) for block in blocks]
        hits = []
        for peaks, found in field.runner.run(tasks, "Relabelling", large_products=True):
            np.maximum(maxima.peak, peaks, out=maxima.peak)
            hits.append(found)
        for sign in signs:
            mine = np.concatenate([block[block["sign"] == sign] for block in hits])
            if len(mine):
                _record_clusters(mine, field, None if sizes is None else sizes[sign], maxima)
    return maxima


def _search(
    relabellings: Relabellings,
    parts: list[slice],
    signs: tuple[int, ...],
    forming: float | None,
    block: Block,
    pointwise: Pointwise,
) -> tuple[Array, Array]:
    """Return a block's peaks, and its hits: the locations above the forming level."""
    peaks, hits = np.full(relabellings.count, -np.inf), [np.empty(0, _HIT)]
    tails = [_Tail(pointwise, sign, forming) for sign in signs]
    for part, chunk, statistics in relabellings.products(block, parts):
        for tail in tails:
            tail.raise_peaks(peaks[part], statistics, chunk)
            if forming is not None:
                hits.append(tail.hits(statistics, part, chunk))
    found = np.concatenate(hits)
    found["position"] = block.positions[found["position"]]
    return peaks, found


class _Tail:
    """One tail of a block.

    Scoring every product would cost more than the products. A ladder of critical values tells
    which few can beat a relabelling's peak so far, and only those are scored.
    """

    def __init__(self, pointwise: Pointwise, sign: int, forming: float | None) -> None:
        self.pointwise, self.sign, self.forming = pointwise, sign, forming
        self.one_law = len(pointwise.table.scores) == 1
        self.ladder = np.array([] if self.one_law else [self._gate(rung) for rung in _RUNGS])
        self.gate = np.array([]) if forming is None else self._gate(forming)

    def raise_peaks(self, peaks: Array, statistics: Array, chunk: slice) -> None:
        """Update `peaks` in place from ``(relabellings, locations)`` statistics."""
        if self.one_law or not chunk.start:
            best = statistics.argmax(axis=1) if self.sign > 0 else statistics.argmin(axis=1)
            np.maximum(peaks, self._score(statistics, np.arange(len(best)), best, chunk), out=peaks)
        if not self.one_law:
            rungs = np.searchsorted(_RUNGS, peaks, side="right") - 1
            draws, places = self._beyond(statistics, self.ladder[:, chunk][rungs])
            np.maximum.at(peaks, draws, self._score(statistics, draws, places, chunk))

    def hits(self, statistics: Array, part: slice, chunk: slice) -> Array:
        """Return a record of each statistic above the forming level."""
        draws, places = self._beyond(statistics, self.gate[chunk])
        hits = np.empty(len(draws), _HIT)
        hits["draw"], hits["position"] = draws + part.start, places + chunk.start
        hits["excess"] = self._score(statistics, draws, places, chunk) - self.forming
        hits["sign"] = self.sign
        return hits

    def _gate(self, level: float) -> Array:
        return (self.pointwise.critical(level, self.sign) - self.sign * _TIE).astype(np.float32)

    def _beyond(self, statistics: Array, gates: Array) -> tuple[Array, Array]:
        passed = statistics >= gates if self.sign > 0 else statistics <= gates
        return np.divmod(np.flatnonzero(passed), statistics.shape[1])

    def _score(self, statistics: Array, draws: Array, places: Array, chunk: slice) -> Array:
        values = statistics[draws, places].astype(float) + self.sign * _TIE
        return self.sign * self.pointwise.table.score(values, self.pointwise.rows[chunk][places])


def _record_clusters(hits: Array, field: Field, sizes: Array | None, maxima: Maxima) -> None:
    """Join the hits into clusters, and keep each relabelling's largest extent and mass."""
    clusters = field.space.connect(hits["position"], hits["draw"])
    extents = np.bincount(clusters, None if sizes is None else sizes[hits["position"]])
    masses = np.bincount(clusters, hits["excess"]) * _MASS_TIE
    np.maximum.at(maxima.extent, hits["draw"], extents.astype(float)[clusters])
    np.maximum.at(maxima.mass, hits["draw"], masses[clusters])
