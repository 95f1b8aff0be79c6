"""The default null: each location's own permutation law."""

import numpy as np

from tiltec_sk._design.base import Design, NothingToTestError
from tiltec_sk._nulls.base import NullModel, fit_null
from tiltec_sk._nulls.discrete import DiscreteTails, tabulate_counts
from tiltec_sk._nulls.field import Field
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._nulls.scan import Scan
from tiltec_sk._saddlepoint.table import ScoreTable
from tiltec_sk._spaces.lattice import Grid, Lattice
from tiltec_sk._stacks.base import ArrayStack, Block
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import Runner


class EmpiricalNull(NullModel):
    """Labels are exchangeable given the images."""

    local = True

    def fit(self, found: Scan) -> None:
        design, counts = self.field.design, found.records["count"]
        tables, cumulants, rows = found.tables, found.cumulants, found.records["row"].copy()
        if counts.any():
            table, more, own_rows = tabulate_counts(counts[counts > 0], design.observed)
            rows[counts > 0] = cumulants.shape[1] + own_rows
            tables, cumulants = [*tables, table], np.hstack([cumulants, more])
        table = ScoreTable.concatenate(tables)
        discrete = DiscreteTails.find(table, rows, found.records, design)
        self.pointwise, self.cumulants = Pointwise(table, rows, discrete), cumulants[:, rows]


def separate_scores(block: Block, members: list[Array], designs: list[Design]) -> Array:
    """Read a block once, and return ``(groups, locations)`` scores; zero where nothing varies."""
    values = block.read()
    scores = np.zeros((len(members), values.shape[1]))
    space = Lattice(np.ones(values.shape[1], dtype=bool), Grid(values.shape[1:]))
    for row, rows, design in zip(scores, members, designs, strict=True):
        try:
            field = Field(ArrayStack(values[rows]), design, space, Runner(1))
            null = fit_null(EmpiricalNull, field, (1, -1))
        except NothingToTestError:
            continue
        row[null.field.space.inside] = null.pointwise.score(null.statistic)
    return scores
