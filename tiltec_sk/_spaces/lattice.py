"""Pixels or voxels on a regular grid, joined by their faces, at one smoothing width or several."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiltec_sk._spaces.base import Complex
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.cells import cell_minima
from tiltec_sk.theory._geometry import mask_volumes

_VIEWS = {1: "profile", 2: "plane", 3: "planes"}
_LOCATION_NAMES = {1: "point", 2: "pixel", 3: "voxel"}


class GridMismatchError(ValueError):
    """An image's locations are not those of the reference grid, in any order."""


@dataclass(frozen=True, eq=False)
class Image:
    """One image's values, their grid, and a name for messages. Never write to the values.

    If they come from cutting other values at a threshold, `peak` is the highest of those. A map of
    disconnection has the `lesion_volume` that it comes from.
    """

    data: Array
    grid: "Grid"
    name: str
    peak: float = 0.0
    lesion_volume: float | None = None


@dataclass(frozen=True, eq=False)
class Grid:
    """The shape of a plain array. Each other kind of map is a subclass, which answers for it."""

    shape: tuple[int, ...]

    format = "numpy"  # in which its maps are saved
    units = "pixels"
    is_brain = False  # whether its locations have coordinates in millimetres
    has_axes = True  # whether it can be cut into boxes, and smoothed along each axis
    is_ordered = True  # whether its locations have neighbours, unlike a table's named columns
    edge_mode = "constant"  # what smoothing takes to lie beyond it

    @staticmethod
    def holds(image: Any) -> bool:
        """Tell whether this is a map of its kind."""
        return True

    @classmethod
    def of(cls, image: Any) -> "Grid":
        """Return the grid of such a map."""
        return cls(np.shape(image))

    @staticmethod
    def values(image: Any) -> Array:
        """Return the array of such a map."""
        return np.asarray(image)

    @property
    def n_axes(self) -> int:
        """The number of dimensions in which it lies."""
        return len(self.shape)

    @property
    def view(self) -> str:
        """How its maps are drawn."""
        return _VIEWS[self.n_axes]

    @property
    def location_name(self) -> str:
        """What one location is called."""
        return _LOCATION_NAMES[self.n_axes]

    @property
    def spacing(self) -> Array:
        """The length of a step along each axis."""
        return np.ones(len(self.shape))

    @property
    def is_anatomical(self) -> bool:
        """Whether its coordinates are places, unlike those of an inflated mesh."""
        return True

    @property
    def hemispheres(self) -> dict[str, slice]:
        """The locations of each side, where the sides are held apart."""
        return {}

    @property
    def longest_side(self) -> float:
        """Its greatest extent, in its units."""
        return max(self.shape * self.spacing)

    def work_ahead(self) -> None:
        """Derive now what a fit would otherwise have to wait for."""

    def coordinates(self, indices: Array) -> Array:
        """Return rows of array indices in its units."""
        return indices

    def space(self, inside: Array) -> Complex:
        """Return the space of a mask on it."""
        return Lattice(inside.ravel(), self)

    def wrap(self, data: Array) -> Any:
        """Return a map as users get it."""
        return data

    def wrap_stack(self, maps: Array) -> Any:
        """Return ``(n, *shape)`` values as a stack that ``fit`` takes."""
        return maps

    def same_as(self, other: "Grid") -> bool:
        """Tell whether two grids are equal, but for rounding."""
        return type(self) is type(other) and self.shape == other.shape

    def align(self, image: Image, fix: str = "") -> Array:
        """Return a view of an image's values on this grid, and refuse one that lies elsewhere.

        `fix` says how to resample it, where the caller has a way of its own.
        """
        if type(image.grid) is not type(self):
            raise GridMismatchError(
                f"{image.name} and the images must both lie on a surface, both in a brain volume, "
                "or both be plain arrays or pictures. Give all in one form; "
                "nilearn.surface.SurfaceImage.from_volume projects a volume."
            )
        return self._align(image, fix)

    def _align(self, image: Any, fix: str) -> Array:
        if image.grid.shape != self.shape:
            raise GridMismatchError(
                f"{image.name} has shape {image.grid.shape}, but each image has shape "
                f"{self.shape}. All must lie on one grid."
            )
        return image.data


