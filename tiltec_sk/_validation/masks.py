"""Images that are masks: read as 0/1 however they were marked, and pointed out if odd."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tiltec_sk._spaces.lattice import Grid, Image
from tiltec_sk._stacks.base import BinaryStack, Stack
from tiltec_sk._stacks.survey import Survey, survey
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import Message, advise, quote, warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._utils.values import DUST, ROUNDING, as_binary, as_labels

_FEWEST_LOCATIONS = 8  # a smaller image can hold a single value by chance
_MOST_LEVELS = 4  # more than programs' habits (1, 100, 255, 65,535) are weights that are meant
_OTHER_SCALE = 20  # a gap between images' peaks that no spread of real values leaves
# A few images with faint peaks are not on another scale.
_FAINT = 0.5
_FEW = 0.1  # of the images
_TOPS = 100, 255  # full scales, too near each other to leave such a gap
_AT_THE_TOP = 0.01  # of a full scale
_OUTWEIGH = "The higher ones outweigh the rest. Put all on one scale."
_MOST_LABELS = 20  # whole numbers in one file; more of them are grades
_SPARSE = 1 / 4  # of a plain array; where the usual mask marks more, they need not be lesions
FOR_TRACTS = "A streamline is either cut or not, so tracts need lesion masks"
_SHOWN = 5  # images named in one message


class Cleaned(NamedTuple):
    """A stack and its survey, and whether it holds masks."""

    stack: Stack
    survey: Survey
    masks: bool

    @property
    def sizes(self) -> Array:
        """The number of locations that each mask marks. Other images count as one, or as empty."""
        surveyed = self.survey
        if not self.masks or surveyed.levels.empty.all():
            return np.where(surveyed.levels.empty, 0, 1)
        return (surveyed.totals + surveyed.total_offset) / surveyed.levels.peak.max()


def check_marks(
    stack: Stack, grid: Grid, runner: Runner, sets: Sequence[Array] = (), *, has_gaps: bool = False
) -> Cleaned:
    """Survey a stack. If it holds masks, make them 0/1; if not, point out odd scales.

    `has_gaps` says that NaN beside zeros means an unknown value even in brain images.
    """
    surveyed = survey(stack, runner, sets)
    levels = surveyed.levels
    as_given = Cleaned(stack, surveyed, masks=False)
    if levels.empty.all():
        return as_given
    if levels.graded or not levels.binary.all():
        if not surveyed.verbatim and surveyed.low.size >= _FEWEST_LOCATIONS:
            warn_of_scales(np.maximum(levels.peak, -levels.least), ~levels.empty)
        return as_given
    # In an array, NaN beside zeros may mean that a value is unknown.
    background = surveyed.n_missing.any() and (
        surveyed.nan_background or (grid.is_brain and not has_gaps)
    )
    if (
        surveyed.verbatim
        or surveyed.low.size < _FEWEST_LOCATIONS
        or (levels.exact and not background)
    ):
        return Cleaned(stack, surveyed, masks=levels.exact)

    binary = BinaryStack(stack, np.where(levels.empty, np.inf, levels.peak / 2))
    cleaned = Cleaned(binary, survey(binary, runner, sets), masks=True)
    if not (cleaned.survey.high > cleaned.survey.low).any():
        return as_given  # small differences on a large offset are the data
    peaks = np.sort(levels.peak[~levels.empty])
    marks = peaks[np.append(True, np.diff(peaks) > ROUNDING * peaks[1:])]
    usable = background or not surveyed.n_missing.any()
    if len(marks) == 1:
        return cleaned if usable else Cleaned(stack, surveyed, masks=True)
    if not 1 < np.median(cleaned.sizes[~levels.empty]) < surveyed.low.size:
        return as_given  # single spikes, or flat images, of any height
    if len(marks) > _MOST_LEVELS or not usable:
        warn(
            f"Each image holds one value besides zero, from {marks[0]:g} to {marks[-1]:g}, and "
            "is weighted by it. If they are masks, make them 0/1"
            + Message(", as in images > 0.", ", or leave out --graded.")
        )
        return as_given
    values = ", ".join(f"{value:g}" for value in marks)
    warn(f"The masks are marked by different values ({values}). All were read as 0/1.")
    return cleaned


def not_binary(why: str) -> ValueError:
    """Make the error for images that have to be masks."""
    return ValueError(f"{why}, but these images are not binary. Cut them at a threshold.")


def require_masks(
    stack: Stack, grid: Grid, runner: Runner, sets: Sequence[Array] = (), *, why: str = FOR_TRACTS
) -> Cleaned:
    """Survey a stack that must hold masks, as 0/1. It may be one image alone, or an empty one."""
    surveyed = survey(stack, runner, sets)
    levels = surveyed.levels
    if levels.graded or not levels.binary.all():
        raise not_binary(why)
    if (levels.empty | (levels.peak == 1)).all() and levels.exact and not surveyed.n_missing.any():
        return Cleaned(stack, surveyed, masks=True)
    binary = BinaryStack(stack, np.where(levels.empty, np.inf, levels.peak / 2))
    return Cleaned(binary, survey(binary, runner, sets), masks=True)


def check_gaps_in_masks(lack_zeros: Array) -> None:
    """Refuse masks in which NaN may be the background, beside others in which it is a gap."""
    if lack_zeros.any():
        raise ValueError(
            f"{lack_zeros.sum():,} of the masks, first at positions "
            f"{np.flatnonzero(lack_zeros)[:_SHOWN].tolist()}, hold NaN but no zero, while others "
            "hold both. Write zero for spared tissue, and keep NaN for what was not seen. Leave "
            "out a mask of which nothing was seen."
        )


def warn_of_scales(peaks: Array, filled: Array, consequence: str = _OUTWEIGH) -> None:
    """Point out a wide gap between the peaks of the images that are not empty."""
    order = np.flatnonzero(filled)[np.argsort(peaks[filled])]
    at_tops = [np.mean(np.isclose(peaks[order], top, _AT_THE_TOP)) for top in _TOPS]
    if min(at_tops) >= _FEW:
        warn(
            "The images seem to be on different scales: some reach up to 100 and others up to 255. "
            + consequence
        )
        return
    for below in np.flatnonzero(peaks[order[1:]] > _OTHER_SCALE * peaks[order[:-1]])[::-1]:
        low = order[below]
        high = order[below + 1 :]
        if peaks[low] >= _FAINT or below + 1 >= _FEW * len(order):
            warn(
                f"The images seem to be on different scales: {len(high):,} of them, such as number "
                f"{high[-1] + 1}, reach up to {peaks[high[-1]]:g}, and the others only "
                f"{peaks[low]:g}. " + consequence
            )
            return


def warn_of_thresholds(peaks: Sequence[float]) -> None:
    """Point out files on different scales that were cut at one threshold, given their peaks."""
    if np.any(peaks):
        fix = advise("One {threshold} then gives lesions of different sizes. Put all on one scale.")
        warn_of_scales(np.array(peaks), np.array(peaks) > DUST, fix)


def warn_of_odd_masks(sizes: dict[int, float], grid: Grid, files: Sequence[Any]) -> None:
    """Point out lesion masks that are empty or look inverted, given their sizes by position."""
    half = math.prod(grid.shape) / 2
    empty = [position for position, size in sizes.items() if size < 1 / 2]
    full = [position for position, size in sizes.items() if size > half]
    if not grid.is_brain and np.median(list(sizes.values())) >= _SPARSE * 2 * half:
        full = []
    problems = {
        f"no lesioned {grid.location_name}, which counts as no damage. Remove it if faulty.": empty,
        "more than half of the image marked as lesion. Inverted?": full,
    }
    for problem, odd in problems.items():
        named = ", ".join(str(files[position]) for position in odd[:_SHOWN] if files)
        if named and len(odd) == 1:
            warn(f"{named} has {problem}")
        elif odd:
            which = f"such as {named}" if named else f"first at positions {odd[:_SHOWN]}"
            warn(f"{len(odd):,} of the masks, {which}, have {problem}")


def check_lesion_mask(image: Image) -> Array:
    """Return where a file that must be a lesion mask is set."""
    data = image.data
    if (marked := as_binary(data, DUST)) is not None:
        return marked
    fix = advise("{threshold} to count voxels above that value as lesion, or {graded:True} to ")
    labels = as_labels(data)
    present = [] if labels is None else [int(label) for label in np.unique(labels) if label]
    if 1 < len(present) <= _MOST_LABELS:
        choose = advise("{lesion_labels} to choose ", lesion_labels=present[:1])
        fix = choose + f"among its labels {quote(present)}, " + fix
    raise ValueError(
        f"{image.name} is not a binary mask: besides zero it holds values from "
        f"{np.nanmin(data[data != 0]):.4g} to {np.nanmax(data[data != 0]):.4g}. Pass "
        + fix
        + "keep the values."
    )


def check_search_region(values: Array) -> Array:
    """Return where a mask selects locations; it must be binary, and select some."""
    values = np.where(np.isfinite(values), values, 0)
    inside = as_binary(values if values.max(initial=0) or values.dtype == bool else -values)
    if inside is None:
        levels = values[values != 0]
        raise ValueError(
            f"The mask is not binary: its non-zero values run from {levels.min():g} to "
            f"{levels.max():g}. Make it binary, by keeping the values above {levels.max() / 2:g} "
            "or the labels that you mean. To test each region of an atlas, pass "
            + Message("tiltec_sk.io.load_atlas(image, labels).", "--atlas and --regions.")
        )
    if not inside.any():
        raise ValueError("The mask is empty: it selects no location. Check how it was made.")
    return inside
