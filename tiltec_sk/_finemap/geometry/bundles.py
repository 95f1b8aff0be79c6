"""Volumes with tracts: a focus is a place, as without them, or one whole bundle."""

import numpy as np
from scipy.sparse import csr_array

from tiltec_sk._compiled.focus_layout import CELL, NOWHERE
from tiltec_sk._finemap.cells import Cells
from tiltec_sk._finemap.geometry.base import Balls, Geometry, round_sites
from tiltec_sk._spaces.base import Space
from tiltec_sk._stacks.cuts import Paths
from tiltec_sk._utils.arrays import Array

_BUNDLE_PRIOR = 1 / 2  # that a focus is a bundle; each is then as likely as any other


class PlacesAndBundles(Geometry):
    """After the cells of the `places` comes one for each bundle, whose value is its share cut.

    Maps show the tested voxels, and all through which the bundles run.

    Parameters
    ----------
    places : Geometry
    paths : Paths
    numbers : ndarray
        The bundles that may be foci.
    overlap : ndarray
        The number of lesions in each voxel of the grid.
    """

    def __init__(self, places: Geometry, paths: Paths, numbers: Array, overlap: Array) -> None:
        self._places = places
        self.step = places.step
        self.bundles = tuple(paths.tracts.names[number] for number in numbers)
        cells = places.cells
        amounts = np.append(cells.amounts, np.ones(len(numbers), np.float32))
        tiles = np.append(cells.tiles, cells.tiles.max() + 1 + np.arange(len(numbers)))
        self.cells = Cells(cells.space, cells.owners, amounts, tiles)
        self.ground = places.ground._replace(n_cells=len(amounts))

        voxels = []
        counts = []
        for number in numbers:
            own = paths.counts(number)
            voxels.append(np.flatnonzero(own))
            counts.append(own[voxels[-1]])
        is_shown = cells.space.inside.copy()
        is_shown[np.concatenate(voxels)] = True
        self._shown = paths.grid.space(is_shown)
        self._is_tested = cells.space.inside[is_shown]
        positions = (np.cumsum(is_shown) - 1)[np.concatenate(voxels)]
        starts = np.cumsum([0, *map(len, voxels)])
        shape = len(numbers), len(self._is_tested)

        # Any streamline in a voxel is cut there, but a volume's voxel may not be in the tract.
        if paths.tracts.has_streamlines:
            presence = np.ones(len(positions))
        else:
            presence = np.concatenate([own / own.max() for own in counts])
        self._presence = csr_array((presence, positions, starts), shape)
        cuts = [own * (overlap[at] + 1) for own, at in zip(counts, voxels, strict=True)]
        self._cuts = csr_array((np.concatenate(cuts), positions, starts), shape)

    @property
    def shown(self) -> Space:
        return self._shown

    def prior(self) -> Array:
        bundles = np.full(len(self.bundles), _BUNDLE_PRIOR / len(self.bundles))
        return np.append((1 - _BUNDLE_PRIOR) * self._places.prior(), bundles)

    def balls(self) -> list[Balls]:
        count = len(self.bundles)
        nearest = np.append(np.full(self.n_places, NOWHERE), np.arange(count))
        sizes = [Balls(round_sites(self.n_places + np.arange(count)), nearest)]
        for sites, nearest in self._places.balls():
            sizes.append(Balls(sites, np.append(nearest, np.full(count, NOWHERE))))
        return sizes

    def radii(self, sites: Array) -> Array:
        return np.where(sites[:, CELL] < self.n_places, self._places.radii(sites), np.nan)

    def density(self, centres: Array) -> Array:
        counts = np.bincount(centres, minlength=len(self.cells)).astype(float)
        if (is_place := centres < self.n_places).any():
            counts[: self.n_places] = self._places.density(centres[is_place])
        return counts

    def interpolate(self, values: Array) -> Array:
        of_places, of_bundles = np.split(values, [self.n_places])
        shown = of_bundles @ self._presence
        shown[self._is_tested] += self._places.interpolate(of_places)
        return shown

    def along_bundles(self, chances: Array) -> Array:
        """Return how often some bundles, with these chances, are cut at each position.

        It is above zero all along them.
        """
        return (chances / self._cuts.sum(axis=1)) @ self._cuts
