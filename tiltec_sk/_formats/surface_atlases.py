"""Labels on a surface, with their names: ``.annot``, ``.label.gii`` and ``.dlabel.nii``."""

from pathlib import Path
from typing import Any, NamedTuple

from tiltec_sk._formats.annot import read_annot
from tiltec_sk._formats.cifti import is_cifti, open_cifti, read_cortex
from tiltec_sk._formats.damage import naming_damage
from tiltec_sk._formats.hemispheres import SIDES, check_same_side, gifti_side
from tiltec_sk._formats.surfaces import each_side, read_gifti
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import Message

_BOTH = list(SIDES.values())


class Labelled(NamedTuple):
    """A hemisphere's label at each vertex, the names that its file gives them, and that file."""

    labels: Array
    names: dict[int, str]
    source: str


def read_surface_atlas(sources: Any, choice: Any) -> dict[str, Labelled]:
    """Read one file of both sides, or each side's. In CIFTI, `choice` names a map."""

    def read(source: Any, side: str | None) -> dict[str, Labelled]:
        if is_cifti(source):
            return _from_cifti(source, choice)
        assert side is not None
        return {side: _one_side(Path(source).expanduser(), side)}

    return each_side(sources, _BOTH, read)


def _from_cifti(source: Any, choice: Any) -> dict[str, Labelled]:
    cifti = open_cifti(source, "The atlas")
    row = cifti.choose_map(choice, Message("as labels", "after the file's name"))
    names = cifti.rows.label_tables[row] if cifti.rows.label_tables else {}
    sides = read_cortex(cifti, row, _BOTH)
    return {side: Labelled(own[:, 0], names, str(cifti.source)) for side, own in sides.items()}


def _one_side(path: Path, side: str) -> Labelled:
    with naming_damage(path, "labels on a surface"):
        if path.name.lower().endswith(".annot"):
            return Labelled(*read_annot(path), str(path))
        image = read_gifti(path)
        if len(image.darrays) != 1:
            raise ValueError(f"it has {len(image.darrays)} arrays, where an atlas has one")
    check_same_side(path, gifti_side(image), side, "its header")
    names = {int(key): str(name) for key, name in image.labeltable.get_labels_as_dict().items()}
    return Labelled(image.darrays[0].data.ravel(), names, str(path))
