"""The library's errors and warnings, in the words of the command line."""

import os
import shutil
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from tiltec_sk._utils.messages import Message, TiltecWarning
from tiltec_sk._utils.progress import watching

_QUIET_SECONDS = 3.0  # a quicker command shows no progress
_REDRAWN_AFTER = 0.1  # seconds, on a terminal
_LOGGED_AFTER = 10.0  # seconds, anywhere else
_WIDEST_BAR = 79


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


def _print(text: str, stream: TextIO, end: str = "\n") -> None:
    """Go on without a reader that has left, such as ``head``: the result must still be saved."""
    try:
        if _Progress.width:
            print("\r" + " " * _Progress.width, end="\r", file=sys.stderr, flush=True)
            _Progress.width = 0
        print(text, end=end, file=stream, flush=True)
    except OSError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def showing_warnings(subject: str = "", earlier: Sequence[str] = ()) -> Iterator[list[str]]:
    """Print each warning once, as it comes from any thread, and collect those about the data."""
    notes = list(earlier)
    seen = set(earlier)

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


class _Progress:
    """One bar that is redrawn on a terminal; in a log, a line now and then."""

    width = 0  # of the bar that stands on the terminal, which any other text first wipes out

    def __init__(self) -> None:
        self.on_terminal = sys.stderr.isatty()
        self.begun = dict[str, float]()
        self.due = time.monotonic() + (_QUIET_SECONDS if self.on_terminal else _LOGGED_AFTER)

    def __call__(self, label: str, done: int, total: int) -> None:
        now = time.monotonic()
        if not done:
            self.begun[label] = now
        if now < self.due:
            return
        if not self.on_terminal:
            self.due = now + _LOGGED_AFTER
            say("progress", f"{label}, {done:,} of {total:,}" if total else label)
            return
        from tqdm import tqdm

        self.due = now + _REDRAWN_AFTER
        width = min(shutil.get_terminal_size()[0] - 1, _WIDEST_BAR)
        bar = tqdm.format_meter(done, total, now - self.begun[label], width, label, ascii=True)
        _print(bar if total else label, sys.stderr, end="")
        _Progress.width = width


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show on standard error how far long work has come."""
    with watching(_Progress()):
        yield
