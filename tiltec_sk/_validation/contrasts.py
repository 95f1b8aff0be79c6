"""What is asked of the images: one outcome, several, some classes, or their differences."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._spaces.parts import ByOutcome, ByPart
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import MAX_OUTCOMES
from tiltec_sk._utils.messages import Message, advise, concerning, quote, warn
from tiltec_sk._validation.categories import check_classes
from tiltec_sk._validation.outcomes import Labels, as_column, classes_of, is_missing, read_labels

_PILED_UP = 0.2  # of the images at one end; that flattens a score where it matters most
_SAME_OUTCOME = 1e-6  # standard deviations, within which a difference is rounding
_REST = "another class"


@dataclass(frozen=True)
class Contrast:
    """The labels of the images in `rows`, and the direction in which they are tested.

    `kind` says what its fellows are: "outcomes", "classes", "differences" or "pairs of classes".
    """

    labels: Labels
    rows: Array
    alternative: str
    kind: str | None = None


def read_one(y: Any, n_images: int, alternative: str = "greater") -> ByPart[Contrast]:
    """Read a lone outcome, which every image has."""
    return ByOutcome({None: Contrast(read_labels(y, n_images), np.arange(n_images), alternative)})


def read_contrasts(y: Any, n_images: int, alternative: Any, pairwise: bool) -> ByPart[Contrast]:
    """Read whatever `y` holds. `alternative` is one for all, or a dict."""
    if isinstance(y, Mapping):
        y = _by_position(y, n_images)
    if (table := _as_table(y)) is not None:
        check_rows(table, n_images)
        return _differences(table, alternative) if pairwise else _outcomes(table, alternative)
    column = as_column(y, "y", n_images)
    if (classes := classes_of(column)) is not None:
        check_classes(classes, "y" if column.name is None else str(column.name))
        return _classes(classes, alternative, pairwise)
    if pairwise or isinstance(alternative, Mapping):
        option = advise("{pairwise:True}") if pairwise else Message("A dict as alternative")
        raise ValueError(
            option + " needs several outcomes, or three or more classes, but there is one outcome."
        )
    return read_one(y, n_images, alternative)


def check_rows(table: pd.DataFrame, n_images: int) -> None:
    """Refuse a table of another length, and point out images that have no outcome at all."""
    if len(table) != n_images:
        raise ValueError(
            f"There are {n_images} images but {len(table)} rows of y: inconsistent numbers of "
            "samples. Give one row for each image, in the same order, and one column an outcome."
        )
    if not table.columns.is_unique:
        raise ValueError(f"The outcomes need different names, not {quote(table.columns)}.")
    lacking = np.all([is_missing(column) for _, column in table.items()], axis=0)
    if lacking.any():
        warn(
            f"{lacking.sum():,} images have none of the outcomes, and are left out; the first are "
            f"at positions {np.flatnonzero(lacking)[:5].tolist()}."
        )


def warn_of_floor(labels: Labels) -> None:
    """Point out an outcome whose end can make its difference from another."""
    values = labels.values
    shares = {"floor": np.mean(values == values.min()), "ceiling": np.mean(values == values.max())}
    end = max(shares, key=shares.__getitem__)
    if shares[end] >= _PILED_UP and shares[end] * len(values) > 2:
        warn(
            f"{shares[end]:.0%} of the values of {labels.name} are at its {end}. An outcome cannot "
            "show an effect beyond that, so it can seem to dissociate from one that the same "
            "tissue drives. Rely on differences in both directions, or on a test with more range."
        )


def _by_position(outcomes: Mapping[Any, Any], n_images: int) -> pd.DataFrame:
    """Make a table of a dict. pandas would align unlike indexes, and so reorder the rows."""
    columns = {}
    for name, values in outcomes.items():
        if np.shape(values) != (n_images,):
            raise ValueError(
                f"There are {n_images} images, but the outcome {name!r} has shape "
                f"{np.shape(values)}. Give one value for each image, with NaN where it is missing."
            )
        columns[name] = pd.Series(values).reset_index(drop=True)
    return pd.DataFrame(columns)


def _as_table(y: Any) -> pd.DataFrame | None:
    """Return two or more columns under plain names."""
    if isinstance(y, pd.DataFrame):
        table = y
    elif isinstance(y, pd.Series | pd.Categorical | pd.Index):
        return None
    else:
        array = np.asarray(y, dtype=object if isinstance(y, list | tuple) else None)
        if array.ndim != 2:
            return None
        table = pd.DataFrame(y if np.ma.is_masked(y) else array)
    if table.shape[1] < 2:
        return None
    _check_count(table.shape[1])
    numbered = all(isinstance(name, int | np.integer) for name in table.columns)
    return table.set_axis([int(n) if numbered else str(n) for n in table.columns], axis=1)


def _check_count(count: int) -> None:
    if count > MAX_OUTCOMES:
        raise ValueError(
            f"That is {count:,} outcomes, classes or pairs; the limit is {MAX_OUTCOMES}. Check "
            "that y has one row an image and is no identifier, or choose fewer."
        )


def _directions(alternative: Any, names: list[Any]) -> list[str]:
    if not isinstance(alternative, Mapping):
        return [alternative] * len(names)
    if set(alternative) != set(names):
        raise ValueError(
            f"alternative has the keys {quote(alternative)}, but the outcomes are {quote(names)}. "
            "Give one value for each, or one for all."
        )
    return [alternative[name] for name in names]


def _read_columns(table: pd.DataFrame) -> dict[Any, tuple[Labels, Array]]:
    """Return each column's labels, and the images that have them."""
    found = {}
    for name, column in table.items():
        rows = np.flatnonzero(~is_missing(column))
        title = f"outcome {name}" if isinstance(name, int) else name
        with concerning("outcome", name):
            if not rows.size:
                raise ValueError("Every value is missing. Leave this outcome out.")
            found[name] = read_labels(column.iloc[rows].rename(title), len(rows)), rows
    return found


