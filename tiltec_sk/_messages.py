"""Warnings that point at the caller's line, and errors for missing extras."""

import importlib
import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType

_LIBRARIES = ("tiltec_sk", "sklearn", "joblib", "tqdm")
_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_silent: ContextVar[bool] = ContextVar("silent", default=False)


class TiltecWarning(UserWarning):
    """Something about the data or the design that bears on how to read the result."""


def warn(message: str) -> None:
    """Issue a `TiltecWarning` from the first line outside this library and scikit-learn."""
    if (notes := _notes.get()) is not None:
        notes.append(message)
    if _silent.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TiltecWarning, stacklevel=level)


@contextmanager
def recording(*, silent: bool = False) -> Iterator[list[str]]:
    """Collect the text of each warning, for a result to carry or a worker to send back."""
    notes: list[str] = []
    notes_token, silent_token = _notes.set(notes), _silent.set(silent)
    try:
        yield notes
    finally:
        _notes.reset(notes_token)
        _silent.reset(silent_token)


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module}. Install it with `pip install {module}`, "
            f'or `pip install ".[{extra}]"` in the tiltec_sk folder.'
        ) from error
