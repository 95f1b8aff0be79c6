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
    moderator, subjects : Column or None
    """

    outcomes: dict[Any, Column]
    confounds: dict[Any, Column]
    strata: dict[Any, Column]
    identifiers: Column | None = None
    event: Column | None = None
    moderator: Column | None = None
    subjects: Column | None = None

    @cached_property
    def groups(self) -> Column | None:
        """The strata as one column. Several are joined by slashes, as are their names."""
        if len(self.strata) <= 1:
            return next(iter(self.strata.values()), None)
        rows = zip(*(column.values for column in self.strata.values()), strict=True)
        joined = pd.Series([" / ".join(row) for row in rows], name=" / ".join(self.strata))
        return Column(joined, "classes")

    def by_role(self) -> list[tuple[Role, Column]]:
        """Return each column, with what it is used as."""
        uses: dict[Role, Any] = {
            "identifier": [self.identifiers],
            "subjects": [self.subjects],
            "outcome": self.outcomes.values(),
            "event": [self.event],
            "moderator": [self.moderator],
            "confound": self.confounds.values(),
            "groups": self.strata.values(),
        }
        return [(role, own) for role, each in uses.items() for own in each if own is not None]

    def describe(self) -> list[dict[str, str]]:
        """Say how each column was read."""
        return [column.describe(role) for role, column in self.by_role()]
