"""What every reader returns, and the rule for who is left out."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._columns.cells import as_text
from tiltec_sk._columns.column import Column, Role
from tiltec_sk._columns.from_table import table_entries
from tiltec_sk._columns.roles import StudyColumns
from tiltec_sk._columns.titles import names_no_event
from tiltec_sk._columns.typed_table import TypedTable
from tiltec_sk._columns.words import is_opposite
from tiltec_sk._formats.table import Table, absent, find_column, fold, missing_columns
from tiltec_sk._utils.messages import Message, quote, warn
from tiltec_sk._validation.categories import warn_of_misspelling
from tiltec_sk._validation.columns import checked_column
from tiltec_sk.io._visits import ENTITIES

Names = str | Sequence[str] | None
Exclusion = tuple[str, str, str]  # identifier, file, reason


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Images and outcomes that belong together, and who was left out.

    The readers of `tiltec_sk.io` return it. Entry ``i`` of every field but `excluded` is the same
    patient or trial, in the order of the table.

    Attributes
    ----------
    images : sequence of Nifti1Image or SurfaceImage, BubbleTrials or ndarray
        The estimators' ``X``. With bands, a dict of them.
    labels : pandas.Series or DataFrame
        Their ``y``, named after the outcome. Several outcomes are a table, with NaN for gaps.
    confounds : pandas.DataFrame or None
        The nuisance variables.
    groups : pandas.Series or None
        The strata, as text.
    ids : list of str
        The table's identifier of each patient or picture, or where each trial was read.
    excluded : pandas.DataFrame
        One row for each row, trial or file left out: ``id``, ``file`` and ``reason``.
    event : pandas.Series or None
        True where the outcome is the time of an event, and False where it is censored.
    moderator, subjects : pandas.Series or None
        The estimators' arguments of these names.

    Examples
    --------
    >>> from tiltec_sk.io import load_bubbles_study
    >>> table = pd.DataFrame({"bubbles": [[1, 5], [9]], "correct": [1, 0]})
    >>> load_bubbles_study(table, shape=(4, 4), outcome="correct", matlab_indices="bubbles")
    Study(2 kept, 0 excluded, outcome 'correct')
    """

    images: Any
    labels: Any
    confounds: pd.DataFrame | None
    groups: pd.Series | None
    ids: list[str]
    excluded: pd.DataFrame
    event: pd.Series | None = None
    moderator: pd.Series | None = None
    subjects: pd.Series | None = None
    _columns: StudyColumns | None = None  # the same values, with their kinds and labels

    def __repr__(self) -> str:
        parts = [f"{len(self.ids):,} kept", f"{len(self.excluded):,} excluded"]
        if isinstance(self.labels, pd.DataFrame):
            parts.append(f"outcomes {list(self.labels)}")
        else:
            parts.append(f"outcome {self.labels.name!r}")
        if self.event is not None:
            parts.append(f"{self.event.sum():,} events")
        if self.confounds is not None:
            parts.append(f"confounds {list(self.confounds)}")
        if self.groups is not None:
            parts.append(f"{self.groups.nunique():,} groups")
        if self.moderator is not None:
            parts.append(f"moderator {self.moderator.name!r}")
        if self.subjects is not None:
            parts.append(f"{self.subjects.nunique():,} people")
        return f"Study({', '.join(parts)})"


