"""One pass over the raw images for what must be known before any statistic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import WIDTH, kernel_type, zeros
from tiltec_sk._stacks.base import Stack
from tiltec_sk._stacks.bubbles import BubbleStack
from tiltec_sk._stacks.patches import PatchStack
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import Runner, batches
from tiltec_sk._utils.values import Levels

_BATCH_BYTES = 2**19  # fit in the cache
_FEWEST_BATCHED = 8  # images, which repay loading the sums
_ROUNDED_SUM = 1e-7  # of the sum of all locations' ranges, in single precision
_FADED = 1e-3  # of a location's highest value; a log-normal measure does not fall so low
_RIPPLE = 0.25  # of the largest value; sinc resampling of a mask overshoots by less


@dataclass
class Survey:
    """Summaries of a stack.

    Attributes
    ----------
    low, high : ndarray
        Maps of the least and greatest value, NaN where any image is not finite.
    n_present, n_missing : ndarray
        Maps of the number of images that are non-zero, and that are not finite.
    n_present_in : ndarray
        One more map like the first, for each set of images that was asked for.
    totals : ndarray of shape (n,)
        Each image's sum over the locations where all are finite, up to a common constant.
    total_offset : float
        That constant.
    signature : ndarray
        A map of one fixed mixture of the images, by which the stack is known again.
    precision : dtype
        The least floating type that holds the values exactly.
    levels : Levels
    verbatim : bool
        Whether the values must never be rounded to masks: counts of centres, or some infinite.
    nan_background : bool
        Whether no image holds both NaN and zero.
    """

    low: Array
    high: Array
    n_present: Array
    n_missing: Array
    n_present_in: Array
    totals: Array
    total_offset: float
    signature: Array
    precision: np.dtype
    levels: Levels
    verbatim: bool
    nan_background: bool

    @property
    def is_signed(self) -> bool:
        """Whether the values lie on both sides of zero, by more than a filter's ripples."""
        below = -self.levels.least.min()
        above = self.levels.peak.max()
        return bool(min(below, above) > _RIPPLE * max(below, above))

    @property
    def is_dense(self) -> bool:
        """Whether most locations that vary have a value in every image, as a measure has."""
        varies = self.high > self.low
        return bool(2 * np.count_nonzero(self.n_present[varies] == len(self.totals)) > varies.sum())

    @property
    def fades_to_zero(self) -> bool:
        """Whether most locations' values rise from all but zero, as those of smoothed masks do."""
        varies = self.high > self.low
        from_zero = np.abs(self.low[varies]) < _FADED * self.high[varies]
        return bool(2 * np.count_nonzero(from_zero) > varies.sum())

    @property
    def totals_vary(self) -> bool:
        """Whether the totals differ by more than the rounding in their sums."""
        ranges = np.sum(self.high - self.low, dtype=float, where=self.n_missing == 0)
        return bool(np.ptp(self.totals) > _ROUNDED_SUM * ranges)


def survey(stack: Stack, runner: Runner, sets: Sequence[Array] = ()) -> Survey:
    """Summarise a stack, and count what is present in some `sets` of its images."""
    if isinstance(stack, BubbleStack):
        return _survey_centres(stack, sets)
    if isinstance(stack, PatchStack) and stack.holds_whole_masks:
        return _survey_masks(stack, sets)
    boxes = stack.tiles_by_image()
    tasks = [partial(_survey_block, stack.crop(box), sets) for box in boxes]
    maps = np.empty((3, *stack.shape))
    counts = np.empty((2 + len(sets), *stack.shape), np.int32)
    totals = np.zeros(stack.n_images)
    precision = np.dtype(np.float32)
    levels = Levels.of(np.zeros((stack.n_images, 1)))
    holds = np.zeros((3, stack.n_images), dtype=bool)
    for box, block_survey in zip(boxes, runner.run(tasks, "Checking images"), strict=True):
        own, block_totals, precision, block_levels, block_holds = block_survey
        maps[(slice(None), *box)] = own[:3]
        counts[(slice(None), *box)] = own[3:]
        totals += block_totals
        levels = levels.join(block_levels)
        holds = holds | block_holds
    low, high, signature = maps
    zero, nan, infinite = holds
    return Survey(
        low=low,
        high=high,
        n_present=counts[0],
        n_missing=counts[1],
        n_present_in=counts[2:],
        totals=totals,
        total_offset=float(low.sum(where=counts[1] == 0)),
        signature=signature,
        precision=precision,
        levels=levels,
        verbatim=bool(infinite.any()),
        nan_background=not (zero & nan).any(),
    )


def _mixture(n_images: int) -> Array:
    """Return fixed weights that differ from image to image."""
    return np.sin(np.arange(1.0, n_images + 1) ** 2)


