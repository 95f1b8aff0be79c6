"""Stated limits, checked before anything large is allocated."""

import math
import os
from collections.abc import Sequence

MAX_LOCATIONS = 2**27  # 512 x 512 x 512


def check_grid_size(shape: Sequence[int], source: str) -> None:
    """Refuse a grid with more locations than the result maps can hold."""
    size = math.prod(int(side) for side in shape)
    if size > MAX_LOCATIONS:
        raise ValueError(
            f"{source} has a grid of {tuple(int(side) for side in shape)}, {size:,} locations; "
            f"the limit is {MAX_LOCATIONS:,}. Crop or downsample it, or check its header."
        )


def check_memory(n_bytes: int, what: str, fix: str) -> None:
    """Refuse to hold more than half of the machine's memory, where the system reports it."""
    try:
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 2
    except (AttributeError, ValueError, OSError):
        return
    if n_bytes > limit:
        raise ValueError(
            f"{what} would take {n_bytes / 2**30:,.1f} GiB; the limit is half of this machine's "
            f"memory, {limit / 2**30:,.1f} GiB. {fix}"
        )
