"""The exponential and the logarithm of a vector."""

import math

from tiltec_sk._compiled.compiling import helper
from tiltec_sk._compiled.lanes import Vector, floor, floor_log2, full, maximum, power_of_two

# Taylor series, as long as the accuracy that each function states needs.
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(9, -1, -1))
_LOG_SERIES = tuple(2 / k for k in range(15, 0, -2))
_LEAST_EXPONENT = -300.0  # products of two such exponentials are still ordinary doubles
_LOG_TWO, _ROOT_TWO = math.log(2), math.sqrt(2)


@helper
def exp(x: Vector) -> Vector:
    """Return ``exp(x)`` for x of at most zero, to 1e-11."""
    x = maximum(x, _LEAST_EXPONENT)
    twos = floor(x * (1 / _LOG_TWO) + 0.5)
    rest, series = x - twos * _LOG_TWO, full(_EXP_SERIES[0])
    for k in range(1, len(_EXP_SERIES)):
        series = series * rest + _EXP_SERIES[k]
    return series * power_of_two(twos)


@helper
def log(x: Vector) -> Vector:
    """Return ``log(x)`` for positive x, to 1e-13."""
    twos = floor_log2(x * _ROOT_TWO)
    nearest = power_of_two(twos)
    ratio, series = (x - nearest) / (x + nearest), full(_LOG_SERIES[0])
    for k in range(1, len(_LOG_SERIES)):
        series = series * (ratio * ratio) + _LOG_SERIES[k]
    return series * ratio + twos * _LOG_TWO
