"""Terms that stand for any smooth dependence on one variable."""

import math

import numpy as np

from tiltec_sk._types import Array

# A misfit biases the statistic by the root of the sample size, so the knots grow with that root,
# one at a time. The first comes at 144 images, where one term more counts for as little as one
# image. With the most, at 1,764, the misfit of a smooth curve is negligible.
_ROOT_PER_KNOT, _MOST_KNOTS = 6, 6
_KNOT_DIGITS = 4  # knots that agree this far, over a range of one, are one knot
_TOTAL_OFFSET = 1e-4  # of the range; without it, the cube root would magnify rounding at zero


def spline_terms(values: Array, degree: int, n_images: int) -> Array:
    """Return powers of the values, the first one first, and a term for each knot at a quantile.

    The terms span the same space if the values are shifted, scaled or negated.
    """
    x = (values - values.mean()) / (np.ptp(values) or 1)
    n_knots = min(max(math.isqrt(n_images) // _ROOT_PER_KNOT - 1, 0), _MOST_KNOTS)
    knots = np.quantile(x, np.linspace(0, 1, n_knots + 2)[1:-1])
    offsets = x[:, None] - np.unique(np.round(knots, _KNOT_DIGITS))
    powers = x[:, None] ** np.arange(1, degree + 1)
    return np.hstack([powers, offsets ** (degree - 1) * np.abs(offsets)])


def total_terms(totals: Array, n_images: int) -> Array:
    """Return a cubic spline in the cube root of each image's total.

    So it holds the total itself, with which image values grow, while outcomes grow more slowly.
    """
    excess = (totals - totals.min()) / np.ptp(totals)
    return spline_terms(np.cbrt(excess + _TOTAL_OFFSET), 3, n_images)
