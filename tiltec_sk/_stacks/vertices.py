"""Images on a grid without axes, such as a surface: held as they were given, or smoothed whole."""

from functools import partial

import numpy as np

from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._stacks.base import Stack, as_numbers
from tiltec_sk._utils.arrays import Array, Box
from tiltec_sk._utils.limits import check_memory
from tiltec_sk._utils.messages import advise, warn
from tiltec_sk._utils.parallel import Runner, batches

_SMOOTHED_VALUES = 2**23  # at once: enough images to repay nilearn's setting up of the mesh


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
        return VertexStack([[piece[a:b] for piece in side] for side, (a, b) in each])

    def read(self, images: slice = slice(None)) -> Array:
        first, last, _ = images.indices(self.n_images)
        values = np.empty((last - first, *self.shape), self._dtype)
        for side, start, stop in zip(self.sides, self.ends, self.ends[1:], strict=False):
            for piece, at in zip(side, self.firsts - first, strict=False):
                if at + piece.shape[1] > 0 and at < len(values):
                    some = piece[:, max(-at, 0) : len(values) - at]
                    values[max(at, 0) :][: some.shape[1], start:stop] = as_numbers(some).T
        return values

    def take(self, columns: Array) -> Array:
        values = np.empty((len(columns), self.n_images), self._dtype)
        for side, start, stop in zip(self.sides, self.ends, self.ends[1:], strict=False):
            mine = np.flatnonzero((columns >= start) & (columns < stop))
            rows = columns[mine] - start
            for piece, at in zip(side, self.firsts, strict=False):
                values[mine, at : at + piece.shape[1]] = as_numbers(piece[rows])
        return values.T

    @property
    def _dtype(self) -> np.dtype:
        kinds = {(type(piece), piece.dtype): piece for side in self.sides for piece in side}
        return np.result_type(*(as_numbers(piece[:0]) for piece in kinds.values()))


def smooth_whole(stack: Stack, grid: Grid, fwhm: float, floor: Array, runner: Runner) -> Stack:
    """Return the images less `floor`, smoothed, in single precision. NaN in `floor` makes zero."""
    size = 4 * stack.n_images * stack.shape[0]
    check_memory(size, "Smoothing these images", "Smooth their files first.", limit=None)
    parts = batches(stack.n_images, _SMOOTHED_VALUES // stack.shape[0])
    tasks = [partial(_smooth, stack, part, grid, fwhm, floor) for part in parts]
    pieces, changed = zip(*runner.run(tasks, "Smoothing"), strict=True)
    if not any(changed):
        warn(
            advise("{smoothing_fwhm} is too narrow for the vertices of this ", smoothing_fwhm=fwhm)
            + "mesh, and changes nothing."
        )
    return VertexStack([list(pieces)])


def _smooth(stack: Stack, part: slice, grid: Grid, fwhm: float, floor: Array) -> tuple[Array, bool]:
    values = np.ascontiguousarray(np.where(np.isnan(floor), 0, stack.read(part) - floor).T)
    smoothed = grid.smooth(values, fwhm)
    return smoothed.astype(np.float32), not np.array_equal(smoothed, values)
