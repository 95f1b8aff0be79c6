"""The default null: each location's own permutation law, and its own tilted roughness."""

from functools import partial

import numpy as np

from tiltec_sk._design import Design, ExchangeableDesign
from tiltec_sk._nulls.base import NullModel
from tiltec_sk._nulls.familywise import COARSE_LEVELS, FINE_LEVELS, Tail, count_cells, sum_tail
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._nulls.roughness import chunks, tilted_measures
from tiltec_sk._nulls.sample import Sample
from tiltec_sk._nulls.scan import Scan
from tiltec_sk._nulls.two_valued import FisherTest, tabulate_counts
from tiltec_sk._saddlepoint.table import ScoreTable
from tiltec_sk._types import Array


class EmpiricalNull(NullModel):
    """Labels are exchangeable given the images."""

    local = True

    def fit(self, found: Scan) -> None:
        """See `NullModel`."""
        design = self.field.design
        rows, counts, steps = (found.records[key].copy() for key in ("row", "count", "step"))
        tables, cumulants = [] if found.table is None else [found.table], found.cumulants
        lattice, fisher = np.flatnonzero(steps), None
        if counts.any():
            assert isinstance(design, ExchangeableDesign)
            distinct = np.flatnonzero(np.bincount(counts)[1:]) + 1
            table, more = tabulate_counts(distinct, design.pool)
            rows[counts > 0] = cumulants.shape[1] + np.searchsorted(distinct, counts[counts > 0])
            tables, cumulants = [*tables, table], np.hstack([cumulants, more])
            if design.two_classes:
                entries, n_positive = np.flatnonzero(counts[lattice]), int(np.sum(design.pool > 0))
                at = lattice[entries]
                fisher = FisherTest(len(design.pool), n_positive, entries, counts[at], steps[at])
        table = tables[0] if len(tables) == 1 else ScoreTable.concatenate(tables)
        self.pointwise = Pointwise(table, rows, lattice, steps[lattice], fisher)
        self.cumulants = cumulants[:, rows]

    def sampling_reach(self) -> Array:
        """See `NullModel`."""
        return self.pointwise.reach(self.signs[0])

    def tail(self, sign: int) -> Tail:
        """See `NullModel`. A location that cannot reach a level adds nothing to it."""
        reach = self.pointwise.reach(sign)
        sample = self.sample if sign == self.signs[0] else Sample.draw(self.field, reach)
        measure = partial(tilted_measures, self.field.design, sign, COARSE_LEVELS)
        tasks = [partial(measure, sample.values[c], sample.steps[c]) for c in chunks(sample.values)]
        measures = np.concatenate(list(self.field.runner.run(tasks, "Curvatures")), axis=-1)
        cells = count_cells(self.field.mask, reach, sample.strata)
        if self.pointwise.lattice.size:
            factors = self.pointwise.lattice_factors(
                sample.positions, self.statistic, sign, FINE_LEVELS
            )
            last = np.searchsorted(FINE_LEVELS, reach[sample.positions])
            reaching = np.arange(len(FINE_LEVELS))[:, None] <= last
            excess = sample.means((factors - 1) * reaching) / np.maximum(
                sample.means(reaching * 1.0), 1e-9
            )
            cells[:, : len(FINE_LEVELS)] *= 1 + excess
        return sum_tail(cells, sample.means(measures))

    def sizes(self, sign: int, level: float) -> Array:
        """See `NullModel`."""
        return self.local_sizes(partial(_volumes, self.field.design, sign, level, self.spanned))


def _volumes(
    design: Design, sign: int, level: float, axes: int, values: Array, steps: Array
) -> Array:
    return tilted_measures(design, sign, np.array([level]), values, steps)[axes, 0]
