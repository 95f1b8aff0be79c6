"""Volumes, pictures and profiles: a focus is a soft-edged ellipsoid."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter, map_coordinates

from tiltec_sk._compiled.chain_layout import Ground
from tiltec_sk._compiled.focus_layout import OFFSET, RADIUS
from tiltec_sk._finemap.cells import TILE_SIDE, Cells
from tiltec_sk._finemap.geometry.base import (
    BALL_SPACING,
    Balls,
    Geometry,
    RadiusLaw,
    bandwidths,
    round_sites,
)
from tiltec_sk._spaces.lattice import Lattice
from tiltec_sk._utils.arrays import TINY, Array, bounding_box, box_shape

# Cells across the data, by their number of axes. In a brain that is about 4 mm, within which
# lesions hardly differ. Each choice leaves some thousands of cells, which a sampler can explore.
_CELLS_ACROSS = {1: 512, 2: 64, 3: 36}
# A radius, in mm. A larger focus can reach into both hemispheres and pass for a place in each, and
# chains seldom cross between the two readings.
_LARGEST_IN_A_BRAIN = 21.0


class Ellipsoids(Geometry):
    """Cells are boxes of locations on a grid of three axes, sized by where the images vary."""

    step: float

    def __init__(self, space: Lattice, varies: Array) -> None:
        box = bounding_box(varies | space.inside.reshape(space.shape))
        assert box is not None
        counts = _solid(box_shape(box), 1)
        spacing = _solid(space.spacing, 1.0)
        long = counts > 1
        n_axes = max(int(long.sum()), 1)
        extent = float(np.prod((counts * spacing)[long]) ** (1 / n_axes))
        wanted = extent / _CELLS_ACROSS[n_axes] / spacing
        self._sides = np.where(long, np.maximum(np.rint(wanted), 1), 1).astype(int)
        steps = self._sides * spacing

        corner = _solid([part.start for part in box], 0)
        self._indices = np.argwhere(space.inside.reshape(_solid(space.shape, 1))) - corner
        shape = tuple(-(-counts // self._sides))
        places = np.ravel_multi_index(tuple((self._indices // self._sides).T), shape)
        filled = np.bincount(places, minlength=np.prod(shape)) > 0
        self._index = np.where(filled, np.cumsum(filled) - 1, -1).astype(np.int32).reshape(shape)
        self._points = np.ascontiguousarray(np.argwhere(self._index >= 0))
        owners = self._index.ravel()[places]
        tested_shares = np.bincount(owners) / self._sides.prod()
        tiles = np.ravel_multi_index(tuple((self._points // TILE_SIDE).T), shape)
        self.cells = Cells(space, owners, tested_shares.astype(np.float32), tiles)

        long_steps = steps[np.array(shape) > 1]
        self.step = float(np.exp(np.log(long_steps).mean())) if long_steps.size else 1.0
        largest = _LARGEST_IN_A_BRAIN if space.grid.is_brain else np.inf
        self.law = RadiusLaw.of(extent, self.step, largest)
        self.ground = Ground(
            n_cells=len(self.cells),
            n_joined=len(self.cells),
            law=np.array(self.law),
            grid=self._index,
            points=self._points,
            steps=steps,
        )

    def balls(self) -> list[Balls]:
        sizes = []
        for radius in self.law.ball_radii():
            blocks = self._points // math.ceil(BALL_SPACING * radius)
            keys = np.ravel_multi_index(tuple(blocks.T), self._index.shape)
            _, firsts, nearest = np.unique(keys, return_index=True, return_inverse=True)
            sites = round_sites(firsts)
            sites[:, RADIUS] = self.law.number(radius * self.step)
            for axis, indices in enumerate(self._points.T):
                middles = np.bincount(nearest, indices) / np.bincount(nearest)
                sites[:, OFFSET + axis] += middles - indices[firsts]
            sizes.append(Balls(sites, nearest))
        return sizes

    def radii(self, sites: Array) -> Array:
        return self.law.radii(sites)

    def density(self, centres: Array) -> Array:
        widths = np.minimum(bandwidths(self._points[centres]), 1)
        counts = np.bincount(centres, minlength=len(self.cells)).astype(float)
        # A cell of which little is tested takes as little from its neighbours.
        amounts = self.cells.amounts
        smooth, room = (gaussian_filter(self._on_grid(own), widths) for own in (counts, amounts))
        return amounts * smooth[self._index >= 0] / room[self._index >= 0]

    def interpolate(self, values: Array) -> Array:
        if self._sides.prod() == 1:
            return super().interpolate(values)
        points = ((self._indices + 1 / 2) / self._sides - 1 / 2).T
        sums = map_coordinates(self._on_grid(values), points, order=1, mode="nearest")
        shares = map_coordinates(1.0 * (self._index >= 0), points, order=1, mode="nearest")
        return sums / (shares + TINY)

    def _on_grid(self, values: Array) -> Array:
        return np.append(values, 0)[self._index]


def _solid(values: ArrayLike, padding: float) -> Array:
    """Return a value for each of three axes, given those of the last ones."""
    return np.append([padding] * 3, values)[-3:]
