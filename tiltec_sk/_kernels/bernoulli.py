"""The generating function of a weighted sum of independent outcomes."""

import numpy as np

from tiltec_sk._kernels.base import exp, kernel, log
from tiltec_sk._types import Array

_FACTORS = 512  # of at most two each, multiplied before one logarithm is taken


@kernel
def tilt_bernoulli(x: Array, logits: Array, tilts: Array, where: Array) -> Array:
    """Return ``sum(log(1 + exp(logits + tilt * x)))`` and two derivatives, for the rows `where`."""
    moments = np.zeros((4, len(where)))
    for j in range(len(where)):
        tilt, value, mean, variance = tilts[j], 0.0, 0.0, 0.0
        for start in range(0, len(logits), _FACTORS):
            mine, base = x[where[j], start : start + _FACTORS], logits[start : start + _FACTORS]
            product = 1.0
            for i in range(len(mine)):
                logit = base[i] + tilt * mine[i]
                odds = exp(-abs(logit))
                likelier = 1 / (1 + odds)
                product *= 1 + odds
                value += max(logit, 0.0)
                mean += mine[i] * likelier * (1.0 if logit > 0 else odds)
                variance += odds * (mine[i] * likelier) * (mine[i] * likelier)
            value += log(product)
        moments[0, j], moments[1, j], moments[2, j] = value, mean, variance
    return moments
