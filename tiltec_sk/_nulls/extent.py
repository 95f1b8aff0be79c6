"""Family-wise p-values for the size of a cluster, measured in local resels."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from tiltec_sk._design import Design
from tiltec_sk._nulls.base import NullModel
from tiltec_sk._nulls.familywise import LEVELS
from tiltec_sk._nulls.roughness import features
from tiltec_sk._types import Array
from tiltec_sk.theory import gaussian_density

_USUAL_P = 0.05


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
    thinning : float
        The factor on sizes and on their number when smoothness is measured over a cluster's own
        width. The larger of the two p-values stands.
    """

    level: float
    sizes: dict[int, Array]
    n_clusters: float
    ndim: int
    thinning: float
    decisive: str = "cluster_p"

    @classmethod
    def fit(cls, null: NullModel, level: float, tests: Array) -> "ExtentTest":
        """Measure every location. `tests` is the number of tests at `LEVELS`, over the tails."""
        ndim, tail = null.spanned.bit_count(), ndtr(-level)
        n_tests = max(float(np.interp(level, LEVELS, tests)), len(null.signs))
        # A cluster that is just significant has a peak this far above the level, and covers about
        # the locations whose correlation with the peak keeps them above it too.
        excess = max(math.log(n_tests * tail / _USUAL_P), 1) / level
        thinning = 1.0 if null.classical else _thinning(null, level / (level + excess))
        mean_size = tail / gaussian_density(level, ndim)
        scale = mean_size / math.gamma(ndim / 2 + 1)
        sizes = {sign: null.sizes(sign, level) / scale for sign in null.signs}
        return cls(level, sizes, float(n_tests * tail), ndim, thinning)

    def p_value(self, size: Array) -> Array:
        """Return the chance that some cluster is at least this large."""
        # Where no two locations touch, every cluster is one location and size tells nothing.
        size, power = (size, 2 / self.ndim) if self.ndim else (0 * size, 1)
        shares = [f * np.exp(-((f * size) ** power)) for f in (1, self.thinning)]
        p = -np.expm1(-self.n_clusters * np.maximum(*shares))
        return np.maximum(p, np.finfo(float).tiny)

    def judge(self, sign: int, members: Array, clusters: Array, levels: Array) -> dict[str, Array]:
        """See `ClusterTest`."""
        return {"cluster_p": self.p_value(np.bincount(clusters, self.sizes[sign][members]))}


def _thinning(null: NullModel, correlation: float) -> float:
    """Return the resels as seen at the distance with this correlation, over those at one step.

    It is one if the autocorrelation is Gaussian, as the theory assumes. Unsmoothed lesions are
    rough from voxel to voxel yet correlated far away, so their large clusters are much larger
    than their roughness suggests.
    """
    field, positions = null.field, null.sample.positions
    target, ndim = -math.log(correlation), field.mask.ndim
    decays: list[list[float]] = [[] for _ in range(ndim)]  # minus log correlation at 1, 2, 4, ...
    axes, lag = list(range(ndim)), 1
    while axes:
        measure = partial(_correlation_sums, field.design)
        found = field.map_neighbourhoods(measure, positions, "Correlations", lag)
        sums, counts = np.sum([block for _, block in found], axis=0)
        axes = [axis for axis in axes if counts[axis]]
        for axis in axes:
            decays[axis].append(-math.log(np.clip(sums[axis] / counts[axis], 1e-3, 1 - 1e-12)))
        axes, lag = [axis for axis in axes if decays[axis][-1] < target], 2 * lag
    thinning = 1.0
    for decay in filter(None, decays):
        logs = np.log(np.maximum.accumulate(decay))
        log_moments = logs - np.log(4) * np.arange(len(decay))
        thinning *= math.exp(min(np.interp(math.log(target), logs, log_moments) - logs[0], 0) / 2)
    return thinning


def _correlation_sums(design: Design, values: Array, steps: Array) -> Array:
    """Return, for each axis, the sum of the correlations with the neighbour, and their number."""
    correlations = 1 - features(design, values, steps)[:, 1:] ** 2 @ design.variances / 2
    return np.array([(correlations * (steps != 0)).sum(axis=0), (steps != 0).sum(axis=0)])
