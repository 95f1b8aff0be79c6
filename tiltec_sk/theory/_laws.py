"""Cumulant generating functions: polynomials, a sample's, and those of Poisson points."""

import math
from collections.abc import Sequence

import numpy as np
import scipy
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from tiltec_sk._saddlepoint.independent import tilt_discrete
from tiltec_sk.theory._cgf import CGF, exp_remainder, in_blocks
from tiltec_sk.theory._checks import Floats, finite_array, positive, probabilities, single, whole

# The range of tilt times peak height: above it exp overflows, below it the nodes run out.
_EXPONENT_RANGE = (-1e9, 300.0)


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


class SampleCGF(CGF):
    """The CGF of one draw from a sample, centred at the sample's mean.

    It is convex everywhere, but knows nothing beyond the sample's range. For a sum of n draws,
    as in (1.1), wrap it in `WeightedSumCGF`.

    Parameters
    ----------
    samples : array_like
        The values, of any shape.

    Examples
    --------
    >>> cgf = SampleCGF([0, 0, 0, 4])
    >>> round(cgf.variance, 6), cgf.support
    (3.0, (-1.0, 3.0))
    """

    _unreachable = (
        "A sample says nothing beyond its own range. For a sum of several draws use WeightedSumCGF."
    )

    def __init__(self, samples: ArrayLike) -> None:
        values, counts = np.unique(finite_array(samples, "samples"), return_counts=True)
        if values.size < 2:
            raise ValueError("samples must hold at least two different values.")
        self._shares = counts / counts.sum()
        values = values - values @ self._shares
        self._values = values - values @ self._shares  # Removes the first pass's rounding.
        self._bounds = (float(self._values[0]), float(self._values[-1]))

    def _derivatives(self, tilt: Floats, orders: Sequence[int]) -> Floats:
        def evaluate(block: Floats) -> Floats:
            return self._tilted_cumulants(block, max(orders))[list(orders)]

        return in_blocks(evaluate, tilt, self._values.size)

    def _tilted_cumulants(self, tilt: Floats, highest: int) -> Floats:
        """Compute K and its derivatives, which are the cumulants of the reweighted sample."""
        value, shares = tilt_discrete(self._values[:, None], self._shares[:, None], tilt)
        weights = shares.T
        exponents = np.outer(tilt, self._values)
        mean = weights @ self._values

        near = exponents.max(axis=1) < 1  # Both vanish at zero, where the sums above cancel.
        value[near] = np.log1p(exp_remainder(exponents[near]) @ self._shares)
        slope = np.expm1(exponents[near]) @ (self._shares * self._values)
        mean[near] = slope * np.exp(-value[near])

        deviations = self._values - mean[:, None]
        cumulants = [value, mean]
        moments = {}
        weights *= deviations
        for order in range(2, highest + 1):
            weights *= deviations
            moments[order] = weights.sum(axis=1)
            products = (
                math.comb(order - 1, lower - 1) * cumulants[lower] * moments[order - lower]
                for lower in range(2, order - 1)
            )
            cumulants.append(moments[order] - sum(products))
        return np.array(cumulants)


def _kernel_quadrature(ndim: int) -> tuple[Floats, Floats]:
    """Return heights and weights that integrate f(kernel) over space, per kernel volume.

    With t = r^2 / (2 sigma^2) the height is exp(-t) and the measure t^(N/2 - 1) / Gamma(N/2).
    The trapezoidal rule converges geometrically on nodes that are evenly spaced in t far out, in
    log t near the peak, and ever sparser at its very top.
    """
    step = 0.3
    x = np.arange(-12.5, 40.0, step)
    squeeze = np.exp(-x - 8)
    t = np.logaddexp(0, x - squeeze)
    jacobian = -np.expm1(-t) * (1 + squeeze)
    return np.exp(-t), step * jacobian * t ** (ndim / 2 - 1) / math.gamma(ndim / 2)


class _ShotNoiseCGF(CGF):
    """A standardised sum of signed Gaussian kernels, by Campbell's theorem."""

    def __init__(self, per_resel: float, amplitudes: Floats, shares: Floats, ndim: int) -> None:
        heights, weights = _kernel_quadrature(whole(ndim, "ndim", 1))
        per_kernel = per_resel * (math.pi / (4 * math.log(2))) ** (ndim / 2)
        peaks = amplitudes / math.sqrt(per_kernel * 2 ** (-ndim / 2) * (shares @ amplitudes**2))
        self._jumps = np.outer(peaks, heights).ravel()
        self._intensities = np.outer(per_kernel * shares, weights).ravel()
        ends = np.sort(np.outer(1 / peaks, _EXPONENT_RANGE))
        self.domain = (float(ends[:, 0].max()), float(ends[:, 1].min()))

    def _derivatives(self, tilt: Floats, orders: Sequence[int]) -> Floats:
        def evaluate(block: Floats) -> Floats:
            exponents = np.outer(block, self._jumps)
            return np.array([self._integrate(exponents, order) for order in orders])

        return in_blocks(evaluate, tilt, self._jumps.size)

    def _integrate(self, exponents: Floats, order: int) -> Floats:
        if order == 0:
            return exp_remainder(exponents) @ self._intensities
        growth = np.expm1(exponents) if order == 1 else np.exp(exponents)
        return growth @ (self._intensities * self._jumps**order)

    def _spectral_ratio(self, tilt: Floats) -> Floats:
        # Term j of (4.20) is 2 lambda kappa_j / j, and the series sums to 2 I lambda / tilt^2.
        value, slope = self._derivatives(tilt, [0, 1])
        rate = tilt * slope - value
        return np.divide(2 * rate, tilt**2, out=np.ones_like(tilt), where=np.abs(tilt) > 1e-50)


class PoissonCGF(_ShotNoiseCGF):
    """A Poisson process smoothed by a Gaussian kernel, with mean zero and variance one.

    This is the field of Rabinowitz and Siegmund (section 4.3) and of the paper's figure 1.

    Parameters
    ----------
    points_per_resel : float
        The mean number of points in a cube whose side is the kernel's FWHM.
    ndim : int, default=2
        The dimension of the space.

    Examples
    --------
    >>> round(PoissonCGF(10).cumulant(3), 4)
    0.2801
    """

    _unreachable = "A smoothed Poisson process cannot fall below its value with no point nearby."

    def __init__(self, points_per_resel: float, ndim: int = 2) -> None:
        density = positive(points_per_resel, "points_per_resel")
        super().__init__(density, np.ones(1), np.ones(1), ndim)


class BubblesCGF(_ShotNoiseCGF):
    """The Bubbles statistic (7.4) with variance one, whose cumulants are (7.5).

    The Poisson generating function is integrated over the bubble, so no series is cut off.

    Parameters
    ----------
    bubbles_per_resel : float
        B: the number of bubbles in all trials together, times ``fwhm**ndim``, over the volume
        in which they fall.
    p_correct : float
        The proportion of correct trials.
    ndim : int, default=2
        The dimension of the stimulus.

    Examples
    --------
    >>> cgf = BubblesCGF(63.6, 0.76)
    >>> [round(cgf.cumulant(order), 4) for order in (2, 3, 4)]
    [1.0, -0.1352, 0.0344]
    """

    def __init__(self, bubbles_per_resel: float, p_correct: float, ndim: int = 2) -> None:
        density = positive(bubbles_per_resel, "bubbles_per_resel")
        correct = single(probabilities(p_correct, "p_correct"), "p_correct")
        shares = np.array([correct, 1 - correct])
        super().__init__(density, np.array([1.0, -1.0]) / shares, shares, ndim)
