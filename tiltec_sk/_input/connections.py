"""One connectivity matrix a person, as a table with a column for each connection."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from tiltec_sk._formats.cifti import PCONN_SUFFIX, is_cifti
from tiltec_sk._formats.images import numeric_array, read_image
from tiltec_sk._formats.matrices import TEXT_SUFFIXES, Matrix, read_matlab_matrix, read_text_matrix
from tiltec_sk._formats.parcels import is_pconn, read_pconn
from tiltec_sk._formats.region_names import read_names
from tiltec_sk._formats.table import fold
from tiltec_sk._input.features import is_named_table
from tiltec_sk._spaces.features import ConnectionGrid, all_pairs
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import check_memory
from tiltec_sk._utils.messages import Message, quote, warn
from tiltec_sk._utils.progress import track

MATRIX_SUFFIXES = (*TEXT_SUFFIXES, ".npy", ".mat", PCONN_SUFFIX)
_ROUNDING = 1e-5  # of a matrix's largest value: what single precision or six printed digits leave


@dataclass(frozen=True)
class MatrixReading:
    """The options of `tiltec_sk.io.load_connections`."""

    names: Any = None
    symmetrize: bool = False
    variable: str | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class MatrixFiles(Sequence):
    """Files that each hold a matrix, unread."""

    paths: tuple[Path, ...]
    reading: MatrixReading

    grid = Grid((1,))  # maps have one axis, whose length only the files can tell

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, index: Any) -> Any:
        if np.ndim(index):
            return replace(self, paths=tuple(self.paths[number] for number in index))
        return self.paths[index]


def are_matrices(X: Any) -> bool:
    """Tell whether these can only be matrices: text files, or tables named alike on both axes."""
    if isinstance(X, MatrixFiles):
        return True
    is_column = isinstance(X, pd.Series | np.ndarray) and X.ndim == 1
    if not (is_column or isinstance(X, list | tuple)) or not len(X):
        return False
    first = next(iter(X))
    if isinstance(first, pd.DataFrame):
        return is_named_table(first) and set(first.index) == set(first.columns)
    return _is_text(first) or is_pconn(first)


def _is_text(source: Any) -> bool:
    return _suffix(source) in TEXT_SUFFIXES


def _suffix(source: Any) -> str:
    return Path(source).suffix.lower() if isinstance(source, str | os.PathLike) else ""


def connection_table(sources: Sequence[Any], reading: MatrixReading) -> pd.DataFrame:
    """Return a row for each matrix, and a column for each connection off the diagonal."""
    titles = [_title(source, number) for number, source in enumerate(sources)]
    first = _read(sources[0], titles[0], reading)
    own_names = first.columns or first.rows
    size = len(first.values)
    fix = "Use fewer regions."
    check_memory(3 * 8 * len(sources) * size**2, f"Holding {len(sources):,} matrices", fix, None)
    stack = np.empty((len(sources), size, size))
    for number in track(range(len(sources)), len(sources), "Reading matrices"):
        matrix = _read(sources[number], titles[number], reading) if number else first
        stack[number] = _in_order(matrix, own_names, size, titles[number], titles[0])

    regions = _region_names(own_names, reading, size)
    upper, lower = _triangles(stack)
    differs = _find_asymmetric(upper, lower, titles)
    is_directed = bool(differs.any()) and not reading.symmetrize
    pairs = all_pairs(size, is_directed)
    if is_directed:
        _warn_of_directions(differs, titles)
        values = stack[:, pairs[:, 0], pairs[:, 1]]
    else:
        values = (upper + lower) / 2
    grid = ConnectionGrid((len(pairs),), regions, pairs, is_directed)
    return pd.DataFrame(values, columns=grid.header(), copy=False)


def _title(source: Any, number: int) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else f"Matrix {number + 1}"


def _read(source: Any, title: str, reading: MatrixReading) -> Matrix:
    if _is_text(source):
        return read_text_matrix(Path(source).expanduser(), reading.encoding)
    if is_cifti(source):
        return read_pconn(source, title)
    if _suffix(source) == ".mat":
        source = read_matlab_matrix(Path(source).expanduser(), reading.variable)
    elif isinstance(source, str | os.PathLike):
        source = read_image(source, title).data
    values = numeric_array(source.toarray() if issparse(source) else source, title)
    if values.ndim != 2 or not 1 < len(values) == values.shape[1]:
        raise ValueError(
            f"{title} has shape {values.shape}, but must be one person's square matrix, with a row "
            "and a column for each region."
        )
    if not isinstance(source, pd.DataFrame):
        return Matrix(values, None, None)
    return Matrix(values, _axis_names(source.index), _axis_names(source.columns))


def _axis_names(axis: pd.Index) -> list[str] | None:
    return None if isinstance(axis, pd.RangeIndex) else [str(name) for name in axis]


def _in_order(matrix: Matrix, names: list[str] | None, size: int, title: str, first: str) -> Array:
    """Return a matrix's values with its regions in the order of the `first` one's `names`."""
    if len(matrix.values) != size:
        raise ValueError(
            f"{title} has {len(matrix.values):,} regions, but {first} has {size:,}. Give every "
            "matrix all the regions, with NaN for one that a person lacks."
        )
    rows = matrix.rows or matrix.columns
    columns = matrix.columns or matrix.rows
    if (names is None) != (rows is None):
        raise ValueError(
            f"Only one of {first} and {title} names its regions, so they may be in different "
            "orders. Name them in all the matrices, or in none."
        )
    if names is None or rows is None or columns is None:
        return matrix.values
    is_numbered = rows in ([str(k + start) for k in range(size)] for start in (0, 1))
    if is_numbered and set(rows) != set(columns):  # as pandas and R write rows without names
        rows = columns
    _check_distinct(columns, title)
    columns = _spelled_as(columns, names)
    rows = _spelled_as(rows, names)
    if odd := sorted(set(rows) ^ set(columns)):
        raise ValueError(
            f"The rows and the columns of {title} name different regions: {quote(odd)}. Name them "
            "alike, or keep the names of only one of the two."
        )
    if odd := sorted(set(columns) ^ set(names)):
        raise ValueError(
            f"{title} and {first} differ in the regions {quote(odd)}. Name them alike."
        )
    places = (pd.Index(axis).get_indexer(pd.Index(names)) for axis in (rows, columns))
    return matrix.values[np.ix_(*places)]


def _spelled_as(names: list[str], model: list[str]) -> list[str]:
    """Undo changes of letter case and of separators, such as R's dots in place of spaces."""
    spellings = {fold(name.replace(".", " ")): name for name in model}
    if len(spellings) < len(model):  # those are what tells some regions apart
        return names
    return [spellings.get(fold(name.replace(".", " ")), name) for name in names]


