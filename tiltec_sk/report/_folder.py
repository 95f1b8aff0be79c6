"""A result as a folder of maps, a table and a JSON file."""

import csv
import json
import math
import os
from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from tiltec_sk._results.finemap import FineMap
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._utils.messages import advise
from tiltec_sk.report._atomic import check_writable, list_folder, staging, swap, write_file
from tiltec_sk.report._files import (
    FINE_MAP,
    KINDS,
    SUFFIXES,
    TEST,
    Layout,
    from_tsv,
    is_map_file,
    kind_of_result,
    lay_out,
    map_files,
    read_maps,
    to_tsv,
    write_map,
)

FORMAT, FORMAT_VERSION = "tiltec_sk result", 3
MANIFEST = "result.json"
# What `save_analysis` adds.
REPORT, VIEWER, FIGURES = "report.html", "viewer.html", ("figure.png", "unthresholded.png")
PEAKS, REGIONS, EXCLUDED = "peaks.tsv", "regions.tsv", "excluded.tsv"
EXTRAS = (REPORT, VIEWER, *FIGURES, PEAKS, REGIONS, EXCLUDED)
FINE_FOLDER = "fine_map"  # a saved result of its own
_TABLES = (TEST.table_file, FINE_MAP.table_file)
_WRITERS = 2  # threads that compress maps; more would each hold another map's copy
_DAMAGE = (ValueError, KeyError, TypeError, EOFError, OverflowError, csv.Error)


class Contents(NamedTuple):
    """What a folder is to hold: a result, further files, and other results in folders."""

    result: ThresholdResult | FineMap
    files: Mapping[str, bytes] = {}
    folders: Mapping[str, "Contents"] = {}


