"""Relabel, then smooth: add up labels on the unsmoothed images, and filter each such map.

Smoothing is linear, so that gives the sums on the smoothed images. Maps are never held whole. They
pass along the first axis a slab at a time, through one ring of planes for each stage.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import GANG, SINGLES, STEP, rounded_up, zeros
from tiltec_sk._relabelling.sums import BLOCKS_AT_ONCE, COST_OF_A_TERM, MOST_STEPS, Sums, Terms
from tiltec_sk._stacks.base import Block, Smoothing, Stack, cut_blocks
from tiltec_sk._stacks.bubbles import BubbleStack
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import Runner, batches

_SLAB_LOCATIONS = 2**12  # their vectors take 1 MiB
_MOST_HELD = 2**21  # vectors in one worker's rings, in 512 MiB


class Band(NamedTuple):
    """A filter along one axis, for a gang of neighbours at a time.

    Each gang reads `lengths` places from its entry of `firsts` on, with ``(gangs, places, GANG)``
    `taps`.
    """

    firsts: Array
    lengths: Array
    taps: Array

    @classmethod
    def of(cls, matrix: csr_array) -> "Band":
        """Cut a banded matrix into gangs of rows."""
        entries = matrix.tocoo()
        gangs, members = np.divmod(entries.row, GANG)
        count = rounded_up(matrix.shape[0], GANG) // GANG
        firsts = np.full(count, matrix.shape[1])
        stops = np.zeros(count, int)
        np.minimum.at(firsts, gangs, entries.col)
        np.maximum.at(stops, gangs, entries.col + 1)
        stops = np.maximum.accumulate(stops)
        firsts = np.minimum(firsts, stops)
        taps = np.zeros((count, (stops - firsts).max(), GANG), np.float32)
        taps[gangs, entries.col - firsts[gangs], members] = entries.data
        return cls(firsts, stops - firsts, taps)


class Ring(NamedTuple):
    """A table that holds the last `depth` planes of a map. `strides` count vectors."""

    depth: int
    strides: tuple[int, ...]

    @classmethod
    def of(cls, depth: int, plane: tuple[int, ...]) -> "Ring":
        """Leave room for whole gangs. Odd strides keep lines apart in the cache."""
        sides = [rounded_up(side, GANG) | 1 for side in plane]
        return cls(depth, tuple(math.prod(sides[axis:]) for axis in range(len(sides) + 1)))

    @property
    def size(self) -> int:
        """The number of vectors."""
        return self.depth * self.strides[0]

    def slots(self, indices: list[Array]) -> Array:
        """Return where some locations of the map are held."""
        return np.dot(self.strides, [indices[0] % self.depth, *indices[1:]])


class Stage(NamedTuple):
    """The filter along an `axis`, with each slab's jobs as `filter_gangs` takes them."""

    axis: int
    band: Band
    jobs: list[Array]


