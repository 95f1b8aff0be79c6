"""From the expected Euler characteristic to family-wise p-values.

The expectation is held as an equivalent number of tests, E[EC] / Psi(level), which neither
underflows nor changes fast, and whose Bonferroni bound is a plain count.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from tiltec_sk._nulls.pointwise import FARTHEST_SCORE
from tiltec_sk._types import Array
from tiltec_sk.theory import gaussian_density

LEVELS = np.concatenate([np.arange(0, 800) / 100, np.arange(8, 30.1, 0.25)])
COARSE_LEVELS = np.concatenate(
    [[0.25, 1, 1.5], np.arange(2, 6, 0.25), [6, 6.5, 7, 8, 10, 13, 17, 23, 30]]
)


def tests_per_curvature(ndim: int) -> Array:
    """Return the Gaussian densities (1.6) over the tail probability, ``(1 + N, levels)``."""
    return np.array([gaussian_density(LEVELS, k) for k in range(ndim + 1)]) / ndtr(-LEVELS)


def count_reaching(reach: Array, strata: Array) -> Array:
    """Return how many locations of each stratum can reach each level, ``(levels, strata)``.

    A location counts up to the first level at or beyond its reach, so that interpolation between
    levels never leaves it out of its own p-value.
    """
    n_strata = int(strata.max()) + 1
    last = np.minimum(np.searchsorted(LEVELS, reach), len(LEVELS) - 1)
    counts = np.bincount(last * n_strata + strata, minlength=len(LEVELS) * n_strata)
    return np.cumsum(counts.reshape(-1, n_strata)[::-1], axis=0)[::-1]


def equivalent_tests(curvatures: Array, counts: Array) -> Array:
    """Add up (1.3) over the locations in reach.

    `curvatures` is a location's mean share, ``(1 + N, coarse levels, strata)``, and `counts` is
    from `count_reaching`.
    """
    blend = np.array(
        [np.interp(LEVELS, COARSE_LEVELS, unit) for unit in np.eye(len(COARSE_LEVELS))]
    )
    totals = ((curvatures @ counts.T) * blend).sum(axis=1)
    return (totals * tests_per_curvature(len(curvatures) - 1)).sum(axis=0)


def bounded(tests: Array, reach: Array) -> Array:
    """Keep one tail's number of tests between zero and Bonferroni's."""
    return np.clip(tests, 0, count_reaching(reach, np.zeros(len(reach), dtype=int))[:, 0])


@dataclass(frozen=True)
class EulerCorrection:
    """The family-wise p-value of a score, as a non-increasing curve.

    Attributes
    ----------
    depths : ndarray
        Minus the log of the normal tail at each level; the curve is nearly straight in it.
    log_ps : ndarray
    """

    depths: Array
    log_ps: Array

    @classmethod
    def from_tests(cls, tests: Array, n_tails: int, n_locations: int) -> "EulerCorrection":
        """Build the curve from the number of tests, summed over the tails, at `LEVELS`."""
        depths = -log_ndtr(-np.append(LEVELS, [LEVELS[-1] + 1, FARTHEST_SCORE]))
        beyond = n_tails * n_locations if tests[-1] > 0 else 0
        log_ps = np.log(np.maximum(np.append(tests, [beyond, beyond]), n_tails)) - depths
        # Below zero every one-sided p-value is over a half; the uncorrected one takes over there.
        return cls(depths, np.maximum.accumulate(log_ps[::-1])[::-1])

    def log_p(self, level: Array) -> Array:
        """Return the log p-value of each level."""
        return np.minimum(np.interp(-log_ndtr(-level), self.depths, self.log_ps), 0)

    def p_value(self, level: Array) -> Array:
        """Return the p-value of each level."""
        return np.exp(self.log_p(level))

    def threshold(self, p: float) -> float:
        """Return the least level whose p-value is at most `p`."""
        if np.log(p) >= self.log_ps[0]:
            return float(-ndtri_exp(np.log(p)))
        return float(-ndtri_exp(-np.interp(-np.log(p), -self.log_ps, self.depths)))
