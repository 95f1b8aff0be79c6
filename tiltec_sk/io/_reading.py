"""Which of a file's values count as lesion, and reading each file once for several analyses."""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tiltec_sk._formats.images import read_image
from tiltec_sk._spaces.lattice import Grid, Image
from tiltec_sk._utils.arrays import Array, bounding_box, box_shape
from tiltec_sk._utils.messages import advise, recording, warn
from tiltec_sk._utils.values import DUST, as_binary, as_labels
from tiltec_sk._validation.masks import check_lesion_mask

_current: ContextVar["Memory | None"] = ContextVar("memory", default=None)


class Memory:
    """Images that have been read, each cut to what is not zero; a mask as bits."""

    def __init__(self) -> None:
        self._held: dict[Hashable, tuple[Callable[[], Image], list[str]]] = {}

    def recall(self, key: Hashable, read: Callable[[], Image]) -> Image:
        """Return an image, with the warnings that reading it gave."""
        if key not in self._held:
            with recording(silent=True) as notes:
                self._held[key] = _put_away(read()), notes
        restore, notes = self._held[key]
        for note in notes:
            warn(note)
        return restore()


@dataclass(frozen=True)
class Reading:
    """Which values count as lesion: those above a threshold, some labels, or all, as they are."""

    threshold: float | None
    labels: tuple[int, ...] | None
    graded: bool
    memory: Memory | None = None
    variable: str | None = None  # of a MATLAB or CIFTI file

    @classmethod
    def of(cls, threshold: float | None, labels: Any, graded: bool, variable: Any) -> "Reading":
        """Check the reader's arguments."""
        if threshold is not None and not 0 <= threshold < math.inf:
            raise ValueError(f"threshold must be zero or a positive number, not {threshold!r}.")
        if [threshold is not None, labels is not None, bool(graded)].count(True) > 1:
            raise ValueError(
                advise("Give only one of {threshold}, {lesion_labels} and {graded:True}.")
            )
        if labels is not None:
            given = np.atleast_1d(list(labels) if isinstance(labels, set) else labels)
            if given.dtype.kind not in "iu" or not given.size or not given.all():
                raise ValueError(
                    f"lesion_labels must be whole numbers other than zero, not {labels!r}."
                )
            labels = tuple(given.tolist())
        return cls(threshold, labels, bool(graded), _current.get(), variable)

    def read(self, files: tuple[Path, ...], like: Grid | None = None) -> Image:
        """Return the lesion in a file, or in those of a surface `like` theirs, on its own grid."""
        source = files if len(files) > 1 else files[0]
        as_stored = self.threshold is None and self.labels is None and not self.graded
        wanted = "any" if as_stored else "values"
        decode = partial(
            read_image, source, str(files[0]), like=like, variable=self.variable, wanted=wanted
        )
        return self.once(files, lambda: self._apply(decode()))

    def once(self, key: Hashable, read: Callable[[], Image]) -> Image:
        """Read something, unless another analysis of these files has."""
        return read() if self.memory is None else self.memory.recall(key, read)

    def _apply(self, image: Image) -> Image:
        data = image.data
        if self.graded:
            data = data.astype(np.result_type(data, np.float32))
        elif self.labels is not None:
            data = np.isin(_whole(image), self.labels).view(np.uint8)
        elif self.threshold is not None:
            above = data > self.threshold
            return replace(image, data=above.view(np.uint8), peak=self._peak(data, above))
        else:
            data = check_lesion_mask(image).view(np.uint8)
        return replace(image, data=data)

    def _peak(self, data: Array, above: Array) -> float:
        """Return the highest value; zero where no other scale would have given another lesion."""
        if not self.threshold or (above.any() and as_binary(data, DUST) is not None):
            return 0.0
        return float(np.max(data, initial=0, where=np.isfinite(data)))


def _whole(image: Image) -> Array:
    if (labels := as_labels(image.data)) is None:
        raise ValueError(
            f"{image.name} holds values that are not whole-number labels. "
            + advise("Pass {threshold} or {graded:True} in place of {lesion_labels}.")
        )
    return labels


@contextmanager
def reading_once() -> Iterator[None]:
    """Let the studies that are loaded meanwhile share what they read, then and later."""
    token = _current.set(Memory())
    try:
        yield
    finally:
        _current.reset(token)


def _put_away(image: Image) -> Callable[[], Image]:
    shape = image.data.shape
    dtype = image.data.dtype
    if not any(image.data.strides):  # a header's stand-in, which takes no room
        return partial(replace, image)
    box = bounding_box(image.data) or (slice(0, 0),) * len(shape)
    blank = replace(image, data=np.empty(0))
    binary = dtype == np.uint8  # graded values are floats
    kept = np.packbits(image.data[box]) if binary else image.data[box].copy()

    def restore() -> Image:
        data = np.zeros(shape, dtype)
        sides = box_shape(box)
        data[box] = (
            np.unpackbits(kept, count=int(np.prod(sides))).reshape(sides) if binary else kept
        )
        return replace(blank, data=data)

    return restore
