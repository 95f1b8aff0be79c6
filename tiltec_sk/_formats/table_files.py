"""Choosing the reader for a table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tiltec_sk._formats.excel import read_excel
from tiltec_sk._formats.labelled import LABELLED_SUFFIXES, read_labelled
from tiltec_sk._formats.matlab import read_mat
from tiltec_sk._formats.nested import read_json, tabulate
from tiltec_sk._formats.paths import PathLike
from tiltec_sk._formats.table import UNTITLED, Table, absent, missing_columns
from tiltec_sk._formats.text import read_delimited, read_text
from tiltec_sk._utils.messages import advise

TABLE_SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".xlsx",
    ".xlsm",
    ".json",
    ".jsonl",
    ".mat",
    *LABELLED_SUFFIXES,
)


def read_table(
    source: PathLike | pd.DataFrame | Table,
    wanted: Sequence[str],
    *,
    encoding: str | None,
    sheet: str | None,
    length: int | None = None,
) -> Table:
    """Read a table that has the wanted columns and at least one row."""
    wanted = list(dict.fromkeys(wanted))
    if isinstance(source, Table):
        table = source
    elif isinstance(source, pd.DataFrame):
        table = _from_frame(source)
    else:
        table = _from_file(Path(source).expanduser(), wanted, encoding, sheet, length)
    if names := absent(table.header, wanted):
        raise missing_columns(table.header, names, table.source)
    if not len(table):
        raise ValueError(f"{table.source} has column names but no rows.")
    return table


def _from_file(
    path: Path, wanted: list[str], encoding: str | None, sheet: str | None, length: int | None
) -> Table:
    suffix = path.suffix.lower()
    if suffix in (".xlsx", ".xlsm"):
        return read_excel(path, wanted, sheet)
    if sheet is not None:
        raise ValueError(f"{path} is not an xlsx workbook. " + advise("Leave out {sheet}."))
    if suffix in LABELLED_SUFFIXES:
        return read_labelled(path, encoding)
    if suffix == ".mat":
        return tabulate(read_mat(path, wanted), str(path), wanted, length)
    text = read_text(path, encoding)
    if suffix in (".json", ".jsonl") or text.lstrip().startswith(("[{", '{"')):
        return read_json(text, str(path), wanted)
    return read_delimited(text, str(path), wanted)


def _from_frame(frame: pd.DataFrame) -> Table:
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    has_row_names = frame.index.name is None and frame.index.inferred_type == "string"
    if has_row_names and (title := UNTITLED.format(0)) not in frame.columns:
        frame = frame.rename_axis(title)
        named = [title]
    if named:
        frame = frame.reset_index(named)
    columns: list[Any] = [
        column.array if isinstance(column.dtype, pd.CategoricalDtype) else column.tolist()
        for _, column in frame.items()
    ]
    header = [str(name).strip() for name in frame.columns]
    return Table("The table", header, columns, range(len(frame)), "position")
