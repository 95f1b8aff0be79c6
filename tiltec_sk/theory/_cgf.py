"""The interface of a cumulant generating function, and weighted sums of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tiltec_sk.theory._checks import Floats, finite_array, real_array, whole

_BLOCK_SIZE = 2**16


class CGF(ABC):
    """The cumulant generating function K of a centred field at one point.

    ``-cgf`` describes the negated field, whose upper tail is this field's lower tail.

    Attributes
    ----------
    domain : tuple of float
        The tilts between which K is convex and can be evaluated.
    support : tuple of float
        The levels between which the saddlepoint equation (4.3) has a solution.
    variance : float
        The second cumulant.

    Examples
    --------
    >>> from tiltec_sk.theory import ChiSquaredCGF
    >>> cgf = ChiSquaredCGF(16)
    >>> cgf.cumulant(3), (-cgf).cumulant(3)
    (2.0, -2.0)
    """

    domain: tuple[float, float] = (-math.inf, math.inf)
    _bounds: tuple[float, float] = (-math.inf, math.inf)  # K' at infinite tilts
    _unreachable = "The field does not take such values."

    def __call__(self, tilt: ArrayLike, order: int = 0) -> Floats:
        """Evaluate K, or its derivative of this order, at each tilt."""
        tilt = real_array(tilt, "tilt")
        low, high = self.domain
        if not (np.isfinite(tilt) & (tilt >= low) & (tilt <= high)).all():
            raise ValueError(f"tilt must be finite and lie between {low:.6g} and {high:.6g}.")
        values = self._derivatives(tilt.ravel(), [whole(order, "order", 0)])
        return values.reshape(tilt.shape)[()]

    def __neg__(self) -> "CGF":
        return WeightedSumCGF(self, [-1.0])

    def cumulant(self, order: int) -> float:
        """Return a cumulant.

        Parameters
        ----------
        order : int
            One for the mean, two for the variance, and so on.
        """
        return float(self(0.0, whole(order, "order", 1)))

    @cached_property
    def variance(self) -> float:
        """The second cumulant."""
        return self.cumulant(2)

    @cached_property
    def support(self) -> tuple[float, float]:
        """The levels between which the saddlepoint equation has a solution."""
        low, high = (
            float(self(end, 1)) if math.isfinite(end) else bound
            for end, bound in zip(self.domain, self._bounds, strict=True)
        )
        return low, high

    @abstractmethod
    def _derivatives(self, tilt: Floats, orders: Sequence[int]) -> Floats:
        """Evaluate at a vector of tilts: one row an order, one column a tilt."""

    def _spectral_ratio(self, tilt: Floats) -> Floats:
        """Sum (4.20): the tilted second spectral moment over the untilted one."""
        raise ValueError(
            f'spectral="exact" needs the joint law of the field and its gradient, which '
            f'{type(self).__name__} does not hold. Pass spectral="variance" or "untilted".'
        )


class WeightedSumCGF(CGF):
    """A weighted sum of independent fields, ``sum(a_i * W_i) / sqrt(n)``, equation (7.3).

    Parameters
    ----------
    terms : CGF or sequence of CGF
        The law that all the W_i share, or one law each. ``spectral="exact"`` takes them to be
        equally smooth.
    weights : array_like of shape (n,)
        The a_i. All ones give the Central Limit field (1.1).

    Examples
    --------
    The contrast of 10 skewed images with 30 others is skewed too:

    >>> from tiltec_sk.theory import ChiSquaredCGF
    >>> contrast = WeightedSumCGF(ChiSquaredCGF(1), [3] * 10 + [-1] * 30)
    >>> round(contrast.cumulant(3) / contrast.variance**1.5, 3)
    0.516
    """

    def __init__(self, terms: CGF | Sequence[CGF], weights: ArrayLike) -> None:
        weights = finite_array(weights, "weights")
        if weights.ndim != 1 or not weights.any():
            raise ValueError("weights must be a vector with at least one entry that is not zero.")
        laws = list(terms) if isinstance(terms, Sequence) else [terms] * weights.size
        if len(laws) != weights.size:
            raise ValueError(
                f"There are {len(laws)} terms and {weights.size} weights. "
                "Give one term for each weight, or one CGF for all."
            )
        by_law: dict[CGF, list[float]] = {}
        for law, weight in zip(laws, weights / math.sqrt(weights.size), strict=True):
            if weight:
                by_law.setdefault(check_cgf(law), []).append(weight)
        self._groups = [(law, *np.unique(a, return_counts=True)) for law, a in by_law.items()]

        ends = np.vstack([np.sort(np.outer(1 / a, law.domain)) for law, a, _ in self._groups])
        self.domain = (float(ends[:, 0].max()), float(ends[:, 1].min()))
        bounds = np.sum([n @ np.sort(np.outer(a, law._bounds)) for law, a, n in self._groups], 0)
        self._bounds = (float(bounds[0]), float(bounds[1]))
        self._unreachable = " ".join(sorted({law._unreachable for law in by_law}))

    def _derivatives(self, tilt: Floats, orders: Sequence[int]) -> Floats:
        total = np.zeros((len(orders), tilt.size))
        for law, weights, counts in self._groups:
            values = law._derivatives(np.outer(tilt, weights).ravel(), orders)
            for row, order in enumerate(orders):
                total[row] += values[row].reshape(-1, weights.size) @ (counts * weights**order)
        return total

    def _spectral_ratio(self, tilt: Floats) -> Floats:
        total = np.zeros(tilt.size)
        for law, weights, counts in self._groups:
            ratios = law._spectral_ratio(np.outer(tilt, weights).ravel())
            total += ratios.reshape(-1, weights.size) @ (counts * weights**2 * law.variance)
        return total / self.variance


def check_cgf(cgf: CGF) -> CGF:
    """Refuse anything but a `CGF`."""
    if not isinstance(cgf, CGF):
        raise TypeError(
            f"Expected a CGF, such as GaussianCGF() or BubblesCGF(60, 0.75), got {cgf!r:.80}."
        )
    return cgf


def in_blocks(function: Callable[[Floats], Floats], tilt: Floats, n_nodes: int) -> Floats:
    """Apply a function that builds a tilts-by-nodes table to a few tilts at a time."""
    step = max(1, _BLOCK_SIZE // n_nodes)
    starts = range(0, max(tilt.size, 1), step)
    return np.concatenate([function(tilt[start : start + step]) for start in starts], axis=-1)


def exp_remainder(x: Floats) -> Floats:
    """Compute ``exp(x) - 1 - x`` without cancellation near zero."""
    series = x * x * np.polyval([1 / math.factorial(power) for power in range(7, 1, -1)], x)
    return np.where(np.abs(x) < 0.01, series, np.expm1(x) - x)
