"""Simulated bubble centres, an observer who uses one region, and a whole experiment."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy
import skimage
from numpy.typing import ArrayLike, NDArray

from tiltec_sk._input.trials import BubbleTrials, check_shape
from tiltec_sk._utils.limits import check_memory
from tiltec_sk.datasets._common import Seed, grid_shape, number, proportion, standardize
from tiltec_sk.theory._checks import positive, whole
from tiltec_sk.theory._geometry import boolean_mask

_BLOCK_PIXELS = 2**22
_SATURATION = 40.0  # The logistic function is zero or one, to rounding, this far out.
_FACE = np.s_[56:184, 160:288]  # in skimage.data.astronaut
# Ellipses over the eyes and the mouth: row, column and the two radii, in sides of the picture.
_FEATURES = ((0.35, 0.34, 0.04, 0.07), (0.37, 0.68, 0.04, 0.07), (0.70, 0.50, 0.04, 0.10))
_SMALLEST_SIZE = 32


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
    n_trials = whole(n_trials, "n_trials", 1)
    shape = check_shape(grid_shape(shape))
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
    accuracy = proportion(accuracy, "accuracy")
    chance = number(chance, "chance")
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


@dataclass(frozen=True, eq=False)
class BubblesExperiment:
    """A simulated experiment, as `make_bubbles_experiment` returns it.

    Attributes
    ----------
    trials : BubbleTrials
        The bubble centres.
    correct : ndarray of bool, shape (n_trials,)
        The simulated responses.
    stimulus : ndarray of shape (size, size)
        The picture, in grey levels from zero to one.
    region : ndarray of bool, shape (size, size)
        The planted region: both eyes and the mouth.
    fwhm : float
        The width of a bubble in pixels.
    """

    trials: BubbleTrials
    correct: NDArray[np.bool_] = field(repr=False)
    stimulus: NDArray[np.float64] = field(repr=False)
    region: NDArray[np.bool_] = field(repr=False)
    fwhm: float


def make_bubbles_experiment(
    n_trials: int = 1500,
    *,
    size: int = 128,
    n_bubbles: float = 20,
    fwhm: float | None = None,
    accuracy: float = 0.75,
    effect: float = 3.0,
    random_state: Seed = None,
) -> BubblesExperiment:
    """Simulate a two-choice Bubbles experiment whose observer uses the eyes and the mouth.

    The face is that of ``skimage.data.astronaut``, NASA's portrait of Eileen Collins.

    Parameters
    ----------
    n_trials : int, default=1500
        The number of trials.
    size : int, default=128
        The side of the picture in pixels, at least 32.
    n_bubbles : float, default=20
        The mean of the Poisson number of bubbles in a trial.
    fwhm : float, optional
        The width of a bubble in pixels; by default 12 at a size of 128, and in proportion.
    accuracy : float, default=0.75
        The expected proportion correct.
    effect : float, default=3.0
        How steeply success depends on the eyes and the mouth. Zero gives the null hypothesis.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    BubblesExperiment
        With the fields ``trials``, ``correct``, ``stimulus``, ``region`` and ``fwhm``.

    Examples
    --------
    >>> experiment = make_bubbles_experiment(200, random_state=0)
    >>> experiment.correct.shape, experiment.stimulus.shape, experiment.fwhm
    ((200,), (128, 128), 12.0)
    """
    face, features = portrait(size)
    shape = face.shape
    region = np.any(features, axis=0)
    fwhm = size * 12 / 128 if fwhm is None else positive(fwhm, "fwhm")
    rng = np.random.default_rng(random_state)
    trials = make_bubble_trials(n_trials, shape, n_bubbles=n_bubbles, random_state=rng)
    correct = make_responses(
        trials, region, fwhm=fwhm, accuracy=accuracy, effect=effect, random_state=rng
    )
    return BubblesExperiment(trials, correct, face, region, fwhm)


def portrait(size: int) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return the face, and masks of its two eyes and its mouth."""
    shape = grid_shape([whole(size, "size", _SMALLEST_SIZE)] * 2)
    features = np.zeros((len(_FEATURES), *shape), bool)
    for mask, feature in zip(features, _FEATURES, strict=True):
        mask[skimage.draw.ellipse(*np.multiply(feature, size))] = True
    face = skimage.color.rgb2gray(skimage.data.astronaut()[_FACE])
    return skimage.transform.resize(face, shape), features
