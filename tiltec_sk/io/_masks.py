"""Lesion masks, read on demand as images on one grid."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from tiltec_sk._formats.paths import Files, find_files
from tiltec_sk._formats.surfaces import SURFACE_SUFFIXES, read_mesh, read_vertices, split_side
from tiltec_sk._formats.table import quote
from tiltec_sk._formats.volumes import load_image, read_volume
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._spaces.surface import Surface
from tiltec_sk._spaces.volume import (
    GRID_TOLERANCE,
    GridMismatchError,
    Volume,
    directions,
    grid_of,
    match_grid,
)
from tiltec_sk._utils.arrays import Array, bounding_box, box_shape
from tiltec_sk._utils.limits import check_grid_size
from tiltec_sk._utils.messages import advise, recording, warn
from tiltec_sk._utils.values import DUST, as_binary, as_labels

_MOST_LABELS = 20  # whole numbers in one file; more of them are grades
_RESAMPLE = advise("pass {resample:True}")
_current: ContextVar["Memory | None"] = ContextVar("memory", default=None)
_NUDGE = 1e-4  # voxels, so that ties do not depend on rounding in the affine
_TURNED = np.cos(np.radians(0.5))  # rounding in a header turns its axes by far less
_FEWEST_SHIFTS = 5  # different ones; fewer may be the habits of a few programs
_NATIVE = re.compile(r"space-(t[12]w|flair|dwi|orig|native|individual|scanner|acpc)(?![a-z])")


class Memory:
    """Images that have been read, each cut to what is not zero; a mask as bits."""

    def __init__(self) -> None:
        self._held: dict[Hashable, tuple[Callable[[], Volume], list[str]]] = {}

    def recall(self, key: Hashable, read: Callable[[], Volume]) -> Volume:
        """Return an image, with the warnings that reading it gave."""
        if key not in self._held:
            with recording(silent=True) as notes:
                self._held[key] = _put_away(read()), notes
        restore, notes = self._held[key]
        for note in notes:
            warn(note)
        return restore()


@dataclass(frozen=True)
class Reading:
    """Which values count as lesion: those above a threshold, some labels, or all, as they are."""

    threshold: float | None
    labels: tuple[int, ...] | None
    graded: bool
    memory: Memory | None = None

    @classmethod
    def of(cls, threshold: float | None, labels: Any, graded: bool) -> "Reading":
        """Check the reader's arguments."""
        if threshold is not None and not 0 <= threshold < math.inf:
            raise ValueError(f"threshold must be zero or a positive number, not {threshold!r}.")
        if (threshold is not None) + (labels is not None) + bool(graded) > 1:
            raise ValueError(
                advise("Give only one of {threshold}, {lesion_labels} and {graded:True}.")
            )
        if labels is not None:
            given = np.atleast_1d(list(labels) if isinstance(labels, set) else labels)
            if given.dtype.kind not in "iu" or not given.size or not given.all():
                raise ValueError(
                    f"lesion_labels must be whole numbers other than zero, not {labels!r}."
                )
            labels = tuple(given.tolist())
        return cls(threshold, labels, bool(graded), current_memory())

    def read(self, path: Path) -> Volume:
        """Return a file's lesion, on its own grid."""
        return self.once(path.absolute(), lambda: self.apply(read_volume(path)))

    def once(self, key: Hashable, read: Callable[[], Volume]) -> Volume:
        """Read something, unless another analysis of these files has."""
        return read() if self.memory is None else self.memory.recall(key, read)

    def apply(self, volume: Volume) -> Volume:
        """Return the lesion in some values."""
        data = volume.data
        if self.graded:
            data = np.where(np.isnan(data), 0, data).astype(np.result_type(data, np.float32))
        elif self.labels is not None:
            data = np.isin(_whole(volume), self.labels).view(np.uint8)
        elif self.threshold is not None:
            data = (data > self.threshold).view(np.uint8)
        else:
            data = _binarize(volume)
        return replace(volume, data=data)


