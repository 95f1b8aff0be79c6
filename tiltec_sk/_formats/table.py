"""A table of uninterpreted cells, and finding its columns by name."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from tiltec_sk._utils.messages import quote, warn
from tiltec_sk._utils.values import is_missing_word

UNTITLED = "Unnamed: {}"  # what pandas calls a column without a title


class Unread(str):
    """A cell that looks empty for a `cause` other than a missing value. It may be `fatal`."""

    cause: str
    fatal: bool

    def __new__(cls, cause: str, *, fatal: bool) -> "Unread":
        cell = super().__new__(cls)
        cell.cause = cause
        cell.fatal = fatal
        return cell


class Coded(str):
    """The label that a Stata or SPSS file gives to a cell's `value`."""

    value: Any

    def __new__(cls, label: str, value: Any) -> "Coded":
        cell = super().__new__(cls, label)
        cell.value = value
        return cell


@dataclass(frozen=True)
class Table:
    """Cells as the file holds them, with what a message needs to point at one."""

    source: str
    header: list[str]
    columns: list[Sequence[Any]]
    positions: Sequence[int]
    unit: str = "line"
    separator: str = ""
    levels: Mapping[str, str] = field(default_factory=dict)  # of measurement, as SPSS states them

    @classmethod
    def from_rows(
        cls,
        source: str,
        header: list[str],
        rows: Iterable[tuple[int, Sequence[Any]]],
        unit: str = "line",
        separator: str = "",
    ) -> "Table":
        """Build from numbered rows, less blank ones and repeats of the header."""
        kept = []
        positions = []
        width = len(header)
        blanks = [""] * width
        for position, row in rows:
            cells = [cell.strip() if type(cell) is str else cell for cell in row[:width]]
            cells += blanks[len(cells) :]
            if cells[1:] == header[1:] and header in (cells, with_titles(cells)):
                continue
            if cells.count("") + cells.count(None) < width:
                kept.append(cells)
                positions.append(position)
        columns: list[Sequence[Any]] = [[cells[k] for cells in kept] for k in range(width)]
        return cls(source, header, columns, positions, unit, separator)

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, name: str) -> Sequence[Any]:
        return self.columns[find_column(self.header, name, self.source)]

    def take(self, rows: list[int]) -> "Table":
        """Keep these rows."""
        columns = []
        for cells in self.columns:
            if isinstance(cells, pd.Categorical):
                columns.append(cells[rows])
            else:
                columns.append([cells[row] for row in rows])
        return replace(self, columns=columns, positions=[self.positions[row] for row in rows])

    def check_cells(self, names: Iterable[str]) -> None:
        """Say why cells of these columns could not be read, where they are not simply empty."""
        for name in names:
            unread = (
                (row, cell) for row, cell in enumerate(self[name]) if isinstance(cell, Unread)
            )
            if worst := max(unread, key=lambda entry: entry[1].fatal, default=None):
                text = f"{self.where(worst[0])}: {name!r} is {worst[1].cause}"
                if worst[1].fatal:
                    raise ValueError(text)
                warn(text)

    def where(self, row: int) -> str:
        """Point at a row."""
        return f"{self.source}, {self.unit} {self.positions[row]}"


def with_titles(header: Sequence[Any]) -> list[Any]:
    """Name a first column without a title, where pandas and R put their row names."""
    untitled = len(header) > 1 and header[0] in ("", None) and header[1] not in ("", None)
    return [UNTITLED.format(0), *header[1:]] if untitled else list(header)


def without_comments(
    rows: Iterable[tuple[int, Sequence[Any]]], width: int, where: str
) -> list[tuple[int, Sequence[Any]]]:
    """Leave out the rows that begin with #, unless all full rows do: then those are names."""

    def marked(row: Sequence[Any]) -> bool:
        first = row[0].strip() if len(row) and isinstance(row[0], str) else ""
        return first.startswith("#") and not is_missing_word(first)

    rows = list(rows)
    if not any(marked(row) for _, row in rows):
        return rows
    full = {n: marked(row) for n, row in rows if sum(c not in ("", None) for c in row) == width}
    if full and all(full.values()):
        return [
            (n, row)
            for n, row in rows
            if n in full or not re.match(r"#(\s|$)", f"{row[0]}" if row else "")
        ]
    if skipped := [n for n, comment in full.items() if comment]:
        warn(f"{where} {quote(skipped)}: rows that begin with # are comments, and were left out.")
    return [(n, row) for n, row in rows if not marked(row)]


def fold(name: object) -> str:
    """Ignore letter case, Unicode form, and the difference between spaces, - and _."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(r"[\s_\-\u200b]+", " ", text).strip()


def find_column(header: Sequence[str], name: str, source: str) -> int:
    """Find the one column of this name: exactly, or else folded."""
    matches = [i for i, title in enumerate(header) if title == name]
    matches = matches or [i for i, title in enumerate(header) if fold(title) == fold(name)]
    if len(matches) > 1:
        raise ValueError(
            f"{source} has {len(matches)} columns that could be {name!r}: "
            f"{quote(header[i] for i in matches)}. Rename all but one."
        )
    if not matches:
        raise missing_columns(header, [name], source)
    return matches[0]


def absent(header: Iterable[Any], wanted: Iterable[str]) -> list[str]:
    """List the wanted names that this row does not hold."""
    titles = {fold(title) for title in header}
    return [name for name in wanted if fold(name) not in titles]


def missing_columns(header: Sequence[str], names: Sequence[str], source: str) -> ValueError:
    """Make the error for columns that are not there."""
    present = quote((title for title in header if title), 30) or "none"
    return ValueError(f"{source} has no column {quote(names)}. Its columns are {present}.")
