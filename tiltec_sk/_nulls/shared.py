"""Read a block once for all the outcomes that test some of its locations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypeVar

import numpy as np

from tiltec_sk._nulls.field import Field, Sample
from tiltec_sk._stacks.base import ArrayStack, Block, MaskedStack, Stack, cut_blocks
from tiltec_sk._utils.arrays import Array

T = TypeVar("T")


@dataclass(frozen=True)
class Share(Block):
    """The columns that one field has `picked` from a block, which `whole` reads for all."""

    whole: Callable[[], Array]
    picked: Array

    def read(self) -> Array:
        values = self.whole()
        return values if self.picked.all() else values.compress(self.picked, axis=1)


@dataclass(frozen=True)
class SharedBlock:
    """A block, with the columns that each numbered field has of it, and their positions."""

    block: Block
    picked: dict[int, Array]
    positions: dict[int, Array]

    def shares(self) -> dict[int, Block]:
        """Return each field's share. The first of them to be read reads for all."""
        block, whole = self.block, cache(self.block.read)
        return {
            k: Share(block.stack, block.columns[picked], self.positions[k], whole, picked)
            for k, picked in self.picked.items()
        }

    def run(self, jobs: Mapping[int, Callable[[Block], T]]) -> dict[int, T]:
        """Do each field's job on its share."""
        return {k: jobs[k](share) for k, share in self.shares().items()}


def share_blocks(stack: Stack, each_inside: Array) -> list[SharedBlock]:
    """Cover the locations of some fields of one stack, given a row that marks those of each."""
    union = np.asarray(each_inside.any(axis=0))
    insides = [inside[union] for inside in each_inside]
    positions = [np.cumsum(inside, dtype=np.int32) - 1 for inside in insides]
    shared = []
    for block in cut_blocks(stack, union):
        picks = {k: inside[block.positions] for k, inside in enumerate(insides)}
        picks = {k: picked for k, picked in picks.items() if picked.any()}
        own = {k: positions[k][block.positions[picked]] for k, picked in picks.items()}
        shared.append(SharedBlock(block, picks, own))
    return shared


def hold_samples(fields: Sequence[Field], reaches: Sequence[list[Array | float]]) -> list[Field]:
    """Read in one pass all that `Sample.draw` will ask of each field, given its tails' reaches."""
    if len(fields) == 1:
        return list(fields)
    stack, wanted = fields[0].stack, np.zeros_like(fields[0].space.inside)
    for field, tails in zip(fields, reaches, strict=True):
        for space in field.space.orientations():
            for reach in tails:
                positions = Sample.choose(replace(field, space=space), reach).positions
                wanted[space.neighbours(positions)[0]] = True
    blocks = cut_blocks(stack, wanted)
    read = fields[0].runner.run([partial(Block.read, block) for block in blocks], "Sampling")
    order = np.argsort(np.concatenate([block.positions for block in blocks]))
    columns = ArrayStack(np.hstack(list(read)).take(order, axis=1))
    held = MaskedStack.from_mask(columns, wanted.reshape(stack.shape))
    return [replace(field, sampled=held) for field in fields]
