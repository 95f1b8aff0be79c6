"""CIFTI files and nibabel's images of them: their maps, on the cortex or in parcels."""

import hashlib
import os
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.arrayproxy import ArrayProxy

from tiltec_sk._formats.cifti_header import CiftiAxis, parse_axes
from tiltec_sk._formats.damage import naming_damage
from tiltec_sk._formats.hemispheres import check_same_side, split_side
from tiltec_sk._formats.table import fold
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import quote, warn

DENSE_SUFFIXES = (".dscalar.nii", ".dlabel.nii", ".dtseries.nii")
PARCEL_SUFFIXES = (".pscalar.nii", ".plabel.nii", ".ptseries.nii")
PCONN_SUFFIX = ".pconn.nii"
_UNREAD_SUFFIXES = (  # known, so that they are refused for what they hold
    *(".dconn.nii", ".dpconn.nii", ".pdconn.nii", ".pconnscalar.nii", ".pconnseries.nii"),
)
_SUFFIXES = (*DENSE_SUFFIXES, *PARCEL_SUFFIXES, PCONN_SUFFIX, *_UNREAD_SUFFIXES)
_MAP_KINDS = ("scalars", "labels", "series")
_NIFTI_HEADER = 540  # bytes; four more say whether extensions follow
_CIFTI_EXTENSION = 32  # its code among those of NIfTI
_HEADERS_KEPT = 4096  # more than the files of most studies, at a few kilobytes each


@dataclass(frozen=True, eq=False)
class Cifti:
    """An unread matrix, and what its rows and columns are. `source` is a path or a title."""

    source: Path | str
    rows: CiftiAxis
    columns: CiftiAxis
    stored: Any

    def read(self, row: int | None = None) -> Array:
        """Return ``(rows, columns)`` values, of all rows or of one."""
        with naming_damage(self.source, "CIFTI data"):
            values = np.asarray(self.stored if row is None else self.stored[row : row + 1])
        return values.astype(np.result_type(values, np.float32).newbyteorder("="), copy=False)

    def choose_map(self, choice: Any, fix: str) -> int:
        """Return the row of the only map, or of the one with this name or this number from one."""
        names = self.rows.names
        wanted = fold(choice)
        rows = [row for row, name in enumerate(names) if choice is None or fold(name) == wanted]
        if not rows and wanted.isdecimal() and 0 < int(wanted) <= len(names):
            rows = [int(wanted) - 1]
        if len(rows) != 1:
            raise ValueError(
                f"The CIFTI file {self.source} holds the maps {quote(names, 10)}. Choose one by "
                "its name, or by its number from 1, " + fix + "."
            )
        return rows[0]


def is_cifti(source: Any) -> bool:
    """Tell whether this is nibabel's CIFTI image, or a path that is named as a CIFTI file is."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source).lower().endswith(_SUFFIXES)
    return isinstance(source, nib.Cifti2Image)


def open_cifti(source: Any, title: str = "The CIFTI image") -> Cifti:
    """Open a file or an image of maps, or of connections between parcels."""
    if isinstance(source, nib.Cifti2Image):
        title = source.get_filename() or title
        with naming_damage(title, "CIFTI data"):
            cifti = Cifti(title, *parse_axes(source.header.to_xml(), source.shape), source.dataobj)
    else:
        cifti = _open_file(Path(source).expanduser())
    kinds = (cifti.rows.kind, cifti.columns.kind)
    holds_maps = kinds[0] in _MAP_KINDS and kinds[1] not in _MAP_KINDS
    if not holds_maps and kinds != ("parcels", "parcels"):
        raise ValueError(
            f"{cifti.source} is a CIFTI matrix of {' by '.join(kinds).replace('_', ' ')}. Only "
            "maps (.dscalar.nii, .pscalar.nii and their series and labels) and connections "
            "between parcels (.pconn.nii) are read."
        )
    return cifti


def _open_file(path: Path) -> Cifti:
    with naming_damage(path, "CIFTI data"):
        header, xml = _read_headers(path)
        shape = header.get_data_shape()[4:]  # NIfTI keeps the first four for space and time
        axes = _axes_of_file(path.absolute(), hashlib.blake2b(xml).digest(), shape)
        stored = ArrayProxy(str(path), header, mmap=False).reshape(shape)
    return Cifti(path, *axes, stored)


@lru_cache(_HEADERS_KEPT)
def _axes_of_file(path: Path, digest: bytes, shape: tuple[int, ...]) -> tuple[CiftiAxis, CiftiAxis]:
    """Parse a header once. Its `digest` is part of the key, so a rewritten file is parsed anew."""
    return parse_axes(_read_headers(path)[1], shape)


def _read_headers(path: Path) -> tuple[Any, bytes]:
    """Return the NIfTI-2 header, and the XML among its extensions."""
    with path.open("rb") as stream:
        start = stream.read(_NIFTI_HEADER + 4)
        if nib.Nifti2Header.may_contain_header(start):
            header = nib.Nifti2Header(start[:_NIFTI_HEADER], check=False)
            while stream.tell() < header.get_data_offset():
                size, code = np.frombuffer(stream.read(8), header.endianness + "i4").tolist()
                content = stream.read(max(size - 8, 0))  # its size counts those two numbers
                if code == _CIFTI_EXTENSION:
                    return header, content
    raise ValueError("it has no CIFTI-2 header")


def cortex_sides(cifti: Cifti) -> list[str]:
    """Return the hemispheres that are there. A lone one must be the one that the name states."""
    if cifti.columns.kind == "parcels":
        raise ValueError(
            f"{cifti.source} holds parcels, where vertices are needed. Give a dense CIFTI file "
            "(.dscalar.nii, .dlabel.nii) here."
        )
    sides = list(cifti.columns.cortex)
    if not sides:
        raise ValueError(
            f"{cifti.source} holds no cortical vertex, only {quote(cifti.columns.elsewhere)}. "
            "Save its voxels as NIfTI with `wb_command -cifti-separate -volume-all`."
        )
    if len(sides) == 1:
        check_same_side(cifti.source, sides[0], split_side(cifti.source)[0], "its header")
    return sides


def read_cortex(cifti: Cifti, row: int | None, sides: list[str]) -> dict[str, Array]:
    """Return ``(vertices, maps)`` values of some sides, with NaN where there is none.

    Whatever else the file holds is named in a warning.
    """
    held = cortex_sides(cifti)
    values = cifti.read(row)
    by_side = {}
    unused = {}
    for side in held:
        cortex = cifti.columns.cortex[side]
        if side in sides:
            by_side[side] = np.full((cortex.n_vertices, len(values)), np.nan, values.dtype)
            by_side[side][cortex.vertices] = values[:, cortex.columns].T
        else:
            unused[f"cortex_{side}"] = len(cortex.vertices)
    if not by_side:
        raise ValueError(f"{cifti.source} is of the {held[0]} hemisphere, which the mesh lacks.")
    unused |= cifti.columns.elsewhere
    if unused:
        warn(
            f"CIFTI data at {sum(unused.values()):,} voxels or vertices lie outside the cortex of "
            f"the mesh, and are left out: {quote(unused, 3)}. To test subcortical voxels, save "
            "them as NIfTI with `wb_command -cifti-separate -volume-all`."
        )
    return by_side
