"""Masks that were standardised, centred or rescaled, so that zero no longer means spared."""

import math
from functools import partial

import numpy as np

from tiltec_sk._stacks.base import Stack
from tiltec_sk._stacks.survey import Survey
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import Message, advise, warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._utils.values import ROUNDING

_SAMPLED = 256  # locations: enough to see what was done to them all
_FEWEST = 8  # images or locations; fewer can show any of these patterns by chance
_MOST = 3 / 4  # of the locations, since in the core of a territory most patients are lesioned
_CENTRED = 0.25  # standard deviations: a fold of centred images has means within this of zero
_AS_THEY_WERE = Message(
    "Give the images as they were: build a masker with standardize=None, and put any scaler after "
    "the selector. The test standardises each location itself.",
    "Give the images as they were. The test standardises each location itself.",
)


def warn_if_rescaled(
    stack: Stack, surveyed: Survey, min_overlap: float | None, runner: Runner
) -> None:
    """Point out images whose zeros were moved, or whose marks were given different weights."""
    varies = surveyed.high > surveyed.low
    change = ""
    if stack.n_images >= _FEWEST and np.count_nonzero(varies) >= _FEWEST:
        change = _name_change(_sample(stack, varies, runner))
    if change:
        warn(
            f"The images seem to be masks that were {change}. "
            + advise("Overlaps, totals and effects, and so {min_overlap} and {adjust_total:True}, ")
            + "need zero to mean spared and one value to mean marked. "
            + _AS_THEY_WERE
        )
    elif (
        min_overlap
        and varies.any()
        and np.mean(surveyed.n_present[varies] == stack.n_images) > _MOST
    ):
        warn(
            advise("{min_overlap} counts the images that are not zero, ", min_overlap=min_overlap)
            + "but at most locations none is zero, so it leaves nothing out there. If the images "
            "were standardised or shifted, give them as they were. Otherwise leave it out."
        )


def _sample(stack: Stack, varies: Array, runner: Runner) -> Array:
    """Return ``(images, locations)`` values that vary, from the one tile that has most of them."""
    box = max(stack.tiles(), key=lambda box: np.count_nonzero(varies[box]))
    columns = np.flatnonzero(varies[box])
    read = partial(stack.crop(box).take, columns[:: math.ceil(len(columns) / _SAMPLED)])
    [values] = runner.run([read], "Checking images")  # on a cluster, only workers read
    return values.astype(float)


def _name_change(values: Array) -> str:
    low = values.min(axis=0)
    high = values.max(axis=0)
    # What was zero in most images is now a negative value that most images share.
    has_floor = (low < 0) & (np.mean(values == low, axis=0) > 1 / 2)
    is_centred = np.abs(values.mean(axis=0)) < _CENTRED * values.std(axis=0)
    if np.mean(has_floor & is_centred) > _MOST:
        return "standardised or centred at each location"
    if not low.any() and _has_two_levels(values) and np.ptp(high) > ROUNDING * high.max():
        return "rescaled at each location"
    backgrounds = values.min(axis=1)
    if _has_two_levels(values.T) and len(np.unique(backgrounds[backgrounds < 0])) > 1:
        return "standardised or centred one by one"
    return ""


def _has_two_levels(values: Array) -> bool:
    """Tell whether each column holds two values, and not only because one of them stands alone."""
    is_low = values == values.min(axis=0)
    is_high = values == values.max(axis=0)
    repeats = np.minimum(is_low.sum(axis=0), (~is_low).sum(axis=0)) > 1
    return bool((is_low | is_high).all() and np.count_nonzero(repeats) >= _FEWEST)
