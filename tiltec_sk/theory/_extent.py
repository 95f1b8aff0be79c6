"""Tests of the size of a cluster (Friston et al. 1994), with tilted densities."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tiltec_sk._utils.messages import warn
from tiltec_sk.theory._cgf import CGF
from tiltec_sk.theory._checks import (
    Floats,
    finite_array,
    intrinsic_volumes,
    positive,
    probabilities,
)
from tiltec_sk.theory._densities import Hermite, Spectral, spectral_ratio, untilted_density
from tiltec_sk.theory._expected import isotropic_curvatures
from tiltec_sk.theory._saddlepoint import solve_saddlepoint

_LAXEST_FORMING_P = 0.001  # at 0.01 the test is slightly liberal on real bubbles


class ClusterSizes(NamedTuple):
    """A Poisson number of clusters, whose sizes to the power 2/N are exponential."""

    log_count: float
    mean_size: float
    ndim: int

    @property
    def scale(self) -> float:
        """The size at which that power is one."""
        return self.mean_size / math.gamma(self.ndim / 2 + 1)

    def log_expected(self, size: Floats) -> Floats:
        """Return the log of the expected number of clusters that are at least this large."""
        # Where no two locations touch, every cluster is one location and size tells nothing.
        return self.log_count - ((size / self.scale) ** (2 / self.ndim) if self.ndim else 0 * size)

    def p_value(self, size: Floats) -> Floats:
        """Return the chance that there is one."""
        return -np.expm1(-np.maximum(np.exp(self.log_expected(size)), np.finfo(float).tiny))


def warn_if_lax(forming_p: float, fix: str) -> None:
    """Warn of a one-sided forming p-value at which the law of sizes cannot be trusted."""
    if float(shown := f"{forming_p:.2g}") > _LAXEST_FORMING_P:
        warn(
            f"A forming p of {shown} a tail is laxer than {_LAXEST_FORMING_P}, where extent "
            "p-values can be too small because clusters merge. " + fix
        )


def extent_pvalue(
    extent: ArrayLike,
    cgf: CGF,
    *,
    level: float,
    volumes: ArrayLike,
    fwhm: float,
    spectral: Spectral = "exact",
    hermite: Hermite = "tilted",
    log: bool = False,
) -> Floats:
    """Compute the chance that some cluster of ``{Z >= level}`` is at least this large.

    The number of clusters is Poisson, with the top term of (4.19) as its mean. A cluster's size
    to the power 2/N is exponential, and the sizes add up to the expected excursion volume. The
    region should be much wider than a cluster.

    Parameters
    ----------
    extent : array_like
        Cluster sizes, in the unit of the last of `volumes`.
    cgf : CGF
        The distribution of the field. For clusters below ``-level`` pass ``-cgf``.
    level : float
        The cluster-forming level; see `uncorrected_threshold`.
    volumes : array_like
        The intrinsic volumes V_0 ... V_N of the search region.
    fwhm : float
        The smoothness, in the unit of `volumes`: for smoothed noise or points, the kernel's FWHM.
    spectral : {"exact", "variance", "untilted"}, default="exact"
        The tilted second spectral moment: the sum of (4.20), in proportion to the variance, or as
        it is without the tilt.
    hermite : {"tilted", "gaussian"}, default="tilted"
        The argument of the Hermite polynomials: ``tau * tilt`` or ``u / sigma`` (section 4.3).
    log : bool, default=False
        Return the natural logarithm. Otherwise the p-value stops at the smallest normal float.

    Returns
    -------
    ndarray
        The family-wise p-value of each extent.

    References
    ----------
    Friston, Worsley, Frackowiak, Mazziotta and Evans (1994). Assessing the significance of focal
    activations using their spatial extent. Human Brain Mapping 1, 210-220.

    Examples
    --------
    >>> from tiltec_sk.theory import GaussianCGF
    >>> p = extent_pvalue(200, GaussianCGF(), level=3.1, volumes=(1, 512, 256**2), fwhm=14.1)
    >>> print(f"{p:.3f}")
    0.014
    """
    extent = finite_array(extent, "extent")
    if (extent < 0).any():
        raise ValueError(f"extent is a size and cannot be negative, got {extent.min():g}.")
    clusters = cluster_sizes(cgf, level, volumes, fwhm, spectral, hermite)
    p = clusters.p_value(extent)
    return np.minimum(np.log(p), clusters.log_expected(extent)) if log else p


def extent_threshold(
    p: ArrayLike,
    cgf: CGF,
    *,
    level: float,
    volumes: ArrayLike,
    fwhm: float,
    spectral: Spectral = "exact",
    hermite: Hermite = "tilted",
) -> Floats:
    """Find the cluster size whose `extent_pvalue` is p.

    Parameters
    ----------
    p : array_like
        Family-wise error rates.
    cgf : CGF
        The distribution of the field. For clusters below ``-level`` pass ``-cgf``.
    level : float
        The cluster-forming level; see `uncorrected_threshold`.
    volumes : array_like
        The intrinsic volumes V_0 ... V_N of the search region.
    fwhm : float
        The smoothness, in the unit of `volumes`: for smoothed noise or points, the kernel's FWHM.
    spectral : {"exact", "variance", "untilted"}, default="exact"
        The tilted second spectral moment: the sum of (4.20), in proportion to the variance, or as
        it is without the tilt.
    hermite : {"tilted", "gaussian"}, default="tilted"
        The argument of the Hermite polynomials: ``tau * tilt`` or ``u / sigma`` (section 4.3).

    Returns
    -------
    ndarray
        The size for each p; zero if any cluster at all is that rare.

    Examples
    --------
    >>> from tiltec_sk.theory import BubblesCGF, uncorrected_threshold
    >>> cgf = BubblesCGF(277.03, 0.6827)
    >>> level = uncorrected_threshold(0.001, cgf)
    >>> print(f"{extent_threshold(0.05, cgf, level=level, volumes=(1, 620, 91200), fwhm=25):.0f}")
    349
    """
    allowed = -np.log1p(-probabilities(p, "p"))
    clusters = cluster_sizes(cgf, level, volumes, fwhm, spectral, hermite)
    exponent = np.maximum(clusters.log_count - np.log(allowed), 0)
    return clusters.scale * exponent ** (clusters.ndim / 2)


def cluster_sizes(
    cgf: CGF, level: float, volumes: ArrayLike, fwhm: float, spectral: Spectral, hermite: Hermite
) -> ClusterSizes:
    """Return the law of the clusters above a level. The arguments are `extent_pvalue`'s."""
    volumes = np.trim_zeros(intrinsic_volumes(volumes), "b")
    ndim = volumes.size - 1
    point = solve_saddlepoint(positive(level, "level"), cgf)
    if ndim == 0:
        raise ValueError("volumes describe a region with no extent. Give all of V_0 ... V_N.")
    tail = untilted_density(point, 0, hermite)
    curvature = isotropic_curvatures(cgf, volumes, fwhm)[-1]
    curvature *= float(spectral_ratio(point, spectral)) ** (ndim / 2)
    count = untilted_density(point, ndim, hermite).times(curvature)
    advice = "Raise level: uncorrected_threshold(0.001, cgf) is the usual choice."
    if count.factor <= 0:
        raise ValueError(f"At level={level:g} the excursion set is not a few clusters. {advice}")
    warn_if_lax(float(tail.resolve(log=False)), advice)
    mean_size = volumes[-1] * tail.factor / count.factor  # The two share exp(-rate).
    return ClusterSizes(float(count.resolve(log=True)), mean_size, ndim)
