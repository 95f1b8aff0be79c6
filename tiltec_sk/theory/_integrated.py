"""Numerical integrals of the saddlepoint density (5.11)."""

import math

import numpy as np

from ._checks import Floats
from ._saddlepoint import Saddlepoint, at_tilt

_STEP = 0.1
_DISTANCES = np.exp(np.arange(-25.0, 20.0, _STEP))
_NEGLIGIBLE_RATE = -math.log(1e-6)


def outer_integral(point: Saddlepoint, side: Floats, second_order: bool) -> Floats:
    """Integrate (5.11) from each level away from the mean, in units of ``exp(-rate)``.

    The variable is the tilt, so no equation is solved on the way. The trapezoidal rule runs on
    the logarithm of its distance from the start, compressed to stay within the domain.
    """
    cgf = point.cgf
    end = np.where(side > 0, cgf.domain[1], cgf.domain[0])
    _check_mass_is_within_domain(point, end)
    unit = 1 / (np.sqrt(point.tilted_variance) * (1 + np.abs(point.standardized_tilt)))
    distance = np.multiply.outer(_DISTANCES, unit)
    compression = 1 / (1 + distance / np.abs(end - point.tilt))
    tilts = np.clip(point.tilt + side * distance * compression, *cgf.domain)
    path = at_tilt(tilts, cgf)
    decay = np.exp(np.minimum(point.rate - path.rate, 0))
    density = decay * np.sqrt(np.maximum(path.tilted_variance, 0) / (2 * np.pi))
    if second_order:
        density = density * _correction(path, decay)
    return _STEP * np.sum(density * distance * compression**2, axis=0)


def _correction(path: Saddlepoint, decay: Floats) -> Floats:
    """Compute the braces of (5.11) wherever the density has not died out."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        term = path.standardized_cumulant(4) / 8 - 5 * path.standardized_cumulant(3) ** 2 / 24
    return np.where(decay > 1e-14, 1 + term, 1.0)


def _check_mass_is_within_domain(point: Saddlepoint, end: Floats) -> None:
    finite = np.isfinite(end)
    last = at_tilt(end[finite], point.cgf)
    cut_short = last.rate - np.asarray(point.rate)[finite] < _NEGLIGIBLE_RATE
    if cut_short.any():
        raise ValueError(
            f"The saddlepoint density stops at the level {last.level[cut_short][0]:.6g} before it "
            f'has died out, so it cannot be integrated. Use method="lugannani-rice". '
            f"{point.cgf._unreachable}"
        )
