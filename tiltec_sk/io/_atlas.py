"""An atlas: a label image and the names of its regions."""

import csv
import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from numpy.typing import ArrayLike

from .._input.files import read_volume
from ._paths import PathLike
from ._table import fold, quote
from ._text import read_text

_INDEX_TITLES = ("index", "id", "value", "label id", "roi id", "label", "number")
_NAME_TITLES = ("name", "label name", "region name", "roi name", "region", "label", "structure")
_WHOLE = re.compile(r"-?\d+(\.0)?")
_NUMBER = re.compile(r"[-+]?[\d.,]+")


@dataclass(frozen=True, eq=False, repr=False)
class Atlas:
    """Named regions in template space, as `load_atlas` returns them.

    Attributes
    ----------
    image : nibabel.Nifti1Image
        The integer labels; zero is the background.
    names : dict of int to str
        Each label's name.

    Examples
    --------
    >>> image = nib.Nifti1Image(np.ones((2, 2, 2), dtype=np.uint8), np.eye(4))
    >>> load_atlas(image, {1: "thalamus"})
    Atlas(1 regions, (2, 2, 2) voxels)
    """

    image: Any
    names: dict[int, str]

    def names_at(self, coordinates: ArrayLike) -> list[str | None]:
        """Name the region of the voxel nearest to each point.

        Parameters
        ----------
        coordinates : array-like of shape (n, 3) or (3,)
            ``x``, ``y`` and ``z`` in mm, such as ``result.clusters[["x", "y", "z"]]``.

        Returns
        -------
        list of str or None
            One name a point; None in the background and outside the atlas.

        Examples
        --------
        >>> image = nib.Nifti1Image(np.ones((2, 2, 2), dtype=np.uint8), np.eye(4))
        >>> load_atlas(image, {1: "thalamus"}).names_at([(0, 1, 1), (40, 0, 0)])
        ['thalamus', None]
        """
        points = np.atleast_2d(np.asarray(coordinates, dtype=float))
        if not points.size:
            return []
        if points.shape[1:] != (3,) or not np.isfinite(points).all():
            raise ValueError(
                f"coordinates must be finite (x, y, z) rows; got shape {points.shape}."
            )
        to_voxels = np.linalg.inv(self.image.affine)
        voxels = np.floor(nib.affines.apply_affine(to_voxels, points) + 0.5)
        inside = ((voxels >= 0) & (voxels < self.image.shape)).all(axis=1)
        labels = np.zeros(len(points), dtype=int)
        labels[inside] = np.asarray(self.image.dataobj)[tuple(voxels[inside].astype(int).T)]
        return [self.names.get(label) for label in labels.tolist()]

    def __repr__(self) -> str:
        return f"Atlas({len(self.names):,} regions, {self.image.shape} voxels)"


def load_atlas(
    image: Any, labels: PathLike | Mapping[int, str], *, encoding: str | None = None
) -> Atlas:
    """Read a label image and the names of its regions.

    Parameters
    ----------
    image : path or nibabel image
        Whole-number labels in the template space of the study, on any grid.
    labels : path or dict
        A text file with a label and its name on each line, separated by tabs, commas, semicolons,
        bars or spaces, with or without a header; or ``{label: name}``. Every label in the image
        but zero needs a name.
    encoding : str, optional
        The encoding of a file that is neither UTF-8 nor UTF-16.

    Returns
    -------
    Atlas

    Examples
    --------
    >>> image = nib.Nifti1Image(np.arange(3, dtype=np.uint8).reshape(3, 1, 1), np.eye(4))
    >>> load_atlas(image, {1: "caudate", 2: "putamen"}).names_at((2, 0, 0))
    ['putamen']
    """
    volume = read_volume(image)
    data = volume.data
    if data.dtype.kind == "f":
        data = np.nan_to_num(data, nan=0, posinf=0.5, neginf=0.5)
        if np.abs(data - data.round()).max() > 1e-3 or np.abs(data).max() >= 2**31:
            raise ValueError(
                f"{volume.name} holds values that are not whole-number labels. Use the atlas' "
                "label image, not its probabilities, and resample by nearest neighbour only."
            )
        data = data.round()
    data = data.astype(np.int32)
    if isinstance(labels, Mapping):
        source, names = "labels", {int(label): str(name) for label, name in labels.items()}
    else:
        source = str(labels)
        names = _read_names(read_text(Path(labels).expanduser(), encoding), source)
    names.pop(0, None)
    if unnamed := sorted(set(np.unique(data[data != 0]).tolist()) - set(names)):
        raise ValueError(
            f"{source} has no name for the labels {quote(unnamed)} of {volume.name}. Check that "
            "the two belong together and count from the same number, or pass {label: name}."
        )
    return Atlas(nib.Nifti1Image(data, volume.affine), names)


