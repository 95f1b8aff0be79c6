"""From the cells that locate bubbles to 0-based (row, column) centres."""

import json
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiltec_sk._columns.cells import as_text
from tiltec_sk._columns.from_table import table_entries
from tiltec_sk._formats.table import Table
from tiltec_sk._utils.messages import advise, option
from tiltec_sk._validation.centres import off_grid

Points = NDArray[np.float64]
_WRAPPERS = re.compile(r"(?:np\.|numpy\.)?(?:float|u?int)\d+\(([^()]*)\)")
_ARRAY = re.compile(r"(?:np\.|numpy\.)?array\(([^()]*?)(?:,\s*(?:dtype|shape)=[^)]*)?\)")


@dataclass(frozen=True)
class Layout:
    """Which columns locate the bubbles, and in what convention."""

    shape: tuple[int, ...]
    x: str | None
    y: str | None
    centers: str | None
    matlab_indices: str | None
    order: str | None
    index_base: int | None
    origin: str

    def __post_init__(self) -> None:
        if len(self.shape) != 2:
            raise ValueError(
                f"shape must be two positive integers, (rows, columns); got {self.shape}. For "
                "bubbles in time or in video, use BubbleTrials.from_centers."
            )
        given = [self.x or self.y, self.centers, self.matlab_indices]
        if (
            sum(map(bool, given)) != 1
            or bool(self.x) != bool(self.y)
            or (self.x and self.x == self.y)
        ):
            raise ValueError(
                advise("Name the bubbles in one way: {x} and {y}, {centers}, or {matlab_indices}.")
            )
        if self.order not in (("xy", "yx") if self.centers else (None,)):
            raise ValueError(
                advise('{centers}, and only it, needs {order:"xy"} for (x, y) pairs or ')
                + advise('{order:"yx"} for (row, column) pairs; got {order}.', order=self.order)
            )
        if self.origin not in ("top-left", "bottom-left", "center"):
            raise ValueError(
                f'origin must be "top-left", "bottom-left" or "center", not {self.origin!r}.'
            )
        if self.matlab_indices:
            if self.index_base not in (None, 1) or self.origin != "top-left":
                raise ValueError(
                    option("matlab_indices")
                    + " are 1-based; leave out "
                    + option("index_base")
                    + " and "
                    + option("origin")
                    + "."
                )
        elif self.index_base not in ((None,) if self.origin == "center" else (0, 1)):
            raise ValueError(
                advise("Say how pixels are numbered: {index_base:0} (Python, JavaScript), ")
                + advise('{index_base:1} (MATLAB, R), or else {origin:"center"} (PsychoPy) alone.')
            )

    @property
    def names(self) -> list[str]:
        """The columns."""
        return [name for name in (self.x, self.y, self.centers, self.matlab_indices) if name]

    def read(self, table: Table, decimal: str | None, *, long: bool) -> list[Points | None]:
        """Read each row's centres; None where they are missing."""
        if not long:
            self._check_rows_are_trials(table)
        if self.x and any(map(_is_bracketed, table[self.x])):
            self._check_bare_commas(table)
        elif self.x and long:
            return self._read_long(table, decimal)
        return self.read_lists(table)

    def read_lists(self, table: Table) -> list[Points | None]:
        """Read rows that each hold all the centres of a trial."""
        rows: list[Points | None] = []
        for row, cells in enumerate(zip(*(table[name] for name in self.names), strict=True)):
            try:
                rows.append(self._read_cells(cells))
            except ValueError as error:
                self._place(rows, table)  # an earlier fault comes first
                raise ValueError(self._about_row(table, row, error.args[0])) from None
        return self._place(rows, table)

    def _place(self, rows: list[Points | None], table: Table) -> list[Points | None]:
        """Bring each row's (x, y) pairs onto the grid, all in one step."""
        known = [row for row in rows if row is not None]
        if self.matlab_indices or not known:
            return rows
        ends = np.cumsum([0 if row is None else len(row) for row in rows])
        pairs = np.concatenate(known)
        points = self._to_grid(pairs)
        if (outside := off_grid(points, self.shape)).any():
            first = outside.argmax()
            row = int(np.searchsorted(ends, first, side="right"))
            raise ValueError(self._about_row(table, row, self._off_grid(pairs[first]))) from None
        return [
            None if own is None else points[end - len(own) : end]
            for own, end in zip(rows, ends.tolist(), strict=True)
        ]

    def _about_row(self, table: Table, row: int, fault: str) -> str:
        cells = {name: table[name][row] for name in self.names}
        held = " and ".join(f"{name!r} is {cell!r:.50}" for name, cell in cells.items())
        text = f"{table.where(row)}: {held}, but " + fault + "."
        if any(_holds_lists(cell, 2 if self.centers else 1) for cell in cells.values()):
            return text + advise(" If it holds one list a band, give their number as {bands}.")
        return text

    def _check_rows_are_trials(self, table: Table) -> None:
        """Refuse a long table without `trial`: each bubble would count as a trial."""
        if any(map(_is_nested if self.centers else _is_list, table[self.names[0]])):
            return
        raise ValueError(
            f"{table.source} has one bubble a row. Pass "
            + advise("{trial}, the column or columns that say which trial a row belongs to ")
            + "(even if every trial has just one bubble)."
        )

    def _check_bare_commas(self, table: Table) -> None:
        for name in self.names:
            for row, cell in enumerate(table[name]):
                if isinstance(cell, str) and re.fullmatch(r"-?\d+,\d+", cell):
                    raise ValueError(
                        f"{table.where(row)}: {name!r} is {cell!r}, which could be one number or "
                        "two. Write it as a list in brackets, like the other cells."
                    )

    def _read_long(self, table: Table, decimal: str | None) -> list[Points | None]:
        columns = [table_entries(table, name, decimal=decimal).values for name in self.names]
        for column in columns:
            if column.dtype.kind != "f" and column.notna().any():
                row = int(column.notna().argmax())
                raise ValueError(f"{table.where(row)}: {column.name!r} must hold numbers.")
        pairs = np.column_stack([column.to_numpy(float, na_value=np.nan) for column in columns])
        points = self._to_grid(pairs)
        known = ~np.isnan(pairs).any(axis=1)
        if (outside := known & off_grid(points, self.shape)).any():
            row = int(outside.argmax())
            raise ValueError(f"{table.where(row)}: " + self._off_grid(pairs[row]) + ".")
        return [point[None] if ok else None for point, ok in zip(points, known, strict=True)]

    def _read_cells(self, cells: tuple[Any, ...]) -> Points | None:
        """Return a row's (x, y) pairs, or the points of its MATLAB indices."""
        arrays = [as_numbers(self._name_pairs(cell)) for cell in cells]
        known = [array for array in arrays if array is not None]
        if len(known) < len(arrays) or all(a.size and np.isnan(a).all() for a in known):
            return None
        if self.matlab_indices:
            return self._from_indices(_vector(known[0]))
        if self.centers:
            if known[0].size and (known[0].ndim not in (1, 2) or known[0].shape[-1] != 2):
                raise ValueError(f"centres must be a list of pairs, not of shape {known[0].shape}")
            pairs = known[0].reshape(-1, 2)[:, :: 1 if self.order == "xy" else -1]
        else:
            x, y = map(_vector, known)
            if len(x) != len(y):
                raise ValueError(f"they hold {len(x)} and {len(y)} values")
            pairs = np.array([x, y]).T
        return _without_padding(pairs)

    def _name_pairs(self, cell: Any) -> Any:
        """Turn jsPsych's ``{"x": 1, "y": 2}`` into a pair in the stated order."""
        if self.centers and isinstance(cell, str) and "{" in cell:
            try:
                cell = json.loads(cell.replace("'", '"'))
            except json.JSONDecodeError:
                return cell
        if isinstance(cell, list) and all(
            isinstance(c, dict) and {"x", "y"} <= set(c) for c in cell
        ):
            return [[item[axis] for axis in self.order or "xy"] for item in cell]
        return cell

    def _from_indices(self, indices: Points) -> Points:
        rows, columns = self.shape
        if len(indices) == rows * columns and np.isin(indices, (0, 1)).all():
            indices = np.flatnonzero(indices).astype(np.float64) + 1  # logical indexing
        indices = _without_padding(indices[:, None])[:, 0]
        wrong = (indices < 1) | (indices > rows * columns) | (indices != indices.round())
        if wrong.any():
            raise ValueError(
                f"{indices[wrong][0]:.10g} is not a MATLAB index into {rows} x {columns} pixels, a "
                f"whole number from 1 to {rows * columns}. "
                + advise("Check {shape}, and pad with NaN, not 0")
            )
        return np.column_stack(np.divmod(indices - 1, rows)[::-1])

    def _to_grid(self, pairs: Points) -> Points:
        rows, columns = self.shape
        x, y = pairs.T - (self.index_base or 0)
        if self.origin == "center":
            return np.column_stack([(rows - 1) / 2 - y, (columns - 1) / 2 + x])
        return np.column_stack([y if self.origin == "top-left" else rows - 1 - y, x])

    def _off_grid(self, pair: Points) -> str:
        return (
            f"x={pair[0]:g}, y={pair[1]:g} is outside an image {self.shape[1]} wide and "
            f"{self.shape[0]} high with "
            + advise("{index_base} and {origin}. ", index_base=self.index_base, origin=self.origin)
            + advise("Check those two, the x/y order, and that {shape} is (rows, columns)")
        )


