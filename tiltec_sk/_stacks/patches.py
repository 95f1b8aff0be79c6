"""A stack of separate images, each kept as small as it can be."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import kernel_type
from tiltec_sk._stacks.base import Stack, as_numbers
from tiltec_sk._utils.arrays import Array, Box, bounding_box, box_shape, pack_bits, shift, whole


@dataclass(frozen=True)
class Patch:
    """The part of an image inside `box`; outside it the image is zero.

    With a `level`, the image holds only that value and zero, and `data` holds one bit a
    location along the last axis, the first `skip` of which are padding.
    """

    data: Array
    box: Box
    level: Any = None
    skip: int = 0

    @classmethod
    def view(cls, image: Array) -> "Patch":
        """Refer to an image that the caller holds anyway."""
        return cls(as_numbers(image), whole(image.shape))

    @classmethod
    def compact(cls, image: Array) -> "Patch | None":
        """Copy what is not zero, as bits if it is a binary mask. An empty image gives None."""
        box = bounding_box(image)
        if box is None:
            return None
        data = as_numbers(image[box])
        level = data.max()
        are_flags = data.dtype == np.uint8 and level == 1
        present = data.view(bool) if are_flags else data != 0
        if are_flags or np.array_equal(present, data == level):
            level = np.uint8(1) if level == 1 else level
            return cls(np.ascontiguousarray(pack_bits(present, "big")), box, level)
        return cls(data.copy(order="C"), box)

    @property
    def dtype(self) -> np.dtype:
        """The dtype that holds the image's values."""
        return self.data.dtype if self.level is None else self.level.dtype

    def crop(self, box: Box) -> "Patch | None":
        """Return the patch inside a box, in the box's coordinates."""
        shared = tuple(
            slice(max(a.start, b.start), min(a.stop, b.stop))
            for a, b in zip(self.box, box, strict=True)
        )
        if any(part.start >= part.stop for part in shared):
            return None
        inner = shift(shared, self.box, -1)
        placed = shift(shared, box, -1)
        if self.level is None:
            return Patch(self.data[inner], placed)
        start = inner[-1].start + self.skip
        stop = inner[-1].stop + self.skip
        data = self.data[(*inner[:-1], slice(start // 8, (stop + 7) // 8))]
        return Patch(data, placed, self.level, start % 8)


class _Masks(NamedTuple):
    """The binary patches of a stack, in the form that `_compiled.paint` takes."""

    bits: Array
    layout: Array
    levels: Array

    @classmethod
    def pack(cls, patches: list[Patch | None], dtype: np.dtype) -> "_Masks":
        """Move the bits into one array, and leave the patches in the list as views of it."""
        binary = [(k, p) for k, p in enumerate(patches) if p is not None and p.level is not None]
        starts = np.cumsum([0, *(patch.data.size for _, patch in binary)])
        bits = np.empty(starts[-1], np.uint8)
        layout = np.empty((len(binary), 9), int)
        for row, start, (k, patch) in zip(layout, starts, binary, strict=False):
            data = bits[start : start + patch.data.size].reshape(patch.data.shape)
            data[...] = patch.data
            patches[k] = replace(patch, data=data)
            box = _solid(patch.box)
            row[:] = k, start, patch.skip, *(s.start for s in box), *(s.stop for s in box)
        return cls(bits, layout, np.array([patch.level for _, patch in binary], dtype))


class PatchStack(Stack):
    """Images held one by one. Patches are cropped when read or pickled, not before."""

    is_held = True

    def __init__(self, patches: Sequence[Patch | None], box: Box, dtype: np.dtype) -> None:
        self.patches = list(patches)
        self.box = box
        self.dtype = dtype
        self.is_whole = True
        self.n_images = len(patches)
        self.shape = box_shape(box)
        self.masks = _Masks.pack(self.patches, dtype)
        self.graded = [(k, p) for k, p in enumerate(self.patches) if p and p.level is None]
        self.takes_sparsely = not self.graded

    @classmethod
    def from_patches(cls, patches: Sequence[Patch | None], shape: tuple[int, ...]) -> "PatchStack":
        """Stack patches of whole images."""
        dtypes = {patch.dtype for patch in patches if patch is not None}
        return cls(patches, whole(shape), kernel_type(np.result_type(np.uint8, *dtypes)))

    @property
    def holds_whole_masks(self) -> bool:
        """Whether every image holds only zero and one, and the stack is not cropped."""
        return self.is_whole and not self.graded and bool((self.masks.levels == 1).all())

    def crop(self, box: Box) -> Stack:
        cropped = object.__new__(PatchStack)
        vars(cropped).update(
            vars(self), box=shift(box, self.box), shape=box_shape(box), is_whole=False
        )
        return cropped

    def boxes(self, images: slice) -> list[Box | None]:
        inside = [patch and patch.crop(self.box) for patch in self.patches[images]]
        return [patch.box if patch else None for patch in inside]

    def read(self, images: slice = slice(None)) -> Array:
        first, last, _ = images.indices(self.n_images)
        values = self._paint(first, last, np.arange(math.prod(self.shape))).reshape(-1, *self.shape)
        start, stop = (bisect_left(self.graded, k, key=itemgetter(0)) for k in (first, last))
        for k, patch in self.graded[start:stop]:
            if inside := patch.crop(self.box):
                values[k - first][inside.box] = inside.data
        return values

    def take(self, columns: Array) -> Array:
        if self.graded:
            return super().take(columns)
        distinct, places = np.unique(columns, return_inverse=True)
        if len(distinct) == len(columns):
            return self._paint(0, self.n_images, columns)
        return self._paint(0, self.n_images, distinct).take(places, axis=1)

    def tally(self, weights: Array, images: Array) -> tuple[Array, Array, Array]:
        """Return maps of the count and the summed `weights` of some masks, and all their sizes."""
        layout = self.masks.layout
        shape = box_shape(_solid(self.box))
        layout = layout[np.isin(layout[:, 0], images)]
        counts = np.zeros(shape, np.int32)
        sums = np.zeros(shape)
        mask_sizes = np.zeros(len(layout), int)
        sizes = np.zeros(self.n_images)
        _compiled.tally(self.masks.bits, layout, weights[layout[:, 0]], counts, sums, mask_sizes)
        sizes[layout[:, 0]] = mask_sizes
        return counts.reshape(self.shape), sums.reshape(self.shape), sizes

    def _paint(self, first: int, last: int, columns: Array) -> Array:
        """Return some images' binary patches at some distinct columns."""
        values = np.zeros((last - first, len(columns)), self.dtype)
        box = _solid(self.box)
        mine = slice(*np.searchsorted(self.masks.layout[:, 0], [first, last]))
        layout = self.masks.layout[mine].copy()
        if len(layout) and len(columns):
            layout[:, 0] -= first
            lookup = np.full(box_shape(box), -1, np.int32)
            corner = np.array([part.start for part in box])
            lookup.flat[columns] = np.arange(len(columns))
            _compiled.paint(
                self.masks.bits, layout, self.masks.levels[mine], corner, lookup, values
            )
        return values

    def __reduce__(self) -> tuple[type, tuple]:
        patches = [patch and patch.crop(self.box) for patch in self.patches]
        return PatchStack, (patches, whole(self.shape), self.dtype)


def _solid(box: Box) -> Box:
    """Give a box three axes."""
    return (slice(0, 1),) * (3 - len(box)) + box
