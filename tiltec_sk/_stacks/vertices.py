"""Images on a surface, held as they were given, and smoothed by nilearn."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from tiltec_sk._spaces.maps import is_surface, map_data
from tiltec_sk._spaces.surface import Surface
from tiltec_sk._spaces.volume import Volume, match_grid
from tiltec_sk._stacks.base import Stack, as_numbers
from tiltec_sk._utils.arrays import Array, Box
from tiltec_sk._utils.limits import check_memory
from tiltec_sk._utils.messages import advise, warn
from tiltec_sk._utils.parallel import Runner, batches
from tiltec_sk._validation.images import check_real

_SMOOTHED_VALUES = 2**23  # at once: enough images to repay nilearn's setting up of the mesh


class VertexStack(Stack):
    """For each hemisphere in turn, a list of ``(vertices, images)`` arrays. None is copied."""

    def __init__(self, sides: list[list[Array]]) -> None:
        self.sides, self.ends = sides, np.cumsum([0, *(len(side[0]) for side in sides)])
        self.firsts = np.cumsum([0, *(piece.shape[1] for piece in sides[0])])
        self.n_images, self.shape = int(self.firsts[-1]), (int(self.ends[-1]),)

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


def count_surfaces(image: Any) -> int:
    """Return the number of maps in a ``SurfaceImage``."""
    if len(image.shape) > 2:
        raise ValueError(f"A SurfaceImage must be (vertices, images), but has shape {image.shape}.")
    return int(image.shape[1]) if len(image.shape) == 2 else 1


def stack_surfaces(images: Sequence[Any]) -> tuple[VertexStack, Surface]:
    """Refer to the data of some ``SurfaceImage``s, which must share their triangles."""
    sides: dict[str, list[Array]] = {}
    surface, held = None, 0
    for number, image in enumerate(images):
        if not is_surface(image) or (len(images) > 1 and count_surfaces(image) != 1):
            raise ValueError(
                f"X[{number}] is not one map on a surface, as X[0] is. Give one SurfaceImage of "
                "(vertices, images), or a list with one map each."
            )
        surface = surface or Surface.of(image.mesh)
        match_grid(Volume(np.empty(0), Surface.of(image.mesh), f"X[{number}]"), surface)
        for name in surface.hemispheres:
            values = image.data.parts[name]
            check_real(values.dtype, "X")
            sides.setdefault(name, []).append(values if values.ndim == 2 else values[:, None])
            held += values.nbytes
        if not isinstance(images, list | tuple):  # read just now, and not held by the caller
            size, what = held * len(images) // (number + 1), f"Holding {len(images):,} such images"
            check_memory(size, what, "Resample them to a coarser mesh.", limit=None)
    assert surface is not None
    return VertexStack(list(sides.values())), surface


def smooth_surfaces(
    stack: Stack, surface: Surface, fwhm: float, floor: Array, runner: Runner
) -> Stack:
    """Return the images less `floor`, smoothed, in single precision. NaN in `floor` makes zero."""
    size = 4 * stack.n_images * stack.shape[0]
    check_memory(size, "Smoothing these images", "Smooth their files first.", limit=None)
    parts = batches(stack.n_images, _SMOOTHED_VALUES // stack.shape[0])
    tasks = [partial(_smooth, stack, part, surface, fwhm, floor) for part in parts]
    pieces, changed = zip(*runner.run(tasks, "Smoothing"), strict=True)
    if not any(changed):
        warn(
            advise("{smoothing_fwhm} is too narrow for the vertices of this ", smoothing_fwhm=fwhm)
            + "mesh, and changes nothing."
        )
    return VertexStack([list(pieces)])


def _smooth(
    stack: Stack, part: slice, surface: Surface, fwhm: float, floor: Array
) -> tuple[Array, bool]:
    from nilearn.image import smooth_img

    values = np.ascontiguousarray(np.where(np.isnan(floor), 0, stack.read(part) - floor).T)
    smoothed = map_data(smooth_img(surface.wrap(values), fwhm)).reshape(values.shape)
    return smoothed.astype(np.float32), not np.array_equal(smoothed, values)
