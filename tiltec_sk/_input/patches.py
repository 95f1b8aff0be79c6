"""A stack of separate images, each kept as small as it can be."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiltec_sk._input.boxes import bounding_box, box_shape, shift, whole
from tiltec_sk._input.stack import Stack, as_numbers
from tiltec_sk._types import Array, Box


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
        data = np.array(as_numbers(image[box]), order="C")
        present, level = data != 0, data.max()
        if np.array_equal(present, data == level):
            level = np.uint8(1) if level == 1 else level
            return cls(np.packbits(present, axis=-1), box, level)
        return cls(data, box)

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
        inner, placed = shift(shared, self.box, -1), shift(shared, box, -1)
        if self.level is None:
            return Patch(self.data[inner], placed)
        start, stop = inner[-1].start + self.skip, inner[-1].stop + self.skip
        data = self.data[(*inner[:-1], slice(start // 8, (stop + 7) // 8))]
        return Patch(data, placed, self.level, start % 8)

    def values(self) -> Array:
        """Return the values inside the box."""
        if self.level is None:
            return self.data
        length = self.box[-1].stop - self.box[-1].start
        bits = np.unpackbits(self.data, axis=-1, count=self.skip + length)[..., self.skip :]
        return bits if self.level == 1 else bits * self.level


class PatchStack(Stack):
    """Images held one by one. Patches are cropped when read or pickled, not before."""

    def __init__(self, patches: Sequence[Patch | None], box: Box, dtype: np.dtype) -> None:
        self.patches, self.box, self.dtype = patches, box, dtype
        self.n_images, self.shape = len(patches), box_shape(box)

    @classmethod
    def from_patches(cls, patches: Sequence[Patch | None], shape: tuple[int, ...]) -> "PatchStack":
        """Stack patches of whole images."""
        dtypes = {patch.dtype for patch in patches if patch is not None}
        return cls(patches, whole(shape), np.result_type(np.uint8, *dtypes))

    def crop(self, box: Box) -> Stack:
        return PatchStack(self.patches, shift(box, self.box), self.dtype)

    def read(self, images: slice = slice(None)) -> Array:
        patches = self._cropped(images)
        values = np.zeros((len(patches), *self.shape), dtype=self.dtype)
        for image, patch in zip(values, patches, strict=True):
            if patch is not None:
                image[patch.box] = patch.values()
        return values

    def _cropped(self, images: slice) -> list[Patch | None]:
        return [patch and patch.crop(self.box) for patch in self.patches[images]]

    def __reduce__(self) -> tuple[type, tuple]:
        return PatchStack, (self._cropped(slice(None)), whole(self.shape), self.dtype)
