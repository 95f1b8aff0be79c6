"""Confounds that stand for any smooth dependence on each image's total."""

import numpy as np

from tiltec_sk._types import Array

_IMAGES_PER_TERM = 10
_MOST_TERMS = 4


def total_terms(totals: Array, n_informative: int) -> Array:
    """Return columns for the total itself and a natural cubic spline in its logarithm.

    Image values grow about linearly with the total, and outcomes with its logarithm. The spline
    gets one term for every ten informative images (the rarer class, for two), from two to four.
    The columns span the same space if the images are shifted or scaled.
    """
    from scipy.interpolate import CubicSpline

    excess = totals - totals.min()
    excess /= excess.max()
    logs = np.log(excess + np.quantile(excess[excess > 1e-6], 0.05))
    n_terms = np.clip(n_informative // _IMAGES_PER_TERM, 2, _MOST_TERMS)
    knots = np.quantile(logs, np.linspace(0, 1, n_terms + 1))
    knots = knots[np.diff(knots, prepend=-np.inf) > 1e-3]
    spline = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
    return np.column_stack([excess, spline(logs)])
