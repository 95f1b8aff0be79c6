"""A study's image files, read on demand as images on one grid."""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd

from tiltec_sk._formats.hemispheres import check_one_template, split_side
from tiltec_sk._formats.images import MAP_SUFFIXES, files_of
from tiltec_sk._formats.meshes import read_mesh
from tiltec_sk._formats.parcels import holds_parcels, misplaced_cifti, read_parcels
from tiltec_sk._formats.paths import Files, find_files
from tiltec_sk._formats.surfaces import (
    AS_NIFTI,
    SURFACE_SUFFIXES,
    is_surface_file,
    read_vertices,
    sides_in,
)
from tiltec_sk._formats.volumes import is_volume, load_image, read_header
from tiltec_sk._input.sources import ImageFiles
from tiltec_sk._spaces.features import FeatureGrid
from tiltec_sk._spaces.lattice import Grid, GridMismatchError, Image
from tiltec_sk._spaces.maps import grid_of
from tiltec_sk._spaces.surface import Surface
from tiltec_sk._spaces.volume import GRID_TOLERANCE, VolumeGrid
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import check_grid_size
from tiltec_sk._utils.messages import advise, quote, warn
from tiltec_sk._utils.progress import track
from tiltec_sk._validation.images import warn_if_unregistered
from tiltec_sk._validation.masks import warn_of_odd_masks, warn_of_thresholds
from tiltec_sk.io._reading import Reading

_RESAMPLE = advise("pass {resample:True}")
_NO_VALUES = (".surf.gii", ".annot")
_MARGIN = 1  # voxels beyond the grid, from which on a lesion counts as cut off


@dataclass(frozen=True, eq=False, repr=False)
class StudyImages(ImageFiles):
    """A sequence of images. It holds each one's files, and reads them at each access."""

    sources: tuple[tuple[Path, ...], ...]
    grid: Any
    reading: Reading
    resample: bool = False

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(own[0] for own in self.sources)

    def read(self, index: int) -> Image:
        image = self.reading.read(self.sources[index], self.grid)
        try:
            data = self.grid.align(image, _RESAMPLE)
        except GridMismatchError:
            if not self.resample:
                raise
            data = _resampled(image, self.grid)
        return replace(image, data=data, grid=self.grid)

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, index: Any) -> Any:
        chosen = np.arange(len(self))[index]
        if chosen.ndim:
            return replace(self, sources=tuple(self.sources[number] for number in chosen))
        return self._checked(self.read(index), int(chosen))

    def __iter__(self) -> Iterator[Any]:
        peaks = []
        for index in range(len(self)):
            peaks.append((image := self.read(index)).peak)
            yield self._checked(image, index)
        warn_of_thresholds(peaks)

    def _checked(self, image: Image, index: int) -> Any:
        size = int(image.data.any()) if self.reading.graded else int(np.count_nonzero(image.data))
        warn_of_odd_masks({index: size}, self.grid, self.paths)
        return self.grid.wrap(image.data)

    def __repr__(self) -> str:
        return f"<{len(self):,} images of shape {self.grid.shape}, read on demand>"


def open_volumes(paths: list[Path], reading: Reading, resample: Any) -> StudyImages:
    """Choose the grid, and check every file's header against it."""
    sources = tuple((path.absolute(),) for path in paths)
    each = track(paths, len(paths), "Reading headers")
    headers = [reading.once(("header", path), partial(read_header, path)) for path in each]
    grids: list[Any] = [header.grid for header in headers]
    kinds = [(grid.shape, *grid.affine.round(2).flat) for grid in grids]
    commonest = grid = grids[kinds.index(Counter(kinds).most_common(1)[0][0])]
    if not isinstance(resample, bool | np.bool_):
        grid = read_header(resample).grid
        resample = True
    elif resample:
        grid = _grown_to_hold(commonest, grids, lambda k: reading.read(sources[k]).data)
    else:
        for header in headers:
            grid.align(header, _RESAMPLE)
    affines = [own.affine for own in grids]
    warn_if_unregistered([header.name for header in headers], affines, commonest.affine)
    return StudyImages(sources, grid, reading, bool(resample))


