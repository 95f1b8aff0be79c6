"""A square matrix in a MATLAB file, or in text with or without the names of its regions."""

import csv
import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from tiltec_sk._formats.matlab import read_mat
from tiltec_sk._formats.paths import check_exists
from tiltec_sk._formats.text import read_text
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import advise
from tiltec_sk._utils.values import is_missing_word

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".edge")  # the last is BrainNet Viewer's
_SEPARATORS = "\t;|,"  # the comma last, since beside another separator it is a decimal mark
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")

_Rows = dict[int, list[str]]  # the cells of each line, by its number


class Matrix(NamedTuple):
    """Square values, and the names of their rows and their columns where those were given."""

    values: Array
    rows: list[str] | None
    columns: list[str] | None


def read_matlab_matrix(path: Path, name: str | None) -> Any:
    """Read the variable of this name, or the only square one. It may be sparse."""
    check_exists(path)
    arrays = {
        key: value
        for key, value in read_mat(path, [name or ""]).items()
        if isinstance(value, np.ndarray) or issparse(value)
    }
    if name in arrays:
        return arrays[name]
    square = [value for value in arrays.values() if value.ndim == 2 and len(set(value.shape)) == 1]
    if name is None and len(square) == 1:
        return square[0]
    shapes = {key: value.shape for key, value in arrays.items()}
    raise ValueError(
        f"{path} holds the arrays {shapes}. "
        + advise("Name the person's square matrix with {variable}.")
    )


def read_text_matrix(path: Path, encoding: str | None) -> Matrix:
    """Read the block of numbers, with the row above it and the column before it as names.

    Titles and comments are passed over. Whatever leaves no square is refused.
    """
    rows = _without_titles(_split(read_text(path, encoding)))
    if not rows:
        raise ValueError(f"{path} is empty.")
    first, *others = rows.values()
    width = len(others[0]) if others else len(first)
    header = None
    if _is_header(first, others):
        header = rows.pop(next(iter(rows)))
    for line, cells in rows.items():
        if len(cells) != width:
            raise ValueError(
                f"{path}, line {line}, has {len(cells)} cells, where others have {width}. Give a "
                "full square matrix, with one cell a region in each row."
            )
    starts = [cells[0] for cells in rows.values()]
    has_names = width == len(rows) + 1 and (header is not None or not all(map(_is_value, starts)))
    if width - has_names != len(rows) or len(rows) < 2:
        raise ValueError(
            f"{path} has {len(rows):,} rows of {width:,} cells, and so holds no square matrix with "
            "a row and a column for each region."
        )
    _check_commas([cell for cells in rows.values() for cell in cells[has_names:]], path)
    values = [_numbers(cells[has_names:], f"{path}, line {line}") for line, cells in rows.items()]
    if header is not None and len(header) not in (len(rows), width):
        raise ValueError(f"{path} has {len(header)} column names for {len(rows)} regions.")
    return Matrix(np.array(values), starts if has_names else None, header and header[-len(rows) :])


def _split(text: str) -> _Rows:
    """Cut the lines at the separator that most of them hold, or else at spaces."""
    lines = {
        number: line
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(_SEPARATORS + ' "') and not line.lstrip().startswith(("# ", "%"))
    }
    held = (mark for mark in _SEPARATORS if 2 * sum(mark in s for s in lines.values()) > len(lines))
    separator = next(held, " ")
    rows = {}
    for number, line in lines.items():
        line = line.strip() if separator == " " else line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        rows[number] = [cell.strip() for cell in cells]
    # A last column without values is a closing separator, unless the matrix is square with it.
    while rows and not any(cells[-1] for cells in rows.values() if len(cells) > 1):
        if max(map(len, rows.values())) <= max(len(rows), 2):
            break
        rows = {number: cells[:-1] or cells for number, cells in rows.items()}
    return rows


def _without_titles(rows: _Rows) -> _Rows:
    """Leave out the lines of words above and below the table that are not nearly as wide."""
    if not rows:
        return rows
    width = Counter(map(len, rows.values())).most_common(1)[0][0]

    def is_title(cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        return not _is_value(filled[0]) and (
            len(filled) == 1 or not width - 1 <= len(cells) <= width
        )

    table = [number for number, cells in rows.items() if not is_title(cells)]
    return {
        number: cells for number, cells in rows.items() if table and table[0] <= number <= table[-1]
    }


def _is_header(first: list[str], others: list[list[str]]) -> bool:
    """Tell whether the first row holds names: words, or numbers that label the regions."""
    if not others:
        return False
    names = first[-len(others) :]
    if 2 * sum(map(_is_value, names)) < len(names):
        return True
    if len(first) == len(others):  # the rest is square without it
        return _are_labels(first)
    # A symmetric matrix repeats its first row in its first column too, but has a number before it.
    has_corner = not first[0] or not _is_value(first[0])
    return has_corner and _are_labels(names) and names == [cells[0] for cells in others]


def _are_labels(cells: list[str]) -> bool:
    """Tell whether these are whole numbers that rise, as an atlas' labels do."""
    labels = [int(cell) for cell in cells if cell.isdecimal()]
    return len(labels) == len(cells) and labels == sorted(set(labels))


def _check_commas(cells: list[str], path: Path) -> None:
    """Refuse numbers whose commas could all be marks of thousands, and not decimal ones."""
    with_comma = [cell for cell in cells if "," in cell]
    if with_comma and all(map(_THOUSANDS.fullmatch, with_comma)):
        raise ValueError(
            f"In {path}, the comma of {with_comma[0]!r} may mark thousands or decimals. Save the "
            "numbers with a decimal point, and without marks of thousands."
        )


def _is_value(cell: str) -> bool:
    return _number(cell) is not None


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return np.nan if is_missing_word(cell) else None


def _numbers(cells: list[str], where: str) -> Array:
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        numbers = [_number(cell) for cell in cells]
    if None in numbers:
        raise ValueError(f"{where}: {cells[numbers.index(None)]!r:.80} is not a number.")
    return np.array(numbers)
