"""What is kept of each relabelling: its maxima, any error, or a judgement of its whole map."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
from scipy.special import ndtr

from tiltec_sk._compiled.layout import SINGLES, rounded_up
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._relabelling.pieces import Task, cut_pieces, cut_tasks
from tiltec_sk._relabelling.search import fixed_gates, peak_gates
from tiltec_sk._relabelling.target import Target
from tiltec_sk._spaces.base import Space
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


def null_maxima(targets: Sequence[Target], k: int = 1) -> Maxima:
    """Return the maxima over all targets. A peak is the `k`-th highest score."""
    found, runner = np.zeros((3, targets[0].plan.count)), targets[0].field.runner
    # Clusters span blocks, so take only as many relabellings at once as leave their hits in memory.
    expected = max(
        len(t.signs) * ndtr(-(t.forming or np.inf)) * len(t.field.space) for t in targets
    )
    pieces, levels = cut_pieces(targets), [(t.signs, t.forming) for t in targets]
    gates = list(runner.run([partial(_gates, p.scores, levels) for p in pieces], "Critical values"))
    for draws, weights in _rounds(targets, _MOST_HITS / (expected + k)):
        size, tasks = draws.stop - draws.start, cut_tasks(pieces, weights)
        hits: list[list[Array]] = [[] for _ in targets]
        peaks = np.full(rounded_up(size, SINGLES), np.inf)
        peaks[:size], highest = -np.inf, np.full((len(peaks), k), -np.inf)
        # A task starts from the peaks that are known by then. That saves work, and changes nothing.
        jobs = [partial(_find_peaks, t, gates[t.number], peaks[t.lanes], k) for t in tasks]
        results = runner.run(jobs, "Relabelling", large_products=True)
        for task, (heaps, own_hits) in zip(tasks, results, strict=True):
            lanes = task.lanes
            highest[lanes] = np.partition(np.hstack([highest[lanes], heaps]), k)[:, k:]
            peaks[lanes] = np.maximum(peaks[lanes], highest[lanes, 0])
            for number, mine in own_hits.items():
                mine["draw"] += lanes.start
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
    pieces, runner = cut_pieces([target.unscored() for target in targets]), targets[0].field.runner
    each = [{k: bounds[k][..., at] for k, at in piece.positions.items()} for piece in pieces]
    for draws, weights in _rounds(targets, np.inf):
        errors, tasks = (
            np.zeros((len(rules), weights[0][:, 0].size), bool),
            cut_tasks(pieces, weights),
        )
        jobs = [partial(_find_errors, task, each[task.number]) for task in tasks]
        for task, found in zip(
            tasks, runner.run(jobs, "Relabelling", large_products=True), strict=True
        ):
            errors[:, task.lanes] |= found
        counts += errors[:, : draws.stop - draws.start].sum(axis=1)
    return counts


def _rounds(targets: Sequence[Target], most: float) -> Iterator[tuple[slice, list[Array]]]:
    """Yield the relabellings of each round, and each target's weights for them."""
    for draws in targets[0].plan.rounds(most, len(targets)):
        yield draws, [target.plan.weights(draws, target.field.runner) for target in targets]


def _gates(
    scores: dict[int, Pointwise], levels: list[tuple[tuple[int, ...], float | None]]
) -> dict[int, list[Array]]:
    """Return each target's gates, given its tails and its forming level."""
    return {
        k: [peak_gates(own, sign, levels[k][1]) for sign in levels[k][0]]
        for k, own in scores.items()
    }


def _find_peaks(
    task: Task, gates: dict[int, list[Array]], known: Array, k: int
) -> tuple[Array, dict[int, Array]]:
    peaks, heaps, hits = np.array(known), np.full((len(known), k), -np.inf), {}
    for number, search in task.searches().items():
        hits[number] = np.concatenate(list(search.hits(gates[number], peaks, heaps)))
    return heaps, hits


def _find_errors(task: Task, each_bounds: dict[int, Array]) -> Array:
    n_rules, n_lanes = len(next(iter(each_bounds.values()))), task.lanes.stop - task.lanes.start
    errors, closed = np.zeros((n_rules, n_lanes), dtype=bool), np.full(n_lanes, np.inf)
    for number, search in task.searches().items():
        bounds = each_bounds[number]
        tests = [(k, side) for k in range(n_rules) for side in (0, 1)]
        tests = [
            (k, side) for k, side in tests if ((2 * side - 1) * bounds[k, side] < np.inf).any()
        ]
        if tests:
            gates = [fixed_gates(2 * side - 1, bounds[k, side]) for k, side in tests]
            for hits in search.hits(gates, closed, closed):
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
    pieces, runner, found = cut_pieces(targets), targets[0].field.runner, []
    centres = [target.pointwise.critical(0, 1) for target in targets]
    each = [{k: centres[k][at] for k, at in piece.positions.items()} for piece in pieces]
    ends = np.cumsum([len(target.field.space) for target in targets])
    starts, size = np.append(0, ends), ends[-1]
    order = np.argsort(np.hstack([starts[k] + at for p in pieces for k, at in p.positions.items()]))
    for draws, weights in _rounds(targets, np.inf):
        for groups in batches(len(weights[0]), _MAP_VALUES // (size * SINGLES)):
            tasks = cut_tasks(pieces, [own[groups] for own in weights])
            jobs = [partial(_find_maps, task, each[task.number]) for task in tasks]
            maps = list(runner.run(jobs, "Relabelling", large_products=True))
            count = min(groups.stop * SINGLES, draws.stop - draws.start) - groups.start * SINGLES
            judging = [
                partial(_each, judge, _rows_of(tasks, maps, rows), order, ends[:-1])
                for group in batches(count, SINGLES)
                for rows in batches(group.stop, _TASK_VALUES // size, group.start)
            ]
            found += list(runner.run(judging, "Judging maps"))
            del maps, judging
    return np.concatenate(found)


def _find_maps(task: Task, centres: dict[int, Array]) -> list[Array]:
    return [search.maps(centres[k]) for k, search in task.searches().items()]


def _rows_of(tasks: list[Task], maps: list[list[Array]], rows: slice) -> list[Array]:
    """Return, piece by piece, the maps of some relabellings that lie in one group."""
    found = []
    for task, shares in zip(tasks, maps, strict=True):
        if (first := task.lanes.start) <= rows.start < task.lanes.stop:
            found += [own[rows.start - first : rows.stop - first] for own in shares]
    return found


def _each(
    judge: Callable[[list[Array]], float], blocks: list[Array], order: Array, cuts: Array
) -> Array:
    maps = (np.concatenate(rows).take(order) for rows in zip(*blocks, strict=True))
    return np.array([judge(np.split(scores, cuts)) for scores in maps], dtype=float)
