"""From the user's images and options to the stack that is analysed."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from tiltec_sk._input.bubble_stack import BubbleStack
from tiltec_sk._input.bubbles import BubbleTrials
from tiltec_sk._input.cleaning import survey_and_clean, warn_of_odd_masks
from tiltec_sk._input.convert import as_stack
from tiltec_sk._input.smoothing import SmoothedStack
from tiltec_sk._input.stack import MaskedStack, Stack
from tiltec_sk._input.strays import check_centers_in_mask
from tiltec_sk._input.survey import Survey
from tiltec_sk._input.widths import WidthStack
from tiltec_sk._kernel import FWHM_PER_SIGMA
from tiltec_sk._limits import check_grid_size
from tiltec_sk._messages import Message, advise, warn
from tiltec_sk._parallel import Runner
from tiltec_sk._spaces import Grid, Lattice, Widths
from tiltec_sk._types import Array

_SHARE_ROUNDING = 1e-6  # so that 10% of 30 images is three


@dataclass(frozen=True)
class ImageOptions:
    """The estimators' options of these names, for one part."""

    mask: Any = None
    smoothing_fwhm: Any = None
    search_fwhm: Any = None
    min_overlap: float | None = None
    one_sample: bool = False

    @property
    def widths(self) -> list[Any]:
        """Each smoothing that is tested, from the least."""
        if self.search_fwhm is None:
            return [self.smoothing_fwhm]
        return sorted(np.asarray(width).item() for width in self.search_fwhm)


@dataclass
class Images:
    """A smoothed stack, with the locations worth testing.

    Attributes
    ----------
    space : Lattice
        Some of its locations may yet turn out to be constant.
    excluded : dict
        How many of the locations that the user asked for were left out, by reason.
    quantity : str
        What a larger image value means, in words.
    n_features : int
        The values in one image as it was given.
    """

    stack: Stack
    space: Lattice
    excluded: dict[str, int]
    survey: Survey
    quantity: str
    n_features: int


def prepare_images(images: Any, options: ImageOptions, runner: Runner) -> Images:
    """Read, check and lazily smooth the images."""
    stack, grid, region = as_stack(images, options.mask, runner)
    n_features = int(region.sum()) if isinstance(stack, MaskedStack) else region.size
    name = "smoothing_fwhm" if options.search_fwhm is None else "search_fwhm"
    sigmas = [_sigmas(fwhm, Lattice(region.ravel(), grid), name) for fwhm in options.widths]
    check_grid_size((len(sigmas), *grid.shape), "The search over widths")
    cleaned = survey_and_clean(stack, grid, runner)
    if cleaned.note:
        warn(cleaned.note)
    if not getattr(images, "names_odd_masks", False):
        warn_of_odd_masks(stack, cleaned, grid)
    stack, found = cleaned.stack, cleaned.survey
    finite = region & (found.n_missing == 0)
    _check_missing(found, region, stack.n_images)
    frequent = _frequent(found, finite, options.min_overlap, stack.n_images)
    tested = [frequent if each.any() else frequent & (found.high > found.low) for each in sigmas]
    counts = [len(sigmas) * int(part.sum()) for part in (region, finite, frequent)]
    reasons = ("non_finite", "low_overlap", "constant")
    excluded = dict(zip(reasons, (-np.diff([*counts, np.sum(tested)])).tolist(), strict=True))

    quantity = "damage" if grid.affine is not None and found.is_binary else "image values"
    if isinstance(images, BubbleTrials):
        _check_bubbles(images, sigmas[-1], region)
        layers: list[Stack] = [BubbleStack.from_trials(images, each) for each in sigmas]
        quantity = "bubbles"
    else:
        layers = [_smoothed(stack, grid, found, each, options.one_sample) for each in sigmas]
    if options.search_fwhm is None:
        stack, space = layers[0], Lattice(np.ravel(tested), grid)
    else:
        stack, space = WidthStack(layers), Widths(np.ravel(tested), grid, (*options.widths,))
    return Images(stack, space, excluded, found, quantity, n_features)


def _smoothed(stack: Stack, grid: Grid, found: Survey, sigmas: Array, one_sample: bool) -> Stack:
    if not sigmas.any():
        return stack
    # Brain images are reflected at the edge of the grid, as nilearn does it.
    mode = "constant" if grid.affine is None else "reflect"
    floor = found.low * 0 if one_sample else found.low  # only a mean depends on a constant
    return SmoothedStack(stack, sigmas, mode, floor.astype(found.precision))


def _sigmas(fwhm: Any, space: Lattice, name: str) -> Array:
    grid = space.grid
    if fwhm is None:
        return np.zeros(len(grid.shape))
    if np.ndim(fwhm) and len(fwhm) != len(grid.shape):
        raise ValueError(
            advise("{smoothing_fwhm} must be one number, or one for each of ", smoothing_fwhm=fwhm)
            + f"the images' {len(grid.shape)} axes."
        )
    pixels = np.asarray(fwhm, dtype=float) / space.spacing
    limit = max(grid.shape * space.spacing)
    if np.max(fwhm) > limit:
        raise ValueError(
            advise(f"{{{name}}} is wider than the images; the limit is ", **{name: fwhm})
            + f"their longest side, {limit:g} {space.units}. Check its units."
        )
    return pixels / FWHM_PER_SIGMA


def _frequent(found: Survey, finite: Array, min_overlap: float | None, n_images: int) -> Array:
    least = min_overlap or 0
    least = least if isinstance(least, Integral) else least * n_images - _SHARE_ROUNDING
    frequent = finite & (found.n_present >= least)
    if not frequent.any():
        raise ValueError(
            advise("{min_overlap} leaves an empty mask: no location is ", min_overlap=min_overlap)
            + f"non-zero in more than {found.n_present[finite].max()} of the {n_images} images. "
            "Lower it."
        )
    return frequent


def _check_missing(found: Survey, region: Array, n_images: int) -> None:
    n_missing = found.n_missing[region]
    if n_missing.all():
        raise ValueError(
            "Every location is NaN or infinite in at least one image, which leaves an empty mask. "
            "Remove images that are wholly missing, or fill in their values."
        )
    if patchy := np.count_nonzero((n_missing > 0) & (n_missing < n_images)):
        warn(
            f"{patchy:,} locations are NaN or infinite in some images but not all, and are left "
            "out of the mask. If NaN stands for zero there, replace it"
            + Message(" with numpy.nan_to_num.", " in the files.")
        )


def _check_bubbles(trials: BubbleTrials, sigmas: Array, region: Array) -> None:
    check_centers_in_mask(trials.points, region)
    if not sigmas.any():
        warn(
            "BubbleTrials holds centres only, and without smoothing_fwhm each pixel is tested on "
            "its own few centres. Set smoothing_fwhm to the bubbles' width, 2.355 times sigma."
        )
