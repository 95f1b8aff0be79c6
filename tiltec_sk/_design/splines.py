"""Confounds that stand for any smooth dependence on one variable."""

import numpy as np

from tiltec_sk._types import Array

_IMAGES_PER_TERM = 10
_MOST_TERMS = 4


def spline_terms(values: Array, n_terms: int) -> Array:
    """Return at most `n_terms` columns of a natural cubic spline with knots at quantiles."""
    from scipy.interpolate import CubicSpline

    knots = np.quantile(values, np.linspace(0, 1, n_terms + 1))
    knots = knots[np.diff(knots, prepend=-np.inf) > 1e-4 * np.ptp(values)]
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
    logs = np.log(excess + np.quantile(excess[excess > 1e-6], 0.05))
    n_terms = min(max(n_informative // _IMAGES_PER_TERM, 2), _MOST_TERMS)
    return np.column_stack([excess, spline_terms(logs, n_terms)])
