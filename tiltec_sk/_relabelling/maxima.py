"""What is kept of each relabelling: its maxima, or whether it makes an error."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
from scipy.special import ndtr

from tiltec_sk._compiled.layout import SINGLES, rounded_up
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._relabelling.pieces import Unread, cut_pieces
from tiltec_sk._relabelling.screened_pieces import screen_round
from tiltec_sk._relabelling.screening import BEST_SHARE, Screen
from tiltec_sk._relabelling.search import HIT, fixed_gates, peak_gates
from tiltec_sk._relabelling.target import Target, rounds
from tiltec_sk._relabelling.tasks import Task, cut_tasks
from tiltec_sk._spaces.base import Space
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import Runner

_MOST_HITS = 2**22  # locations above the forming level that are held at once
_JOINED_HITS = 2**17  # and that are joined into clusters at once, in the cache


@dataclass
class Maxima:
    """For each relabelling the highest score and, if clusters were formed, the largest ones."""

    peak: Array
    extent: Array
    mass: Array


def null_maxima(targets: Sequence[Target], k: int = 1, screen: Screen | None = None) -> Maxima:
    """Return the maxima over all targets. A peak is the `k`-th highest score.

    With a `screen`, smooth images may be searched only where a random relabelling is high.
    """
    plan = targets[0].plan
    if k > 1 or targets[0].forming is not None:
        return _search(targets, k, screen=None)[0]
    distinct = [target.distinct() for target in targets]
    if screen and plan.listed is None and screen.saves_work(plan.count):
        maxima, was_screened = _search(distinct, k, screen)
        if not was_screened or screen.holds_for(maxima.peak):
            return maxima
    return _search(distinct, k, screen=None)[0]


def _search(targets: Sequence[Target], k: int, screen: Screen | None) -> tuple[Maxima, bool]:
    """Return the maxima, and whether any block was screened for them."""
    maxima = np.zeros((3, targets[0].plan.count))
    was_screened = False
    runner = targets[0].field.runner
    pieces = cut_pieces(targets, BEST_SHARE if screen else 1)
    has_dense_blocks = any(isinstance(piece.source, Unread) for piece in pieces)
    levels = [(target.signs, target.forming) for target in targets]
    gating = [partial(_gates, piece.scores, levels) for piece in pieces]
    gates = list(runner.run(gating, "Critical values"))
    # Clusters span blocks, so take only as many relabellings at once as leave their hits in memory.
    most = _MOST_HITS / (max(map(_expected_hits, targets)) + k)
    for draws in targets[0].plan.rounds(most, len(targets)):
        size = draws.stop - draws.start
        peaks = np.full(rounded_up(size, SINGLES), np.inf)
        peaks[:size] = -np.inf
        if screen and has_dense_blocks and screen.saves_work(size):
            done, weights = screen_round(targets, pieces, gates, draws, screen, peaks[:size])
            was_screened |= bool(done)
        else:
            done = set()
            weights = [target.plan.weights(draws, runner) for target in targets]
        if len(done) < len(pieces):
            tasks = cut_tasks(pieces, weights, runner, chained=True)
            left = [task for task in tasks if not done.issuperset(task.pieces)]
            hits = _run_round(left, gates, peaks, k, runner)
            if targets[0].forming is not None:
                maxima[1:, draws] = _largest_of_all(size, hits, targets)
        maxima[0, draws] = peaks[:size]
    return Maxima(*maxima), was_screened


def _expected_hits(target: Target) -> float:
    """Return how many locations a relabelling has beyond the forming level, on average."""
    return len(target.signs) * ndtr(-(target.forming or np.inf)) * len(target.field.space)


def _run_round(
    tasks: list[Task], gates: list[dict[int, list[Array]]], peaks: Array, k: int, runner: Runner
) -> dict[int, list[Array]]:
    """Raise the `peaks` of a round in place, and return the hits of each numbered target."""
    hits = defaultdict(list)
    highest = np.full((len(peaks), 2 * k), -np.inf)
    # A task starts from the peaks that are known by then. That saves work, and changes nothing.
    jobs = [partial(_find_peaks, t, t.share(gates), peaks[t.lanes], k) for t in tasks]
    results = runner.run(jobs, "Relabelling", large_products=True)
    for task, (heaps, own_hits) in zip(tasks, results, strict=True):
        lanes = task.lanes
        highest[lanes, :k] = heaps
        highest[lanes].partition(k)  # the latter half keeps the highest
        peaks[lanes] = np.maximum(peaks[lanes], highest[lanes, k])
        for number, mine in own_hits:
            mine["draw"] += lanes.start
            hits[number].append(mine)
    return hits


def count_errors(targets: Sequence[Target], rules: Sequence[Sequence[Array]]) -> Array:
    """Count, for each rule, the relabellings in which some location is significant.

    A rule has ``(2, locations)`` values for each target: the lower and the upper critical one.
    """
    bounds = list(map(np.array, zip(*rules, strict=True)))
    counts = np.zeros(len(rules), dtype=int)
    pieces = cut_pieces([target.unscored() for target in targets])
    runner = targets[0].field.runner
    each = [{k: bounds[k][..., at] for k, at in piece.positions.items()} for piece in pieces]
    for draws, weights in rounds(targets, np.inf):
        errors = np.zeros((len(rules), len(weights[0]) * SINGLES), bool)
        tasks = cut_tasks(pieces, weights, runner)
        jobs = [partial(_find_errors, task, task.share(each), len(rules)) for task in tasks]
        results = runner.run(jobs, "Relabelling", large_products=True)
        for task, task_errors in zip(tasks, results, strict=True):
            errors[:, task.lanes] |= task_errors
        counts += errors[:, : draws.stop - draws.start].sum(axis=1)
    return counts


def _gates(
    scores: dict[int, Pointwise], levels: list[tuple[tuple[int, ...], float | None]]
) -> dict[int, list[Array]]:
    """Return each target's gates, given its tails and its forming level."""
    gates = {}
    for number, own in scores.items():
        signs, forming = levels[number]
        gates[number] = [peak_gates(own, sign, forming) for sign in signs]
    return gates


