"""Choosing trials or patients: by the values in some columns, or by their session."""

import itertools
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._columns.cells import as_text, comparable, tidy
from tiltec_sk._columns.dates import as_days, read_dates
from tiltec_sk._columns.from_table import as_names, check_unambiguous, table_entries
from tiltec_sk._columns.labels import split_labels
from tiltec_sk._formats.paths import relative_names
from tiltec_sk._formats.table import Table, fold
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import advise, option, quote
from tiltec_sk._validation.categories import warn_of_misspelling
from tiltec_sk._validation.columns import checked_column
from tiltec_sk._validation.subjects import session_of
from tiltec_sk.io._study import Exclusion, Variables

_TITLE = re.compile(r"(ses|session)( ?(id|label|name|number))?")
_REASON = "another session"
_ORDERS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


@dataclass(frozen=True)
class Keep:
    """A row is kept if it meets every rule. The values of one column's ``=`` are alternatives.

    `rules` holds the values by column and operator, and `seen` counts each column's texts.
    """

    rules: dict[tuple[str, str], list[str]]
    seen: dict[str, Counter[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, keep: Any) -> "Keep":
        """Check the readers' argument."""
        if isinstance(keep, Mapping):
            given = [(name, "=", value) for name in keep for value in _listed(keep[name])]
        else:
            texts = [keep] if np.isscalar(keep) else keep or []
            given = [_parse(str(text)) for text in texts]
        rules: dict[tuple[str, str], list[str]] = {}
        for name, relation, value in given:
            text = "-" if tidy(str(value)) == "-" else as_text(value)
            if not (isinstance(name, str) and name.strip() and text):
                raise ValueError(
                    option("keep") + " takes a column and a value, as in condition=happy, site!=A "
                    f"or age>=18; got {keep!r:.80}."
                )
            column = next((other for other, _ in rules if fold(other) == fold(name)), name.strip())
            rules.setdefault((column, relation), []).append(text)
        return cls(rules)

    @property
    def wanted(self) -> list[str]:
        """The columns."""
        return list(dict.fromkeys(name for name, _ in self.rules))

    def split(self, table: Table, variables: Variables) -> tuple[Table, Table, list[str]]:
        """Return the rows that are kept, the others, and the reason for each of the others."""
        table.check_cells(self.wanted)
        for name in self.wanted:
            spellings = itertools.chain.from_iterable(_spellings(table, name))
            self.seen.setdefault(name, Counter()).update(spellings)
        reasons: dict[int, str] = {}
        for (name, relation), values in self.rules.items():
            judge = _compare if relation in _ORDERS else _match
            for row, reason in judge(table, name, relation, values, variables).items():
                reasons.setdefault(row, reason)
        others = sorted(reasons)
        kept = table.take([r for r in range(len(table)) if r not in reasons]) if others else table
        return kept, table.take(others), [reasons[row] for row in others]

    def check_found(self) -> None:
        """Refuse a value that no table held, since it is probably mistyped, as a rare one is."""
        for (name, relation), values in self.rules.items():
            if relation in _ORDERS:
                continue
            held = {comparable(text): text for text in self.seen[name] if text}
            if unseen := [value for value in values if comparable(value) not in held]:
                raise ValueError(
                    option("keep")
                    + f" asks for {name} {'not ' * (relation != '=')}to be {quote(unseen)}, but no "
                    f"row has that. Its values are {quote(held.values(), 10) or 'all missing'}."
                )
            warn_of_misspelling(self.seen[name].elements(), repr(name))


def _listed(values: Any) -> list[Any]:
    values = list(values) if isinstance(values, set) else values
    return np.ravel(np.array(values, object)).tolist() or [""]


def _parse(rule: str) -> tuple[str, str, str]:
    """Split a rule at its operator. A column may be named ``age>65``, and a value be ``>300``."""
    match = re.fullmatch(r"(.*?)(!=|<=|>=|==?)(.*)", rule) or re.fullmatch(r"(.*?)([<>])(.*)", rule)
    if not match:
        return rule, "=", ""
    return match[1], match[2].replace("==", "="), match[3]


def _spellings(table: Table, name: str) -> list[tuple[str, ...]]:
    """Return all the ways to name each row's value: a code and its label both count."""
    entries = table_entries(table, name, as_classes=True)
    codes = entries.values.dropna().unique().tolist()
    written = split_labels(codes)
    spellings = {}
    for code in codes:
        others = [entries.labels.get(code), *map(as_text, written.get(code, ()))]
        spellings[code] = (code, *filter(None, others))
    return [spellings.get(code, ()) for code in entries.values]


def _match(
    table: Table, name: str, relation: str, values: list[str], variables: Variables
) -> dict[int, str]:
    """Return why each row fails a rule of ``=`` or ``!=``."""
    entries = table_entries(table, name, missing=variables.codes(name), as_classes=True)
    wanted = [value.casefold() for value in values]
    check_unambiguous(wanted, entries.values.unique(), entries.labels, option("keep"), name)
    listed = set(map(comparable, values))
    spellings = _spellings(table, name)
    matching = {texts for texts in set(spellings) if listed & set(map(comparable, texts))}
    alternatives = " or ".join(values)
    reasons = {}
    for row, is_missing in enumerate(entries.values.isna()):
        matches = spellings[row] in matching
        if relation == "=" and not matches:
            reasons[row] = f"{name} is not {alternatives}"
        elif relation == "!=" and matches:
            reasons[row] = f"{name} is {alternatives}"
        elif relation == "!=" and is_missing:
            reasons[row] = f"missing {name}"
    return reasons


def _compare(
    table: Table, name: str, relation: str, values: list[str], variables: Variables
) -> dict[int, str]:
    """Return why each row fails a comparison with some numbers or dates."""
    reasons: dict[int, str] = {}
    for value in values:
        column, bound = _in_numbers(table, name, value, variables)
        for row in np.flatnonzero(~_ORDERS[relation](column, bound)).tolist():
            absent = np.isnan(column[row])
            reasons.setdefault(
                row, f"missing {name}" if absent else f"{name} is not {relation} {value}"
            )
    return reasons


def _in_numbers(table: Table, name: str, value: str, variables: Variables) -> tuple[Array, float]:
    codes = variables.codes(name)
    problem = option("keep") + f" compares {name} with {value!r}, but "
    if re.fullmatch(r"\d{4}-\d\d-\d\d", value):
        entries = table_entries(table, name, missing=codes, as_classes=True)
        texts = entries.values
        days = read_dates(sorted(texts.dropna().unique()), 0, entries.locate)
        if days is None:
            raise ValueError(problem + "that column holds no dates.")
        bound = as_days(pd.to_datetime(pd.Series([value])))[0]
        return np.floor([days.get(text, np.nan) for text in texts]), bound

    limit = comparable(value)
    if isinstance(limit, str):
        raise ValueError(problem + "only numbers and dates, such as 2020-04-15, have an order.")
    entries = table_entries(table, name, decimal=variables.decimal, missing=codes)
    column = checked_column(entries, "outcome").values.astype(object)
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if (words := column[np.isnan(numbers) & column.notna()]).size:
        raise ValueError(problem + f"that column holds words, such as {words.iloc[0]!r}.")
    return numbers, limit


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
        warn_of_misspelling(as_names(table, titled[0]), repr(titled[0]))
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
