"""Tilted Euler characteristic densities, as pure functions of arrays.

Equation numbers refer to Chamandy, Worsley, Taylor and Gosselin (2008), "Tilted Euler
characteristic densities for Central Limit random fields, with application to 'bubbles'",
Annals of Statistics 36, 2471-2507.

Functions are vectorised over the level ``u``. A field's distribution is a `CGF`, and ``-cgf`` is
that of the negated field: pass ``-u, -cgf`` for a lower tail. A level outside ``cgf.support`` is a
``ValueError``. Densities are for a unit second spectral moment. Functions of a region take
``fwhm``, with which that moment is 4 log(2) times the variance over ``fwhm**2``.
"""

from tiltec_sk.theory._bubbles import bubbles_pvalue, bubbles_ratio, bubbles_threshold
from tiltec_sk.theory._cgf import CGF, WeightedSumCGF
from tiltec_sk.theory._chi2 import ChiSquaredCGF, chi2_density
from tiltec_sk.theory._densities import gaussian_density, tilted_density, uncorrected_threshold
from tiltec_sk.theory._expected import expected_euler, expected_maxima, rectangle_euler
from tiltec_sk.theory._extent import extent_pvalue, extent_threshold
from tiltec_sk.theory._geometry import ball_volumes, box_volumes, euler_curve, mask_volumes
from tiltec_sk.theory._laws import BubblesCGF, CumulantCGF, GaussianCGF, PoissonCGF, SampleCGF
from tiltec_sk.theory._saddlepoint import Saddlepoint, solve_saddlepoint
from tiltec_sk.theory._tails import normal_score, tail_probability

__all__ = [
    "CGF",
    "BubblesCGF",
    "ChiSquaredCGF",
    "CumulantCGF",
    "GaussianCGF",
    "PoissonCGF",
    "Saddlepoint",
    "SampleCGF",
    "WeightedSumCGF",
    "ball_volumes",
    "box_volumes",
    "bubbles_pvalue",
    "bubbles_ratio",
    "bubbles_threshold",
    "chi2_density",
    "euler_curve",
    "expected_euler",
    "expected_maxima",
    "extent_pvalue",
    "extent_threshold",
    "gaussian_density",
    "mask_volumes",
    "normal_score",
    "rectangle_euler",
    "solve_saddlepoint",
    "tail_probability",
    "tilted_density",
    "uncorrected_threshold",
]
