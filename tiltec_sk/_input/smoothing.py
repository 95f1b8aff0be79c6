"""Gaussian smoothing of a stack, one box at a time."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tiltec_sk._input.boxes import box_shape, shift, whole
from tiltec_sk._input.stack import Stack
from tiltec_sk._kernel import kernel_radius
from tiltec_sk._parallel import batches
from tiltec_sk._types import Array, Box

_LONGEST_PRODUCT = 1024  # up to this length a matrix product beats a sliding filter
_BATCH_VALUES = 2**20


class SmoothedStack(Stack):
    """Smoothed images, up to a constant at each location, which no statistic depends on.

    Parameters
    ----------
    source : Stack
    sigmas : ndarray
        One standard deviation an axis, in pixels.
    mode : {"constant", "reflect"}
        What lies beyond the grid.
    floor : ndarray
        The least value at each location, or NaN for a location to be left out. Subtracting it
        keeps single precision accurate, constant regions constant, and empty images empty.
    box : Box, optional
        The part of `source` to return. The rest is the kernel's margin.
    """

    def __init__(
        self, source: Stack, sigmas: Array, mode: str, floor: Array, box: Box | None = None
    ) -> None:
        self.source, self.sigmas, self.mode, self.floor = source, sigmas, mode, floor
        self.box = box or whole(source.shape)
        self.n_images, self.shape = source.n_images, box_shape(self.box)

    @property
    def unit(self) -> tuple[int, ...]:
        """One location, so that tiles are cubes, which need the least margin."""
        return (1,) * len(self.shape)

    def crop(self, box: Box) -> Stack:
        box = shift(box, self.box)
        radii = [kernel_radius(sigma) for sigma in self.sigmas]
        outer = tuple(
            slice(max(part.start - radius, 0), min(part.stop + radius, side))
            for part, radius, side in zip(box, radii, self.source.shape, strict=True)
        )
        inner = shift(box, outer, -1)
        return SmoothedStack(
            self.source.crop(outer), self.sigmas, self.mode, self.floor[outer], inner
        )

    def read(self, images: slice = slice(None)) -> Array:
        first, last, _ = images.indices(self.n_images)
        dtype = np.float64 if self.floor.dtype == np.float64 else np.float32
        kernels = [self._kernel(axis, dtype) for axis in range(len(self.shape))]
        missing = np.isnan(self.floor)
        floor = np.where(missing, 0, self.floor).astype(self.floor.dtype)
        smoothed = np.zeros((last - first, *self.shape), dtype=dtype)
        for part in batches(last - first, 4 * _BATCH_VALUES // floor.size):
            raw = self.source.read(slice(first + part.start, first + part.stop))
            if missing.any():
                raw = np.where(missing, 0, raw)
            if floor.any():
                raw = np.subtract(raw, floor, dtype=np.result_type(raw, dtype))
            present = np.flatnonzero(raw.any(axis=tuple(range(1, raw.ndim))))
            for few in batches(len(present), _BATCH_VALUES // 4 // floor.size):
                values = raw[present[few]].astype(dtype, copy=False)
                for axis, kernel in enumerate(kernels):
                    values = self._filter(values, axis, kernel)
                smoothed[part.start + present[few]] = values
        return smoothed

    def _kernel(self, axis: int, dtype: type) -> Array | None:
        """Return the filter along an axis as a matrix, or None for a long axis."""
        length = self.source.shape[axis]
        if length > _LONGEST_PRODUCT:
            return None
        return np.ascontiguousarray(self._slide(np.eye(length), 0, axis)[self.box[axis]], dtype)

    def _slide(self, values: Array, along: int, axis: int) -> Array:
        sigma = self.sigmas[axis]
        if not kernel_radius(sigma):
            return values
        return gaussian_filter1d(values, sigma, axis=along, mode=self.mode)

    def _filter(self, values: Array, axis: int, kernel: Array | None) -> Array:
        along = axis + 1
        if kernel is None:
            return self._slide(values, along, axis)[(slice(None),) * along + (self.box[axis],)]
        before, length, after = values.shape[:along], values.shape[along], values.shape[along + 1 :]
        if not after:
            return (values.reshape(-1, length) @ kernel.T).reshape(*before, -1)
        return (kernel @ values.reshape(-1, length, math.prod(after))).reshape(*before, -1, *after)
