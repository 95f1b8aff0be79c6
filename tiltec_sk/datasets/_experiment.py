"""A whole simulated Bubbles experiment."""

from dataclasses import dataclass, field

import numpy as np
import skimage
from numpy.typing import NDArray

from .._input.bubbles import BubbleTrials
from ..theory._checks import positive, whole
from ._common import Seed, grid_shape
from ._observer import make_responses
from ._trials import make_bubble_trials

_FACE = np.s_[56:184, 160:288]  # in skimage.data.astronaut
# Ellipses over the eyes and the mouth: row, column and the two radii, in sides of the picture.
_FEATURES = ((0.35, 0.34, 0.04, 0.07), (0.37, 0.68, 0.04, 0.07), (0.70, 0.50, 0.04, 0.10))
_SMALLEST_SIZE = 32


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
    shape, region = face.shape, np.any(features, axis=0)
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
