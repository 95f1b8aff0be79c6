"""Checks on confounds and groups."""

import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._columns.column import Column
from tiltec_sk._columns.from_python import as_series
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import advise, warn
from tiltec_sk._validation.columns import as_column

_PEOPLE = (r"observer|subj|participant|patient|^(sub|who|id)$", "^source file$")  # the surer first
_MOST_CONDITIONS = 6  # images of one person; a class with more is as likely a site
_FEWEST_DUMMIES = 3
_MARKED = 0.7  # of the images: all but one person of four


def read_confounds(confounds: Any, n_images: int) -> dict[Any, Column]:
    """Return each confound by its name."""
    if confounds is None:
        return {}
    named = confounds.items() if isinstance(confounds, dict) else confound_table(confounds).items()
    columns = {}
    for name, values in named:
        if name in columns:
            raise ValueError(f"Two confounds are named {name!r}. Give each a name of its own.")
        if not isinstance(values, Column):
            values = as_series(values, f"confound {name!r}").rename(name)
        columns[name] = as_column(values, f"confound {name!r}", n_images, "confound")
        if columns[name].values.nunique() < 2:
            raise ValueError(
                f"Confound {name!r} is constant. Leave it out: an intercept is always fitted."
            )
        if not columns[name].is_numeric:
            _check_categories(columns[name].values, f"Confound {name!r}")
    return columns


def confound_table(confounds: Any) -> pd.DataFrame:
    """Return confounds in any form as a table."""
    if isinstance(confounds, pd.Index | pd.api.extensions.ExtensionArray):
        confounds = pd.Series(confounds)  # which keeps a categorical dtype
    if isinstance(confounds, dict):  # paired by position, like everything else
        confounds = {
            name: own.values if isinstance(own, Column) else as_series(own, f"confound {name!r}")
            for name, own in confounds.items()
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


def check_dummies(terms: Array, *, by_order: bool) -> None:
    """Point out ``(images, terms)`` confounds that give each person an indicator.

    The ordinal family, `by_order`, takes a column of classes as it takes groups.
    """
    counts = terms.sum(axis=0)
    is_dummy = np.isin(terms, (0, 1)).all(axis=0) & (counts > 1) & (counts <= _MOST_CONDITIONS)
    marks = terms[:, is_dummy].sum(axis=1)
    if is_dummy.sum() < _FEWEST_DUMMIES or marks.max() > 1 or marks.mean() < _MARKED:
        return
    text = (
        f"{is_dummy.sum():,} confound terms each mark a few images, as a person's dummy does. To "
        "compare images within people, leave those out and give each image's person as "
        + advise("{groups}")
        + "."
    )
    if marks.all():  # with the intercept, they could not be fitted
        raise ValueError(text)
    if not by_order:
        warn(text + " As confounds they make the test approximate, and often far too strict.")


def read_groups(groups: Column | None, n_images: int) -> Array:
    """Return one integer code an image."""
    if groups is None:
        return np.zeros(n_images, dtype=int)
    return _codes(groups.values, "groups")[0]


def read_subjects(subjects: Column) -> Array:
    """Return one integer code an image, and refuse a study of one person."""
    codes = _codes(subjects.values, "subjects")[0]
    if not codes.any():
        raise ValueError(
            "Every image is of one person, who cannot stand for a population. For a finding about "
            + advise("that person, leave {subjects} out.")
        )
    return codes


def count_people(groups: Column | None) -> tuple[str | None, int | None]:
    """Return the groups' name, and how many people they are if that name says so.

    The readers join several columns, and their values, by slashes.
    """
    if groups is None or (name := groups.name) is None:
        return None, None
    titles = str(name).casefold().split(" / ")
    labels = [str(label).split(" / ") for label in groups.values.unique()]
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


def _check_categories(column: pd.Series, name: str) -> None:
    levels = _codes(column, name)[1]
    if len(levels) > max(len(column) // 2, 2):
        raise ValueError(
            f"{name} has {len(levels)} categories for {len(column)} images. "
            "Leave it out if it is an identifier, or merge categories."
        )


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
