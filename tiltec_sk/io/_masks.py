"""Lesion masks, read on demand as images on one grid."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._input.files import load_image, read_volume
from .._input.geometry import GridMismatchError, Volume, grid_of, match_grid
from .._messages import advise, warn
from .._spaces import Grid
from .._types import Array
from .._values import DUST, as_binary, as_labels
from ._once import Memory, current_memory
from ._regrid import commonest_grid, grown_to_hold, resample_nearest, warn_if_unregistered
from ._table import quote

_MOST_LABELS = 20  # whole numbers in one file; more of them are grades
_RESAMPLE = advise("pass {resample:True}")


@dataclass(frozen=True)
class Reading:
    """Which values count as lesion: those above a threshold, some labels, or all, as they are."""

    threshold: float | None
    labels: tuple[int, ...] | None
    graded: bool
    memory: Memory | None = None

    @classmethod
    def of(cls, threshold: float | None, labels: Any, graded: bool) -> "Reading":
        """Check the reader's arguments."""
        if threshold is not None and not 0 <= threshold < math.inf:
            raise ValueError(f"threshold must be zero or a positive number, not {threshold!r}.")
        if (threshold is not None) + (labels is not None) + bool(graded) > 1:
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
        return cls(threshold, labels, bool(graded), current_memory())

    def read(self, path: Path) -> Volume:
        """Return a file's lesion, on its own grid."""
        return self.once(path.absolute(), lambda: self.apply(read_volume(path)))

    def once(self, key: Hashable, read: Callable[[], Volume]) -> Volume:
        """Read something, unless another analysis of these files has."""
        return read() if self.memory is None else self.memory.recall(key, read)

    def apply(self, volume: Volume) -> Volume:
        """Return the lesion in some values."""
        data = volume.data
        if self.graded:
            data = np.where(np.isnan(data), 0, data).astype(np.result_type(data, np.float32))
        elif self.labels is not None:
            data = np.isin(_whole(volume), self.labels).view(np.uint8)
        elif self.threshold is not None:
            data = (data > self.threshold).view(np.uint8)
        else:
            data = _binarize(volume)
        return replace(volume, data=data)


@dataclass(frozen=True, eq=False, repr=False)
class LesionMasks(Sequence):
    """A sequence of images. It holds paths only, and reads a file at each access."""

    paths: tuple[Path, ...]
    grid: Grid
    reading: Reading
    resample: bool

    names_odd_masks = True  # so a fit need not point them out again

    @classmethod
    def open(cls, paths: list[Path], reading: Reading, resample: Any) -> "LesionMasks":
        """Choose the grid and check every file's header against it."""
        headers = [reading.once(("header", path), partial(_unread, path)) for path in paths]
        if not isinstance(resample, bool | np.bool_):
            grid, resample = _unread(resample).grid, True
        elif resample:
            grid = grown_to_hold(commonest_grid(headers), headers, lambda k: reading.read(paths[k]))
        else:
            grid = commonest_grid(headers)
            for header in headers:
                match_grid(header, grid, _RESAMPLE)
        warn_if_unregistered(headers)
        return cls(tuple(path.absolute() for path in paths), grid, reading, bool(resample))

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice) or np.ndim(index):
            return replace(self, paths=tuple(self.paths[i] for i in np.arange(len(self))[index]))
        mask = self.reading.read(self.paths[index])
        try:
            data = match_grid(mask, self.grid, _RESAMPLE)
        except GridMismatchError:
            if not self.resample:
                raise
            data = resample_nearest(mask, self.grid)
        size = np.count_nonzero(data)
        if size == 0:
            warn(
                f"{mask.name} has no lesioned voxel on the study's grid, and counts as a patient "
                "without damage. If the mask is faulty, remove the file or its row."
            )
        elif size > data.size / 2 and not self.reading.graded:
            warn(f"{mask.name} marks {size / data.size:.0%} of the image as lesion. Inverted?")
        return replace(self.grid, affine=np.array(self.grid.affine)).wrap(data)

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"<{len(self):,} lesion masks of {self.grid.shape} voxels, read on demand>"


def _unread(source: Any) -> Volume:
    """Stand in for a volume, with its grid and no data."""
    image = load_image(source)
    if np.prod(image.shape[3:]) != 1:
        raise ValueError(f"{source} has shape {image.shape}, but a mask is one 3-D volume.")
    grid = grid_of(image)
    return Volume(np.broadcast_to(False, grid.shape), grid, str(image.get_filename()))


def _whole(volume: Volume) -> Array:
    if (labels := as_labels(volume.data)) is None:
        raise ValueError(
            f"{volume.name} holds values that are not whole-number labels. "
            + advise("Pass {threshold} or {graded:True} in place of {lesion_labels}.")
        )
    return labels


def _binarize(volume: Volume) -> Array:
    data = volume.data
    marked = as_binary(data)
    if marked is not None and data.dtype.kind != "f":
        return marked.view(np.uint8)
    low, high = (end.reduce(data, axis=None) for end in (np.fmin, np.fmax))
    if not (low < -DUST or high > DUST):
        return np.zeros_like(data, dtype=np.uint8)
    if marked is not None:
        return marked.view(np.uint8)
    fix = advise("{threshold} to count voxels above that value as lesion, or {graded:True} to ")
    labels = as_labels(data)
    found = [] if labels is None else [int(label) for label in np.unique(labels) if label]
    if 1 < len(found) <= _MOST_LABELS:
        fix = (
            advise("{lesion_labels} to choose ", lesion_labels=found[:1])
            + f"among its labels {quote(found)}, "
            + fix
        )
    raise ValueError(
        f"{volume.name} is not a binary mask: besides zero it holds values from "
        f"{np.nanmin(data[data != 0]):.4g} to {np.nanmax(data[data != 0]):.4g}. Pass "
        + fix
        + "keep the values."
    )
