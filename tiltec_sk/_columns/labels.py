"""Codes and their labels, which are kept apart."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from tiltec_sk._columns.cells import GAP_MARKS, as_text
from tiltec_sk._columns.words import plain
from tiltec_sk._utils.values import is_missing_word

_CODE = r"(?P<code>-?\d+)"
_LABEL = r"(?P<label>[^\W\d_].*)"
# As statistics programs and REDCap export them: 3 - Moderate, 3 (Moderate), [3] Moderate, ...
_MARKED = [
    re.compile(rf"{_CODE} ?[-–—:=.,)] ?{_LABEL}"),
    re.compile(rf"{_CODE} ?\({_LABEL}\)"),
    re.compile(rf"[\[(]{_CODE}[\])] ?{_LABEL}"),
    re.compile(rf"{_LABEL} \({_CODE}\)"),
]
_SPACED = re.compile(rf"{_CODE} {_LABEL}")  # or a number and its unit


def split_labels(texts: Iterable[Any]) -> dict[str, tuple[float, str]]:
    """Find the texts that are a code with its label, and return the code and the label of each.

    The result is empty if a code would have two labels. A mere space parts the two only if all
    texts are written so and have different labels, since "12 ml" and "14 ml" are no grades.
    """
    texts = list(texts)
    parts = {}
    for text in texts:
        matches = (form.fullmatch(text) for form in _MARKED if isinstance(text, str))
        if match := next(filter(None, matches), None):
            parts[text] = (float(match["code"]), match["label"])
    if not parts and len(texts) > 1:
        parts = _split_at_spaces(texts)
    labelled = {(code, plain(label)) for code, label in parts.values()}
    codes = {code for code, _ in labelled}
    return parts if len(codes) == len(labelled) else {}


def _split_at_spaces(texts: list[Any]) -> dict[str, tuple[float, str]]:
    parts = {}
    for text in texts:
        if not (match := _SPACED.fullmatch(str(text))):
            return {}
        parts[text] = (float(match["code"]), match["label"])
    labels = {plain(label) for _, label in parts.values()}
    return parts if len(labels) == len(parts) else {}


def class_names(codes: Iterable[Any], labels: Mapping[Any, str]) -> dict[Any, str]:
    """Name each code by its label. Add the code where that would pass for another, or for a gap."""
    names = {code: labels.get(code) or as_text(code) or str(code) for code in codes}
    counts = Counter(plain(name) for name in names.values())
    for code, name in names.items():
        is_gap = is_missing_word(name) or name in GAP_MARKS
        if code in labels and (counts[plain(name)] > 1 or is_gap):
            names[code] = f"{name} ({as_text(code)})"
    return names
