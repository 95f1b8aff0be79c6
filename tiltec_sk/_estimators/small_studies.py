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

# With a ceiling this far above the level that decides, the score has about the power of Z. At one,
# it loses five to ten points.
HEADROOM = 2.25


def headroom(eulers: Sequence[JointExpectation], level: float) -> float:
    """Return how far above a level the best location's ceiling lies, for the worst outcome."""
    ceilings = [max(map(_ceiling, euler.parts.values())) for euler in eulers]
    return min(ceilings) - level


def _ceiling(euler: Expectation) -> float:
    """Return the highest score that a sampled location can give; those of most reach are there."""
    null = euler.null
    if not null.local:  # a law that all locations share is no list of their relabellings
        return np.inf
    design = null.field.design
    values = design.standardize(euler.sample.values[:, 0])
    highest = []
    for sign in null.signs:
        extremes = -ndtri_exp(design.log_ceiling(values, sign))
        reach = null.pointwise.reach(sign)[euler.sample.positions]
        highest.append(np.minimum(extremes, reach).max())
    return float(max(highest))


def z_of_tail(p: float, design: Design) -> float:
    """Return the Z at which Student's t has the one-sided p-value `p`.

    Z is the root of the freedom times a correlation, so few images could not reach a normal level.
    """
    freedom = max(design.freedom, LEAST_FREEDOM)
    t = student.isf(p, freedom - 1)
    return float(t * np.sqrt(freedom / (freedom - 1 + t**2)))
