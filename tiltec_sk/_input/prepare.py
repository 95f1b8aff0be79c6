"""From the user's images and options to the stack that is analysed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tiltec_sk._input.features import without_neighbours
from tiltec_sk._input.image_options import ImageOptions
from tiltec_sk._input.opening import DISCONNECTION, Clean, Opened
from tiltec_sk._input.region import find_regions, region_means
from tiltec_sk._input.sources import count_images
from tiltec_sk._spaces.base import Complex
from tiltec_sk._spaces.lattice import Grid, Widths
from tiltec_sk._spaces.parts import ByOutcome, ByPart
from tiltec_sk._spaces.surface import Surface
from tiltec_sk._stacks.base import ArrayStack, Stack
from tiltec_sk._stacks.bubbles import BubbleStack
from tiltec_sk._stacks.gaps import GappedStack, KnownStack
from tiltec_sk._stacks.mesh_smoothing import smooth_on_mesh
from tiltec_sk._stacks.people import Reduction
from tiltec_sk._stacks.smoothing import SmoothedStack, WidthStack
from tiltec_sk._stacks.sparse_smoothing import quickest
from tiltec_sk._stacks.survey import Survey
from tiltec_sk._utils.arrays import FWHM_PER_SIGMA, Array
from tiltec_sk._utils.limits import check_grid_size
from tiltec_sk._utils.messages import advise, concerning, option
from tiltec_sk._utils.parallel import Runner

_SHARE_ROUNDING = 1e-6  # so that 10% of 30 images is three
_FEWEST_AVAILABLE = 3  # images; between two, every correlation is one
_KNOWN_SHARE = 1 / 2  # of a region, from which an image has that region
# Damaged images on each side of a moderator, and spared ones. Fewer say nothing of their spread.
FEWEST_A_SIDE = 3


def lost_volumes() -> ValueError:
    """Make the error for disconnection that no longer says how large its lesions were."""
    return ValueError(
        "Disconnection is adjusted for each lesion's volume, and these data do not carry it. Pass "
        "the output of Disconnection as it is: a table with its own index, or a list of maps. To "
        "combine or choose patients, do so with their masks, and transform those."
    )


class Chosen(NamedTuple):
    """The images that an outcome leaves out, and those on the two `sides` of any moderator."""

    left_out: Array = np.empty(0, int)
    sides: tuple[Array, ...] = ()

    @property
    def sets(self) -> list[Array]:
        """The sets of images in which something has to be counted."""
        return [self.left_out, *self.sides] if len(self.left_out) else list(self.sides)


def sets_of(chosen: Mapping[Any, Chosen]) -> list[Array]:
    """Return the sets of all outcomes, as `choose_locations` expects them to be counted."""
    return [rows for own in chosen.values() for rows in own.sets]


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
    n_available : ndarray or None
        If the stack has gaps, how many of the outcome's images have each location of the space.
    unsmoothed : Stack or None
        If the images are masks, a stack like `stack` that is not zero where they are damaged.
    lesion_volumes : ndarray or None
        As in `Source`.
    region, given, reduction
        As in `Opened`.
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
    n_available: Array | None
    unsmoothed: Stack | None
    lesion_volumes: Array | None
    region: Array
    given: Survey
    reduction: Reduction | None

    @property
    def totals(self) -> Array | None:
        """What each image is adjusted by, up to a constant; None if that is the same for all."""
        if self.quantity == DISCONNECTION:
            return self.lesion_volumes if np.ptp(np.asarray(self.lesion_volumes)) else None
        return self.survey.totals if self.survey.totals_vary else None

    def check_has_volumes(self) -> None:
        """Refuse to adjust disconnection by the sum of its shares."""
        if self.lesion_volumes is not None and self.quantity != DISCONNECTION:
            raise lost_volumes()

    @property
    def available(self) -> Array:
        """How many of the outcome's images have each location of the space, with gaps or not."""
        if self.n_available is None:
            return np.full(len(self.space.inside), self.n_images, np.int32)
        return self.n_available

    @property
    def are_measured(self) -> bool:
        """Whether they hold a value throughout, in any space: no masks, bubbles or sparse loads."""
        if self.are_masks or self.quantity == "bubbles":
            return False
        return self.survey.is_dense and not self.survey.fades_to_zero


class _Layers(NamedTuple):
    """A stack as it is tested, with maps of one width.

    `present` and `known` count the images that are not zero and, if there are gaps, those that have
    a value: among all images, and then in each set.
    """

    stack: Stack
    unsmoothed: Stack
    space: Complex
    asked: Array
    measured: Array
    varying: list[Array]
    present: list[Array]
    known: list[Array] | None


