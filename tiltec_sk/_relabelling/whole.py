"""Whole relabelled maps, for tests that need more of them than their highest values."""

from collections.abc import Callable
from functools import partial

import numpy as np

from tiltec_sk._design import Design
from tiltec_sk._field import JointField
from tiltec_sk._input.blocks import Block
from tiltec_sk._kernels.layout import SINGLES, untiled
from tiltec_sk._parallel import batches
from tiltec_sk._relabelling.draws import Relabellings
from tiltec_sk._relabelling.search import standardized
from tiltec_sk._types import Array

_MAP_VALUES = 2**27  # held at once, in 512 MiB; the images are read once for each such set of maps
_TASK_VALUES = 2**21  # of the maps that one task judges


def judge_relabellings(
    field: JointField, relabellings: Relabellings, judge: Callable[[Array], float]
) -> Array:
    """Return what a function makes of each relabelling's statistic at all positions."""
    blocks, size, found = field.blocks(), len(field.space), []
    for draws in relabellings.rounds(np.inf):
        weights, left = relabellings.weights(draws, field.runner), draws.stop - draws.start
        for groups in batches(len(weights), _MAP_VALUES // (size * SINGLES)):
            labels = untiled(weights[groups])[:, : left - groups.start * SINGLES].T
            maps = np.empty((len(labels), size), np.float32)
            tasks = [partial(_statistics, block, field.design, labels) for block in blocks]
            products = field.runner.run(tasks, "Relabelling", large_products=True)
            for block, statistics in zip(blocks, products, strict=True):
                for row, values in zip(maps, statistics, strict=True):
                    row[block.positions] = values
            jobs = [
                partial(_each, judge, maps[part])
                for part in batches(len(maps), _TASK_VALUES // size)
            ]
            found += list(field.runner.run(jobs, "Judging maps"))
    return np.concatenate(found)


def _statistics(block: Block, design: Design, labels: Array) -> Array:
    return labels @ standardized(design, block.read()).T


def _each(judge: Callable[[Array], float], maps: Array) -> Array:
    return np.array([judge(statistic) for statistic in maps], dtype=float)
