"""FreeSurfer's ``.label`` files: a list of vertices, each with coordinates and a value."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tiltec_sk._formats.hemispheres import FSAVERAGE_SIZES, check_same_subject, template_of
from tiltec_sk._utils.arrays import Array

_FARTHEST = 10.0  # mm, at the median; the white and the pial surface are a third of that apart
_FEWEST_JOINED = 20  # vertices; fewer may lie apart by design


class Label(NamedTuple):
    """The subject that the header names, and the rows."""

    subject: str
    vertices: Array
    points: Array
    values: Array


def read_label(path: Path) -> Label:
    """Decode a file."""
    header, count, *lines = path.read_text("latin-1").splitlines()
    rows = np.array([(*line.split(), 0, 0, 0, 0)[:5] for line in lines if line.strip()], float)
    rows = rows.reshape(-1, 5)
    if len(rows) != int(count):
        raise ValueError(f"it lists {len(rows):,} vertices, and its header counts {int(count):,}")
    if (rows[:, 0] < 0).any():
        raise ValueError("it has the vertex -1, as a label drawn in a volume does")
    subject = re.search(r"from subject +(?!vox2ras)(\S+)", header)
    return Label(subject[1] if subject else "", rows[:, 0].astype(int), rows[:, 1:4], rows[:, 4])


def lay_out_label(label: Label, path: Path, mesh: Any, anatomical: bool, graded: bool) -> Array:
    """Return one at each listed vertex; or if `graded`, the values that the file has, if any."""
    check_same_subject(path, label.subject)
    if sign := _sign_of_another_surface(label, mesh, anatomical):
        of_whom = f" (it is from subject {label.subject!r})" if label.subject else ""
        raise ValueError(
            f"{path} was drawn on another surface or hemisphere than this mesh{of_whom}: {sign}. "
            "Bring it to the mesh with mri_label2label."
        )
    values = np.zeros(mesh.n_vertices, np.float32)
    values[label.vertices] = label.values if graded and label.values.any() else 1
    return values


def _sign_of_another_surface(label: Label, mesh: Any, anatomical: bool) -> str:
    vertices = np.unique(label.vertices)
    if not len(vertices):
        return ""
    if vertices[-1] >= mesh.n_vertices:
        return f"it lists vertex {vertices[-1]:,}, and the mesh has {mesh.n_vertices:,}"

    faces = np.asarray(mesh.faces)
    listed = np.isin(faces, vertices)
    joined = np.unique(faces[listed & (listed.sum(axis=1) > 1)[:, None]])
    scattered = len(vertices) >= _FEWEST_JOINED and len(joined) < len(vertices) / 2
    template = template_of(label.subject)
    if template and (own := getattr(mesh, "template", None)) and own != template:
        return f"the mesh is {own}"
    if scattered and FSAVERAGE_SIZES.get(label.subject, np.inf) < mesh.n_vertices:
        return "the mesh is finer"
    if anatomical and label.points.any():
        distances = np.linalg.norm(label.points - mesh.coordinates[label.vertices], axis=1)
        if (distance := np.median(distances)) > _FARTHEST:
            return f"its points lie about {distance:.0f} mm from the vertices of their numbers"
    elif scattered and label.subject and not template:
        return "its vertices are scattered over the mesh"
    return ""
