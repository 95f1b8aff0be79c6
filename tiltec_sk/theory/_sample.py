"""The empirical cumulant generating function."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._saddlepoint.independent import tilt_discrete
from ._cgf import CGF, exp_remainder, in_blocks
from ._checks import Floats, finite_array


class SampleCGF(CGF):
    """The CGF of one draw from a sample, centred at the sample's mean.

    It is convex everywhere, but knows nothing beyond the sample's range. For a sum of n draws,
    as in (1.1), wrap it in `WeightedSumCGF`.

    Parameters
    ----------
    samples : array_like
        The values, of any shape.

    Examples
    --------
    >>> cgf = SampleCGF([0, 0, 0, 4])
    >>> round(cgf.variance, 6), cgf.support
    (3.0, (-1.0, 3.0))
    """

    _unreachable = (
        "A sample says nothing beyond its own range. For a sum of several draws use WeightedSumCGF."
    )

    def __init__(self, samples: ArrayLike) -> None:
        values, counts = np.unique(finite_array(samples, "samples"), return_counts=True)
        if values.size < 2:
            raise ValueError("samples must hold at least two different values.")
        self._shares = counts / counts.sum()
        values = values - values @ self._shares
        self._values = values - values @ self._shares  # Removes the first pass's rounding.
        self._bounds = (float(self._values[0]), float(self._values[-1]))

    def _derivatives(self, tilt: Floats, orders: Sequence[int]) -> Floats:
        def evaluate(block: Floats) -> Floats:
            return self._tilted_cumulants(block, max(orders))[list(orders)]

        return in_blocks(evaluate, tilt, self._values.size)

    def _tilted_cumulants(self, tilt: Floats, highest: int) -> Floats:
        """Compute K and its derivatives, which are the cumulants of the reweighted sample."""
        value, shares = tilt_discrete(self._values[:, None], self._shares[:, None], tilt)
        weights, exponents = shares.T, np.outer(tilt, self._values)
        mean = weights @ self._values

        near = exponents.max(axis=1) < 1  # Both vanish at zero, where the sums above cancel.
        value[near] = np.log1p(exp_remainder(exponents[near]) @ self._shares)
        slope = np.expm1(exponents[near]) @ (self._shares * self._values)
        mean[near] = slope * np.exp(-value[near])

        deviations = self._values - mean[:, None]
        cumulants, moments = [value, mean], {}
        weights *= deviations
        for order in range(2, highest + 1):
            weights *= deviations
            moments[order] = weights.sum(axis=1)
            products = (
                math.comb(order - 1, lower - 1) * cumulants[lower] * moments[order - lower]
                for lower in range(2, order - 1)
            )
            cumulants.append(moments[order] - sum(products))
        return np.array(cumulants)