def _survey_block(
    stack: Stack, sets: Sequence[Array]
) -> tuple[Array, Array, np.dtype, Levels, Array]:
    """Also return whether each image holds zero (if it may matter), NaN and infinity."""
    values = stack.read()
    n_missing = np.zeros(stack.shape)
    maps, totals, levels = _sums(values)
    holds = np.zeros((3, len(values)), dtype=bool)
    axes = tuple(range(1, values.ndim))
    if values.dtype.kind == "f" and (maps[2] < len(values)).any() and levels.binary.all():
        holds[0] = (values == 0).any(axis=axes)
    if not np.isfinite(maps).all():
        finite = np.isfinite(values)
        holds[:] = [
            kind.any(axis=axes) for kind in (values == 0, np.isnan(values), np.isinf(values))
        ]
        n_missing += (~finite).sum(axis=0)
        levels = Levels.of(np.where(finite, values, 0).reshape(len(values), -1))
        maps, totals, _ = _sums(np.where(n_missing, 0, values))
        maps[:2, n_missing > 0] = np.nan
    precision = np.result_type(values.dtype, np.float32)
    in_sets = [_count_present(values, rows) for rows in sets]
    low, high, n_present, signature = maps
    block_maps = np.array([low, high, signature, n_present, n_missing, *in_sets])
    return block_maps, totals, precision, levels, holds


def _count_present(values: Array, rows: Array) -> Array:
    """Count the non-zero values of some images, a few at a time, so that bytes hold their sum."""
    counts = np.zeros(values.shape[1:], np.int32)
    for part in batches(len(rows), np.iinfo(np.uint8).max):
        counts += (values[rows[part]] != 0).view(np.uint8).sum(axis=0, dtype=np.uint8)
    return counts


def _sums(values: Array) -> tuple[Array, Array, Levels]:
    """Return maps of the low, the high, the number present and the signature; totals; levels."""
    n = len(values)
    size = values[0].size
    weights = _mixture(len(values))
    dtype = kernel_type(values.dtype)
    first = zeros(size, dtype=dtype)
    maps = zeros(4, size)
    totals = zeros(n, WIDTH)
    first[:size] = values[0].ravel()
    maps[:3] = first, first, n * (first != 0)
    parts = batches(n, max(_BATCH_BYTES // values[0].nbytes, _FEWEST_BATCHED))
    room = zeros(parts[0].stop, size, dtype=dtype)
    levels = []
    graded = False
    for part in parts:
        batch = room[: part.stop - part.start]
        batch[:, :size].reshape(values[part].shape)[...] = values[part]
        _compiled.survey(batch, first, weights[part], maps, totals[part])
        levels.append(Levels.of(batch, graded=graded))
        graded = graded or levels[-1].graded
    with np.errstate(invalid="ignore"):  # from the first image as the floor, to the least value
        lift = first.astype(float) - maps[0]
        maps[3] += weights.sum() * lift
        totals = totals.sum(axis=1) + lift.sum()
    each = map(np.concatenate, zip(*levels, strict=True))
    return maps[:, :size].reshape(4, *values.shape[1:]), totals, Levels(*each)


def _survey_centres(stack: BubbleStack, sets: Sequence[Array]) -> Survey:
    """Summarise unsmoothed centres without drawing them."""
    size = math.prod(stack.shape)
    pairs, counts = np.unique(stack.trials * size + stack.locations, return_counts=True)
    trials, pixels = np.divmod(pairs, size)
    counts = counts.astype(float)  # `at` is slow on mixed types
    n_present = np.bincount(pixels, minlength=size).astype(np.int32)
    in_sets = [np.bincount(pixels[np.isin(trials, rows)], minlength=size) for rows in sets]
    low = np.full(size, np.inf)
    high = np.zeros(size)
    np.minimum.at(low, pixels, counts)
    np.maximum.at(high, pixels, counts)
    low[n_present < stack.n_images] = 0
    signature = np.bincount(pixels, _mixture(stack.n_images)[trials] * counts, minlength=size)
    ends = np.zeros((stack.n_images, 2))  # each trial's highest count, and any count of one
    np.maximum.at(ends[:, 0], trials, counts)
    ends[trials[counts == 1], 1] = 1
    return Survey(
        low=low.reshape(stack.shape),
        high=high.reshape(stack.shape),
        n_present=n_present.reshape(stack.shape),
        n_missing=np.zeros(stack.shape, np.int32),
        n_present_in=np.reshape(in_sets, (len(sets), *stack.shape)),
        totals=np.bincount(stack.trials, minlength=stack.n_images).astype(float),
        total_offset=0.0,
        signature=signature.reshape(stack.shape),
        precision=np.dtype(float),
        levels=Levels.of(ends),
        verbatim=True,
        nan_background=False,
    )


def _survey_masks(stack: PatchStack, sets: Sequence[Array]) -> Survey:
    """Summarise masks that are held as bits, without painting them."""
    n = stack.n_images
    weights = _mixture(stack.n_images)
    n_present, signature, sizes = stack.tally(weights, np.arange(n))
    everywhere = n_present == n
    signature[everywhere] = 0
    in_sets = [stack.tally(weights, rows)[0] for rows in sets]
    return Survey(
        low=everywhere.astype(np.float32),
        high=(n_present > 0).astype(np.float32),
        n_present=n_present,
        n_missing=np.zeros(stack.shape, np.int32),
        n_present_in=np.reshape(in_sets, (len(sets), *stack.shape)),
        totals=sizes - everywhere.sum(),
        total_offset=float(everywhere.sum()),
        signature=signature,
        precision=np.result_type(stack.dtype, np.float32),
        levels=Levels.of((sizes > 0).astype(float)[:, None]),
        verbatim=False,
        nan_background=True,
    )
