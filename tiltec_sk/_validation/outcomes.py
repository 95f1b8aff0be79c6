"""The outcome as numbers, and in words."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import Message, warn
from tiltec_sk._utils.values import is_missing_word
from tiltec_sk._validation.categories import check_categories
from tiltec_sk._validation.codes import is_checked, warn_of_codes

# Pairs whose order is evident, the positive class first.
_OPPOSITES = {
    "correct": ("wrong", "error"),
    "right": ("wrong",),
    "yes": ("no",),
    "y": ("n",),
    "true": ("false",),
    "t": ("f",),
    "hit": ("miss",),
    "present": ("absent",),
    "positive": ("negative",),
    "success": ("failure", "fail"),
    "pass": ("fail",),
    "high": ("low",),
    "impaired": ("intact", "spared"),
    "deficit": ("none",),
    "case": ("control",),
    "patient": ("control",),
}
_NEGATIONS = ("in", "un", "non", "non ", "no ", "not ")
_DOMINANT_SHARE = 0.75
_FEWEST_COMPARED = 12  # among fewer labels, one can hold that share by chance


@dataclass(frozen=True)
class Labels:
    """An outcome.

    Attributes
    ----------
    values : ndarray
        Zeros and ones for two classes, else the numbers.
    name : str
    classes : (str, str) or None
        The negative and the positive class.
    """

    values: Array
    name: str
    classes: tuple[str, str] | None


def as_column(values: Any, name: str, n_images: int) -> pd.Series:
    """Return one value an image, none of them missing."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if not isinstance(values, pd.Series | pd.Categorical | pd.CategoricalIndex):
        # A list of words with a NaN among them must not become a list of strings.
        array = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
        if np.ma.is_masked(values):
            array = array.astype(object)
            array[values.mask] = None
        if array.ndim != 1 and array.shape[1:] != (1,):
            raise ValueError(
                f"{name} must hold one value an image, but has shape {array.shape}. "
                "Pass a 1d array; only a thresholder takes several outcomes at once."
            )
        values = array.ravel().astype(array.dtype.newbyteorder("="))
    column = pd.Series(values).infer_objects()
    if len(column) != n_images:
        raise ValueError(
            f"There are {n_images} images but {len(column)} values of {name}: inconsistent "
            "numbers of samples. Give one value for each image, in the same order."
        )
    missing = is_missing(column)
    if missing.any():
        raise ValueError(
            f"{name} is missing (NaN, empty or infinite) for {missing.sum()} of {n_images} "
            f"images, first at positions {np.flatnonzero(missing)[:5].tolist()}. "
            "Leave those images out, or fill in the values."
        )
    return column


def is_missing(column: pd.Series) -> Array:
    """Tell whether each value is NaN, infinite, or a word that stands for no value."""
    column = column.infer_objects()
    missing = column.isna().to_numpy()
    if pd.api.types.is_float_dtype(column):
        return missing | np.isinf(column.to_numpy(float, na_value=np.nan))
    if pd.api.types.is_numeric_dtype(column):
        return missing
    return missing | np.array([is_missing_word(_plain(value)) for value in column], dtype=bool)


def classes_of(column: pd.Series) -> pd.Series | None:
    """Return three or more unordered classes of words as a categorical, and otherwise None.

    Words that differ only in letter case or spacing are one class, under its first spelling.
    """
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    if column.dtype.kind in "biufcmM" or (is_categorical and column.cat.ordered):
        return None
    values = column.astype(object)
    if pd.to_numeric(values, errors="coerce").notna().any():
        return None
    spellings: dict[str, str] = {}
    for value in column.cat.remove_unused_categories().cat.categories if is_categorical else values:
        spellings.setdefault(_plain(value), _shown(value))
    if len(spellings) < 3:
        return None
    names = list(spellings.values()) if is_categorical else sorted(spellings.values())
    return values.map(lambda value: spellings[_plain(value)]).astype(pd.CategoricalDtype(names))


