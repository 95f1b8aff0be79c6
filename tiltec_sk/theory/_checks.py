"""Argument checks shared by the formulas."""

import numbers

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

_LARGEST = 1e30  # Powers of anything larger overflow in the Hermite polynomials.


def real_array(values: ArrayLike, name: str) -> Floats:
    """Convert to floats, refusing whatever is not a real number."""
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got {values!r:.80}.")
    return array.astype(np.float64)


def finite_array(values: ArrayLike, name: str) -> Floats:
    """Convert to floats, refusing NaN, infinity and numbers that stand in for it."""
    array = real_array(values, name)
    bad = ~(np.abs(array) <= _LARGEST)
    if bad.any():
        raise ValueError(
            f"{name} must be finite and at most {_LARGEST:g} in size, got {array[bad][0]}. "
            "Leave such values out."
        )
    return array


def positive_array(values: ArrayLike, name: str) -> Floats:
    """Convert to floats above zero."""
    array = finite_array(values, name)
    if (array <= 0).any():
        raise ValueError(f"{name} must be positive, got {array.min():g}.")
    return array


def probabilities(values: ArrayLike, name: str) -> Floats:
    """Convert to floats strictly between zero and one."""
    array = finite_array(values, name)
    bad = (array <= 0) | (array >= 1)
    if bad.any():
        raise ValueError(
            f"{name} must lie strictly between 0 and 1, got {array[bad][0]:g}. "
            "Give a proportion, not a percentage."
        )
    return array


def single(array: Floats, name: str) -> float:
    """Unwrap an argument that is not vectorised."""
    if array.ndim:
        raise ValueError(f"{name} must be one number, got an array of shape {array.shape}.")
    return float(array)


def positive(value: float, name: str) -> float:
    """Convert to one float above zero."""
    return single(positive_array(value, name), name)


def whole(value: int, name: str, minimum: int) -> int:
    """Convert to an integer of at least `minimum`."""
    if not isinstance(value, numbers.Integral) or value < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, got {value!r}.")
    return int(value)


def intrinsic_volumes(volumes: ArrayLike) -> Floats:
    """Convert V_0 ... V_N. The lower ones can be negative, for a region with holes."""
    array = finite_array(volumes, "volumes")
    if array.ndim != 1 or not array.size:
        raise ValueError(
            "volumes must list the intrinsic volumes V_0 ... V_N, such as (1, perimeter / 2, "
            f"area); got shape {array.shape}. Use box_volumes, ball_volumes or mask_volumes."
        )
    if not array.any() or array[np.flatnonzero(array)[-1]] < 0:
        raise ValueError(
            f"volumes {array.tolist()} describe no region: the last that is not zero is its "
            "size, and must be positive."
        )
    return array
