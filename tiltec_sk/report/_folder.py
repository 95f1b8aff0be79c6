"""A result as a folder of maps, a table and a JSON file."""

import json
import math
import os
import shutil
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from tiltec_sk._results.finemap import FineMap
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._utils.messages import warn
from tiltec_sk.report._atomic import explaining_failure, staging, write_file
from tiltec_sk.report._files import (
    KINDS,
    NAMES_TYPE,
    SUFFIXES,
    TEST,
    Layout,
    from_tsv,
    kind_of_result,
    lay_out,
    map_files,
    read_maps,
    to_tsv,
    write_map,
)
from tiltec_sk.report._manifest import (
    DAMAGE,
    FORMAT,
    INDEX,
    MANIFEST,
    PREDICTOR,
    checksum,
    fingerprint,
    read_manifest,
)
from tiltec_sk.report._ownership import files_to_replace, page_that_describes
from tiltec_sk.report._predictor_file import predictor_bytes, read_predictor
from tiltec_sk.report._swap import NEW, is_mid_swap, last_change, recover, swap

_WRITERS = 2  # threads that compress maps; more would each hold another map's copy
_WITH_OUTCOMES = 3  # the first format that holds several
_WITH_PREDICTOR = 4  # the first whose fine maps predict
_DEEPEST = 2  # levels below a run's folder at which a result may lie: an outcome's fine map


class Contents(NamedTuple):
    """What a folder is to hold: a result, further files, and other results in folders."""

    result: ThresholdResult | FineMap
    files: Mapping[str, bytes] = {}
    folders: Mapping[str, "Contents"] = {}