def _find_peaks(
    task: Task, each_gates: dict[int, dict[int, list[Array]]], known: Array, k: int
) -> tuple[Array, list[tuple[int, Array]]]:
    peaks = np.array(known)
    heaps = np.full((len(known), k), -np.inf)
    hits = []
    for number, search, gates in task.searches(each_gates):
        hits += [(number, some_hits) for some_hits in search.hits(gates, peaks, heaps)]
    return heaps, hits


def _find_errors(task: Task, each_bounds: dict[int, dict[int, Array]], n_rules: int) -> Array:
    n_lanes = task.lanes.stop - task.lanes.start
    errors = np.zeros((n_rules, n_lanes), dtype=bool)
    closed = np.full(n_lanes, np.inf)
    for _, search, bounds in task.searches(each_bounds):
        tests = [(k, side) for k in range(n_rules) for side in (0, 1)]
        tests = [
            (k, side) for k, side in tests if ((2 * side - 1) * bounds[k, side] < np.inf).any()
        ]
        if tests:
            gates = [fixed_gates(2 * side - 1, bounds[k, side]) for k, side in tests]
            for hits in search.hits(gates, closed, closed):
                errors[np.array(tests)[hits["test"], 0], hits["draw"]] = True
    return errors


def _largest_of_all(size: int, hits: dict[int, list[Array]], targets: Sequence[Target]) -> Array:
    """Return the greatest extent and mass over all targets, in each of `size` relabellings."""
    largest = []
    for number, target in enumerate(targets):
        own = np.concatenate([np.empty(0, HIT), *hits[number]])
        largest.append(_largest_clusters(size, own[own["draw"] < size], target))
    return np.max(largest, axis=0)


def _largest_clusters(size: int, hits: Array, target: Target) -> Array:
    """Return the greatest extent and mass in each of `size` relabellings."""
    field = target.field
    forming = cast(float, target.forming)
    sizes = np.array([target.sizes[sign] for sign in target.signs]) if target.sizes else None
    hits = hits[np.argsort(hits["draw"], kind="stable")]
    cuts = np.unique(np.searchsorted(hits["draw"], hits["draw"][::_JOINED_HITS]))
    tasks = [partial(_join, part, field.space, forming, sizes) for part in np.split(hits, cuts)[1:]]
    largest = np.zeros((2, size))
    for first, part_largest in field.runner.run(tasks, "Clusters"):
        largest[:, first : first + part_largest.shape[1]] = part_largest
    return largest


def _join(hits: Array, space: Space, forming: float, sizes: Array | None) -> tuple[int, Array]:
    """Join the hits of some relabellings; return the first's number, and their largest clusters."""
    draws = hits["draw"] - hits["draw"][0]
    tails = hits["test"]
    positions = hits["position"]
    clusters = space.connect(positions, 2 * draws + tails)
    weights = np.ones(len(hits)) if sizes is None else sizes[tails, positions]
    extents = np.bincount(clusters, weights)
    masses = np.bincount(clusters, (hits["score"].astype(float) - forming) * weights)
    largest = np.zeros((2, draws[-1] + 1))
    for row, values in zip(largest, (extents, masses), strict=True):
        np.maximum.at(row, draws, values[clusters])
    return int(hits["draw"][0]), largest
