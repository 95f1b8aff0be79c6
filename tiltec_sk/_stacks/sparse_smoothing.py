"""Gaussian smoothing of images that are mostly zero, as lesion masks are."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import WIDTH, kernel_type, strided, zeros
from tiltec_sk._stacks.base import Smoothing, Stack
from tiltec_sk._stacks.smoothing import LONGEST_PRODUCT, SmoothedStack
from tiltec_sk._stacks.survey import Survey
from tiltec_sk._utils.arrays import Array, Box, nonzero_spans
from tiltec_sk._utils.parallel import Runner, batches

_MOST_PRESENT = 1 / 8  # of all values; with more, matrix products are quicker
_READ_VALUES = 2**23  # at once
_IMAGES_IN_A_TASK = 64  # whose boxes are found
_N_AXES = 3  # that the kernel takes; images with fewer get leading axes of length one


def quickest(smoothed: SmoothedStack, surveyed: Survey, runner: Runner) -> Stack:
    """Return the same values, from the images' non-zero ones alone if those are few."""
    source = smoothed.source
    is_sparse = surveyed.n_present.mean() < _MOST_PRESENT * source.n_images
    is_single = smoothed.floor.dtype == np.float32
    if not (is_sparse and is_single and source.is_held) or smoothed.floor.any():
        return smoothed
    if max(source.shape) > LONGEST_PRODUCT:
        return smoothed
    tasks = [partial(source.boxes, part) for part in batches(source.n_images, _IMAGES_IN_A_TASK)]
    ends = np.zeros((source.n_images, len(source.shape), 2), int)
    boxes = [box for part in runner.run_here(tasks, "Checking images") for box in part]
    for image, box in enumerate(boxes):
        if box is not None:
            ends[image] = [(side.start, side.stop) for side in box]
    return SparselySmoothed(smoothed, ends)


@dataclass
class SparselySmoothed(Stack):
    """The values of a `smoothed` stack whose floor is zero.

    `ends` is ``(images, axes, 2)``: the start and the stop between which each unsmoothed image is
    not zero.
    """

    smoothed: SmoothedStack
    ends: Array

    takes_sparsely = True

    def __post_init__(self) -> None:
        self.n_images = self.smoothed.n_images
        self.shape = self.smoothed.shape

    @property
    def unit(self) -> tuple[int, ...]:
        """That of the smoothed stack."""
        return self.smoothed.unit

    def smoothing(self) -> Smoothing:
        return self.smoothed.smoothing()

    def among(self, images: slice) -> Stack:
        return SparselySmoothed(self.smoothed.among(images), self.ends[images])

    def crop(self, box: Box) -> Stack:
        outer = self.smoothed.with_margin(box)
        starts = np.array([[side.start] for side in outer])
        stops = np.array([[side.stop] for side in outer])
        return SparselySmoothed(self.smoothed.crop(box), self.ends.clip(starts, stops) - starts)

    def read(self, images: slice = slice(None)) -> Array:
        return self._take(images, np.arange(math.prod(self.shape))).reshape(-1, *self.shape)

    def take(self, columns: Array) -> Array:
        return self._take(slice(None), columns)

    def _take(self, images: slice, columns: Array) -> Array:
        source = self.smoothed.source
        # The kernel's axes: any added ones, and then the images' own from the slowest in memory.
        axes = np.argsort(-np.abs(source.read(slice(1)).strides[1:]), kind="stable")
        n_added = _N_AXES - len(axes)
        ends = np.empty((self.n_images, _N_AXES, 2), int)
        ends[:, :n_added] = 0, 1
        ends[:, n_added:] = self.ends[:, axes]
        kernels = [matrix.toarray() for matrix in self.smoothing().matrices]
        taps = _taps([np.ones((1, 1))] * n_added + [kernels[axis] for axis in axes])
        reaches = [nonzero_spans(own) for own in taps[:-1]]
        padded_shape = [own.shape[1] for own in taps]
        room = [zeros(math.prod(padded_shape[axis:]), dtype=np.float32) for axis in (2, 1, 0)]
        indices = np.array(np.unravel_index(columns, self.shape))[axes]
        places = np.ravel_multi_index(tuple(indices), padded_shape[n_added:])

        first, last, _ = images.indices(self.n_images)
        taken = np.zeros((last - first, len(columns)), np.float32)
        for part in batches(last, _READ_VALUES // math.prod(source.shape), first):
            raw = source.read(part)
            raw = raw.astype(kernel_type(raw.dtype), copy=False).transpose(0, *axes + 1)
            raw = np.expand_dims(raw, tuple(range(1, 1 + n_added)))
            _compiled.smooth_sparse(
                strided(raw), np.zeros(WIDTH, raw.dtype), ends[part], *taps, *reaches, *room,
                places, taken[part.start - first : part.stop - first],
            )  # fmt: skip
        return taken


def _taps(kernels: list[Array]) -> list[Array]:
    """Transpose each axis's filter, and pad the rows of the last."""
    taps = [np.ascontiguousarray(kernel.T, np.float32) for kernel in kernels]
    padded = zeros(*taps[-1].shape, dtype=np.float32)
    padded[:, : taps[-1].shape[1]] = taps[-1]
    return [*taps[:-1], padded]
