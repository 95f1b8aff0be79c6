"""Tell the files of a folder's earlier run from the user's own.

A run is a tree. An index links the folders of its outcomes, and a result's manifest lists its files
and the folder of its fine map. What the tree does not reach, or has changed since, is the user's.
"""

import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from tiltec_sk._utils.messages import advise
from tiltec_sk.report._atomic import HIDDEN, check_writable
from tiltec_sk.report._files import KINDS, is_map_file
from tiltec_sk.report._html import is_ours
from tiltec_sk.report._index import linked_folders
from tiltec_sk.report._manifest import (
    EXTRAS,
    FINE_FOLDER,
    INDEX,
    MANIFEST,
    PREDICTOR,
    REPORT,
    VIEWER,
    checksum,
    read_manifest,
)

_FIXED_NAMES = {MANIFEST, PREDICTOR, *EXTRAS, *(kind.table_file for kind in KINDS.values())}
_BACKUP = f"{HIDDEN}previous-"  # where releases up to 0.3 left old files if they were killed


def files_to_replace(
    folder: Path, overwrite: bool, names: Collection[str], fingerprint: str | None = None
) -> set[str]:
    """Refuse a folder that cannot take a new run, and return the files of its earlier one.

    Parameters
    ----------
    folder : Path
        Where the run is to go. All other paths are relative to it, with forward slashes.
    overwrite : bool
        Whether the folder may hold anything already.
    names : collection of str
        The new run's files.
    fingerprint : str, optional
        That of the new result. A report that was saved for it beforehand stays.
    """
    check_writable(folder)
    if not folder.exists():
        return set()
    if not overwrite and not _is_empty(folder):
        fix = advise("Choose another folder, or pass {overwrite:True}.")
        raise FileExistsError(f"{folder} exists and is not empty. " + fix)
    earlier = _files_of_run(folder, names)
    if fingerprint and REPORT not in names:
        earlier -= _pages_about(folder, fingerprint)
    for name in sorted(names, key=lambda name: Path(name).name != MANIFEST):  # results first
        obstacle = _obstacle(folder, name, earlier)
        if obstacle is not None:
            raise FileExistsError(
                f"{obstacle} is no part of a saved run, or was changed since, and would be "
                "overwritten. Move it, or choose another folder."
            )
    for parent in {(folder / name).parent for name in [*names, *earlier]}:
        check_writable(parent)
    return earlier


def stamped(page: bytes, fingerprint: str) -> bytes:
    """Mark a page that is saved on its own, so that it can leave with its result."""
    return page + f"<!-- result {fingerprint} -->\n".encode()


def separate_results(folder: Path) -> list[Path]:
    """List the sub-folders that hold a result which is no part of the folder's run."""
    ours = _files_of_run(folder, ())
    names = [name for name in sorted(os.listdir(folder)) if not name.startswith(HIDDEN)]
    others = [folder / name for name in names if f"{name}/{MANIFEST}" not in ours]
    return [other for other in others if os.path.isfile(other / MANIFEST)]


def page_that_describes(folder: Path) -> Path | None:
    """Return the index or the report of a larger run that counts this folder as its own."""
    place = folder.resolve()
    with suppress(OSError, ValueError):  # the folder above may be anyone's
        if place.name in linked_folders(place.parent / INDEX):
            return place.parent / INDEX
        if place.name == FINE_FOLDER and FINE_FOLDER in _listed(read_manifest(place.parent)):
            return place.parent / REPORT
    return None


def _is_empty(folder: Path) -> bool:
    """Tell whether a folder holds nothing but unfinished work of ours."""
    for name in os.listdir(folder):
        if not name.startswith(HIDDEN) or name.startswith(_BACKUP):
            return False
    return True


def _obstacle(folder: Path, name: str, earlier: Collection[str]) -> Path | None:
    """Return the file or the folder of the user's that stands where a new file must go."""
    for parent in Path(name).parents[:-1]:
        if os.path.lexists(folder / parent) and not _is_plain_folder(folder / parent):
            return folder / parent
    if name in earlier or not os.path.lexists(folder / name):
        return None
    if "/" in name and Path(name).name == MANIFEST:
        return (folder / name).parent  # a whole result, which is best moved as one
    return folder / name


def _files_of_run(folder: Path, new_names: Collection[str]) -> set[str]:
    files = _files_of_result(folder)
    outcomes = linked_folders(folder / INDEX)
    if outcomes:
        files.add(INDEX)
    if INDEX in new_names:  # an outcome replaces its namesake, even if the old index is lost
        outcomes |= {Path(name).parts[0] for name in new_names}
    for name in outcomes.intersection(os.listdir(folder)):
        files |= _files_of_part(folder, name)
    return files


def _files_of_part(folder: Path, name: str) -> set[str]:
    if not _is_plain_folder(folder / name):
        return set()
    return {f"{name}/{file}" for file in _files_of_result(folder / name)}


def _files_of_result(folder: Path) -> set[str]:
    present = os.listdir(folder)
    files = {name for name in present if name.startswith(_BACKUP)}
    manifests = []
    if MANIFEST in present:
        manifests.append(read_manifest(folder))
    elif files:  # the manifests of both the old and the new result are then in hidden folders
        for hidden in folder.glob(f"{HIDDEN}*/{MANIFEST}"):
            with suppress(ValueError):
                manifests.append(read_manifest(hidden.parent))
    for manifest in manifests:
        listed = _listed(manifest)
        files |= {name for name in listed if _is_as_written(folder, name, manifest)}
        if FINE_FOLDER in listed:
            files |= _files_of_part(folder, FINE_FOLDER)
        if "fingerprint" in manifest:
            files |= _pages_about(folder, manifest["fingerprint"])
    return files


def _is_as_written(folder: Path, name: str, manifest: dict[str, Any]) -> bool:
    """Tell whether a listed file is still the one that we wrote."""
    if not (name in _FIXED_NAMES or is_map_file(name)) or not (folder / name).is_file():
        return False
    checksums = manifest.get("sha256")
    if name == MANIFEST or not isinstance(checksums, dict):  # releases up to 0.3 kept none
        return True
    return checksum(folder / name) == checksums.get(name)


def _pages_about(folder: Path, fingerprint: str) -> set[str]:
    """Name the report and the viewer, if `save_report` wrote them for this result."""
    stamp = stamped(b"", fingerprint)
    pages = [name for name in (REPORT, VIEWER) if is_ours(folder / name)]
    return {name for name in pages if (folder / name).read_bytes().endswith(stamp)}


def _listed(manifest: dict[str, Any]) -> set[str]:
    files = manifest.get("files")
    return set(map(str, files)) if isinstance(files, list) else set()


def _is_plain_folder(path: Path) -> bool:
    """Tell a folder from a file, and from a link, which leads out of the run's folder."""
    return path.is_dir() and not path.is_symlink()
