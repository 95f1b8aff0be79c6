"""A study's columns, by what each is used as."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from tiltec_sk._columns.column import Column, Role


@dataclass(frozen=True)
class StudyColumns:
    """Typed columns with one row an image.

    Attributes
    ----------
    outcomes, confounds : dict of Column
        By name. A lone outcome that was given without a table has the key None.
    strata : dict of Column
        The columns that together make the `groups`.
    identifiers : Column or None
        Those by which rows were matched to files.
    event : Column or None
        True where the outcome is the time of an event, and False where it is censored.
    """

    outcomes: dict[Any, Column]
    confounds: dict[Any, Column]
    strata: dict[Any, Column]
    identifiers: Column | None = None
    event: Column | None = None

    @cached_property
    def groups(self) -> Column | None:
        """The strata as one column. Several are joined by slashes, as are their names."""
        if len(self.strata) <= 1:
            return next(iter(self.strata.values()), None)
        rows = zip(*(column.values for column in self.strata.values()), strict=True)
        joined = pd.Series([" / ".join(row) for row in rows], name=" / ".join(self.strata))
        return Column(joined, "classes")

    def describe(self) -> list[dict[str, str]]:
        """Say how each column was read."""
        uses: dict[Role, Any] = {
            "identifier": [] if self.identifiers is None else [self.identifiers],
            "outcome": self.outcomes.values(),
            "event": [] if self.event is None else [self.event],
            "confound": self.confounds.values(),
            "groups": self.strata.values(),
        }
        return [column.describe(role) for role, columns in uses.items() for column in columns]
