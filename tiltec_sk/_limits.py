"""Stated limits, checked before anything large is allocated."""

import math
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
