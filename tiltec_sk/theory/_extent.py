"""Tests of the size of a cluster (Friston et al. 1994), with tilted densities."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._messages import warn
from ._cgf import CGF
from ._checks import Floats, finite_array, intrinsic_volumes, positive, probabilities
from ._densities import Hermite, Spectral, spectral_ratio, untilted_density
from ._expected import isotropic_curvatures
from ._saddlepoint import solve_saddlepoint

_LAXEST_FORMING_P = 0.01


class _Clusters(NamedTuple):
    """A Poisson number of clusters, for each of which (size / scale)^(2/N) is exponential."""

    log_count: float
    scale: float
    ndim: int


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
        The law of the field. For clusters below ``-level`` pass ``-cgf``.
    level : float
        The cluster-forming level; see `uncorrected_threshold`.
    volumes, fwhm, spectral, hermite
        As in `expected_euler`.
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
    clusters = _clusters(cgf, level, volumes, fwhm, spectral, hermite)
    log_count = clusters.log_count - (extent / clusters.scale) ** (2 / clusters.ndim)
    tiny = np.finfo(float).tiny
    p = -np.expm1(-np.maximum(np.exp(log_count), tiny))
    return np.minimum(np.log(p), log_count) if log else p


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
    cgf, level, volumes, fwhm, spectral, hermite
        As in `extent_pvalue`.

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
    clusters = _clusters(cgf, level, volumes, fwhm, spectral, hermite)
    exponent = np.maximum(clusters.log_count - np.log(allowed), 0)
    return clusters.scale * exponent ** (clusters.ndim / 2)


def _clusters(
    cgf: CGF, level: float, volumes: ArrayLike, fwhm: float, spectral: Spectral, hermite: Hermite
) -> _Clusters:
    volumes = np.trim_zeros(intrinsic_volumes(volumes), "b")
    ndim, point = volumes.size - 1, solve_saddlepoint(positive(level, "level"), cgf)
    if ndim == 0:
        raise ValueError("volumes describe a region with no extent. Give all of V_0 ... V_N.")
    tail = untilted_density(point, 0, hermite)
    curvature = isotropic_curvatures(cgf, volumes, fwhm)[-1]
    curvature *= float(spectral_ratio(point, spectral)) ** (ndim / 2)
    count = untilted_density(point, ndim, hermite).times(curvature)
    advice = "Raise level: uncorrected_threshold(0.001, cgf) is the usual choice."
    if count.factor <= 0:
        raise ValueError(f"At level={level:g} the excursion set is not a few clusters. {advice}")
    if (forming_p := tail.resolve(log=False)) > _LAXEST_FORMING_P * (1 + 1e-9):
        warn(
            f"level={level:g} has a pointwise p of {forming_p:.2g}; above {_LAXEST_FORMING_P} "
            f"clusters merge, and extent p-values can be too small. {advice}"
        )
    mean_size = volumes[-1] * tail.factor / count.factor  # The two share exp(-rate).
    return _Clusters(float(count.resolve(log=True)), mean_size / math.gamma(ndim / 2 + 1), ndim)
