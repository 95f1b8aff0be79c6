"""Read a block once for all the outcomes that test some of its locations."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypeVar

import numpy as np

from tiltec_sk._nulls.field import Field, JointField, Sample
from tiltec_sk._stacks.base import ArrayStack, Block, MaskedStack, cut_blocks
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

    def run(self, jobs: Mapping[int, Callable[[Block], T]]) -> dict[int, T]:
        """Do each field's job on its share."""
        block, whole, found = self.block, cache(self.block.read), {}
        for k, picked in self.picked.items():
            share = Share(block.stack, block.columns[picked], self.positions[k], whole, picked)
            found[k] = jobs[k](share)
        return found


def share_blocks(fields: Sequence[Field]) -> list[SharedBlock]:
    """Cover the locations of some fields that have one stack."""
    union = np.any([field.space.inside for field in fields], axis=0)
    insides = [field.space.inside[union] for field in fields]
    positions = [np.cumsum(inside, dtype=np.int32) - 1 for inside in insides]
    shared = []
    for block in cut_blocks(fields[0].stack, union):
        picks = {k: inside[block.positions] for k, inside in enumerate(insides)}
        picks = {k: picked for k, picked in picks.items() if picked.any()}
        own = {k: positions[k][block.positions[picked]] for k, picked in picks.items()}
        shared.append(SharedBlock(block, picks, own))
    return shared


def share_parts(fields: Sequence[JointField]) -> Iterator[SharedBlock]:
    """Do so for each part in turn, with the positions running on from one part to the next."""
    starts = np.zeros(len(fields), np.int32)
    for name in fields[0].parts:
        own = [field.parts[name] for field in fields]
        for shared in share_blocks(own):
            yield replace(
                shared, positions={k: at + starts[k] for k, at in shared.positions.items()}
            )
        starts += [len(field.space) for field in own]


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
