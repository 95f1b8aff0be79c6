"""A column before and after its kind is known."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from tiltec_sk._columns.words import shown
from tiltec_sk._utils.arrays import Array

Kind = Literal["quantity", "grades", "classes", "date", "identifier"]
Role = Literal["outcome", "event", "confound", "groups", "moderator", "subjects", "identifier"]

_MOST_LISTED = 7  # classes or grades in a description: all of Rankin's


@dataclass(frozen=True)
class Entries:
    """A column's decoded values, and all that their source says of them.

    Attributes
    ----------
    values : pandas.Series
        Numbers, truth values, times, text or a categorical, with NaN for what is missing.
    title : str
        What a message calls the column.
    locate : callable
        Given one of the values, begins a sentence that says where it stands.
    labels : mapping
        The words that go with some of the values.
    level : str or None
        SPSS's level of measurement: "nominal", "ordinal" or "scale".
    declared_classes : bool
        Whether the user has named the column in ``categorical``.
    from_table : bool
        Whether a reader took it from a table, and so has options that a message can name.
    """

    values: pd.Series
    title: str
    locate: Callable[[Any], str]
    labels: Mapping[Any, str] = field(default_factory=dict)
    level: str | None = None
    declared_classes: bool = False
    from_table: bool = False


@dataclass(frozen=True)
class Column:
    """A typed column.

    Attributes
    ----------
    values : pandas.Series
        Under the column's name, with NaN for what is missing. A quantity is numbers, and a date is
        days. Grades are numbers or an ordered categorical. Classes and identifiers are truth
        values, text or an unordered categorical. So reading these values again gives this kind, or
        for numbers one that is analysed in the same way.
    kind : {"quantity", "grades", "classes", "date", "identifier"}
    labels : mapping
        The words that go with some of the values. They never stand in for them.
    """

    values: pd.Series
    kind: Kind
    labels: Mapping[Any, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def name(self) -> Any:
        """The column's name, or None."""
        return self.values.name

    @property
    def missing(self) -> Array:
        """Whether each row lacks a value."""
        return self.values.isna().to_numpy()

    @property
    def is_numeric(self) -> bool:
        """Whether the values are numbers or truth values."""
        return self.values.dtype.kind in "biuf"

    @property
    def is_nominal(self) -> bool:
        """Whether it holds three or more classes, which no one number can stand for."""
        return self.kind == "classes" and self.values.nunique() > 2

    def named(self, name: Any) -> "Column":
        """Return it under another name."""
        return replace(self, values=self.values.rename(name))

    def with_values(self, values: pd.Series) -> "Column":
        """Return a column of this kind with other rows, and only the categories that they have."""
        values = values.reset_index(drop=True).infer_objects()
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.cat.remove_unused_categories()
        return replace(self, values=values)

    def take(self, rows: Any) -> "Column":
        """Keep the rows at these positions."""
        return self.with_values(self.values.iloc[rows])

    def levels(self) -> list[Any]:
        """Return the different values: in their declared order, or else sorted."""
        present = self.values.dropna()
        if isinstance(present.dtype, pd.CategoricalDtype):
            return present.cat.remove_unused_categories().cat.categories.tolist()
        if self.is_numeric:
            return np.unique(present).tolist()
        return sorted(present.unique(), key=shown)

    def describe(self, role: Role) -> dict[str, str]:
        """Say how it was read, as a row of the table that the command and the report show."""
        levels = self.levels()
        kind: str = self.kind
        if kind == "quantity" and len(levels) == 2:
            kind = "classes"
        reading = {
            "quantity": "a quantity",
            "grades": f"{len(levels):,} ordered grades",
            "classes": f"{len(levels):,} classes" if len(levels) > 1 else "one class",
            "date": "a date, in days",
            "identifier": "an identifier",
        }[kind]
        values = self._summary(kind, levels)
        if lacking := np.count_nonzero(self.missing):
            values += f"; {lacking:,} missing"
        return {"column": self.title(role), "use": role, "read as": reading, "values": values}

    def title(self, role: Role) -> str:
        """Return its name or, if it came as an array, that of the argument."""
        return self.name if isinstance(self.name, str) else _untitled(self.name, role)

    def _summary(self, kind: str, levels: list[Any]) -> str:
        if kind in ("identifier", "date") or not levels:  # which could tell who a patient is
            return f"{len(levels):,} different"
        if kind == "quantity":
            return f"{levels[0]:.4g} to {levels[-1]:.4g}"
        names = [self.with_label(level) for level in levels[:_MOST_LISTED]]
        if len(levels) > _MOST_LISTED:
            names.append("...")
        return (" < " if kind == "grades" else ", ").join(names)

    def with_label(self, value: Any) -> str:
        """Write a value, and after it any label."""
        if value in self.labels:
            return f"{shown(value)} {self.labels[value]!r}"
        return shown(value)


def _untitled(name: Any, role: Role) -> str:
    """Name a column that came as an array, or as one of an array's columns."""
    argument = {"outcome": "y", "confound": "confounds"}.get(role, role)
    return argument if name is None else f"{argument}[{name}]"
