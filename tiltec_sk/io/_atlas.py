"""An atlas: a label image and the names of its regions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tiltec_sk._formats.region_names import read_names
from tiltec_sk._formats.table import quote
from tiltec_sk._formats.volumes import load_image, read_volume
from tiltec_sk._input.region import labels_at
from tiltec_sk._utils.values import as_labels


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


def load_atlas(image: Any, labels: Any = None, *, encoding: str | None = None) -> Atlas:
    """Read a label image and the names of its regions.

    Parameters
    ----------
    image : path, nibabel image or nilearn atlas
        Whole-number labels in the template space of the study, on any grid. What one of nilearn's
        ``fetch_atlas_*`` functions returns brings its own names.
    labels : path, dict, list or pandas.DataFrame
        A text file with a label and its name on each line, separated by tabs, commas, semicolons,
        bars or spaces, with or without a header; such a table; ``{label: name}``; or the names in
        the order of their labels. Every label in the image but zero needs a name.
    encoding : str, optional
        The encoding of a file that is neither UTF-8 nor UTF-16.

    Returns
    -------
    Atlas

    Examples
    --------
    >>> import nibabel as nib
    >>> image = nib.Nifti1Image(np.arange(3, dtype=np.uint8).reshape(3, 1, 1), np.eye(4))
    >>> load_atlas(image, {1: "caudate", 2: "putamen"}).names_at((2, 0, 0))
    ['putamen']
    """
    if hasattr(image, "maps"):
        image, labels = image.maps, image if labels is None else labels
    if labels is None:
        raise TypeError("load_atlas needs labels: a file of names, a list, or {label: name}.")
    image = load_image(image)
    volume = read_volume(image)
    data = as_labels(volume.data, float(getattr(image.dataobj, "slope", 0)))
    if data is None or np.abs(data).max() > np.iinfo(np.int32).max:
        raise ValueError(
            f"{volume.name} holds values that are not whole-number labels. Use the atlas' "
            "label image, not its probabilities, and resample by nearest neighbour only."
        )
    data = data.astype(np.int32)
    present = np.unique(data[data != 0]).tolist()
    source, names = read_names(labels, present, encoding)
    if unnamed := sorted(set(present) - set(names)):
        raise ValueError(
            f"{source} has no name for the labels {quote(unnamed)} of {volume.name}. Check that "
            "the two belong together and count from the same number."
        )
    return Atlas(volume.grid.wrap(data), names)
