"""Bubbles drawn from their centres, one box at a time."""

import math

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import LINE
from tiltec_sk._stacks.base import Smoothing, Stack
from tiltec_sk._utils.arrays import (
    Array,
    Box,
    box_shape,
    kernel_radius,
    nonzero_spans,
    shift,
    whole,
)
from tiltec_sk._utils.parallel import batches

_BATCH_VALUES = 2**20


def nearest_pixels(points: Array, shape: tuple[int, ...]) -> Array:
    """Return the indices of the pixel that holds each centre."""
    return np.minimum(np.floor(points + 0.5), np.array(shape) - 1).astype(int)


def axis_profiles(positions: Array, pixels: Array, sigma: float) -> Array:
    """Evaluate a Gaussian of peak height one about each position, along one axis.

    The result is ``(len(positions), len(pixels))``, and zero beyond ``int(4 * sigma + 0.5)``
    pixels, where `scipy.ndimage.gaussian_filter` cuts its kernel.
    """
    squares = np.subtract.outer(np.asarray(positions, float), np.asarray(pixels, float))
    np.square(squares, out=squares)
    near = squares <= kernel_radius(sigma) ** 2
    squares *= -0.5 / (sigma or 1) ** 2
    return np.exp(squares, out=np.zeros(squares.shape), where=near)


