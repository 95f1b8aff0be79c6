"""A stack as the statistics read it: unread blocks of locations, each small enough for memory."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from tiltec_sk._input.boxes import bounding_box, shift
from tiltec_sk._input.stack import BLOCK_VALUES, Stack
from tiltec_sk._parallel import batches
from tiltec_sk._types import Array

_NEIGHBOURHOOD_VALUES = 4 * BLOCK_VALUES  # read at once: a volume's tile with its three neighbours


@dataclass(frozen=True)
class Block:
    """Some `columns` of a cropped stack, and their `positions` in the search space."""

    stack: Stack
    columns: Array
    positions: Array

    def read(self) -> Array:
        """Return ``(images, locations)`` values."""
        if len(self.columns) == math.prod(self.stack.shape):
            return self.stack.read().reshape(self.stack.n_images, -1)
        return self.stack.take(self.columns)


def cut_blocks(stack: Stack, inside: Array) -> list[Block]:
    """Cover the locations where `inside` is true."""
    mask, blocks = inside.reshape(stack.shape), []
    positions = np.cumsum(inside, dtype=np.int32).reshape(stack.shape) - 1
    for tile in stack.tiles():
        if (inner := bounding_box(mask[tile])) is not None:
            box = shift(inner, tile)
            columns = np.flatnonzero(mask[box])
            blocks.append(Block(stack.crop(box), columns, positions[box][mask[box]]))
    return blocks


def cut_rows(stack: Stack, locations: Array) -> Iterator[tuple[Array, Callable[[], Array]]]:
    """Yield the rows of `locations` that begin in each tile, and a reader of their values."""
    owner = np.empty(stack.shape, dtype=np.int32)
    for number, box in enumerate(stack.tiles()):
        owner[box] = number
    owners = owner.ravel()[locations[:, 0]]
    order = np.argsort(owners, kind="stable")
    most = _NEIGHBOURHOOD_VALUES // (stack.n_images * locations.shape[1])
    tiles = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)
    for rows in (tile[part] for tile in tiles for part in batches(len(tile), most)):
        indices = np.unravel_index(locations[rows], stack.shape)
        box = tuple(slice(int(axis.min()), int(axis.max()) + 1) for axis in indices)
        crop = stack.crop(box)
        columns = np.ravel_multi_index(tuple(axis - axis.min() for axis in indices), crop.shape)
        yield rows, partial(_read_rows, crop, columns)


def _read_rows(stack: Stack, columns: Array) -> Array:
    return stack.take(columns.ravel()).T.reshape(*columns.shape, -1)