def _read_names(text: str, source: str) -> dict[int, str]:
    rows = _split([line for line in text.split("\n") if line.strip() and line.strip()[0] != "#"])
    start = next((n for n, row in enumerate(rows) if any(map(_WHOLE.fullmatch, row))), len(rows))
    header = [fold(title) for title in rows[start - 1]] if start else []
    rows = [row for row in rows[start:] if any(row)]
    columns = list(zip(*rows, strict=False))
    whole = [n for n, cells in enumerate(columns) if all(map(_WHOLE.fullmatch, cells))]
    worded = [n for n, cells in enumerate(columns) if not all(map(_NUMBER.fullmatch, cells))]
    if not whole or not worded or text.lstrip().startswith(("<", "{", "[")):
        raise ValueError(
            f"{source} must have a label and a name on every line, as in '1 Precentral_L'. "
            "For other formats pass {label: name}."
        )
    # Of an abbreviation and a full name, the longer one.
    longest = max(worded, key=lambda n: sum(len(c) for c in columns[n] if not c.startswith("#")))
    index = _titled(header, _INDEX_TITLES, whole, default=whole[0])
    name = _titled(header, _NAME_TITLES, worded, default=longest)
    names: dict[int, str] = {}
    for label, region in zip(columns[index], columns[name], strict=True):
        if (other := names.setdefault(int(float(label)), region)) != region:
            raise ValueError(f"{source} names label {label} twice: {other!r} and {region!r}.")
    return names


def _titled(header: list[str], titles: tuple[str, ...], among: list[int], default: int) -> int:
    return next((n for title in titles for n in among if header[n : n + 1] == [title]), default)


def _split(lines: list[str]) -> list[list[str]]:
    for separator in "|\t;,":
        rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=separator)]
        if sum(len(row) > 1 and any(map(_WHOLE.fullmatch, row)) for row in rows) >= len(rows) / 2:
            width = next((len(row) for row in rows if any(map(_WHOLE.fullmatch, row))), 0)
            if separator == "," and width == 2:  # names may hold unquoted commas
                return [[*row[:1], ", ".join(row[1:])] for row in rows]
            return rows
    return _split_at_spaces(lines)


def _split_at_spaces(lines: list[str]) -> list[list[str]]:
    rows = [row for line in lines if _WHOLE.fullmatch((row := line.split())[0])]
    if rows and all(row[-1].endswith('"') for row in rows):  # ITK-SNAP
        return [[row[0], " ".join(row).split('"')[-2]] for row in rows]
    # Colours and codes may follow a name, but the number in "Area 4" is part of it.
    counts = [len(list(itertools.takewhile(_NUMBER.fullmatch, row[:0:-1]))) for row in rows]
    extra = min(counts, default=0)
    names = [" ".join(row[1 : len(row) - extra]) for row in rows]
    if extra in (1, 2, 5) and len(set(names)) < len(names):  # beyond none, a code, or RGBA
        names = [" ".join(row[1 : len(row) - extra + 1]) for row in rows]
    return [[row[0], name] for row, name in zip(rows, names, strict=True) if name]