def prepare_images(
    X: Any,
    options: ImageOptions,
    runner: Runner,
    clean: Clean | None = None,
    reduction: Reduction | None = None,
) -> Images:
    """Open, check and lazily smooth the images. `clean` decides whether they are masks."""
    opened = Opened.of(X, options, runner, clean=clean).reduced(reduction, (), runner)
    return choose_locations(opened, {None: Chosen()}, runner).plain


def choose_locations(
    opened: Opened, chosen: Mapping[Any, Chosen], runner: Runner
) -> ByPart[Images]:
    """Smooth images that were surveyed with `sets_of` the outcomes, and say what each can test."""
    source = opened.source
    surveyed = opened.complete.survey
    sigmas = _sigmas(opened.options, source.grid)
    are_masks = opened.complete.masks and source.trials is None
    is_measure = source.grid.is_brain and not opened.complete.masks and surveyed.is_dense
    if source.atlas is not None:
        layers = _regions(opened, sets_of(chosen), runner)
    else:
        layers = _widths(opened, sigmas, is_measure, runner)
    holds_masks = layers.stack is opened.stack and surveyed.levels.exact
    is_marked = opened.complete.masks and not np.any(sigmas) and opened.gaps is None

    images = ByOutcome[Images]()
    start = 1
    for name, own in chosen.items():
        places = slice(start, start + len(own.sets))
        start = places.stop
        n_images = layers.stack.n_images - len(own.left_out)
        overlap, present_by_side = _counts(layers.present, own, places)
        measured = layers.measured
        n_available = None
        sizes: list[Any] = [len(side) for side in own.sides]
        if layers.known is not None:
            n_available, sizes = _counts(layers.known, own, places)
            measured = measured & (n_available >= _FEWEST_AVAILABLE)
        with concerning("outcome", name):
            steps = {
                "non_finite": measured,
                "low_overlap": _frequent(measured, overlap, opened.options, n_images),
            }
            if own.sides:
                spared = [size - count for size, count in zip(sizes, present_by_side, strict=True)]
                counts = [*present_by_side, *spared] if are_masks else present_by_side
                steps["few_on_a_side"] = _on_both_sides(steps["low_overlap"], counts)
        tested, excluded = _apply(layers.asked, steps, layers.varying)
        images[name] = Images(
            stack=layers.stack,
            space=replace(layers.space, inside=tested),
            grid=source.grid,
            files=source.files,
            n_images=n_images,
            overlap=_at_each_width(overlap, sigmas),
            excluded=excluded,
            survey=surveyed,
            quantity=opened.quantity,
            n_features=opened.n_features,
            are_masks=are_masks,
            is_measure=is_measure,
            signature=_signature(surveyed, tested) if holds_masks else None,
            mark=float(np.nanmax(surveyed.high)) if is_marked else None,
            n_available=None if n_available is None else _at_each_width(n_available, sigmas),
            unsmoothed=layers.unsmoothed if are_masks else None,
            lesion_volumes=source.lesion_volumes,
            region=opened.region,
            given=opened.given,
            reduction=opened.reduction,
        )
    return images


def _regions(opened: Opened, sets: list[Array], runner: Runner) -> _Layers:
    """Reduce each image to its mean over each region of the atlas."""
    assert opened.source.atlas is not None
    measured = opened.region & (opened.complete.survey.n_missing == 0)
    regions = find_regions(opened.source.atlas, opened.source.grid, measured)
    means = region_means(opened.complete.stack, regions, runner)
    varying = np.ptp(means, axis=0) > 0
    is_present = means != 0
    each_rows: list[Any] = [slice(None), *sets]
    known = None
    if opened.gaps is not None:
        is_known = region_means(KnownStack(opened.stack), regions, runner) >= _KNOWN_SHARE
        is_present &= is_known
        means[~is_known] = np.nan
        known = [is_known[rows].sum(axis=0) for rows in each_rows]
    present = [is_present[rows].sum(axis=0) for rows in each_rows]
    stack = ArrayStack(means)
    return _Layers(stack, stack, regions, regions.inside, regions.inside, [varying], present, known)


def _widths(opened: Opened, sigmas: list[Array], is_measure: bool, runner: Runner) -> _Layers:
    """Smooth the images, lazily, at each width."""
    grid = opened.source.grid
    surveyed = opened.complete.survey
    layers = [_smoothed(opened, each, runner) for each in sigmas]
    present = [surveyed.n_present, *surveyed.n_present_in]
    known = None
    if opened.gaps is not None:
        layers = [GappedStack(layer, KnownStack(opened.stack)) for layer in layers]
        present = list(opened.gaps.n_present)
        known = list(opened.gaps.n_known)
    # Smoothing spreads lesions, but must not fill in where nothing was measured.
    varies = surveyed.high > surveyed.low
    varying = [(each.any() and not is_measure) | varies for each in sigmas]
    stack = layers[0]
    unsmoothed = opened.stack
    space: Complex = grid.space(opened.region)
    if opened.options.search_fwhm is not None:
        stack = WidthStack(layers)
        unsmoothed = WidthStack([unsmoothed] * len(layers))
        space = Widths(space.inside, grid, tuple(opened.options.widths))
    measured = opened.region & (surveyed.n_missing == 0)
    return _Layers(stack, unsmoothed, space, opened.region, measured, varying, present, known)


