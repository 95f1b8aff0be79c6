"""Decide what a column is. Where two readings are likely, say which was taken, and name the other.

Numbers stay numbers and words stay classes, unless their source or the user says otherwise.

Whole numbers get a warning if their title suggests classes, or if the outcome differs among them by
more than a line or a curve. Where three or more codes all have labels and nothing says what they
are, stored numbers are grades and text is classes. Numbers of which only some have labels are a
quantity. Two codes with one label stay two.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._columns.cells import as_text, comparable
from tiltec_sk._columns.column import Column, Entries, Role
from tiltec_sk._columns.dates import MOST_BATCHES, as_days, read_dates
from tiltec_sk._columns.events import read_event
from tiltec_sk._columns.labels import class_names, split_labels
from tiltec_sk._columns.titles import names_a_scale, names_classes
from tiltec_sk._columns.words import are_degrees, means_missing, one_spelling, plain, shown
from tiltec_sk._utils.messages import Message, advise, quote, warn

_FEWEST_TO_ORDER = 3  # values; two give the same answer as classes, grades or a quantity


def read_column(entries: Entries, role: Role) -> Column:
    """Return the typed column, given what it is used as."""
    values = entries.values
    if role == "event":
        return read_event(entries)
    if role == "subjects":
        return Column(values, "identifier")
    if role == "groups":
        return Column(_by_labels(entries).astype(object) if entries.labels else values, "classes")
    if isinstance(values.dtype, pd.CategoricalDtype):
        return _read_categorical(entries, role)
    if entries.declared_classes:
        return Column(_by_labels(entries), "classes")
    if values.dtype.kind == "m":
        return Column(as_days(values), "quantity")
    if values.dtype.kind == "M":
        return _as_date(entries, as_days(values), role)
    if pd.api.types.infer_dtype(values) == "boolean":
        return Column(values, "classes")
    if values.dtype.kind in "iuf":
        return _read_numbers(entries, role)
    return _read_text(entries, role)


def classes_advice(name: Any) -> Message:
    """Say how to have a column read as classes."""
    flag = advise("{categorical}", categorical=[str(name)])
    python = 'give it pandas\' dtype "category"'
    if isinstance(name, str):
        python = f"pass {flag} to the reader, or {python}"
    return Message(python, f"pass {flag.command}")


def _read_categorical(entries: Entries, role: Role) -> Column:
    values = entries.values
    if values.cat.ordered:
        return Column(values, "grades")
    if role == "outcome":
        spellings = one_spelling(values.cat.categories, key=_spelling)
        categories = list(dict.fromkeys(spellings.values()))
        values = values.astype(object).map(spellings).astype(pd.CategoricalDtype(categories))
    return Column(values, "classes")


def _spelling(value: Any) -> str:
    """Return what tells an outcome's classes apart. The minus of a number does."""
    text = shown(value)
    return text if isinstance(comparable(text), float) else plain(text)


def _by_labels(entries: Entries) -> pd.Series:
    """Return the values as classes that bear their labels, in the order of their codes."""
    codes = sorted(entries.values.dropna().unique(), key=_code_order)
    names = class_names(codes, entries.labels)
    return entries.values.map(names).astype(pd.CategoricalDtype(list(names.values())))


def _code_order(code: Any) -> tuple[bool, Any]:
    value = comparable(as_text(code))
    return isinstance(value, str), value


def _as_date(entries: Entries, days: pd.Series, role: Role) -> Column:
    if role == "outcome":
        raise ValueError(
            f"{entries.locate(entries.values.dropna().iloc[0])}, but dates are no outcome: that "
            "must hold real numbers or two classes. Give the number of days from each patient's "
            "onset."
        )
    return Column(days, "date")


def _read_numbers(entries: Entries, role: Role) -> Column:
    values = entries.values
    numbers = values.to_numpy(float, na_value=np.nan)
    if np.isinf(numbers).any():
        raise ValueError(
            f"{entries.locate(float(numbers[np.isinf(numbers)][0]))}, and an infinite value is "
            "neither a number nor missing. Such rows are the most extreme, so keep them: write a "
            "finite limit in their place, or use ranks. Only if there is no value, write NaN."
        )
    levels = np.unique(numbers[~np.isnan(numbers)])
    if len(levels) < _FEWEST_TO_ORDER:
        return Column(values, "quantity", entries.labels)
    if all(level in entries.labels for level in levels):
        return _read_labelled(entries, role)
    if names_classes(values.name) and could_be_codes(numbers):
        warn(
            f"{entries.title} holds the whole numbers {levels[0]:.0f} to {levels[-1]:.0f}, and was "
            "read as a quantity, so only a straight line along them is fitted. If they number "
            "classes, as its name suggests, that gives wrong p-values: "
            + classes_advice(values.name)
            + "."
        )
    return Column(values, "quantity", entries.labels)