@dataclass(frozen=True)
class Blur:
    """The smoothed sums at the locations that are wanted.

    Attributes
    ----------
    sums : list of Sums
        Those of each slab of the source. Their entries are the numbers of images.
    stages : list of Stage
        From the last axis to the first.
    rings : list of Ring
        One for the sums, and one after each stage.
    slots, slabs : ndarray
        Where in the last ring each location is found, and after which slab.
    rounding : ndarray
        A bound on the standard deviation of the rounding at each location.
    """

    sums: list[Sums]
    stages: list[Stage]
    rings: list[Ring]
    slots: Array
    slabs: Array
    rounding: Array

    @classmethod
    def plan(
        cls, stack: Stack, wanted: Array, unit: float, runner: Runner, share: float = 1.0
    ) -> "Blur | None":
        """Plan the sums times `unit` where a map is true.

        Returns None if that would take more than a `share` of a matrix product's work.
        """
        smoothing = stack.smoothing()
        budget = share * stack.n_images * float(wanted.sum())
        if smoothing is None or math.prod(smoothing.source.shape) > min(budget, MOST_STEPS):
            return None
        source = smoothing.source
        bands = [Band.of(matrix) for matrix in smoothing.matrices]
        needed = [wanted]  # of the source, and after each stage
        for axis, matrix in enumerate(smoothing.matrices):
            needed.insert(0, _along(matrix.T.astype(bool), needed[0], axis))
        for band, after in zip(bands[::-1], needed[1:], strict=True):
            budget -= band.lengths.mean() * np.count_nonzero(after)

        thickness = max(_SLAB_LOCATIONS // needed[0][0].size, 1)
        n_slabs = -(-source.shape[0] // thickness)
        ready = np.maximum(bands[0].firsts + bands[0].lengths - 1, 0) // thickness  # each gang
        depths = [thickness] * (len(bands) - 1)
        depths += [thickness + bands[0].lengths.max(), GANG * np.bincount(ready).max()]
        rings = [Ring.of(depth, own.shape[1:]) for depth, own in zip(depths, needed, strict=True)]
        if sum(ring.size for ring in rings) > _MOST_HELD:
            return None
        most_steps = min(budget / (STEP * COST_OF_A_TERM), MOST_STEPS)
        if (
            source_sums := _sum_source(source, needed[0], unit, thickness, most_steps, runner)
        ) is None:
            return None

        sums, rounding = source_sums
        read = _without_margins(needed, rounding > 0, smoothing)
        filled = [*(own & some for own, some in zip(needed, read, strict=False)), wanted]
        sums = sums.take(filled[0].ravel()[sums.slots])
        indices = list(np.unravel_index(sums.slots, source.shape))
        sums = sums._replace(slots=rings[0].slots(indices).astype(np.int32))
        stages = []
        for k, axis in enumerate(reversed(range(len(bands)))):
            jobs, planes = _jobs(bands[axis], axis, read[k], filled[k + 1], *rings[k : k + 2])
            slabs = planes // thickness if axis else ready[planes // GANG]
            stages.append(Stage(axis, bands[axis], [jobs[k] for k in _by_slab(slabs, n_slabs)]))
        return cls(
            sums=[sums.take(k) for k in _by_slab(indices[0] // thickness, n_slabs)],
            stages=stages,
            rings=rings,
            slots=rings[-1].slots(list(np.nonzero(wanted))),
            slabs=ready[np.nonzero(wanted)[0] // GANG],
            rounding=_smooth(np.sqrt(rounding), smoothing)[wanted],
        )

    def make_room(self) -> list[Array]:
        """Return the rings' tables. What no job fills is still read, and so must be finite."""
        return [zeros(ring.size * SINGLES, dtype=np.float32) for ring in self.rings]

    def run(self, labels: Array, tables: list[Array]) -> Iterator[int]:
        """Yield each slab's number once its locations are in the last table."""
        for slab, sums in enumerate(self.sums):
            _compiled.add_up(labels, *sums, tables[0])
            for k, (axis, band, jobs) in enumerate(self.stages):
                if len(jobs[slab]):
                    _compiled.filter_gangs(
                        tables[k], self.rings[k].strides[axis], band.taps, jobs[slab],
                        tables[k + 1], self.rings[k + 1].strides[axis],
                    )  # fmt: skip
            yield slab


def _along(matrix: csr_array, values: Array, axis: int) -> Array:
    """Apply a matrix along one axis."""
    lines = np.moveaxis(values, axis, 0)
    filtered = matrix @ lines.reshape(len(lines), -1)
    return np.moveaxis(filtered.reshape(-1, *lines.shape[1:]), 0, axis)


def _smooth(values: Array, smoothing: Smoothing) -> Array:
    for axis, matrix in enumerate(smoothing.matrices):
        values = _along(matrix, values, axis)
    return values


def _by_slab(slabs: Array, n_slabs: int) -> list[Array]:
    """Return the entries of each slab, in their order."""
    return np.split(
        np.argsort(slabs, kind="stable"), np.bincount(slabs, minlength=n_slabs).cumsum()[:-1]
    )


def _without_margins(needed: list[Array], present: Array, smoothing: Smoothing) -> list[Array]:
    """Return what each stage reads: on each of its lines, the span that is needed and not empty.

    `present` is where any image of the source is not zero.
    """
    spans = []
    for stage, axis in enumerate(reversed(range(present.ndim))):
        used = needed[stage] & present
        after_first = np.logical_or.accumulate(used, axis)
        before_last = np.flip(np.logical_or.accumulate(np.flip(used, axis), axis), axis)
        spans.append(after_first & before_last)
        present = _along(smoothing.matrices[axis].astype(bool), present, axis)
    return spans


def _jobs(
    band: Band, axis: int, spans: Array, needed: Array, source: Ring, target: Ring
) -> tuple[Array, Array]:
    """Return the jobs that fill what is needed from some spans, and the first plane of each."""
    busy = np.logical_or.reduceat(needed, np.arange(0, needed.shape[axis], GANG), axis)
    read = list(np.nonzero(busy))
    written = read.copy()
    gangs = read[axis]
    span_starts = spans.argmax(axis, keepdims=True)
    span_stops = span_starts + spans.sum(axis, keepdims=True)
    firsts = band.firsts[gangs]
    starts, stops = (
        np.clip(np.broadcast_to(ends, busy.shape)[busy] - firsts, 0, band.lengths[gangs])
        for ends in (span_starts, span_stops)
    )
    read[axis] = firsts + starts
    written[axis] = GANG * gangs
    jobs = np.column_stack([gangs, starts, stops, source.slots(read), target.slots(written)])
    return jobs, written[0]


def _sum_source(
    source: Stack, needed: Array, unit: float, thickness: int, most_steps: float, runner: Runner
) -> tuple[Sums, Array] | None:
    """Return sums whose slots are locations, and a map of their rounding; None if they are long."""
    locations = np.flatnonzero(needed)
    rounding = np.zeros(needed.shape)
    if len(locations) > most_steps:
        return None
    if isinstance(source, BubbleStack):  # its centres are the terms
        centres = source.locations
        trials = source.trials
        used = np.flatnonzero(needed.ravel()[centres])
        counts = np.bincount(centres, minlength=needed.size)[locations]
        terms = Terms.counted(counts, trials[used[np.argsort(centres[used], kind="stable")]], unit)
        rounding[needed] = terms.rounding
        return Sums.of(terms, locations), rounding
    blocks = cut_blocks(source, needed.ravel())
    pieces = list[Sums]()
    for some in batches(len(blocks), BLOCKS_AT_ONCE):
        places = [locations[block.positions] for block in blocks[some]]
        slabs = [at // (thickness * needed[0].size) for at in places]
        tasks = [partial(_encode, *own, unit) for own in zip(blocks[some], slabs, strict=True)]
        for at, block_terms in zip(places, list(runner.run(tasks, "Listing changes")), strict=True):
            if block_terms is None:
                return None
            pieces.append(Sums.of(block_terms, at))
            rounding.flat[at] = block_terms.rounding
        if sum(len(piece.slots) for piece in pieces) > most_steps:
            return None
    return Sums(*map(np.concatenate, zip(*pieces, strict=True))), rounding


def _encode(block: Block, slabs: Array, unit: float) -> Terms | None:
    """Return a block's terms, which start afresh in each slab."""
    return Terms.by_differences(block.read(), 0, unit, np.empty(0), np.diff(slabs, prepend=-1) == 0)
