"""Reading each mask once, for several analyses of one cohort."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial

import numpy as np

from .._input.boxes import bounding_box, box_shape
from .._input.geometry import Volume
from .._messages import recording, warn

_current: ContextVar["Memory | None"] = ContextVar("memory", default=None)


class Memory:
    """Images that have been read, each cut to what is not zero; a mask as bits."""

    def __init__(self) -> None:
        self._held: dict[Hashable, tuple[Callable[[], Volume], list[str]]] = {}

    def recall(self, key: Hashable, read: Callable[[], Volume]) -> Volume:
        """Return an image, with the warnings that reading it gave."""
        if key not in self._held:
            with recording(silent=True) as notes:
                self._held[key] = _put_away(read()), notes
        restore, notes = self._held[key]
        for note in notes:
            warn(note)
        return restore()


def current_memory() -> Memory | None:
    """Return the memory of `reading_once`, if it is in force."""
    return _current.get()


@contextmanager
def reading_once() -> Iterator[None]:
    """Let the studies that are loaded meanwhile share what they read, then and later."""
    token = _current.set(Memory())
    try:
        yield
    finally:
        _current.reset(token)


def _put_away(volume: Volume) -> Callable[[], Volume]:
    shape, dtype = volume.data.shape, volume.data.dtype
    if not any(volume.data.strides):  # a header's stand-in, which takes no room
        return partial(replace, volume)
    box = bounding_box(volume.data) or (slice(0, 0),) * len(shape)
    blank = replace(volume, data=np.empty(0))
    binary = dtype == np.uint8  # graded values are floats
    kept = np.packbits(volume.data[box]) if binary else volume.data[box].copy()

    def restore() -> Volume:
        data, sides = np.zeros(shape, dtype), box_shape(box)
        data[box] = (
            np.unpackbits(kept, count=int(np.prod(sides))).reshape(sides) if binary else kept
        )
        return replace(blank, data=data)

    return restore
