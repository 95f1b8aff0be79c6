"""The saddlepoint equation and the quantities at its root."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tiltec_sk.theory._cgf import CGF, check_cgf
from tiltec_sk.theory._checks import Floats, finite_array

_MAX_ITERATIONS = 300
_TOLERANCE = 1e-14
_BRIDGE_HALF_WIDTH = 0.01  # in standard deviations; balances rounding against interpolation


@dataclass(frozen=True, eq=False)
class Saddlepoint:
    """The root of (4.3) at each level, as `solve_saddlepoint` returns it.

    Attributes
    ----------
    cgf : CGF
        The distribution of the field.
    level : ndarray
        u.
    tilt : ndarray
        The root of ``K'(tilt) = level``.
    rate : ndarray
        ``I = tilt * level - K(tilt)``.
    tilted_variance : ndarray
        ``K''(tilt)``, the paper's tau squared.

    Examples
    --------
    >>> from tiltec_sk.theory import GaussianCGF
    >>> point = solve_saddlepoint(-3.0, GaussianCGF())
    >>> float(point.rate), float(point.signed_root)
    (4.5, -3.0)
    """

    cgf: CGF
    level: Floats
    tilt: Floats
    rate: Floats
    tilted_variance: Floats

    @cached_property
    def signed_root(self) -> Floats:
        """``sign(tilt) * sqrt(2 * rate)``, the omega of (5.9)."""
        return np.sign(self.tilt) * np.sqrt(2 * self.rate)

    @cached_property
    def standardized_tilt(self) -> Floats:
        """``tilt * sqrt(tilted_variance)``, the zeta of (5.9)."""
        return self.tilt * np.sqrt(self.tilted_variance)

    def standardized_cumulant(self, order: int) -> Floats:
        """Return a cumulant of the tilted distribution with variance one, as under (5.11).

        Parameters
        ----------
        order : int
            Three for the skewness, four for the excess kurtosis, and so on.
        """
        return self.cgf(self.tilt, order) / self.tilted_variance ** (order / 2)


def solve_saddlepoint(u: ArrayLike, cgf: CGF) -> Saddlepoint:
    """Solve the saddlepoint equation ``K'(tilt) = u``, equation (4.3).

    Newton's method runs inside a bracket, and bisects whenever a step would leave it.

    Parameters
    ----------
    u : array_like
        Levels, of either sign.
    cgf : CGF
        The distribution of the field.

    Returns
    -------
    Saddlepoint
        The tilt, rate and tilted variance, each shaped like `u`.

    Raises
    ------
    ValueError
        If a level is outside ``cgf.support``.

    Examples
    --------
    >>> from tiltec_sk.theory import ChiSquaredCGF
    >>> solve_saddlepoint([0.0, 4.0], ChiSquaredCGF(16)).tilt.round(6)
    array([0., 1.])
    """
    level = finite_array(u, "u")
    low, high = check_cgf(cgf).support
    outside = (level <= low) | (level >= high)
    if outside.any():
        raise ValueError(
            f"There is no saddlepoint at the level {level[outside][0]:g}, only between "
            f"{low:.6g} and {high:.6g}. {cgf._unreachable}"
        )
    tilt = _newton(level.ravel(), cgf).reshape(level.shape)
    rate = np.maximum(tilt * level - cgf(tilt), 0)
    return Saddlepoint(cgf, level[()], tilt[()], rate, cgf(tilt, 2))


def at_tilt(tilt: Floats, cgf: CGF) -> Saddlepoint:
    """Describe the levels whose saddlepoints are these tilts."""
    value, level, variance = cgf._derivatives(tilt.ravel(), [0, 1, 2]).reshape(3, *tilt.shape)
    return Saddlepoint(cgf, level, tilt, np.maximum(tilt * level - value, 0), variance)


def through_zero(formula: Callable[[Saddlepoint], Floats], point: Saddlepoint) -> Floats:
    """Evaluate a formula that is 0/0 at tilt zero, bridging that gap with a quintic."""
    cgf = point.cgf
    deviation = math.sqrt(point.cgf.variance)
    third = abs(cgf.cumulant(3)) / deviation**2
    fourth = abs(cgf.cumulant(4)) / deviation**2
    half_width = _BRIDGE_HALF_WIDTH / max(deviation, third, math.sqrt(fourth))
    half_width = min(half_width, -cgf.domain[0] / 4, cgf.domain[1] / 4)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        values = np.array(formula(point))
    near = np.abs(point.tilt) < half_width
    if near.any():
        nodes = np.array([-3.0, -2.0, -1.0, 1.0, 2.0, 3.0])
        bridge = np.polyfit(nodes, formula(at_tilt(nodes * half_width, cgf)), nodes.size - 1)
        values[near] = np.polyval(bridge, np.asarray(point.tilt)[near] / half_width)
    return values


def _newton(level: Floats, cgf: CGF) -> Floats:
    """Solve on the asinh scale, where both a linear and an exponential K' are nearly straight."""
    deviation = math.sqrt(cgf.variance)
    low = np.where(level < 0, cgf.domain[0], 0.0)
    high = np.where(level > 0, cgf.domain[1], 0.0)
    tilt = np.clip(level / cgf.variance, low / 2, high / 2)
    active = np.flatnonzero(np.abs(level) > 1e-100 * deviation)
    for _ in range(_MAX_ITERATIONS):
        if not active.size:
            return tilt
        now = tilt[active]
        target = level[active]
        slope, curvature = cgf._derivatives(now, [1, 2])
        low[active] = below = np.where(slope <= target, now, low[active])
        high[active] = above = np.where(slope >= target, now, high[active])
        miss = np.arcsinh(slope / deviation) - np.arcsinh(target / deviation)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            step = miss * np.hypot(slope, deviation) / curvature
        # Limiting growth keeps a flat stretch of K' from throwing the tilt to infinity.
        proposal = now - np.clip(step, -10 * np.abs(now), 10 * np.abs(now))
        inside = (proposal > below) & (proposal < above)
        done = np.fmin(np.abs(step), above - below) <= _TOLERANCE * np.abs(now)
        tilt[active] = np.where(inside, proposal, np.where(done, now, (below + above) / 2))
        active = active[~done]
    raise ValueError(
        f"The saddlepoint at the level {level[active[0]]:g} is lost in rounding: the level is "
        "too close to the end of the field's range. Ask for a less extreme one."
    )
