"""The statistic over a mask, with what it was computed from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from tiltec_sk._cells import cell_codes, neighbours
from tiltec_sk._design import Design
from tiltec_sk._input.stack import Stack
from tiltec_sk._parallel import Runner, batches
from tiltec_sk._types import Array

T = TypeVar("T")


@dataclass
class Field:
    """A stack, a design and the locations tested. Per-location arrays are in C order."""

    stack: Stack
    design: Design
    mask: Array
    runner: Runner

    @cached_property
    def locations(self) -> Array:
        """The flat index of each location."""
        return np.flatnonzero(self.mask)

    @cached_property
    def codes(self) -> Array:
        """The cells that each location is the corner of."""
        return cell_codes(self.mask)

    def blocks(self) -> list[tuple[Stack, Array, Array]]:
        """Return each unread block, its columns in the mask, and their per-location positions."""
        blocks = []
        for box in self.stack.boxes(self.mask):
            inner = np.nonzero(self.mask[box])
            outer = tuple(index + part.start for index, part in zip(inner, box, strict=True))
            positions = np.searchsorted(
                self.locations, np.ravel_multi_index(outer, self.mask.shape)
            )
            blocks.append((self.stack.crop(box), np.flatnonzero(self.mask[box]), positions))
        return blocks

    def map_neighbourhoods(
        self, function: Callable[[Array, Array], T], positions: Array, label: str, lag: int = 1
    ) -> Iterator[tuple[Array, T]]:
        """Apply a function to some locations and their neighbours, block by block.

        It gets ``(locations, 1 + N, images)`` values and the steps from `neighbours`. Each result
        comes with the entries of `positions` that it is for.
        """
        tiles = self.stack.tiles()
        owner = np.empty(self.mask.shape, dtype=np.int32)
        for number, box in enumerate(tiles):
            owner[box] = number
        owners = owner.ravel()[self.locations[positions]]
        order = np.argsort(owners, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)
        tasks = []
        for part in parts:
            coordinates, steps = neighbours(self.mask, self.locations[positions[part]], lag)
            box = tuple(slice(int(axis.min()), int(axis.max()) + 1) for axis in coordinates)
            inner = tuple((axis - axis.min()).astype(np.int32) for axis in coordinates)
            tasks.append(partial(_visit, function, self.stack.crop(box), inner, steps))
        return zip(parts, self.runner.run(tasks, label), strict=True)


def _visit(
    function: Callable[[Array, Array], T], stack: Stack, inner: tuple[Array, ...], steps: Array
) -> T:
    return function(stack.gather(inner), steps)


def read_columns(stack: Stack, columns: Array, most: int) -> Iterator[tuple[slice, Array]]:
    """Yield ``(images, locations)`` values of a block's columns, about `most` values at a time."""
    values = stack.read().reshape(stack.n_images, -1)
    whole = len(columns) == values.shape[1]
    if not whole:
        values = np.ascontiguousarray(values)  # or each take would copy all of it
    for part in batches(len(columns), max(most // stack.n_images, 16)):
        yield part, values[:, part] if whole else values.take(columns[part], axis=1)
