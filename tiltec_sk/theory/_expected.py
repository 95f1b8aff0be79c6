"""The expected Euler characteristic of an excursion set."""

import itertools
import math
from collections.abc import Sequence
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from tiltec_sk._utils.messages import check_choice
from tiltec_sk.theory._cgf import CGF
from tiltec_sk.theory._checks import (
    Floats,
    finite_array,
    intrinsic_volumes,
    positive,
    positive_array,
)
from tiltec_sk.theory._densities import Hermite, Spectral, spectral_ratio, untilted_density
from tiltec_sk.theory._saddlepoint import Saddlepoint, solve_saddlepoint
from tiltec_sk.theory._tails import Scaled, TailMethod, zeroth_density


def expected_euler(
    u: ArrayLike,
    cgf: CGF,
    *,
    volumes: ArrayLike,
    fwhm: float,
    spectral: Spectral = "exact",
    hermite: Hermite = "tilted",
    zeroth: TailMethod | None = None,
    log: bool = False,
) -> Floats:
    """Compute the expected EC of ``{Z >= u}`` for an isotropic field, equations (1.3) and (4.19).

    At high levels it approximates the p-value of the maximum (1.2). At low ones it is no
    probability: it can be negative or exceed one.

    Parameters
    ----------
    u : array_like
        Levels.
    cgf : CGF
        The distribution of the field. Pass ``-u`` and ``-cgf`` for the set ``{Z <= u}``.
    volumes : array_like
        The intrinsic volumes V_0 ... V_N of the search region.
    fwhm : float
        The smoothness, in the unit of `volumes`: each partial derivative has the variance
        ``4 * log(2) * cgf.variance / fwhm**2``. For smoothed noise or points it is the kernel's
        FWHM (7.6); for a chi-squared field, that of its components over ``sqrt(2)``.
    spectral : {"exact", "variance", "untilted"}, default="exact"
        The tilted second spectral moment: the sum of (4.20), in proportion to the variance, or as
        it is without the tilt.
    hermite : {"tilted", "gaussian"}, default="tilted"
        The argument of the Hermite polynomials: ``tau * tilt`` or ``u / sigma`` (section 4.3).
    zeroth : str, optional
        A method of `tail_probability` for the term k = 0. By default `tilted_density` gives it.
    log : bool, default=False
        Return the natural logarithm, which does not underflow. NaN where the value is negative.

    Returns
    -------
    ndarray
        The expectation at each level.

    Examples
    --------
    >>> from tiltec_sk.theory import GaussianCGF, box_volumes
    >>> square = box_volumes([227, 227])
    >>> expected_euler([-9.0, 1.0, 3.92], GaussianCGF(), volumes=square, fwhm=18.8).round(2)
    array([ 1.  , 19.61,  0.05])
    """
    point = solve_saddlepoint(u, cgf)
    curvatures = isotropic_curvatures(cgf, volumes, fwhm)
    return sum_densities(point, curvatures, spectral, hermite, zeroth).resolve(log)


def rectangle_euler(
    u: ArrayLike,
    cgf: CGF,
    *,
    sides: ArrayLike,
    spectral_moments: ArrayLike,
    spectral: Spectral = "exact",
    hermite: Hermite = "tilted",
    zeroth: TailMethod | None = None,
    log: bool = False,
) -> Floats:
    """Compute the expected EC on a rectangle, for a field that need not be isotropic, (4.18).

    Parameters
    ----------
    u : array_like
        Levels.
    cgf : CGF
        The distribution of the field.
    sides : array_like of shape (N,)
        The side lengths.
    spectral_moments : array_like of shape (N, N) or (*u.shape, N, N)
        The covariance of the gradient. If it is tilted already, pass ``spectral="untilted"``.
    spectral : {"exact", "variance", "untilted"}, default="exact"
        The tilted second spectral moment: the sum of (4.20), in proportion to the variance, or as
        it is without the tilt.
    hermite : {"tilted", "gaussian"}, default="tilted"
        The argument of the Hermite polynomials: ``tau * tilt`` or ``u / sigma`` (section 4.3).
    zeroth : str, optional
        A method of `tail_probability` for the term k = 0. By default `tilted_density` gives it.
    log : bool, default=False
        Return the natural logarithm, which does not underflow.

    Returns
    -------
    ndarray
        The expectation at each level.

    Examples
    --------
    >>> from tiltec_sk.theory import PoissonCGF
    >>> moments = [[0.02, 0.01], [0.01, 0.04]]
    >>> value = rectangle_euler(4.5, PoissonCGF(50), sides=[100, 80], spectral_moments=moments)
    >>> print(f"{value:.3f}")
    0.010
    """
    point = solve_saddlepoint(u, cgf)
    moments = _covariances(spectral_moments)
    sides = positive_array(sides, "sides")
    if sides.shape != moments.shape[-1:]:
        raise ValueError(
            f"spectral_moments is for {moments.shape[-1]} axes, but sides has shape "
            f"{sides.shape}. Give one side for each axis."
        )

    def facet(axes: list[int]) -> Floats:
        return sides[axes].prod() * np.sqrt(np.linalg.det(moments[..., axes, :][..., axes]))

    curvatures = [
        sum(facet(list(axes)) for axes in itertools.combinations(range(sides.size), k))
        for k in range(sides.size + 1)
    ]
    return sum_densities(point, curvatures, spectral, hermite, zeroth).resolve(log)


