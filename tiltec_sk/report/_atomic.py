"""Write a file or a set of files completely, or not at all."""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

_PREFIX = ".tiltec-"


def check_writable(path: Path) -> None:
    """Refuse a path whose nearest existing folder cannot take new files."""
    nearest = next(place for place in (path, *path.parents) if os.path.lexists(place))
    if not nearest.is_dir():
        raise NotADirectoryError(f"{nearest} is not a folder. Choose another place to write to.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise PermissionError(f"{nearest} is not writable. Choose another place to write to.")


@contextmanager
def staging(parent: Path) -> Iterator[Path]:
    """Give an empty folder on the file system of `parent`, and remove what is left of it."""
    parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=_PREFIX, dir=parent) as private:
        stage = Path(private, "new")
        stage.mkdir()  # unlike the temporary folder, it gets the usual permissions
        yield stage


def swap(stage: Path, folder: Path, old: Collection[str], key: str) -> None:
    """Replace the `old` files of a folder by the staged ones, and undo it all on failure.

    The `key` file leaves first and arrives last, so a mixture of old and new never has one.
    """
    backup = Path(tempfile.mkdtemp(prefix=f"{_PREFIX}previous-", dir=folder))
    leaving = sorted(old, key=lambda name: name != key)
    arriving = sorted(os.listdir(stage), key=lambda name: name == key)
    moves = [(folder / name, backup / name) for name in leaving if os.path.lexists(folder / name)]
    moves += [(stage / name, folder / name) for name in arriving]
    started = []
    try:
        for source, target in moves:
            started.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(started):
            if not os.path.lexists(source):
                os.replace(target, source)
        backup.rmdir()
        raise
    shutil.rmtree(backup)
