"""From the user's images and options to the stack that is analysed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._formats.hemispheres import check_one_template
from tiltec_sk._input.features import without_neighbours
from tiltec_sk._input.region import find_regions, open_within, region_means
from tiltec_sk._input.sources import Source, count_images
from tiltec_sk._spaces.base import Complex
from tiltec_sk._spaces.features import FeatureGrid
from tiltec_sk._spaces.lattice import Grid, Widths
from tiltec_sk._spaces.parts import ByOutcome, ByPart
from tiltec_sk._stacks.base import ArrayStack, MaskedStack, Stack
from tiltec_sk._stacks.bubbles import BubbleStack
from tiltec_sk._stacks.smoothing import SmoothedStack, WidthStack
from tiltec_sk._stacks.survey import Survey
from tiltec_sk._stacks.vertices import smooth_whole
from tiltec_sk._utils.arrays import FWHM_PER_SIGMA, Array
from tiltec_sk._utils.limits import check_grid_size
from tiltec_sk._utils.messages import advise, option, warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.centres import warn_of_fractions, warn_of_strays
from tiltec_sk._validation.images import (
    check_measured,
    warn_if_matrices,
    warn_if_unregistered,
    warn_of_one_sign,
    warn_unless_anatomical,
)
from tiltec_sk._validation.masks import Cleaned, check_marks, warn_of_odd_masks, warn_of_thresholds
from tiltec_sk._validation.rescaling import warn_if_rescaled

_SHARE_ROUNDING = 1e-6  # so that 10% of 30 images is three
_NONE = np.empty(0, int)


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

    def split(self, parts: ByPart[Any]) -> ByPart["ImageOptions"]:
        """Return each part's options."""
        shared = {name: parts.share(value, name) for name, value in vars(self).items()}
        each = ({name: values[part] for name, values in shared.items()} for part in parts)
        return ByPart(zip(parts, (ImageOptions(**own) for own in each), strict=True))


@dataclass
class Images:
    """A smoothed stack, with the locations worth testing.

    Attributes
    ----------
    space : Complex
        Some of its locations may yet turn out to be constant.
    grid, files
        Those of the images as they were given.
    n_images : int
        How many of them have the outcome.
    overlap : ndarray
        How many of those are non-zero at each location of the space, before smoothing.
    excluded : dict
        How many of the locations that the user asked for were left out, by reason.
    quantity : str
        What a larger image value means, in words.
    n_features : int
        The values in one image as it was given.
    mark : float or None
        If the images are masks and are not smoothed, the value that marks them.
    are_masks : bool
        Whether each holds one value besides zero, before any smoothing.
    is_measure : bool
        Whether they are brain images with a value throughout, such as thickness, and not lesions.
    signature : ndarray or None
        If the stack itself holds masks, a number for each location's set of images.
    """

    stack: Stack
    space: Complex
    grid: Grid
    files: Sequence[str]
    n_images: int
    overlap: Array
    excluded: dict[str, int]
    survey: Survey
    quantity: str
    n_features: int
    mark: float | None
    are_masks: bool
    is_measure: bool
    signature: Array | None

    @property
    def are_measured(self) -> bool:
        """Whether they hold a value throughout, in any space: no masks, bubbles or sparse loads."""
        if self.are_masks or self.quantity == "bubbles":
            return False
        return self.survey.is_dense and not self.survey.fades_to_zero


def prepare_images(
    X: Any, options: ImageOptions, runner: Runner, clean: Callable[..., Cleaned] = check_marks
) -> Images:
    """Open, check and lazily smooth the images. `clean` decides whether they are masks."""
    return prepare_each(X, options, runner, ByOutcome({None: _NONE}), clean).plain


