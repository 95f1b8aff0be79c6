"""A triangulated surface: its hemispheres, and the space of a mask on its vertices."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from tiltec_sk import _compiled
from tiltec_sk._spaces.base import Complex
from tiltec_sk._spaces.lattice import Grid, GridMismatchError, OnGrid
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.cells import count_cells

_MOST_NEIGHBOURS = 128  # of one vertex; a fit's cost grows with the square of it
_SAME_POINT = 1e-6  # GIFTI stores coordinates in single precision
_MOST_ACROSS = 0.25  # of a side may lie beyond the midline; half does, on a centred mesh


@dataclass(frozen=True, eq=False)
class Surface(Grid):
    """The grid of a nilearn ``PolyMesh``. Vertices are numbered through, from the left side."""

    mesh: Any = field(default=None, kw_only=True)

    format = "surface"
    units = "mm"
    is_brain = True
    has_axes = False
    n_axes = 3
    view = "surface"
    location_name = "vertex"

    @staticmethod
    def holds(image: Any) -> bool:
        """Tell whether this is a nilearn ``SurfaceImage``, without importing nilearn."""
        return any(kind.__name__ == "SurfaceImage" for kind in type(image).__mro__)

    @classmethod
    def of(cls, image: Any) -> "Surface":
        return cls.from_mesh(image.mesh)

    @staticmethod
    def values(image: Any) -> Array:
        return np.concatenate([image.data.parts[side] for side in sorted(image.data.parts)])

    @classmethod
    def from_mesh(cls, mesh: Any) -> "Surface":
        """Take a mesh, and read any of it that is still in a file."""
        if any(hasattr(part, "loaded") for part in mesh.parts.values()):
            parts = {n: p.loaded() if hasattr(p, "loaded") else p for n, p in mesh.parts.items()}
            mesh = type(mesh)(**parts)
        return cls((sum(part.n_vertices for part in mesh.parts.values()),), mesh=mesh)

    @property
    def longest_side(self) -> float:
        return max(map(np.ptp, self.points.T))

    @property
    def hemispheres(self) -> dict[str, slice]:
        names = sorted(self.mesh.parts)
        ends = np.cumsum([0, *(self.mesh.parts[name].n_vertices for name in names)]).tolist()
        return dict(zip(names, map(slice, ends, ends[1:]), strict=True))

    @property
    def is_anatomical(self) -> bool:
        """Whether no file called it inflated or the like, and each side keeps to its own."""
        for side, part in self.mesh.parts.items():
            outwards = part.coordinates[:, 0] * (1 if side == "right" else -1)
            if getattr(part, "is_deformed", False) or np.mean(outwards < 0) > _MOST_ACROSS:
                return False
        return True

    @property
    def template(self) -> str | None:
        """The family of meshes that it belongs to, if its files said so."""
        return getattr(next(iter(self.mesh.parts.values())), "template", None)

    def work_ahead(self) -> None:
        for table in ("neighbourly_order", "wedges", "is_enclosed", "edges", "face_areas"):
            getattr(self, table)

    def space(self, inside: Array) -> Complex:
        return Mesh(inside.ravel(), self)

    def wrap(self, data: Array) -> Any:
        from nilearn.surface import SurfaceImage

        return SurfaceImage(self.mesh, {name: data[own] for name, own in self.hemispheres.items()})

    def wrap_stack(self, maps: Array) -> Any:
        return self.wrap(maps.T)

    def same_as(self, other: Any) -> bool:
        return (
            super().same_as(other)
            and self._same_triangles(other)
            and np.allclose(self.points, other.points, _SAME_POINT, _SAME_POINT)
        )

    def _align(self, image: Any, fix: str) -> Array:
        """Coordinates may differ, as between pial and inflated surfaces, but not the triangles."""
        if not self._same_triangles(image.grid):
            theirs, ours = (
                {side: part.n_vertices for side, part in grid.mesh.parts.items()}
                for grid in (image.grid, self)
            )
            raise GridMismatchError(
                f"{image.name} is on another mesh, with other triangles: it has the vertices "
                f"{theirs}, and the reference {ours}. Resample all to one mesh."
            )
        return image.data

    def _same_triangles(self, other: "Surface") -> bool:
        theirs = other.mesh.parts
        return self.hemispheres == other.hemispheres and all(
            part is theirs[side] or np.array_equal(part.faces, theirs[side].faces)
            for side, part in self.mesh.parts.items()
        )

    @cached_property
    def points(self) -> Array:
        """Each vertex's coordinates."""
        return np.vstack([self.mesh.parts[n].coordinates for n in self.hemispheres]).astype(float)

    @cached_property
    def faces(self) -> Array:
        """Each triangle's three vertices, once."""
        each = (
            self.mesh.parts[n].faces.astype(int) + own.start for n, own in self.hemispheres.items()
        )
        corners = np.ascontiguousarray(np.vstack(list(each)).T)
        first = corners.min(axis=0)
        last = corners.max(axis=0)
        middle = corners.sum(axis=0) - first - last
        is_triangle = (first < middle) & (middle < last)
        # Plain integers sort quickest, and one of them holds two vertices.
        size = self.shape[0]
        sides, side_of_face = np.unique(first * size + middle, return_inverse=True)
        keys = np.sort((side_of_face * size + last)[is_triangle])
        side_of_face, last = np.divmod(keys[np.diff(keys, prepend=-1) > 0], size)
        return np.column_stack([*np.divmod(sides[side_of_face], size), last])

    @cached_property
    def _graph(self) -> csr_array:
        ends = self.faces[:, [0, 0, 1, 1, 2, 2]].ravel(), self.faces[:, [1, 2, 0, 2, 0, 1]].ravel()
        graph = coo_array((np.ones(len(ends[0]), bool), ends), self.shape * 2).tocsr()
        graph.sum_duplicates()
        return graph

    @cached_property
    def neighbourly_order(self) -> Array:
        """All vertices, in an order in which neighbours come close together."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        return reverse_cuthill_mckee(self._graph, symmetric_mode=True).astype(int)

    @cached_property
    def neighbours(self) -> Array:
        """Each vertex's neighbours in increasing order, in rows that are filled up with -1."""
        graph = self._graph
        if (degrees := np.diff(graph.indptr)).max() > _MOST_NEIGHBOURS:
            raise ValueError(
                f"A vertex of the mesh has {degrees.max():,} neighbours; the limit is "
                f"{_MOST_NEIGHBOURS}. Check that its faces count from zero, or remesh it."
            )
        rows = _unfilled_rows(degrees)
        rows[np.arange(rows.shape[1]) < degrees[:, None]] = graph.indices
        return rows

    @cached_property
    def wedges(self) -> Array:
        """For each vertex, the two directions that span each of its triangles; then -1."""
        wedges = _unfilled_rows(self._n_faces, 2)
        _compiled.list_wedges(self.faces, self.neighbours, np.zeros(len(wedges), np.int32), wedges)
        return wedges

    @cached_property
    def is_enclosed(self) -> Array:
        """Whether each vertex has a triangle for each neighbour, and so lies on no rim."""
        return self._n_faces >= np.diff(self._graph.indptr)

    @property
    def _n_faces(self) -> Array:
        return np.bincount(self.faces.ravel(), minlength=self.shape[0])

    @cached_property
    def edges(self) -> Array:
        """Each edge's two vertices, once."""
        table = self.neighbours
        start, direction = np.nonzero(table > np.arange(len(table))[:, None])
        return np.column_stack([start, table[start, direction]])

    @cached_property
    def face_areas(self) -> Array:
        """The area of each of its `faces`."""
        return triangle_areas(self.points, self.faces)

    @cached_property
    def areas(self) -> Array:
        """Each vertex's area: a third of its triangles'."""
        return np.bincount(self.faces.ravel(), self.face_areas.repeat(3), self.shape[0]) / 3

    def direction(self, start: Array, end: Array) -> Array:
        """Return the column of `neighbours` that leads along each of some edges."""
        columns = np.empty(len(start), int)
        _compiled.find_directions(self.neighbours, np.array(start), np.array(end), columns)
        return columns


