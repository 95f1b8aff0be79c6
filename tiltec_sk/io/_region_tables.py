"""A table with a row a person and a column a region, whose rows are matched as maps are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._columns.from_table import as_names, table_entries
from tiltec_sk._columns.titles import names_a_scale, names_classes, names_people
from tiltec_sk._formats.table import UNTITLED, Table, find_column, fold
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._utils.messages import advise, quote, warn
from tiltec_sk.io._matching import ID_TITLE
from tiltec_sk.io._study import Variables

# Columns that often stand beside regions, as FreeSurfer's totals do.
_NO_REGION = re.compile(
    r"\b(sex|gender|education|onset|days|weeks|months|years|session|visit|total|e?tiv|icv)\b"
    r"|brainsegvol|intracranial|meanthickness|lesion ?(volume|size)"
)
_SUMMARY_ROW = re.compile(r"total|sum|mean|average|median|sd|std")
_ROW_NAMES = "name of the row"  # the title of a column that is added to match a table to itself


@dataclass(frozen=True)
class RegionRows:
    """Each person's `values`, under a name that stands where a map has that of its file.

    `table` is the whole table, in whose `id_column` those names are, and `texts` are its columns
    that hold no numbers.
    """

    values: pd.DataFrame
    paths: tuple[Path, ...]
    table: Table
    id_column: str
    texts: list[str]

    @property
    def grid(self) -> Grid:
        """The shape of one row."""
        return Grid(self.values.shape[1:])

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, rows: list[int]) -> pd.DataFrame:
        return self.values.iloc[rows].reset_index(drop=True)


def read_region_rows(
    table: Table,
    variables: Variables,
    *,
    used: Sequence[str],
    id_column: str | None,
    columns: Sequence[str] | None,
    skip_columns: Sequence[str],
    has_outcomes: bool,
) -> RegionRows:
    """Read the regions of a table.

    Parameters
    ----------
    table : Table
    variables : Variables
        Its codes for a missing value and its decimal mark hold here too.
    used : sequence of str
        The columns that the analysis has another use for.
    id_column : str or None
        The people's identifiers. By default they are found by their title.
    columns, skip_columns : sequence of str
        Names or wildcard patterns of the regions, by default all numbers; and of what is none.
    has_outcomes : bool
        Whether this is also the table of outcomes, so that its rows need no identifiers.
    """
    id_column = _find_identifiers(table, id_column)
    titles = [title for title in table.header if title not in ("", UNTITLED.format(0), id_column)]
    others = {*map(fold, used), *map(fold, _matching(skip_columns, table))}
    if columns:
        wanted = _matching(columns, table)
        titles = [title for title in titles if title in wanted]
    titles = [title for title in titles if fold(title) not in others]
    values, texts = _read_numbers(table, titles, variables)
    if columns and texts:
        raise ValueError(
            f"In {table.source}, {quote(texts)} holds no numbers, and so is no region. "
            + advise("Leave it out, with {skip_columns}.", skip_columns=texts[:1])
        )
    if not values.shape[1]:
        raise ValueError(f"{table.source} has no further column of numbers to test as a region.")
    if not columns:
        _warn_of_other_columns(list(values), table.source)

    names = as_names(table, id_column) if id_column else [""] * len(table)
    is_summary = [_SUMMARY_ROW.fullmatch(fold(name)) is not None for name in names]
    rows = np.flatnonzero(values.notna().any(axis=1).to_numpy() & ~np.array(is_summary))
    own_names = [names[row] for row in rows]
    if not id_column or not all(own_names) or len(set(map(fold, own_names))) < len(rows):
        if not has_outcomes:
            raise ValueError(
                f"{table.source} needs a column with a different identifier in every row, by which "
                + advise("{table} is matched to it. Name it with {id_column}. Or put the outcome ")
                + advise("in this table, and leave out {table}.")
            )
        id_column = _ROW_NAMES
        names = [f"{table.unit} {position}" for position in table.positions]
        table = replace(table, header=[*table.header, id_column], columns=[*table.columns, names])
    paths = tuple(Path(names[row]) for row in rows)
    return RegionRows(values.iloc[rows], paths, table, id_column, texts)


def _find_identifiers(table: Table, given: str | None) -> str | None:
    """Return the column that was named, one with a telling title, or a first one of words."""
    if given and fold(given) in map(fold, table.header):
        return table.header[find_column(table.header, given, table.source)]
    for title in table.header:
        if names_people(title) or ID_TITLE.fullmatch(fold(title)):
            return title
    first = as_names(table, table.header[0])
    are_words = all(re.match(r"[^\W\d_]", name) for name in first)
    return table.header[0] if are_words and len(set(first)) == len(first) else None


def _matching(patterns: Sequence[str], table: Table) -> set[str]:
    """Return the titles that match any pattern, in any letter case. Each must match some."""
    titles: set[str] = set()
    for pattern in patterns:
        own = [title for title in table.header if fold(title) == fold(pattern)]
        own = own or [t for t in table.header if fnmatchcase(t.casefold(), pattern.casefold())]
        if not own:
            raise ValueError(
                f"No column of {table.source} matches {pattern!r}. Its columns are "
                f"{quote(table.header, 30)}."
            )
        titles.update(own)
    return titles


def _read_numbers(
    table: Table, titles: list[str], variables: Variables
) -> tuple[pd.DataFrame, list[str]]:
    """Return the columns that hold numbers, and the titles of the others."""
    table.check_cells(titles)
    numbers: dict[str, Any] = {}
    texts = []
    for title in titles:
        try:
            entries = table_entries(
                table, title, decimal=variables.decimal, missing=variables.codes(title)
            )
        except ValueError as error:
            fix = advise(" If that column is no region, add {skip_columns}.", skip_columns=[title])
            raise ValueError(error.args[0] + fix) from None
        if entries.values.dropna().infer_objects().dtype.kind in "biuf":
            numbers[title] = entries.values.to_numpy(float)
        else:
            texts.append(title)
    return pd.DataFrame(numbers), texts


def _warn_of_other_columns(titles: list[str], source: str) -> None:
    odd = [
        title
        for title in titles
        if names_a_scale(title) or names_classes(title) or _NO_REGION.search(fold(title))
    ]
    if odd:
        warn(
            f"In {source}, {quote(odd, 10)} is tested as a region, but does not sound like one. "
            + advise("Leave it out with {skip_columns}, or name the regions ", skip_columns=odd)
            + advise("with {columns}.")
        )
