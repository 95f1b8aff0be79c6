"""A study's outcomes and other columns, checked and aligned with its images once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._columns.column import Column
from tiltec_sk._columns.roles import StudyColumns
from tiltec_sk._model.terms import Terms, confound_terms
from tiltec_sk._model.visits import Visits
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import check_outcome_count
from tiltec_sk._utils.messages import concerning, quote, warn
from tiltec_sk._validation.columns import as_column, given_column
from tiltec_sk._validation.confounds import read_confounds, read_groups, read_subjects
from tiltec_sk._validation.events import check_event, warn_of_event_as_outcome


@dataclass(frozen=True)
class GivenColumns:
    """All that ``fit`` takes beside the images, under its names there and still unchecked.

    Each is in any form that a user may pass, or typed already, as a reader leaves it.
    """

    y: Any = None
    confounds: Any = None
    groups: Any = None
    event: Any = None
    moderator: Any = None
    subjects: Any = None


@dataclass(frozen=True)
class CheckedStudy:
    """Columns with one row an image. Only one of several outcomes may have gaps.

    Attributes
    ----------
    columns : StudyColumns
    terms : Terms
        Of the confounds.
    groups : ndarray of shape (n,)
        Integer codes, from zero.
    visits : Visits or None
        Who each row is of, if anybody has several.
    """

    columns: StudyColumns
    terms: Terms
    groups: Array
    visits: Visits | None = None

    @classmethod
    def read(cls, given: GivenColumns, n_images: int, *, several: bool) -> "CheckedStudy":
        """Check what was given. With `several`, ``y`` may be a table of outcomes."""
        outcomes = {} if given.y is None else read_outcomes(given.y, n_images, several=several)
        strata: dict[Any, Column] = {}
        if given.groups is not None:
            strata[None] = as_column(given.groups, "groups", n_images, "groups")
        event = None
        if given.event is not None:
            event = as_column(given.event, "event", n_images, "event")
            check_event(event, outcomes)
        confounds = read_confounds(given.confounds, n_images)
        moderator = None
        if given.moderator is not None:
            moderator = as_column(given.moderator, "moderator", n_images, "moderator")
        subjects = None
        visits = None
        if given.subjects is not None:
            subjects = as_column(given.subjects, "subjects", n_images, "subjects")
            visits = Visits.of(read_subjects(subjects))
            if visits.counts.max() == 1:
                visits = None
        columns = StudyColumns(
            outcomes, confounds, strata, event=event, moderator=moderator, subjects=subjects
        )
        terms = confound_terms(columns.confounds, n_images)
        return cls(columns, terms, read_groups(columns.groups, n_images), visits)

    def __len__(self) -> int:
        return len(self.groups)

    @property
    def event(self) -> Array | None:
        """Whether each time is that of an event; None if none is censored."""
        column = self.columns.event
        return None if column is None or column.values.all() else column.values.to_numpy(bool)


def read_outcomes(y: Any, n_images: int, *, several: bool) -> dict[Any, Column]:
    """Return each outcome by its name; a lone one under None. Only `several` may have gaps."""
    table = _as_table(y, n_images) if several else None
    if table is None:
        return {None: as_column(y, "y", n_images, "outcome")}
    check_outcome_count(len(table))
    if len(table) == 1:
        return {None: as_column(next(iter(table.values())), "y", n_images, "outcome")}
    outcomes = {}
    for name, values in table.items():
        with concerning("outcome", name):
            outcomes[name] = given_column(values, "y", "outcome")
    check_rows(outcomes, n_images)
    warn_of_event_as_outcome(
        numbers=[name for name, column in outcomes.items() if column.is_numeric],
        pairs=[name for name, column in outcomes.items() if column.values.nunique() == 2],
    )
    return outcomes


def check_rows(outcomes: dict[Any, Column], n_images: int) -> None:
    """Refuse a table of another length, and point out images that have no outcome at all."""
    for column in outcomes.values():
        if len(column) != n_images:
            raise ValueError(
                f"There are {n_images} images but {len(column)} rows of y: inconsistent numbers of "
                "samples. Give one row for each image, in the same order, and one column an "
                "outcome."
            )
    lacking = np.all([column.missing for column in outcomes.values()], axis=0)
    if lacking.any():
        warn(
            f"{lacking.sum():,} images have none of the outcomes, and are left out; the first are "
            f"at positions {np.flatnonzero(lacking)[:5].tolist()}."
        )


def _as_table(y: Any, n_images: int) -> dict[Any, Any] | None:
    """Return the columns of a dict or a table under plain names, or None if `y` is one column."""
    if isinstance(y, Mapping):
        named = [(name, _by_position(y[name], name, n_images)) for name in y]
    elif isinstance(y, pd.DataFrame):
        named = list(y.items())
    elif isinstance(y, Column | pd.Series | pd.Categorical | pd.Index):
        return None
    else:
        array = np.asarray(y, dtype=object if isinstance(y, list | tuple) else None)
        if array.ndim != 2 or array.shape[1] < 2:
            return None
        check_outcome_count(array.shape[1])
        named = list(pd.DataFrame(y if np.ma.is_masked(y) else array).items())
    numbered = all(isinstance(name, int | np.integer) for name, _ in named)
    names = [int(name) if numbered else str(name) for name, _ in named]
    if len(set(names)) < len(names):
        raise ValueError(f"The outcomes need different names, not {quote(names)}.")
    return {name: values for name, (_, values) in zip(names, named, strict=True)} or None


def _by_position(values: Any, name: Any, n_images: int) -> Any:
    """Return one entry of a dict as a column. pandas would align unlike indexes."""
    if isinstance(values, Column):
        return values
    if np.shape(values) != (n_images,):
        raise ValueError(
            f"There are {n_images} images, but the outcome {name!r} has shape "
            f"{np.shape(values)}. Give one value for each image, with NaN where it is missing."
        )
    return pd.Series(values, name=name)
