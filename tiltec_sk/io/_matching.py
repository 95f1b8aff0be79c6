"""Joining a table to a set of files, and accounting for every row and file."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import pandas as pd

from tiltec_sk._columns.cohort import summarise
from tiltec_sk._columns.column import Column
from tiltec_sk._columns.from_table import as_names
from tiltec_sk._columns.titles import names_people
from tiltec_sk._columns.typed_table import TypedTable
from tiltec_sk._formats.paths import relative_names
from tiltec_sk._formats.table import Table, fold
from tiltec_sk._utils.messages import advise, quote, recording
from tiltec_sk._validation.subjects import check_people_once, session_advice
from tiltec_sk.io._identifiers import Pairs, match_identifiers
from tiltec_sk.io._long_tables import find_occasions, match_rows
from tiltec_sk.io._selection import Keep, choose_rows
from tiltec_sk.io._study import Exclusion, Variables, check_any_kept
from tiltec_sk.io._visits import check_one_owner, with_entities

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
    match_by = cache(partial(_match_by, table, whole, names, variables.repeats))
    id_column = id_column or _find_id_column(table, variables, names, match_by)
    table.check_cells([id_column])
    ids = as_names(table, id_column)
    pairs = sorted(match_by(id_column))
    if not pairs:
        raise ValueError(
            f"No identifier in column {id_column!r} of {table.source} ({quote(ids, 3)}) matches a "
            f"file name ({quote(names, 3)}). "
            + advise("Name the right column with {id_column}, or add one with each file's name.")
        )
    # Rows without a file, such as totals and footnotes, have no say in how a column is read.
    matched = table.take([row for row, _ in pairs])
    if variables.repeats:
        matched = with_entities(matched, variables.names, [names[file] for _, file in pairs])
    values = variables.read(matched)
    gaps = variables.gaps(values)
    excluded += _left_out(table, ids, [(row, str(files[file])) for row, file in pairs], gaps)
    spare = set(range(len(files))) - {file for _, file in pairs}
    other_ids = as_names(others, id_column)
    owned = _files_of_others(others, whole, id_column, names)
    for row, (name, reason) in enumerate(zip(other_ids, reasons, strict=True)):
        path = str(files[owned[row]]) if owned.get(row) in spare else ""
        excluded.append((name or f"{others.unit} {others.positions[row]}", path, reason))
    for file in sorted(spare - set(owned.values())):
        excluded.append((names[file], str(files[file]), "no row in the table"))
    kept = [place for place, gap in enumerate(gaps) if not gap]
    check_any_kept(kept, excluded)
    complete = values.take(kept)
    kept_files = [files[pairs[place][1]] for place in kept]
    kept_ids = [ids[pairs[place][0]] for place in kept]
    if variables.repeats:
        check_one_owner(variables.units(complete), [names[pairs[place][1]] for place in kept])
    if not are_trials:
        units = variables.units(complete)
        _check_people(matched.take(kept), variables, id_column, units, relative_names(kept_files))
    complete = replace(
        complete,
        identifiers=Column(pd.Series(kept_ids, name=id_column), "identifier"),
        left_out=_summarise_others(whole, matched.take(kept), variables),
    )
    return kept_files, complete, kept_ids, excluded


def _left_out(
    table: Table, ids: list[str], matches: list[tuple[int, str]], gaps: list[str]
) -> list[Exclusion]:
    """List, in the table's order, the rows without a file and the matches that lack a value."""
    by_row = defaultdict(list)
    for (row, path), gap in zip(matches, gaps, strict=True):
        by_row[row].append((ids[row], path, gap))
    excluded = []
    for row, name in enumerate(ids):
        if row not in by_row:
            reason = "no file" if name else "no identifier"
            excluded.append((name or f"{table.unit} {table.positions[row]}", "", reason))
        excluded += [entry for entry in by_row[row] if entry[2]]
    return excluded


def _summarise_others(whole: Table, kept: Table, variables: Variables) -> dict[str, str]:
    """Summarise each column in the rows that are not kept, where it can be read."""
    used = set(kept.positions)
    others = whole.take([row for row, place in enumerate(whole.positions) if place not in used])
    summaries = {}
    for name, role in variables.roles.items() if len(others) else ():
        with suppress(ValueError), recording(silent=True):  # such rows may hold anything
            summaries[name] = summarise(variables.read_column(others, name, role))
    return summaries


def _check_people(
    table: Table, variables: Variables, id_column: str, strata: list[str], names: list[str]
) -> None:
    """Refuse an identifier that repeats, and point out any other column of people that does."""
    titles = [t for t in table.header if names_people(t) and table.header.count(t) == 1]
    outcomes = set(map(fold, variables.outcomes))  # such as "patient", yes or no
    titles = [title for title in titles if fold(title) not in outcomes]
    one_row = session_advice(names)
    if not one_row:
        one_row = advise("Choose one row a person with {keep}, or name their column as {subjects}.")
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


def _match_by(table: Table, whole: Table, names: list[str], repeats: bool, title: str) -> Pairs:
    """Pair rows with files by a column. The `whole` table, with all its rows, has the occasions."""
    return match_rows(table, title, names, find_occasions(whole, title, names), repeats=repeats)


def _files_of_others(
    others: Table, whole: Table, id_column: str, names: list[str]
) -> dict[int, int]:
    """Match rows that were not kept, only so that their files are not listed a second time."""
    if not len(others):
        return {}
    ids = as_names(others, id_column)
    occasions = find_occasions(whole, id_column, names)
    with suppress(ValueError), recording(silent=True):
        if occasions:
            return dict(match_rows(others, id_column, names, occasions, repeats=False))
        people = list(dict.fromkeys(ids))
        files = {people[k]: file for k, file in match_identifiers(people, names).items()}
        return {row: files[person] for row, person in enumerate(ids) if person in files}
    return {}


def _find_id_column(
    table: Table, variables: Variables, names: list[str], match_by: Callable[[str], Pairs]
) -> str:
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
            matches[title] = match_by(title)
    matches = {title: pairs for title, pairs in matches.items() if pairs}
    if not matches and variables.repeats:  # a column of files would say more than one of people
        return variables.subjects[0]
    if not matches and not titled:
        raise ValueError(
            f"No column of {table.source} evidently names the files ({quote(names, 3)}), and rows "
            f"are never matched by order. Choose one of {quote(titles, 30) or 'its columns'} with "
            + advise("{id_column}, or add a column of identifiers.")
        )
    if not matches:
        return titled[0]
    best = max(matches, key=lambda title: len(matches[title]))
    if any(not pairs <= matches[best] for pairs in matches.values()):
        raise ValueError(
            f"The columns {quote(matches)} of {table.source} match the files in different ways. "
            + advise("Choose one with {id_column}.")
        )
    return best
