"""Thresholds and p-values for a Bubbles experiment, from its design alone (section 7.1)."""

import math
from typing import Literal, get_args

import numpy as np
import scipy
from numpy.typing import ArrayLike

from tiltec_sk._utils.messages import check_choice, warn
from tiltec_sk.theory._cgf import CGF
from tiltec_sk.theory._checks import (
    Floats,
    finite_array,
    intrinsic_volumes,
    positive_array,
    probabilities,
)
from tiltec_sk.theory._densities import (
    Hermite,
    Spectral,
    gaussian_density,
    invert,
    tilted_density,
    untilted_density,
)
from tiltec_sk.theory._expected import isotropic_curvatures, sum_densities
from tiltec_sk.theory._laws import BubblesCGF, GaussianCGF
from tiltec_sk.theory._saddlepoint import solve_saddlepoint

Tail = Literal["upper", "lower"]

# Where to look for humps of the expected EC. With few bubbles the tilt sweeps a wide range over a
# narrow one of levels, and the reverse, so both are searched.
_SEARCH_LEVELS = np.sinh(np.linspace(-10, 10, 201))
_SEARCH_TILTS = np.sinh(np.linspace(-6, 6, 120))


def bubbles_pvalue(
    u: ArrayLike,
    *,
    volumes: ArrayLike,
    fwhm: float,
    bubbles_per_resel: float,
    p_correct: float,
    spectral: Spectral = "exact",
    hermite: Hermite = "tilted",
    tail: Tail = "upper",
    log: bool = False,
) -> Floats:
    """Compute the family-wise p-value of a peak of the Bubbles statistic, (7.7) and (7.12).

    It is the largest expected EC at this level or beyond, kept between the pointwise p-value and
    one. The bubbles are unclamped, and fall uniformly over the search region and a margin of a
    bubble's width around it.

    Parameters
    ----------
    u : array_like
        Values of the statistic (7.4), normalised to variance one.
    volumes : array_like
        The intrinsic volumes V_0 ... V_N of the search region in pixels; in two dimensions
        ``(1, perimeter / 2, area)``. Their number sets N.
    fwhm : float
        The full width at half maximum of a bubble, in pixels.
    bubbles_per_resel : float
        B: trials times bubbles a trial times ``fwhm**N``, over the volume in which they fall.
        Infinity gives the Gaussian theory (7.10).
    p_correct : float
        The proportion of correct trials.
    spectral : {"exact", "variance", "untilted"}, default="exact"
        The tilted second spectral moment: the sum of (4.20), as in (7.12), or as in (7.7).
    hermite : {"tilted", "gaussian"}, default="tilted"
        The argument of the Hermite polynomials: ``tau * tilt`` or u.
    tail : {"upper", "lower"}, default="upper"
        ``P(max Z >= u)``, or ``P(min Z <= u)``, which is small for negative u.
    log : bool, default=False
        Return the natural logarithm. Otherwise the p-value stops at the smallest normal float.

    Returns
    -------
    ndarray
        The p-value of each level.

    Examples
    --------
    >>> design = dict(volumes=(1, 454, 227**2), fwhm=18.8, bubbles_per_resel=63.6, p_correct=0.76)
    >>> upper, lower = bubbles_pvalue(4, **design), bubbles_pvalue(-4, tail="lower", **design)
    >>> print(f"{upper:.3f}, {lower:.3f}")
    0.009, 0.106
    """
    sign, cgf = _oriented_law(volumes, bubbles_per_resel, p_correct, tail)
    log_p = _Envelope(cgf, volumes, fwhm, spectral, hermite)(sign * finite_array(u, "u"))
    return log_p if log else np.maximum(np.exp(log_p), np.finfo(float).tiny)


def bubbles_threshold(
    p: ArrayLike,
    *,
    volumes: ArrayLike,
    fwhm: float,
    bubbles_per_resel: float,
    p_correct: float,
    spectral: Spectral = "exact",
    hermite: Hermite = "tilted",
    tail: Tail = "upper",
) -> Floats:
    """Find the level of the Bubbles statistic with family-wise p-value p, (7.7) and (7.12).

    Parameters
    ----------
    p : array_like
        Family-wise error rates. For a two-sided test give each tail half.
    volumes : array_like
        The intrinsic volumes of the search region in pixels: ``(1, perimeter / 2, area)`` in 2-D.
    fwhm : float
        The full width at half maximum of a bubble, in pixels.
    bubbles_per_resel : float
        B: trials times bubbles a trial times ``fwhm**N``, over the volume in which they fall.
    p_correct : float
        The proportion of correct trials.
    spectral : {"exact", "variance", "untilted"}, default="exact"
        The tilted second spectral moment: the sum of (4.20), in proportion to the variance, or as
        it is without the tilt.
    hermite : {"tilted", "gaussian"}, default="tilted"
        The argument of the Hermite polynomials: ``tau * tilt`` or ``u / sigma`` (section 4.3).
    tail : {"upper", "lower"}, default="upper"
        The statistic is significant above the upper threshold, and below the lower one, which is
        negative.

    Returns
    -------
    ndarray
        The threshold for each p.

    Examples
    --------
    3,000 trials of 16.5 bubbles on 256 x 256 pixels:

    >>> per_resel = 3000 * 16.5 * 14.1**2 / 256**2
    >>> design = dict(volumes=(1, 512, 256**2), fwhm=14.1, bubbles_per_resel=per_resel)
    >>> print(f"{bubbles_threshold(0.05, p_correct=0.75, **design):.3f}")
    3.916
    >>> print(f"{bubbles_threshold(0.05, p_correct=0.75, tail='lower', **design):.3f}")
    -4.356
    """
    p = probabilities(p, "p")
    sign, cgf = _oriented_law(volumes, bubbles_per_resel, p_correct, tail)
    return sign * invert(_Envelope(cgf, volumes, fwhm, spectral, hermite), p, cgf)


