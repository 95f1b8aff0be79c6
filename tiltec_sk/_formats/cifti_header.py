"""The XML of a CIFTI-2 file, which says what the rows and the columns of its matrix are.

nibabel makes and copies a Python object for every vertex, which takes over a second a file. So the
few elements that matter here are read directly, and the tests compare them with nibabel's.
"""

import sys
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from tiltec_sk._utils.arrays import Array

_SIDES = {"CORTEX_LEFT": "left", "CORTEX_RIGHT": "right"}
_VERTEX_LISTS_KEPT = 8  # a study has one a side, which the headers of all its people then share


class Cortex(NamedTuple):
    """The columns of one hemisphere, the vertex of each, and the size of its mesh."""

    columns: slice
    vertices: Array
    n_vertices: int


@dataclass(frozen=True, eq=False)
class CiftiAxis:
    """One dimension of the matrix.

    Attributes
    ----------
    kind : {"scalars", "labels", "series", "parcels", "brain_models"}
    names : tuple of str
        Of maps or parcels. The points of a series are numbered from one.
    label_tables : tuple of dict
        For each map of labels, their names.
    cortex : dict
        Of brain models, the hemispheres.
    elsewhere : dict
        Of brain models, the number of voxels or vertices in each other structure.
    """

    kind: str
    names: tuple[str, ...] = ()
    label_tables: tuple[dict[int, str], ...] = ()
    cortex: dict[str, Cortex] = field(default_factory=dict)
    elsewhere: dict[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        on_cortex = sum(len(side.vertices) for side in self.cortex.values())
        return len(self.names) + on_cortex + sum(self.elsewhere.values())


def parse_axes(xml: bytes, shape: tuple[int, ...]) -> tuple[CiftiAxis, CiftiAxis]:
    """Return the rows and the columns of a matrix of this `shape`."""
    root = fromstring(xml.rstrip(b"\0"))
    if not root.get("Version", "").startswith("2"):  # version 1 stores the matrix transposed
        raise ValueError(
            "it must be brought to CIFTI-2, with `wb_command -file-convert -cifti-version-convert`"
        )
    if len(shape) != 2:
        raise ValueError(f"its matrix has {len(shape)} dimensions, and two are needed")
    axes = {}
    for element in root.iterfind("Matrix/MatrixIndicesMap"):
        for dimension in map(int, element.attrib["AppliesToMatrixDimension"].split(",")):
            axes[dimension] = _axis(element, shape[dimension])
    described = tuple(len(axes.get(dimension, ())) for dimension in (0, 1))
    if described != shape:
        raise ValueError(f"its header describes a matrix of shape {described}, not {shape}")
    return axes[0], axes[1]


def _axis(element: Element, length: int) -> CiftiAxis:
    kind = element.attrib["IndicesMapToDataType"].removeprefix("CIFTI_INDEX_TYPE_").lower()
    if kind == "brain_models":
        return _brain_models(element)
    if kind == "parcels":
        names = (parcel.attrib["Name"] for parcel in element.iterfind("Parcel"))
        return CiftiAxis(kind, tuple(map(sys.intern, names)))
    if kind == "series":
        return CiftiAxis(kind, tuple(sys.intern(str(point + 1)) for point in range(length)))
    maps = element.findall("NamedMap")
    titles = tuple(own.findtext("MapName", "").strip() for own in maps)
    return CiftiAxis(kind, titles, tuple(map(_label_table, maps)))


def _label_table(named_map: Element) -> dict[int, str]:
    labels = named_map.iterfind("LabelTable/Label")
    return {int(label.attrib["Key"]): (label.text or "").strip() for label in labels}


def _brain_models(element: Element) -> CiftiAxis:
    """Each model states its own first column, so that they may be listed in any order."""
    cortex = {}
    elsewhere: dict[str, int] = {}
    for model in element.iterfind("BrainModel"):
        structure = model.attrib["BrainStructure"].removeprefix("CIFTI_STRUCTURE_")
        start = int(model.attrib["IndexOffset"])
        count = int(model.attrib["IndexCount"])
        if structure not in _SIDES or model.attrib["ModelType"] != "CIFTI_MODEL_TYPE_SURFACE":
            elsewhere[structure.lower()] = elsewhere.get(structure.lower(), 0) + count
            continue
        n_vertices = int(model.attrib["SurfaceNumberOfVertices"])
        vertices = _vertex_list(model.findtext("VertexIndices", ""), n_vertices)
        if len(vertices) != count:
            raise ValueError(f"it lists {len(vertices):,} vertices for {count:,} columns")
        cortex[_SIDES[structure]] = Cortex(slice(start, start + count), vertices, n_vertices)
    return CiftiAxis("brain_models", cortex=dict(sorted(cortex.items())), elsewhere=elsewhere)


@lru_cache(_VERTEX_LISTS_KEPT)
def _vertex_list(text: str, n_vertices: int) -> Array:
    vertices = np.array(text.split(), dtype=np.int64)
    if len(np.unique(vertices[(vertices >= 0) & (vertices < n_vertices)])) < len(vertices):
        raise ValueError(f"it lists a vertex twice, or one beyond the {n_vertices:,} of its mesh")
    vertices.flags.writeable = False
    return vertices