def _outcomes(table: pd.DataFrame, alternative: Any) -> ByPart[Contrast]:
    each = zip(_read_columns(table).items(), _directions(alternative, list(table)), strict=True)
    return ByOutcome({name: Contrast(*own, side, "outcomes") for (name, own), side in each})


def _differences(table: pd.DataFrame, alternative: Any) -> ByPart[Contrast]:
    """Subtract each outcome from those before it, among the images that have both.

    A dict by outcome says which way each one points, and the differences are then two-sided.
    """
    pairs = _pairs(list(table))
    scores, signs = {}, dict.fromkeys(table, 1)
    if isinstance(alternative, Mapping) and set(alternative) == set(table):
        signs = {name: -1 if alternative[name] == "less" else 1 for name in table}
        alternative = "two-sided"
    for name, (labels, rows) in _read_columns(table).items():
        warn_of_floor(labels)
        title = labels.name if signs[name] > 0 else f"reversed {labels.name}"
        scores[name] = pd.Series(signs[name] * labels.values, rows, name=title)

    found = ByOutcome[Contrast]()
    for (key, pair), side in zip(pairs.items(), _directions(alternative, list(pairs)), strict=True):
        both = pd.concat([scores[name] for name in pair], axis=1, join="inner")
        first, second = ((both - both.mean()) / both.std()).to_numpy().T
        if not np.std(first - second) > _SAME_OUTCOME:  # which is NaN if either is constant
            raise ValueError(
                f"The difference {key} does not vary among the {len(both):,} images that have "
                "both outcomes. Leave one of them out."
            )
        labels = Labels(first - second, " - ".join(both.columns), None)
        found[key] = Contrast(labels, both.index.to_numpy(), side, "differences")
    return found


def _pairs(names: list[Any]) -> dict[str, tuple[Any, Any]]:
    count = len(names) * (len(names) - 1) // 2
    _check_count(count)
    pairs = {f"{a} - {b}": (a, b) for a, b in itertools.combinations(names, 2)}
    if len(pairs) < count:
        raise ValueError(f"Two pairs of {quote(names)} would have one name. Rename them.")
    return pairs


def _classes(classes: pd.Series, alternative: Any, pairwise: bool) -> ByPart[Contrast]:
    names, title = classes.cat.categories.tolist(), str(classes.name or "the label")
    _check_count(len(names))
    sides: dict[str, tuple[str, str]] = {name: (name, _REST) for name in names}
    kind = "classes"
    if pairwise:
        sides, kind = _pairs(names), "pairs of classes"
    found = ByOutcome[Contrast]()
    for (key, pair), side in zip(sides.items(), _directions(alternative, list(sides)), strict=True):
        rows = np.flatnonzero(classes.isin(pair if pairwise else names))
        labels = Labels((classes.iloc[rows] == pair[0]).to_numpy(float), title, pair[::-1])
        found[key] = Contrast(labels, rows, side, kind)
    return found
