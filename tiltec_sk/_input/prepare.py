"""From the user's images and options to the stack that is analysed."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.sparse import issparse

from tiltec_sk._input.region import find_regions, is_atlas, labels_on_grid, region_means
from tiltec_sk._input.sources import as_stack, count_images
from tiltec_sk._input.trials import BubbleTrials
from tiltec_sk._spaces.base import Complex
from tiltec_sk._spaces.lattice import Grid, Lattice, Widths
from tiltec_sk._spaces.surface import Surface
from tiltec_sk._stacks.base import ArrayStack, MaskedStack, Stack
from tiltec_sk._stacks.bubbles import BubbleStack
from tiltec_sk._stacks.smoothing import SmoothedStack, WidthStack
from tiltec_sk._stacks.survey import Survey
from tiltec_sk._stacks.vertices import smooth_surfaces
from tiltec_sk._utils.arrays import FWHM_PER_SIGMA, Array
from tiltec_sk._utils.limits import check_grid_size
from tiltec_sk._utils.messages import Message, advise, concerning, option, warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.centres import check_centers_in_mask
from tiltec_sk._validation.masks import survey_and_clean, warn_of_odd_masks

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
    space : Complex
        Some of its locations may yet turn out to be constant.
    grid : Grid
        That of the images as they were given.
    overlap : ndarray
        How many images are non-zero at each location of the space, before smoothing.
    excluded : dict
        How many of the locations that the user asked for were left out, by reason.
    quantity : str
        What a larger image value means, in words.
    n_features : int
        The values in one image as it was given.
    mark : float or None
        If the images are masks and are not smoothed, the value that marks them.
    """

    stack: Stack
    space: Complex
    grid: Grid
    overlap: Array
    excluded: dict[str, int]
    survey: Survey
    quantity: str
    n_features: int
    mark: float | None


def prepare_images(images: Any, options: ImageOptions, runner: Runner) -> Images:
    """Read, check and lazily smooth the images."""
    stack, grid, region = as_stack(images, options.mask, runner)
    n_features = int(region.sum()) if isinstance(stack, MaskedStack) else region.size
    sigmas = _sigmas(options, grid)
    cleaned = survey_and_clean(stack, grid, runner)
    if cleaned.note:
        warn(cleaned.note)
    if not getattr(images, "names_odd_masks", False):
        warn_of_odd_masks(stack, cleaned, grid)
    stack, found = cleaned.stack, cleaned.survey
    finite = region & (found.n_missing == 0)
    _check_missing(found, region, stack.n_images)
    quantity = "damage" if grid.is_brain and found.is_binary else "image values"
    quantity = "bubbles" if isinstance(images, BubbleTrials) else quantity
    mark = float(np.nanmax(found.high)) if found.is_binary and not np.any(sigmas) else None
    facts = found, quantity, n_features, mark
    if is_atlas(options.mask):
        regions = find_regions(options.mask, labels_on_grid(options.mask, grid) * finite, grid)
        means = region_means(stack, regions, runner)
        overlap = np.count_nonzero(means, axis=0).astype(np.int32)
        varies = np.ptp(means, axis=0) > 0
        asked = regions.inside
        tested, excluded = _choose(asked, asked, overlap, [varies], options.min_overlap, len(means))
        space: Complex = replace(regions, inside=tested)
        return Images(ArrayStack(means), space, grid, overlap, excluded, *facts)

    varying = [each.any() | (found.high > found.low) for each in sigmas]
    tested, excluded = _choose(
        region, finite, found.n_present, varying, options.min_overlap, stack.n_images
    )
    if isinstance(images, BubbleTrials):
        _check_bubbles(images, sigmas[-1], region)
        layers: list[Stack] = [BubbleStack.from_trials(images, each) for each in sigmas]
    else:
        layers = [_smoothed(stack, grid, found, each, options, runner) for each in sigmas]
    stack, space = layers[0], grid.space(tested)
    if options.search_fwhm is not None:
        stack, space = WidthStack(layers), Widths(tested, grid, (*options.widths,))
    overlap = np.tile(found.n_present.ravel(), len(layers))
    return Images(stack, space, grid, overlap, excluded, *facts)


