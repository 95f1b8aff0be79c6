"""What all array code shares: type aliases, the Gaussian kernel's reach, and boxes."""

import itertools
import math
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Box = tuple[slice, ...]
TINY = 1e-300  # turns 0 / 0 into zero, and leaves every other quotient alone
FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
_BOXES_IN_A_TURN = 4  # so that neither two workers nor four are left waiting for an odd one


def kernel_radius(sigma: float) -> int:
    """Return where the kernel is cut, as `scipy.ndimage.gaussian_filter` cuts it."""
    return int(4 * sigma + 0.5)


def whole(shape: tuple[int, ...]) -> Box:
    """Return the box that covers a shape."""
    return tuple(slice(0, side) for side in shape)


def box_shape(box: Box) -> tuple[int, ...]:
    """Return the sides of a box."""
    return tuple(part.stop - part.start for part in box)


def shift(box: Box, origin: Box, sign: int = 1) -> Box:
    """Take a box given inside `origin` to outer coordinates, or back with ``sign=-1``."""
    return tuple(
        slice(part.start + sign * outer.start, part.stop + sign * outer.start)
        for part, outer in zip(box, origin, strict=True)
    )


def bounding_box(mask: Array) -> Box | None:
    """Return the least box that holds all non-zero values, or None if there are none."""
    # Axes are taken from the slowest in memory on, so that each pass reads in order.
    axes = np.argsort(-np.abs(mask.strides), kind="stable")
    box = list(whole(mask.shape))
    # For bytes the maximum is many times faster than `any`.
    rest = (mask if mask.itemsize == 1 else mask != 0).view(np.uint8).transpose(axes)
    for axis in axes:
        occupied = np.flatnonzero(rest.max(axis=tuple(range(1, rest.ndim)), initial=0))
        if not occupied.size:
            return None
        box[axis] = slice(int(occupied[0]), int(occupied[-1]) + 1)
        rest = rest[box[axis]].max(axis=0)
    return tuple(box)


def box_corners(mask: Array) -> Array:
    """Return the indices of the corners of the `bounding_box`, of a mask that is not empty."""
    ends = [(side.start, side.stop - 1) for side in bounding_box(mask) or ()]
    return np.array(list(itertools.product(*ends)))


def tile(shape: tuple[int, ...], unit: tuple[int, ...], most: int) -> list[Box]:
    """Cover a shape with boxes of at most `most` locations.

    Boxes are whole multiples of `unit` and as near to cubes as that allows. A unit that is too
    large is cut along its first axes, which keeps rows contiguous in memory.
    """
    sides = [min(step, side) for step, side in zip(unit, shape, strict=True)]
    for axis in range(len(sides)):
        if math.prod(sides) > most:
            sides[axis] = max(most // math.prod(sides[axis + 1 :]), 1)
            sides[axis] = math.ceil(shape[axis] / math.ceil(shape[axis] / sides[axis]))
    base = list(sides)
    growing = [axis for axis, side in enumerate(shape) if sides[axis] < side]
    while growing:
        axis = min(growing, key=sides.__getitem__)
        step = base[axis] * max(sides[axis] // base[axis] // 8, 1)
        longer = min(sides[axis] + step, shape[axis])
        if longer > sides[axis] and math.prod(sides) // sides[axis] * longer <= most:
            sides[axis] = longer
        else:
            growing.remove(axis)
    cuts = [
        [slice(start, min(start + step, side)) for start in range(0, side, step)]
        for side, step in zip(shape, sides, strict=True)
    ]
    return list(itertools.product(*cuts))


def split_evenly(mask: Array, most: int, largest: int) -> list[Box]:
    """Cover a mask with boxes that hold at most `most` of it each, and span at most `largest`.

    A box that is too much is cut across its longest side, so that all get about the same share.
    """

    def split(outer: Box, fewest: int) -> list[Box]:
        inner = bounding_box(mask[outer])
        if inner is None:
            return []
        box = shift(inner, outer)
        part = mask[box]
        needed = math.ceil(max(np.count_nonzero(part) / most, part.size / largest))
        n_boxes = min(max(needed, fewest), part.size)
        if n_boxes == 1:
            return [box]
        n_before = n_boxes // 2
        axis = int(np.argmax(part.shape))
        counts = np.cumsum([np.count_nonzero(plane) for plane in np.moveaxis(part, axis, 0)])
        length = np.abs(counts[:-1] - counts[-1] * n_before / n_boxes).argmin() + 1
        side = box[axis]
        cut = side.start + int(length)
        before = (*box[:axis], slice(side.start, cut), *box[axis + 1 :])
        after = (*box[:axis], slice(cut, side.stop), *box[axis + 1 :])
        return split(before, n_before) + split(after, n_boxes - n_before)

    count = np.count_nonzero(mask)
    n_turns = math.ceil(count / (most * _BOXES_IN_A_TURN))
    return split(whole(mask.shape), n_turns * _BOXES_IN_A_TURN if count > most else 1)


def nonzero_spans(rows: Array) -> Array:
    """Return the start and the stop of each row's non-zero values; zeros, if it has none."""
    is_used = rows != 0
    starts = is_used.argmax(axis=1)
    stops = rows.shape[1] - is_used[:, ::-1].argmax(axis=1)
    return np.column_stack([starts, np.where(is_used.any(axis=1), stops, 0)])


def pack_bits(flags: Array, bitorder: Literal["big", "little"]) -> Array:
    """Do as ``np.packbits`` does on the last axis. That is slow unless the axis is contiguous."""
    if flags.flags.c_contiguous:
        return np.packbits(flags, axis=-1, bitorder=bitorder)
    ones = flags.view(np.uint8)
    packed = np.zeros_like(ones[..., ::8])
    for place in range(8):
        own = ones[..., place::8]
        bit = place if bitorder == "little" else 7 - place
        packed[..., : own.shape[-1]] |= own * np.uint8(1 << bit)
    return packed


def native(values: Array) -> Array:
    """Return values in this machine's byte order, which the compiled code needs."""
    return values.astype(values.dtype.newbyteorder("="), copy=False)