@dataclass(frozen=True)
class Variables:
    """The columns that an analysis uses, and how to read their cells."""

    outcomes: list[str]
    events: list[str]  # at most one, as are the next two
    moderators: list[str]
    subjects: list[str]
    confounds: list[str]
    groups: list[str]
    decimal: str | None
    missing: frozenset[str]
    categorical: list[str]

    @classmethod
    def of(
        cls,
        outcome: Names,
        confounds: Names,
        groups: Names,
        decimal: str | None,
        missing: Any,
        categorical: Names,
        *,
        event: str | None,
        moderator: str | None,
        subjects: str | None,
        needs_outcome: bool = True,
    ) -> "Variables":
        """Check the readers' arguments."""
        outcomes = as_list(outcome, "outcome")
        if needs_outcome and not outcomes:
            raise TypeError(f"outcome takes the name of one column or several, not {outcome!r}.")
        for argument, name in {
            "event": event,
            "moderator": moderator,
            "subjects": subjects,
        }.items():
            if not (name is None or isinstance(name, str)):
                raise TypeError(f"{argument} takes the name of one column, not {name!r:.80}.")
        if decimal not in (None, ".", ","):
            raise ValueError(f'decimal must be "." or ",", not {decimal!r}.')
        given = [missing] if np.isscalar(missing) else missing
        if isinstance(given, Mapping):
            given = [
                f"{name}={code}"
                for name in given
                for code in np.ravel(np.array(given[name], object))
            ]
        return cls(
            outcomes=outcomes,
            events=as_list(event, "event"),
            moderators=as_list(moderator, "moderator"),
            subjects=as_list(subjects, "subjects"),
            confounds=as_list(confounds, "confounds"),
            groups=as_list(groups, "groups"),
            decimal=decimal,
            missing=frozenset(map(_as_code, given)),
            categorical=as_list(categorical, "categorical"),
        )

    @property
    def names(self) -> list[str]:
        """All the columns, the outcomes first."""
        return [name for names in self._by_role.values() for name in names]

    @property
    def roles(self) -> dict[str, Role]:
        """What each column is used as."""
        return {name: role for role, names in self._by_role.items() for name in names}

    @property
    def _by_role(self) -> dict[Role, list[str]]:
        return {
            "outcome": self.outcomes,
            "event": self.events,
            "moderator": self.moderators,
            "confound": self.confounds,
            "groups": self.groups,
            "subjects": self.subjects,
        }

    @property
    def strata(self) -> list[str]:
        """The columns within whose values trials are numbered."""
        return [*self.groups, *self.subjects]

    @property
    def repeats(self) -> bool:
        """Whether people may have several rows."""
        return bool(self.subjects)

    @property
    def in_the_table(self) -> list[str]:
        """The columns that a table of files must have. The files' names may supply the others."""
        return [name for name in self.names if not (self.repeats and fold(name) in ENTITIES)]

    def units(self, values: TypedTable) -> list[str]:
        """Name each row's person or else its group: within these, people may repeat."""
        return [
            " / ".join(map(str, row))
            for row in values.frame[self.subjects or self.groups].to_numpy()
        ]

    def read(self, table: Table) -> TypedTable:
        """Read the columns, with NaN for what is missing."""
        places = [find_column(table.header, name, table.source) for name in self.names]
        if len(set(places)) < len(places):
            raise ValueError(
                "The outcome, event, moderator, confounds, groups and subjects must be different "
                f"columns; got {self.names}."
            )
        if unknown := absent(table.header, self.categorical):
            raise missing_columns(table.header, unknown, table.source)
        table.check_cells(self.names)
        columns = {name: self.read_column(table, name, role) for name, role in self.roles.items()}
        return TypedTable(columns, len(table))

    def read_column(self, table: Table, name: str, role: Role) -> Column:
        """Read one of them."""
        is_categorical = fold(name) in map(fold, self.categorical)
        entries = table_entries(
            table,
            name,
            decimal=self.decimal,
            missing=self.codes(name),
            as_classes=is_categorical or role in ("groups", "subjects"),
        )
        column = checked_column(entries, role)
        if role == "outcome":
            _warn_of_reversed_labels(column, entries.title)
        return column

    def codes(self, name: str) -> frozenset[str]:
        """Return the codes for all columns, and those given as ``name=code`` for this one."""
        parts = (code.partition("=") for code in self.missing)
        return self.missing | {
            _as_code(code) for title, _, code in parts if fold(title) == fold(name)
        }

    def gaps(self, values: TypedTable) -> list[str]:
        """Give each row's reason for exclusion, or an empty string. One outcome is enough."""
        names = np.array(self.names, dtype=str)
        lacking = values.frame.isna().to_numpy(bool, copy=True)
        outcomes = lacking[:, : len(self.outcomes)]
        outcomes &= outcomes.all(axis=1, keepdims=True)
        return [f"missing {', '.join(names[row])}" if row.any() else "" for row in lacking]

    def assemble(
        self, images: Any, values: TypedTable, ids: list[str], excluded: list[Exclusion]
    ) -> Study:
        """Make the study from the rows that are kept."""
        if excluded:
            where = Message("the study's `excluded`", "excluded.tsv, or the report")
            warn(f"Kept {len(ids):,} and left out {_count(excluded)}. See " + where + ".")
        frame = values.frame
        for name in (*self.confounds, *self.groups):
            warn_of_misspelling(frame[name], repr(name))
        columns = StudyColumns(
            outcomes=values.only(self.outcomes),
            confounds=values.only(self.confounds),
            strata=values.only(self.groups),
            identifiers=values.identifiers,
            event=values.columns[self.events[0]] if self.events else None,
            moderator=values.columns[self.moderators[0]] if self.moderators else None,
            subjects=values.columns[self.subjects[0]] if self.subjects else None,
        )
        left_out = exclusion_table(excluded)
        left_out.attrs["summary"] = values.left_out  # for the report's table of who was studied
        return Study(
            images=images,
            labels=frame[self.outcomes[0] if len(self.outcomes) == 1 else self.outcomes].copy(),
            confounds=frame[self.confounds].copy() if self.confounds else None,
            groups=None if columns.groups is None else columns.groups.values.copy(),
            ids=ids,
            excluded=left_out,
            event=_event_series(columns.event),
            moderator=frame[self.moderators[0]].copy() if self.moderators else None,
            subjects=frame[self.subjects[0]].copy() if self.subjects else None,
            _columns=columns,
        )


