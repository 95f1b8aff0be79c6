"""Threshold-free cluster enhancement, integrated exactly.

Smith, S. M. and Nichols, T. E. (2009). Threshold-free cluster enhancement. NeuroImage 44, 83-98.
"""

import math

from tiltec_sk._compiled.lanes import kernel
from tiltec_sk._utils.arrays import Array


@kernel
def rank_neighbours(
    positions: Array, order: Array, neighbours: Array, weights: Array, ranks: Array, beside: Array,
    ranked_weights: Array,
) -> None:  # fmt: skip
    """Renumber some increasing positions in an `order`, with their neighbours and weights.

    `ranks` holds their number, for every position and for one more, to which -1 points. Reading
    goes along the map, which is several times quicker than jumping about in the order.
    """
    for i in range(len(order)):
        ranks[positions[order[i]]] = i
    for here in positions:
        rank = ranks[here]
        ranked_weights[rank] = weights[here]
        for k in range(neighbours.shape[1]):
            beside[rank, k] = ranks[neighbours[here, k]]


@kernel
def enhance(heights: Array, beside: Array, room: Array, enhanced: Array) -> None:
    """Replace the weights in `enhanced` by the integral of ``sqrt(extent) * height**2``.

    Positions are numbered by their `heights`, which are positive and never rise. `beside` has a
    row of neighbours for each, filled up with later numbers, and is overwritten. `room` has three
    rows.

    Each position in turn joins the clusters beside it, and becomes the parent of the last member
    of each. Between its height and its own parent's its cluster does not grow, so that stretch of
    the integral has a closed form.
    """
    links, lasts, parents = room[0], room[1], room[2]
    for i in range(len(heights)):
        root, extent, count = i, enhanced[i], 0
        links[i], parents[i] = i, -1
        for k in range(beside.shape[1]):  # without a branch, which could not be predicted
            beside[i, count] = j = beside[i, k]
            count += j < i
        for k in range(count):
            j = links[beside[i, k]]
            while links[j] != j:
                links[j] = links[links[j]]
                j = links[j]
            if j != root:
                parents[lasts[j]] = i
                extent += enhanced[lasts[j]]
                links[max(root, j)] = min(root, j)  # the older set is mostly the larger
                root = min(root, j)
        links[i], lasts[root], enhanced[i] = root, i, extent
    for i in range(len(heights) - 1, -1, -1):
        parent, high = parents[i], heights[i]
        low, below = (heights[parent], enhanced[parent]) if parent >= 0 else (0.0, 0.0)
        enhanced[i] = below + math.sqrt(enhanced[i]) * (high * high * high - low * low * low) / 3
