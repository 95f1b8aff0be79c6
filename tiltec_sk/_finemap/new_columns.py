"""Read new confounds and outcomes as those of a fit were read."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tiltec_sk._columns.column import Column
from tiltec_sk._columns.words import shown
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import Message, quote, recording, warn
from tiltec_sk._validation.columns import as_column
from tiltec_sk._validation.confounds import confound_table
from tiltec_sk._validation.outcomes import as_outcomes


class ConfoundCoding(NamedTuple):
    """How confounds become terms.

    Attributes
    ----------
    classes : dict
        By name, in the order of the terms: a confound's classes, or None for a number. The first
        class has no term.
    dates : list of str
        Those numbers that are dates.
    means : list of float
        Of each term, in the fit.
    """

    classes: dict[str, list[str] | None]
    dates: list[str]
    means: list[float]

    @classmethod
    def of(cls, confounds: dict[Any, Column], terms: Array) -> "ConfoundCoding":
        """Remember the confounds of a fit, and the terms that `confound_terms` made of them."""
        classes: dict[str, list[str] | None] = {}
        for name, column in confounds.items():
            levels = None if column.is_numeric else list(map(shown, pd.unique(column.values)))
            classes[str(name)] = levels
        dates = [str(name) for name, column in confounds.items() if column.kind == "date"]
        return cls(classes, dates, terms.mean(axis=0).tolist())

    def centred(self, confounds: Any, n_images: int) -> Array:
        """Return the terms of new confounds, less the means of the fit."""
        if not self.classes:
            if confounds is not None:
                raise ValueError("The fit had no confounds, so it cannot use any. Leave them out.")
            return np.empty((n_images, 0))
        if confounds is None:
            self._warn_of_none()
            return np.zeros((n_images, len(self.means)))
        table = confound_table(confounds)
        names = list(map(str, table.columns))
        if isinstance(table.columns, pd.RangeIndex) and len(names) == len(self.classes):
            names = list(self.classes)
        if sorted(names) != sorted(self.classes):
            raise ValueError(
                f"The fit had the confounds {list(self.classes)}, not {names}. Give the same ones."
            )
        table = table.set_axis(names, axis=1)
        given = confounds if isinstance(confounds, dict) else {}  # which may hold typed columns
        terms = [self._terms(name, given.get(name, table[name]), n_images) for name in self.classes]
        return np.hstack(terms) - self.means

    def _terms(self, name: str, values: Any, n_images: int) -> Array:
        title = f"confound {name!r}"
        levels = self.classes[name]
        if levels is None:
            column = as_column(values, title, n_images, "confound")
            if not column.is_numeric or (column.kind == "date") != (name in self.dates):
                kind = "dates" if name in self.dates else "numbers"
                raise ValueError(f"In the fit, {title} held {kind}. Give it as {kind} here too.")
            return column.values.to_numpy(float)[:, None]
        column = as_column(values, title, n_images, "groups")
        texts = np.array([_as_spelt(shown(value), levels) for value in column.values], dtype=object)
        if unseen := [text for text in texts if text not in levels]:
            raise ValueError(
                f"The fit did not have the confound {name!r} ({unseen[0]}), so cannot allow for "
                f"it. Its classes were {quote(levels)}."
            )
        return (texts[:, None] == np.array(levels[1:], dtype=object)).astype(float)

    def _warn_of_none(self) -> None:
        fix = Message(
            "Pass confounds. To cross-validate with them, use FineMapper.cross_validate; or call "
            "sklearn.set_config(enable_metadata_routing=True) and leave scoring at its default, "
            "since scikit-learn gives no confounds to a named scorer.",
            "Give them in a --table.",
        )
        warn(
            f"The fit had the confounds {quote(self.classes)}, but none were given here. They are "
            "held at their means, which predicts less well. " + fix
        )


def _as_spelt(text: str, levels: list[str]) -> str:
    """Return the one class that differs from a text in letter case alone, or else the text."""
    alike = [level for level in levels if level.casefold() == text.casefold()]
    return alike[0] if len(alike) == 1 else text


def code_outcomes(y: Any, n_images: int, classes: pd.Series | None) -> Array:
    """Return new outcomes as numbers; given a fit's negative and positive class, zero and one."""
    with recording(silent=True):  # a few new values say little of a column's kind
        column = as_column(y, "y", n_images, "outcome")
        if classes is None:
            return as_outcomes(column)
        joined = as_column(_append(classes, column.values), "y", n_images + 2, "outcome")
    if joined.values.nunique() > 2:
        raise ValueError(f"y must hold only the classes of the fit, {classes.tolist()}.")
    _, positive, *values = as_outcomes(joined)
    return np.equal(values, positive).astype(float)


def _append(first: pd.Series, more: pd.Series) -> pd.Series:
    """Join two columns. If the first is categorical, so is the result, in the same order."""
    if not isinstance(first.dtype, pd.CategoricalDtype):
        return pd.concat([first, more], ignore_index=True)
    values = [*first, *more]
    levels = list(dict.fromkeys([*first.cat.categories, *values]))
    return pd.Series(pd.Categorical(values, levels, ordered=first.cat.ordered))
