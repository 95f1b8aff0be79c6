"""The chance of the most extreme relabelling, which ties multiply."""

import math

import numpy as np

from tiltec_sk._kernels.base import kernel
from tiltec_sk._types import TINY, Array

_RESCALED = 1e-250  # a product is moved into its logarithm before it can underflow


@kernel
def log_tie_orders(
    ranked: Array, ends: Array, new_labels: Array, tied: float, log_chances: Array
) -> None:
    """Add the log chance that each row, sorted within strata, meets the labels in their order.

    `new_labels` says where the sorted labels change. Values count as equal if they round alike
    in steps of the share `tied` of their range.
    """
    for j in range(len(ranked)):
        chance = 1.0
        for s in range(len(ends) - 1):
            start, stop = ends[s], ends[s + 1]
            middle, step = ranked[j, (start + stop) // 2], ranked[j, stop - 1] - ranked[j, start]
            scale, last, values, labels = 1 / max(tied * step, TINY), np.inf, 0, 0
            for i in range(start, stop):
                level = np.rint((ranked[j, i] - middle) * scale)
                values = values + 1 if level == last else 1
                labels = 1 if new_labels[i] else labels + 1
                # The orders within runs of values and of labels, less those that both count.
                chance, last = chance * (max(values, labels) / (i - start + 1)), level
                if chance < _RESCALED:
                    log_chances[j], chance = log_chances[j] + math.log(chance), 1.0
        log_chances[j] += math.log(chance)
