"""Smooth along a surface as ``nilearn.image.smooth_img`` does, by diffusion.

In a step, each vertex is averaged with the mean of its neighbours.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import SINGLES, empty, zeros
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
    """A hemisphere's `span`, its `vertices` with neighbours close together, and those there."""

    span: slice
    vertices: Array
    neighbours: Array
    n_steps: int


def smooth_on_mesh(stack: Stack, grid: Surface, fwhm: float, floor: Array, runner: Runner) -> Stack:
    """Return the images less `floor`, smoothed, in single precision. NaN in `floor` makes zero."""
    size = 4 * stack.n_images * stack.shape[0]
    check_memory(size, "Smoothing these images", "Smooth their files first.", limit=None)
    sides = [_side(grid, name, fwhm) for name in grid.hemispheres]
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
    return _Side(own, vertices - own.start, neighbours, _n_steps(grid.mesh.parts[name], fwhm))


def _n_steps(part: Any, fwhm: float) -> int:
    area = triangle_areas(np.asarray(part.coordinates, float), part.faces).sum() / part.n_vertices
    return math.floor(_STEPS_FOR_A_VARIANCE * (fwhm / FWHM_PER_SIGMA) ** 2 / area + 1 / 2)


def _smooth(stack: Stack, side: _Side, floor: Array, smoothed: Array) -> None:
    """Fill `smoothed` from one side of at most a vector of images."""
    values = zeros(len(side.vertices), SINGLES, dtype=np.float32)
    spare = empty(len(side.vertices), SINGLES, dtype=np.float32)
    own_floor = floor[side.vertices]
    np.subtract(stack.take(side.vertices).T, own_floor[:, None], out=values[:, : stack.n_images])
    values[np.isnan(own_floor)] = 0
    for _ in range(side.n_steps):
        _compiled.diffuse(values, side.neighbours, spare)
        values, spare = spare, values
    smoothed[side.vertices] = values[:, : stack.n_images]
