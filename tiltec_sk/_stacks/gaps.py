"""Images that lack some locations, as a cropped scan does."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from tiltec_sk._stacks.base import DerivedStack, Stack
from tiltec_sk._utils.arrays import Array, Box
from tiltec_sk._utils.parallel import Runner


class Gaps(NamedTuple):
    """What is known of each location, from the images that have it.

    Attributes
    ----------
    means : ndarray
        A map; NaN where no image has a value.
    n_known, n_present : ndarray of shape (1 + sets, *shape)
        The images that have a value, and one that is not zero: of all, and then of each set.
    lack_zeros : ndarray of bool of shape (n,)
        Whether each image has gaps but no zero, so that its gaps may stand for zero.
    """

    means: Array
    n_known: Array
    n_present: Array
    lack_zeros: Array

    @classmethod
    def of(cls, stack: Stack, sets: Sequence[Array], runner: Runner) -> "Gaps":
        """Count in one pass."""
        boxes = stack.tiles()
        means = np.empty(stack.shape)
        counts = np.empty((2, 1 + len(sets), *stack.shape), np.int32)
        holds = np.zeros((2, stack.n_images), bool)
        tasks = [partial(_count, stack.crop(box), sets) for box in boxes]
        for box, counted in zip(boxes, runner.run(tasks, "Finding gaps"), strict=True):
            means[box], counts[:, :, *box], holds_here = counted
            holds |= holds_here
        has_gap, has_zero = holds
        return cls(means, counts[0], counts[1], has_gap & ~has_zero)


def _count(stack: Stack, sets: Sequence[Array]) -> tuple[Array, Array, Array]:
    values = stack.read()
    known = np.isfinite(values)
    present = known & (values != 0)
    counts = np.array([_count_in_sets(known, sets), _count_in_sets(present, sets)])
    with np.errstate(invalid="ignore"):
        means = values.sum(axis=0, where=known, dtype=float) / counts[0, 0]
    axes = tuple(range(1, values.ndim))
    return means, counts, np.array([~known.all(axis=axes), (values == 0).any(axis=axes)])


def _count_in_sets(marked: Array, sets: Sequence[Array]) -> list[Array]:
    return [marked.sum(axis=0), *(marked[rows].sum(axis=0) for rows in sets)]


class FilledStack(DerivedStack):
    """Each location's mean in its gaps. That serves totals and smoothing, but never a test."""

    def __init__(self, source: Stack, means: Array) -> None:
        super().__init__(source)
        self.means = means

    def crop(self, box: Box) -> Stack:
        return FilledStack(self.source.crop(box), self.means[box])

    def read(self, images: slice = slice(None)) -> Array:
        values = self.source.read(images)
        return np.where(np.isfinite(values), values, self.means.astype(values.dtype))


class KnownStack(DerivedStack):
    """One where an image has a value, and zero in its gaps."""

    def crop(self, box: Box) -> Stack:
        return KnownStack(self.source.crop(box))

    def read(self, images: slice = slice(None)) -> Array:
        return np.isfinite(self.source.read(images)).view(np.uint8)


class GappedStack(DerivedStack):
    """A source that was made from filled images, with NaN again where they are not `known`."""

    def __init__(self, source: Stack, known: Stack) -> None:
        super().__init__(source)
        self.known = known

    def crop(self, box: Box) -> Stack:
        return GappedStack(self.source.crop(box), self.known.crop(box))

    def read(self, images: slice = slice(None)) -> Array:
        return np.where(self.known.read(images), self.source.read(images), np.nan)

    def take(self, columns: Array) -> Array:
        return np.where(self.known.take(columns), self.source.take(columns), np.nan)
