"""Dense CIFTI files: their maps, and the cortex in them."""

from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from tiltec_sk._formats.table import fold
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import quote, warn

CIFTI_SUFFIXES = (".dscalar.nii", ".dlabel.nii", ".dtseries.nii")
_CORTEX = {"CIFTI_STRUCTURE_CORTEX_LEFT": "left", "CIFTI_STRUCTURE_CORTEX_RIGHT": "right"}


def is_cifti(path: Path) -> bool:
    """Tell whether a file is named as a dense CIFTI file is."""
    return path.name.lower().endswith(CIFTI_SUFFIXES)


def open_cifti(path: Path) -> tuple[Any, Any, Any]:
    """Return the unread image, the axis of its maps and that of its locations."""
    image = nib.load(path)
    if not isinstance(image, nib.Cifti2Image) or image.ndim != 2:
        raise ValueError("it has no CIFTI-2 header")
    maps, places = (image.header.get_axis(axis) for axis in (0, 1))
    if not isinstance(places, nib.cifti2.BrainModelAxis):
        raise ValueError("its columns are not vertices and voxels")
    return image, maps, places


def cortex_sides(places: Any) -> list[str]:
    """Return the hemispheres that are there."""
    return [side for structure, side in _CORTEX.items() if structure in places.nvertices]


def choose_map(maps: Any, choice: Any, path: Path, fix: str) -> int:
    """Return the row of the only map, or of the one with this name or this number from one."""
    names = [str(name) for name in getattr(maps, "name", range(1, len(maps) + 1))]
    wanted = fold(choice)
    found = [row for row, name in enumerate(names) if choice is None or fold(name) == wanted]
    if not found and wanted.isdecimal() and 0 < int(wanted) <= len(names):
        found = [int(wanted) - 1]
    if len(found) != 1:
        raise ValueError(
            f"The CIFTI file {path} holds the maps {quote(names, 10)}. Choose one by its name, or "
            "by its number from 1, " + fix + "."
        )
    return found[0]


def read_cortex(values: Array, places: Any, sides: list[str]) -> dict[str, Array]:
    """Spread ``(maps, columns)`` values over all vertices of some sides; NaN where there is none.

    Whatever else the file holds is named in a warning.
    """
    found, unused = {}, {}
    for structure, columns, model in places.iter_structures():
        side = _CORTEX.get(structure)
        if side in sides and structure in places.nvertices:
            found[side] = np.full((places.nvertices[structure], len(values)), np.nan, values.dtype)
            found[side][model.vertex] = values[:, columns].T
        else:
            unused[structure.removeprefix("CIFTI_STRUCTURE_").lower()] = len(model)
    if unused:
        warn(
            f"CIFTI data at {sum(unused.values()):,} voxels or vertices lie outside the cortex of "
            f"the mesh, and are left out: {quote(unused, 3)}. To test subcortical voxels, save "
            "them as NIfTI with `wb_command -cifti-separate -volume-all`."
        )
    return found