def prepare_each(
    X: Any,
    options: ImageOptions,
    runner: Runner,
    left_out: ByPart[Array],
    clean: Callable[..., Cleaned] = check_marks,
) -> ByPart[Images]:
    """Do that once. Then choose each outcome's locations, without the images that it leaves out."""
    source, region = open_within(X, options.mask, runner)
    grid = source.grid
    n_features = int(region.sum()) if isinstance(source.stack, MaskedStack) else region.size
    sigmas, sets = _sigmas(options, grid), {k: rows for k, rows in left_out.items() if len(rows)}
    cleaned = clean(source.stack, grid, runner, list(sets.values()))
    _check_images(source, cleaned, region, options)
    if not cleaned.masks and source.trials is None:
        warn_if_rescaled(source.stack, cleaned.survey, options.min_overlap, runner)
    source, found = replace(source, stack=cleaned.stack), cleaned.survey
    measured = region & (found.n_missing == 0)
    is_measure = grid.is_brain and not cleaned.masks and found.is_dense
    whole: Complex
    if source.atlas is not None:
        whole = find_regions(source.atlas, grid, measured)
        means = region_means(source.stack, whole, runner)
        stack: Stack = ArrayStack(means)
        present, varying = np.count_nonzero(means, axis=0), [np.ptp(means, axis=0) > 0]
        lost = {name: np.count_nonzero(means[rows], axis=0) for name, rows in sets.items()}
        region = measured = whole.inside
    else:
        layers = [_smoothed(source, found, each, options, runner) for each in sigmas]
        stack, whole, present = layers[0], grid.space(region), found.n_present
        lost = dict(zip(sets, found.n_present_in, strict=True))
        # Smoothing spreads lesions, but must not fill in where nothing was measured.
        varying = [(each.any() and not is_measure) | (found.high > found.low) for each in sigmas]
        if options.search_fwhm is not None:
            stack, whole = WidthStack(layers), Widths(whole.inside, grid, tuple(options.widths))

    holds_masks = stack is source.stack and found.levels.exact

    def for_outcome(rows: Array, overlap: Array) -> Images:
        count = stack.n_images - len(rows)
        tested, excluded = _choose(region, measured, overlap, varying, options, count)
        return Images(
            stack=stack,
            space=replace(whole, inside=tested),
            grid=grid,
            files=source.files,
            n_images=count,
            overlap=np.tile(overlap.ravel(), len(sigmas)).astype(np.int32),
            excluded=excluded,
            survey=found,
            quantity=_quantity(source, cleaned),
            n_features=n_features,
            are_masks=cleaned.masks and source.trials is None,
            is_measure=is_measure,
            signature=_signature(found, tested) if holds_masks else None,
            mark=float(np.nanmax(found.high)) if cleaned.masks and not np.any(sigmas) else None,
        )

    return left_out.apply(for_outcome, {name: present - lost.get(name, 0) for name in left_out})


def _signature(found: Survey, tested: Array) -> Array:
    """Return a number for each tested location's set of images, by its mixture and its size.

    Of a million different sets, two share both in less than one study of a million.
    """
    numbers, mixtures = np.zeros(len(tested), int), found.signature.ravel()[tested]
    sizes = found.n_present.ravel()[tested]
    numbers[tested] = pd.factorize(mixtures)[0] * (len(found.totals) + 1) + sizes
    return numbers


def _check_images(source: Source, cleaned: Cleaned, region: Array, options: ImageOptions) -> None:
    names: Any = ()
    if isinstance(source.grid, FeatureGrid) and cleaned.survey.n_missing.any():
        names = source.grid.values(source.grid.labels)[region].tolist()
    check_measured(cleaned.survey.n_missing[region], source.stack.n_images, names)
    warn_if_unregistered(source.files)
    check_one_template(source.files if source.grid.hemispheres else (), None)
    warn_unless_anatomical(source.grid)
    warn_of_thresholds(source.peaks)
    if options.mask is None and source.trials is None:
        warn_if_matrices(cleaned.survey)
    if options.one_sample:
        warn_of_one_sign(cleaned.survey)
    lesion_like = source.grid.is_brain or (cleaned.masks and source.grid.n_axes == 3)
    if source.trials is not None:
        warn_of_fractions(source.trials.points, source.trials.shape)
        warn_of_strays(source.trials.points, region)
        if not any(np.any(width) for width in options.widths):
            warn(
                "BubbleTrials holds centres only, and without smoothing_fwhm each pixel is tested "
                "on its own few centres. Set smoothing_fwhm to the bubbles' width, 2.355 sigma."
            )
    # After a masker, a lesion that lies elsewhere leaves an empty image.
    elif lesion_like and not isinstance(source.stack, MaskedStack):
        warn_of_odd_masks(dict(enumerate(cleaned.sizes)), source.grid, source.files)


