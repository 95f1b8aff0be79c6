"""Bubbles that belong to several spatial-frequency bands."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from tiltec_sk._columns.cells import as_text, comparable
from tiltec_sk._columns.from_table import as_names
from tiltec_sk._formats.table import Table
from tiltec_sk._input.trials import BubbleTrials, check_shape
from tiltec_sk._spaces.parts import ByPart
from tiltec_sk._utils.limits import MAX_PARTS
from tiltec_sk._utils.messages import advise, concerning, option, quote
from tiltec_sk._validation.categories import warn_of_misspelling
from tiltec_sk.io._centers import Layout, Points, parse_list

_FIELD = "{band}"  # in a column's name, where each band has a column of its own
_POSITIONS = ("x", "y", "centers", "matlab_indices")


class Bands:
    """Reads as a `Layout` does, with each bubble's band as a third column.

    Without `bands`, their names are gathered from the `column` as tables are read.
    """

    def __init__(self, layout: Layout, shape: Any, bands: Any, column: str | None) -> None:
        self.layout = layout
        self.column = column
        self.separate = any(_FIELD in name for name in layout.names)
        names = _name_bands(list(shape) if bands is None and isinstance(shape, Mapping) else bands)
        if not names and column is None:
            raise ValueError(advise("Give the number of bands, or their names, as {bands}."))
        self.closed = bool(names)
        self.layouts = dict[Any, Layout]()
        shapes = ByPart(dict.fromkeys(names)).share(shape, "shape").values() if names else []
        for name, own in zip(names, shapes, strict=True):
            given = {key: getattr(layout, key) for key in _POSITIONS}
            columns = {key: text and text.replace(_FIELD, str(name)) for key, text in given.items()}
            self.layouts[name] = replace(layout, shape=check_shape(own), **columns)

    @property
    def names(self) -> list[str]:
        """The columns."""
        layouts = self.layouts.values() or [self.layout]
        names = dict.fromkeys(name for layout in layouts for name in layout.names)
        return list(names) if self.column is None else [*names, self.column]

    def read(self, table: Table, decimal: str | None, *, long: bool) -> list[Points | None]:
        """Read each row's centres; None where those of any band are missing."""
        if self.column is not None:
            return self._read_column(table, self.column, decimal, long)
        tables = [table] * len(self.layouts) if self.separate else self._split(table)
        each = []
        for number, (name, layout) in enumerate(self.layouts.items()):
            with concerning("band", name):
                each.append([_mark(p, number) for p in layout.read_lists(tables[number])])
        known = (
            [points for points in row if points is not None] for row in zip(*each, strict=True)
        )
        return [np.vstack(row) if len(row) == len(each) else None for row in known]

    def assemble(self, bubbles: list[Points]) -> dict[Any, BubbleTrials]:
        """Return each band's trials. Bands that a column numbers are put in order."""
        parts = {
            name: BubbleTrials.from_centers([p[p[:, 2] == k, :2] for p in bubbles], layout.shape)
            for k, (name, layout) in enumerate(self.layouts.items())
        }
        numbers = [comparable(str(name)) for name in parts]
        values = [int(n) if n % 1 == 0 else n for n in numbers if isinstance(n, float)]
        if self.closed or len(values) < len(parts):
            return parts
        return dict(sorted(zip(values, parts.values(), strict=True), key=lambda pair: pair[0]))

    def _read_column(
        self, table: Table, column: str, decimal: str | None, long: bool
    ) -> list[Points | None]:
        if not long:
            raise ValueError(
                advise("With {band_column}, a trial has several rows. Pass {trial}, the column or ")
                + "columns that say which trial a row belongs to."
            )
        members: dict[str, list[int]] = {}
        for row, text in enumerate(as_names(table, column)):
            members.setdefault(text, []).append(row)
        warn_of_misspelling(as_names(table, column), f"In {table.source}, {column!r}")
        centres: list[Points | None] = [None] * len(table)
        for text, rows in members.items():
            number = self._number(text, table.where(rows[0])) if text else 0
            layout = [*self.layouts.values()][number] if text else self.layout
            for row, points in zip(
                rows, layout.read(table.take(rows), decimal, long=True), strict=True
            ):
                if not text and points is not None and len(points):
                    raise ValueError(
                        f"{table.where(row)} has a bubble but no {column!r}. Fill it in."
                    )
                centres[row] = _mark(points, number)
        return centres

    def _number(self, text: str, where: str) -> int:
        known = [comparable(str(name)) for name in self.layouts]
        if comparable(text) in known:
            return known.index(comparable(text))
        if self.closed or len(known) == MAX_PARTS:
            raise ValueError(
                f"{where}: {self.column!r} is {text!r}, but the bands are "
                f"{quote(self.layouts, 8)}. "
                + advise("Correct it, or check {bands} and {band_column}.")
            )
        self.layouts[text] = self.layout
        return len(known)

    def _split(self, table: Table) -> list[Table]:
        """Return one table a band, from cells that hold one list a band."""
        names = self.layout.names
        columns = []
        for name in names:
            cells = []
            for row, cell in enumerate(table[name]):
                try:
                    cells.append(_by_band(cell, len(self.layouts)))
                except ValueError as error:
                    raise ValueError(
                        f"{table.where(row)}: {name!r} is {cell!r:.50}, but {error}."
                    ) from None
            columns.append(zip(*cells, strict=True))
        return [replace(table, header=names, columns=list(c)) for c in zip(*columns, strict=True)]


def _name_bands(bands: Any) -> list[Any]:
    if bands is None:
        return []
    if isinstance(bands, Integral) and not isinstance(bands, bool):
        bands = range(1, min(int(bands), MAX_PARTS + 1) + 1)
    names = list(bands) if np.iterable(bands) and not isinstance(bands, str) else []
    if not 0 < len({comparable(str(name)) for name in names}) == len(names) <= MAX_PARTS:
        raise ValueError(
            option("bands") + f" must be a number of bands up to {MAX_PARTS}, or a list of their "
            f"different names; got {bands!r:.80}."
        )
    return list(ByPart.of(dict.fromkeys(names), "bands"))


def _by_band(cell: Any, count: int) -> list[Any]:
    if isinstance(cell, str) or not np.iterable(cell):
        if as_text(cell).casefold() in ("", "none", "undefined"):
            return [None] * count
        cell = parse_list(as_text(cell))
    items = list(cell) if np.iterable(cell) else [cell]
    if not items:
        return [[]] * count
    if len(items) != count or isinstance(cell, dict):
        raise ValueError(f"it must hold one list for each of the {count} bands, even if empty")
    padding = [_is_padding(item) for item in items]
    return [
        [] if blank and not all(padding) else i for i, blank in zip(items, padding, strict=True)
    ]


def _is_padding(item: Any) -> bool:
    """Tell whether this is only NaN, which is how a matrix has to write an empty band."""
    if isinstance(item, list):
        return bool(item) and all(part is None or _is_padding(part) for part in item)
    values = np.asarray(item)
    return values.dtype.kind == "f" and bool(values.size and np.isnan(values).all())


def _mark(points: Points | None, number: int) -> Points | None:
    return None if points is None else np.column_stack([points, np.full(len(points), number)])
