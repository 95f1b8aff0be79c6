"""Write files out of sight, so that a save that fails leaves nothing behind."""

import errno
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tiltec_sk._utils.messages import advise

HIDDEN = ".tiltec-"  # begins the name of every folder that a save works in
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_writable(path: Path) -> None:
    """Refuse a path whose nearest existing folder cannot take new files."""
    nearest = _nearest_existing(path)
    if not nearest.is_dir():
        raise NotADirectoryError(f"{nearest} is not a folder. Choose another place to write to.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise PermissionError(f"{nearest} is not writable. Choose another place to write to.")


def check_new_file(file: Path, overwrite: bool) -> None:
    """Refuse a name that a new file cannot take."""
    if file.is_dir():
        raise IsADirectoryError(f"{file} is a folder. Name a file in it, or elsewhere.")
    if os.path.lexists(file) and not overwrite:
        fix = advise("Choose another name, or pass {overwrite:True}.")
        raise FileExistsError(f"{file} exists. " + fix)
    check_writable(file.parent)


def save_file(file: Path, content: bytes) -> None:
    """Write one file, whole or not at all."""
    with staging(file.parent) as stage, explaining_failure(file):
        write_file(stage / file.name, content)
        file.parent.mkdir(parents=True, exist_ok=True)
        os.replace(stage / file.name, file)


def _nearest_existing(path: Path) -> Path:
    return next(place for place in (path, *path.parents) if os.path.lexists(place))


def write_file(path: Path, content: bytes) -> None:
    """Write a file through to the disk, so that any failure shows now."""
    with path.open("wb") as stream:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())


def hidden_name(parent: Path) -> Path:
    """Name a folder to work in. On Windows, files from a temporary one stay closed to others."""
    return parent / (HIDDEN + secrets.token_hex(8))


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Give an empty folder on the file system of `folder`, and remove what is left of it."""
    stage = hidden_name(_nearest_existing(folder))
    with _ending_tidily():
        try:
            with explaining_failure(folder):
                stage.mkdir()
            yield stage
        finally:
            shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def explaining_failure(goal: Path) -> Iterator[None]:
    """Word the system's errors by the user's own path, and not by a hidden one."""
    try:
        yield
    except OSError as error:
        if error.errno is None:  # one of our own refusals
            raise
        if error.errno in _NO_SPACE:
            fix = "Free some space, or save elsewhere."
        else:
            fix = "Check that you may change it and that no program holds it, or save elsewhere."
        problem = f"{goal} could not be written, and is as it was: {error.strerror}."
        raise OSError(error.errno, f"{problem} {fix}") from error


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
