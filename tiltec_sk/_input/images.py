"""From the user's images and options to the stack that is analysed."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from tiltec_sk._input.bubble_stack import BubbleStack
from tiltec_sk._input.bubbles import BubbleTrials, check_centers_in_mask
from tiltec_sk._input.cleaning import survey_and_clean, warn_of_odd_masks
from tiltec_sk._input.convert import as_stack
from tiltec_sk._input.smoothing import SmoothedStack
from tiltec_sk._input.stack import MaskedStack, Stack
from tiltec_sk._input.survey import Survey
from tiltec_sk._kernel import FWHM_PER_SIGMA
from tiltec_sk._messages import Message, advise, warn
from tiltec_sk._parallel import Runner
from tiltec_sk._spaces import Lattice
from tiltec_sk._types import Array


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


def prepare_images(
    images: Any, *, mask: Any, smoothing_fwhm: Any, min_overlap: float | None, runner: Runner
) -> Images:
    """Read, check and lazily smooth the images."""
    stack, grid, region = as_stack(images, mask, runner)
    n_features = int(region.sum()) if isinstance(stack, MaskedStack) else region.size
    sigmas = _sigmas(smoothing_fwhm, Lattice(region.ravel(), grid))
    cleaned = survey_and_clean(stack, grid, runner)
    if cleaned.note:
        warn(cleaned.note)
    if not getattr(images, "names_odd_masks", False):
        warn_of_odd_masks(stack, cleaned, grid)
    stack, found = cleaned.stack, cleaned.survey
    finite = region & (found.n_missing == 0)
    _check_missing(found, region, stack.n_images)
    frequent = finite & (found.n_present >= _least_overlap(min_overlap, stack.n_images))
    if not frequent.any():
        most = found.n_present[finite].max()
        raise ValueError(
            advise("{min_overlap} leaves an empty mask: no location is ", min_overlap=min_overlap)
            + f"non-zero in more than {most} of the {stack.n_images} images. Lower it."
        )
    candidates = frequent if sigmas.any() else frequent & (found.high > found.low)
    counts = [int(part.sum()) for part in (region, finite, frequent, candidates)]
    reasons = ("non_finite", "low_overlap", "constant")
    excluded = dict(zip(reasons, (-np.diff(counts)).tolist(), strict=True))

    quantity = "damage" if grid.affine is not None and found.is_binary else "image values"
    if isinstance(images, BubbleTrials):
        stack, quantity = _draw_bubbles(images, sigmas, region), "bubbles"
    elif sigmas.any():
        # Brain images are reflected at the edge of the grid, as nilearn does it.
        mode = "constant" if grid.affine is None else "reflect"
        stack = SmoothedStack(stack, sigmas, mode, found.low.astype(found.precision))
    return Images(stack, Lattice(candidates.ravel(), grid), excluded, found, quantity, n_features)


def _sigmas(fwhm: Any, space: Lattice) -> Array:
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
            advise("{smoothing_fwhm} is wider than the images; the limit is ", smoothing_fwhm=fwhm)
            + f"their longest side, {limit:g} {space.units}. Check its units."
        )
    return pixels / FWHM_PER_SIGMA


def _least_overlap(min_overlap: float | None, n_images: int) -> float:
    if min_overlap is None:
        return 0
    return min_overlap if isinstance(min_overlap, Integral) else min_overlap * n_images - 1e-6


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


def _draw_bubbles(trials: BubbleTrials, sigmas: Array, region: Array) -> Stack:
    check_centers_in_mask(trials, region)
    if sigmas[0] != sigmas[1]:
        raise ValueError("Bubbles are round: give smoothing_fwhm as one number for BubbleTrials.")
    if not sigmas[0]:
        warn(
            "BubbleTrials holds centres only, and without smoothing_fwhm each pixel is tested on "
            "its own few centres. Set smoothing_fwhm to the bubbles' width, 2.355 times sigma."
        )
    return BubbleStack.from_trials(trials, sigmas[0])
