"""What is kept of each relabelling: its maxima, any error, or a judgement of its whole map."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy.special import ndtr

from tiltec_sk._compiled.layout import SINGLES
from tiltec_sk._nulls.field import JointField
from tiltec_sk._nulls.pointwise import Pointwise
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


def null_maxima(
    field: JointField,
    factors: Array,
    relabellings: Relabellings,
    pointwise: Pointwise,
    signs: tuple[int, ...],
    forming: float | None = None,
    sizes: dict[int, Array] | None = None,
    k: int = 1,
) -> Maxima:
    """Return the maxima over the tails `signs`. `factors` are those of the design's `Summary`.

    Clusters are formed at the score `forming`. Their extent sums a tail's `sizes`, or counts
    locations, and their mass sums the score in excess of `forming` with the same weights.
    A peak is the `k`-th highest score.
    """
    found = np.zeros((3, relabellings.count))
    # Clusters span blocks, so take only as many relabellings at once as leave their hits in memory.
    expected = 0 if forming is None else len(signs) * ndtr(-forming) * len(field.space)
    most = _MOST_HITS / (expected + k)
    blocks = _blocks(field, factors, pointwise)
    gating = [partial(_gates, scores, signs, forming) for _, _, scores in blocks]
    gates = list(field.runner.run(gating, "Critical values"))
    for draws, searches in _rounds(field, blocks, relabellings, most):
        size, hits = draws.stop - draws.start, []
        peaks = np.full(searches[0].weights[:, 0].size, np.inf)
        peaks[:size], highest = -np.inf, np.full((size, k), -np.inf)
        # A task starts from the peaks that are known by then. That saves work, and changes nothing.
        tasks = [partial(_find_peaks, *own, peaks, k) for own in zip(searches, gates, strict=True)]
        for heaps, mine in field.runner.run(tasks, "Relabelling", large_products=True):
            highest = np.partition(np.hstack([highest, heaps[:size]]), k)[:, k:]
            peaks[:size] = highest[:, 0]
            hits.append(mine[mine["draw"] < size])
        found[0, draws] = peaks[:size]
        if forming is not None:
            weights = None if sizes is None else np.array([sizes[sign] for sign in signs])
            found[1:, draws] = _largest_clusters(
                np.concatenate(hits), size, field, forming, weights
            )
    return Maxima(*found)


def count_errors(
    field: JointField, factors: Array, relabellings: Relabellings, rules: Sequence[Array]
) -> Array:
    """Count, for each rule, the relabellings in which some location is significant.

    A rule is ``(2, locations)``: the lower and the upper critical value.
    """
    bounds, counts = np.array(rules), np.zeros(len(rules), dtype=int)
    blocks = _blocks(field, factors, Pointwise.normal(len(field.space)))
    for draws, searches in _rounds(field, blocks, relabellings, np.inf):
        tasks = [partial(_find_errors, s, bounds[..., s.block.positions]) for s in searches]
        found = field.runner.run(tasks, "Relabelling", large_products=True)
        counts += reduce(np.logical_or, found)[:, : draws.stop - draws.start].sum(axis=1)
    return counts


def _blocks(
    field: JointField, factors: Array, pointwise: Pointwise
) -> list[tuple[Block, Array, Pointwise]]:
    return [(b, factors[b.positions], pointwise.take(b.positions)) for b in field.blocks()]


def _rounds(
    field: JointField, blocks: list[Any], relabellings: Relabellings, most: float
) -> Iterator[tuple[slice, list[Search]]]:
    for draws in relabellings.rounds(most):
        weights = relabellings.weights(draws, field.runner)
        yield draws, [Search(b, field.design, own, scores, weights) for b, own, scores in blocks]


def _gates(pointwise: Pointwise, signs: tuple[int, ...], forming: float | None) -> list[Array]:
    return [peak_gates(pointwise, sign, forming) for sign in signs]


def _find_peaks(search: Search, gates: list[Array], known: Array, k: int) -> tuple[Array, Array]:
    heaps = np.full((len(known), k), -np.inf)
    return heaps, np.concatenate(list(search.hits(gates, np.array(known), heaps)))


def _find_errors(search: Search, bounds: Array) -> Array:
    errors = np.zeros((len(bounds), search.weights[:, 0].size), dtype=bool)
    tests = [(k, side) for k in range(len(bounds)) for side in (0, 1)]
    tests = [(k, side) for k, side in tests if ((2 * side - 1) * bounds[k, side] < np.inf).any()]
    if tests:
        gates = [fixed_gates(2 * side - 1, bounds[k, side]) for k, side in tests]
        closed = np.full(errors.shape[1], np.inf)
        for hits in search.hits(gates, closed, closed):
            errors[np.array(tests)[hits["test"], 0], hits["draw"]] = True
    return errors


def _largest_clusters(
    hits: Array, size: int, field: JointField, forming: float, sizes: Array | None
) -> Array:
    """Return the greatest extent and mass in each of `size` relabellings."""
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


def judge_relabellings(
    field: JointField,
    factors: Array,
    relabellings: Relabellings,
    pointwise: Pointwise,
    judge: Callable[[Array], float],
) -> Array:
    """Return what a function makes of each relabelling's scores, with ties against the data."""
    blocks, size, found = _blocks(field, factors, pointwise), len(field.space), []
    centres = pointwise.critical(0, 1)
    order = np.argsort(np.hstack([block.positions for block, _, _ in blocks]))
    for draws, whole_round in _rounds(field, blocks, relabellings, np.inf):
        weights = whole_round[0].weights
        for groups in batches(len(weights), _MAP_VALUES // (size * SINGLES)):
            searches = [replace(search, weights=weights[groups]) for search in whole_round]
            tasks = [partial(s.maps, centres[s.block.positions]) for s in searches]
            maps = list(field.runner.run(tasks, "Relabelling", large_products=True))
            count = min(len(maps[0]), draws.stop - draws.start - groups.start * SINGLES)
            shares = batches(count, _TASK_VALUES // size)
            jobs = [partial(_each, judge, [own[rows] for own in maps], order) for rows in shares]
            found += list(field.runner.run(jobs, "Judging maps"))
            del maps, jobs
    return np.concatenate(found)


def _each(judge: Callable[[Array], float], blocks: list[Array], order: Array) -> Array:
    maps = (np.concatenate(rows).take(order) for rows in zip(*blocks, strict=True))
    return np.array([judge(scores) for scores in maps], dtype=float)