def save_result(
    result: ThresholdResult | FineMap, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Save a result as NIfTI, GIFTI or NumPy maps, a TSV table and a JSON file.

    If saving fails, the folder is left as it was. A fine map keeps what it needs to predict, but
    nothing of any one patient.

    Parameters
    ----------
    result : ThresholdResult or FineMap
        What to save.
    folder : path
        New or empty, unless `overwrite` is set.
    overwrite : bool, default=False
        Replace the run that the folder holds: a result, or all that the command line wrote for one
        outcome or several. Other files, and those changed since, are never replaced or removed.

    Notes
    -----
    ``result.json`` has the keys ``format``, ``format_version``, ``saved_by``, ``description``,
    ``threshold`` ("inf" if infinite), ``warnings``, ``settings``, ``maps`` ("nifti", "numpy",
    "surface" or "dict"), ``more_maps``, ``shape``, ``table``, ``n_clusters`` or ``n_foci``,
    ``columns`` (their dtypes) and ``files``. From 0.4 on, ``sha256`` has each file's checksum, and
    ``fingerprint`` pairs the result with its report. For a dict of maps, ``entries`` gives each
    one's ``key``, ``maps``, ``shape`` and the ``tag`` in its files' names. A surface's maps have
    the left hemisphere first, and ``hemispheres`` names the sides. A fine map has ``predictor``.

    Releases up to 0.3 kept no checksums, so in their folders every listed file counts as the run's,
    and pages from `save_report` stay. A result in a sub-folder that the run does not list is kept,
    unless a new outcome has that name. Saving into one outcome's folder replaces that outcome
    alone, and warns that the index is out of date.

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
        raise FileNotFoundError(f"There is no {path / MANIFEST}. {_why_no_result(path)}")
    manifest = read_manifest(path)
    try:
        kind = KINDS[manifest.get("table", TEST.table)]
        text = (path / kind.table_file).read_bytes().decode("utf-8-sig")
        table = from_tsv(text, manifest["columns"])
        count = manifest[f"n_{kind.table}"]
        if len(table) != count:
            raise ValueError(f"{kind.table_file} has {len(table)} rows, not {count}")
        fields = read_maps(path, kind, manifest) | {kind.table: table}
        if kind is TEST:
            fields["threshold"] = float(manifest["threshold"])
        if "predictor" in manifest:
            fields["_predictor"] = read_predictor(path / PREDICTOR, manifest, fields["mask"])
        return kind.record(
            **fields,
            description=manifest["description"],
            settings=manifest["settings"],
            warnings=tuple(manifest["warnings"]),
        )
    except (*DAMAGE, FileNotFoundError) as error:
        raise ValueError(
            f"The result in {path} is damaged or was edited ({error}). Restore it from a copy, "
            "or run the analysis again."
        ) from error


def _why_no_result(folder: Path) -> str:
    place = folder.resolve()
    for run_folder in (place, *place.parents[:_DEEPEST]):
        if is_mid_swap(run_folder):
            return (
                f"A save into {run_folder} is under way, or was killed. The next save into it "
                "first puts back what it held, even if that save is then refused."
            )
    return "Give a saved result's folder."


def file_names(kind: str) -> list[str]:
    """Name the files of a result whose lone maps are "nifti" or "numpy"."""
    return [MANIFEST, TEST.table_file, *(name + SUFFIXES[kind] for name in TEST.maps)]


def check_folder(folder: Path, overwrite: bool, names: Collection[str]) -> set[str]:
    """Refuse a folder that cannot take these files, and return those of its earlier run."""
    while True:
        before = last_change(folder)
        recover(folder)
        try:
            return files_to_replace(folder, overwrite, names)
        except (OSError, ValueError):
            # This look holds no lock, so another save may have moved the files meanwhile.
            if last_change(folder) == before:
                raise


def write_folder(contents: Contents, folder: Path, overwrite: bool) -> None:
    """Save a run that has one result."""
    with saving_run(folder, overwrite) as run:
        run.add_result(contents, folder)


class Run:
    """The files of one run, which stay out of sight until `saving_run` puts them in `folder`."""

    def __init__(self, folder: Path, hidden: Path) -> None:
        self.folder = folder
        self.fingerprint: str | None = None  # of the result that lies in the folder itself
        self._hidden = hidden

    def add_result(self, contents: Contents, place: Path) -> None:
        """Write a result that is meant for `place`: the run's folder, or one inside it."""
        hidden = self._hidden / place.relative_to(self.folder)
        try:
            with explaining_failure(self.folder):
                _fill(hidden, contents)
        except ValueError:  # the run may go on without this outcome
            shutil.rmtree(hidden, ignore_errors=True)
            raise
        if place == self.folder:
            self.fingerprint = fingerprint(contents.result)

    def add_index(self, page: bytes) -> None:
        """Write the page that links the results in the sub-folders."""
        with explaining_failure(self.folder):
            write_file(self._hidden / INDEX, page)


@contextmanager
def saving_run(folder: Path, overwrite: bool) -> Iterator[Run]:
    """Collect a run, and put all of it in place of the earlier one if the block ends well."""
    check_folder(folder, overwrite, ())
    with staging(folder) as stage:
        run = Run(folder, stage / NEW)
        yield run
        # The folder is checked again, since another run may have written to it meanwhile.
        list_old = partial(files_to_replace, folder, overwrite, fingerprint=run.fingerprint)
        with explaining_failure(folder):
            swap(stage, folder, list_old, keys=(MANIFEST, INDEX))
    if page := page_that_describes(folder):
        warn(
            f"{page} describes another run than the one that is now in {folder}. Delete that page, "
            "or keep the two runs in separate folders."
        )


def _fill(folder: Path, contents: Contents) -> None:
    """Write a result into a new folder."""
    result = contents.result
    kind = kind_of_result(result)
    layout = lay_out(result)
    maps = map_files(result, layout)
    table = _as_text(getattr(result, kind.table), kind.table)
    files = {kind.table_file: table.encode(), **contents.files}
    if (predictor := getattr(result, "_predictor", None)) is not None:
        layout["predictor"], files[PREDICTOR] = predictor_bytes(predictor)
    folder.mkdir(parents=True)
    with ThreadPoolExecutor(_WRITERS) as pool:
        list(pool.map(write_map, maps.values(), [folder / name for name in maps]))
    for name, content in files.items():
        write_file(folder / name, content)
    for name, inner in contents.folders.items():
        _fill(folder / name, inner)
    checksums = {name: checksum(folder / name) for name in [*files, *maps]}
    manifest = _manifest(result, layout, checksums, contents.folders)
    write_file(folder / MANIFEST, manifest.encode())


def _dtypes(table: pd.DataFrame) -> dict[str, str]:
    dtypes = {}
    for name, column in table.items():
        holds_names = len(column) and all(isinstance(cell, tuple) for cell in column)
        dtypes[name] = NAMES_TYPE if holds_names else str(column.dtype)
    return dtypes


def _as_text(table: pd.DataFrame, name: str) -> str:
    try:
        text = to_tsv(table)
        if from_tsv(text, _dtypes(table)).equals(table):
            return text
    except DAMAGE:
        pass
    raise ValueError(
        f"The table of {name} would not load back as it is. It may hold only numbers, booleans and "
        "text, under distinct names and the default index: use astype and reset_index(drop=True)."
    )


def _first_format(result: Any, layout: Layout) -> int:
    """Return the first format that can hold a result, so that the most releases can open it."""
    if "predictor" in layout:
        return _WITH_PREDICTOR
    return _WITH_OUTCOMES if "outcomes" in result.settings else kind_of_result(result).version


def _manifest(
    result: Any, layout: Layout, checksums: dict[str, str], folders: Collection[str]
) -> str:
    kind = kind_of_result(result)
    table = getattr(result, kind.table)
    content = {
        "format": FORMAT,
        "format_version": _first_format(result, layout),
        "saved_by": f"tiltec_sk {version('tiltec_sk')}",
        "description": result.description,
        "warnings": list(result.warnings),
        "settings": result.settings,
        **layout,
        "table": kind.table,
        f"n_{kind.table}": len(table),
        "columns": _dtypes(table),
        "files": [MANIFEST, *checksums, *folders],
        "sha256": checksums,
        "fingerprint": fingerprint(result),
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
