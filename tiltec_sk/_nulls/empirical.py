"""The default null: each location's own permutation law."""

import numpy as np

from tiltec_sk._nulls.base import NullModel
from tiltec_sk._nulls.discrete import DiscreteTails, tabulate_counts
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._nulls.scan import Scan
from tiltec_sk._saddlepoint.table import ScoreTable


class EmpiricalNull(NullModel):
    """Labels are exchangeable given the images."""

    local = True

    def fit(self, scanned: Scan) -> None:
        design = self.field.design
        counts = scanned.records["count"]
        tables = scanned.tables
        cumulants = scanned.cumulants
        rows = scanned.records["row"].copy()
        if counts.any():
            table, more, own_rows = tabulate_counts(counts[counts > 0], design.observed)
            rows[counts > 0] = cumulants.shape[1] + own_rows
            tables = [*tables, table]
            cumulants = np.hstack([cumulants, more])
        table = ScoreTable.concatenate(tables)
        discrete = DiscreteTails.find(table, rows, scanned.records, design)
        self.pointwise = Pointwise(table, rows, discrete)
        self.cumulants = cumulants[:, rows]
