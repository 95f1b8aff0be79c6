"""Labels on a surface, with their names: ``.annot``, ``.label.gii`` and ``.dlabel.nii``."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from nibabel import freesurfer

from tiltec_sk._formats.cifti import choose_map, is_cifti, open_cifti, read_cortex
from tiltec_sk._formats.hemispheres import SIDES, check_same_side, gifti_side
from tiltec_sk._formats.images import files_of
from tiltec_sk._formats.surfaces import by_side, naming_damage, read_gifti
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import Message


class Labelled(NamedTuple):
    """A hemisphere's label at each vertex, and the names that its file gives them."""

    labels: Array
    names: dict[int, str]


def read_surface_atlas(files: Any, choice: Any) -> dict[str, Labelled]:
    """Read each side's file, or one CIFTI file, of which `choice` names a map."""
    first = Path(files_of(files)[0]).expanduser()
    if is_cifti(first):
        return _from_cifti(first, choice)
    found = by_side(files, list(SIDES.values())).items()
    return {side: _one_side(Path(file).expanduser(), side) for side, file in sorted(found)}


def _from_cifti(path: Path, choice: Any) -> dict[str, Labelled]:
    with naming_damage(path, "CIFTI labels"):
        image, maps, places = open_cifti(path)
        values = image.get_fdata()
    row = choose_map(maps, choice, path, Message("as labels", "after the file's name"))
    table = maps.label[row] if hasattr(maps, "label") else {}
    names = {int(label): str(name) for label, (name, _) in table.items()}
    sides = read_cortex(values[[row]], places, list(SIDES.values()))
    return {side: Labelled(own[:, 0], names) for side, own in sorted(sides.items())}


def _one_side(path: Path, side: str) -> Labelled:
    with naming_damage(path, "labels on a surface"):
        if path.name.lower().endswith(".annot"):
            codes, colours, names = freesurfer.read_annot(path, orig_ids=True)
            rows = {code: row for row, code in enumerate(colours[:, 4].tolist())}
            labels = np.array([rows.get(code, -1) for code in codes.tolist()])
            named = {row: name.decode(errors="replace") for row, name in enumerate(names)}
            return Labelled(labels, named | {-1: "unknown"})
        image = read_gifti(path)
        if len(image.darrays) != 1:
            raise ValueError(f"it has {len(image.darrays)} arrays, where an atlas has one")
    check_same_side(path, gifti_side(image), side, "its header")
    table = image.labeltable.get_labels_as_dict()
    return Labelled(image.darrays[0].data.ravel(), {int(k): str(name) for k, name in table.items()})