@dataclass(frozen=True, eq=False)
class OnGrid(Complex):
    """A space whose maps are those of a grid."""

    grid: Grid

    @property
    def units(self) -> str:
        return self.grid.units

    def as_map(self, image: Array) -> Any:
        return self.grid.wrap(image.reshape(self.grid.shape))

    def gather(self, maps: Any) -> Array:
        return self.grid.values(maps).ravel()[self.inside]


@dataclass(frozen=True, eq=False)
class Lattice(OnGrid):
    """A mask on a grid. Locations are in C order, and directions are the array's axes."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of locations in each direction."""
        return self.grid.shape

    @property
    def spacing(self) -> Array:
        return self.grid.spacing

    @property
    def cells(self) -> list[list[int]]:
        axes = range(len(self.shape))
        return [[axis for axis in axes if kind >> axis & 1] for kind in range(2 ** len(axes))]

    def step(self, locations: Array, direction: int, lag: int) -> Array:
        side = self.shape[direction]
        stride = math.prod(self.shape[direction + 1 :])
        index = locations // stride % side + lag
        return np.where((index >= 0) & (index < side), locations + lag * stride, -1)

    def cell_minima(self, values: Array) -> Iterable[Array]:
        return cell_minima(self.inside.reshape(self.shape), values)

    def describe(self, positions: Array, pieces: Array, peaks: Array) -> dict[str, Array]:
        indices, centroids = self._indices(positions, pieces)
        table = {f"peak_{k}": axis[peaks].astype(np.int64) for k, axis in enumerate(indices)}
        table |= {f"centroid_{k}": axis.astype(float) for k, axis in enumerate(centroids)}
        if self.grid.is_brain:
            for prefix, points in (("", indices[:, peaks]), ("centroid_", centroids)):
                names = [prefix + axis for axis in "xyz"]
                table |= zip(names, self.grid.coordinates(points.T).T, strict=True)
            sides = self.grid.coordinates(np.eye(3)) - self.grid.coordinates(np.zeros(3))
            voxel = abs(np.cross(sides[0], sides[1]) @ sides[2])
            table["volume_mm3"] = self._n_covered(positions, pieces) * voxel
        return table

    def off_centre(self, positions: Array, pieces: Array) -> Array:
        indices, centroids = self._indices(positions, pieces)
        steps = self.spacing[-len(indices) :, None]
        return (((indices - centroids[:, pieces]) * steps) ** 2).sum(axis=0)

    def coordinates(self, positions: Array) -> Array:
        indices = np.array(np.unravel_index(self.locations[positions], self.shape))
        return self.grid.coordinates(indices[-len(self.grid.shape) :].T)

    def resels(self, fwhm: Array) -> tuple[Array, Array]:
        steps = self.spacing / fwhm
        volumes = mask_volumes(self.inside.reshape(self.shape), steps)
        return volumes, np.full(len(self), steps.prod())

    def _n_covered(self, positions: Array, pieces: Array) -> Array:
        """Return how many of the grid's pixels or voxels each piece covers."""
        return np.bincount(pieces)

    def _indices(self, positions: Array, pieces: Array) -> tuple[Array, Array]:
        """Return the array indices of the positions, and of their pieces' centroids."""
        indices = np.array(np.unravel_index(self.locations[positions], self.shape))
        indices = indices[-len(self.grid.shape) :]
        return indices, np.array([np.bincount(pieces, k) / np.bincount(pieces) for k in indices])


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

    def gather(self, maps: Any) -> Array:
        return np.ravel([self.grid.values(maps[width]) for width in self.widths])[self.inside]

    def orientations(self) -> list[Complex]:
        return [self, replace(self, back=True)]

    def _n_covered(self, positions: Array, pieces: Array) -> Array:
        size = math.prod(self.grid.shape)
        covered = np.unique(pieces.astype(np.int64) * size + self.locations[positions] % size)
        return np.bincount(covered // size)
