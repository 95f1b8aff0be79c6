"""The scores of several sets of images, each on its own, such as each observer's trials."""

from functools import partial

import numpy as np

from tiltec_sk._model.base import Design, NothingToTestError
from tiltec_sk._nulls.base import fit_null
from tiltec_sk._nulls.empirical import EmpiricalNull
from tiltec_sk._nulls.field import Field, JointField
from tiltec_sk._spaces.lattice import Grid, Lattice
from tiltec_sk._stacks.base import ArrayStack, Block
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import Runner


def separate_scores(field: JointField, members: list[Array], designs: list[Design]) -> Array:
    """Return ``(sets, positions)`` scores, given each set's images; zero where nothing varies."""
    places = []
    tasks = []
    for images, sets in _runs(members):
        own = [members[k] - images.start for k in sets], [designs[k] for k in sets]
        for block in field.blocks(images):
            places.append(np.ix_(np.array(sets), block.positions))
            tasks.append(partial(_score_block, block, *own))
    scores = np.zeros((len(members), len(field.space)))
    for place, block_scores in zip(places, field.runner.run(tasks, "Observers"), strict=True):
        scores[place] = block_scores
    return scores


def _runs(members: list[Array]) -> list[tuple[slice, list[int]]]:
    """Cut the images into the shortest runs that hold whole sets, and name the sets of each.

    The fewer images a block has, the more locations, and the better it repays setting a fit up.
    """
    runs: list[tuple[slice, list[int]]] = []
    for k in sorted(range(len(members)), key=lambda k: members[k][0]):
        start = int(members[k][0])
        stop = int(members[k][-1]) + 1
        sets = [k]
        if runs and start < runs[-1][0].stop:
            before, others = runs.pop()
            start = before.start
            stop = max(stop, before.stop)
            sets = [*others, k]
        runs.append((slice(start, stop), sets))
    return runs


def _score_block(block: Block, members: list[Array], designs: list[Design]) -> Array:
    values = block.read()
    scores = np.zeros((len(members), values.shape[1]))
    space = Lattice(np.ones(values.shape[1], dtype=bool), Grid(values.shape[1:]))
    for row, rows, design in zip(scores, members, designs, strict=True):
        stack = ArrayStack(values if len(rows) == len(values) else values[rows])
        try:
            null = fit_null(EmpiricalNull, Field(stack, design, space, Runner(1)), ())
        except NothingToTestError:
            continue
        row[null.field.space.inside] = null.pointwise.score(null.statistic)
    return scores
