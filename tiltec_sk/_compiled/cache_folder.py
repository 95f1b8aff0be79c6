"""Where compiled kernels are kept.

That is never inside the package: pip removes only the files that it installed, so the package's
folder would outlive it, and Python would import that empty folder.
"""

import contextlib
import os
import re
import shutil
import sys
import tempfile
import time
from pathlib import Path

_DIGITS = 16  # of a stamp, in a folder's name; Windows limits the length of a path
_OUR_NAMES = re.compile(rf"tiltec_sk-[0-9a-f]{{{_DIGITS}}}")
# Only disuse removes a folder, so that installs which take turns never evict one another.
_KEPT_SECONDS = 30 * 24 * 3600


def open_folder(stamp: str, chosen: str) -> Path | None:
    """Return a folder for the kernels of this stamp, or None if none can be written.

    It lies within the folder that the user has `chosen`, or failing that in the user's cache.
    """
    for root in (chosen, user_cache()):
        if not root:
            continue
        folder = Path(root, f"tiltec_sk-{stamp[:_DIGITS]}").absolute()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        with contextlib.suppress(OSError):  # tidying is never worth a failure
            os.utime(folder)
            _remove_unused(folder.parent)
        return folder
    return None


def user_cache() -> Path | None:
    """Return our part of the user's cache, by the platform's convention, if there is a home."""
    variable = "XDG_CACHE_HOME"
    usual = "~/.cache"
    if sys.platform == "win32":
        variable = "LOCALAPPDATA"
        usual = "~/AppData/Local"
    elif sys.platform == "darwin":
        usual = "~/Library/Caches"
    for place in (os.environ.get(variable, ""), os.path.expanduser(usual)):
        if os.path.isabs(place):  # or every working folder would get a cache
            return Path(place, "tiltec_sk")
    return None


def _remove_unused(root: Path) -> None:
    """Remove the kernels of other stamps that no run has opened for a long time."""
    for folder in root.iterdir():
        if _OUR_NAMES.fullmatch(folder.name):
            unused_seconds = time.time() - folder.stat().st_mtime
            if unused_seconds > _KEPT_SECONDS:
                shutil.rmtree(folder, ignore_errors=True)
