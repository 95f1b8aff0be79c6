"""Tilted Euler characteristic densities, as pure functions of arrays.

Equation numbers refer to Chamandy, Worsley, Taylor and Gosselin (2008), "Tilted Euler
characteristic densities for Central Limit random fields, with application to 'bubbles'",
Annals of Statistics 36, 2471-2507.
"""

from ._bubbles import bubbles_pvalue, bubbles_ratio, bubbles_threshold
from ._cgf import CGF, WeightedSumCGF
from ._chi2 import ChiSquaredCGF, chi2_density
from ._densities import gaussian_density, tilted_density
from ._euler import euler_curve
from ._expected import expected_euler, expected_maxima, rectangle_euler
from ._extent import extent_pvalue, extent_threshold
from ._inversion import uncorrected_threshold
from ._mask import mask_volumes
from ._poisson import BubblesCGF, PoissonCGF
from ._saddlepoint import Saddlepoint, solve_saddlepoint
from ._sample import SampleCGF
from ._series import CumulantCGF, GaussianCGF
from ._tails import normal_score, tail_probability
from ._volumes import ball_volumes, box_volumes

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
