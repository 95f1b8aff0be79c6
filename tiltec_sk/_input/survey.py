"""One pass over the raw images for what must be known before any statistic."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from tiltec_sk import _kernels
from tiltec_sk._input.bubble_stack import BubbleStack
from tiltec_sk._input.stack import Stack
from tiltec_sk._kernels.layout import WIDTH, zeros
from tiltec_sk._parallel import Runner, batches
from tiltec_sk._types import Array
from tiltec_sk._values import as_binary

_BATCH_BYTES, _FEWEST_BATCHED = 2**19, 8  # fits in the cache; images that repay loading the sums


@dataclass
class Survey:
    """Summaries of a stack.

    Attributes
    ----------
    low, high : ndarray
        Maps of the least and greatest value, NaN where any image is not finite.
    n_present, n_missing : ndarray
        Maps of the number of images that are non-zero, and that are not finite.
    totals : ndarray of shape (n,)
        Each image's sum over the locations where all are finite, up to a common constant.
    signature : ndarray
        A map of one fixed mixture of the images, by which the stack is known again.
    precision : dtype
        The least floating type that holds the values exactly.
    """

    low: Array
    high: Array
    n_present: Array
    n_missing: Array
    totals: Array
    signature: Array
    precision: np.dtype

    @property
    def totals_vary(self) -> bool:
        """Whether the totals differ by more than the rounding in their sums."""
        finite = self.n_missing == 0
        return bool(np.ptp(self.totals) > 1e-7 * np.sum(self.high[finite] - self.low[finite]))

    @property
    def is_binary(self) -> bool:
        """Whether the images look like masks: zero, or one common value."""
        finite = self.n_missing == 0
        marked = as_binary(self.high[finite])
        return marked is not None and bool(marked.any()) and self.low[finite].min() == 0


def survey(stack: Stack, runner: Runner) -> Survey:
    """Summarise a stack."""
    if isinstance(stack, BubbleStack):
        return _survey_centres(stack)
    boxes = stack.tiles()
    tasks = [partial(_survey_block, stack.crop(box)) for box in boxes]
    maps, totals = np.empty((5, *stack.shape)), np.zeros(stack.n_images)
    precision = np.dtype(np.float32)
    for box, found in zip(boxes, runner.run(tasks, "Checking images"), strict=True):
        block, block_totals, precision = found
        maps[(slice(None), *box)] = block
        totals += block_totals
    low, high, present, missing, signature = maps
    counts = present.astype(np.int32), missing.astype(np.int32)
    return Survey(low, high, *counts, totals, signature, precision)


def _mixture(n_images: int) -> Array:
    """Return fixed weights that differ from image to image."""
    return np.sin(np.arange(1.0, n_images + 1) ** 2)


def _survey_block(stack: Stack) -> tuple[Array, Array, np.dtype]:
    values, n_missing = stack.read(), np.zeros(stack.shape)
    maps, totals = _sums(values)
    if not np.isfinite(maps).all():
        n_missing += (~np.isfinite(values)).sum(axis=0)
        maps, totals = _sums(np.where(n_missing, 0, values))
        maps[:2, n_missing > 0] = np.nan
    return np.insert(maps, 3, n_missing, axis=0), totals, np.result_type(values.dtype, np.float32)


def _sums(values: Array) -> tuple[Array, Array]:
    """Return maps of the low, the high, the number present and the signature, and the totals."""
    n, size, weights = len(values), values[0].size, _mixture(len(values))
    first, maps, totals = zeros(size), zeros(4, size), zeros(n, WIDTH)
    first[:size] = values[0].ravel()
    maps[:3] = first, first, n * (first != 0)
    parts = batches(n, max(_BATCH_BYTES // values[0].nbytes, _FEWEST_BATCHED))
    room = zeros(parts[0].stop, size, dtype=values.dtype)
    for part in parts:
        batch = room[: part.stop - part.start]
        batch[:, :size].reshape(values[part].shape)[...] = values[part]
        _kernels.survey(batch, first, weights[part], maps, totals[part])
    with np.errstate(invalid="ignore"):  # from the first image as the floor, to the least value
        lift = first - maps[0]
        maps[3] += weights.sum() * lift
        return maps[:, :size].reshape(4, *values.shape[1:]), totals.sum(axis=1) + lift.sum()


def _survey_centres(stack: BubbleStack) -> Survey:
    """Summarise unsmoothed centres without drawing them."""
    size = math.prod(stack.shape)
    pairs, counts = np.unique(stack.trials * size + stack.locations, return_counts=True)
    trials, pixels = np.divmod(pairs, size)
    n_present = np.bincount(pixels, minlength=size).astype(np.int32)
    low, high = np.full(size, np.inf), np.zeros(size)
    np.minimum.at(low, pixels, counts)
    np.maximum.at(high, pixels, counts)
    low[n_present < stack.n_images] = 0
    signature = np.bincount(pixels, _mixture(stack.n_images)[trials] * counts, minlength=size)
    totals = np.bincount(stack.trials, minlength=stack.n_images).astype(float)
    maps = [part.reshape(stack.shape) for part in (low, high, n_present, 0 * n_present, signature)]
    return Survey(maps[0], maps[1], maps[2], maps[3], totals, maps[4], np.dtype(float))