def _grown_to_hold(grid: VolumeGrid, grids: list[Any], read: Callable[[int], Array]) -> VolumeGrid:
    """Add voxels until every lesion fits. Only the files that stick out are read."""
    low = np.zeros(3)
    high = np.array(grid.shape) - 1.0
    for number, own in enumerate(grids):
        first, last = _span(own.corners, own.affine, grid.affine)
        sticks_out = (first < low).any() or (last > high).any()
        if sticks_out and len(voxels := np.argwhere(read(number))):
            first, last = _span(voxels, own.affine, grid.affine)
            low = np.minimum(low, first)
            high = np.maximum(high, last)
    shape = tuple(int(side) for side in high - low + 1)
    check_grid_size(shape, "The space that would hold every mask")
    return replace(grid, shape=shape, affine=grid.affine @ nib.affines.from_matvec(np.eye(3), low))


def _span(voxels: Array, source: Array, target: Array) -> tuple[Array, Array]:
    """Return the first and the last target index whose centre lies within some source voxels."""
    matrix = np.linalg.solve(target, source)
    centres = nib.affines.apply_affine(matrix, voxels)
    half = np.abs(matrix[:3, :3]).sum(axis=1) / 2
    half -= GRID_TOLERANCE * half
    return np.ceil(centres.min(axis=0) - half), np.floor(centres.max(axis=0) + half)


def _resampled(mask: Image, grid: VolumeGrid) -> Array:
    points = mask.grid.coordinates(np.argwhere(mask.data))
    voxels = nib.affines.apply_affine(np.linalg.inv(grid.affine), points)
    lost = ((voxels < -_MARGIN) | (voxels > np.array(grid.shape) - 1 + _MARGIN)).any(axis=1)
    if lost.any():
        warn(
            f"{lost.mean():.1%} of the lesion in {mask.name} lies outside the study's grid and is "
            "cut off. Check that it is registered to the same template."
        )
    resampled = grid.resample(mask)
    if mask.data.dtype.kind == "f" and np.count_nonzero(mask.data) > mask.data.size / 2:
        # Values throughout are a measure, which is unknown beyond the file, and not zero.
        covered = grid.resample(replace(mask, data=np.ones(mask.data.shape, np.uint8)))
        resampled[covered == 0] = np.nan
    return resampled


@dataclass(frozen=True)
class SurfaceFiles:
    """Each person's files by hemisphere, under the first of them, and the mesh of those sides."""

    people: dict[Path, dict[str, Path]]
    surface: Surface

    @classmethod
    def find(cls, source: Files, mesh: Any) -> "SurfaceFiles":
        """Pair the files whose names differ only in the hemisphere."""
        surface = read_mesh(mesh)
        people = dict[str, dict[str, Path]]()
        known = list(surface.hemispheres)
        files = _files_of_values(source, mesh)
        check_one_template(files, surface.template)
        for file in files:
            own = sides_in(file, surface)
            held = people.setdefault(split_side(file)[1], {})
            if not own or any(side not in known or side in held for side in own):
                raise ValueError(
                    f"{file} must be a person's one file for a hemisphere of the mesh, {known}, "
                    "with lh or rh, or hemi-L or hemi-R, in its name."
                    + (f" It is of the {own[0]} one." if len(own) == 1 else "")
                )
            held.update(dict.fromkeys(own, file))
        sides = sorted({side for files in people.values() for side in files})
        if not sides:
            raise ValueError(
                "The files are meshes. Give values, and the mesh as " + advise("{mesh}.")
            )
        surface = Surface.from_mesh(
            type(surface.mesh)(**{side: surface.mesh.parts[side] for side in sides})
        )
        return cls({files[min(files)]: files for files in people.values()}, surface)

    def open(self, firsts: list[Path], reading: Reading) -> StudyImages:
        """Return the images of some people, unread. Each must have every hemisphere."""
        for first in firsts:
            if len(self.people[first]) < len(self.surface.hemispheres):
                raise ValueError(
                    f"{first} lacks the other hemisphere's file, which other people have. Add it, "
                    "even if it is empty, or give the files of one hemisphere only."
                )
        sides = self.surface.hemispheres
        each = ((self.people[first][side].absolute() for side in sides) for first in firsts)
        return StudyImages(tuple(tuple(dict.fromkeys(own)) for own in each), self.surface, reading)


