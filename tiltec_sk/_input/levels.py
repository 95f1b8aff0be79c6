"""What each image's values are like: its scale, and whether it is a mask."""

from typing import NamedTuple

import numpy as np

from tiltec_sk._types import Array
from tiltec_sk._values import DUST, ROUNDING, dust_below

_NEVER_DUST = 0.3  # more than rounding leaves even beside 255


class Levels(NamedTuple):
    """One number an image for each of these, with NaN taken as zero.

    Attributes
    ----------
    peak, least : ndarray
        The greatest and the least value, or zero if that lies beyond them.
    second : ndarray
        The greatest value that is clearly below the peak, or zero.
    blurred : ndarray of bool
        Whether any value lies just below the peak.
    """

    peak: Array
    least: Array
    second: Array
    blurred: Array

    @classmethod
    def of(cls, rows: Array, *, graded: bool = False) -> "Levels":
        """Measure ``(images, locations)`` values; only their ends, if the stack is `graded`."""
        peak, zeros = rows.max(axis=1, initial=0), np.zeros(len(rows))
        least = zeros if rows.dtype.kind == "u" else rows.min(axis=1, initial=0)
        if graded or (rows.dtype.kind in "iu" and peak.max() <= 1):
            return cls(peak * 1.0, least * 1.0, zeros, zeros > 0)
        with np.errstate(invalid="ignore"):
            second = (rows * (rows < peak[:, None])).max(axis=1, initial=0) * 1.0
            edge = (1 - ROUNDING) * peak
            blurred = (second >= edge) & (peak > 0)
            near = rows[blurred]
            second[blurred] = (near * (near < edge[blurred, None])).max(axis=1, initial=0)
        return cls(peak * 1.0, least * 1.0, second, blurred)

    def join(self, other: "Levels") -> "Levels":
        """Take in the same images at other locations."""
        peak, lower = np.maximum(self.peak, other.peak), np.minimum(self.peak, other.peak)
        near = lower >= (1 - ROUNDING) * peak
        second = np.maximum.reduce([self.second, other.second, np.where(near, 0, lower)])
        blurred = self.blurred | other.blurred | near & (lower < peak)
        return Levels(peak, np.minimum(self.least, other.least), second, blurred)

    @property
    def graded(self) -> bool:
        """Whether some image is no mask, whatever it holds elsewhere."""
        return bool(self.second.max() > _NEVER_DUST)

    @property
    def empty(self) -> Array:
        """Whether each image holds nothing but dust. In a stack of tiny values, those are data."""
        size = np.maximum(self.peak, -self.least)
        return size <= DUST * min(size.max(), 1)

    @property
    def binary(self) -> Array:
        """Whether each image is a mask, as `as_binary` has it."""
        return self.empty | (np.maximum(self.second, -self.least) < dust_below(self.peak))

    @property
    def exact(self) -> bool:
        """Whether all images hold only zero and one common value."""
        rough = self.second.any() or self.least.any() or self.blurred.any()
        return not rough and bool(np.isin(self.peak, [0, self.peak.max()]).all())