def _quantity(source: Source, cleaned: Cleaned) -> str:
    if source.trials is not None:
        return "bubbles"
    if not source.grid.is_ordered:
        return "values"
    return "damage" if source.grid.is_brain and cleaned.masks else "image values"


def _smoothed(
    source: Source, found: Survey, sigmas: Array, options: ImageOptions, runner: Runner
) -> Stack:
    stack, grid, trials = source.stack, source.grid, source.trials
    if not sigmas.any():
        return stack
    if trials is not None:
        return BubbleStack.from_centres(trials.points, trials.counts, trials.shape, sigmas)
    floor = found.low * 0 if options.one_sample else found.low  # only a mean depends on a constant
    if not grid.has_axes:
        return smooth_whole(stack, grid, options.smoothing_fwhm, floor, runner)
    return SmoothedStack(stack, sigmas, grid.edge_mode, floor.astype(found.precision))


def _sigmas(options: ImageOptions, grid: Grid) -> list[Array]:
    """Return, for each width, its standard deviation in steps along each axis."""
    name = "smoothing_fwhm" if options.search_fwhm is None else "search_fwhm"
    if not grid.is_ordered:
        if options.search_fwhm is not None or np.any(options.smoothing_fwhm):
            raise without_neighbours(option(name), grid)
        return [np.zeros(1)]
    if not grid.has_axes and (options.search_fwhm is not None or np.ndim(options.smoothing_fwhm)):
        raise ValueError(
            "A surface is smoothed by one width, since it has no axes and is not searched. "
            + advise("Give {smoothing_fwhm} as one number, in mm.")
        )
    spacing, limit = grid.spacing, grid.longest_side
    check_grid_size((len(options.widths), *grid.shape), "The search over widths")
    for fwhm in options.widths:
        given = advise(f"{{{name}}}", **{name: fwhm})
        if np.ndim(fwhm) and len(fwhm) != len(spacing):
            raise ValueError(
                given + f" must be one number, or one for each of the images' {len(spacing)} axes."
            )
        if fwhm is not None and np.max(fwhm) > limit:
            raise ValueError(
                given + f" is wider than the images; the limit is their longest side, {limit:g} "
                f"{grid.units}. Check its units."
            )
    widths = (np.asarray(0 if fwhm is None else fwhm, dtype=float) for fwhm in options.widths)
    return [width / spacing / FWHM_PER_SIGMA for width in widths]


def _choose(
    asked: Array, finite: Array, overlap: Array, varying: list[Array], options: ImageOptions, n: int
) -> tuple[Array, dict[str, int]]:
    """Return the locations to test at each width in one row, and count the others by reason."""
    least = options.min_overlap or 0
    count = least if isinstance(least, Integral) else least * n - _SHARE_ROUNDING
    frequent = finite & (overlap >= count)
    if not frequent.any():
        raise ValueError(
            advise("{min_overlap} leaves an empty mask: no location is ", min_overlap=least)
            + f"non-zero in more than {overlap[finite].max()} of the {n} images. Lower it."
        )
    tested = np.ravel([frequent & varies for varies in varying])
    counts = [*(len(varying) * int(each.sum()) for each in (asked, finite, frequent)), tested.sum()]
    reasons = ("non_finite", "low_overlap", "constant")
    return tested, dict(zip(reasons, (-np.diff(counts)).tolist(), strict=True))


def count_trials(parts: ByPart[Any]) -> int:
    """Return the number of images that every part has, without reading any."""
    counts = parts.apply(count_images)
    if len(set(counts.values())) > 1:
        raise ValueError(
            f"The parts hold different numbers of images: {counts}. Each needs one image for every "
            "trial or patient, in one order, even if that image is empty."
        )
    return next(iter(counts.values()))
