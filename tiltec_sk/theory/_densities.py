"""Gaussian and tilted Euler characteristic densities, and their inversion."""

import math
from collections.abc import Callable
from typing import Literal, get_args

import numpy as np
import scipy
from numpy.typing import ArrayLike

from tiltec_sk._utils.messages import check_choice
from tiltec_sk.theory._cgf import CGF, check_cgf
from tiltec_sk.theory._checks import Floats, finite_array, positive, probabilities, whole
from tiltec_sk.theory._saddlepoint import Saddlepoint, solve_saddlepoint
from tiltec_sk.theory._tails import Scaled, scaled_normal_tail, upper_tail

Spectral = Literal["exact", "variance", "untilted"]
Hermite = Literal["tilted", "gaussian"]
_MAX_DOUBLINGS = 40


def gaussian_density(u: ArrayLike, k: int, *, variance: float = 1.0, log: bool = False) -> Floats:
    """Compute the EC density of a Gaussian field, equation (1.6).

    Parameters
    ----------
    u : array_like
        Levels.
    k : int
        The order of the density. Zero gives the tail probability.
    variance : float, default=1.0
        The variance of the field. That of each partial derivative is one.
    log : bool, default=False
        Return the natural logarithm, which does not underflow. NaN where the density is negative.

    Returns
    -------
    ndarray
        The density at each level.

    Examples
    --------
    >>> print(f"{gaussian_density(3.0, 2):.6f}, {gaussian_density(50.0, 2, log=True):.2f}")
    0.002116, -1248.84
    """
    deviation = math.sqrt(positive(variance, "variance"))
    z = finite_array(u, "u") / deviation
    if whole(k, "k", 0) == 0:
        return scipy.special.log_ndtr(-z) if log else scipy.special.ndtr(-z)
    return Scaled(_hermite_term(z, k) / deviation**k, z**2 / 2).resolve(log)


def tilted_density(
    u: ArrayLike,
    k: int,
    cgf: CGF,
    *,
    spectral: Spectral = "exact",
    hermite: Hermite = "tilted",
    mixed_skewness: ArrayLike | None = None,
    log: bool = False,
) -> Floats:
    """Compute the tilted EC density, equation (4.5), or its refinements (4.6) and (4.7).

    Each partial derivative of the field has variance one.

    Parameters
    ----------
    u : array_like
        Levels.
    k : int
        The order of the density. Zero gives Robinson's tail, as in (7.8); see `tail_probability`
        for the others.
    cgf : CGF
        The distribution of the field.
    spectral : {"exact", "variance", "untilted"}, default="exact"
        How the second spectral moment responds to the tilt: as the sum of (4.20), known for
        Gaussian, chi-squared, Poisson and Bubbles fields; in proportion to the variance, as in
        (7.12); or not at all, which is (4.5) as printed. The density carries the factor
        ``(tilted moment / untilted moment) ** (k / 2)`` of (4.19).
    hermite : {"tilted", "gaussian"}, default="tilted"
        The argument of the Hermite polynomial: ``tau * tilt`` or ``u / sigma`` (section 4.3).
    mixed_skewness : float or array_like of shape (k,), optional
        One number, ``E[Z**2 Z_k]``, gives (4.6). All of ``E[Z**2 Z_i]`` for i = 1 ... k
        give (4.7).
    log : bool, default=False
        Return the natural logarithm, which does not underflow. NaN where the density is negative.

    Returns
    -------
    ndarray
        The density at each level.

    Examples
    --------
    >>> from tiltec_sk.theory import ChiSquaredCGF, chi2_density
    >>> exact = chi2_density(50 + 50**0.5 * 6, 2, 50) / 2**2
    >>> print(f"{tilted_density(6.0, 2, ChiSquaredCGF(50)) / exact:.2f}")
    0.98
    """
    k = whole(k, "k", 0)
    point = solve_saddlepoint(u, cgf)
    density = untilted_density(point, k, hermite).times(spectral_ratio(point, spectral) ** (k / 2))
    if mixed_skewness is not None:
        density = _refine(density, point, k, finite_array(mixed_skewness, "mixed_skewness"))
    return density.resolve(log)


