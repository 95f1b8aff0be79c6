"""Values at the vertices of a surface: GIFTI, CIFTI, NIfTI and FreeSurfer files."""

import gzip
import math
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from nibabel import freesurfer
from nibabel.cifti2 import Cifti2HeaderError
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError

from tiltec_sk._formats.cifti import (
    CIFTI_SUFFIXES,
    choose_map,
    cortex_sides,
    is_cifti,
    open_cifti,
    read_cortex,
)
from tiltec_sk._formats.freesurfer_labels import lay_out_label, read_label
from tiltec_sk._formats.hemispheres import (
    check_one_template,
    check_same_side,
    check_same_subject,
    gifti_says,
    gifti_side,
    split_side,
)
from tiltec_sk._formats.paths import check_exists
from tiltec_sk._spaces.surface import Surface
from tiltec_sk._utils.arrays import Array, native
from tiltec_sk._utils.messages import Message, advise

_MORPHOMETRY = (".thickness", ".curv", ".sulc", ".area", ".volume")
_ONLY_ON_SURFACES = (".gii", ".gii.gz", ".label", ".annot", *_MORPHOMETRY, *CIFTI_SUFFIXES)
SURFACE_SUFFIXES = (*_ONLY_ON_SURFACES, ".mgh", ".mgz")
AS_NIFTI = (".nii", ".nii.gz")  # in which FreeSurfer also saves values, as a row of voxels
_DAMAGE = (
    ValueError,
    TypeError,
    IndexError,
    EOFError,
    OSError,
    ExpatError,
    zlib.error,
    ImageFileError,
    HeaderDataError,
    Cifti2HeaderError,
)
_NOT_VALUES = ("pointset", "triangle", "node index")


def is_surface_file(source: Any) -> bool:
    """Tell whether this is a path whose extension is used for surfaces alone."""
    return isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(
        _ONLY_ON_SURFACES
    )


def lacks_mesh(name: object) -> ValueError:
    """Make the error for a file of surface data that came without its mesh."""
    return ValueError(
        f"{name} holds values on a surface (GIFTI, CIFTI or FreeSurfer), which need their mesh. "
        + Message(
            "Pass mesh= to tiltec_sk.io.load_lesion_study, or make a nilearn SurfaceImage of it.",
            "Give that with --mesh.",
        )
    )


def side_of(file: Any) -> str | None:
    """Return the hemisphere that a file's name states, or else its GIFTI header."""
    path = Path(file).expanduser()
    if (side := split_side(path)[0]) or ".gii" not in path.name.lower():
        return side
    with naming_damage(path, "a surface"):
        return gifti_side(read_gifti(path))


def sides_in(path: Path, surface: Surface) -> list[str]:
    """Return the hemispheres that a file has values for; none, if that is unknown."""
    known = list(surface.hemispheres)
    if is_cifti(path):
        with naming_damage(path, "CIFTI maps"):
            return [side for side in cortex_sides(open_cifti(path)[2]) if side in known]
    if side := side_of(path):
        return [side]
    if len(known) == 1:
        return known
    merged = not path.name.lower().endswith(".label") and len(_decode(path)[0]) == surface.shape[0]
    return known if merged else []


def by_side(files: Any, sides: list[str]) -> dict[str, Any]:
    """Assign a path, a list or a dict of them to some of the hemispheres `sides`."""
    if isinstance(files, Mapping):
        named = list(files.items())
    else:
        listed = [files] if isinstance(files, str | os.PathLike) else list(files)
        lone = sides[0] if len(sides) == 1 else None
        named = [(side_of(file) or lone, file) for file in listed]
    if len(found := dict(named)) < len(named) or not set(found) <= set(sides) or not named:
        raise ValueError(
            f"{[str(file) for _, file in named]} must be one file for each hemisphere of {sides}, "
            "with lh and rh, or hemi-L and hemi-R, in their names."
        )
    return found


def read_vertices(
    files: Any, surface: Surface, *, variable: str | None = None, graded: bool = False
) -> Array:
    """Return ``(vertices, maps)`` values, given the file of each hemisphere, or one of both.

    `variable` chooses a map of a CIFTI file. With `graded`, a label gives its values.
    """
    sides = list(surface.hemispheres)
    listed = files.values() if isinstance(files, Mapping) else np.atleast_1d(files)
    paths = [Path(file).expanduser() for file in listed]
    check_one_template(paths, surface.template)
    if len(paths) == 1 and is_cifti(paths[0]):
        found = _from_cifti(paths[0], sides, variable)
    elif len(paths) == 1 < len(sides) and sides_in(paths[0], surface) == sides:  # as CAT12 does it
        merged = _decode(paths[0])[0]
        found = {side: merged[own] for side, own in surface.hemispheres.items()}
    else:
        named = by_side(files, sides).items()
        found = {side: _one_side(Path(f).expanduser(), side, surface, graded) for side, f in named}

    if len(found) < len(sides):
        raise ValueError(f"{paths[0]} lacks the other hemisphere's file. Add it.")
    for side in sides:
        if len(found[side]) != (count := surface.mesh.parts[side].n_vertices):
            path = next((path for path in paths if split_side(path)[0] == side), paths[0])
            raise ValueError(
                f"{path} has {len(found[side]):,} values, but the {side} side of the mesh has "
                f"{count:,} vertices. Resample every person's data to the one mesh."
            )
    if len({values.shape[1] for values in found.values()}) > 1:
        raise ValueError(f"{list(map(str, paths))} hold different numbers of maps.")
    return np.concatenate([found[side] for side in sides])


