"""Decoding text files."""

import codecs
import re
from pathlib import Path

from .._input.files import check_exists
from .._messages import advise, warn

_MARKS = (  # UTF-32 first, since its mark begins with that of UTF-16
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
)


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
    return re.sub("\r+\n|\r", "\n", text.replace("\ufeff", "")).rstrip("\x1a")


def _marked_encoding(raw: bytes) -> str | None:
    for marks, encoding in _MARKS:
        if raw.startswith(marks):
            return encoding
    # Unmarked UTF-16 shows as a zero in every other byte.
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) > len(raw[:400]) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
