"""Intrinsic volumes of the smooth region that a mask samples.

Counting exposed faces and edges measures a staircase, which is too long however fine the grid.
With n the region's unit normal, faces across axis d cover its surface with density |n_d|, so
weighting each by |n_d| adds up to the true area. Likewise the turns along axis d, weighted by
1 - n_d^2, add up to the integral of mean curvature (by Meusnier's theorem).
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from tiltec_sk._utils.cells import cell_minima, count_cells, euler_characteristic
from tiltec_sk._utils.limits import check_grid_size
from tiltec_sk._utils.values import as_binary
from tiltec_sk.theory._checks import (
    Floats,
    finite_array,
    positive,
    positive_array,
    real_array,
    whole,
)

_NORMAL_SIGMA = 1.5  # pixels: wide enough to see a slope through the steps
_STEP_REACH = 2  # pixels from a re-entrant corner within which the boundary is a staircase


def mask_volumes(mask: ArrayLike, spacing: ArrayLike | None = None) -> Floats:
    """Estimate the intrinsic volumes (1.4) of a mask, without the bias of its staircase.

    Each pixel stands for a cell of size `spacing`, so a full mask gives exactly
    ``box_volumes(mask.shape)``. V_0 is the Euler characteristic with face connectivity. Detail a
    pixel or two wide cannot be told from a staircase, and is measured only roughly.

    Parameters
    ----------
    mask : array_like of bool
        A region in one, two or three dimensions.
    spacing : float or array_like of shape (N,), optional
        The size of a pixel along each axis. One by default.

    Returns
    -------
    ndarray of shape (N + 1,)
        V_0 ... V_N, in the unit of `spacing`.

    Notes
    -----
    The tests hold the errors to 1.5% for discs and oblique rectangles, 4% for a ball or a torus, 5%
    on unequal pixels, and 8% for V_1 of an oblique box. Counting exposed faces would overstate a
    disc's perimeter by 27%.

    Examples
    --------
    A disc of radius 40 has a half-perimeter of 126, and its staircase one of 160:

    >>> rows, columns = np.ogrid[-49.5:50, -49.5:50]
    >>> mask_volumes(rows**2 + columns**2 <= 40**2).round().tolist()
    [1.0, 126.0, 5024.0]
    """
    inside = boolean_mask(mask)
    ndim = inside.ndim
    if ndim > 3:
        raise ValueError(f"mask must have 1, 2 or 3 axes, got shape {inside.shape}.")
    if not inside.any():
        raise ValueError("mask is empty. Mark the search region with True.")
    steps = positive_array(1.0 if spacing is None else spacing, "spacing")
    if steps.shape not in ((), (ndim,)):
        raise ValueError(f"spacing must be one number or {ndim}, got {steps.tolist()}.")
    steps = np.broadcast_to(steps, ndim)

    inside = np.pad(inside[scipy.ndimage.find_objects(inside.view(np.uint8))[0]], 1)
    volumes = [float(euler_curve(inside, 1, inside))]
    if ndim > 1:
        boundary = _Boundary(inside, steps)
        if ndim == 3:
            volumes.append(sum(boundary.turning(axis) for axis in range(ndim)))
        volumes.append(sum(boundary.area(axis) for axis in range(ndim)) / 2)
    return np.array([*volumes, inside.sum() * steps.prod()])


class _Boundary:
    """The faces and edges of a padded mask, and the normal of the surface that they sample."""

    def __init__(self, inside: NDArray[np.bool_], spacing: Floats) -> None:
        self._inside = inside
        self._spacing = spacing
        self._gradient = [
            scipy.ndimage.gaussian_filter(
                inside, _NORMAL_SIGMA, order=order, output=np.float32, mode="constant"
            )
            for order in np.eye(inside.ndim, dtype=int)
        ]
        # Every step has a re-entrant corner. Far from one, the faces are the true surface.
        reentrant = np.zeros_like(inside)
        for plane in itertools.combinations(range(inside.ndim), 2):
            turns = self._quarter_turns(plane)
            for corner in _corners(reentrant, plane):
                corner |= (turns == -1) | (turns == 2)
        self._stepped = scipy.ndimage.maximum_filter(reentrant, 2 * _STEP_REACH + 1)

    def area(self, axis: int) -> float:
        """Measure the share of the surface that the faces across this axis stand for."""
        first, second = _corners(self._inside, [axis])
        cosines = self._cosines(first != second, [axis], axis, unstepped=1.0)
        return float(cosines.sum() * self._spacing.prod() / self._spacing[axis])

    def turning(self, axis: int) -> float:
        """Measure the share of V_1 that the edges along this axis stand for."""
        plane = [other for other in range(3) if other != axis]
        turns = self._quarter_turns(plane)
        turning = turns != 0
        weights = np.zeros(turns.shape, np.float32)
        weights[turning] = 1 - self._cosines(turning, plane, axis, unstepped=0.0) ** 2
        # Convex turns lie outside the surface and concave ones inside, where the normals differ.
        # Averaging along the outline gives both the same weight, so that steps cancel.
        total, count = (
            scipy.ndimage.gaussian_filter(part, _NORMAL_SIGMA, mode="constant", axes=plane)[turning]
            for part in (weights, turning.astype(np.float32))
        )
        return float(turns[turning] @ (total / count).astype(float) * self._spacing[axis] / 4)

    def _quarter_turns(self, plane: Sequence[int]) -> NDArray[np.int8]:
        """Count how far the outline turns at the centre of each 2 x 2 block."""
        a, b, c, d = _corners(self._inside.view(np.int8), plane)
        return (a + b + c + d) - 2 * (a + d) * (b + c) + 4 * a * b * c * d

    def _cosines(
        self, where: NDArray[np.bool_], across: Sequence[int], axis: int, unstepped: float
    ) -> Floats:
        """Estimate the size of one component of the unit normal on the chosen faces or edges."""
        sums = [sum(view[where] for view in _corners(part, across)) for part in self._gradient]
        normal = np.array(sums) / self._spacing[:, None]
        length = np.linalg.norm(normal, axis=0)
        stepped = np.any([view[where] for view in _corners(self._stepped, across)], axis=0)
        known = stepped & (length * self._spacing.max() > 1e-4)
        cosines = np.full(length.shape, unstepped)
        return np.divide(np.abs(normal[axis]), length, out=cosines, where=known)


def _corners(array: NDArray, axes: Sequence[int]) -> list[NDArray]:
    """View the pixels on each side of the faces (one axis) or edges (two) between pixels."""
    ends = (slice(-1), slice(1, None))
    everything = (slice(None),)
    choices = [ends if axis in axes else everything for axis in range(array.ndim)]
    return [array[index] for index in itertools.product(*choices)]


def box_volumes(sides: ArrayLike) -> Floats:
    """Compute the intrinsic volumes of a box, defined by (1.4).

    Parameters
    ----------
    sides : array_like of shape (N,)
        The side lengths, such as an image's shape.

    Returns
    -------
    ndarray of shape (N + 1,)
        V_0 ... V_N, the elementary symmetric polynomials of the sides.

    Examples
    --------
    >>> box_volumes([24, 38]).tolist()
    [1.0, 62.0, 912.0]
    """
    sides = finite_array(sides, "sides")
    if sides.ndim != 1 or not sides.size or (sides < 0).any():
        raise ValueError(f"sides must list one length for each axis, got {sides.tolist()}.")
    return np.poly(-sides).astype(float)


def ball_volumes(radius: float, ndim: int) -> Floats:
    """Compute the intrinsic volumes of a ball, defined by (1.4).

    Parameters
    ----------
    radius : float
        The radius.
    ndim : int
        The dimension: two for a disc.

    Returns
    -------
    ndarray of shape (ndim + 1,)
        V_0 ... V_N.

    Examples
    --------
    >>> ball_volumes(1.0, 3).round(3)
    array([1.   , 4.   , 6.283, 4.189])
    """
    radius = positive(radius, "radius")
    ndim = whole(ndim, "ndim", 1)
    unit = [math.pi ** (k / 2) / math.gamma(k / 2 + 1) for k in range(ndim + 1)]
    return np.array(
        [math.comb(ndim, k) * unit[ndim] / unit[ndim - k] * radius**k for k in range(ndim + 1)]
    )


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
    image = real_array(image, "image")
    levels = real_array(levels, "levels")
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
    return euler_characteristic(count_cells(cell_minima(inside, reached), len(distinct)))[places]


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
