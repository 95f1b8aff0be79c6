"""Regions and other features without neighbours: a focus is one of them, whole."""

import numpy as np

from tiltec_sk._compiled.chain_layout import Ground
from tiltec_sk._finemap.cells import Cells
from tiltec_sk._finemap.geometry.base import Balls, Geometry, round_sites
from tiltec_sk._spaces.base import Space
from tiltec_sk._utils.arrays import Array


class WholeRegions(Geometry):
    """Each position is a cell. Of a site's numbers, only the cell counts."""

    step = None

    def __init__(self, space: Space) -> None:
        owners = np.arange(len(space), dtype=np.int32)
        self.cells = Cells(space, owners, np.ones(len(space), np.float32), np.zeros_like(owners))
        self.ground = Ground(len(space))

    def balls(self) -> list[Balls]:
        return [Balls(round_sites(self.cells.owners), self.cells.owners)]

    def radii(self, sites: Array) -> Array:
        return np.full(len(sites), np.nan)

    def density(self, centres: Array) -> Array:
        return np.bincount(centres, minlength=len(self.cells)).astype(float)
