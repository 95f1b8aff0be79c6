"""A triangulated surface: its hemispheres, and how their vertices hang together."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from tiltec_sk._spaces.complex import Complex
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._spaces.mesh import Mesh
from tiltec_sk._types import Array

_MOST_NEIGHBOURS = 128  # of one vertex; a fit's cost grows with the square of it


@dataclass(frozen=True, eq=False)
class Surface(Grid):
    """The grid of a nilearn ``PolyMesh``. Vertices are numbered through, from the left side."""

    mesh: Any = field(default=None, kw_only=True)

    @classmethod
    def of(cls, mesh: Any) -> "Surface":
        """Take a mesh, and read any of it that is still in a file."""
        if any(hasattr(part, "loaded") for part in mesh.parts.values()):
            parts = {n: p.loaded() if hasattr(p, "loaded") else p for n, p in mesh.parts.items()}
            mesh = type(mesh)(**parts)
        return cls((sum(part.n_vertices for part in mesh.parts.values()),), mesh=mesh)

    @property
    def is_brain(self) -> bool:
        return True

    @property
    def hemispheres(self) -> dict[str, slice]:
        """The vertices of each side."""
        names = sorted(self.mesh.parts)
        ends = np.cumsum([0, *(self.mesh.parts[name].n_vertices for name in names)]).tolist()
        return dict(zip(names, map(slice, ends, ends[1:]), strict=True))

    def space(self, inside: Array) -> Complex:
        return Mesh(inside.ravel(), self)

    def wrap(self, data: Array) -> Any:
        from nilearn.surface import SurfaceImage

        return SurfaceImage(self.mesh, {name: data[own] for name, own in self.hemispheres.items()})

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
        faces = np.sort(np.vstack(list(each)), axis=1)
        return np.unique(faces[(np.diff(faces) > 0).all(axis=1)], axis=0)

    @cached_property
    def neighbours(self) -> Array:
        """Each vertex's neighbours in increasing order, in rows that are filled up with -1."""
        ends = self.faces[:, [0, 0, 1, 1, 2, 2]].ravel(), self.faces[:, [1, 2, 0, 2, 0, 1]].ravel()
        graph = coo_array((np.ones(len(ends[0]), bool), ends), self.shape * 2).tocsr()
        graph.sum_duplicates()
        if (degrees := np.diff(graph.indptr)).max() > _MOST_NEIGHBOURS:
            raise ValueError(
                f"A vertex of the mesh has {degrees.max():,} neighbours; the limit is "
                f"{_MOST_NEIGHBOURS}. Check that its faces count from zero, or remesh it."
            )
        return _in_rows(graph.indices, degrees)

    @cached_property
    def wedges(self) -> Array:
        """For each vertex, the two directions that span each of its triangles; then -1."""
        corners = self.faces[:, [0, 1, 2, 1, 0, 2, 2, 0, 1]].reshape(-1, 3)
        corners = corners[np.argsort(corners[:, 0], kind="stable")]
        pairs = np.column_stack([self.direction(corners[:, 0], corners[:, k]) for k in (1, 2)])
        return _in_rows(pairs, np.bincount(corners[:, 0], minlength=self.shape[0]))

    @cached_property
    def areas(self) -> Array:
        """Each vertex's area: a third of its triangles'."""
        a, b, c = self.points[self.faces.T]
        areas = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2
        return np.bincount(self.faces.ravel(), areas.repeat(3), self.shape[0]) / 3

    def direction(self, start: Array, end: Array) -> Array:
        """Return the column of `neighbours` that leads along each of some edges."""
        return sum(((nb[start] >= 0) & (nb[start] < end) for nb in self.neighbours.T), 0 * start)


def _in_rows(values: Array, lengths: Array) -> Array:
    rows = np.full((len(lengths), max(lengths.max(), 2), *values.shape[1:]), -1, np.int32)
    rows[np.arange(rows.shape[1]) < lengths[:, None]] = values
    return rows
