"""Choosing one session, so that no patient counts twice."""

import re
from collections.abc import Sequence
from pathlib import Path

from .._input.subjects import repeated_subject, session_of
from .._messages import advise, warn
from ._paths import relative_names
from ._study import Exclusion
from ._table import Table, fold, quote
from ._values import as_names

_TITLE = re.compile(r"(ses|session)( ?(id|label|name|number))?")
_REASON = "another session"


def session_advice(names: Sequence[str]) -> str:
    """Say how to choose among the sessions that names hold, if they hold several."""
    sessions = sorted({label for name in names if (label := session_of(name))})
    if len(sessions) < 2:
        return ""
    return f"Choose one of the sessions {quote(sessions)}, as in " + advise(
        "{session}.", session=sessions[0]
    )


def choose_files(files: list[Path], session: str | int) -> tuple[list[Path], list[Exclusion]]:
    """Leave out the files of other sessions. One that names none is its patient's only one."""
    labels = [
        session_of(f"{file.parent.parent.name}/{file.parent.name}/{file.name}") for file in files
    ]
    if any(labels) and _label(session) not in labels:
        raise ValueError(
            advise("No file is of {session}. ", session=session)
            + f"Their sessions are {quote(sorted(set(filter(None, labels))))}."
        )
    others = {k for k, label in enumerate(labels) if label not in (None, _label(session))}
    left_out = [
        (name, str(files[k]), _REASON)
        for k, name in enumerate(relative_names(files))
        if k in others
    ]
    return [file for k, file in enumerate(files) if k not in others], left_out


def choose_rows(table: Table, session: str | int) -> tuple[Table, list[Exclusion]]:
    """Leave out the rows whose session column, or else whose identifier, names another session."""
    titles = [title for title in table.header if title and table.header.count(title) == 1]
    if titled := [title for title in titles if _TITLE.fullmatch(fold(title))]:
        labels = [_label(text) if text else None for text in as_names(table, titled[0])]
    else:
        columns = ([session_of(text) for text in as_names(table, title)] for title in titles)
        labels = next(filter(any, columns), [None] * len(table))
    others = {row for row, label in enumerate(labels) if label not in (None, _label(session))}
    if len(others) == len(table):
        raise ValueError(
            f"No row of {table.source} is of "
            + advise("{session}. ", session=session)
            + f"Its sessions are {quote(sorted(set(filter(None, labels))))}."
        )
    left_out = [(f"{table.unit} {table.positions[row]}", "", _REASON) for row in sorted(others)]
    return table.take([row for row in range(len(table)) if row not in others]), left_out


def check_one_each(files: list[Path], ids: list[str], groups: list[str]) -> None:
    """Refuse a patient who is in the study twice, by their files' names or their identifiers."""
    for names in (relative_names(files), ids):
        if repeat := repeated_subject(names, groups):
            fix = session_advice(names) or "Keep one mask a patient."
            if repeat[1]:
                raise ValueError(f"{repeat[0]} " + fix)
            warn(f"{repeat[0]} " + fix)
            return


def _label(session: str | int) -> str:
    text = re.sub(r"^ses(sion)?[-_ ]?", "", str(session).strip().casefold())
    return re.sub(r"^0+(?=.)", "", text)
