"""Matching a table with several rows a person, such as one a session, to their files."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from tiltec_sk._columns.from_table import as_names
from tiltec_sk._formats.table import Table
from tiltec_sk.io._identifiers import Pairs, match_identifiers
from tiltec_sk.io._visits import match_visits

_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_SHORT_FORMS = {"session": "ses"}  # as BIDS has it in file names
_IDLE_WORDS = {"id", "label", "name", "number", "no"}  # at the end of a title

Occasions = dict[str, list[str]]  # by a column's title, the value that each file's name holds


def find_occasions(table: Table, id_column: str, names: Sequence[str]) -> Occasions:
    """Find the columns that tell one person's rows apart, and whose values the files' names hold.

    That is ``ses-2`` for a session 2, ``visit2`` for a visit 2, or ``post`` for a word.
    """
    ids = as_names(table, id_column)
    given = [text for text in ids if text]
    if len(set(given)) == len(given):
        return {}
    occasions = {}
    for title in table.header:
        if title and table.header.count(title) == 1:
            values = _column_words(table, title)
            if _varies_within(ids, values) and (held := _held_by_files(title, values, names)):
                occasions[title] = held
    return occasions


def match_rows(
    table: Table, id_column: str, names: Sequence[str], occasions: Occasions, *, repeats: bool
) -> Pairs:
    """Pair rows with files, by their identifiers within each occasion.

    That is one to one, unless the study is one of `repeats`.
    """
    match = match_visits if repeats else _match_once
    ids = as_names(table, id_column)
    if not occasions:
        return match(ids, names)
    of_rows = [_column_words(table, title) for title in occasions]
    files_by_occasion = _positions(zip(*occasions.values(), strict=True))
    matches = set()
    for occasion, rows in _positions(zip(*of_rows, strict=True)).items():
        if all(occasion) and (files := files_by_occasion.get(occasion)):
            pairs = match([ids[row] for row in rows], [names[file] for file in files])
            matches |= {(rows[row], files[file]) for row, file in pairs}
    return matches


def _match_once(ids: Sequence[str], names: Sequence[str]) -> Pairs:
    return set(match_identifiers(ids, names).items())


def _column_words(table: Table, title: str) -> list[str]:
    return [_words(text) for text in as_names(table, title)]


def _words(text: str) -> str:
    """Write text as its words and numbers, in lower case and without leading zeros."""
    tokens = _TOKEN.findall(text.casefold())
    return " ".join(str(int(token)) if token.isdecimal() else token for token in tokens)


def _varies_within(ids: list[str], values: list[str]) -> bool:
    """Tell whether values differ among one person's rows, and are shared between people."""
    pairs = {(person, value) for person, value in zip(ids, values, strict=True) if person and value}
    people = {person for person, _ in pairs}
    occasions = {value for _, value in pairs}
    return len(people) < len(pairs) and len(occasions) < len(pairs)


def _held_by_files(title: str, values: list[str], names: Sequence[str]) -> list[str] | None:
    """Return the value that each file's name holds, if most hold one; for the others, ""."""
    key = " ".join(word for word in _words(title).split() if word not in _IDLE_WORDS)
    spellings = {}
    for value in set(values) - {""}:
        if re.search(r"[^\d ]", value):
            spellings[value] = [value]
        else:  # a bare number could be anything in a name, so it must follow the title
            spellings[value] = [f"{key} {value}", f"{_SHORT_FORMS.get(key, key)} {value}"]
    held = []
    for name in names:
        words = f" {_words(name)} "
        within = [v for v, forms in spellings.items() if any(f" {f} " in words for f in forms)]
        longest = max(within, key=len, default="")  # "post late" also holds "post"
        held.append(longest if all(f" {value} " in f" {longest} " for value in within) else "")
    is_common = sum(map(bool, held)) > len(held) / 2
    return held if is_common and len(set(held) - {""}) > 1 else None


def _positions(keys: Iterable[tuple[str, ...]]) -> dict[tuple[str, ...], list[int]]:
    positions = defaultdict(list)
    for position, key in enumerate(keys):
        positions[key].append(position)
    return positions
