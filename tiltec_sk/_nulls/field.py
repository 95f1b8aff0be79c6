"""What the statistic is computed from, and a sample of its locations."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from tiltec_sk._model.base import Design
from tiltec_sk._spaces.base import Complex
from tiltec_sk._spaces.parts import ByPart, Parts
from tiltec_sk._stacks.base import Block, Stack, cut_blocks, cut_rows
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import Runner

T = TypeVar("T")
_SAMPLE_VALUES = 2_000_000  # locations times images: a fixed cost, well below the main pass's
_SIZE_RANGE = (400, 6000)  # fewer make the threshold noisy, and more no longer move it
_LEAST_PER_STRATUM = 4  # so that one odd location does not stand for a whole stratum
_REACH_EDGES = np.arange(1.5, 7.1, 0.25)  # the scores at which thresholds lie
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # its multiples spread evenly, and out of step with rows


@dataclass(frozen=True)
class Field:
    """A stack, a design, the locations tested, and where work on them runs.

    `sampled` may hold the stack's values at all locations that a `Sample` needs. Locations
    with the same number in `signature` are equal in all images.
    """

    stack: Stack
    design: Design
    space: Complex
    runner: Runner
    sampled: Stack | None = None
    signature: Array | None = None

    def twins(self) -> tuple[Array, Array]:
        """Tell which positions are the first of some equal ones, and give each that one's rank."""
        if self.signature is None:
            return np.ones(len(self.space), bool), np.arange(len(self.space))
        numbers = self.signature[self.space.inside]
        positions = np.arange(len(numbers))
        firsts = np.full(numbers.max(initial=0) + 1, len(numbers))
        np.minimum.at(firsts, numbers, positions)
        own_first = firsts[numbers]
        is_first = own_first == positions
        return is_first, (np.cumsum(is_first) - 1)[own_first]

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

    def __init__(self, parts: ByPart[Field]) -> None:
        self.parts = parts
        first = next(iter(parts.values()))
        self.design = first.design
        self.runner = first.runner
        self.space = Parts.of(parts.apply(lambda field: field.space))

    def blocks(self, images: slice) -> list[Block]:
        """Return unread blocks that cover the space, in a run of the images."""
        blocks = []
        start = 0
        for field in self.parts.values():
            own = cut_blocks(field.stack.among(images), field.space.inside)
            blocks += [replace(block, positions=block.positions + start) for block in own]
            start += len(field.space)
        return blocks


def _visit(function: Callable[..., T], read: Callable[[], Array], *others: Array) -> T:
    return function(read(), *others)


@dataclass
class Sample:
    """Locations drawn within strata of the same cells and a similar reach.

    Strata keep the sum right where it matters most: boundary terms that nearly cancel, and the
    few locations that can still reach a high level.

    Attributes
    ----------
    strata : ndarray
        The stratum of every position of the space.
    cells : ndarray of shape (kinds, strata)
        One where a stratum's locations have a cell of that kind.
    sizes : ndarray
        How many locations were drawn from each. The next arrays list them stratum by stratum.
    positions, values, sides : ndarray
        As in `Field.map_neighbourhoods`.
    """

    strata: Array
    cells: Array
    sizes: Array
    positions: Array
    values: Array
    sides: Array

    @classmethod
    def draw(cls, field: Field, reach: Array | float = 0.0) -> "Sample":
        """Choose locations, and read them."""
        sample = cls.choose(field, reach)
        source = replace(field, stack=field.sampled or field.stack)
        neighbourhoods = source.map_neighbourhoods(_by_location, sample.positions, "Sampling")
        parts, read = zip(*neighbourhoods, strict=True)
        each_values, each_sides = zip(*read, strict=True)
        return replace(sample, values=_merge(each_values, parts), sides=_merge(each_sides, parts))

    @classmethod
    def choose(cls, field: Field, reach: Array | float) -> "Sample":
        """Return a sample without its values and sides."""
        space = field.space
        kinds = np.arange(len(field.space.cells))
        keys = np.digitize(reach, _REACH_EDGES) << len(kinds)
        for kind, present in zip(kinds, space.cell_minima(np.ones(1, np.uint8)), strict=True):
            keys = keys | present.astype(int) << kind
        totals = np.bincount(keys)
        present_keys = np.flatnonzero(totals)
        strata = np.searchsorted(present_keys, keys)
        totals = totals[present_keys]
        wanted = np.clip(_SAMPLE_VALUES // field.stack.n_images, *_SIZE_RANGE)
        sizes = np.clip(-(-wanted * totals // len(strata)), _LEAST_PER_STRATUM, totals)
        # Sort by stratum, in the top quarter of the bits, and then by that scrambled location.
        ranks = (space.locations.astype(np.uint64) * _GOLDEN) >> np.uint64(16)
        order = np.argsort(strata.astype(np.uint64) << np.uint64(48) | ranks)
        skips = (np.cumsum(totals) - totals) - (np.cumsum(sizes) - sizes)
        positions = order[np.arange(sizes.sum()) + skips.repeat(sizes)]

        unread = np.empty(0)
        return cls(strata, present_keys >> kinds[:, None] & 1, sizes, positions, unread, unread)

    @property
    def weights(self) -> Array:
        """How many locations each drawn one stands for."""
        return (np.bincount(self.strata) / self.sizes).repeat(self.sizes)

    def means(self, values: Array) -> Array:
        """Average over each stratum's drawn locations, which lie along the last axis."""
        return np.add.reduceat(values, np.cumsum(self.sizes) - self.sizes, axis=-1) / self.sizes


def _by_location(values: Array, sides: Array) -> tuple[Array, Array]:
    """Put each location's values together, so that they are quick to move."""
    return np.ascontiguousarray(values), sides


def _merge(pieces: Sequence[Array], places: Sequence[Array]) -> Array:
    """Return the rows of all pieces, each at its place."""
    shape = sum(map(len, places)), *pieces[0].shape[1:]
    merged = np.empty(shape, np.result_type(*{piece.dtype for piece in pieces}))
    for piece, own in zip(pieces, places, strict=True):
        merged[own] = piece
    return merged
