"""Recognise what the user passed as ``X``, and open it as a stack on a grid."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from tiltec_sk._formats.cifti import is_cifti, open_cifti
from tiltec_sk._formats.images import check_real, files_of, numeric_array, read_image
from tiltec_sk._formats.lesion_volumes import noted_in_header, noted_in_table
from tiltec_sk._formats.meshes import read_mesh
from tiltec_sk._formats.parcels import holds_parcels, misplaced_cifti, read_parcels
from tiltec_sk._formats.surfaces import read_vertices
from tiltec_sk._formats.volumes import is_volume, load_image, read_data
from tiltec_sk._input.connections import MatrixFiles, MatrixReading, are_matrices, connection_table
from tiltec_sk._input.features import grid_of_table, is_named_table, table_values
from tiltec_sk._input.trials import BubbleTrials
from tiltec_sk._spaces.lattice import Grid, Image
from tiltec_sk._spaces.regions import Atlas
from tiltec_sk._spaces.surface import Surface
from tiltec_sk._spaces.volume import VolumeGrid
from tiltec_sk._stacks.base import ArrayStack, LazyStack, Stack
from tiltec_sk._stacks.bubbles import BubbleStack
from tiltec_sk._stacks.patches import Patch, PatchStack
from tiltec_sk._stacks.vertices import VertexStack
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import check_grid_size, check_memory
from tiltec_sk._utils.messages import Message
from tiltec_sk._utils.parallel import Runner, batches

_IMAGES_PER_TASK = 8


@dataclass(frozen=True)
class Source:
    """Images as they were given. `files` names the file of each, if all have one.

    `peaks` are the highest values of the files that a reader has cut at a threshold. With an
    `atlas`, the means of its regions are to be tested. Disconnection has `lesion_volumes`, with NaN
    for any that are lost.
    """

    stack: Stack
    grid: Grid
    files: Sequence[str] = ()
    trials: BubbleTrials | None = None
    peaks: Sequence[float] = ()
    atlas: Atlas | None = None
    lesion_volumes: Array | None = None


class ImageFiles(Sequence, ABC):
    """Images that a reader has found, and reads on demand."""

    grid: Any

    @property
    @abstractmethod
    def paths(self) -> tuple[Path, ...]:
        """The file of each image; on a surface, that of its first hemisphere."""

    @abstractmethod
    def read(self, index: int) -> Image:
        """Return one image on the grid of them all, unchecked."""


class Form(NamedTuple):
    """A way of holding images: how to know it, count them unread, and open them.

    `open` also gets the grid of the mask, if there is one, and where to run its tasks.
    """

    holds: Callable[[Any], bool]
    count: Callable[[Any], int]
    open: Callable[[Any, Grid | None, Runner], Source]


def count_images(X: Any) -> int:
    """Return the number of images, without reading any."""
    return _form_of(X).count(X)


def open_images(X: Any, like: Grid | None, runner: Runner) -> Source:
    """Open the images. Files of values on a surface take their mesh from a grid `like` theirs."""
    source = _form_of(X).open(X, like, runner)
    check_grid_size(source.grid.shape, "X")
    return source


def surface_of(X: Any) -> Grid | None:
    """Return the surface that the images lie on, if that is known without reading them."""
    if _are_surfaces(X):
        return read_mesh((X[0] if isinstance(X, list | tuple) else X).mesh)
    return X.grid if isinstance(X, ImageFiles) and X.grid.hemispheres else None


def _form_of(X: Any) -> Form:
    if issparse(X):
        raise TypeError("A sparse matrix is not supported as X. Pass X.toarray() instead.")
    for form in FORMS.values():
        if form.holds(X):
            return form
    if isinstance(X, str | os.PathLike):
        raise ValueError(
            f"X is one path, {os.fspath(X)!r}. Pass a list of files, or use "
            "tiltec_sk.io.load_lesion_study, which matches files to a table by identifier."
        )
    raise TypeError(
        f"X must be an array, a 4-D Niimg, BubbleTrials or a list of images in the order of "
        f"the labels, not {type(X).__name__}."
    )


def _open_trials(trials: BubbleTrials, like: Grid | None, runner: Runner) -> Source:
    stack = BubbleStack.from_centres(trials.points, trials.counts, trials.shape)
    return Source(stack, Grid(trials.shape), trials=trials)


def _are_surfaces(X: Any) -> bool:
    return Surface.holds(X[0] if isinstance(X, list | tuple) and X else X)


def _count_surfaces(X: Any) -> int:
    if isinstance(X, list | tuple):
        return len(X)
    if len(X.shape) > 2:
        raise ValueError(f"A SurfaceImage must be (vertices, images), but has shape {X.shape}.")
    return math.prod(X.shape[1:])


def _open_surfaces(X: Any, like: Grid | None, runner: Runner) -> Source:
    """Refer to the caller's own arrays, which joining the hemispheres would copy."""
    images = X if isinstance(X, list | tuple) else [X]
    grid = read_mesh(images[0].mesh)
    for number, image in enumerate(images if len(images) > 1 else ()):
        grid.align(read_image(_on_known_mesh(image, images[0], grid), f"X[{number}]"))
    sides = [[image.data.parts[side] for image in images] for side in grid.hemispheres]
    check_real(np.result_type(*(side[0] for side in sides)), "X")
    return Source(VertexStack([[v.reshape(len(v), -1) for v in side] for side in sides]), grid)


