"""Where a volume is cut into slices."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._spaces.maps import grid_of, map_data
from tiltec_sk._utils.arrays import Array

AXES = {"sagittal": 0, "coronal": 1, "axial": 2}  # the coordinate that is constant in each slice
_N_CUTS = 5
_ENOUGH_VOXELS = 2**15  # to find the quantiles of their places

Target = tuple[Any, Any]  # a region and the indices of its peak, either of which may be None


class Cuts(NamedTuple):
    """The `places` of some slices along an `axis`: in mm, or as an array's indices."""

    places: Array
    axis: int


def choose_cuts(cuts: Any, mask: Any, targets: Sequence[Target] = ()) -> Cuts | None:
    """Return a volume's slices: where the caller says, or else through some targets."""
    grid = grid_of(mask)
    if len(grid.shape) < 3:
        if cuts is not None:
            raise ValueError("cuts chooses the slices of a 3-D map. Leave it out for this one.")
        return None
    axis, places = _read_cuts(cuts, grid)
    if places is not None:
        given = np.unique(np.asarray(places, dtype=float))
        if not given.size or not np.isfinite(given).all():
            raise ValueError(f"cuts must list the heights of one or more slices, got {cuts!r}.")
        return Cuts(given, axis)

    spread = _spread(map_data(mask) > 0, grid, axis)
    steps = grid.coordinates(np.eye(3)) - grid.coordinates(np.zeros(3))
    gap = max(np.ptp(spread) / (3 * _N_CUTS), np.abs(steps[:, axis]).max() / 2)
    chosen: list[float] = []
    for place in _shared_out(targets, grid, axis) + spread:
        if len(chosen) < _N_CUTS and all(abs(place - other) >= gap for other in chosen):
            chosen.append(place)
    return Cuts(np.sort(chosen), axis)


def _read_cuts(cuts: Any, grid: Grid) -> tuple[int, Any]:
    """Return the axis that is asked for, and any places along it."""
    if not isinstance(cuts, str | Mapping):
        return AXES["axial"], cuts
    by_name = {cuts: None} if isinstance(cuts, str) else cuts
    if len(by_name) != 1 or not by_name.keys() <= AXES.keys():
        raise ValueError(
            'cuts must name one of "axial", "coronal" and "sagittal", alone or with its places in '
            f'mm, as in {{"sagittal": [-40, -30]}}; got {cuts!r}.'
        )
    if not grid.is_brain:
        raise ValueError("An array has no anatomy. Give cuts as indices on its last axis.")
    ((name, places),) = by_name.items()
    return AXES[name], places


def _shared_out(targets: Sequence[Target], grid: Grid, axis: int) -> list[float]:
    """Return the first target's peak, then places in all of them by their shares of the area."""
    claims = []
    for region, peak in targets:
        places = []
        if peak is not None:
            places.append(grid.coordinates(np.array([peak], float))[0, axis])
        size = 0 if region is None else np.count_nonzero(region)
        if size:
            places += _spread(region, grid, axis)
        area = size ** (2 / 3)
        claims += [(area / turn, place) for turn, place in enumerate(places, 1)]
    others = sorted(claims[1:], key=lambda claim: -claim[0])
    return [place for _, place in claims[:1] + others]


def _spread(region: Array, grid: Grid, axis: int) -> list[float]:
    """Return places through a region, from its middle outward."""
    voxels = np.flatnonzero(region)
    some = voxels[:: len(voxels) // _ENOUGH_VOXELS + 1]
    places = grid.coordinates(np.transpose(np.unravel_index(some, region.shape)))[:, axis]
    return list(np.quantile(places, [0.5, 0.27, 0.73, 0.07, 0.93], method="nearest"))
