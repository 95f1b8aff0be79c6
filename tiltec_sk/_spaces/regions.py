"""An atlas, and the space of its regions: one location each, without neighbours."""

from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tiltec_sk._spaces.features import Unordered
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._utils.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class Atlas:
    """Named regions in template space, as `load_atlas` returns them.

    Attributes
    ----------
    image : nibabel.Nifti1Image
        The integer labels; zero is the background. A surface atlas has a dict instead, with the
        label of each vertex under "left" and "right".
    names : dict of int to str
        Each label's name.

    Examples
    --------
    >>> from tiltec_sk.io import load_atlas
    >>> import nibabel as nib
    >>> image = nib.Nifti1Image(np.ones((2, 2, 2), dtype=np.uint8), np.eye(4))
    >>> load_atlas(image, {1: "thalamus"})
    Atlas(1 regions, (2, 2, 2) voxels)
    """

    image: Any
    names: dict[int, str]

    def names_at(self, coordinates: ArrayLike) -> list[str | None]:
        """Name the region of the voxel nearest to each point.

        Parameters
        ----------
        coordinates : array-like of shape (n, 3) or (3,)
            ``x``, ``y`` and ``z`` in mm, such as ``result.clusters[["x", "y", "z"]]``.

        Returns
        -------
        list of str or None
            One name a point; None in the background and outside the atlas.

        Examples
        --------
        >>> from tiltec_sk.io import load_atlas
        >>> import nibabel as nib
        >>> image = nib.Nifti1Image(np.ones((2, 2, 2), dtype=np.uint8), np.eye(4))
        >>> load_atlas(image, {1: "thalamus"}).names_at([(0, 1, 1), (40, 0, 0)])
        ['thalamus', None]
        """
        points = np.atleast_2d(np.asarray(coordinates, dtype=float))
        if not points.size:
            return []
        if points.shape[1:] != (3,) or not np.isfinite(points).all():
            raise ValueError(
                f"coordinates must be finite (x, y, z) rows; got shape {points.shape}."
            )
        labels = labels_at(self.image, points)
        return [self.names.get(label) for label in labels.tolist()]

    def __repr__(self) -> str:
        return f"Atlas({len(self.names):,} regions, {self.image.shape} voxels)"

    def _labels(self, grid: Grid, locations: Array, nudge: float = 0) -> Array:
        """Return the label at some locations of a grid, each moved by `nudge` mm."""
        whole = grid.space(np.ones(grid.shape, bool))
        return labels_at(self.image, whole.coordinates(locations) + nudge)

    def _labels_of_rows(self, table: pd.DataFrame) -> Array:
        return labels_at(self.image, table[["x", "y", "z"]].to_numpy(float))

    def _misfit(self, grid: Grid) -> str:
        """Say why it cannot name the locations of a brain image."""
        if grid.is_anatomical:
            return ""
        return (
            "The coordinates of this mesh are not anatomical, as on an inflated one, so a volume "
            "atlas would name the wrong regions. Use a surface atlas, or an anatomical mesh."
        )


@dataclass(frozen=True, eq=False, repr=False)
class SurfaceAtlas(Atlas):
    """Labels by vertex. `template` is the family of meshes that its files were named for."""

    template: str | None = None

    def names_at(self, coordinates: ArrayLike) -> list[str | None]:
        raise ValueError("A surface atlas has no coordinates. Use tiltec_sk.report.name_regions.")

    def __repr__(self) -> str:
        return f"Atlas({len(self.names):,} regions, {self._sizes} vertices)"

    @property
    def _sizes(self) -> dict[str, int]:
        return {side: len(labels) for side, labels in self.image.items()}

    def _labels(self, grid: Grid, locations: Array, nudge: float = 0) -> Array:
        labels = np.zeros(grid.shape, np.int32)
        for side, own in grid.hemispheres.items():
            labels[own] = self.image.get(side, 0)
        return labels[locations]

    def _labels_of_rows(self, table: pd.DataFrame) -> Array:
        labels = np.zeros(len(table), np.int32)
        for side, own in self.image.items():
            rows = (table["hemisphere"] == side).to_numpy()
            labels[rows] = own[table["vertex"].to_numpy()[rows].astype(int)]
        return labels

    def _misfit(self, grid: Any) -> str:
        sizes = {side: own.stop - own.start for side, own in grid.hemispheres.items()}
        shared = sizes.keys() & self.image.keys()
        if not shared or any(sizes[side] != self._sizes[side] for side in shared):
            return (
                f"The atlas lies on a surface with the vertices {self._sizes}, but the images "
                f"{f'have {sizes}' if sizes else 'are volumes'}. Give an atlas on their own grid."
            )
        if self.template and grid.template not in (None, self.template):
            return (
                f"The atlas is on {self.template} by its name, but the mesh is {grid.template}. "
                "Resample the atlas to the mesh."
            )
        return ""


