"""Simulated bubble centres."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._input.bubbles import BubbleTrials, check_shape
from .._limits import check_memory
from ..theory._checks import positive, whole
from ..theory._euler import boolean_mask
from ._common import Seed, grid_shape


def make_bubble_trials(
    n_trials: int,
    shape: Sequence[int],
    *,
    n_bubbles: float = 20,
    poisson: bool = True,
    mask: ArrayLike | None = None,
    random_state: Seed = None,
) -> BubbleTrials:
    """Simulate the bubble centres of an experiment, uniform over the pixels as in (7.4).

    Parameters
    ----------
    n_trials : int
        The number of trials.
    shape : tuple of int
        The stimulus' ``(frames,)``, ``(rows, columns)`` or ``(rows, columns, frames)``.
    n_bubbles : float, default=20
        The mean number of bubbles in a trial.
    poisson : bool, default=True
        Draw each trial's number from a Poisson law. Otherwise it is exactly `n_bubbles`.
    mask : array_like of bool, optional
        The pixels on which a centre may fall. All by default.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    BubbleTrials
        Its ``to_masks(fwhm, clamp=...)`` draws the masks, clamped or not.

    Examples
    --------
    >>> trials = make_bubble_trials(50, (32, 48), n_bubbles=10, poisson=False, random_state=0)
    >>> trials
    BubbleTrials(50 trials, 500 bubbles, 32 x 48 pixels)
    >>> float(trials.to_masks(fwhm=6, clamp=True).max())
    1.0
    """
    n_trials, shape = whole(n_trials, "n_trials", 1), check_shape(grid_shape(shape))
    mean = positive(n_bubbles, "n_bubbles")
    if not poisson and not mean.is_integer():
        raise ValueError(f"With poisson=False, n_bubbles must be a whole number, got {mean:g}.")
    check_memory(n_trials * (64 * mean + 256), "These trials", "Lower n_trials or n_bubbles.")
    allowed = np.ones(shape, bool) if mask is None else boolean_mask(mask)
    if allowed.shape != shape or not allowed.any():
        raise ValueError(
            f"mask must have the shape {shape} and at least one True; it has the shape "
            f"{allowed.shape} and {allowed.sum()}."
        )
    rng = np.random.default_rng(random_state)
    counts = rng.poisson(mean, n_trials) if poisson else np.full(n_trials, int(mean))
    points = rng.choice(np.argwhere(allowed), counts.sum())
    return BubbleTrials.from_centers(np.split(points, np.cumsum(counts)[:-1]), shape)
