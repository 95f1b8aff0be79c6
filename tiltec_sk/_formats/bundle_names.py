"""The names of bundles, which files number from zero."""

from collections import Counter
from typing import Any

from tiltec_sk._formats.region_names import is_background, read_numbered_names
from tiltec_sk._utils.messages import quote


def read_bundle_names(given: Any, count: int, bundles: str) -> list[str]:
    """Return one name for each of so many bundles, from a list, a dict or a file.

    Where names come with numbers, those may count from zero or from one.
    """
    try:
        source, names = read_numbered_names(given, list(range(1, count + 1)), None)
    except ValueError as error:
        raise ValueError(
            f"The names do not fit the {count:,} bundles of {bundles}. {error}"
        ) from None
    if len(names) == count + 1 and is_background(names.get(0, "a name")):
        del names[0]
    first = min(names, default=0)
    if first not in (0, 1) or sorted(names) != list(range(first, first + count)):
        raise ValueError(
            f"{source} has {len(names):,} names, numbered {quote(sorted(names))}, but {bundles} "
            f"has {count:,} bundles. Give one name for each, in their order."
        )
    return [names[number] for number in sorted(names)]


def check_distinct_bundles(names: list[str], source: str) -> None:
    """Refuse a name that two bundles share, or that is empty."""
    if odd := [name for name, count in Counter(names).items() if count > 1 or not name.strip()]:
        raise ValueError(
            f"In {source}, the bundles' names {quote(odd)} are empty or occur twice. Give each "
            "bundle once, with a name of its own."
        )