def check_atlas_fits(atlas: Atlas, grid: Grid) -> None:
    """Refuse a grid whose locations an atlas cannot name."""
    if not grid.is_brain:
        raise ValueError("Region names need coordinates in mm: fit on brain images, not arrays.")
    if problem := atlas._misfit(grid):
        raise ValueError(problem)


def names_of_rows(atlas: Atlas, table: pd.DataFrame) -> list[str]:
    """Name the region of each row of a table of peaks; an empty name if it lies in none."""
    return [atlas.names.get(label, "") for label in atlas._labels_of_rows(table).tolist()]


def labels_at(image: Any, points: Array) -> Array:
    """Return the label nearest to each of some points in mm, or zero beyond the atlas."""
    voxels = np.floor(nib.affines.apply_affine(np.linalg.inv(image.affine), points) + 1 / 2)
    inside = ((voxels >= 0) & (voxels < image.shape)).all(axis=1)
    labels = np.zeros(len(points), np.int32)
    labels[inside] = np.asarray(image.dataobj)[tuple(voxels[inside].astype(int).T)]
    return labels


@dataclass(frozen=True, eq=False)
class Regions(Unordered):
    """Location zero is the background, and is never tested.

    Attributes
    ----------
    index : ndarray
        The location of each voxel, in C order.
    names : dict
        Each further location's label in the atlas, and its name.
    centres : ndarray
        The voxel that stands for each location: its nearest to its centroid.
    """

    index: Array
    names: dict[int, str]
    centres: Array

    @classmethod
    def of(cls, labels: Array, names: dict[int, str], grid: Grid) -> "Regions":
        """Take every region that a label image holds."""
        voxels = grid.space(labels != 0)
        present, pieces = np.unique(labels.ravel()[voxels.inside], return_inverse=True)
        index = np.zeros(labels.size, np.int32)
        index[voxels.inside] = pieces + 1
        order = np.lexsort((voxels.off_centre(np.arange(len(pieces)), pieces), pieces))
        sizes = np.bincount(pieces)
        centres = np.append(0, voxels.locations[order[np.cumsum(sizes) - sizes]])
        named = {label: names[label] for label in present.tolist()}
        return cls(np.arange(len(centres)) > 0, grid, index, named, centres)

    def describe(self, positions: Array, pieces: Array, peaks: Array) -> dict[str, Array]:
        regions = self.locations[positions[peaks]]
        rows = np.full(len(self.inside), -1)
        rows[regions] = np.arange(len(regions))
        members = self.grid.space(rows[self.index] >= 0)
        own = rows[self.index[members.inside]]
        centres = self.centres[regions]
        table = members.describe(
            np.arange(len(own)), own, np.searchsorted(members.locations, centres)
        )
        table = {name: column for name, column in table.items() if "centroid" not in name}
        return {"region": np.array(["", *self.names.values()])[regions]} | table

    def coordinates(self, positions: Array) -> Array:
        centres = self.centres[self.locations[positions]]
        return self.grid.space(self.index >= 0).coordinates(centres)

    def as_map(self, image: Array) -> Any:
        return super().as_map(image[self.index])

    def gather(self, maps: Any) -> Array:
        return self.grid.values(maps).ravel()[self.centres[self.inside]]

    def region_labels(self) -> Array:
        return np.array([0, *self.names], np.int32)

    def region_names(self) -> dict[Any, Any]:
        return self.names
