"""A simulated observer who uses one region of the stimulus."""

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from .._input.bubbles import BubbleTrials
from ..theory._euler import boolean_mask
from ._common import Seed, number, proportion, standardize

_BLOCK_PIXELS = 2**22
_SATURATION = 40.0  # The logistic function is zero or one, to rounding, this far out.


def make_responses(
    trials: BubbleTrials,
    region: ArrayLike,
    *,
    fwhm: float,
    accuracy: float = 0.75,
    chance: float = 0.5,
    effect: float = 3.0,
    clamp: bool = True,
    random_state: Seed = None,
) -> NDArray[np.bool_]:
    """Simulate an observer who does better the more of a planted region the bubbles reveal.

    A trial is correct with probability ``chance + (1 - chance) * expit(offset + effect * z)``,
    where z is the mask's mean over the region, standardised across trials. The offset makes the
    expected proportion correct equal to `accuracy`.

    Parameters
    ----------
    trials : BubbleTrials
        The bubbles shown.
    region : array_like of bool
        The pixels that the observer uses.
    fwhm : float
        The width of a bubble in pixels.
    accuracy : float, default=0.75
        The expected proportion correct.
    chance : float, default=0.5
        The proportion correct by guessing.
    effect : float, default=3.0
        How steeply success depends on the region. Zero gives the null hypothesis.
    clamp : bool, default=True
        Whether the observer sees overlapping bubbles capped at one.
    random_state : int or numpy.random.Generator, optional
        The seed. Do not reuse the integer that seeded `trials`: pass both one generator.

    Returns
    -------
    ndarray of bool, shape (n_trials,)
        True for a correct trial.

    Examples
    --------
    >>> from tiltec_sk.datasets import make_bubble_trials
    >>> rng = np.random.default_rng(0)
    >>> trials = make_bubble_trials(500, (32, 32), n_bubbles=5, random_state=rng)
    >>> region = np.zeros((32, 32), bool)
    >>> region[10:14, 10:14] = True
    >>> correct = make_responses(trials, region, fwhm=6, accuracy=0.8, random_state=rng)
    >>> print(f"{correct.mean():.1f}")
    0.8
    """
    if not isinstance(trials, BubbleTrials):
        raise TypeError(
            f"trials must be BubbleTrials, got {type(trials).__name__}. "
            "Use make_bubble_trials or BubbleTrials.from_centers."
        )
    return respond(revealed(trials, region, fwhm, clamp), accuracy, chance, effect, random_state)


def respond(
    evidence: NDArray[np.float64], accuracy: float, chance: float, effect: float, seed: Seed
) -> NDArray[np.bool_]:
    """Draw the responses of `make_responses`, given how much each trial reveals."""
    accuracy, chance = proportion(accuracy, "accuracy"), number(chance, "chance")
    if not 0 <= chance < accuracy:
        raise ValueError(
            f"chance={chance:g} must be at least zero and below accuracy={accuracy:g}. Lower it."
        )
    drive = number(effect, "effect") * standardize(evidence)

    def p_correct(offset: float) -> NDArray[np.float64]:
        return chance + (1 - chance) * scipy.special.expit(offset + drive)

    reach = np.abs(drive).max() + _SATURATION
    offset = scipy.optimize.brentq(lambda x: p_correct(x).mean() - accuracy, -reach, reach)
    return np.random.default_rng(seed).random(len(evidence)) < p_correct(offset)


def revealed(
    trials: BubbleTrials, region: ArrayLike, fwhm: float, clamp: bool
) -> NDArray[np.float64]:
    """Return each trial's mean mask over a region."""
    region = boolean_mask(region, "region")
    if region.shape != trials.shape or not region.any():
        raise ValueError(
            f"region must have the trials' shape {trials.shape} and at least one True; it has "
            f"the shape {region.shape} and {region.sum()}."
        )
    step = max(1, _BLOCK_PIXELS // region.size)
    blocks = (trials[start : start + step] for start in range(0, len(trials), step))
    means = [block.to_masks(fwhm, clamp=clamp)[:, region].mean(axis=1) for block in blocks]
    return np.concatenate(means, dtype=np.float64)
