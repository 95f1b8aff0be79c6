"""Lesion masks, read on demand as 0/1 images on one grid."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from .._input.files import GridMismatchError, Volume, load_image, match_grid, read_volume
from .._messages import advise, warn
from .._spaces import Grid
from .._values import as_binary

_DUST = 1e-6  # a mask with nothing larger is empty
_NUDGE = 1e-4  # voxels, so that ties do not depend on rounding in the affine


@dataclass(frozen=True, eq=False, repr=False)
class LesionMasks(Sequence):
    """A sequence of uint8 images. It holds paths only, and reads a file at each access."""

    paths: tuple[Path, ...]
    grid_shape: tuple[int, ...]
    grid_affine: NDArray[np.float64]
    threshold: float | None
    resample: bool

    @classmethod
    def open(cls, paths: list[Path], threshold: float | None, resample: Any) -> "LesionMasks":
        """Choose the grid and check every file's header against it."""
        headers = [_unread(path) for path in paths]
        if isinstance(resample, bool | np.bool_):
            grids = [(h.data.shape, *h.affine.round(2).flat) for h in headers]
            reference = headers[grids.index(Counter(grids).most_common(1)[0][0])]
        else:
            reference, resample = _unread(resample), True
        if not resample:
            for header in headers:
                match_grid(header, reference.data.shape, reference.affine)
        absolute = tuple(path.absolute() for path in paths)
        return cls(absolute, reference.data.shape, reference.affine, threshold, bool(resample))

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice) or np.ndim(index):
            return replace(self, paths=tuple(self.paths[i] for i in np.arange(len(self))[index]))
        volume = read_volume(self.paths[index])
        mask = replace(volume, data=_binarize(volume, self.threshold))
        try:
            data = match_grid(mask, self.grid_shape, self.grid_affine)
        except GridMismatchError:
            if not self.resample:
                raise
            data = _resample(mask, self.grid_shape, self.grid_affine)
        size = np.count_nonzero(data)
        if size == 0:
            warn(
                f"{volume.name} has no lesioned voxel on the study's grid, and counts as a patient "
                "without damage. If the mask is faulty, remove the file or its row."
            )
        elif size > data.size / 2:
            warn(f"{volume.name} marks {size / data.size:.0%} of the image as lesion. Inverted?")
        return Grid(self.grid_shape, self.grid_affine.copy()).wrap(data)

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"<{len(self):,} lesion masks of {self.grid_shape} voxels, read on demand>"


def _unread(source: Any) -> Volume:
    """Stand in for a volume, with its grid and no data."""
    image = load_image(source)
    if np.prod(image.shape[3:]) != 1:
        raise ValueError(f"{source} has shape {image.shape}, but a mask is one 3-D volume.")
    data = np.broadcast_to(False, (*image.shape, 1, 1)[:3])
    return Volume(data, np.array(image.affine), str(image.get_filename()))


def _binarize(volume: Volume, threshold: float | None) -> NDArray[np.uint8]:
    data = volume.data
    if threshold is not None:
        return (data > threshold).view(np.uint8)
    marked = as_binary(data)
    if marked is not None and data.dtype.kind != "f":
        return marked.view(np.uint8)
    low, high = (end.reduce(data, axis=None) for end in (np.fmin, np.fmax))
    if not (low < -_DUST or high > _DUST):
        return np.zeros_like(data, dtype=np.uint8)
    if marked is None:
        raise ValueError(
            f"{volume.name} is not a binary mask: besides zero it holds values from "
            f"{np.nanmin(data[data != 0]):.4g} to {np.nanmax(data[data != 0]):.4g}. "
            + advise("Pass {threshold} to count voxels above that value as lesion, or give ")
            + "graded maps straight to fit."
        )
    return marked.view(np.uint8)


def _resample(mask: Volume, shape: tuple[int, ...], affine: NDArray) -> NDArray[np.uint8]:
    """Take the nearest voxel."""
    from nilearn.image.resampling import BoundingBoxError, resample_img

    # From one orientation, so that ties fall the same way in LAS and RAS files.
    image = nib.as_closest_canonical(nib.Nifti1Image(mask.data, mask.affine))
    data = np.asarray(image.dataobj)
    voxels = nib.affines.apply_affine(np.linalg.solve(affine, image.affine), np.argwhere(data))
    if (lost := ((voxels < -1) | (voxels > shape)).any(axis=1)).any():
        warn(
            f"{lost.mean():.1%} of the lesion in {mask.name} lies outside the study's grid and is "
            "cut off. Check that it is registered to the same template."
        )
    # Without a margin, nilearn would drop the outer half of each voxel at the edge.
    margin = nib.affines.from_matvec(np.eye(3), [-1 - _NUDGE] * 3)
    padded = nib.Nifti1Image(np.pad(data, 1), image.affine @ margin)
    options: dict[str, Any] = {"force_resample": True, "copy_header": True}
    try:
        return np.asarray(resample_img(padded, affine, shape, "nearest", **options).dataobj)
    except BoundingBoxError:
        return np.zeros(shape, dtype=np.uint8)
