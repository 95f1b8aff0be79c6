"""The exponential, the logarithm and the normal tail of a vector."""

import math

from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx, exprel

from tiltec_sk._compiled.compiling import helper
from tiltec_sk._compiled.lanes import (
    EXPONENT_SHIFT,
    Vector,
    full,
    maximum,
    power_of_two,
    shifted_exponent,
)

_LEAST_EXPONENT = -300.0  # products of two such exponentials are still ordinary doubles
_LOG_TWO = math.log(2)
_ROOT_TWO = math.sqrt(2)
# Of (exp(x) - 1) / x, and of 2 artanh(x) / x in the square of x, from the highest power down. They
# are as long as the accuracy that each function states needs.
_EXPREL = Chebyshev.interpolate(exprel, 7, domain=[-_LOG_TWO / 2, _LOG_TWO / 2])
_EXP_SERIES = tuple(_EXPREL.convert(kind=Polynomial).coef[::-1])
_LOG_SERIES = tuple(2 / k for k in range(15, 0, -2))
# Of the normal tail over exp(-x^2 / 2), in t = (x - c) / (x + c), which maps all x from zero on to
# the range from -1 to 1.
_TAIL_CENTRE = 4.0  # c, near which the fewest terms are needed
_TAIL = Chebyshev.interpolate(lambda t: erfcx(_TAIL_CENTRE * (1 + t) / (1 - t) / _ROOT_TWO) / 2, 17)
_TAIL_SERIES = tuple(_TAIL.convert(kind=Polynomial).coef[::-1])


@helper
def _polynomial(x: Vector, coefficients: tuple[float, ...]) -> Vector:
    value = full(coefficients[0])
    for k in range(1, len(coefficients)):
        value = value * x + coefficients[k]
    return value


@helper
def exp(x: Vector) -> Vector:
    """Return ``exp(x)`` for x of at most zero, to 1e-11."""
    x = maximum(x, _LEAST_EXPONENT)
    shifted = x * (1 / _LOG_TWO) + EXPONENT_SHIFT
    rest = x - (shifted - EXPONENT_SHIFT) * _LOG_TWO
    return (1 + rest * _polynomial(rest, _EXP_SERIES)) * power_of_two(shifted)


@helper
def log(x: Vector) -> Vector:
    """Return ``log(x)`` for positive x, to 1e-13."""
    shifted = shifted_exponent(x * _ROOT_TWO)
    nearest = power_of_two(shifted)
    ratio = (x - nearest) / (x + nearest)
    return ratio * _polynomial(ratio * ratio, _LOG_SERIES) + (shifted - EXPONENT_SHIFT) * _LOG_TWO


@helper
def normal_tail(x: Vector) -> Vector:
    """Return the chance that a standard normal exceeds x, for x of at least zero, to 1e-11."""
    t = 1 - 2 * _TAIL_CENTRE / (x + _TAIL_CENTRE)
    return exp(x * x * -0.5) * _polynomial(t, _TAIL_SERIES)
