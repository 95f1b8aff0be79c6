"""An atlas, and the space of its regions: one location each, without neighbours."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np
from numpy.typing import ArrayLike

from tiltec_sk._spaces.lattice import Grid, Lattice, OnGrid
from tiltec_sk._utils.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class Atlas:
    """Named regions in template space, as `load_atlas` returns them.

    Attributes
    ----------
    image : nibabel.Nifti1Image
        The integer labels; zero is the background.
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


def labels_at(image: Any, points: Array) -> Array:
    """Return the label nearest to each of some points in mm, or zero beyond the atlas."""
    voxels = np.floor(nib.affines.apply_affine(np.linalg.inv(image.affine), points) + 1 / 2)
    inside = ((voxels >= 0) & (voxels < image.shape)).all(axis=1)
    labels = np.zeros(len(points), np.int32)
    labels[inside] = np.asarray(image.dataobj)[tuple(voxels[inside].astype(int).T)]
    return labels


@dataclass(frozen=True, eq=False)
class Regions(OnGrid):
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
        voxels = Lattice(labels.ravel() != 0, grid)
        present, pieces = np.unique(labels.ravel()[voxels.inside], return_inverse=True)
        index = np.zeros(labels.size, np.int32)
        index[voxels.inside] = pieces + 1
        order = np.lexsort((voxels.off_centre(np.arange(len(pieces)), pieces), pieces))
        sizes = np.bincount(pieces)
        centres = np.append(0, voxels.locations[order[np.cumsum(sizes) - sizes]])
        named = {label: names[label] for label in present.tolist()}
        return cls(np.arange(len(centres)) > 0, grid, index, named, centres)

    @property
    def spacing(self) -> Array:
        return np.ones(1)

    @property
    def cells(self) -> list[list[int]]:
        return [[], [0]]

    def step(self, locations: Array, direction: int, lag: int) -> Array:
        return np.full(len(locations), -1)

    def cell_minima(self, values: Array) -> Iterable[Array]:
        alone = np.broadcast_to(values, len(self))
        return alone, np.zeros_like(alone)

    def describe(self, positions: Array, pieces: Array, peaks: Array) -> dict[str, Array]:
        regions, voxels = self.locations[positions[peaks]], Lattice(self.index >= 0, self.grid)
        rows = np.arange(len(regions))
        table = voxels.describe(self.centres[regions], rows, rows)
        table = {name: column for name, column in table.items() if "centroid" not in name}
        table["volume_mm3"] = table["volume_mm3"] * np.bincount(self.index)[regions]
        return {"region": np.array(["", *self.names.values()])[regions]} | table

    def coordinates(self, positions: Array) -> Array:
        centres = self.centres[self.locations[positions]]
        return Lattice(self.index >= 0, self.grid).coordinates(centres)

    def off_centre(self, positions: Array, pieces: Array) -> Array:
        return np.zeros(len(positions))

    def as_map(self, image: Array) -> Any:
        return super().as_map(image[self.index])

    def gather(self, maps: Any) -> Array:
        return self.grid.values(maps).ravel()[self.centres[self.inside]]

    def region_labels(self) -> Array:
        return np.array([0, *self.names], np.int32)

    def region_names(self) -> dict[Any, Any]:
        return self.names
