"""Meshes, from GIFTI and FreeSurfer files, with what those say of them."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nibabel import freesurfer

from tiltec_sk._formats.damage import naming_damage
from tiltec_sk._formats.hemispheres import (
    SIDES,
    check_same_side,
    gifti_says,
    gifti_side,
    template_of,
)
from tiltec_sk._formats.surfaces import by_side, read_gifti
from tiltec_sk._spaces.surface import Surface
from tiltec_sk._utils.arrays import native
from tiltec_sk._utils.messages import option

_SHIPPED = "fsaverage5"  # the one mesh that nilearn has without a network
_DEFORMED = re.compile(r"(?<![a-z])(very_?)?(infl(ated)?|spher(e|ical)|flat|ellipsoid)(?![a-z])")


def read_mesh(mesh: Any) -> Surface:
    """Read "fsaverage5", a nilearn ``PolyMesh``, or each hemisphere's file."""
    from nilearn.datasets import load_fsaverage
    from nilearn.surface import PolyMesh

    if (mesh if isinstance(mesh, list) else [mesh]) == [_SHIPPED]:
        mesh = load_fsaverage(_SHIPPED)["pial"]
    if isinstance(mesh, PolyMesh):
        if not any(hasattr(part, "file_path") for part in mesh.parts.values()):
            return Surface.from_mesh(mesh)
        mesh = {side: getattr(part, "file_path", part) for side, part in mesh.parts.items()}
    if not (
        isinstance(mesh, Mapping | list | tuple) or os.path.isfile(Path(str(mesh)).expanduser())
    ):
        raise ValueError(option("mesh") + f" must be {_SHIPPED} or mesh files, not {mesh!r:.80}.")
    parts = by_side(mesh, list(SIDES.values())).items()
    return Surface.from_mesh(PolyMesh(**{side: _one_mesh(part, side) for side, part in parts}))


def _one_mesh(source: Any, side: str) -> Any:
    """Decode a file, and note on the mesh the two facts that `Surface` looks for."""
    from nilearn.surface import InMemoryMesh

    if not isinstance(source, str | os.PathLike):
        return source
    path = Path(source).expanduser()
    gifti = None
    with naming_damage(path, "a mesh"):
        if ".gii" in path.name.lower():
            gifti = read_gifti(path)
            mesh = InMemoryMesh(*gifti.agg_data(("pointset", "triangle")))
        else:
            mesh = InMemoryMesh(*(native(array) for array in freesurfer.read_geometry(path)))
    check_same_side(path, gifti and gifti_side(gifti), side, "its header")
    kind = gifti_says(gifti, "GeometricType") if gifti else ""
    folders = (name for name in path.parts[-3:-1] if re.fullmatch(r"fsaverage\d?", name))
    vars(mesh).update(
        is_deformed=bool(_DEFORMED.search(f"{path.name} {kind}".casefold())),
        template=template_of(path.name) or template_of(next(folders, "")),
    )
    return mesh
