"""Joining a table to a set of files, and accounting for every row and file."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd

from tiltec_sk._columns.column import Column
from tiltec_sk._columns.from_table import as_names
from tiltec_sk._columns.titles import names_people
from tiltec_sk._columns.typed_table import TypedTable
from tiltec_sk._formats.paths import relative_names
from tiltec_sk._formats.table import Table, fold
from tiltec_sk._utils.messages import advise, quote, recording
from tiltec_sk._validation.subjects import check_people_once, session_advice
from tiltec_sk.io._identifiers import match_identifiers
from tiltec_sk.io._long_tables import Occasions, find_occasions, match_rows
from tiltec_sk.io._selection import Keep, choose_rows
from tiltec_sk.io._study import Exclusion, Variables, check_any_kept

ID_TITLE = re.compile(
    r"(participant|subject|subj|sub|patient|case|image|file|lesion|mask) ?(id|name|code|number)"
    r"|participant|subject|subj|sub|patient|case|image|file|id|identifier"
)


def join_files(
    files: list[Path],
    table: Table,
    variables: Variables,
    id_column: str | None,
    keep: Keep,
    left_out: Sequence[Exclusion] = (),
    *,
    session: str | int | None = None,
    are_trials: bool = False,
) -> tuple[list[Path], TypedTable, list[str], list[Exclusion]]:
    """Return the files, values and identifiers of complete rows, and everything left out.

    That includes those already `left_out`. Unless the files `are_trials`, nobody may count twice.
    """
    names = relative_names(files)
    whole = table
    excluded = list(left_out)
    if session is not None:
        table, other_sessions = choose_rows(table, session)
        excluded += other_sessions
    table, others, reasons = keep.split(table, variables)
    keep.check_found()
    if not len(table):
        check_any_kept([], [("", "", reason) for reason in reasons])
    id_column = id_column or _find_id_column(table, whole, variables, names)
    table.check_cells([id_column])
    ids = as_names(table, id_column)
    occasions = find_occasions(whole, id_column, names)
    matches = match_rows(table, id_column, names, occasions)
    if not matches:
        raise ValueError(
            f"No identifier in column {id_column!r} of {table.source} ({quote(ids, 3)}) matches a "
            f"file name ({quote(names, 3)}). "
            + advise("Name the right column with {id_column}, or add one with each file's name.")
        )
    # Rows without a file, such as totals and footnotes, have no say in how a column is read.
    rows = sorted(matches)
    values = variables.read(table.take(rows))
    gaps = dict(zip(rows, variables.gaps(values), strict=True))
    for row, name in enumerate(ids):
        if row not in matches:
            reason = "no file" if name else "no identifier"
            excluded.append((name or f"{table.unit} {table.positions[row]}", "", reason))
        elif gaps[row]:
            excluded.append((name, str(files[matches[row]]), gaps[row]))
    spare, other_ids = set(range(len(files))) - set(matches.values()), as_names(others, id_column)
    owned = _files_of_others(others, id_column, names, occasions)
    for row, (name, reason) in enumerate(zip(other_ids, reasons, strict=True)):
        path = str(files[owned[row]]) if owned.get(row) in spare else ""
        excluded.append((name or f"{others.unit} {others.positions[row]}", path, reason))
    for file in sorted(spare - set(owned.values())):
        excluded.append((names[file], str(files[file]), "no row in the table"))
    kept = [row for row in rows if not gaps[row]]
    check_any_kept(kept, excluded)
    complete = values.take([place for place, row in enumerate(rows) if not gaps[row]])
    kept_files = [files[matches[row]] for row in kept]
    kept_ids = [ids[row] for row in kept]
    if not are_trials:
        strata = [str(row) for row in complete.frame[variables.groups].to_numpy().tolist()]
        _check_people(table.take(kept), variables, id_column, strata, relative_names(kept_files))
    identifiers = Column(pd.Series(kept_ids, name=id_column), "identifier")
    return kept_files, replace(complete, identifiers=identifiers), kept_ids, excluded


def _check_people(
    table: Table, variables: Variables, id_column: str, strata: list[str], names: list[str]
) -> None:
    """Refuse an identifier that repeats, and point out any other column of people that does."""
    titles = [t for t in table.header if names_people(t) and table.header.count(t) == 1]
    outcomes = set(map(fold, variables.outcomes))  # such as "patient", yes or no
    titles = [title for title in titles if fold(title) not in outcomes]
    one_row = session_advice(names)
    if not one_row:
        one_row = advise("Choose one row a person with {keep}, or average each person's images.")
    for title in {fold(title): title for title in [*titles, id_column]}.values():
        fix = one_row + advise(
            " If the outcome changes within a person, {groups} compares each with themselves.",
            groups=title,
        )
        check_people_once(
            as_names(table, title),
            strata,
            title=f"In {table.source}, {title!r}",
            fix=fix,
            strict=fold(title) == fold(id_column),
        )


def _files_of_others(
    others: Table, id_column: str, names: list[str], occasions: Occasions
) -> dict[int, int]:
    """Match rows that were not kept, only so that their files are not listed a second time."""
    ids = as_names(others, id_column)
    with suppress(ValueError), recording(silent=True):
        if occasions:
            return match_rows(others, id_column, names, occasions)
        people = list(dict.fromkeys(ids))
        files = {people[k]: file for k, file in match_identifiers(people, names).items()}
        return {row: files[person] for row, person in enumerate(ids) if person in files}
    return {}


def _find_id_column(table: Table, whole: Table, variables: Variables, names: list[str]) -> str:
    """Find the identifiers. Numbers need a telling title, since ages match file numbers too."""
    used = {fold(name) for name in variables.names}
    titles = [t for t in table.header if t and fold(t) not in used and table.header.count(t) == 1]
    titled = [title for title in titles if ID_TITLE.fullmatch(fold(title))]
    matches = {}
    for title in titles:
        ids = as_names(table, title)
        given = [text for text in ids if text]
        worded = {text for text in given if re.search(r"[^\W\d_]", text)}
        if title in titled or len(worded) > len(given) / 2:
            matches[title] = match_rows(table, title, names, find_occasions(whole, title, names))
    matches = {title: pairs for title, pairs in matches.items() if pairs}
    if not matches and not titled:
        raise ValueError(
            f"No column of {table.source} evidently names the files ({quote(names, 3)}), and rows "
            f"are never matched by order. Choose one of {quote(titles, 30) or 'its columns'} with "
            + advise("{id_column}, or add a column of identifiers.")
        )
    if not matches:
        return titled[0]
    best = max(matches, key=lambda title: len(matches[title]))
    if any(not pairs.items() <= matches[best].items() for pairs in matches.values()):
        raise ValueError(
            f"The columns {quote(matches)} of {table.source} match the files in different ways. "
            + advise("Choose one with {id_column}.")
        )
    return best
