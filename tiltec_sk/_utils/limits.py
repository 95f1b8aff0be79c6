"""Stated limits, checked before anything large is allocated."""

import math
import os
from collections.abc import Sequence

MAX_LOCATIONS = 2**27  # 512 x 512 x 512
MAX_ARRAY_BYTES = 2**32  # for an array that is made to be returned


def check_grid_size(shape: Sequence[int], source: str) -> None:
    """Refuse a grid with more locations than the result maps can hold."""
    size = math.prod(int(side) for side in shape)
    if size > MAX_LOCATIONS:
        raise ValueError(
            f"{source} has a grid of {tuple(int(side) for side in shape)}, {size:,} locations; "
            f"the limit is {MAX_LOCATIONS:,}. Crop or downsample it, or check its header."
        )


def check_memory(n_bytes: float, what: str, fix: str, limit: int | None = MAX_ARRAY_BYTES) -> None:
    """Refuse to hold more than a limit; with None, half of the machine's memory, if it is known."""
    share = ""
    if limit is None:
        share = "half of this machine's memory, "
        try:
            limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 2
        except (AttributeError, ValueError, OSError):
            return
    if n_bytes > limit:
        size, most = n_bytes / 2**30, f"{share}{limit / 2**30:.3g} GiB"
        raise ValueError(f"{what} would take {size:,.1f} GiB; the limit is {most}. " + fix)
