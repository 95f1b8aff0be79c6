"""Read a block once for all the outcomes that test some of its locations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TypeVar

import numpy as np

from tiltec_sk._nulls.field import Field, Sample
from tiltec_sk._stacks.base import ArrayStack, Block, MaskedStack, Stack, cut_blocks
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import Runner

T = TypeVar("T")


@dataclass(frozen=True)
class Share(Block):
    """The columns that one field has `picked` from a block, which `whole` reads for all."""

    whole: Callable[[], Array]
    picked: Array

    def read(self) -> Array:
        values = self.whole()
        return values if self.picked.all() else ArrayStack(values).take(np.flatnonzero(self.picked))


@dataclass(frozen=True)
class SharedBlock:
    """A block, with the columns that each numbered field has of it, and their positions."""

    block: Block
    picked: dict[int, Array]
    positions: dict[int, Array]

    def shares(self) -> dict[int, Share]:
        """Return each field's share. The first of them to be read reads for all."""
        block = self.block
        whole = cache(self.block.read)
        return {
            k: Share(block.stack, block.columns[picked], self.positions[k], whole, picked)
            for k, picked in self.picked.items()
        }

    def run(
        self, jobs: Mapping[int, Callable[[Block], T]], kept: Array
    ) -> tuple[dict[int, T], Array]:
        """Do each field's job on its share. Also return the columns that are to be `kept`."""
        shares = self.shares()
        results = {k: jobs[k](share) for k, share in shares.items()}
        return results, ArrayStack(next(iter(shares.values())).whole()).take(kept)


def share_blocks(
    stack: Stack, each_inside: Array, order: Array | None = None, *, to_and_fro: bool = False
) -> list[SharedBlock]:
    """Cover the locations of some fields of one stack, given a row that marks those of each.

    `order` is as in `cut_blocks`, and `to_and_fro` as in `Block`.
    """
    union = np.asarray(each_inside.any(axis=0))
    insides = [inside[union] for inside in each_inside]
    positions = [np.cumsum(inside, dtype=np.int32) - 1 for inside in insides]
    shared = []
    for block in cut_blocks(stack, union, order):
        if to_and_fro:
            block = block.to_and_fro()
        picks = {k: inside[block.positions] for k, inside in enumerate(insides)}
        picks = {k: picked for k, picked in picks.items() if picked.any()}
        own = {k: positions[k][block.positions[picked]] for k, picked in picks.items()}
        shared.append(SharedBlock(block, picks, own))
    return shared


def sampled_locations(fields: Sequence[Field], reaches: Sequence[list[Array | float]]) -> Array:
    """Mark all that `Sample.draw` will ask of each field, given its tails' reaches."""
    wanted = np.zeros_like(fields[0].space.inside)
    for field, tails in zip(fields, reaches, strict=True):
        for space in field.space.orientations():
            for reach in tails:
                positions = Sample.choose(replace(field, space=space), reach).positions
                wanted[space.neighbours(positions)[0]] = True
    return wanted


class Kept:
    """The values of all images at the locations that are `wanted`, as they come by."""

    def __init__(self, wanted: Array) -> None:
        self.wanted = wanted
        self.locations = list[Array]()
        self.values = list[Array]()

    def add(self, locations: Array, values: Array) -> None:
        """Keep ``(images, locations)`` values."""
        self.locations.append(locations)
        self.values.append(values)

    def complete(self, stack: Stack, needed: Array, runner: Runner) -> Stack:
        """Read what else is `needed`, and return all as a stack that is zero elsewhere."""
        missing = needed.copy()
        missing[np.concatenate(self.locations)] = False
        blocks = cut_blocks(stack, missing)
        places = np.flatnonzero(missing)
        read = runner.run([block.read for block in blocks], "Sampling")
        for block, values in zip(blocks, read, strict=True):
            self.add(places[block.positions], values)
        locations = np.concatenate(self.locations)
        held = np.zeros(stack.shape, bool)
        held.flat[locations] = True
        columns = np.hstack(self.values).take(np.argsort(locations), axis=1)
        return MaskedStack.from_mask(ArrayStack(columns), held)
