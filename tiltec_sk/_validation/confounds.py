"""Confounds and groups as numbers."""

import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._utils.arrays import Array
from tiltec_sk._validation.categories import check_categories, warn_of_misspelling
from tiltec_sk._validation.codes import is_checked
from tiltec_sk._validation.dates import as_days, read_dates
from tiltec_sk._validation.outcomes import as_column

_PEOPLE = (r"observer|subj|participant|patient|^(sub|who|id)$", "^source file$")  # the surer first


def read_confounds(confounds: Any, n_images: int) -> tuple[Array, list[str], list[str]]:
    """Return a matrix with categories as indicators, its column names, and the confounds' names."""
    if confounds is None:
        return np.empty((n_images, 0)), [], []
    checked = is_checked(confounds)
    table = confound_table(confounds, n_images)
    columns, names = [np.empty((n_images, 0))], []
    for name, values in table.items():
        column = as_column(values, f"confound {name!r}", n_images)
        if column.nunique() < 2:
            raise ValueError(
                f"Confound {name!r} is constant. Leave it out: an intercept is always fitted."
            )
        if not checked:
            check_categories(column, f"Confound {name!r}", is_outcome=False)
        column = _with_days(column, f"Confound {name!r}")
        if column.dtype.kind in "biuf":
            columns.append(column.to_numpy(float)[:, None])
            names.append(repr(name))
        else:
            codes, levels = _categories(column, f"Confound {name!r}")
            if not checked:
                warn_of_misspelling(column, f"Confound {name!r}")
            columns.append(codes[:, None] == np.arange(1, len(levels)))
            names += [f"{name!r} ({level})" for level in levels[1:]]
    return np.hstack(columns, dtype=float), names, [str(name) for name in table.columns]


def confound_table(confounds: Any, n_images: int) -> pd.DataFrame:
    """Return confounds in any form as a table."""
    if isinstance(confounds, pd.Index | pd.api.extensions.ExtensionArray):
        confounds = pd.Series(confounds)  # which keeps a categorical dtype
    if isinstance(confounds, dict):  # paired by position, like everything else
        confounds = {
            k: as_column(v, f"confound {k!r}", n_images).array for k, v in confounds.items()
        }
    if not isinstance(confounds, pd.DataFrame | pd.Series | dict):
        array = np.asarray(confounds, dtype=None if hasattr(confounds, "dtype") else object)
        if array.ndim not in (1, 2):
            raise ValueError(
                "confounds must be an array or DataFrame with one row an image, "
                f"but has shape {array.shape}."
            )
        confounds = confounds if np.ma.is_masked(confounds) else array
    return pd.DataFrame(confounds)


def read_groups(groups: Any, n_images: int) -> Array:
    """Return one integer code an image."""
    if groups is None:
        return np.zeros(n_images, dtype=int)
    column = as_column(groups, "groups", n_images)
    codes = _codes(column, "groups")[0]
    if not is_checked(groups):
        warn_of_misspelling(column, "groups")
    return codes


def count_people(groups: Any) -> tuple[str | None, int | None]:
    """Return the groups' name, and how many people they are if that name says so.

    The readers join several columns, and their values, by slashes.
    """
    if (name := getattr(groups, "name", None)) is None:
        return None, None
    titles = str(name).casefold().split(" / ")
    labels = [str(label).split(" / ") for label in pd.unique(np.asarray(groups))]
    if all(len(parts) == len(titles) for parts in labels):
        for pattern, (place, title) in itertools.product(_PEOPLE, enumerate(titles)):
            if re.search(pattern, title):
                return str(name), len({parts[place] for parts in labels})
    return str(name) or None, None


def check_row_order(**inputs: Any) -> None:
    """Refuse pandas inputs that list the same rows in different orders. Rows pair by position."""
    for name, value in list(inputs.items()):
        if isinstance(value, dict):
            inputs |= {f"{name}[{key!r}]": column for key, column in value.items()}
    indexed = [(k, v.index) for k, v in inputs.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for position, (name, index) in enumerate(indexed):
        for other, earlier in indexed[:position]:
            if (
                not index.equals(earlier)
                and set(index) == set(earlier)
                and len(index) == len(earlier)
            ):
                raise ValueError(
                    f"{other} and {name} have the same index in different orders, but rows are "
                    f"paired with images by position. Put both in the images' order, as in "
                    f"{name}.loc[{other}.index], or pass .to_numpy() if they already are."
                )


def _with_days(column: pd.Series, name: str) -> pd.Series:
    """Return dates and spans of time as days, and anything else as it is."""
    if column.dtype.kind in "mM":
        return as_days(column)
    if column.dtype.kind in "biufc" or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    texts = column.astype(str)
    days = read_dates(texts.unique().tolist(), len(texts), lambda text: f"{name} holds {text!r}")
    return column if days is None else texts.map(days)


def _categories(column: pd.Series, name: str) -> tuple[Array, list[Any]]:
    if column.dtype.kind == "c":
        raise ValueError(f"{name} holds {column.dtype} values. Convert it to real numbers.")
    codes, levels = _codes(column, name)
    if not isinstance(column.dtype, pd.CategoricalDtype) and len(levels) > 2:
        numeric = pd.to_numeric(column.astype(str).str.replace(",", "."), errors="coerce").notna()
        if numeric.mean() > 0.5:
            example = column.iloc[numeric.to_numpy().argmin()]
            raise ValueError(
                f"{name} holds numbers as text, such as {example!r}. Convert it with "
                'pandas.to_numeric, or with .astype("category") if the values name categories.'
            )
    if len(levels) > max(len(column) // 2, 2):
        raise ValueError(
            f"{name} has {len(levels)} categories for {len(column)} images. "
            "Leave it out if it is an identifier, or merge categories."
        )
    return codes, levels


def _codes(column: pd.Series, name: str) -> tuple[Array, list[Any]]:
    codes, levels = pd.factorize(column)
    spellings: dict[str, Any] = {}
    for level in levels:
        twin = spellings.setdefault(str(level).strip().casefold(), level)
        if twin is not level:
            raise ValueError(
                f"{name} has both {twin!r} and {level!r}. Spell them alike if they are one "
                "category, or pass integer codes if they are two."
            )
    return codes, list(levels)
