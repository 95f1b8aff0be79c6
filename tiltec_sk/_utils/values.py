"""What counts as missing, as a mask and as a label, on every route."""

import re
from typing import Any, NamedTuple

import numpy as np

from tiltec_sk._utils.arrays import Array

_MISSING = re.compile(
    r"|n/a|n\.a\.|na|nan|<na>|null|\$?sysmis"
    # What spreadsheets and SPSS write for an error, in any language, or for a cell too narrow.
    r"|#(n/[adbv]|nv|n/a n/a|getting[ _]data|[¡¿]?[^\W\d][\w/]*[!?]|##+)|err:\d{3}|-?1\.#(ind|qnan)"
)
ROUNDING = 1e-3  # of a mask's largest value: what header scaling and single precision leave
_LABEL_ROUNDING = 0.05  # what one byte with a scale leaves of up to 25 labels
DUST = 1e-6  # a mask with nothing larger is empty
_NEVER_DUST = 0.3  # more than rounding leaves even beside 255


def is_missing_word(text: str) -> bool:
    """Tell whether trimmed text stands for no value."""
    return _MISSING.fullmatch(text.casefold()) is not None


def as_binary(values: Array, dust: float = 0) -> Array | None:
    """Return where one image is set, if `Levels` has it as a mask. NaN and `dust` are not set.

    The result may be a view of the values.
    """
    if values.dtype.kind in "bu" and values.max(initial=0) <= 1:
        return values.astype(np.uint8, copy=False).view(bool)
    flat = values.ravel(order="K")
    levels = Levels.of(flat[None, (flat > dust) | (flat < -dust)].astype(float))
    if not (levels.binary[0] and np.isfinite(levels.peak[0] + levels.least[0])):
        return None
    return values > max(levels.peak[0] / 2, dust)


def as_labels(data: Array, step: float = 0.0) -> Array | None:
    """Return whole numbers, or None if the values are not such. NaN is zero.

    A file that stores them in scaled integers may be off by half of its `step`.
    """
    if data.dtype.kind != "f":
        return data
    data = np.nan_to_num(data, nan=0, posinf=1 / 2, neginf=1 / 2)
    tolerance = _LABEL_ROUNDING
    if step < 1 / 2:
        tolerance = max(tolerance, step / 2 + ROUNDING)
    return np.rint(data) if np.abs(data - np.rint(data)).max() <= tolerance else None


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
        peak = rows.max(axis=1, initial=0)
        zeros = np.zeros(len(rows))
        least = zeros if rows.dtype.kind == "u" else rows.min(axis=1, initial=0)
        if graded or (rows.dtype.kind in "iu" and peak.max() <= 1):
            return cls(peak.astype(float), least.astype(float), zeros, zeros > 0)
        with np.errstate(invalid="ignore"):
            second = (rows * (rows < peak[:, None])).max(axis=1, initial=0).astype(float)
            edge = (1 - ROUNDING) * peak
            blurred = (second >= edge) & (peak > 0)
            near = rows[blurred]
            second[blurred] = (near * (near < edge[blurred, None])).max(axis=1, initial=0)
        return cls(peak.astype(float), least.astype(float), second, blurred)

    def join(self, other: "Levels") -> "Levels":
        """Take in the same images at other locations."""
        peak = np.maximum(self.peak, other.peak)
        lower = np.minimum(self.peak, other.peak)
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
        """Whether each image is a mask: it holds one value, and besides that only rounding."""
        rounding = np.minimum(ROUNDING * self.peak, 1)  # 1 beside 2000 is a second label
        return self.empty | (np.maximum(self.second, -self.least) < rounding)

    @property
    def exact(self) -> bool:
        """Whether all images hold only zero and one common value."""
        rough = self.second.any() or self.least.any() or self.blurred.any()
        return not rough and bool(np.isin(self.peak, [0, self.peak.max()]).all())


def is_two_valued(values: Array) -> tuple[Array, Array, Array]:
    """Tell which columns hold two values at most, which values are the higher, and by how much."""
    high = values.max(axis=0)
    low = values.min(axis=0)
    is_high = values == high
    heights = high.astype(float) - low
    if values.dtype.kind in "iu" and heights.max() <= 1:
        return np.ones(len(heights), dtype=bool), is_high, heights
    return (is_high | (values == low)).all(axis=0), is_high, heights


def unmask(values: Any) -> Array:
    """Return a plain array, with any masked entries as NaN."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.result_type(values.dtype, np.float32)), np.nan)
    return np.asarray(values)
