"""What a correction offers, and the one that joins counted p-values to the expected ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tiltec_sk._euler.familywise import EulerCorrection
from tiltec_sk._relabelling.counted import CountedCorrection
from tiltec_sk._utils.arrays import Array

# Relabellings beyond the last level that is counted. Their count is good to about a quarter, where
# the expected Euler characteristic of lesions can be twice too large.
FEWEST_COUNTED = 20

Curve = Callable[[Array], Array]  # from levels to p-values, or to their logarithms


class Correction(Protocol):
    """The family-wise p-value of a level."""

    @property
    def counted_to(self) -> float:
        """The least p-value that is counted from relabellings; one, if none is.

        A counted p-value bounds the uncorrected one, and any other is bounded by it.
        """

    def p_value(self, level: Array) -> Array:
        """Return the p-value of each level."""

    def log_p(self, level: Array) -> Array:
        """Return its logarithm."""

    def threshold(self, p: float) -> float:
        """Return the least level whose p-value is at most `p`."""


class ClusterTest(Protocol):
    """Family-wise p-values of whole clusters."""

    level: float  # at which clusters are formed
    decisive: str  # the column of `judge` that decides significance

    @property
    def sizes(self) -> dict[int, Array] | None:
        """What each location adds to a cluster's extent and mass, in each tail; by default, one."""

    def judge(self, extent: Array, mass: Array) -> dict[str, Array]:
        """Return table columns, given each cluster's extent and its summed excess over `level`."""


@dataclass(frozen=True)
class CalibratedCorrection:
    """One non-increasing curve.

    Beyond the counted levels it is the expectation, but no more than the last counted p-value, and
    no less than the count of any relabellings that lie there.
    """

    counted: CountedCorrection
    expected: EulerCorrection

    @property
    def counted_to(self) -> float:
        """The least p-value that is counted."""
        return float(self.counted.p_value(self._last))

    def log_p(self, level: Array) -> Array:
        """Return the log p-value of each level."""
        return self._join(level, self.counted.log_p, self.expected.log_p, np.log(self.counted_to))

    def p_value(self, level: Array) -> Array:
        """Return the p-value of each level."""
        return self._join(level, self.counted.p_value, self.expected.p_value, self.counted_to)

    def threshold(self, p: float) -> float:
        """Return the least level whose p-value is at most `p`."""
        if p >= self.counted_to:
            return self.counted.threshold(p)
        beyond_all = np.nextafter(self.counted.maxima[-1], np.inf)
        return max(self.expected.threshold(p), min(self.counted.threshold(p), beyond_all))

    def _join(self, level: Array, counted: Curve, expected: Curve, last: float) -> Array:
        joined = np.array(counted(level))
        beyond = np.asarray(level > self._last)
        far = np.asarray(level)[beyond]
        least = np.where(far <= self.counted.maxima[-1], joined[beyond], -np.inf)
        joined[beyond] = np.minimum(np.maximum(expected(far), least), last)
        return joined

    @property
    def _last(self) -> Array:
        return self.counted.maxima[-FEWEST_COUNTED:][0]
