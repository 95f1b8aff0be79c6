"""The districts' mean statistics: a product that only says where to look, so it may be rounded."""

from collections.abc import Callable

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import LIFT, SINGLES, SQUAD, empty, rounded_up, zeros
from tiltec_sk._utils.arrays import Array


def coarse_product(means: Array) -> Callable[[Array], Array]:
    """Return a function from relabellings' rows of weights to their products with padded `means`.

    The result is ``(relabellings, districts)``, with zeros up to a whole vector of districts. Any
    further columns of the weights are left out.
    """
    from tiltec_sk._compiled import byte_lanes  # which imports numba

    n_districts, width = means.shape
    filled = zeros(rounded_up(n_districts, SINGLES), width, dtype=np.float32)
    filled[:n_districts] = means
    if byte_lanes.MULTIPLIES_BYTES:
        return _RoundedProduct(filled, byte_lanes.PANEL)
    return lambda weights: weights[:, :width] @ filled.T


class _RoundedProduct:
    """The product in bytes. On normal values its error is a fiftieth of its own spread."""

    def __init__(self, means: Array, panel_width: int) -> None:
        self.width = means.shape[1]
        rounded, self.units, _ = self._rounded(means)
        fours = (rounded.view(np.uint8) + LIFT).view(np.int32)
        panels = fours.reshape(-1, panel_width, fours.shape[1]).mT
        self.panels = empty(*panels.shape, dtype=np.int32)
        self.panels[:] = panels

    def __call__(self, weights: Array) -> Array:
        rounded, units, sums = self._rounded(weights)
        fours = rounded.view(np.int32)
        products = empty(len(fours), len(self.units), dtype=np.float32)
        _compiled.multiply_rounded(fours, units, sums, self.panels, self.units, products)
        return products[: len(weights)]

    def _rounded(self, rows: Array) -> tuple[Array, Array, Array]:
        """Return whole squads of rows as signed bytes, and the unit and the sum of each row."""
        units = np.zeros(rounded_up(len(rows), SQUAD), np.float32)
        sums = np.zeros(len(units), np.int32)
        rounded = empty(len(units), self.width, dtype=np.int8)
        _compiled.round_rows(rows, rounded, units, sums)
        return rounded, units, sums
