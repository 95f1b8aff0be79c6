"""What every class of result has: maps, one table, and plain fields."""

from dataclasses import fields
from typing import Any

from tiltec_sk._spaces.maps import same_maps


def map_fields(result: Any) -> list[str]:
    """Name the fields that hold maps."""
    return [field.name for field in fields(result) if field.name.endswith(("_map", "mask"))]


def same_results(first: Any, second: Any, table: str) -> bool:
    """Compare every field of two results of one class. `table` names that of their table."""
    maps = map_fields(first)
    plain = [field.name for field in fields(first) if field.name not in (table, *maps)]
    return (
        getattr(first, table).equals(getattr(second, table))
        and all(getattr(first, name) == getattr(second, name) for name in plain)
        and all(same_maps(getattr(first, name), getattr(second, name)) for name in maps)
    )