def bubbles_ratio(
    u: ArrayLike, *, bubbles_per_resel: float, p_correct: float, spectral: Spectral = "exact"
) -> Floats:
    """Compute the tilted over the Gaussian p-value for a large 2-D region, (7.11) and (7.13).

    Above one, Gaussian theory is too liberal.

    Parameters
    ----------
    u : array_like
        Positive levels.
    bubbles_per_resel : float
        B: trials times bubbles a trial times ``fwhm**N``, over the volume in which they fall.
    p_correct : float
        The proportion of correct trials.
    spectral : {"exact", "variance", "untilted"}, default="exact"
        ``"untilted"`` gives (7.11) and ``"variance"`` gives (7.13).

    Returns
    -------
    ndarray
        The ratio at each level; infinity where it exceeds the largest float.

    Examples
    --------
    >>> print(f"{bubbles_ratio(3.5, bubbles_per_resel=63.6, p_correct=0.76):.2f}")
    0.40
    """
    u = positive_array(u, "u")
    cgf = _law(bubbles_per_resel, p_correct, ndim=2)
    tilted = tilted_density(u, 2, cgf, spectral=spectral, log=True)
    with np.errstate(over="ignore"):
        return np.exp(tilted - gaussian_density(u, 2, log=True))


def _law(bubbles_per_resel: float, p_correct: float, ndim: int) -> CGF:
    if np.array_equal(bubbles_per_resel, math.inf):
        probabilities(p_correct, "p_correct")
        return GaussianCGF()
    return BubblesCGF(bubbles_per_resel, p_correct, ndim)


def _oriented_law(
    volumes: ArrayLike, bubbles_per_resel: float, p_correct: float, tail: Tail
) -> tuple[float, CGF]:
    """Return the sign that makes this tail the upper one, and the law of the signed field."""
    check_choice(tail, "tail", get_args(Tail))
    volumes = intrinsic_volumes(volumes)
    ndim = volumes.size - 1
    if ndim == 0:
        raise ValueError(
            "volumes must list all of V_0 ... V_N, such as (1, perimeter / 2, area), not one "
            "number. Use box_volumes, ball_volumes or mask_volumes; one pixel is (1, 0, 0)."
        )
    if ndim == 1 and volumes[0] > max(1, volumes[1] / 10):
        warn(
            f"volumes={volumes.tolist()} describes a line in {volumes[0]:g} pieces. If it is an "
            "image's shape, pass box_volumes(shape)."
        )
    cgf = _law(bubbles_per_resel, p_correct, ndim)
    return (1.0, cgf) if tail == "upper" else (-1.0, -cgf)


class _Envelope:
    """The log p-value: the least non-increasing function above the expected EC and the tail."""

    def __init__(
        self, cgf: CGF, volumes: ArrayLike, fwhm: float, spectral: Spectral, hermite: Hermite
    ) -> None:
        self._cgf = cgf
        self._curvatures = isotropic_curvatures(cgf, volumes, fwhm)
        self._spectral = spectral
        self._hermite = hermite
        swept = cgf(np.clip(_SEARCH_TILTS, *cgf.domain), 1)
        levels = np.union1d(_SEARCH_LEVELS, swept[np.abs(swept) < _SEARCH_LEVELS[-1]])
        values = self._capped(levels)
        humps = np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] > values[2:])) + 1
        self._humps = [
            self._summit(levels[index - 1 : index + 2], values[index]) for index in humps
        ]

    def __call__(self, u: ArrayLike) -> Floats:
        log_p = self._capped(u)
        for level, height in self._humps:
            log_p = np.where(np.less_equal(u, level), np.maximum(log_p, height), log_p)
        return log_p[()]

    def _capped(self, u: ArrayLike) -> Floats:
        point = solve_saddlepoint(u, self._cgf)
        expected = sum_densities(point, self._curvatures, self._spectral, self._hermite)
        pointwise = untilted_density(point, 0, self._hermite)
        return np.minimum(np.fmax(expected.resolve(log=True), pointwise.resolve(log=True)), 0.0)

    def _summit(self, bracket: Floats, height: float) -> tuple[float, float]:
        if height > -1e-12:  # capped at one
            return bracket[1], height
        top = scipy.optimize.minimize_scalar(lambda u: -self._capped(u), bounds=bracket[::2])
        return top.x, -top.fun
