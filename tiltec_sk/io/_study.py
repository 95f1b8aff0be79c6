"""What every reader returns, and the rule for who is left out."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._formats.table import Coded, Table, find_column, fold
from tiltec_sk._utils.messages import Message, quote, warn
from tiltec_sk._validation.categories import warn_of_misspelling
from tiltec_sk._validation.codes import CHECKED, VALUE_LABELS
from tiltec_sk._validation.outcomes import is_opposite
from tiltec_sk.io._columns import as_names, as_text, as_values, is_coded_missing, one_spelling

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
    _strata: pd.DataFrame | None = None  # the columns that make up `groups`

    def __repr__(self) -> str:
        parts = [f"{len(self.ids):,} kept", f"{len(self.excluded):,} excluded"]
        if isinstance(self.labels, pd.DataFrame):
            parts.append(f"outcomes {list(self.labels)}")
        else:
            parts.append(f"outcome {self.labels.name!r}")
        if self.confounds is not None:
            parts.append(f"confounds {list(self.confounds)}")
        if self.groups is not None:
            parts.append(f"{self.groups.nunique():,} groups")
        return f"Study({', '.join(parts)})"


@dataclass(frozen=True)
class Variables:
    """The columns that an analysis uses, and how to read their cells."""

    outcomes: list[str]
    confounds: list[str]
    groups: list[str]
    decimal: str | None
    missing: frozenset[str]
    labels: dict[str, dict[Any, str]] = field(default_factory=dict)  # by outcome, as they are read

    @classmethod
    def of(
        cls,
        outcome: Names,
        confounds: Names,
        groups: Names,
        decimal: str | None,
        missing: Any,
        *,
        needs_outcome: bool = True,
    ) -> "Variables":
        """Check the readers' arguments."""
        outcomes = as_list(outcome, "outcome")
        if needs_outcome and not outcomes:
            raise TypeError(f"outcome takes the name of one column or several, not {outcome!r}.")
        if decimal not in (None, ".", ","):
            raise ValueError(f'decimal must be "." or ",", not {decimal!r}.')
        given = [missing] if np.isscalar(missing) else missing
        if isinstance(given, Mapping):
            given = [
                f"{name}={code}"
                for name in given
                for code in np.ravel(np.array(given[name], object))
            ]
        codes = frozenset(as_text(code).casefold() for code in given)
        return cls(
            outcomes, as_list(confounds, "confounds"), as_list(groups, "groups"), decimal, codes
        )

    @property
    def names(self) -> list[str]:
        """All the columns, the outcomes first."""
        return [*self.outcomes, *self.confounds, *self.groups]

    def read(self, table: Table) -> pd.DataFrame:
        """Read the columns, with NaN for what is missing."""
        places = [find_column(table.header, name, table.source) for name in self.names]
        if len(set(places)) < len(places):
            raise ValueError(
                f"outcome, confounds and groups must be different columns; got {self.names}."
            )
        table.check_cells(self.names)
        columns = {
            name: as_values(
                table, name, self.decimal, self.codes(name), is_outcome=name in self.outcomes
            )
            for name in (*self.outcomes, *self.confounds)
        }
        for name in self.groups:
            texts, codes = as_names(table, name), self.codes(name)
            texts = list(map(one_spelling(texts).__getitem__, texts))
            absent = (is_coded_missing(cell, codes) for cell in table[name])
            each = zip(texts, absent, strict=True)
            columns[name] = pd.Series([None if gap or t in codes else t for t, gap in each])
        for name in self.outcomes:
            self._note_labels(table, name, columns[name])
        return pd.DataFrame(columns, index=range(len(table)))

    def _note_labels(self, table: Table, name: str, outcomes: pd.Series) -> None:
        """Keep the labels of two classes, and point out any that run against their numbers."""
        coded = {c.value: str(c) for c in table[name] if isinstance(c, Coded)}
        classes = sorted(outcomes.dropna().unique()) if coded else []
        if len(classes) == 2 and all(value in coded for value in classes):
            low, high = (coded[value] for value in classes)
            self.labels.setdefault(name, {}).update(coded)
            if is_opposite(low, high):
                warn(
                    f"In {table.source}, {name!r} is {classes[0]:g} for {low!r} and "
                    f"{classes[1]:g} for {high!r}. The numbers count, so {high!r} is the higher."
                )

    def codes(self, name: str) -> frozenset[str]:
        """Return the codes for all columns, and those given as ``name=code`` for this one."""
        parts = (code.partition("=") for code in self.missing)
        return self.missing | {
            as_text(code) for title, _, code in parts if fold(title) == fold(name)
        }

    def gaps(self, values: pd.DataFrame) -> list[str]:
        """Give each row's reason for exclusion, or an empty string. One outcome is enough."""
        names, lacking = np.array(self.names), values[self.names].isna().to_numpy(copy=True)
        outcomes = lacking[:, : len(self.outcomes)]
        outcomes &= outcomes.all(axis=1, keepdims=True)
        return [f"missing {', '.join(names[row])}" if row.any() else "" for row in lacking]

    def assemble(
        self, images: Any, values: pd.DataFrame, ids: list[str], excluded: list[Exclusion]
    ) -> Study:
        """Make the study from the rows that are kept."""
        if excluded:
            where = Message("the study's `excluded`", "excluded.tsv, or the report")
            warn(f"Kept {len(ids):,} and left out {_count(excluded)}. See " + where + ".")
        values = values.reset_index(drop=True).infer_objects()
        for name in values.select_dtypes("category"):
            values[name] = values[name].cat.remove_unused_categories()
        groups = None
        if self.groups:
            rows = values[self.groups].itertuples(index=False)
            groups = pd.Series([" / ".join(row) for row in rows], name=" / ".join(self.groups))
        confounds = values[self.confounds] if self.confounds else None
        labels = values[self.outcomes[0] if len(self.outcomes) == 1 else self.outcomes].copy()
        if self.labels:
            labels.attrs[VALUE_LABELS] = self.labels
        for name in (*self.confounds, *self.groups):
            warn_of_misspelling(values[name], repr(name))
        for checked in (labels, confounds, groups):
            if checked is not None:
                checked.attrs[CHECKED] = True
        left_out = pd.DataFrame(excluded, columns=["id", "file", "reason"], dtype=str)
        return Study(images, labels, confounds, groups, ids, left_out, values[self.groups])


def as_list(names: Names, argument: str) -> list[str]:
    """Take no, one or several column names."""
    if names is None:
        return []
    listed = [names] if np.isscalar(names) else list(names)
    if isinstance(names, pd.DataFrame) or not all(isinstance(name, str) for name in listed):
        raise TypeError(f"{argument} takes column names, not {quote(listed, 3)}.")
    return [str(name) for name in listed]


def check_any_kept(kept: Sequence[Any], excluded: list[Exclusion]) -> None:
    """Refuse a study of nobody."""
    if not len(kept):
        raise ValueError(f"Nothing is left to analyse: left out {_count(excluded)}.")


def _count(excluded: list[Exclusion]) -> str:
    reasons = Counter(reason for _, _, reason in excluded).most_common()
    return f"{len(excluded):,} (" + "; ".join(f"{n:,}: {reason}" for reason, n in reasons) + ")"
