"""Stacks from sequences of images: arrays, picture files, brain volumes."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tiltec_sk._formats.pictures import read_picture
from tiltec_sk._formats.volumes import is_volume, read_volume
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._spaces.volume import match_grid
from tiltec_sk._stacks.base import unmask
from tiltec_sk._stacks.patches import Patch, PatchStack
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import check_grid_size, check_memory
from tiltec_sk._utils.messages import Message
from tiltec_sk._utils.parallel import Runner, batches

_IMAGES_PER_TASK = 8


def numeric_array(values: Any, name: str) -> Array:
    """Return an array of real numbers, with masked entries as NaN."""
    values = unmask(values)
    if values.dtype.kind == "O":
        values = values.astype(float)
    check_real(values.dtype, name)
    return values


def check_real(dtype: Any, name: str) -> None:
    """Refuse values that are not real numbers."""
    if np.dtype(dtype).kind == "c":
        raise ValueError(f"Complex data not supported: pass the real part or modulus of {name}.")
    if np.dtype(dtype).kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers or booleans, not {dtype} values.")


def stack_sequence(images: Sequence[Any], runner: Runner) -> tuple[PatchStack, Grid]:
    """Read each image once. Arrays in a list are not copied; all else is kept compactly."""
    first = images[0]
    if is_volume(first):
        volume = read_volume(first)
        grid, data = volume.grid, volume.data
    else:
        data = _read_array(first, 0)
        grid = Grid(data.shape)
    check_grid_size(grid.shape, "X")
    if not 1 <= data.ndim <= 3:
        raise ValueError(
            f"Each image must have 1, 2 or 3 axes, but X[0] has shape {data.shape}. "
            "Reshape your data to (n_images, *image_shape), without a colour axis."
        )
    if isinstance(images, list | tuple) and all(isinstance(x, np.ndarray) for x in images):
        views = [Patch.view(_on_grid(image, k, grid)) for k, image in enumerate(images)]
        return PatchStack.from_patches(views, grid.shape), grid

    patches, held = [Patch.compact(data)], 0
    rest = range(1, len(images))
    parts = [rest[part] for part in batches(len(rest), _IMAGES_PER_TASK)]
    tasks = [partial(_compact, _share(images, part), part, grid) for part in parts]
    if hasattr(images, "conserve_memory"):  # an ImageCollection, whose cache is not thread-safe
        runner = replace(runner, n_jobs=1)
    for compacted in runner.run(tasks, "Reading images"):
        patches += compacted
        held += sum(patch.data.nbytes for patch in compacted if patch is not None)
        check_memory(
            held * len(images) // len(patches),
            f"Holding {len(images):,} images like these",
            Message(
                "Store them in one memory-mapped or zarr array, which is read block by block.",
                "Resample them to larger voxels.",
            ),
            limit=None,
        )
    return PatchStack.from_patches(patches, grid.shape), grid


def _share(images: Sequence[Any], numbers: range) -> Any:
    """Return what a task needs to index: its own items, or a lazy sequence whole."""
    return {k: images[k] for k in numbers} if isinstance(images, list | tuple) else images


def _compact(images: Any, numbers: range, grid: Grid) -> list[Patch | None]:
    return [Patch.compact(_on_grid(images[k], k, grid)) for k in numbers]


def _on_grid(image: Any, number: int, grid: Grid) -> Array:
    if is_volume(image) != (grid.affine is not None):
        raise ValueError(
            f"X mixes brain images with plain arrays or pictures (see X[{number}]), so they "
            "cannot be aligned. Give all in one form."
        )
    if grid.affine is not None:
        return match_grid(read_volume(image), grid)
    data = _read_array(image, number)
    if data.shape != grid.shape:
        raise ValueError(
            f"X[{number}] has shape {data.shape}, but X[0] has shape {grid.shape}. "
            "All images must lie on one grid."
        )
    return data


def _read_array(image: Any, number: int) -> Array:
    if isinstance(image, str | os.PathLike):
        return read_picture(image)
    return numeric_array(image, f"X[{number}]")
