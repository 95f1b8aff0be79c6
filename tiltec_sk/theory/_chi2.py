"""The chi-squared field of section 6, whose densities are known exactly."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import scipy
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from tiltec_sk.theory._cgf import CGF, exp_remainder
from tiltec_sk.theory._checks import Floats, finite_array, positive, whole
from tiltec_sk.theory._tails import Scaled

_UNDERFLOW = 1e-250
_LAGUERRE_NODES = 20


class ChiSquaredCGF(CGF):
    """The scaled chi-squared field ``(Y - df) / sqrt(df)`` of section 6. Its variance is two.

    Parameters
    ----------
    df : float
        The degrees of freedom of Y.

    Examples
    --------
    >>> ChiSquaredCGF(25).variance
    2.0
    """

    _unreachable = "A scaled chi-squared field lies above -sqrt(df)."

    def __init__(self, df: float) -> None:
        self._df = positive(df, "df")
        self._pole = math.sqrt(self._df) / 2
        self.domain = (-math.inf, self._pole * (1 - 1e-12))
        self._bounds = (-2 * self._pole, math.inf)

    def _derivatives(self, tilt: Floats, orders: Sequence[int]) -> Floats:
        return np.array([self._derivative(tilt, order) for order in orders])

    def _derivative(self, tilt: Floats, order: int) -> Floats:
        if order == 0:
            return self._df / 2 * exp_remainder(np.log1p(-tilt / self._pole))
        stretch = self._spectral_ratio(tilt)
        if order == 1:
            return 2 * tilt * stretch
        return 2 * math.factorial(order - 1) * stretch**order / self._pole ** (order - 2)

    def _spectral_ratio(self, tilt: Floats) -> Floats:
        # The tilt stretches each component's variance by 1 + u / sqrt(df), but not its gradient.
        return self._pole / (self._pole - tilt)


def chi2_density(y: ArrayLike, k: int, df: int, *, log: bool = False) -> Floats:
    """Compute the exact EC density of a chi-squared field, equation (6.1).

    The Gaussian components have unit variance and unit second spectral moment. The density of
    the scaled field `ChiSquaredCGF` at u is ``chi2_density(df + sqrt(df) * u, k, df) / 2**k``,
    equation (6.3).

    Parameters
    ----------
    y : array_like
        Levels of the sum of squares.
    k : int
        The order of the density. Zero gives the tail probability.
    df : int
        The number of components.
    log : bool, default=False
        Return the natural logarithm, which does not underflow. NaN where the density is negative.

    Returns
    -------
    ndarray
        The density at each level.

    Examples
    --------
    >>> print(f"{chi2_density(20.0, 2, 5):.6f}")
    0.002750
    """
    y = finite_array(y, "y")
    k = whole(k, "k", 0)
    df = whole(df, "df", 1)
    if k == 0:
        return _tail(np.maximum(y, 0), df).resolve(log)
    inside = y > 0
    y = np.where(inside, y, 1.0)
    about_zero = _coefficients(k, df)
    factor = np.where(
        y < df / 2,
        polynomial.polyval(y, [float(c) for c in about_zero]),
        polynomial.polyval(y - df, _recentre(about_zero, df)),
    )
    exponent = k / 2 * np.log(2 * np.pi * y) - np.log(2 * y) - _log_pdf(y, df)
    return Scaled(np.where(inside, factor, 0.0), exponent).resolve(log)


def _log_pdf(y: Floats, df: int) -> Floats:
    return (df / 2 - 1) * np.log(y / 2) - y / 2 - math.lgamma(df / 2) - math.log(2)


def _coefficients(k: int, df: int) -> list[Fraction]:
    """Collect the double sum of (6.1) by powers of y."""
    coefficients = [Fraction(0)] * k
    for j in range((k + 1) // 2):
        for m in range(k - 2 * j):
            count = math.comb(df - 1, k - 1 - 2 * j - m) * math.factorial(k - 1)
            term = Fraction(count, math.factorial(m) * math.factorial(j) * 2**j)
            coefficients[j + m] += (-1) ** (k - 1 + j + m) * term
    return coefficients


def _recentre(coefficients: list[Fraction], centre: int) -> list[float]:
    """Expand about the mean in exact arithmetic: there the terms cancel to many digits."""
    terms = list(enumerate(coefficients))
    return [
        float(sum(c * math.comb(old, new) * centre ** (old - new) for old, c in terms[new:]))
        for new in range(len(terms))
    ]


def _tail(y: Floats, df: int) -> Scaled:
    """Take SciPy's tail, and where it underflows integrate the density relative to its start."""
    factor = np.array(scipy.special.chdtrc(df, y))
    exponent = np.zeros(y.shape)
    far = factor < _UNDERFLOW
    start = y[far]
    power = df / 2 - 1
    decay = 1 / 2 - power / start
    nodes, weights = scipy.special.roots_laguerre(_LAGUERRE_NODES)
    excess = np.outer(1 / (decay * start), nodes)
    factor[far] = np.exp(power * (np.log1p(excess) - excess)) @ weights / decay
    exponent[far] = -_log_pdf(start, df)
    return Scaled(factor, exponent)
