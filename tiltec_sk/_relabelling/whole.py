"""Whole relabelled maps, for tests that need more of them than their highest values."""

from collections.abc import Callable
from functools import partial

import numpy as np

from tiltec_sk._field import JointField
from tiltec_sk._kernels.layout import SINGLES
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._parallel import batches
from tiltec_sk._relabelling.draws import Relabellings
from tiltec_sk._relabelling.search import Search
from tiltec_sk._types import Array

_MAP_VALUES = 2**27  # held at once, in 512 MiB; the images are read once for each such set of maps
_TASK_VALUES = 2**21  # of the maps that one task judges


def judge_relabellings(
    field: JointField,
    factors: Array,
    relabellings: Relabellings,
    pointwise: Pointwise,
    judge: Callable[[Array], float],
) -> Array:
    """Return what a function makes of each relabelling's scores, with ties against the data."""
    blocks, size, found = field.blocks(), len(field.space), []
    centres, order = pointwise.critical(0, 1), np.argsort(np.hstack([b.positions for b in blocks]))
    parts = [(b, field.design, factors[b.positions], pointwise.take(b.positions)) for b in blocks]
    for draws in relabellings.rounds(np.inf):
        weights = relabellings.weights(draws, field.runner)
        for groups in batches(len(weights), _MAP_VALUES // (size * SINGLES)):
            searches = [Search(*part, weights[groups]) for part in parts]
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
