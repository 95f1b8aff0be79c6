"""Bubbles drawn from their centres, one box at a time."""

import math

import numpy as np
from scipy.sparse import csr_array

from tiltec_sk._input.boxes import box_shape, shift, whole
from tiltec_sk._input.bubbles import BubbleTrials, axis_profiles
from tiltec_sk._input.stack import Stack
from tiltec_sk._kernel import kernel_radius
from tiltec_sk._parallel import batches
from tiltec_sk._types import Array, Box

_BATCH_VALUES = 2**20


class BubbleStack(Stack):
    """Gaussian bubbles of peak height one; with `sigma` zero, the count of centres in each pixel.

    Parameters
    ----------
    points : ndarray of shape (n_bubbles, 2)
    trials : ndarray of shape (n_bubbles,)
        The trial of each bubble, in increasing order.
    n_images : int
    sigma : float
    box : Box
    """

    def __init__(self, points: Array, trials: Array, n_images: int, sigma: float, box: Box) -> None:
        self.points, self.trials, self.sigma, self.box = points, trials, sigma, box
        self.n_images, self.shape = n_images, box_shape(box)

    @classmethod
    def from_trials(cls, trials: BubbleTrials, sigma: float = 0.0) -> "BubbleStack":
        """Draw trials with bubbles of a given standard deviation."""
        points = trials.points
        if not kernel_radius(sigma):
            sigma, points = 0.0, np.minimum(np.floor(points + 0.5), np.array(trials.shape) - 1)
        numbers = np.arange(len(trials)).repeat(trials.counts)
        return cls(points, numbers, len(trials), sigma, whole(trials.shape))

    @property
    def unit(self) -> tuple[int, ...]:
        """One location, so that tiles are squares, which the fewest bubbles touch."""
        return (1, 1)

    @property
    def locations(self) -> Array:
        """The pixel nearest to each centre, as an index into one image's values."""
        pixels = np.floor(self.points.T + 0.5).astype(int)
        return np.ravel_multi_index(tuple(pixels), self.shape, mode="clip")

    def crop(self, box: Box) -> Stack:
        box, radius = shift(box, self.box), kernel_radius(self.sigma)
        near = np.ones(len(self.points), dtype=bool)
        for position, part in zip(self.points.T, box, strict=True):
            near &= (position >= part.start - radius) & (position <= part.stop - 1 + radius)
        return BubbleStack(self.points[near], self.trials[near], self.n_images, self.sigma, box)

    def read(self, images: slice = slice(None)) -> Array:
        first, last, _ = images.indices(self.n_images)
        ends = np.searchsorted(self.trials, np.arange(first, last + 1))
        counts = np.diff(ends)
        values = np.zeros((last - first, *self.shape), dtype=np.float32)
        if not self.sigma:
            mine = slice(ends[0], ends[-1])
            pixels = self.points[mine].astype(int) - [part.start for part in self.box]
            np.add.at(values, (self.trials[mine] - first, *pixels.T), np.float32(1))
            return values
        # A trial's image is the product of its row and column profiles, so trials with equally
        # many bubbles make one batched matrix product.
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)
            for part in batches(
                len(alike), _BATCH_VALUES // (values[0].size + count * sum(self.shape))
            ):
                points = self.points[ends[alike[part], None] + np.arange(count)]
                rows, columns = (self._profiles(points[..., axis], axis) for axis in (0, 1))
                values[alike[part]] = rows.mT @ columns
        return values

    def take(self, columns: Array) -> Array:
        """See `Stack`. A few pixels are summed directly, without drawing the rest."""
        rows, across = np.unravel_index(columns, self.shape)
        if (
            not self.sigma
            or len(rows) * len(self.points) > self.n_images * math.prod(self.shape) / 2
        ):
            return super().take(columns)
        values = np.zeros((self.n_images, len(rows)), dtype=np.float32)
        for part in batches(len(self.points), _BATCH_VALUES // (len(rows) + sum(self.shape))):
            heights = self._profiles(self.points[part, 0], 0).take(rows, axis=1)
            heights *= self._profiles(self.points[part, 1], 1).take(across, axis=1)
            trials = self.trials[part]
            ones = np.ones(len(trials), dtype=np.float32)
            adding = csr_array((ones, (trials - trials[0], np.arange(len(trials)))))
            values[trials[0] : trials[-1] + 1] += adding @ heights
        return values

    def _profiles(self, positions: Array, axis: int) -> Array:
        pixels = np.arange(self.box[axis].start, self.box[axis].stop)
        profiles = axis_profiles(positions.ravel(), pixels, self.sigma)
        return profiles.astype(np.float32).reshape(*positions.shape, -1)
