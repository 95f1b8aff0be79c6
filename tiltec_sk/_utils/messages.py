"""Messages worded for each audience, and warnings that point at the caller's line.

Build a message that names an option with ``advise("Pass {missing}.", missing=[99])``, and join it
to other text with ``+``. It then reads ``missing=[99]`` in Python and ``--missing 99`` on the
command line. An f-string keeps only the first wording.
"""

import ast
import importlib
import inspect
import json
import string
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any

_LIBRARIES = ("tiltec_sk", "sklearn", "joblib", "tqdm")
_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_silent: ContextVar[bool] = ContextVar("silent", default=False)
_subject: ContextVar[str] = ContextVar("subject", default="")


class TiltecWarning(UserWarning):
    """Something about the data or the design that bears on how to read the result."""


class Message(str):
    """Text for users of Python, with its wording for the `command` line. Join texts with ``+``."""

    command: str

    def __new__(cls, python: str, command: str | None = None) -> "Message":
        message = super().__new__(cls, python)
        message.command = getattr(python, "command", python) if command is None else command
        return message

    def __add__(self, other: str) -> "Message":
        return Message(f"{self}{other}", self.command + Message(other).command)

    def __radd__(self, other: str) -> "Message":
        return Message(other) + self


def advise(template: str, **values: Any) -> Message:
    """Name options as each audience writes them: ``missing=[99]``, or ``--missing 99``.

    A field such as ``{missing}`` takes its value, if any, from the keywords, and a literal may
    follow a colon, as in ``{missing:[99]}``. Text from users is never part of a template.
    """
    message = Message("")
    for text, name, literal, _ in string.Formatter().parse(template):
        message += text
        if name:
            message += _setting(
                name, ast.literal_eval(literal) if literal else values.get(name, ...)
            )
    return message


def _setting(name: str, value: Any) -> Message:
    flag = option(name).command
    if value is ...:
        return Message(f"{name}=", flag)
    if value is True:
        return Message(f"{name}=True", flag)
    if value is False:
        return Message(f"{name}=False", "--no-" + flag.removeprefix("--"))
    if isinstance(value, list):
        return Message(f"{name}={value!r}", " ".join([flag, *map(_typed, value)]))
    return Message(f"{name}={_typed(value)}", f"{flag} {_typed(value)}")


def _typed(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else str(value)


def option(name: str) -> Message:
    """Name an option alone, without a value."""
    return Message(name, "--" + name.replace("_", "-"))


def quote(items: Iterable[Any], most: int = 5) -> str:
    """Quote the first few items for a message."""
    items = list(items)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(f"{item!r:.80}" for item in items[:most]) + rest


UNADJUSTED = Message("turn adjust_total off", "leave out --adjust-total")


def warn(message: str) -> None:
    """Issue a `TiltecWarning` from the first line outside this library and scikit-learn."""
    if _subject.get() and not _silent.get():  # a silent one is given again, and named then
        message = _subject.get() + message
    if (notes := _notes.get()) is not None:
        notes.append(message)
    if _silent.get():
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame = frame.f_back
        level = level + 1
    warnings.warn(TiltecWarning(message), stacklevel=level)


@contextmanager
def recording(*, silent: bool = False) -> Iterator[list[str]]:
    """Collect the text of each warning, for a result to carry or a worker to send back."""
    notes: list[str] = []
    notes_token = _notes.set(notes)
    silent_token = _silent.set(silent)
    try:
        yield notes
    finally:
        _notes.reset(notes_token)
        _silent.reset(silent_token)


@contextmanager
def concerning(kind: str, name: Any) -> Iterator[None]:
    """Begin each warning and refusal with the part or group that it is about, if that is named."""
    prefix = "" if name is None else f"In {kind} {name!r}: "
    token = _subject.set(_subject.get() + prefix)
    try:
        yield
    except (ValueError, TypeError) as error:
        if prefix and error.args and isinstance(error.args[0], str):
            error.args = (prefix + error.args[0], *error.args[1:])
        raise
    finally:
        _subject.reset(token)


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module}. Install it with `pip install {module}`, "
            f'or `pip install ".[{extra}]"` in the tiltec_sk folder.'
        ) from error


def check_choice(value: Any, name: str, choices: Collection[str]) -> None:
    """Refuse anything but one of some words."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
