"""What words in a column mean: no value, one of two opposites, or a step on a scale."""

import re
from collections.abc import Callable, Iterable
from typing import Any

# Pairs whose order is evident, the positive class first.
_OPPOSITES = {
    "correct": ("wrong", "error"),
    "right": ("wrong",),
    "yes": ("no",),
    "y": ("n",),
    "true": ("false",),
    "t": ("f",),
    "hit": ("miss",),
    "present": ("absent",),
    "positive": ("negative",),
    "+": ("-",),
    "success": ("failure", "fail"),
    "pass": ("fail",),
    "high": ("low",),
    "impaired": ("intact", "spared"),
    "deficit": ("none",),
    "case": ("control",),
    "patient": ("control",),
}
_NEGATIONS = ("in", "un", "non", "non ", "no ", "not ")
_NO_VALUE = re.compile(
    r"(not|un|non)[ _-]?(test|assess|done|known|availab|applicab|record|measur|administer|report"
    r"|answer|rated|scored|stated|specified|collected|examined|evalua|performed|obtain)\w*\b.*"
    r"|unable to (test|assess|evaluate|rate|score)\b.*|missing\b.*|refus\w*"
    r"|declined|(do not|don'?t) know|no (answer|response|data)|lost to follow.*|n/?a|dk"
)
_DEGREE = re.compile(
    r"\b(no|none|normal|absent|minimal|slight|mild|moderate|marked|severe|profound|extreme"
    r"|partial|complete|never|rarely|sometimes|often|always|low|medium|high|poor|fair|good"
    r"|excellent|agree|disagree|dead|death)(ly)?\b"
)


def plain(value: Any) -> str:
    """Write a value without what does not change its meaning: letter case, and - or _ for space."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = text.strip().casefold()
    if text == "-":
        return text
    return text.replace("_", " ").replace("-", " ")


def shown(value: Any) -> str:
    """Write a value as a result names it."""
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() else f"{value:g}"
    return str(value).strip()


def one_spelling(words: Iterable[Any], key: Callable[[Any], str] = str.casefold) -> dict[Any, Any]:
    """Map the words that have one `key` to the first of them."""
    first: dict[str, Any] = {}
    return {word: first.setdefault(key(word), word) for word in words}


def is_opposite(positive: Any, negative: Any) -> bool:
    """Tell whether two words have an evident order, with the first as the higher."""
    negated = [prefix + plain(positive) for prefix in _NEGATIONS]
    return plain(negative) in (*_OPPOSITES.get(plain(positive), ()), *negated)


def means_missing(label: Any) -> bool:
    """Tell whether a label says that there is no value, as "Not tested" does."""
    return _NO_VALUE.fullmatch(str(label).strip().casefold()) is not None


def are_degrees(labels: Iterable[Any]) -> bool:
    """Tell whether most of some labels say how much, as "mild" and "severe" do."""
    says_how_much = [_DEGREE.search(plain(label)) is not None for label in labels]
    return sum(says_how_much) > len(says_how_much) / 2
