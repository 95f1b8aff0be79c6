"""The library's errors and warnings, in the words of the command line."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._messages import TiltecWarning

_PHRASES = {
    "See the study's `excluded`.": "They are listed in excluded.tsv and in the report.",
    "load_lesion_study(..., resample=True)": "resample=True",
    "PermutationThresholder": "--n-permutations 10000",
    "turn adjust_total off": "leave out --adjust-total",
}
_OPTIONS = (
    "adjust_total|centers|cluster_forming_p|decimal|encoding|id_column|index_base|match_by_order|"
    "matlab_indices|min_overlap|missing|null|order|origin|overwrite|resample|shape|sheet|"
    "smoothing_fwhm|threshold|trial|x|y"
)
_KEYWORD = re.compile(rf"(?<![^\s(])({_OPTIONS})=(True\b|\[[^\]]*\]|(?=[\s,.)]|$))?")


def reword(message: str) -> str:
    """Put a message on one line, with ``id_column=`` as ``--id-column``."""
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return printable(" ".join(_KEYWORD.sub(_flag, message).split()))


def printable(text: str) -> str:
    """Escape the control characters that names from files may hold."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def show(text: str) -> None:
    """Print to standard output, whatever its encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def say(kind: str, message: str) -> None:
    """Print an error or a warning as one line."""
    print(f"tiltec: {kind}: {reword(message)}", file=sys.stderr)


@contextmanager
def showing_warnings() -> Iterator[list[str]]:
    """Print each warning once, as it comes from any thread, and collect those about the data."""
    notes: list[str] = []
    seen = set()

    def note(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if (text := str(message)) not in seen:
            seen.add(text)
            say("warning", text)
            if not issubclass(category, DeprecationWarning | FutureWarning):
                notes.append(reword(text))

    with warnings.catch_warnings():
        warnings.simplefilter("always", TiltecWarning)
        warnings.showwarning = note
        yield notes


def _flag(match: re.Match[str]) -> str:
    flag, value = "--" + match[1].replace("_", "-"), match[2]
    if value is None:
        return flag + " "
    return f"{flag} {value[1:-1].replace(', ', ' ')}" if value.startswith("[") else flag
