"""Recognise what the user passed as ``X``, and return a stack, its grid and its mask."""

import math
import os
from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from tiltec_sk._formats.surfaces import read_vertices
from tiltec_sk._formats.volumes import is_volume, load_image, read_data
from tiltec_sk._input.region import (
    grid_for_atlas,
    is_atlas,
    mask_array,
    mask_on_grid,
    read_mask,
    warn_of_unused_masker,
)
from tiltec_sk._input.trials import BubbleTrials
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._spaces.maps import is_brain, is_surface
from tiltec_sk._spaces.surface import Surface
from tiltec_sk._spaces.volume import grid_of
from tiltec_sk._stacks.base import ArrayStack, LazyStack, MaskedStack, Stack
from tiltec_sk._stacks.bubbles import BubbleStack
from tiltec_sk._stacks.vertices import count_surfaces, stack_surfaces
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import check_grid_size, check_memory
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.images import check_real, numeric_array, stack_sequence


def count_images(images: Any) -> int:
    """Return the number of images, without reading any."""
    if issparse(images):
        raise TypeError("A sparse matrix is not supported as X. Pass X.toarray() instead.")
    if is_surface(images):
        return count_surfaces(images)
    if is_volume(images):
        return int(_four_dimensional(images).shape[3])
    if isinstance(images, str | os.PathLike):
        raise ValueError(
            f"X is one path, {os.fspath(images)!r}. Pass a list of files, or use "
            "tiltec_sk.io.load_lesion_study, which matches files to a table by identifier."
        )
    if getattr(images, "shape", None) and not isinstance(images, BubbleTrials):
        if math.isnan(images.shape[0]):
            raise ValueError("X has unknown chunk sizes. Call X.compute_chunk_sizes() first.")
        return int(images.shape[0])
    if hasattr(images, "__array__") and not hasattr(images, "__len__"):
        return len(np.atleast_1d(np.asarray(images)))
    if isinstance(images, Set | Mapping) or not hasattr(images, "__len__"):
        raise TypeError(
            f"X must be an array, a 4-D Niimg, BubbleTrials or a list of images in the order of "
            f"the labels, not {type(images).__name__}."
        )
    return len(images)


def as_stack(images: Any, mask: Any, runner: Runner) -> tuple[Stack, Grid, Array]:
    """Return the stack, its grid, and the locations that the user asked for."""
    columns = not is_brain(images) and len(getattr(images, "shape", ())) == 2
    region = None if mask is None or is_atlas(mask) else read_mask(mask, for_columns=columns)
    stack, grid = _recognise(_on_mesh(images, getattr(region, "grid", None)), runner)
    check_grid_size(grid.shape, "X")
    if region is None:
        grid = grid if mask is None else grid_for_atlas(mask, grid)
        if not grid.is_brain and not isinstance(images, BubbleTrials):
            _refuse_colour(grid.shape)
        return stack, grid, np.ones(grid.shape, dtype=bool)
    if len(grid.shape) == 1 and not grid.is_brain and grid.shape != mask_array(region).shape:
        region = region if columns else read_mask(mask, for_columns=True)  # a list of rows
        inside = mask_array(region)
        if grid.shape[0] != inside.sum():
            raise ValueError(
                f"X has {grid.shape[0]:,} columns, but the mask of shape {inside.shape} selects "
                f"{inside.sum():,} locations. Pass the masker that gave the columns, or "
                "reshape X to (n_images, *mask.shape)."
            )
        return (
            MaskedStack.from_mask(stack, inside),
            getattr(region, "grid", Grid(inside.shape)),
            inside,
        )
    warn_of_unused_masker(mask)
    inside, grid = mask_on_grid(region, grid)
    return stack, grid, inside


def _on_mesh(images: Any, grid: Grid | None) -> Any:
    """Read a list of files, or of pairs of them, on the surface of the mask if it has one."""
    if not (isinstance(grid, Surface) and isinstance(images, list | tuple)):
        return images
    first = images[0][0] if isinstance(images[0], list | tuple) else images[0]
    if not isinstance(first, str | os.PathLike | Mapping):
        return images
    return [grid.wrap(read_vertices(files, grid)) for files in images]


def _recognise(images: Any, runner: Runner) -> tuple[Stack, Grid]:
    if is_surface(images):
        return stack_surfaces([images])
    if isinstance(images, BubbleTrials):
        return BubbleStack.from_trials(images), Grid(images.shape)
    if is_volume(images):
        return _stack_volumes(_four_dimensional(images))
    if (
        isinstance(images, pd.Series | np.ndarray)
        and images.ndim == 1
        and images.dtype.kind in "OU"
    ):
        images = list(images)  # a column of paths or images
    lazy = hasattr(images, "chunks") and not hasattr(images, "dims")
    if isinstance(images, Sequence) or hasattr(images, "conserve_memory"):
        on_surface = getattr(images, "on_surface", False) or (
            isinstance(images, list | tuple) and is_surface(images[0])
        )
        return stack_surfaces(images) if on_surface else stack_sequence(images, runner)
    if not lazy:
        images = numeric_array(images, "X")
    check_real(images.dtype, "X")
    shape = tuple(images.shape)
    if not 2 <= len(shape) <= 4:
        raise ValueError(
            f"X has shape {shape}, but images with 1, 2 or 3 axes are needed. "
            "Reshape your data to (n_images, *image_shape), without a colour axis."
        )
    if 0 in shape:
        raise ValueError(f"X has 0 feature(s) (shape={shape}) while a minimum of 1 is required.")
    return (LazyStack if lazy else ArrayStack)(images), Grid(shape[1:])


def _four_dimensional(source: Any) -> Any:
    image = load_image(source)
    if len(image.shape) < 4 or math.prod(image.shape[4:]) != 1:
        raise ValueError(
            f"X is one brain image of shape {image.shape}. Pass a 4-D image with one volume a "
            "subject, or a list of 3-D images."
        )
    return image


def _stack_volumes(image: Any) -> tuple[Stack, Grid]:
    stored = image.dataobj
    if not isinstance(stored, np.ndarray):
        scaled = (getattr(stored, "slope", 1), getattr(stored, "inter", 0)) != (1, 0)
        check_memory(
            math.prod(image.shape) * (8 if scaled else stored.dtype.itemsize),
            f"Reading a 4-D image of shape {image.shape}",
            "Pass a list of 3-D files, or a memory-mapped or zarr array with a mask image.",
            limit=None,
        )
    grid = grid_of(image)
    data = numeric_array(read_data(image), "X").reshape(*grid.shape, -1)
    return ArrayStack(np.moveaxis(data, 3, 0)), grid


def _refuse_colour(shape: tuple[int, ...]) -> None:
    if len(shape) != 3:
        return
    last = shape[2] in (3, 4) and min(shape[:2]) > 4
    if last or (shape[0] == 3 and min(shape[1:]) > 4):
        raise ValueError(
            f"Images of shape {shape} seem to have a colour axis. Convert them to grey (with "
            "skimage.color.rgb2gray) or choose one channel. If that axis really is spatial, "
            f"confirm it with mask=numpy.ones({shape}, dtype=bool)."
        )