@dataclass(frozen=True)
class ParcelFiles:
    """Each person's parcellated CIFTI file, or that of each hemisphere, under the first of them."""

    people: dict[Path, tuple[Path, ...]]

    @classmethod
    def of(cls, files: list[Path]) -> "ParcelFiles":
        """Pair the files whose names differ only in the hemisphere."""
        people: dict[str, list[Path]] = {}
        for file in files:
            people.setdefault(split_side(file)[1], []).append(file)
        return cls({own[0]: tuple(own) for own in people.values()})

    def open(self, firsts: list[Path], reading: Reading) -> StudyImages:
        """Return the values of some people, unread, in the parcels of the first."""
        sources = tuple(tuple(file.absolute() for file in self.people[first]) for first in firsts)
        grid = read_parcels(sources[0], " with ".join(map(str, sources[0])))[1]
        return StudyImages(sources, grid, reading)


def find_people(source: Files, mesh: Any) -> SurfaceFiles | ParcelFiles | None:
    """Find each person's files if all are of parcels, or if there is a mesh. Else return None."""
    try:
        files = find_files(source, (*MAP_SUFFIXES, *SURFACE_SUFFIXES))
    except FileNotFoundError:  # the reader that follows says which files it looked for
        files = []
    data = [file for file in files if not file.name.lower().endswith(_NO_VALUES)]
    if not data or not all(map(holds_parcels, data)):
        return None if mesh is None else SurfaceFiles.find(source, mesh)
    if mesh is not None:
        warn(advise("{mesh} is not used: the files hold parcels, which are tested one by one."))
    return ParcelFiles.of(_files_of_values(source, mesh))


def _files_of_values(source: Files, mesh: Any) -> list[Path]:
    """List the files, less meshes and atlases. NIfTI counts only where there is no other kind."""
    given = [source] if isinstance(source, str | os.PathLike) else list(source)
    files = find_files(given, (*SURFACE_SUFFIXES, *AS_NIFTI))
    values = [file for file in files if not file.name.lower().endswith(_NO_VALUES)]
    nifti = {f for f in values if f.name.lower().endswith(AS_NIFTI) and not is_surface_file(f)}
    values = [file for file in values if file not in nifti] or values

    # A folder holds other things too. But these were asked for, or look like a person's data.
    meant = {Path(item).expanduser() for item in given} | {f for f in nifti if split_side(f)[0]}
    used = {*values, *(Path(file).expanduser() for file in files_of(mesh))}
    if values and (unused := sorted(meant.intersection(files) - used)):
        warn(
            f"These files are not used: {quote(map(str, unused))}. Meshes and atlases hold no "
            "values, and NIfTI is read only where there is no other kind of file. If they are "
            "people's data, save everyone's in one format."
        )
    return values


def open_maps(source: Files, mesh: Any, variable: str | None) -> StudyImages:
    """Find one map a person, in any format, to be read as it is stored."""
    reading = Reading(threshold=None, labels=None, graded=True, variable=variable)
    if people := find_people(source, mesh):
        return people.open(list(people.people), reading)
    files = find_files(source, MAP_SUFFIXES)
    first = load_image(files[0]) if is_volume(files[0]) else reading.read((files[0],)).data
    return StudyImages(tuple((file,) for file in files), grid_of(first), reading)


def read_whole(maps: StudyImages) -> Any:
    """Return what the first files hold: one map, or everyone's."""
    files = maps.sources[0]
    if isinstance(maps.grid, FeatureGrid):
        values, grid = read_parcels(files, str(files[0]), maps.reading.variable)
        if len(values) == 1:
            raise misplaced_cifti(files[0])
        return pd.DataFrame(grid.wrap(values.T).T, columns=grid.header())
    if isinstance(maps.grid, Surface):
        values = read_vertices(files, maps.grid, variable=maps.reading.variable, graded=True)
        return maps.grid.wrap(values[:, 0] if values.shape[1] == 1 else values)
    return files[0] if is_volume(files[0]) else maps.read(0).data


def read_mask_files(source: Files, grid: Grid) -> Any:
    """Return the mask for some images. On a surface that is a file, or a glob of two."""
    if not isinstance(grid, Surface):
        return source
    files = find_files(source, (*SURFACE_SUFFIXES, *AS_NIFTI))
    used = [file for file in files if split_side(file)[0] in (None, *grid.hemispheres)] or files
    if unused := [str(file) for file in files if file not in used]:
        warn(f"The mask {quote(unused)} is not used, since there are no data on its hemisphere.")
    return used