def _smoothed(
    stack: Stack, grid: Grid, found: Survey, sigmas: Array, options: ImageOptions, runner: Runner
) -> Stack:
    if not sigmas.any():
        return stack
    floor = found.low * 0 if options.one_sample else found.low  # only a mean depends on a constant
    if isinstance(grid, Surface):
        return smooth_surfaces(stack, grid, options.smoothing_fwhm, floor, runner)
    # Brain images are reflected at the edge of the grid, as nilearn does it.
    mode = "constant" if grid.affine is None else "reflect"
    return SmoothedStack(stack, sigmas, mode, floor.astype(found.precision))


def _sigmas(options: ImageOptions, grid: Grid) -> list[Array]:
    """Return, for each width, its standard deviation in steps along each axis."""
    name = "smoothing_fwhm" if options.search_fwhm is None else "search_fwhm"
    if isinstance(grid, Surface):
        if options.search_fwhm is not None or np.ndim(options.smoothing_fwhm):
            raise ValueError(
                "A surface is smoothed by one width, since it has no axes and is not searched. "
                + advise("Give {smoothing_fwhm} as one number, in mm.")
            )
        spacing, limit = np.ones(1), np.ptp(grid.points, axis=0).max()
    else:
        spacing = Lattice(np.empty(0, bool), grid).spacing
        limit = max(grid.shape * spacing)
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
                f"{'mm' if grid.is_brain else 'pixels'}. Check its units."
            )
    widths = (np.asarray(0 if fwhm is None else fwhm, dtype=float) for fwhm in options.widths)
    return [width / spacing / FWHM_PER_SIGMA for width in widths]


def _choose(
    asked: Array, finite: Array, overlap: Array, varying: list[Array], least: float | None, n: int
) -> tuple[Array, dict[str, int]]:
    """Return the locations to test at each width in one row, and count the others by reason."""
    count = least or 0
    frequent = finite & (
        overlap >= (count if isinstance(count, Integral) else count * n - _SHARE_ROUNDING)
    )
    if not frequent.any():
        raise ValueError(
            advise("{min_overlap} leaves an empty mask: no location is ", min_overlap=least)
            + f"non-zero in more than {overlap[finite].max()} of the {n} images. Lower it."
        )
    tested = np.ravel([frequent & varies for varies in varying])
    counts = [*(len(varying) * int(each.sum()) for each in (asked, finite, frequent)), tested.sum()]
    reasons = ("non_finite", "low_overlap", "constant")
    return tested, dict(zip(reasons, (-np.diff(counts)).tolist(), strict=True))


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


def name_parts(X: Any, what: str = "X") -> dict[Any, Any]:
    """Return the parts under plain names. Anything but a dict is one part, named None."""
    if not isinstance(X, Mapping) or issparse(X):
        return {None: X}
    names = [name.item() if isinstance(name, np.generic) else name for name in X]
    numbered = all(isinstance(n, Real) and not isinstance(n, bool) and n == n for n in names)
    if not names or not (numbered or all(isinstance(name, str) for name in names)):
        raise ValueError(
            f"As a dict, {what} needs one or more parts, named all by text or all by numbers; its "
            f"keys are {names!r:.100}."
        )
    return dict(zip(names, X.values(), strict=True))


def for_each_part(value: Any, names: list[Any], name: str) -> list[Any]:
    """Return an option's value for each part, given one for all or a dict."""
    if not isinstance(value, Mapping):
        return [value] * len(names)
    if names == [None]:
        raise ValueError(option(name) + " is a dict, but the images have no parts. Give one value.")
    if set(value) != set(names):
        raise ValueError(
            option(name) + f" has the keys {list(value)!r:.100}, but the parts are "
            f"{names!r:.100}. Give one value for each part, or one for all."
        )
    return [value[part] for part in names]


def split_options(options: ImageOptions, names: list[Any]) -> dict[Any, ImageOptions]:
    """Return each part's options."""
    each = {f.name: for_each_part(getattr(options, f.name), names, f.name) for f in fields(options)}
    return {
        part: replace(options, **{name: values[k] for name, values in each.items()})
        for k, part in enumerate(names)
    }


def count_trials(parts: dict[Any, Any]) -> int:
    """Return the number of images that every part has, without reading any."""
    counts = {}
    for name, images in parts.items():
        with concerning("part", name):
            counts[name] = count_images(images)
    if len(set(counts.values())) > 1:
        raise ValueError(
            f"The parts hold different numbers of images: {counts}. Each needs one image for every "
            "trial or patient, in one order, even if that image is empty."
        )
    return next(iter(counts.values()))
