"""The statistic under many relabellings, by matrix products in bounded memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from tiltec_sk._design import Design
from tiltec_sk._field import Field
from tiltec_sk._input.blocks import Block
from tiltec_sk._parallel import batches
from tiltec_sk._types import Array

# Labels in one batch, and its draws. Each batch has its own seed, so these fix a seeded result.
_LABEL_VALUES, _BATCH_RANGE = 2**21, (256, 1024)
_CHUNK_LOCATIONS = 1024  # a batch's statistics at this many locations stay in the cache
_CHUNK_VALUES = 2**19  # and so do this many values, while they are standardised
_NEGLIGIBLE = 1e-20  # smaller values could give subnormal products, which are slow


@dataclass(frozen=True)
class Relabellings:
    """Null labels in batches, each drawn again from its own seed whenever it is needed."""

    design: Design
    seed: int
    count: int
    listed: Array | None = None

    @classmethod
    def plan(cls, design: Design, count: int, seed: int) -> "Relabellings":
        """Draw `count` of them, or list them all if there are no more than that."""
        listed = design.arrangements(count)
        return cls(design, seed, count if listed is None else len(listed), listed)

    @property
    def parts(self) -> list[slice]:
        """The batches."""
        return batches(self.count, np.clip(_LABEL_VALUES // len(self.design.order), *_BATCH_RANGE))

    def products(self, block: Block, parts: list[slice]) -> Iterator[tuple[slice, slice, Array]]:
        """Yield a batch, a chunk of a block's columns, and their statistics, a row a draw."""
        x = np.empty((len(block.columns), len(self.design.order)), dtype=np.float32)
        for chunk, values in block.read(_CHUNK_VALUES):
            x[chunk] = self.design.standardize(values.T)[0]
            np.copyto(x[chunk], 0, where=np.abs(x[chunk]) < _NEGLIGIBLE)
        for part in parts:
            if self.listed is None:
                rng = np.random.default_rng([self.seed, part.start])
                labels = self.design.draw(rng, part.stop - part.start)
            else:
                labels = self.listed[part]
            for chunk in batches(len(x), _CHUNK_LOCATIONS):
                yield part, chunk, labels @ x[chunk].T


def count_errors(field: Field, relabellings: Relabellings, rules: Sequence[Array]) -> Array:
    """Count, for each rule, the relabellings in which some location is significant.

    A rule is ``(2, locations)``: the lower and the upper critical value.
    """
    bounds = np.array(rules, dtype=np.float32)
    tasks = [
        partial(_block_errors, b, relabellings, bounds[..., b.positions]) for b in field.blocks()
    ]
    errors = np.zeros((len(rules), relabellings.count), dtype=bool)
    for block in field.runner.run(tasks, "Relabelling", large_products=True):
        errors |= block
    return errors.sum(axis=1)


def _block_errors(block: Block, relabellings: Relabellings, bounds: Array) -> Array:
    errors = np.zeros((len(bounds), relabellings.count), dtype=bool)
    for part, chunk, statistics in relabellings.products(block, relabellings.parts):
        for row, (lower, upper) in zip(errors, bounds[..., chunk], strict=True):
            if lower.max() > -np.inf:
                row[part] |= (statistics <= lower).any(axis=1)
            if upper.min() < np.inf:
                row[part] |= (statistics >= upper).any(axis=1)
    return errors
