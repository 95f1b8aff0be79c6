"""What is kept of each relabelling: its maxima, any error, or a judgement of its whole map."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import cast

import numpy as np
from scipy.special import ndtr

from tiltec_sk._compiled.layout import SINGLES, rounded_up
from tiltec_sk._nulls.base import JointNull
from tiltec_sk._nulls.field import JointField
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._nulls.shared import SharedBlock, share_parts
from tiltec_sk._relabelling.draws import Relabellings
from tiltec_sk._relabelling.search import Search, fixed_gates, peak_gates
from tiltec_sk._spaces.base import Space
from tiltec_sk._stacks.base import Block
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import batches

_MOST_HITS = 2**22  # locations above the forming level that are held at once
_JOINED_HITS = 2**17  # and that are joined into clusters at once, in the cache
_MAP_VALUES = 2**27  # held at once, in 512 MiB; the images are read once for each such set of maps
_TASK_VALUES = 2**21  # of the maps that one task judges


@dataclass
class Maxima:
    """For each relabelling the highest score and, if clusters were formed, the largest ones."""

    peak: Array
    extent: Array
    mass: Array


@dataclass(frozen=True)
class Target:
    """One outcome's field and relabellings, and what is kept of them in its tails `signs`.

    `factors` are those of the design's `Summary`. Clusters are formed at the score `forming`. Their
    extent sums a tail's `sizes`, or counts locations, and their mass sums the score in excess of
    `forming` with the same weights.
    """

    field: JointField
    factors: Array
    plan: Relabellings
    pointwise: Pointwise
    signs: tuple[int, ...]
    forming: float | None = None
    sizes: dict[int, Array] | None = None

    @classmethod
    def of(cls, null: JointNull, plan: Relabellings) -> "Target":
        """Keep the peaks of a fitted null's score."""
        return cls(null.field, null.factors, plan, null.pointwise, null.signs)

    def unscored(self) -> "Target":
        """Keep the statistic itself, in place of its score."""
        return replace(self, pointwise=Pointwise.normal(len(self.factors)))


Searches = dict[int, Search]  # of one block, by the number of each target that has some of it


def null_maxima(targets: Sequence[Target], k: int = 1) -> Maxima:
    """Return the maxima over all targets. A peak is the `k`-th highest score."""
    found, runner = np.zeros((3, targets[0].plan.count)), targets[0].field.runner
    # Clusters span blocks, so take only as many relabellings at once as leave their hits in memory.
    expected = max(
        len(t.signs) * ndtr(-(t.forming or np.inf)) * len(t.field.space) for t in targets
    )
    blocks, prepared = _prepare(targets)
    gating = [partial(_gates, searches, targets) for searches in prepared]
    gates = list(runner.run(gating, "Critical values"))
    for draws, each in _rounds(targets, prepared, _MOST_HITS / (expected + k)):
        size = draws.stop - draws.start
        hits: list[list[Array]] = [[] for _ in targets]
        peaks = np.full(rounded_up(size, SINGLES), np.inf)
        peaks[:size], highest = -np.inf, np.full((size, k), -np.inf)
        # A task starts from the peaks that are known by then. That saves work, and changes nothing.
        tasks = [
            partial(_find_peaks, *own, peaks, k) for own in zip(blocks, each, gates, strict=True)
        ]
        for heaps, own_hits in runner.run(tasks, "Relabelling", large_products=True):
            highest = np.partition(np.hstack([highest, heaps[:size]]), k)[:, k:]
            peaks[:size] = highest[:, 0]
            for number, mine in own_hits.items():
                hits[number].append(mine[mine["draw"] < size])
        found[0, draws] = peaks[:size]
        if targets[0].forming is not None:
            largest = map(partial(_largest_clusters, size), map(np.concatenate, hits), targets)
            found[1:, draws] = np.max(list(largest), axis=0)
    return Maxima(*found)


def count_errors(targets: Sequence[Target], rules: Sequence[Sequence[Array]]) -> Array:
    """Count, for each rule, the relabellings in which some location is significant.

    A rule has ``(2, locations)`` values for each target: the lower and the upper critical one.
    """
    bounds, counts = list(map(np.array, zip(*rules, strict=True))), np.zeros(len(rules), dtype=int)
    targets = [target.unscored() for target in targets]
    blocks, prepared = _prepare(targets)
    for draws, each in _rounds(targets, prepared, np.inf):
        tasks = []
        for block, searches in zip(blocks, each, strict=True):
            own = {number: bounds[number][..., at] for number, at in block.positions.items()}
            jobs = {number: partial(_find_errors, searches[number], own[number]) for number in own}
            tasks.append(partial(block.run, jobs))
        found = targets[0].field.runner.run(tasks, "Relabelling", large_products=True)
        errors = reduce(np.logical_or, (mine for errors in found for mine in errors.values()))
        counts += errors[:, : draws.stop - draws.start].sum(axis=1)
    return counts


def _prepare(targets: Sequence[Target]) -> tuple[list[SharedBlock], list[Searches]]:
    """Return the blocks, and their searches without any weights yet."""
    blocks, prepared = list(share_parts([target.field for target in targets])), []
    for block in blocks:
        searches = {}
        for number, at in block.positions.items():
            own = targets[number]
            scores = own.pointwise.take(at)
            searches[number] = Search(own.field.design, own.factors[at], scores, np.empty(0))
        prepared.append(searches)
    return blocks, prepared


