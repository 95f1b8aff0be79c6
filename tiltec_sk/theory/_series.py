"""Cumulant generating functions that are polynomials."""

import math
from collections.abc import Sequence

import numpy as np
import scipy
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from ._cgf import CGF
from ._checks import Floats, finite_array, positive


class CumulantCGF(CGF):
    """The series (2.3), cut off after the cumulants given.

    A polynomial of degree three or more is the CGF of no distribution, and need not be convex.
    Levels beyond the convex stretch around zero raise a `ValueError`.

    Parameters
    ----------
    cumulants : array_like
        The cumulants of order 2, 3 and so on. The mean is zero.

    Examples
    --------
    >>> CumulantCGF([1.0, -0.25]).support
    (-inf, 2.0)
    """

    _unreachable = (
        "The truncated cumulant series is not convex that far out. "
        "Give more cumulants, or use SampleCGF or a closed form."
    )

    def __init__(self, cumulants: ArrayLike) -> None:
        cumulants = finite_array(cumulants, "cumulants")
        if cumulants.ndim != 1 or not cumulants.size or cumulants[0] <= 0:
            raise ValueError(
                "cumulants must be a vector that starts at order 2, with a positive variance; "
                f"got {cumulants.tolist()}. Leave out the mean."
            )
        factorials = scipy.special.factorial(np.arange(2, cumulants.size + 2))
        self._series = Polynomial(np.r_[0.0, 0.0, cumulants / factorials]).trim()
        # Reversed, the polynomial is led by the variance, however small the last cumulant.
        inverse = Polynomial(self._series.deriv(2).coef[::-1]).roots()
        inverse = inverse.real[np.abs(inverse.imag) <= 1e-7 * np.abs(inverse)]
        flat = 1 / inverse[np.abs(inverse) > 1e-12 * math.sqrt(cumulants[0])]
        self.domain = (
            float(flat[flat < 0].max(initial=-math.inf)),
            float(flat[flat > 0].min(initial=math.inf)),
        )

    def _derivatives(self, tilt: Floats, orders: Sequence[int]) -> Floats:
        return np.array([self._series.deriv(order)(tilt) for order in orders])


class GaussianCGF(CumulantCGF):
    """A Gaussian field, for which every tilted formula reduces to (1.6).

    Parameters
    ----------
    variance : float, default=1.0
        The variance of the field.

    Examples
    --------
    >>> float(GaussianCGF()(3.0))
    4.5
    """

    def __init__(self, variance: float = 1.0) -> None:
        super().__init__([positive(variance, "variance")])

    def _spectral_ratio(self, tilt: Floats) -> Floats:
        return np.ones_like(tilt)
