"""The five-scale stimuli of the paper's section 7."""

from dataclasses import dataclass, field

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from .._input.bubbles import BubbleTrials
from .._kernel import FWHM_PER_SIGMA
from .._limits import check_memory
from ..theory._checks import finite_array, positive_array, whole
from ._common import Seed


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
    image, sigmas = finite_array(image, "image"), positive_array(sigmas, "sigmas")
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
