"""The observed Euler characteristic of an image's excursion sets."""

import itertools

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._limits import check_grid_size
from ._checks import real_array


def euler_curve(
    image: ArrayLike, levels: ArrayLike, mask: ArrayLike | None = None
) -> NDArray[np.int64]:
    """Count the Euler characteristic of ``{image >= level}`` at every level, from one sort.

    Pixels are the vertices of a cubical complex, so only those that share a face are connected,
    as in ``skimage.measure.euler_number(..., connectivity=1)``.

    Parameters
    ----------
    image : array_like
        An image of any dimension.
    levels : array_like
        Levels, in any order.
    mask : array_like of bool, optional
        The search region. The image may be NaN outside it.

    Returns
    -------
    ndarray of int
        Blobs minus holes in 2-D, and blobs minus tunnels plus hollows in 3-D; shaped like `levels`.

    Examples
    --------
    One blob, a ring, four corners, nothing:

    >>> euler_curve([[2, 1, 2], [1, 0, 1], [2, 1, 2]], [0, 1, 2, 3])
    array([1, 0, 4, 0])
    """
    check_grid_size(np.shape(image), "image")
    image, levels = real_array(image, "image"), real_array(levels, "levels")
    inside = np.ones(image.shape, bool) if mask is None else boolean_mask(mask)
    if not image.ndim or inside.shape != image.shape:
        raise ValueError(
            f"image must have at least one axis, and mask its shape; got {image.shape} and "
            f"{inside.shape}."
        )
    values = image[inside]
    if np.isnan(values).any():
        raise ValueError("image holds NaN. Leave those locations out with mask=~np.isnan(image).")
    if np.isnan(levels).any():
        raise ValueError("levels holds NaN. Leave it out.")

    order = np.argsort(values)
    ranks = np.zeros(image.size, np.int32)  # Rank zero is outside the mask.
    ranks[np.flatnonzero(inside)[order]] = np.arange(1, values.size + 1)
    changes = _signed_cell_counts(ranks.reshape(image.shape), values.size + 1)
    from_rank = np.append(np.cumsum(changes[:0:-1])[::-1], 0)
    return from_rank[np.searchsorted(values[order], levels)]


def boolean_mask(mask: ArrayLike, name: str = "mask") -> NDArray[np.bool_]:
    """Convert a mask, refusing grey levels, whose cut-off is the caller's to choose."""
    check_grid_size(np.shape(mask), name)
    array = np.asarray(mask)
    if array.dtype.kind not in "biuf" or not array.ndim:
        raise TypeError(
            f"{name} must be a boolean array, got {type(mask).__name__}. "
            "For a Niimg pass img.get_fdata() > 0."
        )
    inside = array > 0
    if not np.array_equal(array, inside * array.max(initial=0)):
        raise ValueError(f"{name} holds grey levels or NaN. Threshold it, as in {name} > 0.5.")
    return inside


def _signed_cell_counts(ranks: NDArray[np.int32], size: int) -> NDArray[np.int64]:
    """Charge each cell, with the sign of its dimension, to its lowest vertex."""
    counts = np.zeros(size, np.int64)
    for spans in itertools.product((False, True), repeat=ranks.ndim):
        lowest = ranks
        for axis in np.flatnonzero(spans):
            before = (slice(None),) * axis
            lowest = np.minimum(lowest[(*before, slice(1, None))], lowest[(*before, slice(-1))])
        counts += (-1) ** sum(spans) * np.bincount(lowest.ravel(), minlength=size)
    return counts
