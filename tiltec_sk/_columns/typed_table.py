"""Typed columns that share their rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from pandas.api.types import union_categoricals

from tiltec_sk._columns.column import Column
from tiltec_sk._columns.words import one_spelling


@dataclass(frozen=True)
class TypedTable:
    """Some columns by name, and the number of rows, which holds even without any.

    Once its rows are matched to files, it has their `identifiers` too, and by column a summary of
    the rows that were `left_out`.
    """

    columns: dict[str, Column]
    n_rows: int
    identifiers: Column | None = None
    left_out: dict[str, str] = field(default_factory=dict)

    @property
    def frame(self) -> pd.DataFrame:
        """The values."""
        values = {name: column.values for name, column in self.columns.items()}
        return pd.DataFrame(values, index=range(self.n_rows))

    def with_frame(self, frame: pd.DataFrame) -> "TypedTable":
        """Return columns of the same kinds with other rows."""
        columns = {name: column.with_values(frame[name]) for name, column in self.columns.items()}
        return TypedTable(columns, len(frame))

    def take(self, rows: Sequence[int]) -> "TypedTable":
        """Keep the rows at these positions."""
        return self.with_frame(self.frame.iloc[list(rows)])

    def only(self, names: Sequence[str]) -> dict[str, Column]:
        """Return some columns, in this order."""
        return {name: self.columns[name] for name in names}


def join_tables(tables: Mapping[str, TypedTable]) -> TypedTable:
    """Put the rows of several files, by the files' names, below each other."""
    first = next(iter(tables.values()))
    if len(tables) == 1:
        return first
    columns = {}
    for name in first.columns:
        columns[name] = _join({file: table.columns[name] for file, table in tables.items()}, name)
    return TypedTable(columns, sum(table.n_rows for table in tables.values()))


def _join(parts: Mapping[str, Column], name: str) -> Column:
    files = {part.is_numeric: file for file, part in parts.items()}
    if len(files) > 1:
        raise ValueError(
            f"{name!r} holds numbers in {files[True]} but words in {files[False]}. "
            "Code it the same way in every file."
        )
    each = [part.values for part in parts.values()]
    if all(isinstance(values.dtype, pd.CategoricalDtype) for values in each):
        joined = pd.Series(union_categoricals(each), name=name)
    elif True in files:
        joined = pd.concat(each, ignore_index=True)
        joined = joined if joined.dtype == bool else joined.astype(float)
    else:
        joined = pd.concat([values.astype(object) for values in each], ignore_index=True)
        joined = joined.map(one_spelling(joined.dropna().unique()))
    labels: dict[Any, str] = {}
    for part in parts.values():
        labels.update(part.labels)
    kinds = {part.kind for part in parts.values()}
    if len(kinds) > 1:  # as when one file has truth values, and another 0 and 1
        kinds = {"quantity" if True in files else "classes"}
    return Column(joined, kinds.pop(), labels)
