"""Family-wise p-values for the size of a cluster, measured in local resels."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from tiltec_sk._euler.expectation import Expectation
from tiltec_sk._euler.familywise import LEVELS
from tiltec_sk._euler.joint import JointExpectation
from tiltec_sk._utils.arrays import Array
from tiltec_sk.theory._densities import gaussian_density
from tiltec_sk.theory._extent import ClusterSizes

_USUAL_P = 0.05  # sets the width at which smoothness is measured, so p-values do not depend on p
_CORRELATION_RANGE = (1e-3, 1 - 1e-12)  # keeps the log of minus its log finite


@dataclass
class ExtentTest:
    """A `ClusterTest` by the law of `ClusterSizes`.

    Each entry of `laws` has one law a part, and their clusters add up. One entry has smoothness
    measured over one edge, and one over a cluster's own width. The larger p-value stands.
    """

    level: float
    sizes: dict[int, Array]
    laws: tuple[Sequence[ClusterSizes], ...]
    decisive: str = "cluster_p"

    @classmethod
    def fit(cls, euler: JointExpectation, level: float, tests: list[Array]) -> "ExtentTest":
        """Measure every location. `tests` is each part's number of them at `LEVELS`."""
        signs = euler.null.signs
        tail = ndtr(-level)
        parts = euler.parts.values()
        counts = [tail * max(float(np.interp(level, LEVELS, mine)), len(signs)) for mine in tests]
        # A cluster that is just significant has a peak this far above the level, and covers about
        # the locations whose correlation with the peak keeps them above it too.
        excess = max(math.log(sum(counts) / _USUAL_P), 1) / level
        laws = []
        for part, count in zip(parts, counts, strict=True):
            factor = 1.0 if part.classical else _long_range_factor(part, level / (level + excess))
            size = float(tail / gaussian_density(level, part.dimension))
            ndim = part.dimension
            laws.append([ClusterSizes(math.log(count * f), size / f, ndim) for f in (1, factor)])
        sizes = {s: np.concatenate([part.sizes(s, level) for part in parts]) for s in signs}
        return cls(level, sizes, tuple(zip(*laws, strict=True)))

    def among(self, tests: Sequence["ExtentTest"]) -> "ExtentTest":
        """Return it under one rate with the tests of all outcomes, whose clusters add up too."""
        each = zip(*(test.laws for test in tests), strict=True)
        return replace(self, laws=tuple(list(itertools.chain(*laws)) for laws in each))

    def judge(self, extent: Array, mass: Array) -> dict[str, Array]:
        counts = [np.exp([law.log_expected(extent) for law in laws]).sum(0) for laws in self.laws]
        return {"cluster_p": -np.expm1(-np.maximum(np.max(counts, axis=0), np.finfo(float).tiny))}


def _long_range_factor(euler: Expectation, correlation: float) -> float:
    """Return the resels as seen at the distance with this correlation, over those at one edge.

    It is one if the autocorrelation is Gaussian, as the theory assumes. Unsmoothed lesions are
    rough from voxel to voxel yet correlated far away, so their large clusters are much larger
    than their roughness suggests.
    """
    space = euler.field.space
    target = -math.log(correlation)
    lag = 1
    factor = 1.0
    decays: list[list[float]] = [[] for _ in space.spacing]  # minus log correlation at 1, 2, 4, ...
    directions = list(range(len(decays))[space.layers()[1]])
    while directions:
        measured = euler.field.map_neighbourhoods(
            euler.roughness.correlation_sums, euler.sample.positions, "Correlations", lag
        )
        sums, counts = np.sum([block for _, block in measured], axis=0)
        directions = [k for k in directions if counts[k]]
        for k in directions:
            decays[k].append(-math.log(np.clip(sums[k] / counts[k], *_CORRELATION_RANGE)))
        directions = [k for k in directions if decays[k][-1] < target]
        lag = 2 * lag
    for decay in filter(None, decays):
        logs = np.log(np.maximum.accumulate(decay))
        log_moments = logs - 2 * np.log(2) * np.arange(len(decay))  # over the lag squared
        factor *= math.exp(min(np.interp(math.log(target), logs, log_moments) - logs[0], 0) / 2)
    return factor
