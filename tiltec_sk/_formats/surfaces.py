"""Values at the vertices of a surface: GIFTI, CIFTI, NIfTI and FreeSurfer files."""

import gzip
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import nibabel as nib
import numpy as np
from nibabel import freesurfer

from tiltec_sk._formats.cifti import DENSE_SUFFIXES, cortex_sides, is_cifti, open_cifti, read_cortex
from tiltec_sk._formats.damage import naming_damage
from tiltec_sk._formats.freesurfer_labels import lay_out_label, read_label
from tiltec_sk._formats.hemispheres import (
    check_one_template,
    check_same_side,
    check_same_subject,
    gifti_says,
    gifti_side,
    split_side,
)
from tiltec_sk._spaces.surface import Surface
from tiltec_sk._utils.arrays import Array, native
from tiltec_sk._utils.messages import Message, advise

_MORPHOMETRY = (".thickness", ".curv", ".sulc", ".area", ".volume")
_ONLY_ON_SURFACES = (".gii", ".gii.gz", ".label", ".annot", *_MORPHOMETRY, *DENSE_SUFFIXES)
SURFACE_SUFFIXES = (*_ONLY_ON_SURFACES, ".mgh", ".mgz")
AS_NIFTI = (".nii", ".nii.gz")  # in which FreeSurfer also saves values, as a row of voxels
_NOT_VALUES = ("pointset", "triangle", "node index")
_Read = TypeVar("_Read")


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
            "Pass mesh= to tiltec_sk.io.load_lesion_study, or make a nilearn SurfaceImage of it. "
            "In fit, a SurfaceImage as mask brings the mesh too.",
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
        held = cortex_sides(open_cifti(path))
        return [side for side in held if side in known] or held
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
    if len(by_name := dict(named)) < len(named) or not set(by_name) <= set(sides) or not named:
        raise ValueError(
            f"{[str(file) for _, file in named]} must be one file for each hemisphere of {sides}, "
            "with lh and rh, or hemi-L and hemi-R, in their names."
        )
    return by_name


def sources_of(given: Any) -> list[Any]:
    """List the paths or images in a dict or a list, or a lone one."""
    if isinstance(given, Mapping):
        return list(given.values())
    return list(given) if isinstance(given, list | tuple) else [given]


def each_side(
    sources: Any, sides: list[str], read: Callable[[Any, str | None], dict[str, _Read]]
) -> dict[str, _Read]:
    """Read every source, and refuse two of one hemisphere.

    `read` gets a source and its side, and returns what it holds by side. The side is None for
    CIFTI outside a dict, since that states its own.
    """
    if isinstance(sources, Mapping):
        named: list[tuple[str | None, Any]] = list(by_side(sources, sides).items())
    else:
        named = [(None, source) for source in sources_of(sources) if is_cifti(source)]
        if others := [source for source in sources_of(sources) if not is_cifti(source)]:
            named += by_side(others, sides).items()
    parts: dict[str, _Read] = {}
    for key, source in named:
        held = read(source, key)
        if len(held) == 1:
            check_same_side(_title(source), next(iter(held)), key, "its header")
        if twice := sorted(held.keys() & parts.keys()):
            raise ValueError(
                f"{[_title(source) for _, source in named]} hold the {twice[0]} hemisphere twice. "
                "Give one file of both hemispheres, or one of each."
            )
        parts |= held
    return dict(sorted(parts.items()))


def _title(source: Any) -> str:
    if isinstance(source, nib.Cifti2Image):
        return source.get_filename() or "The CIFTI image"
    return str(source)


def read_vertices(
    sources: Any,
    surface: Surface,
    *,
    variable: str | None = None,
    graded: bool = False,
    one_map: bool = False,
) -> Array:
    """Return ``(vertices, maps)`` values, given the file of each hemisphere, or one of both.

    `variable` chooses a map of CIFTI, as it must among several if `one_map` is asked for. With
    `graded`, a label gives its values.
    """
    sides = list(surface.hemispheres)
    paths = [Path(_title(source)).expanduser() for source in sources_of(sources)]
    check_one_template(paths, surface.template)

    def read(source: Any, side: str | None) -> dict[str, Array]:
        if is_cifti(source):
            cifti = open_cifti(source)
            row = None
            if one_map or variable is not None:
                row = cifti.choose_map(variable, advise("with {variable}"))
            return read_cortex(cifti, row, sides)
        assert side is not None
        return {side: _one_side(Path(source).expanduser(), side, surface, graded)}

    may_be_merged = len(paths) == 1 < len(sides) and not is_cifti(sources_of(sources)[0])
    if may_be_merged and sides_in(paths[0], surface) == sides:  # as CAT12 does it
        merged = _decode(paths[0])[0]
        parts = {side: merged[own] for side, own in surface.hemispheres.items()}
    else:
        parts = each_side(sources, sides, read)

    if len(parts) < len(sides):
        raise ValueError(f"{paths[0]} lacks the other hemisphere's file. Add it.")
    for side in sides:
        if len(parts[side]) != (count := surface.mesh.parts[side].n_vertices):
            path = next((path for path in paths if split_side(path)[0] == side), paths[0])
            raise ValueError(
                f"{path} has {len(parts[side]):,} values, but the {side} side of the mesh has "
                f"{count:,} vertices. Resample every person's data to the one mesh."
            )
    if len({values.shape[1] for values in parts.values()}) > 1:
        raise ValueError(f"{list(map(str, paths))} hold different numbers of maps.")
    return np.concatenate([parts[side] for side in sides])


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
        given = values
        values = np.full((mesh.n_vertices, values.shape[1]), np.nan, np.float32)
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
    name = path.name.lower()
    gifti = None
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
            if is_cifti(image):
                raise ValueError("it is CIFTI, and must be named so, as in .dscalar.nii")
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
