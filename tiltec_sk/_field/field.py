"""What the statistic is computed from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from tiltec_sk._design import Design
from tiltec_sk._input.blocks import Block, cut_blocks, cut_rows
from tiltec_sk._input.stack import Stack
from tiltec_sk._parallel import Runner
from tiltec_sk._spaces import Complex, Parts
from tiltec_sk._types import Array

T = TypeVar("T")


@dataclass(frozen=True)
class Field:
    """A stack, a design, the locations tested, and where work on them runs."""

    stack: Stack
    design: Design
    space: Complex
    runner: Runner

    def blocks(self) -> list[Block]:
        """Return unread blocks that cover the space."""
        return cut_blocks(self.stack, self.space.inside)

    def map_neighbourhoods(
        self, function: Callable[..., T], positions: Array, label: str, lag: int = 1, *more: Array
    ) -> Iterator[tuple[Array, T]]:
        """Apply a function to some positions and their neighbours, block by block.

        It gets ``(positions, 1 + directions, images)`` values and the sides from
        `Complex.neighbours`, then the same rows of any `more` arrays. Each result comes with the
        entries of `positions` that it is for.
        """
        locations, sides = self.space.neighbours(positions, lag)
        parts = list(cut_rows(self.stack, locations))
        tasks = [
            partial(_visit, function, read, *(a[rows] for a in (sides, *more)))
            for rows, read in parts
        ]
        return zip((rows for rows, _ in parts), self.runner.run(tasks, label), strict=True)


class JointField:
    """The fields of some named parts, which share a design, as one run of positions."""

    def __init__(self, parts: dict[Any, Field]) -> None:
        self.parts, first = parts, next(iter(parts.values()))
        self.design, self.runner = first.design, first.runner
        self.space = Parts.of({name: field.space for name, field in parts.items()})

    def blocks(self) -> list[Block]:
        """Return unread blocks that cover the space."""
        blocks, start = [], 0
        for field in self.parts.values():
            blocks += [replace(b, positions=b.positions + start) for b in field.blocks()]
            start += len(field.space)
        return blocks


def _visit(function: Callable[..., T], read: Callable[[], Array], *others: Array) -> T:
    return function(read(), *others)
