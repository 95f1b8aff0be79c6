"""Parcellated CIFTI, as named features: a value for each parcel, or for each pair of them."""

import os
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._formats.cifti import PARCEL_SUFFIXES, PCONN_SUFFIX, is_cifti, open_cifti
from tiltec_sk._formats.matrices import Matrix
from tiltec_sk._formats.surfaces import lacks_mesh, sources_of
from tiltec_sk._spaces.features import FeatureGrid
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import Message, advise, quote


def holds_parcels(given: Any) -> bool:
    """Tell whether this is CIFTI with maps of parcels, or a list that begins with it."""
    return _is_kind(given, PARCEL_SUFFIXES, (False, True))


def is_pconn(given: Any) -> bool:
    """Tell whether this is CIFTI with the connections between parcels."""
    return _is_kind(given, (PCONN_SUFFIX,), (True, True))


def _is_kind(given: Any, suffixes: tuple[str, ...], has_parcels: tuple[bool, ...]) -> bool:
    """Know a file by its name, and an image by which of its axes are parcels."""
    first: Any = next(iter(sources_of(given)), None)
    if not is_cifti(first):
        return False
    if isinstance(first, str | os.PathLike):
        return os.fspath(first).lower().endswith(suffixes)
    kinds = (first.header.get_index_map(k).indices_map_to_data_type for k in range(first.ndim))
    return tuple(kind == "CIFTI_INDEX_TYPE_PARCELS" for kind in kinds) == has_parcels


def misplaced_cifti(source: Any, title: str = "The CIFTI image") -> ValueError:
    """Make the error for CIFTI where there is neither a mesh nor a study of parcels."""
    cifti = open_cifti(source, title)
    name = cifti.source
    if cifti.columns.kind != "parcels":
        return lacks_mesh(name)
    if cifti.rows.kind == "parcels":
        return ValueError(
            f"{name} is a CIFTI matrix of connections between parcels. Give one a person to "
            + Message("tiltec_sk.io.load_connections.", "tiltec map --matrices.")
        )
    return ValueError(
        f"{name} is parcellated CIFTI, where an image is needed. To test parcels, give only "
        "parcellated files, with a map for each person. As an atlas, a finished map or the mask of "
        "images, give a dense file (.dlabel.nii, .dscalar.nii)."
    )


def read_parcels(
    given: Any, title: str, variable: Any = None, *, one_map: bool = False
) -> tuple[Array, FeatureGrid]:
    """Return ``(maps, locations)`` values and their grid, from one source or one a hemisphere.

    `variable` chooses a map, as it must among several if `one_map` is asked for.
    """
    blocks = []
    names: list[str] = []
    for source in sources_of(given):
        cifti = open_cifti(source, title)
        if cifti.columns.kind != "parcels" or cifti.rows.kind == "parcels":
            raise ValueError(f"{cifti.source} must hold maps of parcels, as a .pscalar.nii does.")
        row = None
        if one_map or variable is not None:
            row = cifti.choose_map(variable, advise("with {variable}"))
        blocks.append(cifti.read(row))
        names += cifti.columns.names
    if len({len(block) for block in blocks}) > 1:
        raise ValueError(f"The files of {title} hold different numbers of maps.")
    index = pd.Index(names)
    if index.has_duplicates:
        raise ValueError(
            f"{title} has several parcels named {quote(index[index.duplicated()].unique())}. "
            "Parcellate with an atlas whose names differ, also between the hemispheres."
        )
    grid = FeatureGrid((len(names),), tuple(names))
    return np.hstack(blocks)[:, grid.columns], grid


def read_pconn(source: Any, title: str) -> Matrix:
    """Return a matrix of connections. Its rows are the first dimension, as in nibabel."""
    cifti = open_cifti(source, title)
    if cifti.rows.kind != "parcels" or len(cifti.rows) != len(cifti.columns):
        raise ValueError(f"{title} must hold a square matrix of parcels, as a .pconn.nii does.")
    return Matrix(cifti.read(), list(cifti.rows.names), list(cifti.columns.names))
