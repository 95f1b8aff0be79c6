"""The statistic and power sums of many locations, from a few images at a time."""

from dataclasses import dataclass

import numpy as np

from tiltec_sk._parallel import batches
from tiltec_sk._types import Array

_BATCH_BYTES, _FEWEST_BATCHED = 2**20, 8  # fits in the cache; images that make a product pay
_GUESSED_FROM = 256  # images, whose mean is well within a standard deviation of the true one


@dataclass
class Moments:
    """Summaries of each location's values, once centred and divided by `spread`.

    Attributes
    ----------
    spread : ndarray
        The root of the centred sum of squares; zero for a constant location.
    statistic, low, high : ndarray
    sums : ndarray of shape (n_powers, locations)
    """

    spread: Array
    statistic: Array
    low: Array
    high: Array
    sums: Array


def stream_moments(values: Array, labels: Array, n_powers: int, dtype: np.dtype) -> Moments:
    """Summarise ``(images, locations)`` values against centred labels.

    Each batch is computed in `dtype` and added up in double precision.
    """
    n, size = values.shape
    parts = batches(n, max(_BATCH_BYTES // (dtype.itemsize * size), _FEWEST_BATCHED))
    low, high = values.min(axis=0).astype(dtype), values.max(axis=0).astype(dtype)
    span = np.where(high - low >= np.finfo(dtype).tiny, high - low, np.inf)
    scale, ones, labels = 1 / span, np.ones(parts[0].stop, dtype), labels.astype(dtype)
    # Powers are taken about a guess at the mean, so that they do not cancel, and moved after.
    some = values[:: max(n // _GUESSED_FROM, 1)]
    guess = (low + np.subtract(some, low, dtype=dtype).mean(axis=0)).astype(dtype)
    sums, product = np.zeros((n_powers, size)), np.zeros(size)
    buffers = np.empty((2, len(ones), size), dtype)
    for part in parts:
        x, power = buffers[:, : part.stop - part.start]
        np.subtract(values[part], guess, out=x, dtype=dtype)
        x *= scale
        product += np.dot(labels[part], x)
        sums[1] += np.dot(ones[: len(x)], x)
        for order in range(2, n_powers):
            np.multiply(x if order == 2 else power, x, out=power)
            sums[order] += np.dot(ones[: len(x)], power)
    sums[0] = n
    mean = sums[1] / n
    for first in range(1, n_powers):
        for order in range(n_powers - 1, first - 1, -1):
            sums[order] -= mean * sums[order - 1]
    root = np.sqrt(np.maximum(sums[2], 0))
    factor = (root > 0) / np.where(root > 0, root, 1)
    low, high = (((end.astype(float) - guess) * scale - mean) * factor for end in (low, high))
    sums[1:] *= np.cumprod(np.broadcast_to(factor, sums[1:].shape), axis=0)
    return Moments(root * np.where(root > 0, span, 0), product * factor, low, high, sums)
