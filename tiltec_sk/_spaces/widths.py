"""A lattice at several smoothing widths, which make one more axis."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiltec_sk._cells import cell_minima
from tiltec_sk._spaces.lattice import Lattice
from tiltec_sk._types import Array


@dataclass(frozen=True, eq=False)
class Widths(Lattice):
    """The first direction leads from each of the increasing `widths` to the next, or `back`."""

    widths: tuple[float, ...]
    back: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.widths), *self.grid.shape)

    @property
    def spacing(self) -> Array:
        return np.append(1.0, super().spacing)

    def step(self, locations: Array, direction: int, lag: int) -> Array:
        return super().step(locations, direction, -lag if self.back and not direction else lag)

    def cell_minima(self, values: Array) -> Iterable[Array]:
        if not self.back:
            return super().cell_minima(values)
        mask = self.inside.reshape(self.shape)[::-1]
        order = (np.cumsum(self.inside) - 1).reshape(self.shape)[::-1][mask]
        undo = np.argsort(order, kind="stable")
        return (
            cell[undo] for cell in cell_minima(mask, np.broadcast_to(values, len(order))[order])
        )

    @property
    def n_layers(self) -> int:
        return len(self.widths)

    def layers(self) -> tuple[Array, slice]:
        return self.locations // math.prod(self.grid.shape), slice(1, None)

    def by_layer(self, values: list[Any]) -> Any:
        return dict(zip(self.widths, values, strict=True))

    def describe(self, positions: Array, pieces: Array, peaks: Array) -> dict[str, Array]:
        fwhm = np.array(self.widths, dtype=float)[self.layers()[0][positions[peaks]]]
        return {"fwhm": fwhm} | super().describe(positions, pieces, peaks)

    def as_map(self, image: Array) -> Any:
        return self.by_layer([self.grid.wrap(layer) for layer in image.reshape(self.shape)])

    def _n_covered(self, positions: Array, pieces: Array) -> Array:
        size = math.prod(self.grid.shape)
        covered = np.unique(pieces.astype(np.int64) * size + self.locations[positions] % size)
        return np.bincount(covered // size)
