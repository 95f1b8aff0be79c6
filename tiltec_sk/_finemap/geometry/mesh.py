"""Surfaces: a focus is a soft-edged disc, measured along the mesh and so never across a fold."""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from tiltec_sk._compiled.chain_layout import Ground
from tiltec_sk._compiled.focus_layout import NOWHERE, RADIUS, RAGGED
from tiltec_sk._finemap.cells import TILE_SIDE, Cells
from tiltec_sk._finemap.geometry.base import (
    BALL_SPACING,
    Balls,
    Geometry,
    RadiusLaw,
    bandwidths,
    round_sites,
)
from tiltec_sk._spaces.surface import Mesh, Surface
from tiltec_sk._utils.arrays import TINY, Array
from tiltec_sk._utils.parallel import batches

_PATCHES_ACROSS = 36  # as in a volume
_MOST_AREA = 6000  # squares as wide as a patch; on a mesh with more, patches are wider
# Two steps over even triangles go at least this share of their length. A straight line that is
# shorter has left the surface.
_STRAIGHTEST = 3**0.5 / 2
_NEIGHBOURS = 12  # of a cell, among which a centre steps: two rings of squares' worth
_SOURCES = 512  # whose distances to all patches are held at once


class Discs(Geometry):
    """Cells are patches of vertices. Of a site's numbers, the cell and the radius count."""

    step: float

    def __init__(self, space: Mesh, varies: Array) -> None:
        surface = space.grid
        used = varies | space.inside
        extent = float(np.ptp(surface.points[used], axis=0).max()) + TINY
        side = max(extent / _PATCHES_ACROSS, np.sqrt(surface.areas[used].sum() / _MOST_AREA))
        edges = surface.faces[:, [0, 1, 1, 2, 0, 2]].reshape(-1, 2)
        patches = _patches(surface, edges, side)
        tested, owners = np.unique(patches[space.inside], return_inverse=True)
        areas = np.bincount(owners, space.extents()) + TINY
        self.step = float(np.sqrt(areas.mean()))
        amounts = np.maximum(areas / areas.max(), np.finfo(np.float32).eps)
        self.law = RadiusLaw.of(extent, self.step)

        counts = np.bincount(patches)
        middles = np.column_stack(
            [np.bincount(patches, axis) / counts for axis in surface.points.T]
        )
        self._points = middles[tested]
        tiles = np.unique(self._points // (TILE_SIDE * side), axis=0, return_inverse=True)[1]
        self.cells = Cells(
            space, owners.astype(np.int32), amounts.astype(np.float32), tiles.ravel()
        )
        paths = _paths(middles, patches[edges])
        reach = (1 + RAGGED) * self.law.widest
        self._starts, self._near, self._distances = _distances(paths, tested, reach)
        self.ground = Ground(
            n_cells=len(self.cells),
            n_joined=len(self.cells),
            law=np.array(self.law),
            starts=self._starts,
            near=self._near,
            distances=self._distances,
            neighbours=self._mutual_neighbours(),
        )

    def balls(self) -> list[Balls]:
        sizes = []
        for radius in self.law.ball_radii():
            nearest = np.full(len(self.cells), -1)
            centres: list[int] = []
            for cell in range(len(nearest)):
                if nearest[cell] < 0:
                    around = self._within(cell, BALL_SPACING * radius * self.step)[0]
                    nearest[around[nearest[around] < 0]] = len(centres)
                    centres.append(cell)
            sites = round_sites(np.array(centres))
            sites[:, RADIUS] = self.law.number(radius * self.step)
            sizes.append(Balls(sites, nearest))
        return sizes

    def radii(self, sites: Array) -> Array:
        return self.law.radii(sites)

    def density(self, centres: Array) -> Array:
        width = np.linalg.norm(bandwidths(self._points[centres])) / np.sqrt(2)
        width = min(width, self.step) + TINY
        density = np.zeros(len(self.cells))
        for cell, count in zip(*np.unique(centres, return_counts=True), strict=True):
            around, distances = self._within(cell, 4 * width)
            weights = self.cells.amounts[around] * np.exp(-((distances / width) ** 2) / 2)
            density[around] += count * weights / weights.sum()
        return density

    def _within(self, cell: int, reach: float) -> tuple[Array, Array]:
        """Return the cells that lie so near to one, and their distances."""
        own = slice(self._starts[cell], self._starts[cell + 1])
        count = np.searchsorted(self._distances[own], reach, side="right")
        return self._near[own][:count], self._distances[own][:count].astype(float)

    def _mutual_neighbours(self) -> Array:
        """Return each cell's nearest others, and NOWHERE for one that has it not among its own."""
        places = self._starts[:-1, None] + np.arange(1, _NEIGHBOURS + 1)
        exists = places < self._starts[1:, None]
        nearest = np.where(exists, self._near[np.where(exists, places, 0)], NOWHERE)
        is_mutual = (nearest[nearest] == np.arange(len(nearest))[:, None, None]).any(axis=2)
        return np.where(is_mutual, nearest, NOWHERE)


def _patches(surface: Surface, edges: Array, side: float) -> Array:
    """Return each vertex's patch: a connected piece of what one cube of a grid holds."""
    cubes = np.floor((surface.points - surface.points.min(axis=0)) / side)
    first, second = edges[(cubes[edges[:, 0]] == cubes[edges[:, 1]]).all(axis=1)].T
    graph = coo_array((np.ones(len(first), bool), (first, second)), surface.shape * 2)
    return connected_components(graph, directed=False)[1]


def _paths(middles: Array, edges: Array) -> csr_array:
    """Return the lengths of single steps between patches, and of double ones with the corner cut.

    Along single steps alone, a disc would be a hexagon.
    """
    pairs = np.unique(np.vstack([edges, edges[:, ::-1]]) @ [len(middles), 1])
    first, second = np.divmod(pairs, len(middles))
    chords = np.linalg.norm(middles[first] - middles[second], axis=1) + TINY
    shape = (len(middles),) * 2
    steps = csr_array((chords, (first, second)), shape)

    # Each step is followed by each that leaves its end.
    onward = steps[second].tocoo()
    first = np.append(first, first[onward.row])
    second = np.append(second, onward.col)
    walked = np.append(chords, chords[onward.row] + onward.data)
    straight = np.linalg.norm(middles[first] - middles[second], axis=1)
    lengths = np.maximum(straight, _STRAIGHTEST * walked)
    order = np.argsort(lengths)
    shortest = order[np.unique((first * len(middles) + second)[order], return_index=True)[1]]
    return csr_array((lengths[shortest], (first[shortest], second[shortest])), shape)


def _distances(paths: csr_array, tested: Array, reach: float) -> tuple[Array, Array, Array]:
    """Return a sparse matrix of the distances within reach, with each row in rising order."""
    counts = []
    near = []
    distances = []
    for part in batches(len(tested), _SOURCES):
        walked = dijkstra(paths, indices=tested[part], limit=reach)[:, tested]
        rows, columns = np.nonzero(np.isfinite(walked))
        order = np.lexsort((walked[rows, columns], rows))
        counts.append(np.bincount(rows))
        near.append(columns[order].astype(np.int32))
        distances.append(walked[rows, columns][order].astype(np.float32))
    starts = np.append(0, np.cumsum(np.concatenate(counts)))
    return starts, np.concatenate(near), np.concatenate(distances)
