"""From the expected Euler characteristic to family-wise p-values.

The expectation is held as an equivalent number of tests, E[EC] / Psi(level), which neither
underflows nor changes fast, and whose Bonferroni bound is a plain count. EC is the Euler
characteristic of the locations whose score is at least the level, and Psi is the normal upper tail.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from tiltec_sk._nulls.scan import HIGHEST_LEVEL
from tiltec_sk._saddlepoint.table import FARTHEST_SCORE
from tiltec_sk._utils.arrays import Array
from tiltec_sk.theory._densities import gaussian_density

# Fine where thresholds lie, and out to where the normal tail nearly underflows. Roughness changes
# slowly, so it is measured at the coarse levels only.
FINE_LEVELS = np.arange(0, 800) / 100
LEVELS = np.concatenate([FINE_LEVELS, np.arange(8, HIGHEST_LEVEL + 0.1, 0.25)])
COARSE_LEVELS = np.concatenate(
    [[0.25, 1, 1.5], np.arange(2, 6, 0.25), [6, 6.5, 7, 8, 10, 13, 17, 23, HIGHEST_LEVEL]]
)
_RARE = 1e-17  # below this mean, the chance of a clump equals it to the last digit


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
    log_counts : ndarray
        The log of the envelope of the expectation.
    n_tails : int
    clumped : bool
        Whether the p-value is the chance that a Poisson number of clumps with that mean is not
        zero. If not, it is the expectation itself, up to one.
    """

    depths: Array
    log_counts: Array
    n_tails: int
    clumped: bool
    counted_to: ClassVar[float] = 1.0

    @classmethod
    def from_tests(
        cls, tests: Array, n_tails: int, n_locations: int, *, clumped: bool
    ) -> "EulerCorrection":
        """Build the curve from the number of tests, summed over the tails, at `LEVELS`."""
        depths = -log_ndtr(-np.append(LEVELS, [LEVELS[-1] + 1, FARTHEST_SCORE]))
        beyond = n_tails * n_locations if tests[-1] > 0 else 0
        logs = np.log(np.maximum(np.append(tests, [beyond, beyond]), n_tails)) - depths
        return cls(depths, np.maximum.accumulate(logs[::-1])[::-1], n_tails, clumped)

    def log_p(self, level: Array) -> Array:
        """Return the log p-value of each level, which is at least the uncorrected one."""
        depth = -log_ndtr(-level)
        log_p = np.interp(depth, self.depths, self.log_counts)
        if self.clumped:
            count = np.exp(log_p)
            log_p = np.where(count > _RARE, np.log(-np.expm1(-np.maximum(count, _RARE))), log_p)
        alone = np.log(self.n_tails) - np.minimum(depth, self.depths[-1])
        return np.minimum(np.maximum(log_p, alone), 0)

    def p_value(self, level: Array) -> Array:
        """Return the p-value of each level."""
        return np.exp(self.log_p(level))

    def threshold(self, p: float) -> float:
        """Return the least level whose p-value is at most `p`."""
        log_count = np.log(-np.log1p(-p) if self.clumped else p)
        depth = np.interp(-log_count, -self.log_counts, self.depths, left=0)
        return float(-ndtri_exp(min(-depth, np.log(p / self.n_tails))))
