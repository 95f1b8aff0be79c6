"""Intrinsic volumes of boxes and balls (section 1.1)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Floats, finite_array, positive, whole


def box_volumes(sides: ArrayLike) -> Floats:
    """Compute the intrinsic volumes of a box, defined by (1.4).

    Parameters
    ----------
    sides : array_like of shape (N,)
        The side lengths, such as an image's shape.

    Returns
    -------
    ndarray of shape (N + 1,)
        V_0 ... V_N, the elementary symmetric polynomials of the sides.

    Examples
    --------
    >>> box_volumes([24, 38]).tolist()
    [1.0, 62.0, 912.0]
    """
    sides = finite_array(sides, "sides")
    if sides.ndim != 1 or not sides.size or (sides < 0).any():
        raise ValueError(f"sides must list one length for each axis, got {sides.tolist()}.")
    return np.poly(-sides).astype(float)


def ball_volumes(radius: float, ndim: int) -> Floats:
    """Compute the intrinsic volumes of a ball, defined by (1.4).

    Parameters
    ----------
    radius : float
        The radius.
    ndim : int
        The dimension: two for a disc.

    Returns
    -------
    ndarray of shape (ndim + 1,)
        V_0 ... V_N.

    Examples
    --------
    >>> ball_volumes(1.0, 3).round(3)
    array([1.   , 4.   , 6.283, 4.189])
    """
    radius, ndim = positive(radius, "radius"), whole(ndim, "ndim", 1)
    unit = [math.pi ** (k / 2) / math.gamma(k / 2 + 1) for k in range(ndim + 1)]
    return np.array(
        [math.comb(ndim, k) * unit[ndim] / unit[ndim - k] * radius**k for k in range(ndim + 1)]
    )
