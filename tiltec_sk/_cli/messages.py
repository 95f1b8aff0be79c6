"""The library's errors and warnings, in the words of the command line."""

import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from tiltec_sk._utils.messages import Message, TiltecWarning


def wording(problem: BaseException | str) -> str:
    """Return an error or a warning on one line, in the words of the command line."""
    given = getattr(problem, "args", [problem])
    message = given[0] if given and isinstance(given[0], Message) else Message(str(problem))
    return printable(" ".join(message.command.split()))


def printable(text: str) -> str:
    """Escape the control characters that names from files may hold."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def show(text: str) -> None:
    """Print to standard output, whatever its encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    _print(printable(text).encode(encoding, "backslashreplace").decode(encoding), sys.stdout)


def say(kind: str, problem: BaseException | str) -> None:
    """Print an error or a warning as one line."""
    _print(f"tiltec: {kind}: {wording(problem)}", sys.stderr)


def _print(text: str, stream: TextIO) -> None:
    """Go on without a reader that has left, such as ``head``: the result must still be saved."""
    try:
        print(text, file=stream, flush=True)
    except OSError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def showing_warnings(subject: str = "", earlier: Sequence[str] = ()) -> Iterator[list[str]]:
    """Print each warning once, as it comes from any thread, and collect those about the data."""
    notes, seen = list(earlier), set(earlier)

    def note(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if (text := wording(message)) not in seen:
            seen.add(text)
            say("warning", f"{subject}: {text}" if subject else text)
            if not issubclass(category, DeprecationWarning | FutureWarning):
                notes.append(text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", TiltecWarning)
        warnings.showwarning = note
        yield notes