def save_result(
    result: ThresholdResult | FineMap, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Save a result as NIfTI, GIFTI or NumPy maps, a TSV table and a JSON file.

    If saving fails, the folder is left as it was.

    Parameters
    ----------
    result : ThresholdResult or FineMap
        What to save.
    folder : path
        New or empty, unless `overwrite` is set.
    overwrite : bool, default=False
        Replace the result that the folder holds, with the report and figure that the command line
        wrote for it. Other files are never replaced or removed.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from tiltec_sk import TiltedECThresholder
    >>> images = np.random.default_rng(0).normal(size=(80, 12, 12))
    >>> result = TiltedECThresholder().fit_transform(images, images[:, 3, 4])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_result(result, folder)
    ...     load_result(folder) == result
    True
    """
    write_folder(Contents(result), Path(folder).expanduser(), overwrite)


def load_result(folder: str | os.PathLike[str]) -> Any:
    """Load what `save_result` or the command line saved, in this release or an earlier one.

    Parameters
    ----------
    folder : path
        The folder that holds ``result.json``.

    Returns
    -------
    ThresholdResult or FineMap
        Equal to the one saved, and wholly in memory.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from tiltec_sk import TiltedECThresholder
    >>> images = np.random.default_rng(0).normal(size=(80, 12, 12))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_result(TiltedECThresholder().fit_transform(images, images[:, 3, 4]), folder)
    ...     load_result(folder).description
    'higher image values where the label is higher'
    """
    path = Path(folder).expanduser()
    if not (path / MANIFEST).is_file():
        raise FileNotFoundError(f"There is no {path / MANIFEST}. Give a saved result's folder.")
    manifest = _read_manifest(path)
    try:
        kind = KINDS[manifest.get("table", TEST.table)]
        text = (path / kind.table_file).read_bytes().decode("utf-8-sig")
        table, count = from_tsv(text, manifest["columns"]), manifest[f"n_{kind.table}"]
        if len(table) != count:
            raise ValueError(f"{kind.table_file} has {len(table)} rows, not {count}")
        fields = read_maps(path, kind, manifest) | {kind.table: table}
        if kind is TEST:
            fields["threshold"] = float(manifest["threshold"])
        return kind.record(
            **fields,
            description=manifest["description"],
            settings=manifest["settings"],
            warnings=tuple(manifest["warnings"]),
        )
    except (*_DAMAGE, FileNotFoundError) as error:
        raise ValueError(
            f"The result in {path} is damaged or was edited ({error}). Restore it from a copy, "
            "or run the analysis again."
        ) from error


def file_names(kind: str) -> list[str]:
    """Name the files of a result whose lone maps are "nifti" or "numpy"."""
    return [MANIFEST, TEST.table_file, *(name + SUFFIXES[kind] for name in TEST.maps)]


def check_folder(folder: Path, overwrite: bool, names: Collection[str]) -> set[str]:
    """Refuse a folder that cannot take these files; return those of its earlier result."""
    check_writable(folder)
    present, backups = list_folder(folder)
    ours = (MANIFEST, *_TABLES, *EXTRAS, FINE_FOLDER)
    known = {name for name in present if name in ours or is_map_file(name)}
    listed = _read_manifest(folder).get("files", ()) if MANIFEST in present and overwrite else ()
    if backups and MANIFEST not in present:  # a save was killed while it moved its files in
        listed = known
        present = present - known | {name for backup in backups for name in os.listdir(backup)}
    if present and not overwrite:
        raise not_empty(folder)
    earlier = {name for name in known.intersection(listed) if _can_be_replaced(folder / name)}
    if clashes := [n for n in names if n not in earlier and os.path.lexists(folder / n)]:
        raise FileExistsError(
            f"{folder / clashes[0]} is no part of a saved result, and would be overwritten. "
            "Move it, or choose another folder."
        )
    return earlier


def _can_be_replaced(path: Path) -> bool:
    """Tell whether this is a file, or the folder of a fine map that holds nothing else."""
    if path.name != FINE_FOLDER:
        return path.is_file()
    if path.is_symlink() or not (path / MANIFEST).is_file():
        return False
    return set(os.listdir(path)) <= set(_read_manifest(path).get("files", ()))


def not_empty(folder: Path) -> FileExistsError:
    """Make the error for a folder that holds something already."""
    fix = advise("Choose another folder, or pass {overwrite:True}.")
    return FileExistsError(f"{folder} exists and is not empty. " + fix)


def write_folder(contents: Contents, folder: Path, overwrite: bool) -> None:
    """Save all of the contents, or none."""
    plan = _Plan.of(contents)
    check_folder(folder, overwrite, plan.names)
    is_new = not folder.exists()
    with staging(folder.parent if is_new else folder, folder) as stage:
        _fill(stage, contents, plan)
        if is_new:
            os.rename(stage, folder)  # fails if another run has filled the folder meanwhile
        else:
            swap(stage, folder, _recheck(folder, overwrite, plan.names), MANIFEST)


class _Plan(NamedTuple):
    """How a result is laid out, its maps by file, and the name of everything in its folder."""

    layout: Layout
    maps: Mapping[str, Any]
    names: list[str]

    @classmethod
    def of(cls, contents: Contents) -> "_Plan":
        layout = lay_out(contents.result)
        maps, table = map_files(contents.result, layout), kind_of_result(contents.result).table_file
        return cls(layout, maps, [MANIFEST, table, *maps, *contents.files, *contents.folders])


def _fill(stage: Path, contents: Contents, plan: _Plan) -> None:
    result, kind = contents.result, kind_of_result(contents.result)
    texts = {
        MANIFEST: _manifest(result, plan.layout, plan.names),
        kind.table_file: _as_text(getattr(result, kind.table), kind.table),
    }
    with ThreadPoolExecutor(_WRITERS) as pool:
        list(pool.map(write_map, plan.maps.values(), [stage / name for name in plan.maps]))
    for name, text in texts.items():
        write_file(stage / name, text.encode())
    for name, content in contents.files.items():
        write_file(stage / name, content)
    for name, inner in contents.folders.items():
        (stage / name).mkdir()
        _fill(stage / name, inner, _Plan.of(inner))


def _recheck(folder: Path, overwrite: bool, names: list[str]) -> set[str]:
    """Check again, since another run may have written here while the maps were compressed."""
    earlier = check_folder(folder, True, names)
    if MANIFEST in earlier and not overwrite:
        raise FileExistsError(f"Another result has just been saved in {folder}. Choose another.")
    return earlier


def _dtypes(table: pd.DataFrame) -> dict[str, str]:
    return {name: str(dtype) for name, dtype in table.dtypes.items()}


def _as_text(table: pd.DataFrame, name: str) -> str:
    try:
        text = to_tsv(table)
        if from_tsv(text, _dtypes(table)).equals(table):
            return text
    except _DAMAGE:
        pass
    raise ValueError(
        f"The table of {name} would not load back as it is. It may hold only numbers, booleans and "
        "text, under distinct names and the default index: use astype and reset_index(drop=True)."
    )


def _manifest(result: Any, layout: Layout, names: list[str]) -> str:
    kind = kind_of_result(result)
    table = getattr(result, kind.table)
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION if "outcomes" in result.settings else kind.version,
        "saved_by": f"tiltec_sk {version('tiltec_sk')}",
        "description": result.description,
        "warnings": list(result.warnings),
        "settings": result.settings,
        **layout,
        "table": kind.table,
        f"n_{kind.table}": len(table),
        "columns": _dtypes(table),
        "files": names,
    }
    if kind is TEST:
        threshold = float(result.threshold)
        content["threshold"] = threshold if math.isfinite(threshold) else str(threshold)
    try:
        text = json.dumps(content, indent=2, allow_nan=False)
        if json.loads(text)["settings"] == result.settings:
            return text + "\n"
    except (TypeError, ValueError):
        pass
    raise ValueError(
        "The result's settings would not load back as they are. They may hold only finite "
        "numbers, strings, None, lists and dicts of these."
    )


def _read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        number = manifest["format_version"]
        valid = manifest["format"] == FORMAT and isinstance(number, int) and number >= 1
    except _DAMAGE:
        valid = False
    if not valid:
        raise ValueError(f"{path} is damaged, or not from tiltec_sk. Check the folder's name.")
    if number > FORMAT_VERSION:
        raise ValueError(
            f"{folder} has format version {number}, but this release knows versions up to "
            f"{FORMAT_VERSION}. Upgrade tiltec_sk."
        )
    return manifest
