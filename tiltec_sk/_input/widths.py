"""One stack at several smoothing widths."""

import math
from collections.abc import Sequence

import numpy as np

from tiltec_sk._input.stack import Stack
from tiltec_sk._types import Array, Box


class WidthStack(Stack):
    """Stacks on one grid, as the `layers` along a new first axis."""

    def __init__(self, layers: Sequence[Stack]) -> None:
        self.layers = layers
        self.n_images, self.shape = layers[0].n_images, (len(layers), *layers[0].shape)

    def crop(self, box: Box) -> Stack:
        return WidthStack([layer.crop(box[1:]) for layer in self.layers[box[0]]])

    def read(self, images: slice = slice(None)) -> Array:
        values = [layer.read(images) for layer in self.layers]
        return values[0][:, None] if len(values) == 1 else np.stack(values, axis=1)

    def take(self, columns: Array) -> Array:
        numbers, columns = np.divmod(columns, math.prod(self.shape[1:]))
        found = {k: self.layers[k].take(columns[numbers == k]) for k in np.unique(numbers)}
        taken = np.empty((self.n_images, len(columns)), np.result_type(*found.values()))
        for k, values in found.items():
            taken[:, numbers == k] = values
        return taken

    def tiles(self) -> list[Box]:
        """Keep each tile within one layer."""
        each = enumerate(self.layers)
        return [(slice(k, k + 1), *box) for k, layer in each for box in layer.tiles()]
