"""The one door for images: masks are made 0/1, and odd images are pointed out."""

from typing import NamedTuple

import numpy as np

from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._stacks.base import MaskedStack, Stack
from tiltec_sk._stacks.survey import Survey, survey
from tiltec_sk._utils.arrays import Array, Box
from tiltec_sk._utils.messages import Message, warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._utils.values import ROUNDING, Levels

_FEWEST_LOCATIONS = 8  # a smaller image can hold a single value by chance
_MOST_LEVELS = 4  # more than programs' habits (1, 100, 255, 65,535) are weights that are meant
_OTHER_SCALE = 20  # a gap between images' peaks that no spread of real values leaves
_FAINT, _FEW = 0.5, 0.1  # a few images with lower peaks than this are faint, not on another scale


class BinaryStack(Stack):
    """One where an image exceeds its cut, and zero elsewhere, as where it is NaN."""

    def __init__(self, source: Stack, cuts: Array) -> None:
        self.source, self.cuts = source, cuts
        self.n_images, self.shape = source.n_images, source.shape

    @property
    def unit(self) -> tuple[int, ...]:
        """That of the source."""
        return self.source.unit

    def crop(self, box: Box) -> Stack:
        return BinaryStack(self.source.crop(box), self.cuts)

    def read(self, images: slice = slice(None)) -> Array:
        cuts = self.cuts[images].reshape(-1, *[1] * len(self.shape))
        return (self.source.read(images) > cuts).view(np.uint8)

    def take(self, columns: Array) -> Array:
        return (self.source.take(columns) > self.cuts[:, None]).view(np.uint8)


class Cleaned(NamedTuple):
    """A stack and its survey, whether it holds masks, and what to say about its scales."""

    stack: Stack
    survey: Survey
    masks: bool
    note: str | None


def survey_and_clean(stack: Stack, grid: Grid, runner: Runner) -> Cleaned:
    """Survey a stack. If it holds masks, read them as `load_lesion_study` reads their files."""
    found = survey(stack, runner)
    levels = found.levels
    if levels is None or found.low.size < _FEWEST_LOCATIONS or levels.empty.all():
        return Cleaned(stack, found, False, None)
    filled = np.flatnonzero(~levels.empty)
    if levels.graded or not levels.binary.all():
        return Cleaned(stack, found, False, _note_of_scales(levels, filled))
    # In an array, NaN beside zeros may mean that a value is unknown.
    background = found.n_missing.any() and (grid.is_brain or found.nan_background)
    if levels.exact and not background:
        return Cleaned(stack, found, True, None)
    binary = BinaryStack(stack, np.where(levels.empty, np.inf, levels.peak / 2))
    again, peaks = survey(binary, runner), np.sort(levels.peak[filled])
    if not (again.high > again.low).any():  # small differences on a large offset are the data
        return Cleaned(stack, found, False, None)
    distinct = peaks[np.append(True, np.diff(peaks) > ROUNDING * peaks[1:])]
    if len(distinct) > 1 and not 1 < np.median(_sizes(again)[filled]) < found.low.size:
        return Cleaned(stack, found, False, None)  # single spikes, or flat images, of any height
    if len(distinct) > _MOST_LEVELS or (found.n_missing.any() and not background):
        return Cleaned(stack, found, len(distinct) == 1, _note_of_weights(distinct))
    note = None
    if len(distinct) > 1:
        values = ", ".join(f"{value:g}" for value in distinct)
        note = f"The masks are marked by different values ({values}). All were read as 0/1."
    return Cleaned(binary, again, True, note)


def _sizes(found: Survey) -> Array:
    """Return the number of locations that each mask marks."""
    peak = 1 if found.levels is None else found.levels.peak.max()
    return (found.totals + np.nansum(found.low)) / peak


def _note_of_weights(distinct: Array) -> str | None:
    if len(distinct) == 1:
        return None
    return (
        f"Each image holds one value besides zero, from {distinct[0]:g} to {distinct[-1]:g}, and "
        "is weighted by it. If they are masks, make them 0/1"
        + Message(", as in images > 0.", ", or leave out --graded.")
    )


def _note_of_scales(levels: Levels, filled: Array) -> str | None:
    sizes = np.maximum(levels.peak, -levels.least)
    order = filled[np.argsort(sizes[filled])]
    for below in np.flatnonzero(sizes[order[1:]] > _OTHER_SCALE * sizes[order[:-1]])[::-1]:
        low, high = order[below], order[below + 1 :]
        if sizes[low] >= _FAINT or below + 1 >= _FEW * len(order):
            return (
                f"The images seem to be on different scales: {len(high):,} of them, such as number "
                f"{high[-1] + 1}, reach up to {sizes[high[-1]]:g}, and the others only "
                f"{sizes[low]:g}. The former outweigh the rest. Put all on one scale."
            )
    return None


def warn_of_odd_masks(stack: Stack, cleaned: Cleaned, grid: Grid) -> None:
    """Point out lesion masks that are empty or look inverted. After a masker, any may be empty."""
    if not cleaned.masks or len(grid.shape) < 3 or isinstance(stack, MaskedStack):
        return
    shares = _sizes(cleaned.survey) / cleaned.survey.low.size
    full = shares > 1 / 2
    problems = {
        "no lesioned voxel, and count as patients without damage. Leave out any that are faulty.": (
            shares * cleaned.survey.low.size < 1 / 2
        ),
        # An array of dense patterns need not be lesions at all.
        "more than half of the image marked as lesion. Inverted?": (
            full & (grid.affine is not None or np.median(shares) < 1 / 4)
        ),
    }
    for problem, odd in problems.items():
        if odd.any():
            first = np.flatnonzero(odd)[:5].tolist()
            warn(f"{odd.sum():,} of the masks, first at positions {first}, have {problem}")