@dataclass(frozen=True, eq=False, repr=False)
class LesionMasks(Sequence):
    """A sequence of images. It holds paths only, and reads a file at each access."""

    paths: tuple[Path, ...]
    grid: Grid
    reading: Reading
    resample: bool

    names_odd_masks = True  # so a fit need not point them out again

    @classmethod
    def open(cls, paths: list[Path], reading: Reading, resample: Any) -> "LesionMasks":
        """Choose the grid and check every file's header against it."""
        headers = [reading.once(("header", path), partial(_unread, path)) for path in paths]
        if not isinstance(resample, bool | np.bool_):
            grid, resample = _unread(resample).grid, True
        elif resample:
            grid = grown_to_hold(commonest_grid(headers), headers, lambda k: reading.read(paths[k]))
        else:
            grid = commonest_grid(headers)
            for header in headers:
                match_grid(header, grid, _RESAMPLE)
        warn_if_unregistered(headers)
        return cls(tuple(path.absolute() for path in paths), grid, reading, bool(resample))

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice) or np.ndim(index):
            return replace(self, paths=tuple(self.paths[i] for i in np.arange(len(self))[index]))
        mask = self.reading.read(self.paths[index])
        try:
            data = match_grid(mask, self.grid, _RESAMPLE)
        except GridMismatchError:
            if not self.resample:
                raise
            data = resample_nearest(mask, self.grid)
        size = np.count_nonzero(data)
        if size == 0:
            warn(
                f"{mask.name} has no lesioned voxel on the study's grid, and counts as a patient "
                "without damage. If the mask is faulty, remove the file or its row."
            )
        elif size > data.size / 2 and not self.reading.graded:
            warn(f"{mask.name} marks {size / data.size:.0%} of the image as lesion. Inverted?")
        return replace(self.grid, affine=np.array(self.grid.affine)).wrap(data)

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"<{len(self):,} lesion masks of {self.grid.shape} voxels, read on demand>"


def _unread(source: Any) -> Volume:
    """Stand in for a volume, with its grid and no data."""
    image = load_image(source)
    if np.prod(image.shape[3:]) != 1:
        raise ValueError(f"{source} has shape {image.shape}, but a mask is one 3-D volume.")
    grid = grid_of(image)
    return Volume(np.broadcast_to(False, grid.shape), grid, str(image.get_filename()))


def _whole(volume: Volume) -> Array:
    if (labels := as_labels(volume.data)) is None:
        raise ValueError(
            f"{volume.name} holds values that are not whole-number labels. "
            + advise("Pass {threshold} or {graded:True} in place of {lesion_labels}.")
        )
    return labels


def _binarize(volume: Volume) -> Array:
    data = volume.data
    marked = as_binary(data)
    if marked is not None and data.dtype.kind != "f":
        return marked.view(np.uint8)
    low, high = (end.reduce(data, axis=None) for end in (np.fmin, np.fmax))
    if not (low < -DUST or high > DUST):
        return np.zeros_like(data, dtype=np.uint8)
    if marked is not None:
        return marked.view(np.uint8)
    fix = advise("{threshold} to count voxels above that value as lesion, or {graded:True} to ")
    labels = as_labels(data)
    found = [] if labels is None else [int(label) for label in np.unique(labels) if label]
    if 1 < len(found) <= _MOST_LABELS:
        fix = (
            advise("{lesion_labels} to choose ", lesion_labels=found[:1])
            + f"among its labels {quote(found)}, "
            + fix
        )
    raise ValueError(
        f"{volume.name} is not a binary mask: besides zero it holds values from "
        f"{np.nanmin(data[data != 0]):.4g} to {np.nanmax(data[data != 0]):.4g}. Pass "
        + fix
        + "keep the values."
    )


def current_memory() -> Memory | None:
    """Return the memory of `reading_once`, if it is in force."""
    return _current.get()


@contextmanager
def reading_once() -> Iterator[None]:
    """Let the studies that are loaded meanwhile share what they read, then and later."""
    token = _current.set(Memory())
    try:
        yield
    finally:
        _current.reset(token)


