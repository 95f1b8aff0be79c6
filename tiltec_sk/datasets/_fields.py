"""Simulated stationary fields whose law `tiltec_sk.theory` knows."""

import math
from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import NDArray

from tiltec_sk._utils.arrays import FWHM_PER_SIGMA
from tiltec_sk._utils.limits import check_grid_size
from tiltec_sk.datasets._common import Seed, grid_shape
from tiltec_sk.theory._checks import positive, whole


def make_chi2_field(
    shape: Sequence[int], *, df: int, fwhm: float, random_state: Seed = None
) -> NDArray[np.float64]:
    """Simulate the scaled chi-squared field ``(Y - df) / sqrt(df)`` of the paper's section 6.

    Parameters
    ----------
    shape : sequence of int
        The grid, of any dimension.
    df : int
        The number of squared Gaussian fields in Y.
    fwhm : float
        The smoothness in pixels, as `tiltec_sk.theory.expected_euler` takes it. Squaring
        roughens, so each Gaussian field is smoothed ``sqrt(2)`` times as widely.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    ndarray
        A field with the law ``ChiSquaredCGF(df)``, stationary up to its edges.

    Examples
    --------
    >>> field = make_chi2_field((300, 300), df=4, fwhm=3, random_state=0)
    >>> print(f"{field.var():.0f}", field.min() > -2)
    2 True
    """
    df = whole(df, "df", 1)
    rng = np.random.default_rng(random_state)
    smoother = _Smoother(shape, math.sqrt(2) * positive(fwhm, "fwhm"))
    total = np.zeros(smoother.shape)
    for _ in range(df):
        total += smoother(rng.standard_normal(smoother.padded_shape)) ** 2
    return (total - df) / math.sqrt(df)


def make_poisson_field(
    shape: Sequence[int], *, points_per_resel: float, fwhm: float, random_state: Seed = None
) -> NDArray[np.float64]:
    """Simulate Poisson points smoothed by a Gaussian kernel, as in the paper's figure 1.

    Parameters
    ----------
    shape : sequence of int
        The grid, of any dimension.
    points_per_resel : float
        The mean number of points in a cube of side `fwhm`.
    fwhm : float
        The width of the kernel in pixels.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    ndarray
        A field with the law ``PoissonCGF(points_per_resel, len(shape))``, which has mean zero
        and variance one, stationary up to its edges.

    Examples
    --------
    >>> field = make_poisson_field((300, 300), points_per_resel=2, fwhm=4, random_state=0)
    >>> print(f"{field.std():.1f}", field.max() > -field.min())
    1.0 True
    """
    smoother = _Smoother(shape, positive(fwhm, "fwhm"))
    per_pixel = positive(points_per_resel, "points_per_resel") / fwhm ** len(shape)
    counts = np.random.default_rng(random_state).poisson(per_pixel, smoother.padded_shape)
    return smoother((counts - per_pixel) / math.sqrt(per_pixel))


class _Smoother:
    """Smooths white noise on a padded grid, keeping its variance, and cuts off the padding."""

    def __init__(self, shape: Sequence[int], fwhm: float) -> None:
        self.shape = grid_shape(shape)
        sigma = fwhm / FWHM_PER_SIGMA
        self._margin = math.ceil(4 * sigma)
        self.padded_shape = tuple(side + 2 * self._margin for side in self.shape)
        check_grid_size(self.padded_shape, "With a margin for this fwhm, the field")
        kernel = np.exp(-0.5 * (np.arange(-self._margin, self._margin + 1) / sigma) ** 2)
        self._kernel = kernel / np.linalg.norm(kernel)

    def __call__(self, noise: NDArray[np.float64]) -> NDArray[np.float64]:
        for axis, side in enumerate(self.shape):
            noise = scipy.ndimage.correlate1d(noise, self._kernel, axis)
            noise = noise.take(np.arange(side) + self._margin, axis)
        return noise
