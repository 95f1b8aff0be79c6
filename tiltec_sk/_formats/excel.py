"""Excel workbooks."""

import itertools
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tiltec_sk._formats.table import (
    Table,
    Unread,
    absent,
    fold,
    missing_columns,
    with_titles,
    without_comments,
)
from tiltec_sk._formats.text import HEADER_SEARCH
from tiltec_sk._utils.messages import advise, import_extra, quote

_UNCALCULATED = Unread(
    "a formula that has never been calculated. Open the workbook in a spreadsheet program and "
    "save it, or write the values themselves.",
    fatal=True,
)
_MERGED_DOWN = Unread(
    "in a cell that is merged with the one above. Unmerge it, and give each row its value.",
    fatal=True,
)
_MERGED_ACROSS = Unread(
    "in a cell that is merged with the one on its left, and counts as missing.", fatal=False
)


def read_excel(path: Path, wanted: Sequence[str], sheet: str | None) -> Table:
    """Read the named sheet, or the only one that has the wanted columns."""
    sheets = _read_sheets(path)
    if sheet is not None:
        if not (named := {name: sheets[name] for name in sheets if fold(name) == fold(sheet)}):
            raise ValueError(f"{path} has no sheet {sheet!r}. Its sheets are {quote(sheets, 30)}.")
        sheets = named
    headers = {name: _find_header(rows, wanted) for name, rows in sheets.items()}
    fitting = [name for name, (_, header) in headers.items() if not absent(header, wanted)]
    if len(fitting) > 1:
        fix = advise("Choose with {sheet}.")
        raise ValueError(f"{path} has such a table on sheets {quote(fitting)}. " + fix)
    if not fitting:
        _, header = min(headers.values(), key=lambda h: (len(absent(h[1], wanted)), not h[1]))
        raise missing_columns(header, absent(header, wanted), str(path))
    start, header = headers[fitting[0]]
    source = f"{path}, sheet {fitting[0]!r}"
    rows = enumerate(sheets[fitting[0]][start:], start + 1)
    rows_kept = without_comments(rows, sum(map(bool, header)), f"{source}, row")
    return Table.from_rows(source, header, rows_kept, "row")


def _read_sheets(path: Path) -> dict[str, list[list[Any]]]:
    openpyxl = import_extra("openpyxl", extra="excel", purpose="Reading Excel files")
    sheets = {}
    with path.open("rb") as stream:
        try:
            values, formulas = (openpyxl.load_workbook(stream, data_only=k) for k in (True, False))
            for sheet in values.worksheets:
                sheets[sheet.title] = _read_cells(sheet, formulas[sheet.title])
        except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError) as error:
            raise ValueError(
                f"{path} is damaged, protected or not an xlsx workbook ({error}). "
                "Save it again as xlsx or CSV."
            ) from error
    return sheets


def _read_cells(sheet: Any, formulas: Any) -> list[list[Any]]:
    rows = [list(row) for row in sheet.iter_rows(min_row=1, min_col=1, values_only=True)]
    for cell in itertools.chain.from_iterable(formulas.iter_rows()):
        # A formula that was calculated and gave nothing has the type of text.
        stored = sheet[cell.coordinate] if cell.data_type == "f" else None
        if stored is not None and stored.value is None and stored.data_type == "n":
            rows[cell.row - 1][cell.column - 1] = _UNCALCULATED
    for merged in sheet.merged_cells.ranges:
        (top, left), *hidden = merged.cells
        for row, column in hidden if rows[top - 1][left - 1] is not None else ():
            rows[row - 1][column - 1] = _MERGED_DOWN if row > top else _MERGED_ACROSS
    return rows


def _find_header(rows: list[list[Any]], wanted: Sequence[str]) -> tuple[int, list[str]]:
    candidates = []
    for end, row in enumerate(rows[:HEADER_SEARCH], 1):
        titles = with_titles(["" if cell is None else str(cell).strip() for cell in row])
        if sum(map(bool, titles)) > 1:
            candidates.append((end, titles))
    return min(candidates, key=lambda c: len(absent(c[1], wanted)), default=(0, []))
