"""The names of an atlas' regions, from files, tables, lists and nilearn's atlases."""

import csv
import itertools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from tiltec_sk._formats.table import fold
from tiltec_sk._formats.text import read_text
from tiltec_sk._utils.messages import Message, quote, warn

Rows = list[list[str]]
_LABEL_TITLES = (
    "index",
    "id",
    "value",
    "label id",
    "roi id",
    "label",
    "number",
    "roi label",
    "roi",
)
_NAME_TITLES = ("name", "label name", "region name", "roi name", "region", "label", "structure")
_NO_TITLE = re.compile(r"|unnamed: \d+|x|\.\.\.1")  # as pandas and R call their row numbers
_BACKGROUND = ("background", "unknown", "none", "unlabeled", "unlabelled", "clear label", "???", "")
_WHOLE = re.compile(r"-?\d+(\.0)?")
_NUMBER = re.compile(r"[-+]?[\d.,]+")
_MAY_BE_LABELLED = re.compile(r"(?<!\w)\d+(?!\w)|[|\t;]")  # a number on its own, or cells
_COLOUR = 3  # numbers, and an opacity may follow
_CODE_DIGITS = 3  # AAL's codes are longer, and the numbers in names such as "area 44" shorter
_AS_DICT = Message("pass {label: name}", "write one label and its name on each line")


def read_names(labels: Any, present: list[int], encoding: str | None) -> tuple[str, dict[int, str]]:
    """Return what to call the source, and the names. `present` lists the image's labels."""
    source, names = read_numbered_names(labels, present, encoding)
    return source, {label: name for label, name in names.items() if label and name}


def read_numbered_names(
    labels: Any, present: list[int], encoding: str | None
) -> tuple[str, dict[int, str]]:
    """Do the same, but keep the name of zero, and those that are empty."""
    source = "labels"
    pairs: Iterable[tuple[Any, Any]] | None = None
    if hasattr(labels, "maps"):  # one of nilearn's atlases
        indices = getattr(labels, "indices", None)
        lut = getattr(labels, "lut", None)
        labels = labels.labels if lut is None else lut
        pairs = None if lut is not None or indices is None else zip(indices, labels, strict=True)
    if isinstance(labels, str | os.PathLike):
        source = str(labels)
        text = read_text(Path(labels).expanduser(), encoding)
        if text.lstrip().startswith("<"):
            pairs = _from_xml(text, source)
        else:
            pairs = _from_text(text, present, source)
    elif isinstance(labels, pd.DataFrame | pd.Series):
        pairs = _from_rows(_split(labels.to_csv(sep="\t")), present, source)
    elif pairs is None:
        pairs = (
            labels.items() if isinstance(labels, Mapping) else _in_order(labels, present, source)
        )
    names: dict[int, str] = {}
    for label, region in pairs:
        name = _text(region)
        if (other := names.setdefault(int(float(label)), name)) != name:
            raise ValueError(f"{source} names label {label} twice: {other!r} and {name!r}.")
    return source, names


def is_background(name: str) -> bool:
    """Tell whether a name stands for no region."""
    return fold(name) in _BACKGROUND


def _from_text(text: str, present: list[int], source: str) -> Iterable[tuple[Any, str]]:
    if text.lstrip().startswith(("{", "[")):
        return _from_rows([], present, source)
    lines = [line.strip().strip('"') for line in _lines(text)]
    if lines and fold(lines[0]) in _NAME_TITLES:
        del lines[0]
    # Where most lines hold a number, that may be the label, and their order may mean nothing.
    if sum(bool(_MAY_BE_LABELLED.search(line)) for line in lines) < len(lines) / 2:
        return _in_order(lines, present, source)
    return _from_rows(_split(text), present, source)


