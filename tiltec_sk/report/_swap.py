"""Exchange a folder's old files for staged ones: all of them, or none.

While files move, the stage stands in the folder under one fixed name, which keeps other saves out.
It holds the new files, the old ones, and a journal. From that, the exchange is undone if it fails,
or by the next save if the process is killed. Giving up the fixed name makes the exchange final.
"""

import errno
import json
import os
import shutil
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tiltec_sk.report._atomic import HIDDEN, hidden_name, write_file

NEW = "new"  # the folder in a stage that holds what is to be moved in
_OLD = "old"
_JOURNAL = "journal.json"
_LOCK = f"{HIDDEN}swap"
_PATIENCE = 10.0  # seconds without a move until a swap counts as killed; a move takes milliseconds
_POLL = 0.05  # seconds between looks at another save's swap
_ListOld = Callable[[Collection[str]], Collection[str]]


class _Journal(NamedTuple):
    """What a swap is about to do, in order. Paths are relative to the folder."""

    leaving: list[str]
    arriving: dict[str, int]  # with its time of writing, which tells each from a later namesake
    new_folders: list[str]


def swap(stage: Path, folder: Path, list_old: _ListOld, keys: Collection[str]) -> None:
    """Move a folder's old files out, and then the new ones in, so that they never meet.

    Parameters
    ----------
    stage : Path
        From `staging`, with the new files in its folder `NEW`.
    folder : Path
        Where they go.
    list_old : callable
        Given the new files' names, it returns the old ones or refuses the folder. It is called once
        no other save can interfere.
    keys : collection of str
        Names of files that vouch for the rest. They leave first and arrive last.
    """
    folder.parent.mkdir(parents=True, exist_ok=True)
    if not os.path.lexists(folder) and _rename_unless_taken(stage / NEW, folder):
        return
    lock = folder / _LOCK
    try:
        while not _rename_unless_taken(stage, lock):
            recover(folder)
        journal = _plan(folder, list_old, keys)
        draft = lock / f"{_JOURNAL}.part"
        write_file(draft, json.dumps(journal._asdict()).encode())
        os.replace(draft, lock / _JOURNAL)
        _exchange(folder, journal)
        os.rename(lock, stage)
    except BaseException:
        if not stage.exists():  # so the lock is ours
            _undo(folder)
        raise


def recover(folder: Path) -> None:
    """Wait for another save's swap to end. If it was killed, put the folder back as it was."""
    last_move = None
    deadline = 0.0
    while True:
        try:
            latest_move = (folder / _LOCK).stat().st_mtime_ns
        except (FileNotFoundError, NotADirectoryError):
            return
        if latest_move != last_move:
            last_move = latest_move
            deadline = time.monotonic() + _PATIENCE
        if time.monotonic() >= deadline:
            _undo(folder)
            return
        time.sleep(_POLL)


def is_mid_swap(folder: Path) -> bool:
    """Tell whether a swap has begun here, and has been neither finished nor undone."""
    return os.path.exists(folder / _LOCK / _JOURNAL)


def last_change(folder: Path) -> tuple[int, bool] | None:
    """Return a mark that another save's swap changes, as it begins and as it ends."""
    try:
        return folder.stat().st_mtime_ns, os.path.exists(folder / _LOCK)
    except OSError:
        return None


def _rename_unless_taken(source: Path, target: Path) -> bool:
    """Rename a folder, and tell whether that could be done or another save came first."""
    try:
        os.rename(source, target)
    except OSError as error:
        if error.errno in (errno.EEXIST, errno.ENOTEMPTY):
            return False
        raise
    return True


def _plan(folder: Path, list_old: _ListOld, keys: Collection[str]) -> _Journal:
    def order_of_arrival(name: str) -> tuple[bool, int, str]:
        return Path(name).name in keys, -name.count("/"), name

    new = folder / _LOCK / NEW
    staged = [path.relative_to(new).as_posix() for path in new.rglob("*") if path.is_file()]
    staged.sort(key=order_of_arrival)
    return _Journal(
        leaving=sorted(list_old(staged), key=order_of_arrival, reverse=True),
        arriving={name: (new / name).stat().st_mtime_ns for name in staged},
        new_folders=[name for name in _folders_of(staged) if not (folder / name).exists()],
    )


def _exchange(folder: Path, journal: _Journal) -> None:
    lock = folder / _LOCK
    for name in journal.leaving:
        if os.path.lexists(folder / name):
            _move(folder / name, lock / _OLD / name, lock)
    for name in journal.arriving:
        _move(lock / NEW / name, folder / name, lock)
    _remove_empty(folder, _folders_of(journal.leaving))


def _undo(folder: Path) -> None:
    """Reverse as much of a swap as was done, and unlock. This too may be stopped and repeated."""
    lock = folder / _LOCK
    discarded = hidden_name(folder)
    try:
        if is_mid_swap(folder):
            _put_back(folder, _read_journal(lock))
        os.rename(lock, discarded)
    except OSError as error:
        if error.errno is None:  # one of our own refusals
            raise
        raise OSError(
            f"A save into {folder} was cut short, and could not be undone: {error.strerror}. Any "
            f"earlier files that it took out are in {lock / _OLD}. The next save puts them back."
        ) from error
    shutil.rmtree(discarded, ignore_errors=True)


def _put_back(folder: Path, journal: _Journal) -> None:
    lock = folder / _LOCK
    for name, written in reversed(journal.arriving.items()):
        has_arrived = not (lock / NEW / name).exists() and (folder / name).is_file()
        if has_arrived and (folder / name).stat().st_mtime_ns == written:
            _move(folder / name, lock / NEW / name, lock)
    _remove_empty(folder, journal.new_folders)
    taken_out = [name for name in journal.leaving if os.path.lexists(lock / _OLD / name)]
    in_the_way = {Path(name).parts[0] for name in taken_out if os.path.lexists(folder / name)}
    if in_the_way:
        raise FileExistsError(
            f"A save into {folder} was cut short, and the earlier files cannot be put back over "
            f"what has been written since. Move these out of it: {', '.join(sorted(in_the_way))}."
        )
    for name in reversed(taken_out):
        _move(lock / _OLD / name, folder / name, lock)


def _read_journal(lock: Path) -> _Journal:
    with suppress(ValueError, TypeError):
        journal = _Journal(**json.loads((lock / _JOURNAL).read_bytes()))
        paths = map(Path, [*journal.leaving, *journal.arriving, *journal.new_folders])
        if not any(path.anchor or ".." in path.parts for path in paths):
            return journal
    raise ValueError(
        f"A save into {lock.parent} was cut short, and its journal is damaged. Any earlier files "
        f"that it took out are in {lock / _OLD}. Choose another folder."
    )


def _move(source: Path, target: Path, lock: Path) -> None:
    if os.path.lexists(target):
        raise FileExistsError(f"{target} has appeared during the save. Move it, and save again.")
    target.parent.mkdir(parents=True, exist_ok=True)
    os.replace(source, target)
    os.utime(lock)  # the sign of life that `recover` watches


def _folders_of(files: Iterable[str]) -> list[str]:
    """Name the sub-folders that hold these files, each before the one that holds it."""
    folders = {parent.as_posix() for name in files for parent in Path(name).parents[:-1]}
    return sorted(folders, reverse=True)


def _remove_empty(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        if (folder / name).is_dir() and not os.listdir(folder / name):
            (folder / name).rmdir()
