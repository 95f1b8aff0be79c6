"""What the name and the header of a surface file say of its side, its template and its subject."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

SIDES = {"l": "left", "r": "right"}
FSAVERAGE_SIZES = {f"fsaverage{order}": 10 * 4**order + 2 for order in range(3, 8)}
# From the surest: BIDS, then FreeSurfer and the HCP, then words that could mean something else.
_SIDE_IN_NAME = (
    re.compile(r"(?<![a-z0-9])hemi-(l|r|left|right)(?![a-z0-9])"),
    re.compile(r"(?<![a-z0-9])([lr])h(?![a-z0-9])|(?<=\.)([lr])(?=\.)"),
    re.compile(r"(?<![a-z0-9])(left|right)(?![a-z0-9])"),
    re.compile(r"(?:^|(?<=_))([lr])(?=[_.])"),
)
_SIDE_AS_FOLDER = re.compile(r"hemi-([lr])|([lr])h")
_TEMPLATE = re.compile(r"fsaverage(?!_?lr)|fs_?lr|fsaverage_?lr|onavg|civet|fsnative")
_SUBJECT = re.compile(r"sub-0*([^\W_]+)")


def split_side(path: str | os.PathLike[str]) -> tuple[str | None, str]:
    """Return the hemisphere that a file's name or its folder states, and its path without that."""
    file = Path(path)
    name = file.name.casefold()
    folder = file.parent
    side = None
    if in_folder := _SIDE_AS_FOLDER.fullmatch(folder.name.casefold()):
        side = _side_of(in_folder)
        folder = folder.with_name("?")
    for pattern in _SIDE_IN_NAME:
        if named_sides := {_side_of(match) for match in pattern.finditer(name)}:
            if len(named_sides) > 1:
                return None, str(file)
            named = named_sides.pop()
            check_same_side(path, side, named, "its folder")
            return named, str(folder / pattern.sub("?", name))
    return side, str(folder / name)


def _side_of(match: re.Match[str]) -> str:
    return SIDES["".join(match.groups(""))[0]]


def check_same_side(path: object, stated: str | None, taken: str | None, witness: str) -> None:
    """Refuse a file of which a `witness` states another side than it is `taken` for."""
    if stated and taken and stated != taken:
        raise ValueError(
            f"{path} is of the {stated} hemisphere by {witness}, but of the {taken} by its name or "
            "its mesh. Find out which is true, and correct the other."
        )


def gifti_says(image: Any, key: str) -> str:
    """Return an entry of a GIFTI file's metadata, which may stand in any of its arrays."""
    stated = (holder.meta.get(key) for holder in (image, *image.darrays))
    return next(filter(None, stated), "").strip()


def gifti_side(image: Any) -> str | None:
    """Return the hemisphere that a GIFTI header states."""
    structure = gifti_says(image, "AnatomicalStructurePrimary").casefold()
    named_sides = [side for side in SIDES.values() if side in structure]
    return named_sides[0] if len(named_sides) == 1 else None


def template_of(name: str) -> str | None:
    """Return the family of meshes that a name states, whatever its density."""
    templates = {"fsLR" if n.endswith("lr") else n for n in _TEMPLATE.findall(name.casefold())}
    return templates.pop() if len(templates) == 1 else None


def check_one_template(files: Iterable[Any], of_mesh: str | None) -> None:
    """Refuse files named for different templates, which can have equally many vertices."""
    witnesses = {of_mesh: "the mesh"} | {template_of(Path(file).name): file for file in files}
    witnesses.pop(None, None)
    if len(witnesses) > 1:
        (first, one), (second, other) = list(witnesses.items())[:2]
        raise ValueError(
            f"{other} is on the surface {second} by its name, but {one} is on {first}. Their "
            "vertices do not correspond. Resample all to one template, and give its mesh."
        )


def check_same_subject(path: Path, stated: str) -> None:
    """Refuse a file whose header has another ``sub-`` label than its name."""
    inside, outside = (_SUBJECT.findall(text.casefold()) for text in (stated, path.name))
    if inside and outside and inside[-1] != outside[-1]:
        raise ValueError(
            f"The header of {path} says that it is of subject {stated!r}, but its name says "
            "otherwise. Find out whose it is, and correct the other."
        )
