"""Decode a column of a table. Its cells were typed or exported, so they get tidied."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from tiltec_sk._columns.cells import as_entry, as_text, tidy
from tiltec_sk._columns.column import Entries
from tiltec_sk._columns.dates import are_dates
from tiltec_sk._columns.labels import class_names, split_labels
from tiltec_sk._columns.numbers import (
    Locate,
    could_be_number,
    find_decimal_mark,
    is_censored,
    read_numbers,
)
from tiltec_sk._columns.words import one_spelling
from tiltec_sk._formats.table import Coded, Table, find_column
from tiltec_sk._utils.messages import option, quote, warn

T = TypeVar("T")
_MISSING_NUMBER = {"none", "missing", "undefined"}  # among words, these may be classes


def table_entries(
    table: Table,
    name: str,
    *,
    decimal: str | None = None,
    missing: Collection[str] = (),
    as_classes: bool = False,
) -> Entries:
    """Decode a column.

    Parameters
    ----------
    table : Table
    name : str
    decimal : {".", ","}, optional
        The decimal mark. By default it is found from the column.
    missing : collection of str
        Further codes or labels that stand for no value, as text in lower case.
    as_classes : bool
        Whether the values are names, whatever they look like.
    """
    cells = table[name]
    entries = _each(_as_name if as_classes else as_entry, cells)
    entries = _with_signs(entries, cells)
    labels = labels_of(cells, entries)
    first_rows: dict[Any, int] = {}
    for row, entry in enumerate(entries):
        if entry is not None:
            first_rows.setdefault(entry, row)

    def locate_entry(entry: Any) -> str:
        return f"{table.where(first_rows[entry])}: {name!r} is {labels.get(entry, entry)!r:.60}"

    gaps = coded_gaps(first_rows, labels, missing, name)
    present = [entry for entry in first_rows if entry not in gaps]
    _warn_if_censored(gaps, name)
    if isinstance(cells, pd.Categorical) and not as_classes:
        meanings = {entry: cells[first_rows[entry]] for entry in present}
        series = pd.Series(cells, name=name).where([entry in meanings for entry in entries])
    else:
        if as_classes:
            meanings = one_spelling(present)
        else:
            meanings = _meanings(present, labels, table, decimal, locate_entry)
        if missing:  # -999 also stands for -999,0
            meanings = {e: value for e, value in meanings.items() if as_text(value) not in missing}
        series = pd.Series([meanings.get(entry, np.nan) for entry in entries], name=name)

    def locate(value: Any) -> str:
        return locate_entry(next(entry for entry, own in meanings.items() if own == value))

    return Entries(
        values=series,
        title=f"In {table.source}, {name!r}",
        locate=locate,
        labels={value: labels[entry] for entry, value in meanings.items() if entry in labels},
        level=table.levels.get(table.header[find_column(table.header, name, table.source)]),
        declared_classes=as_classes,
        from_table=True,
    )


def as_names(table: Table, name: str) -> list[str]:
    """Read identifiers as text, which is empty where they are missing. Each code has its own."""
    cells = table[name]
    codes = _with_signs(_each(_as_name, cells), cells)
    labels = labels_of(cells, codes)
    names = class_names(set(codes) - {None}, labels) if labels else {}
    return [names.get(code, code or "") for code in codes]


def labels_of(cells: Sequence[Any], entries: Sequence[Any]) -> dict[Any, str]:
    """Return the label that a Stata or SPSS file gives to each entry that has one."""
    each = zip(cells, entries, strict=True)
    return {entry: tidy(cell) for cell, entry in each if isinstance(cell, Coded) and tidy(cell)}


def coded_gaps(
    entries: Iterable[Any], labels: dict[Any, str], missing: Collection[str], name: str
) -> set[Any]:
    """Return the entries that the user's codes for `missing` name, themselves or by their label."""
    if not missing:
        return set()
    entries = list(entries)
    check_unambiguous(missing, entries, labels, option("missing"), name)
    written = split_labels(entries)
    gaps = set()
    for entry in entries:
        spellings = [as_text(entry), labels.get(entry, ""), *map(as_text, written.get(entry, ()))]
        if any(text and text.casefold() in missing for text in spellings):
            gaps.add(entry)
    return gaps


def check_unambiguous(
    wanted: Collection[str],
    entries: Iterable[Any],
    labels: Mapping[Any, str],
    asker: str,
    name: str,
) -> None:
    """Refuse a value that is one code and the label of another."""
    codes = {as_text(entry).casefold() for entry in entries}
    for entry, label in labels.items():
        text = label.casefold()
        if text in wanted and text in codes and text != as_text(entry).casefold():
            raise ValueError(
                asker + f" names {label}, but in {name!r} that is both a code and the label of the "
                f"code {as_text(entry)}. Recode the column, or save it without its labels."
            )


def _each(read: Callable[[Any], T], cells: Iterable[Any]) -> list[T]:
    """Read cells, but each distinct plain text only once."""
    once = cache(read)
    return [once(cell) if type(cell) is str else read(cell) for cell in cells]


def _as_name(cell: Any) -> str | None:
    """Return a cell as text; 7.0 is 7, as pandas writes it so."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", as_text(cell)) or None


def _with_signs(entries: list[Any], cells: Sequence[Any]) -> list[Any]:
    """Beside a plus, a minus is a finding and not an empty cell."""
    if "+" not in entries:
        return entries
    is_minus = (type(cell) is str and tidy(cell) in ("-", "–") for cell in cells)
    return ["-" if minus else entry for entry, minus in zip(entries, is_minus, strict=True)]


def _warn_if_censored(gaps: Iterable[Any], name: str) -> None:
    if censored := sorted(filter(is_censored, gaps)):
        warn(
            f"{quote(censored)} in {name!r} was taken as missing, but is a censored value. Leaving "
            "out the most extreme rows biases the map. Write the limit in their place."
        )


def _meanings(
    entries: list[Any], labels: dict[Any, str], table: Table, decimal: str | None, locate: Locate
) -> dict[Any, Any]:
    """Return the number, truth value or word for each entry. Labels in the cells join `labels`."""
    given = [entry for entry in entries if str(entry).casefold() not in _MISSING_NUMBER]
    if any(map(could_be_number, given)):
        written = split_labels(given)
        bare = [entry for entry in given if entry not in written]
        numbers = read_numbers(bare, decimal or find_decimal_mark(bare, table, locate), locate)
        for entry, (code, label) in written.items():
            numbers[entry] = code
            labels[entry] = label
        return numbers
    if all(entry.casefold() in ("true", "false") for entry in given):
        return {entry: entry.casefold() == "true" for entry in given}
    return one_spelling(given if are_dates(given, len(table)) else entries)
