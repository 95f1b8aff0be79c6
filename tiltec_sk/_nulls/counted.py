"""P-values by counting relabellings."""

from dataclasses import dataclass

import numpy as np

from tiltec_sk._types import Array


@dataclass(frozen=True)
class CountedCorrection:
    """The null distribution of a maximum.

    Attributes
    ----------
    maxima : ndarray
        Sorted.
    extra : int
        One for random relabellings, where the data count as one more; zero for a complete list,
        which holds them already.
    """

    maxima: Array
    extra: int

    def p_value(self, level: Array) -> Array:
        """Return the share of relabellings whose maximum is at least each level."""
        count = len(self.maxima) - np.searchsorted(self.maxima, level, side="left")
        return np.maximum(count + self.extra, 1) / (len(self.maxima) + self.extra)

    def log_p(self, level: Array) -> Array:
        """Return the log of `p_value`."""
        return np.log(self.p_value(level))

    def threshold(self, p: float) -> float:
        """Return the least level whose p-value is at most `p`; infinity if there is none."""
        above = np.nextafter(self.maxima, np.inf)
        passing = above[self.p_value(above) <= p]
        return float(passing[0]) if passing.size else np.inf


@dataclass(frozen=True)
class CountedClusters:
    """The null distributions of the largest cluster extent and mass."""

    level: float
    extent: CountedCorrection
    mass: CountedCorrection
    decisive: str

    def judge(self, sign: int, members: Array, clusters: Array, levels: Array) -> dict[str, Array]:
        """See `ClusterTest`."""
        mass = np.bincount(clusters, levels - self.level).astype(float)
        return {
            "cluster_p": self.extent.p_value(np.bincount(clusters)),
            "mass": mass,
            "mass_p": self.mass.p_value(mass),
        }