def check_one_map(path: Path) -> None:
    """Refuse a CIFTI file with several maps, and name them."""
    with naming_damage(path, "CIFTI maps"):
        maps = open_cifti(path)[1]
    choose_map(maps, None, path, advise("with {variable}"))


def _from_cifti(path: Path, sides: list[str], variable: str | None) -> dict[str, Array]:
    with naming_damage(path, "CIFTI maps"):
        image, maps, places = open_cifti(path)
        values = image.get_fdata(dtype=np.result_type(image.get_data_dtype(), np.float32))
    if variable is not None:
        values = values[[choose_map(maps, variable, path, advise("with {variable}"))]]
    return read_cortex(values, places, sides)


def _one_side(path: Path, side: str, surface: Surface, graded: bool) -> Array:
    mesh = surface.mesh.parts[side]
    check_same_side(path, split_side(path)[0], side, "its name")
    if path.name.lower().endswith(".label"):
        with naming_damage(path, "a label on a surface"):
            label = read_label(path)
        return lay_out_label(label, path, mesh, surface.is_anatomical, graded)[:, None]
    values, gifti = _decode(path)
    if gifti is None:
        return values

    check_same_side(path, gifti_side(gifti), side, "its header")
    check_same_subject(path, gifti_says(gifti, "SubjectID"))
    if listed := gifti.get_arrays_from_intent("node index"):  # the others were not measured
        vertices = listed[0].data.ravel()
        if len(vertices) != len(values) or vertices.max(initial=0) >= mesh.n_vertices:
            raise ValueError(f"{path} lists vertices that the mesh lacks. Resample it to the mesh.")
        given, values = values, np.full((mesh.n_vertices, values.shape[1]), np.nan, np.float32)
        values[vertices] = given
    for triangles in gifti.get_arrays_from_intent("triangle"):
        if len(values) == mesh.n_vertices and not _same_triangles(triangles.data, mesh.faces):
            raise ValueError(
                f"{path} holds its own mesh, with other triangles than the one given. "
                + advise("Give the template that it was resampled to, or this file, as {mesh}.")
            )
    return values


def _same_triangles(first: Array, second: Array) -> bool:
    if np.array_equal(first, second):
        return True
    return np.array_equal(np.unique(np.sort(first), axis=0), np.unique(np.sort(second), axis=0))


def _decode(path: Path) -> tuple[Array, Any]:
    """Return ``(vertices, maps)`` values, and the image if it is GIFTI."""
    name, gifti = path.name.lower(), None
    with naming_damage(path, "values on this mesh"):
        if ".gii" in name:
            gifti = read_gifti(path)
            geometry = [nib.nifti1.intent_codes.code[intent] for intent in _NOT_VALUES]
            arrays = [array.data for array in gifti.darrays if array.intent not in geometry]
            if not arrays:
                raise ValueError("it is a mesh")
            values = np.column_stack(arrays)
        elif name.endswith((".mgh", ".mgz", *AS_NIFTI)):
            mgh = name.endswith((".mgh", ".mgz"))
            image: Any = nib.MGHImage.from_bytes(read_bytes(path)) if mgh else nib.load(path)
            if not mgh and sorted((*image.shape, 1, 1)[:3])[0] > 1:
                raise ValueError("it is a volume, which nilearn.surface.vol_to_surf can project")
            values = np.asarray(image.dataobj).reshape(math.prod(image.shape[:3]), -1, order="F")
        elif name.endswith(".annot"):
            raise ValueError("it is an atlas")
        else:
            values = freesurfer.read_morph_data(path)
    return native(values.reshape(len(values), -1)), gifti


def read_bytes(path: Path) -> bytes:
    """Return a file's content, inflated if it is compressed."""
    content = path.read_bytes()
    return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content


def read_gifti(path: Path) -> Any:
    """Decode a GIFTI file. Its arrays may lie in a file beside it, as CAT12 writes them."""
    content = read_bytes(path)
    if b"ExternalFileBinary" in content:
        return nib.GiftiImage.from_filename(str(path), mmap=False)
    return nib.GiftiImage.from_bytes(content)


@contextmanager
def naming_damage(path: Path, what: str) -> Iterator[None]:
    """Name the file, and what it should hold, if decoding it fails."""
    check_exists(path)
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(f"{path} is damaged, or does not hold {what}: {error}.") from error
