"""Stata and SPSS tables, whose numbers may bear labels. Their own codes for missing are NaN."""

import struct
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from tiltec_sk._formats.paths import check_exists
from tiltec_sk._formats.table import Coded, Table
from tiltec_sk._utils.messages import import_extra

LABELLED_SUFFIXES = (".dta", ".sav", ".zsav")


def read_labelled(path: Path) -> Table:
    """Read a table, with a `Coded` cell for each number that has a label."""
    check_exists(path)
    frame, labels = _read_stata(path) if path.suffix.lower() == ".dta" else _read_spss(path)
    columns: list[Any] = []
    for name, values in frame.items():
        coded = {value: Coded(text, value) for value, text in labels.get(name, {}).items()}
        columns.append([coded.get(value, value) for value in values.tolist()])
    return Table(str(path), list(map(str, frame.columns)), columns, range(1, len(frame) + 1), "row")


def _read_stata(path: Path) -> tuple[pd.DataFrame, dict[Any, dict[Any, str]]]:
    try:
        frame = pd.read_stata(path, convert_categoricals=False)
    except (ValueError, struct.error, KeyError, IndexError, OSError) as error:
        raise ValueError(f"{path} is damaged or not a Stata file ({error}).") from error
    labels = {}
    for name, words in _as_words(path, list(frame.columns)).items():
        pairs = zip(frame[name].tolist(), words.tolist(), strict=True)
        labels[name] = {value: w for value, w in pairs if isinstance(w, str) and w != value}
    return frame, labels


def _as_words(path: Path, names: list[str]) -> dict[str, pd.Series]:
    """Read some columns by their labels. pandas refuses one that gives two numbers one label."""
    with suppress(ValueError):
        return dict(pd.read_stata(path, columns=names).items())
    if len(names) == 1:
        return {}
    return _as_words(path, names[::2]) | _as_words(path, names[1::2])


def _read_spss(path: Path) -> tuple[pd.DataFrame, dict[Any, dict[Any, str]]]:
    pyreadstat = import_extra("pyreadstat", extra="spss", purpose="Reading SPSS files")
    try:
        frame, facts = pyreadstat.read_sav(str(path))
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise ValueError(f"{path} is damaged or not an SPSS file ({error}).") from error
    return frame, facts.variable_value_labels
