"""How a table or a map of disconnection carries the volumes of the lesions that it comes from.

Adjusting for the sum of the shares would take away the very effect that is looked for. A volume
is NaN where something is known to be disconnection, but its lesion's volume is not.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._utils.arrays import Array

BUNDLE_AXIS = "disconnected bundle"  # what a table's columns are called, which outlasts its attrs
_KEY = "lesion_volume_mm3"
_NOTE = "disconnection by a lesion of {:.10g} mm3"  # in a NIfTI header, so that files keep it
_NOTED = re.compile(rb"disconnection by a lesion of ([\d.e+]+) mm3")


class _Volumes(list):
    """The volumes of a table's rows, with that table as it was made, and the lesions' files.

    pandas hands this on to all that is made of the table, and saves it as a plain list.
    """

    table: pd.DataFrame
    files: Sequence[str]

    def __deepcopy__(self, memo: Any) -> "_Volumes":
        return self


def note_in_table(table: pd.DataFrame, volumes: Array, files: Sequence[str]) -> None:
    """Let a new table carry a volume for each row."""
    noted = _Volumes(volumes.tolist())
    noted.table = table.copy()
    noted.files = files
    table.attrs[_KEY] = noted


def noted_in_table(table: Any) -> tuple[Array | None, Sequence[str]]:
    """Return the volume of each row that a table now has, if it is of disconnection, and files."""
    if not isinstance(table, pd.DataFrame):
        return None, ()
    noted = table.attrs.get(_KEY)
    if noted is None and table.columns.name != BUNDLE_AXIS:
        return None, ()
    rows = _own_rows(table, noted.table) if isinstance(noted, _Volumes) else None
    if noted is None or rows is None:
        return np.full(len(table), np.nan), ()
    return np.array(noted)[rows], [noted.files[row] for row in rows] if noted.files else ()


def _own_rows(table: pd.DataFrame, first: pd.DataFrame) -> Array | None:
    """Return where each row was in the `first` table, unless its label may have changed since."""
    if table.index.equals(first.index):
        rows = np.arange(len(table))
    elif first.index.is_unique and table.index.isin(first.index).all():
        rows = first.index.get_indexer(table.index)
    else:
        return None
    shared = first.columns[first.columns.isin(table.columns)]
    if len(shared):
        table = table[shared]
        first = first[shared]
    if table.shape[1] != first.shape[1]:
        return None
    # Shares may since have been scaled or cut at a level, but keep their order in each column.
    before = first.to_numpy()[rows]
    order = np.argsort(before, axis=0, kind="stable")
    rises = np.diff(np.take_along_axis(table.to_numpy(float), order, axis=0), axis=0)
    were_tied = np.diff(np.take_along_axis(before, order, axis=0), axis=0) == 0
    return None if (rises < 0).any() or (np.abs(rises[were_tied]) > 0).any() else rows


def note_in_header(image: Any, volume: float) -> None:
    """Let a new NIfTI image carry its volume."""
    image.header["descrip"] = _NOTE.format(volume)


def noted_in_header(image: Any) -> float | None:
    """Return that of a nibabel image, if it has one."""
    has_note = hasattr(image.header, "keys") and "descrip" in image.header
    noted = _NOTED.fullmatch(image.header["descrip"].item()) if has_note else None
    return float(noted[1]) if noted else None