def triangle_areas(points: Array, faces: Array) -> Array:
    """Return the area of each face."""
    a, b, c = points.take(faces.T, axis=0)
    normals = np.cross(b - a, c - a)
    return np.sqrt(np.einsum("fx,fx->f", normals, normals)) / 2


def _unfilled_rows(lengths: Array, *entry_shape: int) -> Array:
    """Return rows of -1, with room for the greatest of their lengths."""
    return np.full((len(lengths), max(lengths.max(), 2), *entry_shape), -1, np.int32)


@dataclass(frozen=True, eq=False)
class Mesh(OnGrid):
    """A mask on a surface. Direction k leads to a vertex's k-th neighbour, and never back.

    Triangles do not fit into directions, so its `cells` only tell the rim from the interior, and
    it counts its own edges and triangles.
    """

    grid: Surface

    cell_shape = "triangles"

    @property
    def spacing(self) -> Array:
        return np.ones(self.grid.neighbours.shape[1])

    @property
    def cells(self) -> list[list[int]]:
        return [[], [0]]

    def layers(self) -> tuple[Array, slice]:
        return super().layers()[0], slice(2)

    def neighbourly_order(self) -> Array:
        return self.grid.neighbourly_order

    def step(self, locations: Array, direction: int, lag: int) -> Array:
        """See `Complex`. After its first edge, a walk keeps as straight as it can."""
        table = self.grid.neighbours
        points = self.grid.points
        if not 0 < lag <= math.isqrt(len(table)):
            return np.full(len(locations), -1)
        before = locations
        here = table[locations, direction]
        for _ in range(lag - 1):
            onward = table[here]
            away = np.linalg.norm(points[onward] - points[before, None], axis=2)
            away[onward < 0] = 0
            there = onward[np.arange(len(here)), away.argmax(axis=1)]
            before = here
            here = np.where(here < 0, -1, there)
        return here

    def cell_minima(self, values: Array) -> Iterable[Array]:
        each = self._by_vertex(values)
        padded = np.append(each, each.max())  # for the neighbours that are -1
        least = each.copy()
        for column in self.grid.neighbours.T:
            np.minimum(least, padded.take(column), out=least)
        return each[self.inside], (least * self.grid.is_enclosed)[self.inside]

    def euler_curve(self, values: Array, levels: Array) -> Array:
        reached = self._by_vertex(np.searchsorted(levels, values, side="right"))
        minima = [reached[self.inside]]
        for simplices in self.simplices():
            minima.append(reached.take(simplices.T).min(axis=0))
        return ((1, -1, 1) @ count_cells(minima, len(levels))[..., 0]).astype(np.int64)

    def simplices(self) -> tuple[Array, Array]:
        """Return the vertices of each edge and of each triangle that lies wholly in the mask."""
        edges = self.grid.edges
        faces = self.grid.faces
        return edges.compress(self._holds(edges), 0), faces.compress(self._holds(faces), 0)

    def _holds(self, simplices: Array) -> Array:
        return np.logical_and.reduce(self.inside.take(simplices.T))

    def measure(self, lengths: Array | None = None) -> tuple[Array, Array]:
        """Return L_0, L_1 and L_2, and each position's share of the last.

        `lengths` is ``(positions, directions)``, and each edge's is read at its earlier end. By
        default they are the mesh's own, in mm. See Taylor and Worsley (2007), Journal of the
        American Statistical Association 102, 913-928.
        """
        edges, faces = self.simplices()
        numbers = np.cumsum(self.inside) - 1

        def length(start: Array, end: Array) -> Array:
            if lengths is None:
                return np.linalg.norm(self.grid.points[start] - self.grid.points[end], axis=1)
            return lengths[numbers[start], self.grid.direction(start, end)]

        a, b, c = (length(faces[:, i], faces[:, j]) for i, j in ((0, 1), (0, 2), (1, 2)))
        half = (a + b + c) / 2
        areas = np.sqrt(np.maximum(half * (half - a) * (half - b) * (half - c), 0))
        totals = (
            len(self) - len(edges) + len(faces),
            length(*edges.T).sum() - half.sum(),
            areas.sum(),
        )
        return np.array(totals), np.bincount(numbers[faces].ravel(), areas.repeat(3), len(self)) / 3

    @property
    def area(self) -> float:
        """That of the triangles that lie wholly in the mask, in square millimetres."""
        return self.grid.face_areas[self._holds(self.grid.faces)].sum()

    def extents(self) -> Array:
        return self.grid.areas[self.inside]

    def resels(self, fwhm: Array) -> tuple[Array, Array]:
        return self.measure()[0] / fwhm ** np.arange(3), self.extents() / fwhm**2

    def coordinates(self, positions: Array) -> Array:
        return self.grid.points[self.locations[positions]]

    def describe(self, positions: Array, pieces: Array, peaks: Array) -> dict[str, Array]:
        vertices = self.locations[positions]
        sides = self.grid.hemispheres
        starts = np.array([own.start for own in sides.values()])
        side = np.searchsorted(starts, vertices[peaks], side="right") - 1
        table = {
            "hemisphere": np.array(list(sides))[side],
            "vertex": vertices[peaks] - starts[side],
        }
        table |= zip("xyz", self.grid.points[vertices[peaks]].T, strict=True)
        return table | {"area_mm2": np.bincount(pieces, self.grid.areas[vertices]).astype(float)}

    def off_centre(self, positions: Array, pieces: Array) -> Array:
        points = self.coordinates(positions).T
        centroids = np.array([np.bincount(pieces, axis) / np.bincount(pieces) for axis in points])
        return ((points - centroids[:, pieces]) ** 2).sum(axis=0)

    def _by_vertex(self, values: Array) -> Array:
        each = np.zeros(len(self.inside), values.dtype)
        each[self.inside] = values
        return each
