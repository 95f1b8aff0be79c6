"""GIFTI and FreeSurfer files: meshes, and values at their vertices."""

import gzip
import os
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from nibabel import freesurfer

from tiltec_sk._formats.paths import check_exists
from tiltec_sk._spaces.surface import Surface
from tiltec_sk._utils.arrays import Array, native
from tiltec_sk._utils.messages import Message, option

_MORPHOMETRY = (".thickness", ".curv", ".sulc", ".area", ".volume")
_ONLY_ON_SURFACES = (".gii", ".gii.gz", ".label", *_MORPHOMETRY)
SURFACE_SUFFIXES = (*_ONLY_ON_SURFACES, ".mgh", ".mgz")
_SIDE = re.compile(r"(?<![a-z0-9])(?:hemi-([lr])|([lr])h|(left|right))(?![a-z0-9])|\.([lr])(?=\.)")
_SIDES = {"l": "left", "r": "right"}
_SHIPPED = "fsaverage5"  # the one mesh that nilearn has without a network
_DAMAGE = (ValueError, TypeError, IndexError, EOFError, OSError, ExpatError, zlib.error)


def is_surface_file(source: Any) -> bool:
    """Tell whether this is a path whose extension is used for surfaces alone."""
    return isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(
        _ONLY_ON_SURFACES
    )


def lacks_mesh(name: object) -> ValueError:
    """Make the error for a file of surface data that came without its mesh."""
    return ValueError(
        f"{name} holds values on a surface, which need their mesh. "
        + Message(
            "Pass mesh= to tiltec_sk.io.load_lesion_study, or make a nilearn SurfaceImage of it.",
            "Give that with --mesh.",
        )
    )


def split_side(path: str | os.PathLike[str]) -> tuple[str | None, str]:
    """Return the hemisphere that a file's name states, and its path without that."""
    file = Path(path)
    found = {"".join(groups)[0] for groups in _SIDE.findall(file.name.casefold())}
    rest = file.parent / _SIDE.sub("?", file.name.casefold())
    return _SIDES[found.pop()] if len(found) == 1 else None, str(rest)


def by_side(files: Any, sides: list[str]) -> dict[str, Any]:
    """Assign a path, a list or a dict of them to some of the hemispheres `sides`."""
    if isinstance(files, Mapping):
        named = list(files.items())
    else:
        listed = [files] if isinstance(files, str | os.PathLike) else list(files)
        lone = sides[0] if len(sides) == 1 else None
        named = [(split_side(file)[0] or lone, file) for file in listed]
    if len(found := dict(named)) < len(named) or not set(found) <= set(sides) or not named:
        raise ValueError(
            f"{[str(file) for _, file in named]} must be one file for each hemisphere of {sides}, "
            "with lh and rh, or hemi-L and hemi-R, in their names."
        )
    return found


def read_mesh(mesh: Any) -> Surface:
    """Read "fsaverage5", a nilearn ``PolyMesh``, or each hemisphere's file."""
    from nilearn.datasets import load_fsaverage
    from nilearn.surface import PolyMesh

    if isinstance(mesh, PolyMesh):
        return Surface.from_mesh(mesh)
    if (mesh if isinstance(mesh, list) else [mesh]) == [_SHIPPED]:
        return Surface.from_mesh(load_fsaverage(_SHIPPED)["pial"])
    if not (
        isinstance(mesh, Mapping | list | tuple) or os.path.isfile(Path(str(mesh)).expanduser())
    ):
        raise ValueError(option("mesh") + f" must be {_SHIPPED} or mesh files, not {mesh!r:.80}.")
    parts = by_side(mesh, list(_SIDES.values()))
    return Surface.from_mesh(PolyMesh(**{side: _one_mesh(part) for side, part in parts.items()}))


def read_vertices(files: Any, surface: Surface) -> Array:
    """Return ``(vertices, maps)`` values, given the file of each of a surface's hemispheres."""
    sides = surface.hemispheres
    if len(found := by_side(files, list(sides))) < len(sides):
        raise ValueError(f"{next(iter(found.values()))} lacks the other hemisphere's file. Add it.")
    each = [
        _one_side(Path(found[n]).expanduser(), own.stop - own.start) for n, own in sides.items()
    ]
    if len({values.shape[1] for values in each}) > 1:
        raise ValueError(f"{list(map(str, found.values()))} hold different numbers of maps.")
    return np.concatenate(each)


def _one_mesh(source: Any) -> Any:
    from nilearn.surface import InMemoryMesh

    if not isinstance(source, str | os.PathLike):
        return source
    path = Path(source).expanduser()
    with _naming(path, "a mesh"):
        if ".gii" not in path.name.lower():
            return InMemoryMesh(*(native(array) for array in freesurfer.read_geometry(path)))
        return InMemoryMesh(*_gifti(path).agg_data(("pointset", "triangle")))


def _one_side(path: Path, n_vertices: int) -> Array:
    name = path.name.lower()
    values: Array
    with _naming(path, "values on this mesh"):
        if name.endswith(".label"):  # a list of vertices, not their values
            values = np.zeros(n_vertices, np.uint8)
            values[np.loadtxt(path, dtype=int, skiprows=2, usecols=0, ndmin=1)] = 1
        elif ".gii" in name:
            image = _gifti(path)
            if image.get_arrays_from_intent("pointset"):
                raise ValueError("it is a mesh")
            values = np.column_stack([array.data for array in image.darrays])
        elif name.endswith((".mgh", ".mgz")):
            data = np.asarray(nib.MGHImage.from_bytes(_content(path)).dataobj)
            values = data.reshape(np.prod(data.shape[:3]), -1, order="F")
        else:
            values = freesurfer.read_morph_data(path)
    if len(values) != n_vertices:
        raise ValueError(
            f"{path} has {len(values):,} values, but that side of the mesh has {n_vertices:,} "
            "vertices. Resample every person's data to the one mesh."
        )
    return native(values.reshape(n_vertices, -1))


def _content(path: Path) -> bytes:
    content = path.read_bytes()
    return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content


def _gifti(path: Path) -> Any:
    return nib.GiftiImage.from_bytes(_content(path))


@contextmanager
def _naming(path: Path, what: str) -> Iterator[None]:
    check_exists(path)
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(f"{path} is damaged, or does not hold {what}: {error}.") from error
