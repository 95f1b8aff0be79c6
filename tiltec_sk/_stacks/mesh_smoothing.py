"""Smooth along a surface as ``nilearn.image.smooth_img`` does, by diffusion.

In a step, each vertex is averaged with the mean of its neighbours.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import SINGLES, empty, lay_rows
from tiltec_sk._spaces.base import neighbours_within
from tiltec_sk._spaces.surface import Surface, triangle_areas
from tiltec_sk._stacks.base import Stack
from tiltec_sk._stacks.vertices import VertexStack
from tiltec_sk._utils.arrays import FWHM_PER_SIGMA, Array
from tiltec_sk._utils.limits import check_memory
from tiltec_sk._utils.messages import advise, warn
from tiltec_sk._utils.parallel import Runner, batches

_STEPS_FOR_A_VARIANCE = 1.14 * 4 * math.pi / 7  # of one vertex's area, by FreeSurfer's rule


class _Side(NamedTuple):
    """A hemisphere's `span`, its `vertices` with neighbours close together, and those there.

    No neighbour comes more than `lag` places after a vertex.
    """

    span: slice
    vertices: Array
    neighbours: Array
    lag: int
    n_steps: int


def smooth_on_mesh(stack: Stack, grid: Surface, fwhm: float, floor: Array, runner: Runner) -> Stack:
    """Return the images less `floor`, smoothed, in single precision. NaN in `floor` makes zero."""
    size = 4 * stack.n_images * stack.shape[0]
    check_memory(size, "Smoothing these images", "Smooth their files first.", limit=None)
    sides = runner.run_here([partial(_side, grid, n, fwhm) for n in grid.hemispheres], "Smoothing")
    if not any(side.n_steps for side in sides):
        warn(
            advise("{smoothing_fwhm} is too narrow for the vertices of this ", smoothing_fwhm=fwhm)
            + "mesh, and changes nothing."
        )
    smoothed = np.empty((stack.shape[0], stack.n_images), np.float32)
    tasks = []
    for side in sides:
        own = stack.crop((side.span,))
        for images in batches(stack.n_images, SINGLES):
            part = smoothed[side.span, images]
            tasks.append(partial(_smooth, own.among(images), side, floor[side.span], part))
    runner.run_here(tasks, "Smoothing")
    return VertexStack([[smoothed]])


def _side(grid: Surface, name: str, fwhm: float) -> _Side:
    own = grid.hemispheres[name]
    order = grid.neighbourly_order
    vertices = order[(order >= own.start) & (order < own.stop)]
    neighbours = neighbours_within(grid.neighbours, vertices)
    lag = int(np.max(neighbours - np.arange(len(vertices))[:, None], initial=1))
    return _Side(own, vertices - own.start, neighbours, lag, _n_steps(grid.mesh.parts[name], fwhm))


def _n_steps(part: Any, fwhm: float) -> int:
    area = triangle_areas(np.asarray(part.coordinates, float), part.faces).sum() / part.n_vertices
    return math.floor(_STEPS_FOR_A_VARIANCE * (fwhm / FWHM_PER_SIGMA) ** 2 / area + 1 / 2)


def _smooth(stack: Stack, side: _Side, floor: Array, smoothed: Array) -> None:
    """Fill `smoothed` from one side of at most a vector of images."""
    copies = empty(2, len(floor), SINGLES, dtype=np.float32)
    values, spare = copies
    lay_rows(stack.read(), np.arange(stack.n_images), floor, np.ones(len(floor)), 0.0, spare)
    spare[np.isnan(floor)] = 0
    spare.take(side.vertices, axis=0, out=values, mode="clip")  # other modes make a copy
    _compiled.diffuse(copies, side.neighbours, side.n_steps, side.lag)
    smoothed[side.vertices] = copies[side.n_steps % 2, :, : stack.n_images]
