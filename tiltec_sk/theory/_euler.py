"""The observed Euler characteristic of an image's excursion sets."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._cells import cell_minima, count_cells
from .._limits import check_grid_size
from .._values import as_binary
from ._checks import real_array


def euler_curve(
    image: ArrayLike, levels: ArrayLike, mask: ArrayLike | None = None
) -> NDArray[np.int64]:
    """Count the Euler characteristic of ``{image >= level}`` at every level, in one pass.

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

    distinct, places = np.unique(levels, return_inverse=True)
    reached = np.searchsorted(distinct, values, side="right").astype(np.int32)
    counts = count_cells(cell_minima(inside, reached), len(distinct))[..., 0].astype(np.int64)
    return np.dot([(-1) ** kind.bit_count() for kind in range(len(counts))], counts)[places]


def boolean_mask(mask: ArrayLike, name: str = "mask") -> NDArray[np.bool_]:
    """Convert a mask, refusing grey levels, whose cut-off is the caller's to choose."""
    check_grid_size(np.shape(mask), name)
    array = np.asarray(mask)
    if array.dtype.kind not in "biuf" or not array.ndim:
        raise TypeError(
            f"{name} must be a boolean array, got {type(mask).__name__}. "
            "For a Niimg pass img.get_fdata() > 0."
        )
    inside = as_binary(array)
    if inside is None or np.isnan(array).any():
        raise ValueError(f"{name} holds grey levels or NaN. Threshold it, as in {name} > 0.5.")
    return inside