def _is_list(cell: Any) -> bool:
    if isinstance(cell, str):  # one comma alone may be a decimal mark
        return bool(re.search(r"[\[(;]|\d,?\s+[-\d]|,.*,", as_text(cell)))
    return np.iterable(cell)


def _is_bracketed(cell: Any) -> bool:
    return cell.startswith(("[", "(")) if isinstance(cell, str) else np.iterable(cell)


def _is_nested(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(re.search(r"[\[(].*[\[({]|;", cell, re.DOTALL))
    return np.iterable(cell) and any(np.iterable(item) for item in cell)


def _holds_lists(cell: Any, depth: int) -> bool:
    """Tell whether lists are nested more deeply than `depth`."""
    if isinstance(cell, str):
        return re.search(r"\[\s*" * (depth + 1), cell) is not None
    return np.iterable(cell) and (not depth or any(_holds_lists(c, depth - 1) for c in cell))


def _vector(array: Points) -> Points:
    if array.size and array.size != max(array.shape, default=1):
        raise ValueError(f"it must be a flat list of numbers, not of shape {array.shape}")
    return array.ravel()


def _without_padding(bubbles: Points) -> Points:
    """Drop the NaN that fills a trial up to the width of a matrix."""
    if np.isfinite(bubbles).all():
        return bubbles
    bubbles = bubbles[: len(bubbles) - np.isnan(bubbles).all(axis=1).sum()]
    if not np.isfinite(bubbles).all():
        raise ValueError("a bubble's position is missing; only trailing NaN counts as padding")
    return bubbles


def as_numbers(cell: Any) -> NDArray[np.float64] | None:
    """Read a cell as an array, or None if it is missing. A ValueError says what is wrong."""
    if isinstance(cell, str) or not np.iterable(cell):
        text = as_text(cell)
        if text.casefold() in ("", "none", "undefined"):
            return None
        cell = parse_list(text)
    try:
        array = np.asarray(cell)
        if array.dtype.kind in "iufOU" or (
            array.dtype.kind == "b" and isinstance(cell, np.ndarray)
        ):
            return array.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise ValueError("it is not a regular list of numbers")


def parse_list(text: str) -> Any:
    """Read text as nested lists, which need not be regular."""
    try:
        return json.loads(text)
    except json.JSONDecodeError:
        if "..." in text:
            raise ValueError("NumPy shortened it when it was saved; save array.tolist()") from None
    text = _ARRAY.sub(r"\1", _WRAPPERS.sub(r"\1", text)).translate(str.maketrans("()", "[]"))
    if not text.startswith("["):
        text = f"[{text}]"
    if ";" in text:  # MATLAB's rows
        text = "[" + text.replace(";", "] [" if "," not in text else "],[") + "]"
    if "," not in text:
        text = re.sub(r"(?<=[\w.\]])\s+(?=[^\s\]])", ",", text)
    text = re.sub(r",\s*\]", "]", text)
    text = re.sub(r"(?<=\d)\.(?!\d)", ".0", re.sub(r"(?<!\d)\.(?=\d)", "0.", text))
    try:
        return json.loads(text.replace("nan", "NaN"))
    except json.JSONDecodeError:
        raise ValueError("it is not a list of numbers such as [1.5, 2]") from None
