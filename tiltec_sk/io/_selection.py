"""Choosing trials or patients: by the values in some columns, or by their session."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tiltec_sk._formats.paths import relative_names
from tiltec_sk._formats.table import Table, fold
from tiltec_sk._utils.messages import advise, option, quote
from tiltec_sk._validation.subjects import session_of
from tiltec_sk.io._columns import as_names, as_text, comparable
from tiltec_sk.io._study import Exclusion

_TITLE = re.compile(r"(ses|session)( ?(id|label|name|number))?")
_REASON = "another session"


@dataclass(frozen=True)
class Keep:
    """A row is kept if each column holds one of its `wanted` values. `seen` gathers all values."""

    wanted: dict[str, list[str]]
    seen: dict[str, dict[Any, str]] = field(default_factory=dict)

    @classmethod
    def of(cls, keep: Any) -> "Keep":
        """Check the readers' argument."""
        if isinstance(keep, Mapping):
            listed = {name: list(v) if isinstance(v, set) else v for name, v in keep.items()}
            pairs = [(n, v) for n in listed for v in np.ravel(np.array(listed[n], object)).tolist()]
            pairs += [(name, "") for name in listed if not np.size(listed[name])]
        else:
            rules = [keep] if np.isscalar(keep) else keep or []
            pairs = [str(rule).partition("=")[::2] for rule in rules]
        wanted: dict[str, list[str]] = {}
        for name, value in pairs:
            if not (isinstance(name, str) and name.strip() and as_text(value)):
                raise ValueError(
                    option("keep") + " takes a column and a value, as in condition=happy; got "
                    f"{keep!r:.80}."
                )
            column = next((other for other in wanted if fold(other) == fold(name)), name.strip())
            wanted.setdefault(column, []).append(as_text(value))
        return cls(wanted)

    def split(self, table: Table) -> tuple[Table, Table, list[str]]:
        """Return the rows that are kept, the others, and the reason for each of the others."""
        table.check_cells(self.wanted)
        reasons: dict[int, str] = {}
        for name, values in self.wanted.items():
            texts, allowed = as_names(table, name), set(map(comparable, values))
            meanings = {text: comparable(text) for text in dict.fromkeys(texts)}
            self.seen.setdefault(name, {}).update({v: text for text, v in meanings.items() if text})
            for row, text in enumerate(texts):
                if meanings[text] not in allowed:
                    reasons.setdefault(row, f"{name} is not {' or '.join(values)}")
        others = sorted(reasons)
        kept = table.take([r for r in range(len(table)) if r not in reasons]) if others else table
        return kept, table.take(others), [reasons[row] for row in others]

    def check_found(self) -> None:
        """Refuse a value that no table held, since it is probably mistyped."""
        for name, values in self.wanted.items():
            if unseen := [value for value in values if comparable(value) not in self.seen[name]]:
                raise ValueError(
                    option("keep")
                    + f" asks for {name} to be {quote(unseen)}, but no row has that. "
                    f"Its values are {quote(self.seen[name].values(), 10) or 'all missing'}."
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


def _label(session: str | int) -> str:
    text = re.sub(r"^ses(sion)?[-_ ]?", "", str(session).strip().casefold())
    return re.sub(r"^0+(?=.)", "", text)