def untilted_density(point: Saddlepoint, k: int, hermite: Hermite) -> Scaled:
    """Compute (4.5), which leaves the spectral moment untilted."""
    check_choice(hermite, "hermite", get_args(Hermite))
    argument = point.standardized_tilt
    if hermite == "gaussian":
        argument = point.level / math.sqrt(point.cgf.variance)
    if k == 0:
        return upper_tail(scaled_normal_tail(argument), point)
    return Scaled(_hermite_term(argument, k) / point.tilted_variance ** (k / 2), point.rate)


def spectral_ratio(point: Saddlepoint, spectral: Spectral) -> Floats:
    """Compute the tilted second spectral moment over the untilted one."""
    check_choice(spectral, "spectral", get_args(Spectral))
    if spectral == "exact":
        return point.cgf._spectral_ratio(np.ravel(point.tilt)).reshape(point.tilt.shape)
    if spectral == "variance":
        return point.tilted_variance / point.cgf.variance
    return np.ones_like(point.tilt)


def _hermite_term(x: Floats, k: int) -> Floats:
    return scipy.special.eval_hermitenorm(k - 1, x) / (2 * math.pi) ** ((k + 1) / 2)


def _refine(density: Scaled, point: Saddlepoint, k: int, mixed: Floats) -> Scaled:
    if k == 0 or mixed.shape not in ((), (k,)):
        raise ValueError(
            "mixed_skewness refines densities with k >= 1, and is one number (4.6) or k "
            f"numbers (4.7); got shape {mixed.shape} for k={k}."
        )
    mixed = np.atleast_1d(mixed)
    drift = point.tilt**2 / 2
    factor = density.factor * (1 + mixed[-1] * math.sqrt(math.pi / 2) * drift)
    return Scaled(factor, density.exponent + drift**2 / 2 * np.sum(mixed[:-1] ** 2))


def uncorrected_threshold(p: ArrayLike, cgf: CGF, *, hermite: Hermite = "tilted") -> Floats:
    """Find the level that one point exceeds with probability p, by the tail in (7.8).

    This is the level at which to form clusters for `extent_threshold`.

    Parameters
    ----------
    p : array_like
        Pointwise probabilities.
    cgf : CGF
        The distribution of the field.
    hermite : {"tilted", "gaussian"}, default="tilted"
        The argument of the Hermite polynomials: ``tau * tilt`` or ``u / sigma`` (section 4.3).

    Returns
    -------
    ndarray
        The level for each p.

    Examples
    --------
    >>> from tiltec_sk.theory import GaussianCGF
    >>> print(f"{uncorrected_threshold(0.001, GaussianCGF()):.3f}")
    3.090
    """

    def log_tail(u: float) -> Floats:
        return untilted_density(solve_saddlepoint(u, cgf), 0, hermite).resolve(log=True)

    return invert(log_tail, probabilities(p, "p"), check_cgf(cgf))


def invert(log_pvalue: Callable[[float], Floats], p: Floats, cgf: CGF) -> Floats:
    """Find where a non-increasing function of the level falls to each p."""
    return np.reshape([_root(log_pvalue, value, cgf) for value in p.flat], p.shape)[()]


def _root(log_pvalue: Callable[[float], Floats], p: float, cgf: CGF) -> float:
    def excess(u: float) -> float:
        return float(log_pvalue(u)) - math.log(p)

    side = 1.0 if excess(0.0) > 0 else -1.0
    end = cgf.support[1] if side > 0 else cgf.support[0]
    near = 0.0
    deviation = math.sqrt(cgf.variance)
    for _ in range(_MAX_DOUBLINGS):
        far = near + side * min(abs(near) + deviation, abs(end - near) / 2)
        if side * excess(far) <= 0:
            return scipy.optimize.brentq(excess, near, far, xtol=1e-12 * deviation)
        near = far
    raise ValueError(f"No level up to {near:.6g} has p={p:g}. {cgf._unreachable}")
