"""Excel workbooks."""

import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._messages import advise, import_extra
from ._delimited import HEADER_SEARCH
from ._table import Table, absent, fold, missing_columns, quote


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
    rows = enumerate(sheets[fitting[0]][start:], start + 1)
    return Table.from_rows(f"{path}, sheet {fitting[0]!r}", header, rows, "row")


def _read_sheets(path: Path) -> dict[str, list[tuple[Any, ...]]]:
    openpyxl = import_extra("openpyxl", extra="excel", purpose="Reading Excel files")
    sheets = {}
    with path.open("rb") as stream:
        try:
            for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some writers state too few rows
                sheets[sheet.title] = list(sheet.iter_rows(values_only=True))
        except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError) as error:
            raise ValueError(
                f"{path} is damaged, protected or not an xlsx workbook ({error}). "
                "Save it again as xlsx or CSV."
            ) from error
    return sheets


def _find_header(rows: list[tuple[Any, ...]], wanted: Sequence[str]) -> tuple[int, list[str]]:
    texts = [["" if c is None else str(c).strip() for c in row] for row in rows[:HEADER_SEARCH]]
    candidates = [(end, row) for end, row in enumerate(texts, 1) if sum(map(bool, row)) > 1]
    return min(candidates, key=lambda c: len(absent(c[1], wanted)), default=(0, []))
