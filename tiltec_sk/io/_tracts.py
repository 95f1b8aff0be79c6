"""An atlas of fibre bundles, from streamlines or from volumes of probabilities."""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._formats.bundle_names import check_distinct_bundles, read_bundle_names
from tiltec_sk._formats.paths import find_files
from tiltec_sk._formats.streamlines import (
    POINT_BYTES,
    STREAMLINE_SUFFIXES,
    Lines,
    read_streamlines,
)
from tiltec_sk._formats.volumes import VOLUME_SUFFIXES, is_volume, load_image, read_data
from tiltec_sk._spaces.lattice import Image
from tiltec_sk._spaces.tracts import Tracts
from tiltec_sk._spaces.volume import VolumeGrid, name_of
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import check_bundle_count, check_memory, check_point_count
from tiltec_sk._utils.messages import Message, quote, warn
from tiltec_sk._validation.tracts import check_points, warn_of_sides

_SUFFIXES = (*STREAMLINE_SUFFIXES, *VOLUME_SUFFIXES)
_NAMES = Message("names", "--tract-names")


def load_tracts(path: Any, names: Any = None) -> Tracts:
    """Read an atlas of fibre bundles, in the template space of a study.

    Parameters
    ----------
    path : path, list of paths or nibabel image
        A file, a folder or a glob. Streamlines are ``.trk``, ``.tck`` or DSI Studio's ``.tt.gz``.
        Each file is one bundle, unless it numbers its streamlines' bundles, as a ``.tt.gz`` does,
        or a ``.trk`` with the property "bundle", "cluster" or "label". Volumes of probabilities,
        which may overlap, are a 3-D file a bundle, or one 4-D image.
    names : path, list or dict, optional
        The bundles' names in their order, or with their numbers; as a text file, or as FSL's XML.
        For one file of streamlines, a list may name each streamline's bundle instead. By default a
        bundle has its file's name, and numbered ones have those in that name plus ``.txt``.

    Returns
    -------
    Tracts
        For `tiltec_sk.Disconnection` and `tiltec_sk.FineMapper`. Its ``names`` are the bundles'.

    Examples
    --------
    >>> import nibabel as nib
    >>> volumes = np.zeros((4, 4, 4, 2))
    >>> volumes[1, :, 1, 0] = 0.8
    >>> volumes[:, 2, 2, 1] = 0.5
    >>> load_tracts(nib.Nifti1Image(volumes, np.eye(4)), ["cingulum", "forceps"]).names
    ('cingulum', 'forceps')
    """
    if is_volume(path) and not isinstance(path, str | os.PathLike):
        source = name_of(path)
        tracts = _from_volumes([path], names, source)
    else:
        files = _files_of_one_kind(find_files(path, _SUFFIXES))
        source = str(files[0] if len(files) == 1 else os.path.commonpath(map(Path.absolute, files)))
        read = _from_volumes if is_volume(files[0]) else _from_streamlines
        tracts = read(files, names, source)
    check_distinct_bundles(list(tracts.names), source)
    tracts = _without_empty_bundles(tracts, source)
    warn_of_sides(tracts)
    return tracts


def _files_of_one_kind(files: list[Path]) -> list[Path]:
    if unknown := [file.name for file in files if not file.name.lower().endswith(_SUFFIXES)]:
        raise ValueError(
            f"{quote(unknown)} is in no format for tracts. Give {', '.join(STREAMLINE_SUFFIXES)} "
            "or NIfTI volumes."
        )
    streamlines = [file for file in files if not is_volume(file)]
    if streamlines and len(streamlines) < len(files):
        volumes = [file.name for file in files if is_volume(file)]
        warn(f"Only the streamlines were read as tracts, and not the volumes {quote(volumes)}.")
    return streamlines or [file for file in files if not _is_second_of_a_pair(file)]


def _is_second_of_a_pair(file: Path) -> bool:
    return file.suffix.lower() == ".img" and file.with_suffix(".hdr").is_file()


def _stem(file: Path) -> str:
    suffix = max((own for own in _SUFFIXES if file.name.lower().endswith(own)), key=len)
    return file.name[: -len(suffix)]


