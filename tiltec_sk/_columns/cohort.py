"""Who was studied: each column in a few numbers, as the first table of a paper has them."""

import numpy as np
import pandas as pd

from tiltec_sk._columns.column import Column
from tiltec_sk._columns.roles import StudyColumns

_MOST_COUNTED = 7  # classes or grades that are counted one by one: all of Rankin's


def summarise_cohort(columns: StudyColumns) -> list[dict[str, str]]:
    """Return a row for each column that describes people. What is fixed in one counts once."""
    rows = []
    for role, column in columns.by_role():
        if column.kind not in ("identifier", "date"):  # which could tell who a patient is
            own = once_a_person(column, columns.subjects)
            rows.append({"column": column.title(role), "studied": summarise(own)})
    return rows


def once_a_person(column: Column, subjects: Column | None) -> Column:
    """Keep each person's first row, unless the column changes within people."""
    if subjects is None:
        return column
    people = pd.factorize(subjects.values)[0]
    pairs = np.column_stack([people, pd.factorize(column.values)[0]])
    firsts = np.unique(people, return_index=True)[1]
    return column.take(firsts) if len(np.unique(pairs, axis=0)) == len(firsts) else column


def summarise(column: Column) -> str:
    """Give the median and quartiles of a number, or the count of each class."""
    present = column.values.dropna()
    if present.empty:
        return "unknown"
    levels = column.levels()
    if column.is_numeric and len(levels) > 2 and column.kind != "classes":
        low, median, high = np.quantile(present.to_numpy(float), [1 / 4, 1 / 2, 3 / 4])
        return f"median {median:.4g} (quartiles {low:.4g} to {high:.4g}), n = {len(present):,}"
    counts = present.astype(object).value_counts()
    if len(levels) > _MOST_COUNTED:
        return f"{len(levels):,} classes of {counts.min():,} to {counts.max():,}"
    counted = dict(counts.items())
    return "; ".join(
        f"{column.with_label(level)}: {counted[level]:,} ({counted[level] / len(present):.0%})"
        for level in levels
    )
