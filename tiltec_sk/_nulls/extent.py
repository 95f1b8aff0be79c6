"""Family-wise p-values for the size of a cluster, measured in local resels."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from tiltec_sk._nulls.base import NullModel
from tiltec_sk._nulls.familywise import LEVELS
from tiltec_sk._types import Array
from tiltec_sk.theory import gaussian_density


@dataclass(frozen=True)
class ExtentTest:
    """Clusters are a Poisson number, and each one's size to the power 2/N is exponential.

    Attributes
    ----------
    level : float
        The score at which clusters are formed.
    sizes : dict of ndarray
        For each tail, each location's volume in units of the exponential's scale.
    n_clusters : float
        The expected number, over the tails tested.
    ndim : int
    """

    level: float
    sizes: dict[int, Array]
    n_clusters: float
    ndim: int
    decisive: str = "cluster_p"

    @classmethod
    def fit(cls, null: NullModel, level: float, tests: Array) -> "ExtentTest":
        """Measure every location. `tests` is the number of tests at `LEVELS`, over the tails."""
        ndim, tail = null.spanned.bit_count(), ndtr(-level)
        mean_size = tail / gaussian_density(level, ndim)
        scale = mean_size / math.gamma(ndim / 2 + 1)
        sizes = {sign: null.sizes(sign, level) / scale for sign in null.signs}
        n_tests = max(np.interp(level, LEVELS, tests), len(null.signs))
        return cls(level, sizes, float(n_tests * tail), ndim)

    def p_value(self, size: Array) -> Array:
        """Return the chance that some cluster is at least this large."""
        # Where no two locations touch, every cluster is one location and size tells nothing.
        exponent = size ** (2 / self.ndim) if self.ndim else np.zeros(len(size))
        return np.maximum(-np.expm1(-self.n_clusters * np.exp(-exponent)), np.finfo(float).tiny)

    def judge(self, sign: int, members: Array, clusters: Array, levels: Array) -> dict[str, Array]:
        """See `ClusterTest`."""
        return {"cluster_p": self.p_value(np.bincount(clusters, self.sizes[sign][members]))}
