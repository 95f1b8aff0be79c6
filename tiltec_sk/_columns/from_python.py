"""Decode values that were passed in Python. They are taken as meant, and never repaired."""

from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._columns.column import Entries, Role
from tiltec_sk._columns.words import plain
from tiltec_sk._utils.values import is_missing_word


def python_entries(values: Any, title: str, role: Role) -> Entries:
    """Decode a list, an array or a pandas object with one value an image.

    `title` is what a message calls it, such as "y".
    """
    series = _without_gap_words(as_series(values, title))
    if series.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: convert {title} to real numbers.")
    if series.dtype.kind == "m" and role == "outcome":
        raise ValueError(
            f"{title} must hold real numbers or two classes, not {series.dtype} values."
        )
    is_text = series.dtype.kind in "OUS" and not isinstance(series.dtype, pd.CategoricalDtype)
    if is_text and role == "outcome":
        series = _outcome_numbers(series, title)
    elif is_text and role == "confound":
        _check_no_numbers_as_text(series, title)

    def locate(value: Any) -> str:
        rows = np.flatnonzero((series == value).fillna(False))
        shown = f"{value:.15g}" if isinstance(value, float | np.number) else repr(value)
        return f"For {len(rows):,} of the images, first at position {rows[0]}, {title} is {shown}"

    return Entries(series, title[0].upper() + title[1:] if " " in title else title, locate)


def as_series(values: Any, title: str) -> pd.Series:
    """Return values in any form as a Series, whose rows count from zero."""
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
                f"{title} must hold one value an image, but has shape {array.shape}. "
                "Pass a 1d array; only a thresholder takes several outcomes at once."
            )
        values = array.ravel().astype(array.dtype.newbyteorder("="))
    return pd.Series(values).infer_objects().reset_index(drop=True)


def _without_gap_words(series: pd.Series) -> pd.Series:
    """Replace words such as "n/a", which stand for no value, by NaN."""
    if series.dtype.kind in "biufcmM":
        return series
    codes, levels = pd.factorize(series)
    gaps = [code for code, level in enumerate(levels) if is_missing_word(plain(level))]
    return series.mask(np.isin(codes, gaps)) if gaps else series


def _outcome_numbers(series: pd.Series, title: str) -> pd.Series:
    """Return numbers if all values are such, and words as they are."""
    numbers = pd.to_numeric(series, errors="coerce")
    words = series[numbers.isna() & series.notna()]
    if words.empty:
        return series if pd.api.types.infer_dtype(series) == "boolean" else numbers
    if numbers.notna().any():
        odd = words.unique().tolist()
        raise ValueError(f"{title} mixes numbers with {odd[:5]}. Replace those with numbers.")
    return series


def _check_no_numbers_as_text(series: pd.Series, title: str) -> None:
    """Refuse text that could as well be a quantity as the names of classes."""
    if series.nunique() <= 2 or series.hasnans:  # a gap is refused by its own name
        return
    numeric = pd.to_numeric(series.astype(str).str.replace(",", "."), errors="coerce").notna()
    if numeric.mean() > 1 / 2:
        example = series.iloc[numeric.to_numpy().argmin()]
        raise ValueError(
            f"{title[0].upper()}{title[1:]} holds numbers as text, such as {example!r}. Convert it "
            'with pandas.to_numeric, or with .astype("category") if the values name categories.'
        )
