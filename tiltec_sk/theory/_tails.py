"""The zeroth EC density: the tail probability at one point (section 5.2)."""

import math
from typing import Literal, NamedTuple, get_args

import numpy as np
import scipy
from numpy.typing import ArrayLike

from tiltec_sk._utils.messages import check_choice
from tiltec_sk.theory._cgf import CGF
from tiltec_sk.theory._checks import Floats
from tiltec_sk.theory._saddlepoint import Saddlepoint, at_tilt, solve_saddlepoint, through_zero

TailMethod = Literal[
    "robinson",
    "daniels",
    "lugannani-rice",
    "lugannani-rice-second",
    "signed-root",
    "integrated",
    "integrated-second",
    "normalized",
]

_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)
_STEP = 0.1
_DISTANCES = np.exp(np.arange(-25.0, 20.0, _STEP))
_NEGLIGIBLE_RATE = -math.log(1e-6)


class Scaled(NamedTuple):
    """The number ``factor * exp(-exponent)``."""

    factor: Floats
    exponent: Floats

    def resolve(self, log: bool) -> Floats:
        """Return the number, or its natural logarithm, which is NaN if it is negative."""
        if not log:
            return self.factor * np.exp(-self.exponent)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(self.factor) - self.exponent

    def times(self, multiplier: Floats | float) -> "Scaled":
        """Multiply by an ordinary number."""
        return Scaled(self.factor * multiplier, self.exponent)

    def plus(self, other: "Scaled") -> "Scaled":
        """Add, on the scale of the larger term."""
        exponent = np.minimum(self.exponent, other.exponent)
        first = self.factor * np.exp(exponent - self.exponent)
        return Scaled(first + other.factor * np.exp(exponent - other.exponent), exponent)


def tail_probability(
    u: ArrayLike, cgf: CGF, *, method: TailMethod = "lugannani-rice", log: bool = False
) -> Floats:
    """Approximate ``P(Z >= u)``, the zeroth EC density (5.5), at levels of either sign.

    Parameters
    ----------
    u : array_like
        Levels.
    cgf : CGF
        The distribution of the field. Pass ``-u`` and ``-cgf`` for the lower tail.
    method : str, default="lugannani-rice"
        - ``"robinson"``: Robinson's first approximation, the one in (7.8).
        - ``"daniels"``: (5.7).
        - ``"lugannani-rice"``: the first two terms of (5.9).
        - ``"lugannani-rice-second"``: all that (5.9) prints.
        - ``"signed-root"``: its leading term (5.10).
        - ``"integrated"``, ``"integrated-second"``: the first term of (5.12), and both. Their
          total mass is not exactly one, so they can exceed one at negative levels.
        - ``"normalized"``: the first term of (5.12) over its total mass.
    log : bool, default=False
        Return the natural logarithm, which does not underflow.

    Returns
    -------
    ndarray
        The tail at each level.

    Raises
    ------
    ValueError
        If the field is so far from Gaussian that the expansion is not a probability.

    Notes
    -----
    Below the mean, a formula is applied to the negated field and subtracted from the total mass.
    Within 0.01 standard deviations of zero, where (5.9) is 0/0, its correction is interpolated.

    Examples
    --------
    The chance that a chi-squared variable with 4 degrees of freedom exceeds 14 is 0.0073:

    >>> from tiltec_sk.theory import ChiSquaredCGF
    >>> print(f"{tail_probability(5.0, ChiSquaredCGF(4)):.4f}")
    0.0073
    """
    check_choice(method, "method", get_args(TailMethod))
    return zeroth_density(solve_saddlepoint(u, cgf), method).resolve(log)


def normal_score(u: ArrayLike, cgf: CGF) -> Floats:
    """Map levels to the standard normal deviates with the same tail probability.

    This is Barndorff-Nielsen's ``omega + log(zeta / omega) / omega``, in the notation of (5.9)
    and as accurate as its first two terms.

    Parameters
    ----------
    u : array_like
        Levels, of either sign.
    cgf : CGF
        The distribution of the field.

    Returns
    -------
    ndarray
        The score of each level.

    Examples
    --------
    >>> from tiltec_sk.theory import BubblesCGF
    >>> normal_score([-4.0, 0.0, 4.0], BubblesCGF(63.6, 0.76)).round(2)
    array([-3.7 , -0.02,  4.37])
    """

    def shift(point: Saddlepoint) -> Floats:
        return np.log(point.standardized_tilt / point.signed_root) / point.signed_root

    point = solve_saddlepoint(u, cgf)
    return point.signed_root + through_zero(shift, point)


def zeroth_density(point: Saddlepoint, method: TailMethod) -> Scaled:
    """Approximate the tail that points away from the mean, and from it the upper tail."""
    side = np.where(point.tilt < 0, -1.0, 1.0)
    if method in ("integrated", "integrated-second", "normalized"):
        second_order = method == "integrated-second"
        outer = outer_integral(point, side, second_order)
        centre = at_tilt(np.zeros(2), point.cgf)
        mass = outer_integral(centre, np.array([-1.0, 1.0]), second_order).sum()
    else:
        outer = _outer_expansion(point, side, method)
        mass = 1.0
    broken = ~((outer > 0) & (outer * np.exp(-point.rate) < mass))
    if broken.any():
        raise ValueError(
            f"The {method!r} tail is not a probability at the level "
            f"{np.asarray(point.level)[broken][0]:g}: the field is too far from Gaussian for this "
            'expansion. "robinson" and "signed-root" always are, but are no more accurate.'
        )
    tail = upper_tail(outer, point, mass)
    return tail.times(1 / mass) if method == "normalized" else tail


def upper_tail(outer: Floats, point: Saddlepoint, mass: float = 1.0) -> Scaled:
    """Turn the outer tail, in units of ``exp(-rate)``, into the upper tail."""
    below = point.tilt < 0
    factor = np.where(below, mass - outer * np.exp(-point.rate), outer)
    return Scaled(factor, np.where(below, 0.0, point.rate))


def scaled_normal_tail(x: Floats) -> Floats:
    """Compute ``exp(x**2 / 2) * Psi(|x|)``."""
    return scipy.special.erfcx(np.abs(x) / math.sqrt(2)) / 2


def _outer_expansion(point: Saddlepoint, side: Floats, method: TailMethod) -> Floats:
    zeta = np.abs(point.standardized_tilt)
    if method == "robinson":
        return scaled_normal_tail(zeta)
    if method == "daniels":
        bracket = _NORMAL_PEAK * (zeta**2 - 1) - zeta**3 * scaled_normal_tail(zeta)
        return scaled_normal_tail(zeta) + side * point.standardized_cumulant(3) / 6 * bracket
    leading = scaled_normal_tail(point.signed_root)
    if method == "signed-root":
        return leading
    terms = _first_order if method == "lugannani-rice" else _second_order
    return leading + side * _NORMAL_PEAK * through_zero(terms, point)


def _first_order(point: Saddlepoint) -> Floats:
    return 1 / point.standardized_tilt - 1 / point.signed_root


def _second_order(point: Saddlepoint) -> Floats:
    zeta = point.standardized_tilt
    skewness = point.standardized_cumulant(3)
    shape = point.standardized_cumulant(4) / 8 - 5 * skewness**2 / 24
    cubes = 1 / point.signed_root**3 - 1 / zeta**3
    return _first_order(point) + shape / zeta - skewness / (2 * zeta**2) + cubes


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
