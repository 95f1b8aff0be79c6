"""The districts' mean statistics: a product that only says where to look, so it may be rounded."""

import platform
from collections.abc import Callable

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import SINGLES, SQUAD, empty, rounded_up, zeros
from tiltec_sk._utils.arrays import Array

# These processors multiply twice as many 16-bit integers as singles in one instruction.
_HAS_PAIR_PRODUCTS = platform.machine().lower() in ("x86_64", "amd64")


def coarse_product(means: Array) -> Callable[[Array], Array]:
    """Return a function from relabellings' rows of weights to their products with padded `means`.

    The result is ``(relabellings, districts)``, with zeros up to a whole vector of districts. Any
    further columns of the weights are left out.
    """
    n_districts, width = means.shape
    filled = zeros(rounded_up(n_districts, SINGLES), width, dtype=np.float32)
    filled[:n_districts] = means
    if _HAS_PAIR_PRODUCTS:
        return _RoundedProduct(filled)
    return lambda weights: weights[:, :width] @ filled.T


class _RoundedProduct:
    """The product in 16-bit integers. Its error is about 1e-5 of the two rows' lengths."""

    def __init__(self, means: Array) -> None:
        self.width = means.shape[1]
        pairs, self.units = self._rounded(means)
        self.panels = empty(len(means) // SINGLES, pairs.shape[1], SINGLES, dtype=np.int32)
        self.panels[:] = pairs.reshape(len(self.panels), SINGLES, -1).mT

    def __call__(self, weights: Array) -> Array:
        pairs, units = self._rounded(weights)
        products = empty(len(pairs), len(self.units), dtype=np.float32)
        _compiled.multiply_rounded(pairs, units, self.panels, self.units, products)
        return products[: len(weights)]

    def _rounded(self, rows: Array) -> tuple[Array, Array]:
        """Return whole squads of rows as pairs of integers, and the unit of each row."""
        units = np.zeros(rounded_up(len(rows), SQUAD), np.float32)
        rounded = empty(len(units), self.width, dtype=np.int16)
        _compiled.round_rows(rows, rounded, units)
        return rounded.view(np.int32), units
