"""One image, from any file or object that can hold one."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.filebasedimages import FileBasedImage

from tiltec_sk._formats.cifti import is_cifti
from tiltec_sk._formats.matlab import read_matrix
from tiltec_sk._formats.matrices import TEXT_SUFFIXES
from tiltec_sk._formats.meshes import read_mesh
from tiltec_sk._formats.parcels import holds_parcels, misplaced_cifti, read_parcels
from tiltec_sk._formats.paths import check_exists
from tiltec_sk._formats.pictures import PICTURE_SUFFIXES, read_picture
from tiltec_sk._formats.surfaces import is_surface_file, lacks_mesh, read_vertices, sources_of
from tiltec_sk._formats.volumes import VOLUME_SUFFIXES, is_volume, load_image, read_volume
from tiltec_sk._spaces.features import FeatureGrid
from tiltec_sk._spaces.lattice import Grid, Image
from tiltec_sk._spaces.surface import Surface
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import check_grid_size
from tiltec_sk._utils.messages import Message
from tiltec_sk._utils.values import unmask

_ARRAY_SUFFIXES = (".npy", ".mat")
MAP_SUFFIXES = (*VOLUME_SUFFIXES, *PICTURE_SUFFIXES, *_ARRAY_SUFFIXES)


def read_image(
    source: Any,
    name: str,
    *,
    like: Grid | None = None,
    variable: str | None = None,
    wanted: str = "any",
) -> Image:
    """Decode an array, a brain image or a file.

    `name` stands in messages for what has no file. If it lies on a grid `like` a surface, `source`
    may be that surface's files. `variable` chooses among the maps of a MATLAB or CIFTI file.
    Where a file holds both, `wanted` may ask for its "mask" or for its "values".
    """
    if isinstance(like, FeatureGrid) and holds_parcels(source):
        name = " with ".join(files_of(source)) or name
        values, grid = read_parcels(source, name, variable, one_map=True)
        return Image(values[0], grid, name)
    if isinstance(like, Surface) and is_cifti_in_memory(source):
        return _one_map(read_vertices(source, like, variable=variable, one_map=True), like, name)
    if isinstance(like, Surface) and (files := files_of(source)):
        return _from_surface_files(source, files, like, variable, wanted)
    if is_cifti_in_memory(source):
        raise misplaced_cifti(sources_of(source)[0], name)
    if Surface.holds(source):
        return _one_map(Surface.values(source), read_mesh(source.mesh), name)
    if is_volume(source):
        return read_volume(source)
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        source = _read_array(Path(source).expanduser(), variable, wanted)
    check_grid_size(getattr(source, "shape", ()), name)
    data = numeric_array(source, name)
    if not (1 <= data.ndim <= 3 and data.size):
        raise ValueError(
            f"{name} has shape {data.shape}, but must be one image with 1, 2 or 3 axes, without a "
            "colour axis."
        )
    return Image(data, Grid(data.shape), name)


def files_of(source: Any) -> list[str]:
    """Return the file that an image comes from, or those of its hemispheres; none if in memory."""
    if isinstance(source, str | os.PathLike):
        return [os.fspath(source)]
    if isinstance(source, Mapping):
        source = list(source.values())
    if isinstance(source, list | tuple) and all(isinstance(s, str | os.PathLike) for s in source):
        return [os.fspath(file) for file in source]
    if isinstance(source, FileBasedImage) and (file := source.get_filename()):
        return [file]
    return []


def is_cifti_in_memory(source: Any) -> bool:
    """Tell whether this is nibabel's CIFTI image, or one a hemisphere."""
    first = sources_of(source)[:1]
    return any(isinstance(image, FileBasedImage) and is_cifti(image) for image in first)


def is_one_brain_image(source: Any) -> bool:
    """Tell whether this is a single volume or map on a surface, and not a stack of them."""
    if Surface.holds(source):
        return math.prod(source.shape[1:]) == 1
    if is_cifti(source):
        return False
    return is_volume(source) and math.prod(load_image(source).shape[3:]) == 1


def numeric_array(values: Any, name: str) -> Array:
    """Return an array of real numbers, with masked entries as NaN."""
    values = unmask(values)
    if values.dtype.kind == "O":
        values = values.astype(float)
    check_real(values.dtype, name)
    return values


def check_real(dtype: Any, name: str) -> None:
    """Refuse values that are not real numbers."""
    if np.dtype(dtype).kind == "c":
        raise ValueError(f"Complex data not supported: pass the real part or modulus of {name}.")
    if np.dtype(dtype).kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers or booleans, not {dtype} values.")


def _from_surface_files(
    source: Any, files: list[str], surface: Surface, variable: str | None, wanted: str
) -> Image:
    name = " with ".join(files)
    first = Path(files[0]).expanduser()
    if first.suffix.lower() in _ARRAY_SUFFIXES:  # as a result saves them, the left side first
        values = np.ravel(_read_array(first, variable, wanted))
        if len(files) > 1 or values.shape != surface.shape:
            raise ValueError(f"{name} must be one array of the mesh's {surface.shape[0]:,} values.")
        return _one_map(values, surface, name)
    given = source if isinstance(source, Mapping) else files
    graded = wanted == "values"
    values = read_vertices(given, surface, variable=variable, graded=graded, one_map=True)
    return _one_map(values, surface, name)


def _one_map(values: Array, surface: Surface, name: str) -> Image:
    if (count := math.prod(values.shape[1:])) != 1:
        raise ValueError(f"{name} holds {count} maps, but must be one map.")
    return Image(numeric_array(values, name).ravel(), surface, name)


def _read_array(path: Path, variable: str | None, wanted: str) -> Any:
    check_exists(path)
    if is_surface_file(path):
        raise lacks_mesh(path)
    if path.suffix.lower() in TEXT_SUFFIXES:
        raise ValueError(
            f"{path} is text, which is no format for an image or a mask. Save it as .npy, .mat or "
            "a picture. Text is read as "
            + Message(
                "one connectivity matrix a person, by tiltec_sk.io.load_connections.",
                "a table of regions or a matrix a person, by tiltec map with --outcome.",
            )
        )
    if path.suffix.lower() not in _ARRAY_SUFFIXES:
        return read_picture(path)
    if path.suffix.lower() == ".mat":
        return read_matrix(path, variable, mask=wanted == "mask")
    try:
        shape = np.load(path, mmap_mode="r", allow_pickle=False).shape
    except (ValueError, EOFError) as error:
        raise ValueError(f"{path} is damaged, or holds no array of numbers: {error}") from error
    check_grid_size(shape, str(path))
    return np.load(path, allow_pickle=False)
