"""The five-scale stimuli of the paper's section 7, and a simulated experiment with them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from tiltec_sk._input.trials import BubbleTrials
from tiltec_sk._utils.arrays import FWHM_PER_SIGMA
from tiltec_sk._utils.limits import check_memory
from tiltec_sk.datasets._bubbles import make_bubble_trials, portrait, respond, revealed
from tiltec_sk.datasets._common import Seed, standardize
from tiltec_sk.theory._checks import finite_array, positive, positive_array, whole
from tiltec_sk.theory._geometry import boolean_mask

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
    rng = np.random.default_rng(random_state)
    shares = np.array(list(_SIGMAS.values())) ** -2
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


@dataclass(frozen=True, eq=False)
class MultiscaleStimulus:
    """One simulated trial, as `make_multiscale_stimulus` returns it. Scales run fine to coarse.

    Attributes
    ----------
    stimulus : ndarray of shape (rows, columns)
        The sum of the bands times their masks. Zero is the background grey.
    bands, masks : ndarray of shape (n_scales, rows, columns)
        The band-passed images D_j, and the bubbles that reveal each.
    centers : list of ndarray
        The 0-based ``(row, column)`` of the bubbles at each scale.
    sigmas : ndarray of shape (n_scales,)
        The standard deviations of the bubbles in pixels.
    """

    stimulus: NDArray[np.float64] = field(repr=False)
    bands: NDArray[np.float64] = field(repr=False)
    masks: NDArray[np.float32] = field(repr=False)
    centers: list[NDArray[np.float64]] = field(repr=False)
    sigmas: NDArray[np.float64]


def make_multiscale_stimulus(
    image: ArrayLike,
    n_bubbles: int,
    *,
    sigmas: ArrayLike = (6, 12, 24, 48, 96),
    clamp: bool = True,
    random_state: Seed = None,
) -> MultiscaleStimulus:
    """Simulate one trial in which bubbles of several sizes each reveal one band of an image.

    Band j is the difference between the image smoothed by half of ``sigmas[j - 1]`` (for the
    first band, not at all) and by half of ``sigmas[j]``. Bubbles are shared among the scales in
    inverse proportion to their area, so that each scale reveals as much on average.

    Parameters
    ----------
    image : array_like of shape (rows, columns)
        A grey picture.
    n_bubbles : int
        The number of bubbles at all scales together.
    sigmas : array_like, default=(6, 12, 24, 48, 96)
        Increasing standard deviations of the bubbles in pixels; the paper's, for 256 x 256.
    clamp : bool, default=True
        Cap overlapping bubbles of one scale at one.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    MultiscaleStimulus
        With the fields ``stimulus``, ``bands``, ``masks``, ``centers`` and ``sigmas``.

    Examples
    --------
    >>> from skimage.data import camera
    >>> trial = make_multiscale_stimulus(camera()[::2, ::2], 40, random_state=0)
    >>> trial.masks.shape, sum(map(len, trial.centers))
    ((5, 256, 256), 40)
    """
    image = finite_array(image, "image")
    sigmas = positive_array(sigmas, "sigmas")
    if image.ndim != 2 or not image.size:
        raise ValueError(
            f"image must be a grey picture with two axes, got shape {image.shape}. "
            "Convert colour with skimage.color.rgb2gray."
        )
    if sigmas.ndim != 1 or not sigmas.size or (np.diff(sigmas) <= 0).any():
        raise ValueError(f"sigmas must be a list that increases, got {sigmas.tolist()}.")
    if sigmas[-1] > 4 * max(image.shape):
        raise ValueError(
            f"A bubble with sigma {sigmas[-1]:g} dwarfs an image of {image.shape}. Lower sigmas."
        )
    n_bubbles = whole(n_bubbles, "n_bubbles", 0)
    n_bytes = 32 * sigmas.size * image.size + 64 * n_bubbles
    check_memory(n_bytes, "This stimulus", "Use a smaller image or fewer bubbles.")

    rng = np.random.default_rng(random_state)
    counts = rng.multinomial(n_bubbles, sigmas**-2 / np.sum(sigmas**-2))
    centers = [rng.integers(image.shape, size=(count, 2)).astype(float) for count in counts]
    scales = BubbleTrials.from_centers(centers, image.shape)
    widths = enumerate(sigmas * FWHM_PER_SIGMA)
    masks = np.concatenate([scales[[j]].to_masks(fwhm, clamp=clamp) for j, fwhm in widths])
    bands = split_bands(image, sigmas)
    return MultiscaleStimulus(np.sum(bands * masks, axis=0), bands, masks, centers, sigmas)


def split_bands(image: NDArray[np.float64], sigmas: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the band D_j that bubbles of each of some increasing sigmas reveal."""
    smoothed = [scipy.ndimage.gaussian_filter(image, s / 2, axes=(0, 1)) for s in sigmas]
    return -np.diff([image, *smoothed], axis=0)
