"""Tables as tab-separated text that reads back exactly and runs nothing in a spreadsheet."""

import csv
import io
from typing import Any

import numpy as np
import pandas as pd

_MISSING = "n/a"
_ACTIVE = ("=", "+", "-", "@", "'", '"')
_TEXT_TYPES = ("str", "string", "object")


def to_tsv(table: pd.DataFrame) -> str:
    """Return the table with floats in full, and an apostrophe before text that could mislead."""
    stream = io.StringIO()
    writer = csv.writer(stream, dialect="excel-tab")
    writer.writerow(map(_cell, table.columns))
    writer.writerows(map(_cell, row) for row in table.itertuples(index=False, name=None))
    return stream.getvalue()


def from_tsv(text: str, dtypes: dict[str, str]) -> pd.DataFrame:
    """Read back what `to_tsv` wrote, given each column's dtype."""
    header, *rows = csv.reader(io.StringIO(text, newline=""), dialect="excel-tab")
    if [name.removeprefix("'") for name in header] != list(dtypes):
        raise ValueError(f"the table has columns {header}, not {list(dtypes)}")
    if any(len(row) != len(header) for row in rows):
        raise ValueError("a row of the table has too few or too many cells")
    return pd.DataFrame(
        {
            name: pd.Series([_value(row[place], dtype) for row in rows], dtype=dtype)
            for place, (name, dtype) in enumerate(dtypes.items())
        }
    )


def _cell(value: Any) -> str:
    if isinstance(value, str):
        guarded = value == _MISSING or value.startswith(_ACTIVE) or value[:1].isspace()
        return "'" * guarded + value
    return _MISSING if pd.isna(value) is True else str(value)


def _value(cell: str, dtype: str) -> Any:
    if cell == _MISSING:
        return np.nan
    if dtype in _TEXT_TYPES:
        return cell.removeprefix("'")
    if dtype == "bool":
        return {"True": True, "False": False}[cell]
    return int(cell) if "int" in dtype.lower() else float(cell)