def read_labels(y: Any, n_images: int) -> Labels:
    """Turn two classes or a quantity into numbers."""
    column = as_column(y, "y", n_images)
    name = "the label" if column.name is None else str(column.name)
    if not is_checked(y):
        check_categories(column, "y", is_outcome=True)
    values = as_outcomes(column)
    levels, first = np.unique(values, return_index=True)
    if len(levels) < 2:
        raise ValueError(
            f"y holds one class only ({column.iloc[0]}), so there is nothing to compare. "
            "The labels must vary."
        )
    labels = Labels(values, name, None)
    if len(levels) > 2:
        _warn_of_outlier(values)
    else:
        negative, positive = (_shown(value) for value in column.iloc[first])
        labels = Labels((values == levels[1]).astype(float), name, (negative, positive))
    if not is_checked(y):
        warn_of_codes(labels.values, name)
    return labels


def is_opposite(positive: str, negative: str) -> bool:
    """Tell whether two words have an evident order, with the first as the higher."""
    negated = [prefix + _plain(positive) for prefix in _NEGATIONS]
    return _plain(negative) in (*_OPPOSITES.get(_plain(positive), ()), *negated)


def _plain(value: Any) -> str:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.strip().casefold().replace("_", " ").replace("-", " ") if text != "-" else text


def _shown(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return f"{value:g}" if isinstance(value, float) else str(value).strip()


def as_outcomes(column: pd.Series) -> Array:
    """Return numbers that rise as the outcome does."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        plain = column.astype(object).infer_objects()
        return _ordered(column, plain) if column.cat.ordered else as_outcomes(plain)
    if column.dtype.kind == "c":
        raise ValueError("Complex data not supported: y must hold real numbers or two classes.")
    if column.dtype.kind in "mM":
        raise ValueError(f"y must hold real numbers or two classes, not {column.dtype} values.")
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if np.isfinite(numbers).all():
        return numbers
    words = np.array([_plain(value) for value in column])
    distinct = np.unique(words).tolist()
    if len(distinct) == 1:
        return np.zeros(len(words))
    if len(distinct) == 2:
        for positive, negative in (distinct, distinct[::-1]):
            if is_opposite(positive, negative):
                return (words == positive).astype(float)
    odd = column[~np.isfinite(numbers)].unique().tolist()
    if np.isfinite(numbers).any():
        raise ValueError(f"y mixes numbers with {odd[:5]}. Replace those with numbers.")
    raise ValueError(
        f"The labels {odd[:5]} have no evident order. Say which class is positive, "
        + Message(
            f"as in y == {odd[0]!r}, or pass numbers or an ordered pandas.Categorical.",
            "by recoding the column as 1 and 0, or as yes and no.",
        )
    )


def _ordered(column: pd.Series, plain: pd.Series) -> Array:
    """Follow a declared order, unless the values' own order contradicts it."""
    codes = column.cat.codes.to_numpy(float)
    try:
        evident = as_outcomes(plain)
    except ValueError:
        return codes
    if (np.diff(evident[np.argsort(codes)]) < 0).any():
        raise ValueError(
            f"y is ordered as {column.cat.categories.tolist()}, against the evident order of its "
            "values. Reorder the categories, or pass numbers or booleans."
        )
    return evident


def _warn_of_outlier(values: Array) -> None:
    distances = np.abs(values - values.mean())
    farthest = int(distances.argmax())
    share = 1 / ((distances / distances[farthest]) ** 2).sum()
    if share > _DOMINANT_SHARE and len(values) >= _FEWEST_COMPARED:
        warn(
            f"One label, {values[farthest]:g} at position {farthest}, holds {share:.0%} of the "
            "variance of y. The test stays valid but has little power. Check that it is not a "
            "code for a missing value, or use ranks"
            + Message(" (scipy.stats.rankdata).", " in the table.")
        )


def in_order(column: pd.Series) -> pd.Series:
    """Return two words without an evident order in that of the alphabet, and all else as it is."""
    try:
        as_outcomes(column)
    except ValueError:
        if column.nunique() == 2:
            return column.astype(pd.CategoricalDtype(sorted(column.unique()), ordered=True))
    return column
