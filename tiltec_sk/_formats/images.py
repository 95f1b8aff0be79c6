"""A statistic map that was made elsewhere."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import binary_fill_holes
from scipy.stats import iqr

from tiltec_sk._formats.pictures import read_picture
from tiltec_sk._formats.volumes import check_exists, is_volume, read_volume
from tiltec_sk._input.region import mask_on_grid, read_mask
from tiltec_sk._spaces.base import Complex
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._spaces.maps import is_surface, map_data
from tiltec_sk._spaces.volume import grid_of
from tiltec_sk._stacks.vertices import count_surfaces
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import check_grid_size
from tiltec_sk._utils.messages import Message, warn
from tiltec_sk._validation.images import numeric_array

_FARTHEST_CENTRE, _SPREAD_FACTOR = 4.0, 3.0  # more than strong effects do to a Z map
_FEWEST_RESELS = 10  # a smaller map can be flat, or of one sign, by chance


def read_map(source: Any) -> tuple[Array, Grid]:
    """Return the values of an array, a brain image, or a picture or NumPy file, and its grid."""
    if is_surface(source):
        if count_surfaces(source) != 1:
            raise ValueError(f"stat_map has shape {source.shape}, but must be one map.")
        return map_data(source).ravel().astype(float), grid_of(source)
    if is_volume(source):
        volume = read_volume(source)
        return volume.data.astype(float), volume.grid
    if isinstance(source, str | os.PathLike):
        source = _read_file(source)
    data = numeric_array(source, "stat_map")
    colour = data.ndim == 3 and data.shape[2] in (3, 4) and data.dtype == np.uint8
    if not (1 <= data.ndim <= 3 and data.size) or colour:
        raise ValueError(
            f"stat_map has shape {data.shape}, but must be one map with 1, 2 or 3 axes, without a "
            "colour axis. For a stack of trials, use TiltedECThresholder."
        )
    check_grid_size(data.shape, "stat_map")
    return data.astype(float), Grid(data.shape)


def read_finished_map(source: Any, mask: Any) -> tuple[Array, Complex]:
    """Return a map's values, and the locations to test."""
    data, grid = read_map(source)
    finite = np.isfinite(data)
    if mask is not None:
        region, grid = mask_on_grid(read_mask(mask), grid)
    elif grid.is_brain and (filled := finite & (data != 0)).any():
        region = filled if grid.affine is None else binary_fill_holes(filled)
    else:
        region = ~np.isnan(data)
    if not (region & finite).any():
        raise ValueError("The map is NaN or infinite all over the search region. Check both.")
    if lost := np.count_nonzero(region & ~finite):
        warn(f"{lost:,} locations of the search region are NaN or infinite, and are left out.")
    return data, grid.space(region & finite)


def warn_unless_z(data: Array, resels_each: float) -> None:
    """Point out a map whose values are plainly not standard normal. Zeros may be background."""
    values = data[np.isfinite(data) & (data != 0)]
    if not values.size:
        return
    centre, spread = np.median(values), iqr(values, scale="normal")
    odd = abs(centre) > _FARTHEST_CENTRE or spread > _SPREAD_FACTOR
    if values.size * resels_each >= _FEWEST_RESELS:
        odd |= spread < 1 / _SPREAD_FACTOR or not values.min() < 0 < values.max()
    if odd:
        warn(
            f"This does not look like a Z map: its values run from {values.min():.3g} to "
            f"{values.max():.3g}, about {centre:.3g} with a spread of {spread:.3g}, where Z has 0 "
            "and 1. The p-values are then wrong. Standardise it "
            + Message(
                "first, as by the mean and standard deviation of the pixels outside the mask.",
                "on the pixels outside the mask, with --standardize.",
            )
        )


def _read_file(source: Any) -> Array:
    path = Path(source).expanduser()
    if path.suffix.lower() != ".npy":
        return read_picture(path)
    check_exists(path)
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise ValueError(f"{path} is damaged, or holds no array of numbers: {error}") from error