def could_be_codes(numbers: np.ndarray) -> bool:
    """Tell whether numbers could stand for classes: they are whole, and they repeat."""
    present = numbers[~np.isnan(numbers)]
    are_whole = not (present % 1).any()
    return are_whole and _FEWEST_TO_ORDER <= len(np.unique(present)) <= len(present) / 2


def _read_labelled(entries: Entries, role: Role) -> Column:
    """Read three or more numbers that all have labels."""
    if role == "confound":  # a term for each suits grades and classes alike
        return Column(_by_labels(entries), "classes")
    grades = Column(entries.values, "grades", entries.labels)
    labels = [entries.labels[level] for level in grades.levels()]
    listed = quote(labels)
    if _are_other_numbers(labels, grades.levels()):
        warn(
            f"{entries.title} has the codes {quote(map(as_text, grades.levels()))}, whose labels "
            f"are other numbers: {listed}. The codes were read. If the labels are the scores, "
            "store those in the column."
        )
    elif entries.level == "ordinal" or _is_scale(grades.name, labels):
        pass
    elif entries.level == "nominal":
        return Column(_by_labels(entries), "classes")
    else:
        warn(
            f"{entries.title} has the labels {listed}, and was read as ordered grades, by their "
            "codes. If they are classes without an order, " + classes_advice(grades.name) + "."
        )
    return grades


def _are_other_numbers(labels: list[str], codes: list[float]) -> bool:
    numbers = [comparable(label) for label in labels]
    return all(isinstance(number, float) for number in numbers) and numbers != codes


def _is_scale(name: Any, labels: list[str]) -> bool:
    """Tell whether a column's title or its labels show that these have an order."""
    if names_a_scale(name):
        return True
    values = [label for label in labels if not means_missing(label)]
    return are_degrees(values) and not names_classes(name)


def _read_text(entries: Entries, role: Role) -> Column:
    values = entries.values
    words = values.dropna().unique().tolist()
    texts = {str(word): word for word in words}
    days = read_dates(list(texts), len(values), lambda text: entries.locate(texts[text]))
    if days is not None:
        return _as_date(entries, values.map({texts[text]: days[text] for text in days}), role)
    written = split_labels(words)
    if words and len(written) == len(words):
        return _read_written_labels(entries, written, role)
    _check_no_units(entries, words)
    if role == "outcome":
        values = values.map(one_spelling(words, key=_spelling))
    column = Column(values, "classes", entries.labels)
    if role == "outcome" and column.is_nominal and are_degrees(column.levels()):
        warn(
            f"{entries.title} holds {quote(column.levels())}, and was read as classes without an "
            "order, each to be tested on its own. If they are grades, write them as numbers"
            + Message(", or pass an ordered pandas.Categorical.", ".")
            + " If they are classes, "
            + classes_advice(values.name)
            + "."
        )
    return column


def _read_written_labels(
    entries: Entries, written: dict[str, tuple[float, str]], role: Role
) -> Column:
    """Read text in which each value is a code and its label, such as "3 - Moderate"."""
    values = entries.values
    labels = dict(written.values())
    if role == "confound" or len(labels) < _FEWEST_TO_ORDER:
        return Column(values, "classes")
    if _is_scale(values.name, list(labels.values())):
        codes = values.map({text: code for text, (code, _) in written.items()}).astype(float)
        return Column(codes, "grades", labels)
    warn(
        f"{entries.title} holds numbers with labels, such as {next(iter(written))!r}, and was read "
        "as classes without an order. If they are grades, keep only the number. If they are "
        "classes, " + classes_advice(values.name) + "."
    )
    return Column(values, "classes")


def _check_no_units(entries: Entries, words: list[Any]) -> None:
    """Refuse "12 ml" and its like, which must not become a class each. "1.5T" and "3T" may."""
    numeric = [word for word in words if re.match(r"[\W_]*\d", str(word))]
    if entries.from_table and len(numeric) > min(MOST_BATCHES, len(entries.values) / 2):
        raise ValueError(
            f"{entries.locate(numeric[0])}, neither a plain number nor a word. Remove units and "
            "other signs or, for categories, " + classes_advice(entries.values.name) + "."
        )
