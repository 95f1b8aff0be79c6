"""The outcome as numbers, and in words."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from tiltec_sk._columns.column import Column
from tiltec_sk._columns.labels import split_labels
from tiltec_sk._columns.words import is_opposite, plain, shown
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import Message, warn

_DOMINANT_SHARE = 0.75
_FEWEST_COMPARED = 12  # among fewer labels, one can hold that share by chance


@dataclass(frozen=True)
class Labels:
    """An outcome.

    Attributes
    ----------
    values : ndarray
        Zeros and ones for two classes, else the numbers.
    name : str
    classes : (str, str) or None
        The negative and the positive class.
    unranked : ndarray or None
        If the values are ranks, the numbers that they are the ranks of.
    """

    values: Array
    name: str
    classes: tuple[str, str] | None
    unranked: Array | None = None

    @property
    def given(self) -> Array:
        """The values in the outcome's own units."""
        return self.values if self.unranked is None else self.unranked

    def take(self, rows: Array) -> "Labels":
        """Keep some rows."""
        unranked = None if self.unranked is None else self.unranked[rows]
        return replace(self, values=self.values[rows], unranked=unranked)


def read_labels(column: Column, *, by_order: bool = False) -> Labels:
    """Turn two classes, grades or a quantity into numbers; `by_order`, into their ranks."""
    name = "the label" if column.name is None else str(column.name)
    values = as_outcomes(column)
    levels, first = np.unique(values, return_index=True)
    if len(levels) < 2:
        raise ValueError(
            f"y holds one class only ({column.values.iloc[0]}), so there is nothing to compare. "
            "The labels must vary."
        )
    if len(levels) > 2 and by_order:
        return Labels(rankdata(values), name, None, values)
    if len(levels) > 2:
        _warn_of_outlier(values)
        return Labels(values, name, None)
    negative, positive = map(shown, column.values.iloc[first])
    return Labels((values == levels[1]).astype(float), name, (negative, positive))


def as_outcomes(column: Column) -> Array:
    """Return numbers that rise as the outcome does."""
    if column.is_numeric:
        return column.values.to_numpy(float)
    levels = column.levels()
    evident = None if column.is_nominal else evident_numbers(levels)
    if column.kind == "grades":
        return _in_declared_order(column.values, levels, evident)
    if evident is None:
        raise ValueError(
            f"The labels {levels[:5]} have no evident order. Say which class is positive, "
            + Message(
                f"as in y == {levels[0]!r}, or pass numbers or an ordered pandas.Categorical.",
                "by recoding the column as 1 and 0, or as yes and no.",
            )
        )
    return evident[pd.Index(levels, dtype=object).get_indexer(column.values.astype(object))]


def evident_numbers(levels: list[Any]) -> Array | None:
    """Return the number that each class stands for, if that is beyond doubt."""
    numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce")
    if np.isfinite(numbers.to_numpy(float)).all():
        return numbers.to_numpy(float)
    words = [plain(level) for level in levels]
    distinct = sorted(set(words))
    if len(distinct) == 1:
        return np.zeros(len(words))
    if len(distinct) > 2:
        return None
    written = split_labels(levels)
    if len(written) == len(levels):
        return np.array([written[level][0] for level in levels])
    for positive, negative in (distinct, distinct[::-1]):
        if is_opposite(positive, negative):
            return np.equal(words, positive).astype(float)
    return None


def _in_declared_order(values: pd.Series, levels: list[Any], evident: Array | None) -> Array:
    """Follow a declared order, unless the values' own order contradicts it."""
    if evident is None:
        return values.cat.codes.to_numpy(float)
    if (np.diff(evident) < 0).any():
        raise ValueError(
            f"y is ordered as {levels}, against the evident order of its values. Reorder the "
            "categories, or pass numbers or booleans."
        )
    return evident[values.cat.remove_unused_categories().cat.codes]


def _warn_of_outlier(values: Array) -> None:
    distances = np.abs(values - values.mean())
    farthest = int(distances.argmax())
    share = 1 / ((distances / distances[farthest]) ** 2).sum()
    if share > _DOMINANT_SHARE and len(values) >= _FEWEST_COMPARED:
        warn(
            f"One label, {values[farthest]:g} at position {farthest}, holds {share:.0%} of the "
            "variance of y. The test stays valid but has little power. Check that it is not a "
            "code for a missing value, or use ranks"
            + Message(" (scipy.stats.rankdata).", " in the table.")
        )


def in_order(column: Column) -> Column:
    """Return two words without an evident order in that of the alphabet, and all else as it is."""
    if column.kind != "classes" or column.is_numeric:
        return column
    levels = column.levels()
    if len(levels) == 2 and evident_numbers(levels) is None:
        return as_grades(column, sorted(levels, key=shown))
    return column


def as_grades(column: Column, rising: list[Any]) -> Column:
    """Give classes this order."""
    values = column.values.astype(object).astype(pd.CategoricalDtype(rising, ordered=True))
    return replace(column, values=values, kind="grades")
