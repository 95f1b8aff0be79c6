"""Images on a grid without axes, such as a surface, held as they were given."""

import numpy as np

from tiltec_sk._stacks.base import Stack, as_numbers
from tiltec_sk._utils.arrays import Array, Box, tile

# Each vertex's images lie together, so a pass by image comes back to the same memory many times.
_CACHED_VALUES = 2**21


class VertexStack(Stack):
    """For each hemisphere in turn, a list of ``(vertices, images)`` arrays. None is copied."""

    def __init__(self, sides: list[list[Array]]) -> None:
        self.sides = sides
        self.ends = np.cumsum([0, *(len(side[0]) for side in sides)])
        self.firsts = np.cumsum([0, *(piece.shape[1] for piece in sides[0])])
        self.n_images = int(self.firsts[-1])
        self.shape = (int(self.ends[-1]),)

    def crop(self, box: Box) -> Stack:
        own = (np.clip((box[0].start - start, box[0].stop - start), 0, None) for start in self.ends)
        each = zip(self.sides, own, strict=False)
        sides = [[piece[a:b] for piece in side] for side, (a, b) in each]
        return VertexStack([side for side in sides if len(side[0])])

    def among(self, images: slice) -> Stack:
        first, last, _ = images.indices(self.n_images)
        runs = [slice(max(first - at, 0), max(last - at, 0)) for at in self.firsts[:-1].tolist()]
        sides = []
        for side in self.sides:
            pieces = [piece[:, run] for piece, run in zip(side, runs, strict=True)]
            sides.append([piece for piece in pieces if piece.shape[1]])
        return VertexStack(sides)

    def read(self, images: slice = slice(None)) -> Array:
        if self._is_one_array:
            return as_numbers(self.sides[0][0][:, images]).T
        first, last, _ = images.indices(self.n_images)
        values = np.empty((last - first, *self.shape), self._dtype)
        for side, start, stop in zip(self.sides, self.ends, self.ends[1:], strict=False):
            for piece, at in zip(side, self.firsts - first, strict=False):
                if at + piece.shape[1] > 0 and at < len(values):
                    some = piece[:, max(-at, 0) : len(values) - at]
                    values[max(at, 0) :][: some.shape[1], start:stop] = as_numbers(some).T
        return values

    def take(self, columns: Array) -> Array:
        if self._is_one_array:
            return as_numbers(self.sides[0][0][columns]).T
        values = np.empty((len(columns), self.n_images), self._dtype)
        for side, start, stop in zip(self.sides, self.ends, self.ends[1:], strict=False):
            mine = np.flatnonzero((columns >= start) & (columns < stop))
            rows = columns[mine] - start
            for piece, at in zip(side, self.firsts, strict=False):
                values[mine, at : at + piece.shape[1]] = as_numbers(piece[rows])
        return values.T

    def tiles_by_image(self) -> list[Box]:
        size = min(max(_CACHED_VALUES // self.n_images, 1), self.block_size)
        return tile(self.shape, self.unit, size)

    @property
    def _is_one_array(self) -> bool:
        return len(self.sides) == len(self.sides[0]) == 1

    @property
    def _dtype(self) -> np.dtype:
        kinds = {(type(piece), piece.dtype): piece for side in self.sides for piece in side}
        return np.result_type(*(as_numbers(piece[:0]) for piece in kinds.values()))
