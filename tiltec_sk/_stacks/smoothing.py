"""Gaussian smoothing of a stack, one box at a time, at one width or at several."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import csr_array

from tiltec_sk._stacks.base import DerivedStack, Smoothing, Stack
from tiltec_sk._utils.arrays import Array, Box, box_shape, kernel_radius, shift, whole
from tiltec_sk._utils.parallel import batches

LONGEST_PRODUCT = 1024  # up to this length a matrix product beats a sliding filter
_READ_VALUES = 2**22  # at once
_FILTERED_VALUES = 2**17  # at once, which stay in the cache
_KEPT_MATRICES = 64  # the blocks of a few widths share no more, along all their axes


class LoweredStack(DerivedStack):
    """Images less a `floor`, and zero where that is NaN."""

    def __init__(self, source: Stack, floor: Array) -> None:
        super().__init__(source)
        self.floor = floor

    def crop(self, box: Box) -> Stack:
        return LoweredStack(self.source.crop(box), self.floor[box])

    def read(self, images: slice = slice(None)) -> Array:
        values = self.source.read(images)
        missing = np.isnan(self.floor)
        if missing.any():
            values = np.where(missing, 0, values)
        if (floor := np.where(missing, 0, self.floor)).any():
            values = np.subtract(values, floor, dtype=np.result_type(values, floor))
        return values


class SmoothedStack(Stack):
    """Smoothed images, less a constant at each location.

    Parameters
    ----------
    source : Stack
    sigmas : ndarray
        One standard deviation an axis, in pixels.
    mode : {"constant", "reflect"}
        What lies beyond the grid.
    floor : ndarray
        What to subtract first, or NaN for a location to be left out. The least value keeps single
        precision accurate, constant regions constant, and empty images empty.
    box : Box, optional
        The part of `source` to return. The rest is the kernel's margin.
    """

    def __init__(
        self, source: Stack, sigmas: Array, mode: str, floor: Array, box: Box | None = None
    ) -> None:
        self.source = source
        self.sigmas = sigmas
        self.mode = mode
        self.floor = floor
        self.box = box or whole(source.shape)
        self.n_images = source.n_images
        self.shape = box_shape(self.box)

    @property
    def unit(self) -> tuple[int, ...]:
        """One location, so that tiles are cubes, which need the least margin."""
        return (1,) * len(self.shape)

    def among(self, images: slice) -> "SmoothedStack":
        return SmoothedStack(
            self.source.among(images), self.sigmas, self.mode, self.floor, self.box
        )

    def unshifted(self) -> Stack:
        return SmoothedStack(self.source, self.sigmas, self.mode, self.floor * 0, self.box)

    def smoothing(self) -> Smoothing:
        matrices = [self._matrix(axis) for axis in range(len(self.shape))]
        return Smoothing(LoweredStack(self.source, self.floor), matrices)

    def with_margin(self, box: Box) -> Box:
        """Return the box of the source from which a box is smoothed."""
        radii = [kernel_radius(sigma) for sigma in self.sigmas]
        return tuple(
            slice(max(part.start - radius, 0), min(part.stop + radius, side))
            for part, radius, side in zip(
                shift(box, self.box), radii, self.source.shape, strict=True
            )
        )

    def crop(self, box: Box) -> "SmoothedStack":
        outer = self.with_margin(box)
        inner = shift(shift(box, self.box), outer, -1)
        return SmoothedStack(
            self.source.crop(outer), self.sigmas, self.mode, self.floor[outer], inner
        )

    def read(self, images: slice = slice(None)) -> Array:
        first, last, _ = images.indices(self.n_images)
        smoothed = np.zeros((last - first, *self.shape), dtype=self._dtype)
        for which, values in self._smooth(first, last):
            smoothed[which] = values
        return smoothed

    def take(self, columns: Array) -> Array:
        taken = np.zeros((self.n_images, len(columns)), dtype=self._dtype)
        for which, values in self._smooth(0, self.n_images):
            taken[which] = values.reshape(len(which), -1).take(columns, axis=1)
        return taken

    @property
    def _dtype(self) -> np.dtype:
        return np.dtype(np.float64 if self.floor.dtype == np.float64 else np.float32)

    def _smooth(self, first: int, last: int) -> Iterator[tuple[Array, Array]]:
        """Yield a few of the images that are not empty, counted from `first`, and their values."""
        kernels = [self._kernel(axis) for axis in range(len(self.shape))]
        lowered = LoweredStack(self.source, self.floor)
        size = self.floor.size
        for part in batches(last - first, _READ_VALUES // size):
            raw = np.ascontiguousarray(lowered.read(slice(first + part.start, first + part.stop)))
            # Only the slices along the first axis that hold something need the other two filters.
            slices = raw.reshape(*raw.shape[:2], -1).view(np.uint8).max(axis=2) > 0
            present = np.flatnonzero(slices.any(axis=1))
            for few in batches(len(present), _FILTERED_VALUES // size):
                filled = np.flatnonzero(slices[present[few]].any(axis=0))
                across = kernels[0]
                used = slice(None) if across is None else slice(filled[0], filled[-1] + 1)
                values = raw[present[few], used].astype(self._dtype, copy=False)
                for axis in range(1, len(kernels)):
                    values = self._filter(values, axis, kernels[axis])
                across = None if across is None else across[:, used]
                yield part.start + present[few], self._filter(values, 0, across)

    def _matrix(self, axis: int) -> csr_array:
        """Return the filter along an axis."""
        rows = range(self.source.shape[axis])[self.box[axis]]
        return _filter_matrix(float(self.sigmas[axis]), self.mode, self.source.shape[axis], rows)

    def _kernel(self, axis: int) -> Array | None:
        """Return that as a dense matrix, or None for a long axis."""
        if self.source.shape[axis] > LONGEST_PRODUCT:
            return None
        return self._matrix(axis).toarray().astype(self._dtype)

    def _slide(self, values: Array, along: int, axis: int) -> Array:
        sigma = self.sigmas[axis]
        if not kernel_radius(sigma):
            return values
        return gaussian_filter1d(values, sigma, axis=along, mode=self.mode)

    def _filter(self, values: Array, axis: int, kernel: Array | None) -> Array:
        along = axis + 1
        if kernel is None:
            return self._slide(values, along, axis)[(slice(None),) * along + (self.box[axis],)]
        before = values.shape[:along]
        length = values.shape[along]
        after = values.shape[along + 1 :]
        if not after:
            return (values.reshape(-1, length) @ kernel.T).reshape(*before, -1)
        return (kernel @ values.reshape(-1, length, math.prod(after))).reshape(*before, -1, *after)


@lru_cache(_KEPT_MATRICES)
def _filter_matrix(sigma: float, mode: str, length: int, outputs: range) -> csr_array:
    """Return the matrix that gives some `outputs` of a Gaussian filter. Never write to it."""
    radius = kernel_radius(sigma)
    offsets = np.arange(-radius, radius + 1)
    taps = np.ones(1)
    if radius:
        taps = gaussian_filter1d(np.pad([1.0], radius), sigma, mode="constant")
    columns = np.array(outputs)[:, None] + offsets
    if mode == "reflect":
        columns = np.minimum(columns % (2 * length), (-1 - columns) % (2 * length))
    rows, kept = np.nonzero((columns >= 0) & (columns < length))
    return csr_array((taps[kept], (rows, columns[rows, kept])), (len(columns), length))


class WidthStack(Stack):
    """Stacks on one grid, as the `layers` along a new first axis."""

    def __init__(self, layers: Sequence[Stack]) -> None:
        self._layers = layers
        self.n_images = layers[0].n_images
        self.shape = (len(layers), *layers[0].shape)

    def layers(self) -> list[Stack]:
        return list(self._layers)

    def crop(self, box: Box) -> Stack:
        return WidthStack([layer.crop(box[1:]) for layer in self._layers[box[0]]])

    def read(self, images: slice = slice(None)) -> Array:
        values = [layer.read(images) for layer in self._layers]
        return values[0][:, None] if len(values) == 1 else np.stack(values, axis=1)

    def take(self, columns: Array) -> Array:
        numbers, columns = np.divmod(columns, math.prod(self.shape[1:]))
        by_layer = {k: self._layers[k].take(columns[numbers == k]) for k in np.unique(numbers)}
        taken = np.empty((self.n_images, len(columns)), np.result_type(*by_layer.values()))
        for k, values in by_layer.items():
            taken[:, numbers == k] = values
        return taken

    def tiles(self) -> list[Box]:
        """Keep each tile within one layer."""
        each = enumerate(self._layers)
        return [(slice(k, k + 1), *box) for k, layer in each for box in layer.tiles()]
