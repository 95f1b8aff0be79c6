"""One cell of a table, as text or as a number."""

import datetime
import numbers
import re
import struct
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._formats.table import Coded
from tiltec_sk._utils.values import is_missing_word

GAP_MARKS = {*".-–—?", "--"}  # in a table, a lone mark fills an empty cell
# A list of one value, or of none, as PsychoPy saves a response or its time.
_LIST_OF_ONE = re.compile(r"""\[\s*(?:np\.\w+\()?(['"]?)([^][,;'"()]*)\1\)?\s*\]""")
_LOOKALIKES = str.maketrans("\u2212\xa0\u202f\u2009", "-   ", "\u200b")
_LOOKALIKES.update({code + 0xFEE0: code for code in range(0x21, 0x7F)})  # full-width forms
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_SINGLE_DIGITS = 6  # single precision gives back any decimal of this many digits
_LARGEST_SINGLE = float(np.finfo(np.float32).max)


def tidy(text: str) -> str:
    """Trim text, and replace the characters that only look like a space, a sign or a digit."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_LOOKALIKES)
    return text.strip()


def as_text(cell: Any) -> str:
    """Write a cell as trimmed text: empty if it is missing, 7 for 7.0, and a code for its label."""
    if isinstance(cell, Coded):
        return as_text(cell.value)
    if isinstance(cell, str):
        text = tidy(cell)
        return "" if text in GAP_MARKS or is_missing_word(text) else text
    if isinstance(cell, list | tuple | np.ndarray) and np.size(np.asarray(cell, object)) < 2:
        return "".join(as_text(item) for item in np.ravel(np.asarray(cell, object)))
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating):
        cell = as_typed(float(cell))
    return str(cell).removesuffix(".0")


def as_entry(cell: Any) -> Any:
    """Return the number that a cell holds, or else its text; None if it is missing."""
    if isinstance(cell, Coded):
        cell = cell.value
    if isinstance(cell, datetime.timedelta):
        return cell / datetime.timedelta(days=1)
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
        return None if cell != cell else as_typed(float(cell))
    text = as_text(cell)
    if listed := _LIST_OF_ONE.fullmatch(text):
        text = as_text(listed[2])
    return text or None


def as_typed(number: float) -> float:
    """Undo single precision, in which Stata and MATLAB may have stored 99.9 as 99.900002."""
    if number.is_integer() or not abs(number) < _LARGEST_SINGLE or _in_single(number) != number:
        return number
    typed = float(f"{number:.{_SINGLE_DIGITS}g}")
    return typed if _in_single(typed) == number else number


def _in_single(number: float) -> float:
    return struct.unpack("f", struct.pack("f", number))[0]


def comparable(text: str) -> str | float:
    """Return what a name is compared by: 01, 1.0 and true are 1, and letter case is ignored."""
    digits = {"true": "1", "false": "0"}.get(text.casefold(), text).replace(",", ".")
    return float(digits) if _NUMBER.fullmatch(digits) else text.casefold()
