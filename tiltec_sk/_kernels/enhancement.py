"""Threshold-free cluster enhancement, integrated exactly.

Smith, S. M. and Nichols, T. E. (2009). Threshold-free cluster enhancement. NeuroImage 44, 83-98.
"""

import math

from tiltec_sk._kernels.base import kernel
from tiltec_sk._types import Array


@kernel
def enhance(
    order: Array, heights: Array, neighbours: Array, weights: Array, ranks: Array, roots: Array,
    parents: Array, enhanced: Array,
) -> None:  # fmt: skip
    """Give `enhanced` the integral of ``sqrt(extent) * height**2`` at the positions in `order`.

    Their `heights` are positive and never rise. `ranks` is -1 for every position and for one
    more, which `neighbours` points to by -1. `roots` and `parents` are room.

    Each position in turn joins the clusters beside it, and becomes their parent. Between its
    height and that of its own parent its cluster does not grow, so that stretch has a closed form.
    """
    for i in range(len(order)):
        here = order[i]
        ranks[here], roots[i], parents[i], extent = i, i, -1, weights[here]
        for k in range(neighbours.shape[1]):
            j = ranks[neighbours[here, k]]
            if j < 0:
                continue
            while roots[j] != j:
                roots[j] = roots[roots[j]]
                j = roots[j]
            if j != i:
                roots[j], parents[j], extent = i, i, extent + enhanced[j]
        enhanced[i] = extent
    for i in range(len(order) - 1, -1, -1):
        parent = parents[i]
        low, below = (heights[parent], enhanced[parent]) if parent >= 0 else (0.0, 0.0)
        enhanced[i] = below + math.sqrt(enhanced[i]) * (heights[i] ** 3 - low**3) / 3
