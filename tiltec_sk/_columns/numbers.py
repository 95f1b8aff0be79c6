"""Numbers that a table holds as text, with either decimal mark."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from tiltec_sk._formats.table import Table
from tiltec_sk._utils.messages import advise, warn

_CENSORED = re.compile(
    r"([<>≤≥]=?|=[<>]|(over|under|above|below|more than|less than|at least)\b) ?-?[\d.,]+\D{0,8}"
    r"|[\d.,]+ ?(\+|or (more|less))|timed?[ -]?out|unable\b.*|discontinued|dnf|died|dead|deceased"
)
_OTHER_MARK = {".": ",", ",": "."}
_PLAIN = {m: re.compile(rf"[+-]?(\d+[{m}]?\d*|[{m}]\d+)([eE][+-]?\d+)?") for m in ".,"}
_GROUPED = {
    m: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '’]\d{{3}})+([{m}]\d*)?")
    for m, other in _OTHER_MARK.items()
}
_ANY_NUMBER = re.compile("|".join(form[m].pattern for form in (_PLAIN, _GROUPED) for m in ".,"))

Locate = Callable[[Any], str]


def could_be_number(entry: Any) -> bool:
    """Tell whether an entry is a number, with one decimal mark or the other."""
    return not isinstance(entry, str) or _ANY_NUMBER.fullmatch(entry) is not None


def is_censored(entry: Any) -> bool:
    """Tell whether an entry says that the value lies beyond a limit, as ">300" does."""
    return _CENSORED.fullmatch(str(entry).casefold()) is not None


def find_decimal_mark(entries: Sequence[Any], table: Table, locate: Locate) -> str:
    """Return the decimal mark of a column's entries, unless it could separate thousands."""
    texts = [entry for entry in entries if isinstance(entry, str) and could_be_number(entry)]
    marked = {mark: [text for text in texts if mark in text] for mark in ".,"}
    for text in marked[","]:
        if "." in text:  # as in 1,234.5, where the last one marks the decimals
            return max(".,", key=text.rfind)
    if marked["."] and marked[","]:
        raise ValueError(
            f"{locate(marked[','][0])}, and the column also holds {marked['.'][0]!r}. Use "
            + advise('one decimal mark; if one separates thousands, pass {decimal:"."} or ",".')
        )
    mark = "," if marked[","] else "."
    could_group = all(_GROUPED[_OTHER_MARK[mark]].fullmatch(text) for text in marked[mark])
    if marked[mark] and could_group and (mark == "," or _looks_continental(table)):
        raise ValueError(
            f"{locate(marked[mark][0])}, where {mark!r} could mark decimals or thousands. "
            + advise('Pass {decimal:"."} or {decimal:","}.')
        )
    return mark


def _looks_continental(table: Table) -> bool:
    cells = (cell for column in table.columns for cell in column if isinstance(cell, str))
    return table.separator == ";" or any(re.fullmatch(r"-?\d+,\d+", cell) for cell in cells)


def read_numbers(entries: Sequence[Any], mark: str, locate: Locate) -> dict[Any, float]:
    """Return the number that each of a column's different entries stands for."""
    numbers = {}
    odd = []
    for entry in entries:
        if not isinstance(entry, str):
            numbers[entry] = float(entry)
        elif _PLAIN[mark].fullmatch(entry):
            numbers[entry] = float(entry.replace(",", "."))
        elif _GROUPED[mark].fullmatch(entry):
            digits = re.sub(f"[{_OTHER_MARK[mark]} '’]", "", entry)
            numbers[entry] = float(digits.replace(",", "."))
        elif re.fullmatch(r"[+-]?(inf|infinity|∞)", entry.casefold()):
            numbers[entry] = float(entry.replace("∞", "inf"))
        else:
            odd.append(entry)

    # One open-ended top value, as in de-identified ages. "3+" below a 4 is something else.
    top = re.fullmatch(r"(\d+)\+", odd[0]) if len(odd) == 1 else None
    if top and int(top[1]) >= max(numbers.values(), default=0):
        numbers[odd[0]] = float(top[1])
        warn(f"{locate(odd[0])}; every {odd[0]!r} there was read as {top[1]}.")
    elif odd:
        raise _not_a_number(odd, mark, locate)
    return numbers


def _not_a_number(odd: list[str], mark: str, locate: Locate) -> ValueError:
    if censored := list(filter(is_censored, odd)):
        return ValueError(
            f"{locate(censored[0])}: a censored value, which lies at or beyond a limit of "
            "the test. Such rows are the most extreme, so keep them. Write the limit itself "
            "in their place, or a number beyond all others, or use ranks. "
            + advise("If they are times of an event, add a column that is 0 in those rows and 1 ")
            + advise("in the others, and name it by {event}.")
        )
    return ValueError(
        f"{locate(odd[0])}, in a column of numbers with {mark!r} as decimal mark. "
        + advise("Correct it or, if it stands for no value, pass {missing}.", missing=odd[:5])
    )