def expected_maxima(
    u: ArrayLike,
    cgf: CGF,
    *,
    volume: float,
    spectral_moments: ArrayLike,
    spectral: Spectral = "exact",
    log: bool = False,
) -> Floats:
    """Compute Rabinowitz and Siegmund's expected number of local maxima above u, (4.17).

    The determinant enters by its square root, as in (4.18), which (4.17) as printed omits.

    Parameters
    ----------
    u : array_like
        High levels.
    cgf : CGF
        The distribution of the field.
    volume : float
        The volume of the search region.
    spectral_moments : array_like of shape (N, N) or (*u.shape, N, N)
        The covariance of the gradient. If it is tilted already, pass ``spectral="untilted"``.
    spectral : {"exact", "variance", "untilted"}, default="exact"
        The tilted second spectral moment: the sum of (4.20), in proportion to the variance, or as
        it is without the tilt.
    log : bool, default=False
        Return the natural logarithm, which does not underflow.

    Returns
    -------
    ndarray
        The expectation at each level.

    Examples
    --------
    >>> from tiltec_sk.theory import PoissonCGF
    >>> moments = [[0.02, 0.01], [0.01, 0.04]]
    >>> print(f"{expected_maxima(4.5, PoissonCGF(50), volume=8000, spectral_moments=moments):.3f}")
    0.009
    """
    point = solve_saddlepoint(positive_array(u, "u"), cgf)
    moments = _covariances(spectral_moments)
    ndim = moments.shape[-1]
    determinant = np.linalg.det(moments) * spectral_ratio(point, spectral) ** ndim
    factor = np.sqrt(determinant / point.tilted_variance) * point.tilt ** (ndim - 1)
    constant = positive(volume, "volume") / (2 * math.pi) ** ((ndim + 1) / 2)
    return Scaled(constant * factor, point.rate).resolve(log)


def isotropic_curvatures(cgf: CGF, volumes: ArrayLike, fwhm: float) -> list[float]:
    """Scale V_k by the second spectral moment to the power k/2."""
    roughness = math.sqrt(4 * math.log(2) * cgf.variance) / positive(fwhm, "fwhm")
    return [volume * roughness**k for k, volume in enumerate(intrinsic_volumes(volumes))]


def sum_densities(
    point: Saddlepoint,
    curvatures: Sequence[Floats | float],
    spectral: Spectral,
    hermite: Hermite,
    zeroth: TailMethod | None = None,
) -> Scaled:
    """Add up (1.3), tilting the curvatures."""
    ratio = spectral_ratio(point, spectral)
    if zeroth is None:
        total = untilted_density(point, 0, hermite).times(curvatures[0])
    else:
        check_choice(zeroth, "zeroth", get_args(TailMethod))
        total = zeroth_density(point, zeroth).times(curvatures[0])
    for k, curvature in enumerate(curvatures[1:], start=1):
        total = total.plus(untilted_density(point, k, hermite).times(curvature * ratio ** (k / 2)))
    return total


def _covariances(spectral_moments: ArrayLike) -> Floats:
    moments = finite_array(spectral_moments, "spectral_moments")
    if moments.ndim < 2 or moments.shape[-1] != moments.shape[-2] or not moments.shape[-1]:
        raise ValueError(f"spectral_moments must be an N x N matrix, got shape {moments.shape}.")
    asymmetry = np.abs(moments - moments.swapaxes(-1, -2)).max()
    if asymmetry > 1e-6 * np.abs(moments).max() or (np.linalg.eigvalsh(moments) <= 0).any():
        raise ValueError(
            "spectral_moments is the covariance of the gradient: it must be symmetric and "
            "positive definite."
        )
    return moments