def _rounds(
    targets: Sequence[Target], prepared: list[Searches], most: float
) -> Iterator[tuple[slice, list[Searches]]]:
    for draws in targets[0].plan.rounds(most, len(targets)):
        weights = [target.plan.weights(draws, target.field.runner) for target in targets]
        yield (
            draws,
            [{k: replace(s, weights=weights[k]) for k, s in own.items()} for own in prepared],
        )


def _gates(searches: Searches, targets: Sequence[Target]) -> dict[int, list[Array]]:
    return {
        k: [peak_gates(search.pointwise, sign, targets[k].forming) for sign in targets[k].signs]
        for k, search in searches.items()
    }


def _find_peaks(
    block: SharedBlock, searches: Searches, gates: dict[int, list[Array]], known: Array, k: int
) -> tuple[Array, dict[int, Array]]:
    peaks, heaps = np.array(known), np.full((len(known), k), -np.inf)

    def find(number: int, share: Block) -> Array:
        return np.concatenate(list(searches[number].hits(share, gates[number], peaks, heaps)))

    return heaps, block.run({number: partial(find, number) for number in searches})


def _find_errors(search: Search, bounds: Array, block: Block) -> Array:
    errors = np.zeros((len(bounds), search.weights[:, 0].size), dtype=bool)
    tests = [(k, side) for k in range(len(bounds)) for side in (0, 1)]
    tests = [(k, side) for k, side in tests if ((2 * side - 1) * bounds[k, side] < np.inf).any()]
    if tests:
        gates = [fixed_gates(2 * side - 1, bounds[k, side]) for k, side in tests]
        closed = np.full(errors.shape[1], np.inf)
        for hits in search.hits(block, gates, closed, closed):
            errors[np.array(tests)[hits["test"], 0], hits["draw"]] = True
    return errors


def _largest_clusters(size: int, hits: Array, target: Target) -> Array:
    """Return the greatest extent and mass in each of `size` relabellings."""
    field, forming = target.field, cast(float, target.forming)
    sizes = np.array([target.sizes[sign] for sign in target.signs]) if target.sizes else None
    hits = hits[np.argsort(hits["draw"], kind="stable")]
    cuts = np.unique(np.searchsorted(hits["draw"], hits["draw"][::_JOINED_HITS]))
    tasks = [partial(_join, part, field.space, forming, sizes) for part in np.split(hits, cuts)[1:]]
    largest = np.zeros((2, size))
    for first, found in field.runner.run(tasks, "Clusters"):
        largest[:, first : first + found.shape[1]] = found
    return largest


def _join(hits: Array, space: Space, forming: float, sizes: Array | None) -> tuple[int, Array]:
    """Join the hits of some relabellings; return the first's number, and their largest clusters."""
    draws, tails, positions = hits["draw"] - hits["draw"][0], hits["test"], hits["position"]
    clusters = space.connect(positions, 2 * draws + tails)
    weights = np.ones(len(hits)) if sizes is None else sizes[tails, positions]
    extents = np.bincount(clusters, weights)
    masses = np.bincount(clusters, (hits["score"].astype(float) - forming) * weights)
    largest = np.zeros((2, draws[-1] + 1))
    for row, values in zip(largest, (extents, masses), strict=True):
        np.maximum.at(row, draws, values[clusters])
    return int(hits["draw"][0]), largest


def judge_relabellings(targets: Sequence[Target], judge: Callable[[list[Array]], float]) -> Array:
    """Return what a function makes of each relabelling's scores, with ties against the data."""
    (blocks, prepared), runner, found = _prepare(targets), targets[0].field.runner, []
    centres = [target.pointwise.critical(0, 1) for target in targets]
    ends = np.cumsum([len(target.field.space) for target in targets])
    starts, size = np.append(0, ends), ends[-1]
    order = np.argsort(np.hstack([starts[k] + at for b in blocks for k, at in b.positions.items()]))
    for draws, each in _rounds(targets, prepared, np.inf):
        length = draws.stop - draws.start
        for groups in batches(-(-length // SINGLES), _MAP_VALUES // (size * SINGLES)):
            tasks = []
            for block, searches in zip(blocks, each, strict=True):
                jobs = {
                    k: partial(
                        replace(s, weights=s.weights[groups]).maps, centres[k][block.positions[k]]
                    )
                    for k, s in searches.items()
                }
                tasks.append(partial(block.run, jobs))
            results = runner.run(tasks, "Relabelling", large_products=True)
            maps = [own for shares in results for own in shares.values()]
            count = min(len(maps[0]), length - groups.start * SINGLES)
            judging = [
                partial(_each, judge, [own[rows] for own in maps], order, ends[:-1])
                for rows in batches(count, _TASK_VALUES // size)
            ]
            found += list(runner.run(judging, "Judging maps"))
            del maps, judging
    return np.concatenate(found)


def _each(
    judge: Callable[[list[Array]], float], blocks: list[Array], order: Array, cuts: Array
) -> Array:
    maps = (np.concatenate(rows).take(order) for rows in zip(*blocks, strict=True))
    return np.array([judge(np.split(scores, cuts)) for scores in maps], dtype=float)
