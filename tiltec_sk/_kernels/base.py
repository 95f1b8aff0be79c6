"""Compiling with numba, and elementary functions that its loops can vectorise."""

import logging
import math
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import intrinsic

# No flag that assumes finite values: infinity and NaN carry meaning in our tables.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,  # wrappers that nothing calls only take time to compile
}
# Taylor series, as long as the accuracy that each function states needs.
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(9, -1, -1))
_ROUGH_SERIES = _EXP_SERIES[-6:]
_LOG_SERIES = tuple(2 / k for k in range(15, 0, -2))  # errs by 1e-14
_LEAST_EXPONENT = -300.0  # products of two such exponentials are still ordinary doubles
_MANTISSA, _BIAS, _ROOT_HALF = 52, 1023, np.float64(0.5**0.5).view(np.int64)  # of a double


class _Notice(event.Listener):
    """Say once why a first run pauses. The event does not come for code that is in the cache."""

    given = False

    def on_start(self, happening: event.Event) -> None:
        if not _Notice.given and happening.data["dispatcher"].__module__.startswith(__package__):
            _Notice.given = True
            logging.getLogger("tiltec_sk").warning(
                "tiltec_sk is compiling its numerical routines. This takes some seconds, once."
            )

    def on_end(self, happening: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())


def kernel(function: Any) -> Any:
    """Compile on first use, release the GIL, and keep the code wherever it can be written."""
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return numba.njit(function, **_OPTIONS)


_INLINED: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}
helper: Any = numba.njit(**_OPTIONS, **_INLINED)


def _bitcast(context: Any, value: Any) -> Any:
    """Return the integer with a double's bits, or the reverse."""
    other = numba.int64 if value == numba.float64 else numba.float64
    return other(value), lambda c, builder, _, args: builder.bitcast(
        args[0], c.get_value_type(other)
    )


_reinterpret: Any = intrinsic(_bitcast)


@helper
def _exp(x: float, series: tuple[float, ...]) -> float:
    x = max(x, _LEAST_EXPONENT)
    twos = np.floor(x / math.log(2) + 0.5)
    rest, even, odd = x - twos * math.log(2), 0.0, 0.0
    for k in range(0, len(series), 2):  # two chains, so that neither waits for the other
        odd, even = odd * (rest * rest) + series[k], even * (rest * rest) + series[k + 1]
    return (even + odd * rest) * _reinterpret((np.int64(np.int32(twos)) + _BIAS) << _MANTISSA)


@helper
def exp(x: float) -> float:
    """Return ``exp(x)`` for x of at most zero, to 1e-11."""
    return _exp(x, _EXP_SERIES)


@helper
def rough_exp(x: float) -> float:
    """Return the same to 3e-6, and faster."""
    return _exp(x, _ROUGH_SERIES)


@helper
def log(x: float) -> float:
    """Return ``log(x)`` for positive x."""
    bits = _reinterpret(x)
    twos = (bits - _ROOT_HALF) >> _MANTISSA
    rest = _reinterpret(bits - (twos << _MANTISSA))
    ratio, total = (rest - 1) / (rest + 1), 0.0
    for coefficient in _LOG_SERIES:
        total = total * ratio * ratio + coefficient
    return total * ratio + np.int32(twos) * math.log(2)
