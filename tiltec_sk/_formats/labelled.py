"""Stata and SPSS tables, whose numbers may bear labels. Their own codes for missing are NaN."""

import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from tiltec_sk._formats.paths import check_exists
from tiltec_sk._formats.table import Coded, Table, Unread
from tiltec_sk._utils.messages import import_extra

LABELLED_SUFFIXES = (".dta", ".sav", ".zsav")
_BAD_VALUE = (OverflowError, ValueError)  # what the libraries raise for a date beyond the calendar


@dataclass(frozen=True)
class _File:
    """A file's columns, each with its labels by code, and a way to `read` some of them."""

    names: list[str]
    labels: dict[str, dict[Any, str]]
    read: Callable[[list[str]], pd.DataFrame]
    levels: dict[str, str] = field(default_factory=dict)


def read_labelled(path: Path, encoding: str | None = None) -> Table:
    """Read a table, with a `Coded` cell for each number that has a label."""
    check_exists(path)
    failures: tuple[type[Exception], ...] = (*_BAD_VALUE, struct.error, LookupError, OSError)
    if path.suffix.lower() == ".dta":
        program = "a Stata"
        opened: Callable[[], _File] = partial(_open_stata, path)
    else:
        pyreadstat = import_extra("pyreadstat", extra="spss", purpose="Reading SPSS files")
        failures += (pyreadstat.ReadstatError, pyreadstat.PyreadstatError)
        program = "an SPSS"
        opened = partial(_open_spss, partial(pyreadstat.read_sav, str(path), encoding=encoding))
    try:
        file = opened()
        values = _read_columns(file, file.names)
        readable = [column for column in values if not isinstance(column, Exception)]
        if not readable:
            raise ValueError(values[0] if values else "it has no columns")
    except failures as error:
        raise ValueError(f"{path} is damaged or not {program} file ({error}).") from error

    n_rows = len(readable[0])
    columns: list[Any] = []
    for name, column in zip(file.names, values, strict=True):
        if isinstance(column, Exception):
            cause = f"in a column that cannot be read ({column}). Look for an impossible date."
            columns.append([Unread(cause, fatal=True)] * n_rows)
        else:
            coded = {code: Coded(label, code) for code, label in file.labels.get(name, {}).items()}
            columns.append([coded.get(value, value) for value in column])
    return Table(str(path), file.names, columns, range(1, n_rows + 1), "row", levels=file.levels)


def _read_columns(file: _File, names: list[str]) -> list[list[Any] | Exception]:
    """Return each column's values, or why it has none, so that a bad one does not stop the rest."""
    try:
        frame = file.read(names)
    except _BAD_VALUE as error:
        if len(names) <= 1:
            return [error]
        half = len(names) // 2
        return _read_columns(file, names[:half]) + _read_columns(file, names[half:])
    return [frame[name].tolist() for name in names]


def _open_stata(path: Path) -> _File:
    with pd.read_stata(path, iterator=True) as reader:
        names = list(reader.variable_labels())
        label_sets = reader.value_labels()
        # pandas tells which set a column uses only by applying it, and refuses repeated labels.
        set_names = reader._lbllist
    labels = {name: label_sets.get(own, {}) for name, own in zip(names, set_names, strict=True)}

    def read(some: list[str]) -> pd.DataFrame:
        return pd.read_stata(path, columns=some, convert_categoricals=False)

    return _File(names, labels, read)


def _open_spss(read_sav: Callable[..., Any]) -> _File:
    facts = read_sav(metadataonly=True)[1]

    def read(some: list[str]) -> pd.DataFrame:
        return read_sav(usecols=some)[0]

    return _File(facts.column_names, facts.variable_value_labels, read, facts.variable_measure)