def _on_known_mesh(image: Any, first: Any, grid: Surface) -> Any:
    """Spare reading a mesh's files again for each image that shares it."""
    if not (Surface.holds(image) and image.mesh is first.mesh):
        return image
    return grid.wrap(Surface.values(image))


def _open_cifti(X: Any, like: Grid | None, runner: Runner) -> Source:
    """Take each map for one person's."""
    if holds_parcels(X):
        values, grid = read_parcels(X, str(open_cifti(X, "X").source))
        return Source(ArrayStack(values), grid)
    if not isinstance(like, Surface):
        raise misplaced_cifti(X, "X")
    return Source(VertexStack([[read_vertices(X, like)]]), like)


def _four_dimensional(source: Any) -> Any:
    image = load_image(source)
    if len(image.shape) < 4 or math.prod(image.shape[4:]) != 1:
        raise ValueError(
            f"X is one brain image of shape {image.shape}. Pass a 4-D image with one volume a "
            "subject, or a list of 3-D images."
        )
    return image


def _open_volumes(X: Any, like: Grid | None, runner: Runner) -> Source:
    image = _four_dimensional(X)
    stored = image.dataobj
    if not isinstance(stored, np.ndarray):
        scaled = (getattr(stored, "slope", 1), getattr(stored, "inter", 0)) != (1, 0)
        check_memory(
            math.prod(image.shape) * np.dtype(float if scaled else stored.dtype).itemsize,
            f"Reading a 4-D image of shape {image.shape}",
            "Pass a list of 3-D files, or a memory-mapped or zarr array with a mask image.",
            limit=None,
        )
    grid = VolumeGrid.of(image)
    data = numeric_array(read_data(image), "X").reshape(*grid.shape, -1)
    # Joined maps of disconnection keep only the first one's header.
    volumes = None if noted_in_header(image) is None else np.full(data.shape[3], np.nan)
    return Source(ArrayStack(np.moveaxis(data, 3, 0)), grid, lesion_volumes=volumes)


def _is_list(X: Any) -> bool:
    if isinstance(X, pd.Series | np.ndarray):
        return X.ndim == 1 and X.dtype.kind in "OU"  # a column of paths or images
    return _is_collection(X) or (isinstance(X, Sequence) and not isinstance(X, str))


def _is_collection(X: Any) -> bool:
    """Tell whether this is scikit-image's ``ImageCollection``."""
    return hasattr(X, "conserve_memory")


class _Held(NamedTuple):
    """What is kept of an `Image`."""

    patch: Patch | None
    peak: float
    lesion_volume: float | None


def _open_list(X: Any, like: Grid | None, runner: Runner) -> Source:
    """Read each image once. Arrays in a list are not copied; all else is kept compactly."""
    readers, files = _readers(X, like)
    first = readers[0]()
    grid = first.grid
    held_anyway = isinstance(X, list | tuple) and all(isinstance(x, np.ndarray) for x in X)
    hold = Patch.view if held_anyway or not grid.has_axes else Patch.compact
    if held_anyway or _is_collection(X):  # the cache of the latter is not thread-safe
        runner = replace(runner, n_jobs=1)
    held = [_Held(hold(first.data), first.peak, first.lesion_volume)]
    size = 0
    rest = readers[1:]
    tasks = [partial(_read, rest[p], grid, hold) for p in batches(len(rest), _IMAGES_PER_TASK)]
    for some in runner.run(tasks, "Reading images"):
        held += some
        size += sum(own.patch.data.nbytes for own in some if own.patch and not held_anyway)
        check_memory(
            size * len(readers) // len(held),
            f"Holding {len(readers):,} images like these",
            Message(
                "Store them in one memory-mapped or zarr array, which is read block by block.",
                "Resample them to larger voxels, or to a coarser mesh.",
            ),
            limit=None,
        )
    patches = [own.patch for own in held]
    if grid.has_axes:
        stack: Stack = PatchStack.from_patches(patches, grid.shape)
    else:
        stack = VertexStack([[patch.data[:, None] for patch in patches if patch]])
    volumes = np.array([own.lesion_volume for own in held], float)
    return Source(
        stack,
        grid,
        files,
        peaks=[own.peak for own in held],
        lesion_volumes=None if np.isnan(volumes).all() else volumes,
    )