def _check_distinct(names: Sequence[str], holder: str) -> None:
    index = pd.Index(names)
    if index.has_duplicates:
        raise ValueError(
            f"{holder} has several regions named {quote(index[index.duplicated()].unique())}. "
            "Give each a name of its own, such as one with its hemisphere."
        )


def _region_names(own: list[str] | None, reading: MatrixReading, size: int) -> tuple[str, ...]:
    given = reading.names
    numbers = list(range(1, size + 1))
    if given is None:
        return tuple(own or map(str, numbers))
    if isinstance(given, str | os.PathLike):
        by_label = read_names(given, numbers, reading.encoding)[1]
        given = [by_label[label] for label in sorted(by_label)]
    names = [str(name) for name in given]
    if len(names) != size:
        raise ValueError(
            f"There are {len(names):,} names for {size:,} regions. Give one for each row of a "
            "matrix, and none for the background."
        )
    _check_distinct(names, "The list of names")
    if own and own != names and not all(name.isdecimal() for name in own):
        raise ValueError("The matrices name their regions, and the names given differ. Give none.")
    return tuple(names)


def _triangles(stack: Array) -> tuple[Array, Array]:
    """Return each connection's values above and below the diagonal.

    If one triangle is blank in everyone, as MRtrix leaves it, the other stands for both.
    """
    rows, columns = all_pairs(stack.shape[1], directed=False).T
    upper = stack[:, rows, columns]
    lower = stack[:, columns, rows]
    if not np.nan_to_num(lower).any():
        return upper, upper
    if not np.nan_to_num(upper).any():
        return lower, lower
    return upper, lower


def _find_asymmetric(upper: Array, lower: Array, titles: list[str]) -> Array:
    """Tell whose two directions differ, and refuse matrices that fill different triangles."""
    above = np.nan_to_num(upper, posinf=0, neginf=0)
    below = np.nan_to_num(lower, posinf=0, neginf=0)
    peaks = np.maximum(np.abs(above).max(axis=1), np.abs(below).max(axis=1))
    differs = np.abs(above - below).max(axis=1) > _ROUNDING * peaks
    halved = above.any(axis=1) != below.any(axis=1)
    if halved.any() and halved[differs].all():
        raise ValueError(
            f"{titles[halved.argmax()]} fills one triangle only, and other matrices fill the other "
            "or both. Save them all in one way."
        )
    return differs


def _warn_of_directions(differs: Array, titles: list[str]) -> None:
    warn(
        f"{differs.sum():,} of the {len(titles):,} matrices are not symmetric, such as "
        f"{titles[differs.argmax()]}. So the two directions of each connection, from row to "
        "column, are tested separately. If direction means nothing, as in tractography, test their "
        "mean: "
        + Message("use tiltec_sk.io.load_connections with symmetrize=True.", "add --symmetrize.")
    )
