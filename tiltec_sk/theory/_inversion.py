"""From p-values back to levels."""

import math
from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ._cgf import CGF, check_cgf
from ._checks import Floats, probabilities
from ._densities import Hermite, untilted_density
from ._saddlepoint import solve_saddlepoint

_MAX_DOUBLINGS = 40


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
    near, deviation = 0.0, math.sqrt(cgf.variance)
    for _ in range(_MAX_DOUBLINGS):
        far = near + side * min(abs(near) + deviation, abs(end - near) / 2)
        if side * excess(far) <= 0:
            return scipy.optimize.brentq(excess, near, far, xtol=1e-12 * deviation)
        near = far
    raise ValueError(f"No level up to {near:.6g} has p={p:g}. {cgf._unreachable}")
