"""From a folder, a glob or paths to a list of files."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

PathLike = str | os.PathLike[str]
Files = PathLike | Iterable[PathLike]


def find_files(source: Files, suffixes: tuple[str, ...]) -> list[Path]:
    """List files: explicit paths as given; a folder's or a glob's by suffix, in natural order."""
    if isinstance(source, str | os.PathLike):
        return _expand(Path(source).expanduser(), suffixes)
    files = []
    for item in source:
        if not isinstance(item, str | os.PathLike):
            raise TypeError(f"Give a folder, a glob or a list of paths, not {type(item).__name__}.")
        files += _expand(Path(item).expanduser(), suffixes)
    if not files:
        raise ValueError("The list of files is empty.")
    seen = set()
    for file in files:
        resolved = file.resolve()
        if resolved in seen:
            raise ValueError(f"{file} is given twice. List each file once.")
        seen.add(resolved)
    return files


def check_exists(path: Path) -> None:
    """Refuse a path that is not a file."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")


def is_gzip(path: PathLike) -> bool:
    """Tell whether a file is compressed, whatever its name says."""
    with open(path, "rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


def relative_names(files: Iterable[PathLike]) -> list[str]:
    """Name files from the folder that holds them all, as in ``sub-01/lesion.nii``."""
    paths = [Path(os.path.abspath(file)) for file in files]
    shared = len(os.path.commonprefix([path.parent.parts for path in paths]))  # noqa: RUF071
    return ["/".join(path.parts[shared:]) for path in paths]


def natural_key(path: Path) -> list[str | int]:
    """Sort 2 before 10, whatever the letter case."""
    parts = re.split(r"(\d+)", str(path).casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _expand(path: Path, suffixes: tuple[str, ...]) -> list[Path]:
    if path.is_file():
        return [path]
    if path.is_dir():
        paths = list(path.iterdir())
    else:
        paths = [Path(match) for match in glob.glob(str(path), recursive=True)]
        if not paths:
            raise FileNotFoundError(f"No file or folder matches {path}.")
    files = [
        file
        for file in paths
        # macOS and Excel leave "._x" and "~$x" beside the real files.
        if file.name.lower().endswith(suffixes) and not file.name.startswith((".", "~$"))
    ]
    if not files:
        raise FileNotFoundError(
            f"{path} holds no file ending in {', '.join(suffixes)}. "
            f'To search subfolders, use a glob such as "folder/**/*{suffixes[0]}*".'
        )
    return sorted(sorted(files), key=natural_key)