def _from_xml(text: str, source: str) -> list[tuple[int, str]]:
    """Read FSL's format. It counts probability maps from zero, and their labels from one."""
    try:
        root = ElementTree.fromstring(text.lstrip())
        first = int((root.findtext("header/type") or "").strip().casefold().startswith("probab"))
        labels = root.findall("data/label")
        pairs = [(int(tag.attrib["index"]) + first, (tag.text or "").strip()) for tag in labels]
    except (ElementTree.ParseError, KeyError, ValueError):
        pairs = []
    if not pairs:
        raise ValueError(f"{source} is not the XML of an FSL atlas. Instead " + _AS_DICT + ".")
    return pairs


def _text(name: Any) -> str:
    return name.decode() if isinstance(name, bytes) else str(name)


def _in_order(names: Iterable[Any], present: list[int], source: str) -> Iterable[tuple[int, str]]:
    """Pair a list of names with the labels, if only one way fits."""
    listed = [_text(name) for name in names]
    background = bool(listed) and is_background(listed[0])
    regions = listed[1:] if background else listed
    if len(regions) == len(present):
        if present != list(range(1, len(present) + 1)):
            warn(
                f"{source} lists names without their labels, and the image's labels have gaps "
                f"({quote(present)}). They were paired in increasing order, so that label "
                f"{present[-1]} is {regions[-1]!r}. To be sure, " + _AS_DICT + "."
            )
        return zip(present, regions, strict=True)
    if present and (len(regions) == present[-1] or (background and len(regions) > present[-1])):
        return enumerate(regions, 1)
    raise ValueError(
        f"{source} lists {len(regions):,} names without their labels, but the image has "
        f"{len(present):,} labels ({quote(present)}), so they cannot be paired. Instead "
        + _AS_DICT
        + "."
    )


def _from_rows(rows: Rows, present: list[int], source: str) -> Iterable[tuple[Any, str]]:
    data = (n for n, row in enumerate(rows) if row[0] and any(map(_WHOLE.fullmatch, row)))
    start = next(data, len(rows))
    header = [fold(title) for title in rows[start - 1]] if start else []
    columns = list(zip(*rows[start:], strict=False))
    if header and len(header) == len(columns) - 1:  # R gives its row names no cell in the header
        header.insert(0, "")
    titles = dict(enumerate(header))
    whole = [n for n, cells in enumerate(columns) if all(map(_WHOLE.fullmatch, cells))]
    worded = [n for n, cells in enumerate(columns) if not all(map(_NUMBER.fullmatch, cells))]
    titled = _by_title(titles, _NAME_TITLES, worded) or _by_title(titles, ("name",), whole[1:])
    if not whole or not (titled or worded):
        raise ValueError(
            f"{source} must have a label and a name on every line, as in '1 Precentral_L'. "
            "For other formats " + _AS_DICT + "."
        )
    # Of a network, an abbreviation and a full name: one that tells regions apart, and the longer.
    plain = {n: [cell for cell in columns[n] if not cell.startswith("#")] for n in worded}
    ranked = sorted(worded, key=lambda n: (-len(set(plain[n])), -len("".join(plain[n]))))
    name = (titled or ranked)[0]
    names = columns[name] if titled else _words_for_numbers([columns[n] for n in ranked])
    numbers = {n: [int(float(cell)) for cell in columns[n]] for n in whole if n != name}
    if 0 in numbers and header and _NO_TITLE.fullmatch(header[0]):
        first = numbers.pop(0)
        numbers = {n: labels for n, labels in numbers.items() if set(present) <= set(labels)}
        if not numbers:
            counted = first[0] in (0, 1) and first == list(range(first[0], first[0] + len(first)))
            return _in_order(names, present, source) if counted else zip(first, names, strict=True)
    chosen = _by_title(titles, _LABEL_TITLES, list(numbers)) or list(numbers)[:1]
    # A column "index" may be the row numbers that reset_index leaves.
    fitting = [n for n in chosen if set(present) <= set(numbers[n])] or chosen
    if any(numbers[n] != numbers[fitting[0]] for n in fitting):
        raise ValueError(
            f"In {source} the labels could be any of {quote(titles[n] for n in fitting)}. "
            "Keep only the one that holds the image's values."
        )
    return zip(numbers[fitting[0]], names, strict=True)


