"""An atlas: a label image and the names of its regions."""

import difflib
import os
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from tiltec_sk._formats.annot import UNLABELLED
from tiltec_sk._formats.cifti import is_cifti
from tiltec_sk._formats.hemispheres import check_one_template, template_of
from tiltec_sk._formats.images import files_of, is_cifti_in_memory
from tiltec_sk._formats.region_names import is_background, read_names
from tiltec_sk._formats.surface_atlases import Labelled, read_surface_atlas
from tiltec_sk._formats.surfaces import is_surface_file, sources_of
from tiltec_sk._formats.table import fold
from tiltec_sk._formats.volumes import load_image, read_volume
from tiltec_sk._spaces.regions import Atlas, SurfaceAtlas
from tiltec_sk._spaces.surface import Surface
from tiltec_sk._utils.messages import quote
from tiltec_sk._validation.atlases import check_labels, check_named, side_in_name, warn_if_swapped

_HEMISPHERE = 30.0  # mm; about the mean x of the right one


def load_atlas(
    image: Any, labels: Any = None, *, encoding: str | None = None, regions: Any = None
) -> Atlas:
    """Read a label image and the names of its regions.

    Parameters
    ----------
    image : path, nibabel image or nilearn atlas
        Whole-number labels in the template space of the study, on any grid. What one of nilearn's
        ``fetch_atlas_*`` functions returns brings its own names. So does a surface atlas: one or
        both sides' ``.annot``, ``.label.gii`` or ``.dlabel.nii`` files, or a ``.dlabel.nii`` of
        both. A ``Cifti2Image`` or ``SurfaceImage`` of labels will do too.
    labels : path, dict, list or pandas.DataFrame
        A text file with a label and its name on each line, separated by tabs, commas, semicolons,
        bars or spaces, with or without a header; such a table; ``{label: name}``; or the names in
        the order of their labels. Every label in the image needs a name, but for zero and -1. FSL's
        XML is read too. For a ``.dlabel.nii`` with several maps, the name or number of one.
    encoding : str, optional
        The encoding of a file that is neither UTF-8 nor UTF-16.
    regions : list of str or int, optional
        Keep only these regions, by name or label. On a surface, a name without its side stands
        for both.

    Returns
    -------
    Atlas

    Examples
    --------
    >>> import nibabel as nib
    >>> image = nib.Nifti1Image(np.arange(3, dtype=np.uint8).reshape(3, 1, 1), np.eye(4))
    >>> load_atlas(image, {1: "caudate", 2: "putamen"}).names_at((2, 0, 0))
    ['putamen']
    """
    if hasattr(image, "maps"):
        labels = image if labels is None else labels
        image = image.maps
    if all(is_surface_file(side) or is_cifti(side) for side in (image, labels)):  # one a side
        image = [image, labels]
        labels = None
    on_surface = any(map(is_surface_file, files_of(image))) or is_cifti_in_memory(image)
    if on_surface or Surface.holds(image):
        return _on_surface(image, labels, encoding, regions)
    if labels is None:
        raise TypeError("load_atlas needs labels: a file of names, a list, or {label: name}.")
    image = load_image(image)
    volume = read_volume(image)
    data = check_labels(volume.data, volume.name, float(getattr(image.dataobj, "slope", 0)))
    present = np.unique(data[data != 0])
    has_unlabelled = present[present < 0].tolist() == [UNLABELLED]  # as nibabel reads an .annot
    source, names = read_names(labels, present[int(has_unlabelled) :].tolist(), encoding)
    if has_unlabelled and UNLABELLED not in names:
        data[data == UNLABELLED] = 0
    voxels = np.argwhere(data)
    present, pieces = np.unique(data[tuple(voxels.T)], return_inverse=True)
    check_named(present.tolist(), names, source, volume.name)
    centres = np.bincount(pieces, volume.grid.coordinates(voxels)[:, 0]) / np.bincount(pieces)
    warn_if_swapped(names, dict(zip(present.tolist(), centres, strict=True)))
    if regions is not None:
        names = _choose(names, regions)
        data = np.where(np.isin(data, list(names)), data, 0)
    return Atlas(volume.grid.wrap(data), names)


def _on_surface(image: Any, labels: Any, encoding: str | None, regions: Any) -> SurfaceAtlas:
    """Give each region a label of its own, since the two sides often share their numbers."""
    sides = _named_sides(image, labels, encoding)
    files = files_of(image)
    check_one_template(files, None)
    by_side = {}
    names = dict[int, str]()
    centres = dict[int, float]()
    for side, (values, own, _) in sides.items():
        by_side[side] = np.zeros(len(values), np.int32)
        for old in np.unique(values).tolist():
            name = own.get(old, "")
            if is_background(name):
                continue
            label = old if old > 0 and old not in names else max([*names, *own, 0]) + 1
            by_side[side][values == old] = label
            names[label] = name if side_in_name(name) else f"{name} ({side})"
            centres[label] = _HEMISPHERE if side == "right" else -_HEMISPHERE
    warn_if_swapped(names, centres)
    if regions is not None:
        names = _choose(names, regions)
        by_side = {
            side: np.where(np.isin(own, list(names)), own, 0) for side, own in by_side.items()
        }
    return SurfaceAtlas(by_side, names, template_of(Path(files[0]).name) if files else None)


def _named_sides(image: Any, labels: Any, encoding: str | None) -> dict[str, Labelled]:
    choice = None
    if any(map(is_cifti, sources_of(image))) and _names_a_map(labels):
        choice = labels
        labels = None
    if Surface.holds(image):
        parts = sorted(image.data.parts.items())
        sides = {side: Labelled(own.ravel(), {}, "The atlas") for side, own in parts}
    else:
        sides = read_surface_atlas(image, choice)
    present = {}
    for side, own in sides.items():
        values = check_labels(own.labels, own.source)
        sides[side] = own._replace(labels=values)
        present[side] = np.unique(values[values > 0]).tolist()
    if labels is not None:
        source, names = read_names(labels, sorted(set().union(*present.values())), encoding)
        sides = {side: Labelled(own.labels, names, source) for side, own in sides.items()}
    for side, own in sides.items():
        check_named(present[side], own.names, own.source, f"the {side} hemisphere")
    return sides


def _names_a_map(labels: Any) -> bool:
    """Tell a map's name or number from the names of regions, or a file of them."""
    if isinstance(labels, str):
        return not os.path.isfile(os.path.expanduser(labels))
    return np.isscalar(labels)


def _choose(names: dict[int, str], regions: Any) -> dict[int, str]:
    spellings = defaultdict(set)
    for label, name in names.items():
        for text in (label, name, name.removesuffix(" (left)").removesuffix(" (right)")):
            spellings[fold(text)].add(label)
    wanted = [regions] if np.isscalar(regions) else list(regions)
    unknown = [region for region in wanted if fold(region) not in spellings]
    if unknown or not wanted:
        near = difflib.get_close_matches(str([*unknown, ""][0]), names.values(), cutoff=0)
        raise ValueError(
            f"The atlas has no region {quote(unknown) or 'in an empty list'}. Give names or labels "
            f"that it has, such as {quote(near)}."
        )
    chosen = set().union(*(spellings[fold(region)] for region in wanted))
    return {label: name for label, name in names.items() if label in chosen}
