"""The score of each of several groups of images, under a design of its own."""

import numpy as np

from tiltec_sk._design import Design
from tiltec_sk._field import Field
from tiltec_sk._input.blocks import Block
from tiltec_sk._input.stack import ArrayStack
from tiltec_sk._nulls.base import NothingVariesError
from tiltec_sk._nulls.empirical import EmpiricalNull
from tiltec_sk._parallel import Runner
from tiltec_sk._spaces import Grid, Lattice
from tiltec_sk._types import Array


def separate_scores(block: Block, members: list[Array], designs: list[Design]) -> Array:
    """Read a block once, and return ``(groups, locations)`` scores; zero where nothing varies."""
    values = block.read()
    scores = np.zeros((len(members), values.shape[1]))
    space = Lattice(np.ones(values.shape[1], dtype=bool), Grid(values.shape[1:]))
    for row, rows, design in zip(scores, members, designs, strict=True):
        try:
            null = EmpiricalNull(Field(ArrayStack(values[rows]), design, space, Runner(1)), (1, -1))
        except NothingVariesError:
            continue
        row[null.field.space.inside] = null.pointwise.score(null.statistic)
    return scores
