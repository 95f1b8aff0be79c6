"""P-values by counting relabellings, with the data as one more (Phipson and Smyth, 2010)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from tiltec_sk._relabelling.draws import Relabellings
from tiltec_sk._relabelling.maxima import null_maxima
from tiltec_sk._relabelling.screening import Screen
from tiltec_sk._relabelling.target import Target
from tiltec_sk._utils.arrays import Array

_TIED = 1 - 1e-10  # equal extents differ by less, when their weights are added in another order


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
    fewest : int
        No data can count less: they tie with themselves, and in two tails with any mirror image.
    """

    maxima: Array
    extra: int
    fewest: int = 1
    counted_to: ClassVar[float] = 0.0

    @classmethod
    def of(cls, maxima: Array, plan: Relabellings, n_tails: int) -> "CountedCorrection":
        """Take the maximum of each relabelling of a plan."""
        return cls(
            np.sort(maxima),
            extra=int(plan.listed is None),
            fewest=n_tails if plan.is_mirrored else 1,
        )

    def p_value(self, level: Array) -> Array:
        """Return the share of relabellings whose maximum is at least each level."""
        count = len(self.maxima) - np.searchsorted(self.maxima, level, side="left")
        return np.maximum(count + self.extra, self.fewest) / (len(self.maxima) + self.extra)

    def log_p(self, level: Array) -> Array:
        """Return the log of `p_value`."""
        return np.log(self.p_value(level))

    def threshold(self, p: float) -> float:
        """Return the least level whose p-value is at most `p`; infinity if there is none."""
        above = np.nextafter(self.maxima, np.inf)
        passing = above[self.p_value(above) <= p]
        return float(passing[0]) if passing.size else np.inf


@dataclass
class CountedClusters:
    """A `ClusterTest` by the null distributions of the largest extent and mass."""

    level: float
    extent: CountedCorrection
    mass: CountedCorrection
    decisive: str
    sizes: dict[int, Array] | None = None

    def judge(self, extent: Array, mass: Array) -> dict[str, Array]:
        sizes = self.extent.p_value(extent * _TIED)
        masses = self.mass.p_value(mass)
        return {"cluster_p": sizes, "mass": mass, "mass_p": masses}


def count_relabellings(
    targets: Sequence[Target], decisive: str, k: int = 1, screen: Screen | None = None
) -> tuple[CountedCorrection, list[CountedClusters | None]]:
    """Return the test of peaks, and each target's of clusters. A peak is the `k`-th highest."""
    maxima = null_maxima(targets, k, screen)
    first = targets[0]
    all_maxima = maxima.peak, maxima.extent, maxima.mass
    peak, extent, mass = (CountedCorrection.of(v, first.plan, len(first.signs)) for v in all_maxima)
    return peak, [
        CountedClusters(each.forming, extent, mass, decisive, each.sizes) if each.forming else None
        for each in targets
    ]


def with_clusters(target: Target, forming_p: float | None, weights: Array | None) -> Target:
    """Form clusters at a p-value, if one is given. Each location adds its weight, or else one."""
    if forming_p is None:
        return target
    sizes = None if weights is None else dict.fromkeys(target.signs, weights)
    return replace(target, forming=-ndtri(forming_p / len(target.signs)), sizes=sizes)
