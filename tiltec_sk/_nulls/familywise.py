"""From the expected Euler characteristic to family-wise p-values.

The expectation is held as an equivalent number of tests, E[EC] / Psi(level), which neither
underflows nor changes fast, and whose Bonferroni bound is a plain count.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from tiltec_sk._cells import cell_minima, curvatures
from tiltec_sk._nulls.pointwise import FARTHEST_SCORE
from tiltec_sk._types import Array
from tiltec_sk.theory import gaussian_density

FINE_LEVELS = np.arange(0, 800) / 100
LEVELS = np.concatenate([FINE_LEVELS, np.arange(8, 30.1, 0.25)])
COARSE_LEVELS = np.concatenate(
    [[0.25, 1, 1.5], np.arange(2, 6, 0.25), [6, 6.5, 7, 8, 10, 13, 17, 23, 30]]
)


def tests_per_curvature(ndim: int) -> Array:
    """Return the Gaussian densities (1.6) over the tail probability, ``(1 + N, levels)``."""
    return np.array([gaussian_density(LEVELS, k) for k in range(ndim + 1)]) / ndtr(-LEVELS)


def count_cells(mask: Array, reach: Array, strata: Array) -> Array:
    """Count the cells whose corners can all reach each level, ``(2**N, levels, strata)``.

    A location counts up to the first level at or beyond its reach, so that interpolation between
    levels never leaves it out of its own p-value.
    """
    n_strata = int(strata.max()) + 1
    n_levels = np.minimum(np.searchsorted(LEVELS, reach) + 1, len(LEVELS)).astype(np.int16)
    counts = [
        np.bincount(cell.astype(int) * n_strata + strata, minlength=(len(LEVELS) + 1) * n_strata)
        for cell in cell_minima(mask, n_levels)
    ]
    by_level = np.reshape(counts, (len(counts), -1, n_strata))[:, :0:-1]
    return np.cumsum(by_level, axis=1, dtype=float)[:, ::-1]


def sum_tail(cells: Array, measures: Array) -> "Tail":
    """Add up (1.3) over the part of the mask that is in reach, with its own boundary.

    `cells` is from `count_cells`, and `measures` is ``(2**N, coarse levels, strata)``.
    """
    blend = np.array(
        [np.interp(LEVELS, COARSE_LEVELS, unit) for unit in np.eye(len(COARSE_LEVELS))]
    )
    totals = curvatures(cells, blend.T @ measures)
    return Tail((totals * tests_per_curvature(len(totals) - 1)).sum(axis=0), cells[0].sum(axis=1))


@dataclass(frozen=True)
class Tail:
    """One tail's expected Euler characteristic and Bonferroni's bound, as tests at `LEVELS`."""

    tests: Array
    bonferroni: Array | int

    @property
    def bounded(self) -> Array:
        """The number of tests that the correction uses."""
        return np.clip(self.tests, 0, self.bonferroni)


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
