"""Whether a study is too small for the tilted score, judged from its images and design alone.

A location's score has a ceiling: that of the most extreme relabelling. Near it the score no longer
tells a large effect from a huge one, and the threshold can lie above it. Z of measured images
still does, and its maximum is quickly counted in so small a study.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri_exp
from scipy.stats import t as student

from tiltec_sk._euler.expectation import Expectation
from tiltec_sk._euler.joint import JointExpectation
from tiltec_sk._model.base import Design
from tiltec_sk._model.nuisance import LEAST_FREEDOM
from tiltec_sk._nulls.scan import HIGHEST_LEVEL
from tiltec_sk._utils.parallel import batches

# With both ceilings this far above the level that decides, the score is within about three points
# of the power of Z. Nearer, it loses five to all of them.
_TRIED_AT_ONCE = 512  # locations; in most studies the first of them settle the ceiling
_HEADROOM = 1.25


def is_small(eulers: Sequence[JointExpectation], ceiling: float, level: float) -> bool:
    """Tell whether the score's `ceiling`, or that of some outcome's Z, is near a level.

    Z is at most the root of the freedom. Near that, the score is too rough for the Euler
    characteristic, however many relabellings there are.
    """
    freedom = min(euler.null.field.design.freedom for euler in eulers)
    return min(ceiling, np.sqrt(freedom)) < level + _HEADROOM


def score_ceiling(eulers: Sequence[JointExpectation]) -> float:
    """Return the highest score that any location can give, for the outcome where that is least."""
    return min(max(map(_ceiling, euler.parts.values())) for euler in eulers)


def _ceiling(euler: Expectation) -> float:
    """Return the highest score that a sampled location can give; those of most reach are there."""
    null = euler.null
    if not null.local:  # a law that all locations share is no list of their relabellings
        return np.inf
    design = null.field.design
    highest = -np.inf
    for sign in null.signs:
        reach = np.minimum(null.pointwise.reach(sign)[euler.sample.positions], HIGHEST_LEVEL)
        by_reach = np.argsort(-reach)
        for part in batches(len(reach), _TRIED_AT_ONCE):
            some = by_reach[part]
            if reach[some[0]] <= highest:
                break
            values = design.standardize(euler.sample.values[some, 0])
            extremes = -ndtri_exp(design.log_extreme(values, sign))
            highest = max(highest, np.minimum(extremes, reach[some]).max())
    return float(highest)


def z_of_tail(p: float, design: Design) -> float:
    """Return the Z at which Student's t has the one-sided p-value `p`.

    Z is the root of the freedom times a correlation, so few images could not reach a normal level.
    """
    freedom = max(design.freedom, LEAST_FREEDOM)
    t = student.isf(p, freedom - 1)
    return float(t * np.sqrt(freedom / (freedom - 1 + t**2)))
