"""What every class of result has: maps, one table, and plain fields."""

import html
from dataclasses import fields
from typing import Any

import pandas as pd

from tiltec_sk._spaces.maps import same_maps

_TABLE_STYLE: dict[str, Any] = {"index": False, "max_rows": 10, "float_format": "{:.4g}".format}


def map_fields(result: Any) -> list[str]:
    """Name the fields that hold maps."""
    return [field.name for field in fields(result) if field.name.endswith(("_map", "mask"))]


def same_results(first: Any, second: Any, table: str) -> bool:
    """Compare every field of two results of one class. `table` names that of their table."""
    maps = map_fields(first)
    plain = [own.name for own in fields(first) if own.compare and own.name not in (table, *maps)]
    return (
        getattr(first, table).equals(getattr(second, table))
        and all(getattr(first, name) == getattr(second, name) for name in plain)
        and all(same_maps(getattr(first, name), getattr(second, name)) for name in maps)
    )


def as_text(lines: list[str], table: pd.DataFrame) -> str:
    """Show a result's summary and its table, if that has rows, in a terminal."""
    rows = [table.to_string(**_TABLE_STYLE)] if len(table) else []
    return "\n".join([*lines, *rows])


def as_html(lines: list[str], table: pd.DataFrame) -> str:
    """Show them in a notebook."""
    rows = table.to_html(**_TABLE_STYLE) if len(table) else ""
    return "".join(f"<p>{html.escape(line)}</p>" for line in lines) + rows
