"""Open the user's images and check them, before anything is smoothed or left out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tiltec_sk._formats.hemispheres import check_one_template
from tiltec_sk._input.image_options import AVAILABLE, ImageOptions
from tiltec_sk._input.region import open_within
from tiltec_sk._input.sources import Source
from tiltec_sk._spaces.features import FeatureGrid
from tiltec_sk._stacks.base import ArrayStack, MaskedStack, Stack
from tiltec_sk._stacks.gaps import FilledStack, Gaps
from tiltec_sk._stacks.people import ReducedStack, Reduction
from tiltec_sk._stacks.survey import Survey, survey
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.centres import warn_of_fractions, warn_of_strays
from tiltec_sk._validation.images import (
    check_measured,
    warn_if_matrices,
    warn_if_unregistered,
    warn_of_one_sign,
    warn_unless_anatomical,
)
from tiltec_sk._validation.masks import (
    Cleaned,
    check_gaps_in_masks,
    check_marks,
    warn_of_odd_masks,
    warn_of_thresholds,
)
from tiltec_sk._validation.rescaling import warn_if_rescaled

DISCONNECTION = "disconnection"  # the quantity of what carries its lesions' volumes
Clean = Callable[..., Cleaned]


@dataclass(frozen=True)
class Opened:
    """Images that have been checked and surveyed.

    Attributes
    ----------
    source : Source
        As they were given.
    region : ndarray of bool
        The locations that the user asked for.
    stack : Stack
        With masks as 0/1, and after any `reduction`.
    complete : Cleaned
        That stack, with any `gaps` filled, and its survey.
    given : Survey
        Of the images before those two steps, by which they are known again.
    gaps : Gaps or None
        If some images lack locations, and these are to be tested on the others.
    quantity : str
        What a larger image value means, in words.
    """

    source: Source
    options: ImageOptions
    region: Array
    stack: Stack
    complete: Cleaned
    given: Survey
    gaps: Gaps | None
    quantity: str
    reduction: Reduction | None = None

    @classmethod
    def of(
        cls,
        X: Any,
        options: ImageOptions,
        runner: Runner,
        sets: Sequence[Array] = (),
        clean: Clean | None = None,
    ) -> "Opened":
        """Open the images, and count what is present in some `sets` of them.

        `clean` decides whether they are masks.
        """
        source, region = open_within(X, options.mask, runner)
        with runner.meanwhile(source.grid.work_ahead):
            cleaned = (clean or cleaner(options))(source.stack, source.grid, runner, sets)
        complete, gaps = _allow_for_gaps(cleaned, options, sets, runner)
        _check_images(source, complete, region, options)
        if not cleaned.masks and source.trials is None:
            warn_if_rescaled(complete.stack, complete.survey, options.min_overlap, runner)
        quantity = _quantity(source, cleaned)
        return cls(source, options, region, cleaned.stack, complete, cleaned.survey, gaps, quantity)

    def reduced(
        self, reduction: Reduction | None, sets: Sequence[Array], runner: Runner
    ) -> "Opened":
        """Make one image a person, if there is a reduction, and count in `sets` of those."""
        if reduction is None and not len(sets):
            return self
        stack = self.stack
        source = self.source
        masks = self.complete.masks
        if reduction is not None:
            stack = ReducedStack(stack, reduction)
            volumes = source.lesion_volumes
            if volumes is not None:
                volumes = ReducedStack(ArrayStack(volumes[:, None]), reduction).read()[:, 0]
            source = replace(source, trials=None, files=(), lesion_volumes=volumes)
            masks = masks and reduction.only_picks
        cleaned = Cleaned(stack, survey(stack, runner, sets), masks)
        complete, gaps = _allow_for_gaps(cleaned, self.options, sets, runner)
        return replace(
            self, source=source, stack=stack, complete=complete, gaps=gaps, reduction=reduction
        )

    @property
    def n_features(self) -> int:
        """The values in one image as it was given."""
        is_masked = isinstance(self.source.stack, MaskedStack)
        return int(self.region.sum()) if is_masked else self.region.size


def cleaner(options: ImageOptions) -> Clean:
    """Return what decides whether images are masks, and what NaN means in them."""
    return partial(check_marks, has_gaps=options.missing_locations == AVAILABLE)


def _allow_for_gaps(
    cleaned: Cleaned, options: ImageOptions, sets: Sequence[Array], runner: Runner
) -> tuple[Cleaned, Gaps | None]:
    n_missing = cleaned.survey.n_missing
    patchy = (n_missing > 0) & (n_missing < cleaned.stack.n_images)
    if options.missing_locations != AVAILABLE or not patchy.any():
        return cleaned, None
    gaps = Gaps.of(cleaned.stack, sets, runner)
    if cleaned.masks:
        check_gaps_in_masks(gaps.lack_zeros)
    filled = FilledStack(cleaned.stack, gaps.means)
    surveyed = replace(survey(filled, runner), levels=cleaned.survey.levels)
    return Cleaned(filled, surveyed, cleaned.masks), gaps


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
    is_disconnection = source.lesion_volumes is not None  # a lesion may cut nothing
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
    elif lesion_like and not isinstance(source.stack, MaskedStack) and not is_disconnection:
        warn_of_odd_masks(dict(enumerate(cleaned.sizes)), source.grid, source.files)


def _quantity(source: Source, cleaned: Cleaned) -> str:
    if source.trials is not None:
        return "bubbles"
    if source.lesion_volumes is not None and np.isfinite(source.lesion_volumes).all():
        return DISCONNECTION
    if not source.grid.is_ordered:
        return "values"
    return "damage" if source.grid.is_brain and cleaned.masks else "image values"
