"""Text files in any encoding, and the CSV, TSV and MRIcron ``.val`` tables among them."""

import codecs
import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from tiltec_sk._formats.paths import check_exists
from tiltec_sk._formats.table import Table, absent, missing_columns, with_titles, without_comments
from tiltec_sk._utils.messages import advise, warn

_MARKS = (  # UTF-32 first, since its mark begins with that of UTF-16
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
)
HEADER_SEARCH = 100  # rows
_SEPARATORS = "\t,;| "


def read_text(path: Path, encoding: str | None) -> str:
    """Decode a file, with plain newlines and no byte-order marks."""
    check_exists(path)
    raw = path.read_bytes()
    encoding = _marked_encoding(raw) or encoding
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        unknown = advise('{encoding} is unknown. Try "utf-8" or "cp1252".', encoding=encoding)
        raise ValueError(unknown) from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        problem = f"{path}, line {line}, is not {encoding or 'UTF-8'} text"
        if encoding:
            raise ValueError(f"{problem}. Save the file again as UTF-8.") from None
        if not raw.decode("utf-8", errors="ignore").isascii() and b"\0" not in raw:
            raise ValueError(
                f"{problem}, though other parts could be. "
                + advise("Pass {encoding} or, if the file mixes encodings, correct that line.")
            ) from None
        # Digits and separators are the same in every code page; only words can come out wrong.
        text = raw.decode("cp1252", errors="backslashreplace")
        if b"\0" not in raw:
            fix = advise("Pass {encoding} to confirm or change that.")
            warn(f'{problem}, and was read as "cp1252". ' + fix)
    if "\0" in text:
        raise ValueError(f"{path} is not a text file. Save the table as CSV, TSV or xlsx.")
    text = text.replace("\ufeff", "")
    if "\r" in text:  # far quicker to ask than the pattern is
        text = re.sub("\r+\n|\r", "\n", text)
    return text.rstrip("\x1a")


def _marked_encoding(raw: bytes) -> str | None:
    for marks, encoding in _MARKS:
        if raw.startswith(marks):
            return encoding
    # Unmarked UTF-16 shows as a zero in every other byte.
    even = raw[:400:2].count(0)
    odd = raw[1:400:2].count(0)
    if max(even, odd) > len(raw[:400]) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


class OneColumnError(ValueError):
    """The file is a bare list of values."""


def read_delimited(text: str, source: str, wanted: Sequence[str]) -> Table:
    """Read a table whose header is the first row to hold the wanted names."""
    lines = [line + "\n" for line in text.split("\n")]
    limit = csv.field_size_limit(max(csv.field_size_limit(), len(text)))  # cells may hold lists
    try:
        separator, start, header = _find_header(lines, source, wanted)
        rows = _rows(lines, start, separator, header, source)
        return Table.from_rows(source, _trimmed(header), rows, separator=separator)
    finally:
        csv.field_size_limit(limit)


def _reader(lines: Sequence[str], separator: str, *, strict: bool) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_header(
    lines: list[str], source: str, wanted: Sequence[str]
) -> tuple[str, int, list[str]]:
    candidates = []
    for separator in _SEPARATORS:
        reader = _reader(lines, separator, strict=False)
        rows: list[tuple[int, list[str]]] = [
            (reader.line_num, with_titles([cell.strip() for cell in row]))
            for row in itertools.islice(reader, HEADER_SEARCH)
            if _trimmed(row) and not (separator == " " and re.search("[\t,;|]", "".join(row)))
        ]
        for (end, row), (_, below) in itertools.pairwise([*rows, (0, [])]):
            if sum(map(bool, _trimmed(row))) > 1:
                # A title may hold a wanted name, but it is not as wide as the row below it.
                fits = len(row) == len(below) or len(_trimmed(row)) == len(_trimmed(below))
                comment = row[0].startswith("#") and row[0].strip() != "#"
                rank = (len(absent(row, wanted)), separator == " ", comment, not fits, end)
                candidates.append(((*rank, -len(row)), separator, end, row))
    if not any(line.strip() for line in lines):
        raise ValueError(f"{source} is empty.")
    if not candidates or all(re.fullmatch(r"[-+\d]*[.,]?\d*", line.strip()) for line in lines):
        raise OneColumnError(f"{source} is not a table: it has no row of two or more column names.")
    _, separator, end, header = min(candidates)
    if names := absent(header, wanted):
        raise missing_columns(_trimmed(header), names, source)
    return separator, end, header


def _rows(
    lines: list[str], start: int, separator: str, header: list[str], source: str
) -> Iterator[tuple[int, list[str]]]:
    width = len(_trimmed(header))
    rows = _split(lines, start, separator, source)
    for line, row in without_comments(rows, width, f"{source}, line"):
        cells = _trimmed(list(row))
        # One lone cell is a note, or an identifier without values; nothing can shift.
        count = len(cells) if separator == " " else len(row)
        if len(cells) > width or (count < width and len(cells) > 1):
            raise ValueError(
                f"{source}, line {line}, has {max(count, len(cells))} cells, but the "
                f"header has {width}, so values may be in the wrong columns. Give each row "
                f"one cell a column, and quote values that contain {separator!r}."
            )
        yield line, cells


def _split(
    lines: list[str], start: int, separator: str, source: str
) -> Iterator[tuple[int, list[str]]]:
    reader = _reader(lines[start:], separator, strict=True)
    line = start + 1
    try:
        for row in reader:
            yield line, row
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"{source}, line {line}, has a misplaced or unclosed quotation mark ({error})."
        ) from None
