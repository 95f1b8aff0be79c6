"""A table as ``X``: tell named features from the points of a profile, and read their values."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._formats.cifti import is_cifti
from tiltec_sk._spaces.features import DIRECTED, UNDIRECTED, ConnectionGrid, FeatureGrid
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import Message, quote

# Things that are numbered only to tell them apart: region 7 need not lie beside region 8.
_UNORDERED = re.compile(
    r"(?<![a-z])(region|roi|parcel|label|area|bundle|tract|network|electrode|channel)s?[\W_]*$"
)
# One number amid text, as in "t10" or "-0.5 s". After a letter, a hyphen is no minus.
_NUMBERED = re.compile(r"(\D*?)((?:(?<![^\W_])-)?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(\D*)")


def is_named_table(X: Any) -> bool:
    """Tell whether this is a table whose columns are features, and not the points of a profile."""
    header = _header(X)
    if header is None or not len(header):
        return False
    if isinstance(header, pd.MultiIndex) or _UNORDERED.search(str(header.name).casefold()):
        return True
    return not _counts(header)


def _header(X: Any) -> pd.Index | None:
    if isinstance(X, pd.DataFrame):
        return X.columns
    return pd.Index(list(X.columns)) if hasattr(X, "columns") else None  # as polars has them


def _counts(header: pd.Index) -> bool:
    """Tell whether the columns count up or down: as numbers or times, or within one wording."""
    if not all(isinstance(name, str) for name in header):
        ordered = header.dtype.kind in "mM" or isinstance(header, pd.IntervalIndex | pd.PeriodIndex)
        return (ordered or all(isinstance(name, Real) for name in header)) and _is_sorted(header)
    matches = [match for name in header if (match := _NUMBERED.fullmatch(name.strip().casefold()))]
    wordings = {(match[1], match[3]) for match in matches}
    if len(matches) < len(header) or len(wordings) > 1 or _UNORDERED.search(matches[0][1]):
        return False
    return _is_sorted(pd.Index([float(match[2].replace(",", ".")) for match in matches]))


def _is_sorted(numbers: pd.Index) -> bool:
    return numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing


def grid_of_table(table: Any) -> FeatureGrid:
    """Return the grid of a table of features."""
    header = _header(table)
    assert header is not None
    if list(header.names) in (UNDIRECTED, DIRECTED):
        return _connections(header)
    if isinstance(header, pd.MultiIndex):
        return named_grid([", ".join(map(str, levels)) for levels in header])
    return named_grid(header)


def named_grid(names: Sequence[Any]) -> FeatureGrid:
    """Return the grid of some features, and refuse a name that two share."""
    texts = pd.Index([str(name) for name in names])
    _check_distinct(texts)
    return FeatureGrid((len(texts),), tuple(texts))


def _connections(header: pd.MultiIndex) -> ConnectionGrid:
    ends = np.column_stack([header.get_level_values(level).astype(str) for level in (0, 1)])
    numbers, names = pd.factorize(ends.ravel())
    pairs = numbers.reshape(-1, 2)
    directed = list(header.names) == DIRECTED
    either_way = pairs if directed else np.sort(pairs, axis=1)
    if (twice := pd.DataFrame(either_way).duplicated().to_numpy()).any():
        raise ValueError(
            f"X has two columns for the connection {quote(header[twice])}. Keep one of each."
        )
    return ConnectionGrid((len(pairs),), tuple(names), pairs, directed)


def _check_distinct(names: pd.Index) -> None:
    if names.has_duplicates:
        raise ValueError(
            f"X has several columns named {quote(names[names.duplicated()].unique())}. Give each "
            "region a name of its own, such as one with its hemisphere."
        )


def table_values(table: Any, grid: FeatureGrid) -> Array:
    """Return ``(rows, locations)`` numbers, with NaN for a missing one."""
    if not isinstance(table, pd.DataFrame):
        table = pd.DataFrame(np.asarray(table))
    kinds = set(table.dtypes)
    if len(kinds) == 1 and all(isinstance(k, np.dtype) and k.kind in "biuf" for k in kinds):
        return table.to_numpy().take(grid.columns, axis=1)
    values = np.empty(table.shape)
    refused = []
    for place, (name, column) in enumerate(table.items()):
        numbers = _as_numbers(column)
        if numbers is None:
            refused.append(name)
        else:
            values[:, place] = numbers
    if refused:
        raise ValueError(
            f"Each column of X is tested as a region, but {quote(refused)} does not hold real "
            "numbers. Leave it out, or make it the index if it names the people."
        )
    return values.take(grid.columns, axis=1)


def _as_numbers(column: pd.Series) -> Array | None:
    if column.dtype.kind in "mMc":
        return None
    try:
        return column.astype(object).mask(column.isna(), np.nan).to_numpy(float)
    except (TypeError, ValueError):
        return None


def in_form_of(fitted: Grid, X: Any) -> Any:
    """Pair columns with the `fitted` ones by position, where only one side has names."""
    if not isinstance(fitted, FeatureGrid):
        return np.asarray(X) if is_named_table(X) else X
    if is_named_table(X) or is_cifti(X):
        return X
    if isinstance(X, pd.DataFrame) and set(map(str, X.columns)) == set(fitted.labels):
        return X.rename_axis(columns="region")  # numbered regions, which happen to count up now
    if isinstance(X, list | tuple) and X and np.shape(X[0]) == fitted.shape:
        X = np.array(X)
    if getattr(X, "shape", ())[1:] == fitted.shape:
        return pd.DataFrame(np.asarray(X), columns=fitted.header())
    return X


def in_column_order(grid: Grid, given: Any, values: Array) -> Array:
    """Return the `values` of a map; by name, if it was `given` as a Series that has names."""
    if not (isinstance(grid, FeatureGrid) and isinstance(given, pd.Series)):
        return values
    if isinstance(given.index, pd.RangeIndex):
        return values
    own = grid_of_table(pd.DataFrame(columns=given.index))
    check_same_features(grid, own)
    return grid.wrap(own.values(values))


def check_same_features(fitted: FeatureGrid, given: Grid) -> None:
    """Refuse other features than the fitted ones, and name the difference."""
    if fitted.same_as(given):
        return
    labels = given.labels if isinstance(given, FeatureGrid) else []
    lacking = sorted(set(fitted.labels) - set(labels))
    extra = sorted(set(labels) - set(fitted.labels))
    raise ValueError(
        f"Columns are paired by name, and these are not the {fitted.location_name}s of X. "
        f"Missing: {quote(lacking) or 'none'}. New: {quote(extra) or 'none'}. Give the same ones."
    )


def without_neighbours(asked: str, grid: Grid) -> ValueError:
    """Make the error for an option that joins or mixes neighbouring locations."""
    text = Message(asked) + f" needs neighbours, and named {grid.location_name}s have none."
    if isinstance(grid, ConnectionGrid):
        return ValueError(text + " Leave it out.")
    numbered = Message("pass X.to_numpy().", "number them in their order.")
    return ValueError(text + " Leave it out. If the columns are points of a profile, " + numbered)
