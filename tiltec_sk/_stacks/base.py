"""The one stack type that the statistics see, its forms for arrays, and its blocks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.sparse import csr_array

from tiltec_sk import _compiled
from tiltec_sk._utils.arrays import (
    Array,
    Box,
    bounding_box,
    box_shape,
    native,
    shift,
    split_evenly,
    tile,
    whole,
)
from tiltec_sk._utils.parallel import batches, even_batches
from tiltec_sk._utils.values import unmask

BLOCK_VALUES = 2**24  # values in one block: all images at some locations
BLOCK_LOCATIONS = 2**16
_NEIGHBOURHOOD_VALUES = 4 * BLOCK_VALUES  # read at once: a volume's tile with its three neighbours
_WIDEST_BOX = 8  # times a block's locations; a few numbers are held for each one in its box


class Stack(ABC):
    """Images on one grid, read a box at a time.

    Attributes
    ----------
    n_images : int
    shape : tuple of int
        The shape of one image.
    is_held : bool
        Whether single images are cheap to read.
    takes_sparsely : bool
        Whether `take` does without all images' values at the locations that are not asked for.
    """

    n_images: int
    shape: tuple[int, ...]
    is_held = False
    takes_sparsely = False

    @abstractmethod
    def crop(self, box: Box) -> "Stack":
        """Return the stack inside a box, unread. It pickles without the data outside the box."""

    @abstractmethod
    def read(self, images: slice = slice(None)) -> Array:
        """Return ``(images, *shape)`` values. They may be the caller's own: never write to them."""

    def take(self, columns: Array) -> Array:
        """Return ``(images, columns)`` values, given indices into one flattened image."""
        return self.read().reshape(self.n_images, -1).take(columns, axis=1)

    def among(self, images: slice) -> "Stack":
        """Return a run of the images, unread."""
        return _Run(self, range(self.n_images)[images])

    def boxes(self, images: slice) -> list[Box | None]:
        """Return a box outside which each of some images is zero; None if all of it is."""
        return [bounding_box(self.read(slice(k, k + 1))[0]) for k in range(self.n_images)[images]]

    @property
    def unit(self) -> tuple[int, ...]:
        """The box that is cheapest to read whole."""
        return self.shape

    def unshifted(self) -> "Stack":
        """Return the stack with any constant put back that was taken from each location."""
        return self

    def layers(self) -> list["Stack"]:
        """Return the stacks whose locations, one after another, make up this one's."""
        return [self]

    def smoothing(self) -> "Smoothing | None":
        """Say how the images follow from unsmoothed ones, if they do so along each axis."""
        return None

    @property
    def block_size(self) -> int:
        """How many locations are read at once, at most."""
        return max(min(BLOCK_VALUES // self.n_images, BLOCK_LOCATIONS), 1)

    def tiles(self) -> list[Box]:
        """Cover the grid with boxes that each fit in memory."""
        return tile(self.shape, self.unit, self.block_size)

    def tiles_by_image(self) -> list[Box]:
        """Do so for a pass that takes each box's images one after another."""
        return self.tiles()


class Smoothing(NamedTuple):
    """A `source`, and for each axis the sparse matrix that takes it to the smoothed images."""

    source: Stack
    matrices: list[csr_array]


class DerivedStack(Stack):
    """Values that follow from those of a `source` at the same locations."""

    def __init__(self, source: Stack) -> None:
        self.source = source
        self.n_images = source.n_images
        self.shape = source.shape

    @property
    def unit(self) -> tuple[int, ...]:
        """That of the source."""
        return self.source.unit


class _Run(DerivedStack):
    """Some consecutive images of a source."""

    def __init__(self, source: Stack, images: range) -> None:
        super().__init__(source)
        self.images = images
        self.n_images = len(images)

    def crop(self, box: Box) -> Stack:
        return _Run(self.source.crop(box), self.images)

    def read(self, images: slice = slice(None)) -> Array:
        wanted = self.images[images]
        return self.source.read(slice(wanted.start, wanted.stop))


def as_numbers(values: Any) -> Array:
    """Return values in a dtype that NumPy computes with quickly, sharing memory if possible."""
    values = unmask(values)
    if values.dtype.kind == "b":
        return values.view(np.uint8)
    if values.dtype.kind == "f":
        return values.astype(np.float32 if values.itemsize <= 4 else np.float64, copy=False)
    return native(values)


class ArrayStack(Stack):
    """A NumPy array ``(n, *shape)``, in memory or mapped."""

    def __init__(self, data: Array) -> None:
        self.data = data
        self.n_images = data.shape[0]
        self.shape = data.shape[1:]
        self.is_held = bool(abs(data.strides[0]) == np.abs(data.strides).max())

    def crop(self, box: Box) -> Stack:
        return ArrayStack(self.data[(slice(None), *box)])

    def among(self, images: slice) -> Stack:
        return ArrayStack(self.data[images])

    def read(self, images: slice = slice(None)) -> Array:
        return as_numbers(self.data[images])

    def take(self, columns: Array) -> Array:
        data = self.read()
        if any(stride % data.itemsize for stride in data.strides):  # a field of records
            data = data.copy()
        steps = np.array(data.strides) // data.itemsize
        last = np.array(data.shape) - 1
        lowest = data[tuple(slice(k, k + 1) for k in np.where(steps < 0, last, 0))]
        plain = np.dtype(f"u{data.itemsize}")  # so that one kernel serves all types of a size
        memory = as_strided(
            lowest.view(plain), [np.abs(steps) @ last + 1], [data.itemsize], writeable=False
        )
        starts = steps[0] * np.arange(self.n_images) - np.minimum(steps, 0) @ last
        offsets = steps[1:] @ np.array(np.unravel_index(columns, self.shape))
        values = np.empty((self.n_images, len(columns)), plain)
        _compiled.pick(memory, starts, offsets, values)
        return values.view(data.dtype)

    @property
    def unit(self) -> tuple[int, ...]:
        """Whole rows along the axis that is contiguous in memory."""
        steps = np.abs(self.data.strides[1:])
        if (np.diff(steps) <= 0).all():
            return self.shape
        return tuple(side if k == steps.argmin() else 1 for k, side in enumerate(self.shape))


class LazyStack(Stack):
    """A zarr, HDF5 or dask array, read only by the task that needs it."""

    def __init__(self, data: Any, box: Box | None = None) -> None:
        self.data = data
        self.box = box or whole(data.shape[1:])
        self.n_images = data.shape[0]
        self.shape = box_shape(self.box)

    def crop(self, box: Box) -> Stack:
        return LazyStack(self.data, shift(box, self.box))

    def read(self, images: slice = slice(None)) -> Array:
        values = self.data[(images, *self.box)]
        if hasattr(values, "compute"):
            # A task that is already on a worker must not hand its reading back to the cluster.
            values = values.compute(scheduler="synchronous")
        return as_numbers(values)

    @property
    def unit(self) -> tuple[int, ...]:
        """One chunk."""
        chunks = getattr(self.data, "chunksize", None) or getattr(self.data, "chunks", None)
        return tuple(chunks[1:]) if chunks else self.shape


class MaskedStack(Stack):
    """Columns for a mask's locations only, as a ``NiftiMasker`` gives them. The rest is zero."""

    def __init__(self, columns: Stack, index: Array) -> None:
        self.columns = columns
        self.index = index
        self.n_images = columns.n_images
        self.shape = index.shape

    @classmethod
    def from_mask(cls, columns: Stack, mask: Array) -> "MaskedStack":
        """Lay one-dimensional images out on a mask, in C order."""
        index = np.full(mask.shape, -1, dtype=np.int32)
        index[mask] = np.arange(columns.shape[0])
        return cls(columns, index)

    def crop(self, box: Box) -> Stack:
        index = self.index[box]
        stop = max(int(index.max()) + 1, 1)
        start = int(index.min(initial=stop - 1, where=index >= 0))
        return MaskedStack(self.columns.crop((slice(start, stop),)), index - start)

    def read(self, images: slice = slice(None)) -> Array:
        values = self.columns.read(images).take(np.maximum(self.index, 0), axis=1)
        np.copyto(values, 0, where=self.index < 0)
        return values

    def take(self, columns: Array) -> Array:
        index = self.index.ravel()[columns]
        values = self.columns.take(np.maximum(index, 0))
        np.copyto(values, 0, where=index < 0)
        return values


@dataclass(frozen=True)
class Block:
    """Some `columns` of a cropped stack, and their `positions` in the search space."""

    stack: Stack
    columns: Array
    positions: Array

    def read(self) -> Array:
        """Return ``(images, locations)`` values."""
        has_all = len(self.columns) == math.prod(self.stack.shape)
        if has_all and (np.diff(self.columns) > 0).all():
            return self.stack.read().reshape(self.stack.n_images, -1)
        return self.stack.take(self.columns)

    def to_and_fro(self) -> "Block":
        """Return it with every other line backwards, so that each begins where the last ended."""
        length = self.stack.shape[-1]
        lines, along = np.divmod(self.columns, length)
        order = np.argsort(lines * length + np.where(lines % 2, length - 1 - along, along))
        return Block(self.stack, self.columns[order], self.positions[order])


def block_at(stack: Stack, locations: Array, positions: Array) -> Block:
    """Return the block of some increasing locations of images that have one axis."""
    box = (slice(int(locations[0]), int(locations[-1]) + 1),)
    return Block(stack.crop(box), locations - locations[0], positions)


def cut_blocks(stack: Stack, inside: Array, order: Array | None = None) -> list[Block]:
    """Cover the locations where `inside` is true: by boxes, or by runs in some `order` of all."""
    mask = inside.reshape(stack.shape)
    blocks = []
    positions = np.cumsum(inside, dtype=np.int32).reshape(stack.shape) - 1
    if order is not None:
        ordered = order[mask[order]]
        for part in even_batches(len(ordered), stack.block_size):
            locations = np.sort(ordered[part])
            blocks.append(block_at(stack, locations, positions[locations]))
        return blocks
    for box in _boxes(stack, mask):
        columns = np.flatnonzero(mask[box])
        blocks.append(Block(stack.crop(box), columns, positions[box][mask[box]]))
    return blocks


def _boxes(stack: Stack, mask: Array) -> list[Box]:
    """Cover a mask with boxes that can each be read at once. Fewer and fuller ones are quicker."""
    if stack.takes_sparsely:
        return split_evenly(mask, stack.block_size, _WIDEST_BOX * stack.block_size)
    boxes = []
    for outer in stack.tiles():
        if (inner := bounding_box(mask[outer])) is not None:
            boxes.append(shift(inner, outer))
    return boxes


def cut_rows(stack: Stack, locations: Array) -> Iterator[tuple[Array, Callable[[], Array]]]:
    """Yield the rows of `locations` that begin in each tile, and a reader of their values."""
    owner = np.empty(stack.shape, dtype=np.int32)
    for number, box in enumerate(stack.tiles()):
        owner[box] = number
    owners = owner.ravel()[locations[:, 0]]
    order = np.argsort(owners, kind="stable")
    most = _NEIGHBOURHOOD_VALUES // (stack.n_images * locations.shape[1])
    by_tile = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)
    for rows in (mine[part] for mine in by_tile for part in batches(len(mine), most)):
        indices = np.unravel_index(locations[rows], stack.shape)
        box = tuple(slice(int(axis.min()), int(axis.max()) + 1) for axis in indices)
        crop = stack.crop(box)
        columns = np.ravel_multi_index(tuple(axis - axis.min() for axis in indices), crop.shape)
        yield rows, partial(_read_rows, crop, columns)


def _read_rows(stack: Stack, columns: Array) -> Array:
    return stack.take(columns.ravel()).T.reshape(*columns.shape, -1)


class BinaryStack(DerivedStack):
    """One where an image exceeds its cut, and zero elsewhere, as where it is NaN."""

    def __init__(self, source: Stack, cuts: Array) -> None:
        super().__init__(source)
        self.cuts = cuts

    def crop(self, box: Box) -> Stack:
        return BinaryStack(self.source.crop(box), self.cuts)

    def read(self, images: slice = slice(None)) -> Array:
        cuts = self.cuts[images].reshape(-1, *[1] * len(self.shape))
        return (self.source.read(images) > cuts).view(np.uint8)

    def take(self, columns: Array) -> Array:
        return (self.source.take(columns) > self.cuts[:, None]).view(np.uint8)