def _put_away(volume: Volume) -> Callable[[], Volume]:
    shape, dtype = volume.data.shape, volume.data.dtype
    if not any(volume.data.strides):  # a header's stand-in, which takes no room
        return partial(replace, volume)
    box = bounding_box(volume.data) or (slice(0, 0),) * len(shape)
    blank = replace(volume, data=np.empty(0))
    binary = dtype == np.uint8  # graded values are floats
    kept = np.packbits(volume.data[box]) if binary else volume.data[box].copy()

    def restore() -> Volume:
        data, sides = np.zeros(shape, dtype), box_shape(box)
        data[box] = (
            np.unpackbits(kept, count=int(np.prod(sides))).reshape(sides) if binary else kept
        )
        return replace(blank, data=data)

    return restore


def commonest_grid(headers: Sequence[Volume]) -> Grid:
    """Return the grid that most files have."""
    grids = [(header.data.shape, *header.affine.round(2).flat) for header in headers]
    return headers[grids.index(Counter(grids).most_common(1)[0][0])].grid


def grown_to_hold(grid: Grid, headers: Sequence[Volume], read: Callable[[int], Volume]) -> Grid:
    """Add voxels until every lesion fits. Only the files that stick out are read."""
    affine, low, high = np.asarray(grid.affine), np.zeros(3), np.array(grid.shape) - 1.0
    for number, header in enumerate(headers):
        corners = list(itertools.product(*((0, side - 1) for side in header.data.shape)))
        first, last = _span(np.array(corners), header.affine, affine)
        sticks_out = (first < low).any() or (last > high).any()
        if sticks_out and len(voxels := np.argwhere(read(number).data)):
            first, last = _span(voxels, header.affine, affine)
            low, high = np.minimum(low, first), np.maximum(high, last)
    shape = tuple(int(side) for side in high - low + 1)
    check_grid_size(shape, "The space that would hold every mask")
    return replace(grid, shape=shape, affine=affine @ nib.affines.from_matvec(np.eye(3), low))


def _span(voxels: Array, source: Array, target: Array) -> tuple[Array, Array]:
    """Return the first and the last target index whose centre lies within some source voxels."""
    matrix = np.linalg.solve(target, source)
    centres, half = nib.affines.apply_affine(matrix, voxels), np.abs(matrix[:3, :3]).sum(axis=1) / 2
    half -= GRID_TOLERANCE * half
    return np.ceil(centres.min(axis=0) - half), np.floor(centres.max(axis=0) + half)


def warn_if_unregistered(headers: Sequence[Volume]) -> None:
    """Warn where names or headers show that masks lie in their patients' own spaces."""
    usual = np.asarray(commonest_grid(headers).affine)
    turned = [
        h
        for h in headers
        if np.abs(directions(usual).T @ directions(h.affine)).max(0).min() < _TURNED
    ]
    origins = [np.linalg.solve(usual, header.affine[:, 3])[:3] for header in headers]
    shifts = {tuple(np.rint(origin / GRID_TOLERANCE) % (1 / GRID_TOLERANCE)) for origin in origins}
    if named := [header for header in headers if _NATIVE.search(header.name.casefold())]:
        sign = f"the name {named[0].name} says so"
    elif turned:
        sign = f"{len(turned):,} of them, such as {turned[0].name}, are rotated against the others"
    elif len(shifts) >= max(_FEWEST_SHIFTS, len(headers) / 2):
        sign = "nearly every one has a grid of its own, shifted by fractions of a voxel"
    else:
        return
    warn(
        f"The masks seem not to be registered to one template: {sign}. Resampling does not "
        "register them, and a map of unregistered lesions means nothing. Register them first."
    )


