"""Write a file or a set of files completely, or not at all."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

_PREFIX = ".tiltec-"
_BACKUP = f"{_PREFIX}previous-"


def check_writable(path: Path) -> None:
    """Refuse a path whose nearest existing folder cannot take new files."""
    nearest = next(place for place in (path, *path.parents) if os.path.lexists(place))
    if not nearest.is_dir():
        raise NotADirectoryError(f"{nearest} is not a folder. Choose another place to write to.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise PermissionError(f"{nearest} is not writable. Choose another place to write to.")


def list_folder(folder: Path) -> tuple[set[str], list[Path]]:
    """Return a folder's names, less what a killed save left, and any backups of such a `swap`."""
    names = os.listdir(folder) if folder.exists() else []
    backups = [folder / name for name in names if name.startswith(_BACKUP)]
    return {name for name in names if not name.startswith(_PREFIX)}, backups


def write_file(path: Path, content: bytes) -> None:
    """Write a file through to the disk, so that any failure shows now."""
    with path.open("wb") as stream:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())


@contextmanager
def staging(parent: Path, goal: Path) -> Iterator[Path]:
    """Give an empty folder on the file system of `parent`, and remove what is left of it."""
    parent.mkdir(parents=True, exist_ok=True)
    try:
        with _ending_tidily():
            stage = _new_folder(parent, _PREFIX)
            try:
                yield stage
            finally:
                shutil.rmtree(stage, ignore_errors=True)
    except OSError as error:
        if error.errno is None:  # one of our own refusals
            raise
        problem = f"{goal} could not be written, and is as it was: {error.strerror}"
        raise OSError(error.errno, f"{problem}. Free some space, or save elsewhere.") from error


def _new_folder(parent: Path, prefix: str) -> Path:
    """Make an ordinary folder. On Windows, files from a temporary one stay closed to others."""
    folder = parent / (prefix + secrets.token_hex(8))
    folder.mkdir()
    return folder


@contextmanager
def _ending_tidily() -> Iterator[None]:
    """Let SIGTERM, as from a scheduler, undo a save before it ends the process."""
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    received = []

    def unwind(number: int, frame: object) -> None:
        received.append(number)
        signal.signal(number, signal.SIG_IGN)
        raise SystemExit

    signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if received:
            signal.raise_signal(signal.SIGTERM)


def swap(stage: Path, folder: Path, old: Collection[str], key: str) -> None:
    """Replace the `old` files of a folder by the staged ones, and undo it all on failure.

    The `key` file leaves first and arrives last, so a mixture of old and new never has one.
    """
    backup = _new_folder(folder, _BACKUP)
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
