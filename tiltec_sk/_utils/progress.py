"""Tell whoever watches how far some long work has come."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Watcher = Callable[[str, int, int], None]  # gets a label, the steps done, and their total or zero
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Report this thread's work to a watcher."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def announce(label: str, done: int = 0, total: int = 0) -> None:
    """Say what is being done."""
    if watcher := _watcher.get():
        watcher(label, done, total)


def track(steps: Iterable[T], total: int, label: str) -> Iterator[T]:
    """Yield the steps, and announce how many are done."""
    announce(label, 0, total)
    for done, step in enumerate(steps, 1):
        yield step
        announce(label, done, total)
