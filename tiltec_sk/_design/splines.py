"""Confounds that stand for any smooth dependence on one variable."""

import numpy as np

from tiltec_sk._types import Array

_IMAGES_PER_TERM, _MOST_TERMS = 10, 4  # the usual rule for a regression; enough for an S-curve
_SAME = 1e-4, 1e-6  # of the range: knots, and totals, that differ by rounding alone
_OFFSET = 0.05  # the quantile added before the logarithm, so that no total is far out


def spline_terms(values: Array, n_terms: int) -> Array:
    """Return at most `n_terms` columns of a natural cubic spline with knots at quantiles."""
    from scipy.interpolate import CubicSpline

    knots = np.quantile(values, np.linspace(0, 1, n_terms + 1))
    knots = knots[np.diff(knots, prepend=-np.inf) > _SAME[0] * np.ptp(values)]
    if len(knots) < 2:
        return np.empty((len(values), 0))
    return CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")(values)


def total_terms(totals: Array, n_informative: int) -> Array:
    """Return columns for each image's total and a spline in its logarithm.

    Image values grow about linearly with the total, and outcomes with its logarithm. The spline
    gets one term for every ten informative images (the rarer class, for two), from two to four.
    The columns span the same space if the images are shifted or scaled.
    """
    excess = totals - totals.min()
    excess /= excess.max()
    logs = np.log(excess + np.quantile(excess[excess > _SAME[1]], _OFFSET))
    n_terms = min(max(n_informative // _IMAGES_PER_TERM, 2), _MOST_TERMS)
    return np.column_stack([excess, spline_terms(logs, n_terms)])
