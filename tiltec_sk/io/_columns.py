"""From a column of cells to numbers, truth values or words."""

import datetime
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from tiltec_sk._formats.table import Coded, Table
from tiltec_sk._utils.messages import Message, advise, quote, warn
from tiltec_sk._utils.values import is_missing_word
from tiltec_sk._validation.categories import check_categories, means_missing
from tiltec_sk._validation.codes import warn_of_codes
from tiltec_sk._validation.dates import MOST_BATCHES, read_dates

T = TypeVar("T")
_MARKS = {*".-–—?", "--"}  # in a file, a lone mark fills an empty cell
_MISSING_NUMBER = {"none", "missing", "undefined"}  # among words, these may be categories
# A list of one value, or of none, as PsychoPy saves a response or its time.
_LIST_OF_ONE = re.compile(r"""\[\s*(?:np\.\w+\()?(['"]?)([^][,;'"()]*)\1\)?\s*\]""")
_LOOKALIKES = str.maketrans("\u2212\xa0\u202f\u2009", "-   ", "\u200b")
_LOOKALIKES.update({code + 0xFEE0: code for code in range(0x21, 0x7F)})  # full-width forms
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


def as_text(cell: Any) -> str:
    """Write a cell as trimmed text: empty if it is missing, and 7 for 7.0."""
    if isinstance(cell, str):
        if not cell.isascii():
            cell = unicodedata.normalize("NFC", cell).translate(_LOOKALIKES)
        text = cell.strip()
        return "" if text in _MARKS or is_missing_word(text) else text
    if isinstance(cell, list | tuple | np.ndarray) and np.size(np.asarray(cell, object)) < 2:
        return "".join(as_text(item) for item in np.ravel(np.asarray(cell, object)))
    if pd.isna(cell) is True:
        return ""
    return str(cell).removesuffix(".0")


def as_names(table: Table, name: str) -> list[str]:
    """Read identifiers or group names, which stay text; 7.0 is 7, as pandas writes it so."""
    return _each(lambda cell: re.sub(r"^(\d+)[.,]0$", r"\1", as_text(cell)), table[name])


def _each(read: Callable[[Any], T], cells: Iterable[Any]) -> list[T]:
    """Read cells, but each distinct plain text only once."""
    once = cache(read)
    return [once(cell) if type(cell) is str else read(cell) for cell in cells]


def comparable(text: str) -> str | float:
    """Return what a name is compared by: 01, 1.0 and true are 1, and letter case is ignored."""
    plain = {"true": "1", "false": "0"}.get(text.casefold(), text).replace(",", ".")
    return float(plain) if _PLAIN["."].fullmatch(plain) else text.casefold()


def as_values(
    table: Table,
    name: str,
    decimal: str | None,
    codes: frozenset[str] | None,
    *,
    is_outcome: bool = False,
) -> pd.Series:
    """Read a column as floats, days, truth values or words, with NaN for gaps and these codes.

    Other numbers that look like codes are pointed out, unless `codes` is None.
    """
    cells = table[name]
    if isinstance(cells, pd.Categorical):
        series = pd.Series(cells, name=name)
        series = series.mask([is_coded_missing(cell, codes) for cell in cells])
        check_categories(series, f"In {table.source}, {name!r}", is_outcome=is_outcome)
        return series
    if any(isinstance(cell, Coded) for cell in cells):
        cells = [None if is_coded_missing(cell, codes) else cell for cell in cells]
        kinds = {cell for cell in cells if cell is not None}
        if not is_outcome and len(kinds) > 2 and all(isinstance(kind, Coded) for kind in kinds):
            return pd.Series([cell and str(cell) for cell in cells], name=name, dtype="category")
    keys = _each(_key, cells)
    rows: dict[Any, int] = {}  # where each distinct value first occurs
    for row, key in enumerate(keys):
        if key == key and key != "":
            rows.setdefault(key, row)
    if codes:
        _warn_if_censored([key for key in rows if as_text(key).casefold() in codes], name)
        rows = {key: row for key, row in rows.items() if as_text(key).casefold() not in codes}
    column = _Column(table, name, rows)
    if days := column.read_dates(is_outcome):
        return pd.Series([days.get(key, np.nan) for key in keys], name=name)
    meanings = column.read(decimal)
    if codes:  # -999 also stands for -999.0
        meanings = {key: value for key, value in meanings.items() if as_text(value) not in codes}
    series = pd.Series([meanings.get(key, np.nan) for key in keys], name=name)
    if series.dtype.kind == "f" and codes is not None:
        warn_of_codes(series.to_numpy(), name, partial(column.locate, meanings))
    return series


def is_coded_missing(cell: Any, codes: frozenset[str] | None) -> bool:
    """Tell whether a cell is empty, or it or the number behind its label is one of some codes."""
    texts = {as_text(cell).casefold(), as_text(getattr(cell, "value", cell)).casefold()}
    return not texts.isdisjoint({"", *(codes or ())})


def _key(cell: Any) -> Any:
    """Return a cell's number or its text. A label that says "no value" must not pass for one."""
    if isinstance(cell, Coded) and not means_missing(cell):
        cell = cell.value
    if isinstance(cell, datetime.timedelta):
        return cell / datetime.timedelta(days=1)
    return cell if _is_number(cell) else _unlisted(as_text(cell))


def _is_censored(key: Any) -> bool:
    return _CENSORED.fullmatch(str(key).casefold()) is not None


def _warn_if_censored(dropped: list[Any], name: str) -> None:
    if censored := list(filter(_is_censored, dropped)):
        warn(
            f"{quote(censored)} in {name!r} was taken as missing, but is a censored value. Leaving "
            "out the most extreme rows biases the map. Write the limit in their place."
        )


