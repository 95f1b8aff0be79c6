"""A whole simulated experiment in five spatial-frequency bands."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._input.bubbles import BubbleTrials
from .._kernel import FWHM_PER_SIGMA
from ..theory._checks import positive
from ..theory._euler import boolean_mask
from ._common import Seed, standardize
from ._experiment import portrait
from ._observer import respond, revealed
from ._trials import make_bubble_trials

_SIGMAS = {band: 3 * 2**band / 256 for band in range(1, 6)}  # the paper's, in sides of the picture
_CHANCE = 0.5


@dataclass(frozen=True, eq=False)
class MultiscaleExperiment:
    """A simulated experiment, as `make_multiscale_experiment` returns it.

    Its dicts have the bands 1 to 5 as keys, from fine to coarse.

    Attributes
    ----------
    trials : dict of BubbleTrials
        The bubble centres in each band.
    correct : ndarray of bool, shape (n_trials,)
        The simulated responses.
    stimulus : ndarray of shape (size, size)
        The picture, in grey levels from zero to one.
    regions : dict of ndarray of bool
        What the observer uses in each band; it may be empty.
    fwhm : dict of float
        The width of each band's bubbles in pixels.
    """

    trials: dict[int, BubbleTrials]
    correct: NDArray[np.bool_] = field(repr=False)
    stimulus: NDArray[np.float64] = field(repr=False)
    regions: dict[int, NDArray[np.bool_]] = field(repr=False)
    fwhm: dict[int, float]


def make_multiscale_experiment(
    n_trials: int = 3000,
    *,
    size: int = 128,
    n_bubbles: float = 40,
    regions: Mapping[int, ArrayLike] | None = None,
    accuracy: float = 0.75,
    effect: float = 3.0,
    random_state: Seed = None,
) -> MultiscaleExperiment:
    """Simulate the paper's design: bubbles of five sizes, each of which reveals one band.

    Their standard deviations are 6, 12, 24, 48 and 96 pixels in 256. Each band has a Poisson
    number, in inverse proportion to a bubble's area, so most trials have none in the coarsest.

    Parameters
    ----------
    n_trials : int, default=3000
        The number of trials.
    size : int, default=128
        The side of the picture in pixels, at least 32.
    n_bubbles : float, default=40
        The mean number of bubbles in a trial, over all bands.
    regions : dict of array_like of bool, optional
        The pixels that the observer uses, for one or more of the bands 1 to 5. By default the
        eyes in band 1 and the mouth in band 2.
    accuracy : float, default=0.75
        The expected proportion correct.
    effect : float, default=3.0
        How steeply success depends on the regions, which count equally. Zero gives the null
        hypothesis.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    MultiscaleExperiment
        With the fields ``trials``, ``correct``, ``stimulus``, ``regions`` and ``fwhm``.

    Examples
    --------
    >>> experiment = make_multiscale_experiment(200, size=64, random_state=0)
    >>> [round(fwhm, 1) for fwhm in experiment.fwhm.values()]
    [3.5, 7.1, 14.1, 28.3, 56.5]
    """
    face, (left, right, mouth) = portrait(size)
    regions = {1: left | right, 2: mouth} if regions is None else regions
    if not (isinstance(regions, Mapping) and regions and set(regions) <= set(_SIGMAS)):
        raise ValueError("regions must be a dict from one or more of the bands 1 to 5 to a mask.")
    rng, shares = np.random.default_rng(random_state), np.array(list(_SIGMAS.values())) ** -2
    means = positive(n_bubbles, "n_bubbles") * shares / shares.sum()
    trials = {
        band: make_bubble_trials(n_trials, face.shape, n_bubbles=mean, random_state=rng)
        for band, mean in zip(_SIGMAS, means, strict=True)
    }
    fwhm = {band: sigma * size * FWHM_PER_SIGMA for band, sigma in _SIGMAS.items()}
    seen = [standardize(revealed(trials[b], used, fwhm[b], True)) for b, used in regions.items()]
    correct = respond(np.sum(seen, axis=0), accuracy, _CHANCE, effect, rng)
    used = {b: boolean_mask(regions.get(b, np.zeros(face.shape, bool))).copy() for b in _SIGMAS}
    return MultiscaleExperiment(trials, correct, face, used, fwhm)