class BubbleStack(Stack):
    """Gaussian bubbles of peak height one. Along an axis without a width they fill one pixel.

    Parameters
    ----------
    points : ndarray of shape (n_bubbles, n_axes)
    trials : ndarray of shape (n_bubbles,)
        The trial of each bubble, in increasing order.
    n_images : int
    sigmas : ndarray of shape (n_axes,)
    box : Box
    """

    def __init__(
        self, points: Array, trials: Array, n_images: int, sigmas: Array, box: Box
    ) -> None:
        self.points = points
        self.trials = trials
        self.sigmas = sigmas
        self.box = box
        self.n_images = n_images
        self.shape = box_shape(box)

    @classmethod
    def from_centres(
        cls, points: Array, counts: Array, shape: tuple[int, ...], sigmas: Array | float = 0.0
    ) -> "BubbleStack":
        """Draw trials of `counts` bubbles, with a given standard deviation along each axis."""
        sigmas = np.broadcast_to(sigmas, len(shape))
        wide = np.array([kernel_radius(sigma) > 0 for sigma in sigmas])
        points = np.where(wide, points, nearest_pixels(points, shape))
        trials = np.arange(len(counts)).repeat(counts)
        return cls(points, trials, len(counts), np.where(wide, sigmas, 0), whole(shape))

    @property
    def unit(self) -> tuple[int, ...]:
        """One location, so that tiles are squares, which the fewest bubbles touch."""
        return (1,) * len(self.shape)

    @property
    def locations(self) -> Array:
        """The pixel nearest to each centre, as an index into one image's values."""
        return np.ravel_multi_index(tuple(nearest_pixels(self.points, self.shape).T), self.shape)

    def smoothing(self) -> Smoothing | None:
        """See `Stack`. Along each axis, the source has a place for each coordinate that occurs."""
        if not (self.sigmas.any() and len(self.points)):
            return None
        coordinates, places = zip(
            *(np.unique(k, return_inverse=True) for k in self.points.T), strict=True
        )
        shape = tuple(map(len, coordinates))
        source = BubbleStack(
            np.transpose(places), self.trials, self.n_images, 0 * self.sigmas, whole(shape)
        )
        return Smoothing(source, list(map(_profile_matrix, coordinates, self.box, self.sigmas)))

    def among(self, images: slice) -> Stack:
        first, last, _ = images.indices(self.n_images)
        mine = slice(*np.searchsorted(self.trials, [first, last]))
        trials = self.trials[mine] - first
        return BubbleStack(self.points[mine], trials, last - first, self.sigmas, self.box)

    def crop(self, box: Box) -> Stack:
        box = shift(box, self.box)
        near = np.ones(len(self.points), dtype=bool)
        for position, part, sigma in zip(self.points.T, box, self.sigmas, strict=True):
            radius = kernel_radius(sigma)
            near &= (position >= part.start - radius) & (position <= part.stop - 1 + radius)
        return BubbleStack(self.points[near], self.trials[near], self.n_images, self.sigmas, box)

    def read(self, images: slice = slice(None)) -> Array:
        first, last, _ = images.indices(self.n_images)
        start, stop = np.searchsorted(self.trials, [first, last])
        if not self.sigmas.any():
            counts = np.zeros((last - first, *self.shape), dtype=np.float32)
            pixels = self.points[start:stop].astype(int) - [part.start for part in self.box]
            np.add.at(counts, (self.trials[start:stop] - first, *pixels.T), np.float32(1))
            return counts
        size = (last - first) * math.prod(self.shape)
        values = np.zeros(size + LINE, np.float32)
        solid = np.array([*(1,) * (3 - len(self.shape)), *self.shape])
        for part in batches(stop, _BATCH_VALUES // sum(self.shape), start):
            _compiled.draw(self.trials[part] - first, *self._tabulate(part), solid, values)
        return values[:size].reshape(last - first, *self.shape)

    def _tabulate(self, bubbles: slice) -> tuple[Array, Array, Array]:
        """Return the places, profiles and spans of some bubbles, as `_compiled.draw` takes them."""
        points = self.points[bubbles]
        by_axis = list(map(self._distinct_profiles, points.T, range(len(self.shape))))
        n_rows = 1 + sum(len(own) for _, own in by_axis)
        profiles = np.zeros((n_rows, max(self.shape) + LINE), np.float32)
        places = np.zeros((3, len(points)), int)
        profiles[0, 0] = 1  # the first row serves the axes that the images lack
        row = 1
        for axis, (ranks, own) in enumerate(by_axis, 3 - len(by_axis)):
            profiles[row : row + len(own), : own.shape[1]] = own
            places[axis] = row + ranks
            row += len(own)
        return places, profiles, nonzero_spans(profiles)

    def take(self, columns: Array) -> Array:
        """See `Stack`. A few pixels are summed directly, without drawing the rest."""
        many = len(columns) * len(self.points) > self.n_images * math.prod(self.shape) / 2
        if many or not self.sigmas.any():
            return super().take(columns)
        indices = np.unravel_index(columns, self.shape)
        values = np.zeros((self.n_images, len(columns)), dtype=np.float32)
        for part in batches(len(self.points), _BATCH_VALUES // (len(columns) + sum(self.shape))):
            heights = math.prod(
                self._profiles(self.points[part, axis], axis).take(pixels, axis=1)
                for axis, pixels in enumerate(indices)
            )
            trials = self.trials[part]
            ones = np.ones(len(trials), dtype=np.float32)
            adding = csr_array((ones, (trials - trials[0], np.arange(len(trials)))))
            values[trials[0] : trials[-1] + 1] += adding @ heights
        return values

    def _profiles(self, positions: Array, axis: int) -> Array:
        ranks, profiles = self._distinct_profiles(positions, axis)
        return profiles.take(ranks, axis=0)

    def _distinct_profiles(self, positions: Array, axis: int) -> tuple[Array, Array]:
        """Return each position's row in a table of profiles, and the table."""
        pixels = np.arange(self.box[axis].start, self.box[axis].stop)
        ranks, distinct = pd.factorize(positions)  # mostly whole pixels, and so few
        return ranks, axis_profiles(distinct, pixels, self.sigmas[axis]).astype(np.float32)


def _profile_matrix(positions: Array, pixels: slice, sigma: float) -> csr_array:
    """Return the transpose of `axis_profiles`, without its zeros."""
    radius = kernel_radius(sigma)
    corners = np.floor(positions)
    offsets = np.arange(-radius, radius + 1)
    heights = axis_profiles(positions - corners, offsets, sigma)
    rows = corners.astype(int)[:, None] + offsets - pixels.start
    shape = pixels.stop - pixels.start, len(positions)
    kept = (heights > 0) & (rows >= 0) & (rows < shape[0])
    return csr_array((heights[kept], (rows[kept], np.nonzero(kept)[0])), shape)