def _event_series(event: Column | None) -> pd.Series | None:
    """Return the truth values, under a name that does not make True seem to mean censored."""
    if event is None:
        return None
    return event.values.rename("event" if names_no_event(event.name) else event.name).copy()


def _as_code(code: Any) -> str:
    """Write a code for missing as cells are compared with it. A label may be a mere sign."""
    return (as_text(code) or str(code).strip()).casefold()


def _warn_of_reversed_labels(column: Column, title: str) -> None:
    """Point out two classes whose labels run against their numbers."""
    classes = column.levels() if column.labels and column.is_numeric else []
    if len(classes) != 2 or not all(value in column.labels for value in classes):
        return
    low, high = (column.labels[value] for value in classes)
    if is_opposite(low, high):
        warn(
            f"{title} is {classes[0]:g} for {low!r} and {classes[1]:g} for {high!r}. The numbers "
            f"count, so {high!r} is the higher."
        )


def as_list(names: Names, argument: str) -> list[str]:
    """Take no, one or several column names."""
    if names is None:
        return []
    listed = [names] if np.isscalar(names) else list(names)
    if isinstance(names, pd.DataFrame) or not all(isinstance(name, str) for name in listed):
        raise TypeError(f"{argument} takes column names, not {quote(listed, 3)}.")
    return [str(name) for name in listed]


def exclusion_table(excluded: list[Exclusion]) -> pd.DataFrame:
    """Return one row for each row, trial or file that was left out."""
    return pd.DataFrame(excluded, columns=["id", "file", "reason"], dtype=str)


def check_any_kept(kept: Sequence[Any], excluded: list[Exclusion]) -> None:
    """Refuse a study of nobody."""
    if not len(kept):
        raise ValueError(f"Nothing is left to analyse: left out {_count(excluded)}.")


def _count(excluded: list[Exclusion]) -> str:
    reasons = Counter(reason for _, _, reason in excluded).most_common()
    return f"{len(excluded):,} (" + "; ".join(f"{n:,}: {reason}" for reason, n in reasons) + ")"