def _readers(X: Any, like: Grid | None) -> tuple[list[partial[Image]], list[str]]:
    """Return a function that reads each image, and their files if all have one."""
    if isinstance(X, ImageFiles):
        return [partial(X.read, number) for number in range(len(X))], list(map(str, X.paths))
    if not isinstance(X, list | tuple | pd.Series | np.ndarray):  # it may read as it is indexed
        names = list(getattr(X, "files", ()))
        readers = [partial(_read_item, X, number, like) for number in range(len(X))]
        return readers, names if len(names) == len(X) else []
    if holds_parcels(first := next(iter(X), None)):  # which bring their own grid
        like = read_parcels(first, "X[0]")[1]
    files = [files_of(item) for item in X]
    readers = [partial(read_image, item, f"X[{k}]", like=like) for k, item in enumerate(X)]
    return readers, [own[0] for own in files] if all(files) else []


def _read_item(images: Any, number: int, like: Grid | None) -> Image:
    return read_image(images[number], f"X[{number}]", like=like)


def _read(readers: list[partial[Image]], grid: Grid, hold: Callable) -> list[_Held]:
    images = (read() for read in readers)
    return [_Held(hold(grid.align(image)), image.peak, image.lesion_volume) for image in images]


def _open_table(X: Any, like: Grid | None, runner: Runner) -> Source:
    grid = grid_of_table(X)
    stack = ArrayStack(table_values(X, grid))
    volumes, files = noted_in_table(X)
    return Source(stack, grid, files, lesion_volumes=volumes)


def _open_matrices(X: Any, like: Grid | None, runner: Runner) -> Source:
    table = connection_table(list(X), X.reading if isinstance(X, MatrixFiles) else MatrixReading())
    files = [own[0] for own in map(files_of, X) if own]
    return replace(_open_table(table, like, runner), files=files if len(files) == len(X) else ())


def _is_array(X: Any) -> bool:
    sized = hasattr(X, "__len__") and not isinstance(X, str | Set | Mapping)
    return sized or hasattr(X, "__array__") or hasattr(X, "shape")


def _count_array(X: Any) -> int:
    shape = getattr(X, "shape", None) or np.atleast_1d(np.asarray(X)).shape
    if math.isnan(shape[0]):
        raise ValueError("X has unknown chunk sizes. Call X.compute_chunk_sizes() first.")
    return int(shape[0])


def _open_array(X: Any, like: Grid | None, runner: Runner) -> Source:
    chunked = hasattr(X, "chunks") and not hasattr(X, "dims")
    data = X if chunked else numeric_array(X, "X")
    check_real(data.dtype, "X")
    shape = tuple(data.shape)
    if not 2 <= len(shape) <= 4:
        raise ValueError(
            f"X has shape {shape}, but images with 1, 2 or 3 axes are needed. "
            "Reshape your data to (n_images, *image_shape), without a colour axis."
        )
    if 0 in shape:
        raise ValueError(f"X has 0 feature(s) (shape={shape}) while a minimum of 1 is required.")
    return Source(LazyStack(data) if chunked else ArrayStack(data), Grid(shape[1:]))


FORMS = {  # the first that holds X opens it
    "bubble trials": Form(lambda X: isinstance(X, BubbleTrials), len, _open_trials),
    "surface images": Form(_are_surfaces, _count_surfaces, _open_surfaces),
    "CIFTI": Form(is_cifti, lambda X: len(open_cifti(X, "X").rows), _open_cifti),
    "4-D image": Form(is_volume, lambda X: int(_four_dimensional(X).shape[3]), _open_volumes),
    "table": Form(is_named_table, len, _open_table),
    "matrices": Form(are_matrices, len, _open_matrices),
    "list": Form(_is_list, len, _open_list),
    "array": Form(_is_array, _count_array, _open_array),
}
