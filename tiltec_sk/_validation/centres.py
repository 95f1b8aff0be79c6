"""Bubble centres that lie off the grid or the mask, and what that says of their convention."""

import math

import numpy as np

from tiltec_sk._stacks.bubbles import nearest_pixels
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import warn

_FEWEST_STRAYS = 20  # fewer centres than this can fall outside a mask by chance
_CURED = 1 / 20  # of the strays may remain under a reading that explains them
_SMALLEST_SIDE = 8  # of a stimulus on which two pixels are a small part


def warn_of_strays(points: Array, mask: Array) -> None:
    """Warn if the centres miss the mask as a wrong axis order or index base would make them.

    Many centres outside the mask prove nothing, since it may be a small region of interest. The
    signs are that another reading brings nearly all of them inside, or that they avoid the mask.
    """
    pixels = nearest_pixels(points, mask.shape)
    total = len(points)
    outside = _count_outside(pixels, mask)
    if outside < _FEWEST_STRAYS:
        return
    readings = {
        "if 1 is subtracted, as for 1-based centres": pixels - 1,
        "if 1 is added": pixels + 1,
    }
    if mask.ndim > 1:
        swapped = _swapped(pixels)
        upturned = pixels.copy()
        upturned[:, 0] = mask.shape[0] - 1 - pixels[:, 0]
        readings = {"with x and y swapped": swapped} | readings
        readings["with x and y swapped and 1 subtracted"] = swapped - 1
        readings["with rows counted from the bottom"] = upturned
    strays = {name: _count_outside(reading, mask) for name, reading in readings.items()}
    best = min(strays, key=strays.__getitem__)
    if strays[best] <= outside * _CURED:
        evidence = f"but {strays[best]:,} do {best}"
    elif total - outside < (expected := total * mask.mean()) / 2 - 3 * math.sqrt(expected):
        evidence = f"though it covers {mask.mean():.0%} of the image"
    else:
        return
    warn(
        f"{outside:,} of {total:,} bubble centres ({outside / total:.1%}) lie outside the mask, "
        f"{evidence}. {_convention(mask.ndim)}."
    )


def warn_of_fractions(points: Array, shape: tuple[int, ...]) -> None:
    """Warn of positions given as fractions of the image, which all fall within a pixel or two."""
    enough = len(points) >= _FEWEST_STRAYS and min(shape) >= _SMALLEST_SIDE
    if enough and max(map(np.ptp, points.T)) <= 2:
        warn(
            "All bubble centres lie within two pixels of each other. Positions must be in pixels; "
            "convert them if they are fractions of the image or the screen."
        )


def off_grid(points: Array, shape: tuple[int, ...]) -> Array:
    """Tell which centres miss the grid. It goes up to the side itself, as uniform(0, side) does."""
    inside = (points >= -0.5) & (points < shape)
    if inside.all():  # far quicker to ask than it is row by row
        return np.zeros(len(points), bool)
    return np.asarray(~inside.all(axis=1))


def check_inside_grid(points: Array, counts: Array, shape: tuple[int, ...]) -> None:
    """Refuse a centre off the grid."""
    outside = off_grid(points, shape)
    if not outside.any():
        return
    first = int(outside.argmax())
    where = f"Trial {trial_of(first, counts)} has a centre at {tuple(points[first].tolist())}"
    if not np.isfinite(points[first]).all():
        raise ValueError(f"{where}. Remove padding and missing values; trials may differ in size.")
    if ((points >= 1) & (points <= shape)).all():
        hint = "They would all fit if they were 1-based, as in MATLAB and R"
    elif len(shape) > 1 and ((points >= -0.5) & (_swapped(points) <= shape)).all():
        hint = "They would fit with x and y swapped"
    elif (points < -1).any():
        hint = "Negative values suggest an origin in the middle of the image, as in PsychoPy"
    else:
        hint = "The shape may be wrong too"
    grid = "{} rows and {} columns".format(*shape) if len(shape) == 2 else f"shape {shape}"
    raise ValueError(
        f"{where}, outside the grid of {grid} ({outside.sum():,} of {len(points):,} centres are). "
        f"{_convention(len(shape))}. {hint}."
    )


def trial_of(bubble: int, counts: Array) -> int:
    """Return the trial that holds a bubble."""
    return int(np.searchsorted(np.cumsum(counts), bubble, side="right"))


def _convention(ndim: int) -> str:
    if ndim != 2:
        return "Check the order of the axes and the index base: centres are 0-based indices"
    return (
        "Check the x/y order and the index base: centres are 0-based (row, column), which is "
        "(y, x) from the top left"
    )


def _swapped(points: Array) -> Array:
    return points[:, [1, 0, 2][: points.shape[1]]]


def _count_outside(pixels: Array, mask: Array) -> int:
    on_grid = ((pixels >= 0) & (pixels < mask.shape)).all(axis=1)
    return len(pixels) - int(mask[tuple(pixels[on_grid].T)].sum())
