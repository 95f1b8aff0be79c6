"""Trials from the rows of a table, which may hold one bubble each."""

import itertools
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._columns.from_table import as_names
from tiltec_sk._columns.typed_table import TypedTable
from tiltec_sk._columns.words import one_spelling
from tiltec_sk._formats.table import Table
from tiltec_sk._utils.messages import advise, warn
from tiltec_sk.io._bands import Bands
from tiltec_sk.io._centers import Layout, Points
from tiltec_sk.io._study import Variables

_RARE = 0.1  # of the trials; what is rarer is taken for a slip, and not for the design
_ONE_SLIP = 2  # trials that a slip can scatter: the one that it leaves, and the one that it joins


def read_trials(
    table: Table, layout: Layout | Bands, variables: Variables, keys: list[str]
) -> tuple[list[Points | None], TypedTable, list[str]]:
    """Return each trial's centres, its values, and the place of its first row."""
    table.check_cells([*layout.names, *keys])
    points = layout.read(table, variables.decimal, long=bool(keys))
    values = variables.read(table)
    if not keys:
        return points, values, [f"{table.unit} {position}" for position in table.positions]
    members: dict[Any, list[int]] = {}
    columns = [as_names(table, name) for name in keys + variables.strata]
    columns = [list(map(one_spelling(texts).__getitem__, texts)) for texts in columns]
    for row, key in enumerate(zip(*columns, strict=True)):
        unnamed = not all(key[: len(keys)])
        if points[row] is not None and not all(key):
            raise ValueError(
                f"{table.where(row)} has a bubble but lacks one of {keys + variables.strata}, so "
                "its trial is unknown. Fill these in on every row."
            )
        members.setdefault(row if unnamed else key, []).append(row)
    trials = list(members.values())
    _warn_of_split_trials(
        table, trials, dict(zip(keys + variables.strata, columns, strict=True)), keys[-1]
    )
    merged = []
    for rows in trials:
        known = [part for row in rows if (part := points[row]) is not None]
        merged.append(np.concatenate(known) if len(known) == len(rows) else None)
    places = [f"{table.unit} {table.positions[rows[0]]}" for rows in trials]
    return merged, values.with_frame(_one_row_a_trial(values.frame, trials, table)), places


def first_rows(others: Table, kept: Table, keys: list[str], groups: list[str]) -> list[int]:
    """Return the first row of each trial among `others`, and refuse a trial that is in both."""
    if not (keys and len(others)):
        return list(range(len(others)))

    def names(table: Table) -> list[tuple[str, ...]]:
        columns = ([text.casefold() for text in as_names(table, key)] for key in keys + groups)
        return list(zip(*columns, strict=True))

    taken = set(names(kept))
    firsts = dict[Any, int]()
    for row, key in enumerate(names(others)):
        if all(key) and key in taken:
            raise ValueError(
                f"{others.where(row)}: "
                + advise("{keep} leaves out some rows of a trial and keeps others. It chooses ")
                + advise("whole trials; if their numbers restart, add its column to {trial}.")
            )
        firsts.setdefault(key if all(key) else row, row)
    return list(firsts.values())


def _warn_of_split_trials(
    table: Table, trials: list[list[int]], columns: dict[str, list[str]], number: str
) -> None:
    """Warn of a row that seems to have left the trial around it through a mistyped name."""
    keys = list(zip(*columns.values(), strict=True))
    scattered = [rows for rows in trials if rows[-1] - rows[0] >= len(rows)]
    strays = set[int]()
    if len(scattered) <= max(_RARE * len(trials), _ONE_SLIP):
        strays.update(*scattered)
    alone = {row for row in range(1, len(keys) - 1) if keys[row - 1] == keys[row + 1] != keys[row]}
    for k, (name, texts) in enumerate(columns.items()):
        counts = Counter(texts[rows[0]] for rows in trials)
        for pair in itertools.pairwise(range(len(texts))) if name != number else ():
            if texts[pair[0]] == texts[pair[1]]:
                continue
            odd, usual = sorted(
                pair, key=lambda r: (r not in alone, counts[texts[r]], r not in strays)
            )
            if keys[odd][:k] + keys[odd][k + 1 :] != keys[usual][:k] + keys[usual][k + 1 :]:
                continue
            few = counts[texts[odd]]
            many = counts[texts[usual]]
            rare = few < many and few <= max(_RARE * many, 1)
            if all(keys[odd]) and (rare or strays & {*pair}):
                warn(
                    f"{table.where(odd)}: {name!r} is {texts[odd]!r}, beside rows of the same "
                    f"trial where it is {texts[usual]!r}. If that is a slip, it has split the "
                    "trial in two: correct it."
                )
                return


def _one_row_a_trial(values: pd.DataFrame, trials: list[list[int]], table: Table) -> pd.DataFrame:
    numbers = np.empty(len(values), dtype=int)
    for number, rows in enumerate(trials):
        numbers[rows] = number
    grouped = values.groupby(numbers)
    for name, counts in grouped.nunique().items():
        if counts.max() > 1:
            raise ValueError(
                f"The trial that begins at {table.where(trials[counts.argmax()][0])} has rows that "
                f"differ in {name!r}. If trial numbers restart, name every column that identifies "
                + advise('a trial, as in {trial:["observer", "block", "trial"]}.')
            )
    return grouped.first()
