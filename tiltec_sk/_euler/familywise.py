"""From the expected Euler characteristic to family-wise p-values.

The expectation is held as an equivalent number of tests, E[EC] / Psi(level), which neither
underflows nor changes fast, and whose Bonferroni bound is a plain count.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from tiltec_sk._saddlepoint.table import FARTHEST_SCORE
from tiltec_sk._types import Array
from tiltec_sk.theory import gaussian_density

# Fine where thresholds lie, and out to where the normal tail nearly underflows. Roughness changes
# slowly, so it is measured at the coarse levels only.
FINE_LEVELS = np.arange(0, 800) / 100
LEVELS = np.concatenate([FINE_LEVELS, np.arange(8, 30.1, 0.25)])
COARSE_LEVELS = np.concatenate(
    [[0.25, 1, 1.5], np.arange(2, 6, 0.25), [6, 6.5, 7, 8, 10, 13, 17, 23, 30]]
)


def tests_per_curvature(count: int) -> Array:
    """Return the Gaussian densities (1.6) over the tail probability, ``(count, levels)``."""
    return np.array([gaussian_density(LEVELS, k) for k in range(count)]) / ndtr(-LEVELS)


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