def resample_nearest(mask: Volume, grid: Grid) -> Array:
    """Take the nearest voxel."""
    from nilearn.image.resampling import BoundingBoxError, resample_img

    # From one orientation, so that ties fall the same way in LAS and RAS files.
    image = nib.as_closest_canonical(nib.Nifti1Image(mask.data, mask.affine))
    data, shape, affine = np.asarray(image.dataobj), grid.shape, np.asarray(grid.affine)
    voxels = nib.affines.apply_affine(np.linalg.solve(affine, image.affine), np.argwhere(data))
    if (lost := ((voxels < -1) | (voxels > shape)).any(axis=1)).any():
        warn(
            f"{lost.mean():.1%} of the lesion in {mask.name} lies outside the study's grid and is "
            "cut off. Check that it is registered to the same template."
        )
    # Without a margin, nilearn would drop the outer half of each voxel at the edge.
    margin = nib.affines.from_matvec(np.eye(3), [-1 - _NUDGE] * 3)
    padded = nib.Nifti1Image(np.pad(data, 1), image.affine @ margin)
    try:
        moved = resample_img(
            padded, affine, shape, "nearest", force_resample=True, copy_header=True
        )
    except BoundingBoxError:
        return np.zeros(shape, dtype=data.dtype)
    return np.asarray(moved.dataobj)


@dataclass(frozen=True)
class SurfaceFiles:
    """Each person's files by hemisphere, under the first of them, and the mesh of those sides."""

    people: dict[Path, dict[str, Path]]
    surface: Surface

    @classmethod
    def find(cls, source: Files, mesh: Any) -> "SurfaceFiles":
        """Pair the files whose names differ only in the hemisphere."""
        surface, people = read_mesh(mesh), dict[str, dict[str, Path]]()
        known = list(surface.hemispheres)
        for file in find_files(source, SURFACE_SUFFIXES):
            if file.name.lower().endswith(".surf.gii"):  # a mesh
                continue
            side, person = split_side(file)
            side = side or (known[0] if len(known) == 1 else None)
            if side not in known or side in people.setdefault(person, {}):
                raise ValueError(
                    f"{file} must be a person's one file for a hemisphere of the mesh, {known}, "
                    "with lh or rh, or hemi-L or hemi-R, in its name."
                )
            people[person][side] = file
        sides = sorted({side for files in people.values() for side in files})
        if not sides:
            raise ValueError(
                "The files are meshes. Give values, and the mesh as " + advise("{mesh}.")
            )
        surface = Surface.of(
            type(surface.mesh)(**{side: surface.mesh.parts[side] for side in sides})
        )
        return cls({files[min(files)]: files for files in people.values()}, surface)

    def open(self, firsts: list[Path], reading: Reading) -> "SurfaceMaps":
        """Return the images of some people, unread. Each must have every hemisphere."""
        for first in firsts:
            if len(self.people[first]) < len(self.surface.hemispheres):
                raise ValueError(
                    f"{first} lacks the other hemisphere's file, which other people have. Add it, "
                    "even if it is empty, or give the files of one hemisphere only."
                )
        files = ({side: path.absolute() for side, path in self.people[f].items()} for f in firsts)
        return SurfaceMaps(tuple(files), self.surface, reading)


@dataclass(frozen=True, eq=False, repr=False)
class SurfaceMaps(Sequence):
    """A sequence of ``SurfaceImage``s. It holds paths only, and reads them at each access."""

    files: tuple[dict[str, Path], ...]
    surface: Surface
    reading: Reading

    on_surface = True

    def __len__(self) -> int:
        return len(self.files)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice) or np.ndim(index):
            return replace(self, files=tuple(self.files[i] for i in np.arange(len(self))[index]))
        files = self.files[index]
        return self.surface.wrap(
            self.reading.once((*files.values(),), lambda: self._read(files)).data
        )

    def _read(self, files: dict[str, Path]) -> Volume:
        values, name = read_vertices(files, self.surface), " with ".join(map(str, files.values()))
        if values.shape[1] != 1:
            raise ValueError(f"{name} holds {values.shape[1]} maps, but must be one person's map.")
        return self.reading.apply(Volume(values[:, 0], self.surface, name))

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"<{len(self):,} maps of {self.surface.shape[0]:,} vertices, read on demand>"


def read_surface_map(source: Files, surface: Surface) -> Any:
    """Read the file, or the glob of two, that covers a surface's hemispheres."""
    files = find_files(source, SURFACE_SUFFIXES)
    own = [file for file in files if split_side(file)[0] in (None, *surface.hemispheres)]
    values = read_vertices(own, surface)
    return surface.wrap(values[:, 0] if values.shape[1] == 1 else values)
