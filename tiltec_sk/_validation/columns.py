"""The one way from a column's entries to a checked, typed column."""

from typing import Any

import numpy as np

from tiltec_sk._columns.column import Column, Entries, Role
from tiltec_sk._columns.from_python import as_series, python_entries
from tiltec_sk._columns.kinds import read_column
from tiltec_sk._validation.categories import check_categories, warn_of_misspelling
from tiltec_sk._validation.codes import check_labelled_codes, warn_of_codes


def checked_column(entries: Entries, role: Role) -> Column:
    """Decide what a column is, and point out values that may stand for none."""
    column = read_column(entries, role)
    if role in ("outcome", "confound", "moderator"):
        check_categories(column.values, entries.title, is_outcome=role == "outcome")
        doubted = check_labelled_codes(column, entries, role)
        if column.kind != "date" and column.values.dtype.kind in "iuf" and not doubted:
            warn_of_codes(column, entries)
    return column


def given_column(values: Any, title: str, role: Role) -> Column:
    """Read values that were passed in Python. A `Column` has been read and checked already."""
    if isinstance(values, Column):
        return values
    entries = python_entries(values, title, role)
    column = checked_column(entries, role)
    if role in ("confound", "groups", "moderator") and not column.is_numeric:
        warn_of_misspelling(column.values, entries.title)
    return column


def as_column(values: Any, title: str, n_images: int, role: Role) -> Column:
    """Return one value an image, none of them missing."""
    if not isinstance(values, Column):
        values = as_series(values, title)
    if len(values) != n_images:
        raise ValueError(
            f"There are {n_images} images but {len(values)} values of {title}: inconsistent "
            "numbers of samples. Give one value for each image, in the same order."
        )
    column = given_column(values, title, role)
    if column.missing.any():
        rows = np.flatnonzero(column.missing)
        raise ValueError(
            f"{title} is missing (NaN or empty) for {len(rows)} of {n_images} images, first at "
            f"positions {rows[:5].tolist()}. Leave those images out, or fill in the values."
        )
    return column
