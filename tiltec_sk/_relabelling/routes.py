"""The three ways to relabelled statistics: by differences, a matrix product, or smoothing last."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from tiltec_sk._compiled.layout import SINGLES, empty, lay_rows, untiled, zeros
from tiltec_sk._model.base import Design
from tiltec_sk._relabelling.blur import Blur
from tiltec_sk._relabelling.sums import COST_OF_A_TERM, Recipe, changing_share
from tiltec_sk._stacks.base import Block
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import batches

_GROUPS_AT_ONCE = 16  # of relabellings: 1,024, enough for a matrix product to run at full speed
_CHUNK_LOCATIONS = 1024  # their statistics at this many locations stay in the cache
_CHUNK_VALUES = 2**19  # and so do this many values, while they are standardised
_GLANCED_IMAGES = 8  # whose median stands for a location's usual value
_MOST_PRESENT = 3 / 4  # of the images; with more, copying their weights costs more than it saves
_LONGEST_ROW = 10  # times a standardised one; its sums' rounding stays far below a tie
_NEGLIGIBLE = 1e-20  # added to all values, since far smaller ones give slow, subnormal products


class Stretch(NamedTuple):
    """Some `groups` of relabellings at a `chunk` of locations.

    Each group's table begins `stride` values after the last one's in `labels`.
    """

    groups: slice
    chunk: slice
    labels: Array
    stride: int
    recipe: Recipe


class Route(Protocol):
    """A way to the statistics at some locations."""

    def stretches(self, weights: Array) -> Iterator[Stretch]:
        """Cover ``(groups, images, lanes)`` weights. Each stretch holds until the next is asked."""


@dataclass(frozen=True)
class Listed:
    """From the differences between neighbours, once they are listed."""

    recipe: Recipe

    def stretches(self, weights: Array) -> Iterator[Stretch]:
        groups = slice(0, len(weights))
        chunk = slice(0, len(self.recipe.factors))
        yield Stretch(groups, chunk, _flat(weights), weights[0].size, self.recipe)


@dataclass(frozen=True)
class Direct:
    """From the values of a block: by their differences or, if those are many, a matrix product."""

    block: Block
    design: Design
    factors: Array

    def listed(self) -> Listed | None:
        """Return a route that needs the images no more, if the differences are few."""
        return self._list(self._read())

    def _read(self) -> Array:
        return self.design.filled(self.block.read())

    def _list(self, values: Array) -> Listed | None:
        order = self.design.order
        if not self.design.is_linear:
            terms = self.design.sparse_terms(values, len(order) * values.shape[1] / COST_OF_A_TERM)
            return None if terms is None else Listed(Recipe.from_matrix(terms, self.factors))
        ordered = values if np.array_equal(order, np.arange(len(values))) else values[order]
        recipe = Recipe.by_differences(ordered, self.factors, self.design.centred)
        return Listed(recipe) if recipe else None

    def rows_if_dearer(self, share: float) -> tuple[Array, Array] | None:
        """Return a product's rows, and the numbers of the weights that they multiply.

        Returns None if differences would take less than a `share` of that product's work.
        """
        values = self._read()
        if COST_OF_A_TERM * changing_share(values) < share:
            return None
        if self.design.is_linear and (raw := self._raw_rows(values)):
            return raw
        return self._rows(values), np.arange(len(self.design.order))

    def _raw_rows(self, values: Array) -> tuple[Array, Array] | None:
        """Return the values times their factors, unless single precision is too coarse for those.

        The weights are free of the confounds, so the values need not be. Then an image that is
        empty throughout the block adds nothing, and is left out if there are many such.
        """
        order = self.design.order
        used = np.flatnonzero(np.take(values.any(axis=1), order))
        if len(used) > _MOST_PRESENT * len(order):
            used = np.arange(len(order))
        usual = np.zeros(values.shape[1])
        if self.design.centred and len(used) == len(order):
            some = values[order[:: max(len(order) // _GLANCED_IMAGES, 1)]]
            usual += np.sort(some, axis=0)[len(some) // 2]
        x = empty(values.shape[1], len(used), dtype=np.float32)
        lay_rows(values, order[used], usual, self.factors, _NEGLIGIBLE, x)
        return (x, used) if np.vecdot(x, x).max() <= _LONGEST_ROW**2 else None

    def _rows(self, values: Array) -> Array:
        """Return what multiplies the weights, with one padded row a location."""
        n_images = len(self.design.order)
        x = empty(values.shape[1], n_images, dtype=np.float32)
        x[:, n_images:] = 0
        for chunk in batches(len(x), max(_CHUNK_VALUES // n_images, SINGLES)):
            np.add(self.design.weighable(values[:, chunk].T), _NEGLIGIBLE, out=x[chunk, :n_images])
        return x

    def stretches(self, weights: Array) -> Iterator[Stretch]:
        values = self._read()
        order = self.design.order
        if listed := self._list(values):
            yield from listed.stretches(weights)
            return
        x = self._rows(values)[:, : len(order)]
        for groups in batches(len(weights), _GROUPS_AT_ONCE):
            columns = untiled(weights[groups, : len(order)])
            for chunk in batches(len(x), _CHUNK_LOCATIONS):
                rows = np.arange(chunk.stop - chunk.start)
                recipe = Recipe.picking(rows * (groups.stop - groups.start), np.ones(len(rows)))
                yield Stretch(groups, chunk, _flat(x[chunk] @ columns), SINGLES, recipe)


@dataclass(frozen=True)
class Smoothed:
    """From a `blur`, after each of whose slabs a chunk of locations may be ready.

    The labels belong to the images `order`, of `n_images`.
    """

    blur: Blur
    ready: dict[int, tuple[slice, Recipe]]
    order: Array
    n_images: int

    @classmethod
    def of(
        cls, blur: Blur, picked: Array, factors: Array, order: Array, n_images: int
    ) -> "Smoothed":
        """Take the locations that are `picked`, whose sums become statistics by `factors`."""
        slots = blur.slots[picked]
        ready = {}
        slabs, starts, sizes = np.unique(blur.slabs[picked], return_index=True, return_counts=True)
        for slab, chunk in zip(slabs.tolist(), map(slice, starts, starts + sizes), strict=True):
            ready[slab] = chunk, Recipe.picking(slots[chunk], factors[chunk])
        return cls(blur, ready, order, n_images)

    def stretches(self, weights: Array) -> Iterator[Stretch]:
        tables = self.blur.make_room()
        labels = zeros(self.n_images, SINGLES, dtype=np.float32)
        finished = _flat(tables[-1])
        for group, own in enumerate(weights):
            labels[self.order] = own
            for slab in self.blur.run(labels.ravel(), tables):
                if slab in self.ready:
                    chunk, recipe = self.ready[slab]
                    yield Stretch(slice(group, group + 1), chunk, finished, 0, recipe)


def _flat(values: Array) -> Array:
    """Return a read-only view, the one type for which the kernels are compiled."""
    return np.broadcast_to(np.asarray(values).ravel(), values.size)
