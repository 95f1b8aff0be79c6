"""Pixels or voxels on a regular grid, joined by their faces."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiltec_sk._spaces.base import Complex
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.cells import cell_minima


@dataclass(frozen=True, eq=False)
class Grid:
    """A shape, and for brain images the affine from voxel indices to millimetres.

    `codes` are NIfTI's for the space of the sform and of the qform; by default, "aligned" and none.
    """

    shape: tuple[int, ...]
    affine: Array | None = None
    codes: tuple[int, int] = (2, 0)

    @property
    def is_brain(self) -> bool:
        """Whether its locations have coordinates in millimetres."""
        return self.affine is not None

    def space(self, inside: Array) -> Complex:
        """Return the space of a mask on it."""
        return Lattice(inside.ravel(), self)

    def wrap(self, data: Array) -> Any:
        """Return a map as users get it: the array itself, or an image with the affine."""
        if self.affine is None:
            return data
        import nibabel

        data = data.astype(np.uint8) if data.dtype == bool else data
        image = nibabel.Nifti1Image(data, self.affine, dtype=data.dtype)
        image.header.set_xyzt_units("mm")
        image.header["sform_code"], image.header["qform_code"] = self.codes
        return image


@dataclass(frozen=True, eq=False)
class Lattice(Complex):
    """A mask on a grid. Locations are in C order, and directions are the array's axes."""

    grid: Grid

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of locations in each direction."""
        return self.grid.shape

    @property
    def spacing(self) -> Array:
        if self.grid.affine is None:
            return np.ones(len(self.grid.shape))
        return np.linalg.norm(self.grid.affine[:3, :3], axis=0)

    @property
    def units(self) -> str:
        return "pixels" if self.grid.affine is None else "mm"

    @property
    def cells(self) -> list[list[int]]:
        axes = range(len(self.shape))
        return [[axis for axis in axes if kind >> axis & 1] for kind in range(2 ** len(axes))]

    def step(self, locations: Array, direction: int, lag: int) -> Array:
        side, stride = self.shape[direction], math.prod(self.shape[direction + 1 :])
        index = locations // stride % side + lag
        return np.where((index >= 0) & (index < side), locations + lag * stride, -1)

    def cell_minima(self, values: Array) -> Iterable[Array]:
        return cell_minima(self.inside.reshape(self.shape), values)

    def describe(self, positions: Array, pieces: Array, peaks: Array) -> dict[str, Array]:
        indices, centroids = self._indices(positions, pieces)
        table = {f"peak_{k}": axis[peaks].astype(np.int64) for k, axis in enumerate(indices)}
        table |= {f"centroid_{k}": axis.astype(float) for k, axis in enumerate(centroids)}
        if self.grid.affine is not None:
            matrix, offset = self.grid.affine[:3, :3], self.grid.affine[:3, 3:]
            for prefix, points in (("", indices[:, peaks]), ("centroid_", centroids)):
                table |= zip((prefix + k for k in "xyz"), matrix @ points + offset, strict=True)
            voxel = abs(np.cross(*matrix[:2]) @ matrix[2])
            table["volume_mm3"] = self._n_covered(positions, pieces) * voxel
        return table

    def off_centre(self, positions: Array, pieces: Array) -> Array:
        indices, centroids = self._indices(positions, pieces)
        steps = self.spacing[-len(indices) :, None]
        return (((indices - centroids[:, pieces]) * steps) ** 2).sum(axis=0)

    def as_map(self, image: Array) -> Any:
        return self.grid.wrap(image.reshape(self.grid.shape))

    def coordinates(self, positions: Array) -> Array:
        indices = np.array(np.unravel_index(self.locations[positions], self.shape))
        indices, affine = indices[-len(self.grid.shape) :].T, self.grid.affine
        return indices if affine is None else indices @ affine[:3, :3].T + affine[:3, 3]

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

    def _n_covered(self, positions: Array, pieces: Array) -> Array:
        size = math.prod(self.grid.shape)
        covered = np.unique(pieces.astype(np.int64) * size + self.locations[positions] % size)
        return np.bincount(covered // size)