def _counts(counts: list[Array], chosen: Chosen, places: slice) -> tuple[Array, list[Array]]:
    """Return the count among an outcome's images, and on each side, given its sets' places."""
    own = counts[places]
    if len(chosen.left_out):
        return counts[0] - own[0], own[1:]
    return counts[0], own


def _at_each_width(counts: Array, sigmas: list[Array]) -> Array:
    return np.tile(counts.ravel(), len(sigmas)).astype(np.int32, copy=False)


def _signature(surveyed: Survey, tested: Array) -> Array:
    """Return a number for each tested location's set of images, by its mixture and its size.

    Of a million different sets, two share both in less than one study of a million.
    """
    sets, mixtures = pd.factorize(surveyed.signature.ravel()[tested], use_na_sentinel=False)
    sizes = surveyed.n_present.ravel()[tested]
    size_of_set = np.zeros(len(mixtures), sizes.dtype)
    np.maximum.at(size_of_set, sets, sizes)
    odd = np.flatnonzero(sizes != size_of_set[sets])  # each of these gets a number of its own
    sets[odd] = len(mixtures) + np.arange(len(odd))
    numbers = np.zeros(len(tested), np.int32)
    numbers[tested] = sets
    return numbers


def _smoothed(opened: Opened, sigmas: Array, runner: Runner) -> Stack:
    stack, surveyed, _ = opened.complete
    options = opened.options
    grid = opened.source.grid
    trials = opened.source.trials
    if not sigmas.any():
        return stack
    if trials is not None:
        return BubbleStack.from_centres(trials.points, trials.counts, trials.shape, sigmas)
    floor = surveyed.low
    if options.one_sample:  # only a mean depends on a constant
        floor = floor * 0
    if isinstance(grid, Surface):
        return smooth_on_mesh(stack, grid, options.smoothing_fwhm, floor, runner)
    smoothed = SmoothedStack(stack, sigmas, grid.edge_mode, floor.astype(surveyed.precision))
    return quickest(smoothed, surveyed, runner)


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
    spacing = grid.spacing
    limit = grid.longest_side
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


def least_overlap(min_overlap: float | None, n_images: int) -> float:
    """Return the number of images that a count or a share of them asks for."""
    least = min_overlap or 0
    return least if isinstance(least, Integral) else least * n_images - _SHARE_ROUNDING


def _frequent(measured: Array, overlap: Array, options: ImageOptions, n: int) -> Array:
    """Return the measured locations that enough images are non-zero at."""
    if not measured.any():
        raise ValueError(
            f"No location has a value in {_FEWEST_AVAILABLE} or more of the images, which leaves "
            "an empty mask. Check the images."
        )
    least = options.min_overlap or 0
    frequent = measured & (overlap >= least_overlap(least, n))
    if not frequent.any():
        raise ValueError(
            advise("{min_overlap} leaves an empty mask: no location is ", min_overlap=least)
            + f"non-zero in more than {overlap[measured].max()} of the {n} images. Lower it."
        )
    return frequent


def _on_both_sides(frequent: Array, counts: list[Array]) -> Array:
    """Return those where each side of a moderator has enough of every kind that is counted."""
    enough = frequent & (np.min(counts, axis=0) >= FEWEST_A_SIDE)
    if not enough.any():
        raise ValueError(
            f"No location is damaged, or non-zero, in {FEWEST_A_SIDE} or more images on each side "
            "of the moderator, so no interaction can be tested. It needs more images, or larger "
            "regions."
        )
    return enough


def _apply(
    asked: Array, steps: dict[str, Array], varying: list[Array]
) -> tuple[Array, dict[str, int]]:
    """Return the locations to test at each width in one row, and count the others by reason.

    Each of the `steps` marks what is left after it.
    """
    excluded = {}
    left = asked
    for reason, kept in steps.items():
        excluded[reason] = len(varying) * int(left.sum() - kept.sum())
        left = kept
    tested = np.ravel([left & varies for varies in varying])
    excluded["constant"] = len(varying) * int(left.sum()) - int(tested.sum())
    return tested, excluded


def count_trials(parts: ByPart[Any]) -> int:
    """Return the number of images that every part has, without reading any."""
    counts = parts.apply(count_images)
    if len(set(counts.values())) > 1:
        raise ValueError(
            f"The parts hold different numbers of images: {counts}. Each needs one image for every "
            "trial or patient, in one order, even if that image is empty."
        )
    return next(iter(counts.values()))
