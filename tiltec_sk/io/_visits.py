"""A study of people with several visits: rows and files need not pair off one to one."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from tiltec_sk._formats.table import Table, fold
from tiltec_sk._utils.messages import advise, quote
from tiltec_sk._validation.subjects import run_of, session_of
from tiltec_sk.io._identifiers import Pairs, check_one_numbering, identifier_pairs

ENTITIES = {"session": session_of, "run": run_of}  # columns that BIDS file names can supply
_OCCASION = re.compile(
    r"(?<![^\W_])(?:(?:ses|session)-[^\W_]+|(?:ses|session|run|visit|time|wave|tp)[-_]?\d+)"
)
_NAME_FILES = advise("put each file's name in the table, and name that column with {id_column}.")


def match_visits(ids: Sequence[str], names: Sequence[str]) -> Pairs:
    """Pair rows with files. A person's one file serves all their rows, and one row all their files.

    Several of both cannot be told apart by the identifier.
    """
    pairs = identifier_pairs(ids, names)
    files_of = defaultdict(list)
    rows_of = defaultdict(list)
    for row, file in sorted(pairs):
        files_of[row].append(file)
        rows_of[file].append(row)
    for file, rows in rows_of.items():
        if len(owners := {fold(ids[row]): ids[row] for row in rows}) > 1:
            raise ValueError(
                f"The file {names[file]!r} matches several identifiers: {quote(owners.values())}. "
                "Spell each person alike in all their rows, or " + _NAME_FILES
            )
    for row, files in files_of.items():
        listed = quote(names[file] for file in files)
        if len({_OCCASION.sub("", names[file].casefold()) for file in files}) > 1:
            raise ValueError(
                f"The identifier {ids[row]!r} matches the files {listed}, whose names differ in "
                "more than a session or a run. Pass only the files you mean, or " + _NAME_FILES
            )
        if len(files) > 1 and len(rows_of[files[0]]) > 1:
            raise ValueError(
                f"{ids[row]!r} has {len(rows_of[files[0]])} rows and the files {listed}, and no "
                "column says which belongs to which. Add a column session or run, with the label "
                "that each file's name has, or " + _NAME_FILES
            )
    check_one_numbering(pairs, ids, names)
    return pairs


def with_entities(table: Table, wanted: Sequence[str], names: Sequence[str]) -> Table:
    """Add the wanted columns that a table lacks and that the name of each row's file holds."""
    for title in wanted:
        read = ENTITIES.get(fold(title))
        if read and fold(title) not in map(fold, table.header):
            labels = [read(name) or "" for name in names]
            if any(labels):
                header = [*table.header, title]
                table = replace(table, header=header, columns=[*table.columns, labels])
    return table


def check_one_owner(people: Sequence[str], names: Sequence[str]) -> None:
    """Refuse a file that is given to two people."""
    owners: dict[str, str] = {}
    for person, name in zip(people, names, strict=True):
        if owners.setdefault(name, person) != person:
            raise ValueError(
                f"The file {name!r} is in the rows of both {owners[name]!r} and {person!r}, so one "
                "image would count as two people. Correct the table."
            )
