"""Stated limits, checked before anything large is allocated."""

import ctypes
import math
import os
from collections.abc import Sequence
from contextlib import suppress

MAX_LOCATIONS = 2**27  # 512 x 512 x 512
MAX_ARRAY_BYTES = 2**32  # for an array that is made to be returned
MAX_PARTS = 100  # each costs a fit of its own, and a panel in every figure
MAX_WIDTHS = 32  # likewise
MAX_OUTCOMES = 100  # or classes, or pairs; likewise
MAX_POINTS = 2**28  # of all streamlines, which then take 3 GiB
MAX_BUNDLES = 4096
MAX_WORKERS = 1024
_ASSUMED_MEMORY = 2**34  # bytes, on a system that does not tell


def check_grid_size(shape: Sequence[int], source: str) -> None:
    """Refuse a grid with more locations than the result maps can hold."""
    size = math.prod(int(side) for side in shape)
    if size > MAX_LOCATIONS:
        raise ValueError(
            f"{source} has a grid of {tuple(int(side) for side in shape)}, {size:,} locations; "
            f"the limit is {MAX_LOCATIONS:,}. Crop or downsample it, or check its header."
        )


def check_memory(n_bytes: float, what: str, fix: str, limit: int | None = MAX_ARRAY_BYTES) -> None:
    """Refuse to hold more than a limit; with None, half of the machine's memory."""
    share = ""
    if limit is None:
        share = "half of this machine's memory, "
        limit = _machine_memory() // 2
    if n_bytes > limit:
        size = n_bytes / 2**30
        most = f"{share}{limit / 2**30:.3g} GiB"
        raise ValueError(f"{what} would take {size:,.1f} GiB; the limit is {most}. " + fix)


def _machine_memory() -> int:
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if windows := getattr(ctypes, "windll", None):
        status = (ctypes.c_uint64 * 8)()  # MEMORYSTATUSEX: its own size, then the total memory
        status[0] = ctypes.sizeof(status)
        if windows.kernel32.GlobalMemoryStatusEx(ctypes.byref(status)):
            return status[1]
    return _ASSUMED_MEMORY


def check_outcome_count(count: int) -> None:
    """Refuse more outcomes than one error rate can cover."""
    if count > MAX_OUTCOMES:
        raise ValueError(
            f"That is {count:,} outcomes, classes or pairs; the limit is {MAX_OUTCOMES}. Check "
            "that y has one row an image and is no identifier, or choose fewer."
        )


def check_point_count(count: int, source: str) -> None:
    """Refuse tracts with more points than are held."""
    if count > MAX_POINTS:
        raise ValueError(
            f"{source} is too large: the limit is {MAX_POINTS:,} points of tracts. Keep fewer "
            "streamlines, or fewer points on each."
        )


def check_bundle_count(count: int, source: str) -> None:
    """Refuse more bundles than can be weighed against each other."""
    if count > MAX_BUNDLES:
        raise ValueError(
            f"{source} has {count:,} bundles; the limit is {MAX_BUNDLES:,}. Check the file, or "
            "merge some."
        )