def _from_streamlines(files: list[Path], names: Any, source: str) -> Tracts:
    held = bytearray()
    each = []
    for file in files:
        start = len(held)
        each.append(read_streamlines(file, held))
        check_points(np.frombuffer(held, np.float32)[3 * start // POINT_BYTES :], str(file))
    sizes = np.concatenate([lines.sizes for lines in each])

    is_listed = isinstance(names, list | tuple | np.ndarray | pd.Series)
    if is_listed and len(files) == 1 and len(names) == len(sizes) and each[0].bundles is None:
        bundles, distinct = pd.factorize(np.array(names, str))
        check_bundle_count(len(distinct), source)
        bundle_names = distinct.tolist()
    else:
        bundles, bundle_names = _number_bundles(files, each, source, are_named=names is not None)
        if names is not None:
            bundle_names = read_bundle_names(names, len(bundle_names), source)
    points = np.frombuffer(held, np.float32).reshape(-1, 3)
    return Tracts.of_streamlines(bundle_names, points, sizes[sizes > 0], bundles[sizes > 0])


def _number_bundles(
    files: list[Path], each: list[Lines], source: str, *, are_named: bool
) -> tuple[Array, list[str]]:
    """Return each streamline's bundle, counted over all files, and the names that those give."""
    bundles = []
    names: list[str] = []
    for file, lines in zip(files, each, strict=True):
        own = np.zeros(len(lines.sizes), int) if lines.bundles is None else lines.bundles
        count = int(own.max(initial=0)) + 1
        check_bundle_count(len(names) + count, source)
        bundles.append(own + len(names))
        beside = file.with_name(file.name + ".txt")
        if lines.bundles is not None and beside.is_file() and not are_named:
            names += read_bundle_names(beside, count, str(file))
        else:
            names += _default_names(_stem(file), count, str(file), are_named=are_named)
    return np.concatenate(bundles), names


def _default_names(stem: str, count: int, source: str, *, are_named: bool) -> list[str]:
    if count == 1:
        return [stem]
    if not are_named:
        warn(
            f"{source} holds {count:,} bundles without names, so they are numbered from zero. "
            + Message("Give their ")
            + _NAMES
            + "."
        )
    return [f"{stem} {number}" for number in range(count)]


def _from_volumes(sources: list[Any], names: Any, source: str) -> Tracts:
    images = [load_image(own) for own in sources]
    bundle_names: list[str] = []
    for image in images:
        count = math.prod(image.shape[3:])
        check_bundle_count(len(bundle_names) + count, source)
        stem = _stem(Path(image.get_filename())) if image.get_filename() else "bundle"
        bundle_names += _default_names(stem, count, name_of(image), are_named=names is not None)
    if names is not None:
        bundle_names = read_bundle_names(names, len(bundle_names), source)

    grid = VolumeGrid.of(images[0])
    points = []
    weights = []
    for volume in _each_volume(images):
        values = _as_weights(grid.align(volume), volume.name, is_alone=len(bundle_names) == 1)
        points.append(grid.coordinates(np.argwhere(values)).astype(np.float32))
        weights.append(values[values > 0].astype(float))
        check_point_count(sum(map(len, points)), source)
    bundles = np.arange(len(bundle_names), dtype=np.int32).repeat(list(map(len, points)))
    ends = np.arange(len(bundles) + 1)
    voxel = grid.affine[:3, :3]
    return Tracts(
        tuple(bundle_names), np.vstack(points), ends, bundles, np.concatenate(weights), voxel
    )


def _each_volume(images: list[Any]) -> Iterator[Image]:
    for image in images:
        name = name_of(image)
        fix = "Split it into one file a bundle."
        check_memory(8 * math.prod(image.shape), f"Reading {name}", fix, limit=None)
        grid = VolumeGrid.of(image)
        data = read_data(image).reshape(*grid.shape, -1, order="F")
        for number in range(data.shape[3]):
            yield Image(data[..., number], grid, name)


def _as_weights(values: Array, name: str, *, is_alone: bool) -> Array:
    """Return a volume's probabilities, on any scale. NaN is background."""
    values = np.where(np.isnan(values), 0, values)
    if values.min() < 0 or np.isinf(values.max()):
        raise ValueError(
            f"{name} holds negative or infinite values, so it is no map of a tract's probability. "
            "Set what lies outside the tract to zero."
        )
    if is_alone and (values == np.round(values)).all() and len(np.unique(values)) > 2:
        warn(
            f"{name} was read as the weights of one tract. If its whole numbers are the labels of "
            "several, save one volume for each."
        )
    return values


def _without_empty_bundles(tracts: Tracts, source: str) -> Tracts:
    is_filled = np.bincount(tracts.bundles, minlength=len(tracts.names)) > 0
    if not is_filled.any():
        raise ValueError(f"{source} holds no tract: it is empty. Export it again.")
    if is_filled.all():
        return tracts
    names = np.array(tracts.names)
    warn(f"In {source}, the bundles {quote(names[~is_filled].tolist())} are empty, and left out.")
    numbers = (np.cumsum(is_filled) - 1).astype(np.int32)
    return replace(tracts, names=tuple(names[is_filled].tolist()), bundles=numbers[tracts.bundles])