def _unlisted(text: str) -> str:
    return as_text(found[2]) if (found := _LIST_OF_ONE.fullmatch(text)) else text


def one_spelling(words: Iterable[str]) -> dict[str, str]:
    """Map words that differ only in letter case to the first of them."""
    first: dict[str, str] = {}
    return {word: first.setdefault(word.casefold(), word) for word in words}


def _is_number(cell: Any) -> bool:
    return not isinstance(cell, str | bool) and isinstance(cell, numbers.Real)


class _Column:
    """The distinct values of one column, each with the row where it first occurs."""

    def __init__(self, table: Table, name: str, rows: dict[Any, int]) -> None:
        self.table, self.name, self.rows = table, name, rows

    def read(self, decimal: str | None) -> dict[Any, Any]:
        keys = [key for key in self.rows if str(key).casefold() not in _MISSING_NUMBER]
        texts = [key for key in keys if isinstance(key, str)]
        if len(texts) < len(keys) or any(map(_could_be_number, texts)):
            values = {key: float(key) for key in keys if not isinstance(key, str)}
            return self._read_numbers(texts, values, decimal or self._find_decimal(texts))
        if all(text.casefold() in ("true", "false") for text in texts):
            return {text: text.casefold() == "true" for text in texts}
        return self._read_words()

    def read_dates(self, is_outcome: bool) -> dict[str, float] | None:
        texts = [key for key in self.rows if str(key).casefold() not in _MISSING_NUMBER]
        if not all(isinstance(text, str) for text in texts):
            return None
        days = read_dates(texts, len(self.table), self._at)
        if days and is_outcome:
            raise ValueError(
                f"{self._at(texts[0])}, but dates are no outcome. Give the number of days from "
                "each patient's onset."
            )
        return days

    def locate(self, meanings: dict[Any, Any], value: float) -> str:
        return self._at(next(key for key, meaning in meanings.items() if meaning == value))

    def _at(self, key: Any) -> str:
        return f"{self.table.where(self.rows[key])}: {self.name!r} is {key!r:.60}"

    def _find_decimal(self, texts: list[str]) -> str:
        marked = {m: [t for t in texts if m in t and _could_be_number(t)] for m in ".,"}
        for text in marked[","]:
            if "." in text:  # as in 1,234.5, where the last one marks the decimals
                return max(".,", key=text.rfind)
        if marked["."] and marked[","]:
            raise ValueError(
                f"{self._at(marked[','][0])}, and the column also holds {marked['.'][0]!r}. Use "
                + advise('one decimal mark; if one separates thousands, pass {decimal:"."} or ",".')
            )
        mark = "," if marked[","] else "."
        could_group = all(_GROUPED[_OTHER_MARK[mark]].fullmatch(text) for text in marked[mark])
        if marked[mark] and could_group and (mark == "," or self._looks_continental()):
            raise ValueError(
                f"{self._at(marked[mark][0])}, where {mark!r} could mark decimals or thousands. "
                + advise('Pass {decimal:"."} or {decimal:","}.')
            )
        return mark

    def _looks_continental(self) -> bool:
        cells = (cell for column in self.table.columns for cell in column if isinstance(cell, str))
        return self.table.separator == ";" or any(re.fullmatch(r"-?\d+,\d+", c) for c in cells)

    def _read_numbers(self, texts: list[str], values: dict, mark: str) -> dict[Any, float]:
        odd = []
        for text in texts:
            if _PLAIN[mark].fullmatch(text):
                values[text] = float(text.replace(",", "."))
            elif _GROUPED[mark].fullmatch(text):
                values[text] = float(
                    re.sub(f"[{_OTHER_MARK[mark]} '’]", "", text).replace(",", ".")
                )
            else:
                odd.append(text)
        # One open-ended top value, as in de-identified ages. "3+" below a 4 is something else.
        top = re.fullmatch(r"(\d+)\+", odd[0]) if len(odd) == 1 else None
        if top and int(top[1]) >= max(values.values(), default=0):
            values[odd[0]] = float(top[1])
            warn(f"{self._at(odd[0])}; every {odd.pop()!r} there was read as {top[1]}.")
        if odd := odd + [key for key, value in values.items() if not np.isfinite(value)]:
            raise self._not_a_number(odd, mark)
        return values

    def _not_a_number(self, odd: list[Any], mark: str) -> ValueError:
        if censored := [key for key in odd if _is_censored(key)]:
            return ValueError(
                f"{self._at(censored[0])}: a censored value, which lies at or beyond a limit of "
                "the test. Such rows are the most extreme, so keep them. Write the limit itself "
                "in their place, or a number beyond all others, or use ranks."
            )
        return ValueError(
            f"{self._at(odd[0])}, in a column of numbers with {mark!r} as decimal mark. "
            + advise("Correct it or, if it stands for no value, pass {missing}.", missing=odd[:5])
        )

    def _read_words(self) -> dict[str, str]:
        words = one_spelling(self.rows)
        # "1.5T" and "3T" are categories, but "12 ml" must not become one each.
        numeric = [text for text in words if re.match(r"[\W_]*\d", text)]
        if len(numeric) > min(MOST_BATCHES, len(self.table) / 2):
            raise ValueError(
                f"{self._at(numeric[0])}, neither a plain number nor a word. Remove units and "
                "other signs or, for categories, "
                + Message("pass a DataFrame with the category dtype.", "begin each with a letter.")
            )
        return words


def _could_be_number(text: str) -> bool:
    return _ANY_NUMBER.fullmatch(text) is not None