def _words_for_numbers(ranked: list[tuple[str, ...]]) -> Sequence[str]:
    """Return the first column. Where it holds a number, a line may have its name in another.

    That happens where two lists were joined. A column that merely groups the regions, such as their
    lobe, never stands in: "44" is then the name.
    """
    names = list(ranked[0])
    for column in ranked[1:]:
        changes_role = any(map(_NUMBER.fullmatch, column))
        if changes_role or len(set(column)) == len(column):
            for row, cell in enumerate(column):
                is_word = cell[:1] not in ("", "#") and not _NUMBER.fullmatch(cell)
                if is_word and _NUMBER.fullmatch(names[row]):
                    names[row] = cell
    return names


def _by_title(titles: dict[int, str], wanted: Sequence[str], among: list[int]) -> list[int]:
    return [n for title in wanted for n in among if titles.get(n) == title]


def _lines(text: str) -> list[str]:
    return [line + "\n" for line in text.split("\n") if line.strip() and line.strip()[0] != "#"]


def _split(text: str) -> Rows:
    lines = _lines(text)
    quoted = bool(lines) and lines[0].startswith('"')  # as R writes a table with spaces
    for separator in "|\t;, " if quoted else "|\t;,":
        rows = [row for row in csv.reader(lines, delimiter=separator) if "".join(row).strip()]
        labelled = [
            row for row in rows if len(row) > 1 and any(_WHOLE.fullmatch(c.strip()) for c in row)
        ]
        if labelled and len(labelled) >= len(rows) / 2:
            if separator == "," and min(map(len, labelled)) == 2:  # names may hold unquoted commas
                rows = [[row[0], ",".join(row[1:])] for row in rows]
            return [[cell.strip().replace("\n", " ") for cell in row] for row in rows]
    return _split_at_spaces(lines)


def _split_at_spaces(lines: list[str]) -> Rows:
    rows = [row for line in lines if _WHOLE.fullmatch((row := line.split())[0])]
    if rows and all(row[-1].endswith('"') for row in rows):  # ITK-SNAP
        return [[row[0], " ".join(row).split('"')[-2]] for row in rows]
    names = _without_numbers(rows)
    return [[row[0], " ".join(name)] for row, name in zip(rows, names, strict=True) if name]


def _without_numbers(rows: Rows) -> Rows:
    """Return the words after each row's label, less any colour or code.

    Colours may come before a name or after it, but the number in "area 44" is part of it.
    """
    names = [row[1:] for row in rows]
    before = _leading_numbers(names)
    after = _leading_numbers([words[::-1] for words in names])
    if before >= _COLOUR:
        all_have_more = all(len(words) > before for words in names)
        colour = before if all_have_more else _COLOUR
        return [words[colour:] for words in names]
    if after >= _COLOUR:
        colour = min(after, _COLOUR + 1)
        would_repeat = len({tuple(words[:-colour]) for words in names}) < len(names)
        if would_repeat and after == colour:
            colour = _COLOUR
        return [words[:-colour] for words in names]
    has_own_words = after > 0 and len({words[0] for words in names}) == len(names)
    if has_own_words and all(_ends_in_codes(row, after) for row in rows):
        return [words[:1] for words in names]
    return names


def _leading_numbers(rows: Rows) -> int:
    """Count the numbers with which every row begins."""
    counts = [len(list(itertools.takewhile(_NUMBER.fullmatch, words))) for words in rows]
    return min(counts, default=0)


def _ends_in_codes(row: list[str], n_numbers: int) -> bool:
    """Tell whether a label has one word after it, and then a long code or the label again."""
    label, _, *numbers = row
    if len(numbers) != n_numbers:
        return False
    return len(numbers[0]) >= _CODE_DIGITS or numbers[0] == label
