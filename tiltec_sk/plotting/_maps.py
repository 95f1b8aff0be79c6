"""Draw a map in the view that its grid asks for: a profile, planes, slices or a surface."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from numpy.typing import ArrayLike

from tiltec_sk._spaces.features import ConnectionGrid, FeatureGrid
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._spaces.maps import Key, grid_of, map_data
from tiltec_sk._utils.arrays import Array
from tiltec_sk.plotting._canvas import GREY, Scale, add_colorbar
from tiltec_sk.plotting._features import draw_connections, draw_regions
from tiltec_sk.plotting._outlines import number_labels, outline
from tiltec_sk.plotting._profile import Axis, draw_curve

_N_CUTS = 5
_WITHOUT_COLOURS = ("profile", "features")
_ENOUGH_VOXELS = 2**15  # to find the quantiles of their heights
_VEIL = ListedColormap([(1, 1, 1, 0.6)])
_OPACITY = 0.65  # of a map over a picture


@dataclass(frozen=True)
class Panel:
    """The finite `values` on the grid of `mask`, and how to show them.

    `cuts` are the heights of a volume's slices, or a video's `frames`. On planes and slices, the
    labels `found` are outlined, and may be `numbered`. `features` names the values, if any does.
    """

    values: Array
    mask: Any
    scale: Scale
    background: Any
    cuts: Any
    frames: bool = False
    found: Array | None = None
    numbered: bool = False
    features: FeatureGrid | None = None


def draw_map(ax: Axes, panel: Panel) -> None:
    """Draw a single map."""
    grid = panel.features
    if isinstance(grid, ConnectionGrid):
        draw_connections(ax, panel.values, grid, panel.scale, panel.found)
    elif grid:
        draw_regions(ax, panel.values, grid, panel.scale.label, panel.found, np.abs(panel.values))
    else:
        _VIEWS[grid_of(panel.mask).view](ax, panel)


def _draw_profile(ax: Axes, panel: Panel) -> None:
    axis = Axis("Frame" if panel.frames else "Position", np.arange(len(panel.values)))
    draw_curve(ax, panel.values, panel.scale.label, axis)


def _draw_slices(ax: Axes, panel: Panel) -> None:
    from tiltec_sk.plotting._brain import draw_slices

    draw_slices(
        ax, panel.values, panel.mask, panel.scale, panel.background, panel.cuts, panel.found
    )


def _draw_surface(ax: Axes, panel: Panel) -> None:
    from tiltec_sk.plotting._surface import draw_surface

    draw_surface(ax, panel.values, panel.mask, panel.scale, panel.background)


def add_scale(ax: Axes, values: dict[Key, Array], grids: dict[Key, Grid], scale: Scale) -> None:
    """Add a colour bar beside some single maps, if any of them shows a colour."""
    coloured = (one for key, one in values.items() if grids[key].view not in _WITHOUT_COLOURS)
    if any(np.isfinite(one).any() for one in coloured):
        add_colorbar(ax, scale, 1.0 if () in values and values[()].ndim == 2 else 0.7)


def choose_cuts(
    cuts: ArrayLike | None, mask: Any, targets: Sequence[tuple[Any, Any]] = ()
) -> Array | None:
    """Return the heights of a volume's slices: the caller's, or through some targets.

    A target is a region and the indices of its peak, either of which may be None.
    """
    grid = grid_of(mask)
    if len(grid.shape) < 3:
        if cuts is not None:
            raise ValueError("cuts chooses the slices of a 3-D map. Leave it out for this one.")
        return None
    if cuts is not None:
        given = np.unique(np.asarray(cuts, dtype=float))
        if not given.size or not np.isfinite(given).all():
            raise ValueError(f"cuts must list the heights of one or more slices, got {cuts!r}.")
        return given
    chosen: list[float] = []
    candidates, spread = _shared_out(targets, grid), _spread(map_data(mask) > 0, grid)
    steps = grid.coordinates(np.eye(3)) - grid.coordinates(np.zeros(3))
    gap = max(np.ptp(spread) / (3 * _N_CUTS), np.abs(steps[:, 2]).max() / 2)
    for height in candidates + spread:
        if len(chosen) < _N_CUTS and all(abs(height - other) >= gap for other in chosen):
            chosen.append(height)
    return np.sort(chosen)


def _shared_out(targets: Sequence[tuple[Any, Any]], grid: Grid) -> list[float]:
    """Return the first target's peak, then heights in all of them by their shares of the area."""
    claims = []
    for region, peak in targets:
        heights = [] if peak is None else [grid.coordinates(np.array([peak], float))[0, 2]]
        size = 0 if region is None else np.count_nonzero(region)
        if size:
            heights += _spread(region, grid)
        area = size ** (2 / 3)
        claims += [(area / turn, height) for turn, height in enumerate(heights, 1)]
    return [height for _, height in claims[:1] + sorted(claims[1:], key=lambda claim: -claim[0])]


def _spread(region: Array, grid: Grid) -> list[float]:
    """Return heights through a region, from its middle outward."""
    voxels = np.flatnonzero(region)
    some = voxels[:: len(voxels) // _ENOUGH_VOXELS + 1]
    heights = grid.coordinates(np.transpose(np.unravel_index(some, region.shape)))[:, 2]
    return list(np.quantile(heights, [0.5, 0.27, 0.73, 0.07, 0.93], method="nearest"))


def _draw_plane(ax: Axes, panel: Panel) -> None:
    """Draw the finite values over a picture, mark the region tested, and outline what was found."""
    values, mask, background = panel.values, panel.mask, panel.background
    if background is not None:
        ax.imshow(background, cmap="gray", origin="upper", aspect="equal", interpolation="bilinear")
        if not mask.all():  # a veil, since an outline would look like a finding
            ax.imshow(
                np.where(mask, np.nan, 1), cmap=_VEIL, origin="upper", interpolation="nearest"
            )
    alpha = 1 if background is None else _OPACITY
    ax.imshow(
        values,
        alpha=alpha,
        origin="upper",
        aspect="equal",
        interpolation="nearest",
        **panel.scale.colours,
    )
    if not mask.all() and background is None:
        outline(ax, mask, GREY, 0.6)
    if panel.found is not None:
        outline(ax, panel.found, "black" if background is None else "white", 1.2)
        if panel.numbered:
            number_labels(ax, panel.found)
    ax.grid(False)
    ax.set(xlabel="Column (pixels)", ylabel="Row (pixels)")


def _draw_planes(ax: Axes, panel: Panel) -> None:
    """Draw planes across the last axis of a volume, side by side."""
    cuts, depth = panel.cuts, panel.values.shape[2]
    if np.any(cuts != np.round(cuts)) or cuts.min() < 0 or cuts.max() >= depth:
        raise ValueError(f"cuts must be indices from 0 to {depth - 1}, got {cuts.tolist()}.")
    ax.set_axis_off()
    volumes = {name: getattr(panel, name) for name in ("values", "mask", "background", "found")}
    for place, cut in enumerate(cuts.astype(int)):
        inset = ax.inset_axes(((place + 0.03) / len(cuts), 0.1, 0.94 / len(cuts), 0.9))
        planes = {name: each[..., cut] for name, each in volumes.items() if each is not None}
        _draw_plane(inset, replace(panel, **planes))
        label = f"Frame {cut}" if panel.frames else f"[:, :, {cut}]"
        inset.set(xticks=[], yticks=[], xlabel=label, ylabel="")


_VIEWS = {
    "profile": _draw_profile,
    "plane": _draw_plane,
    "planes": _draw_planes,
    "slices": _draw_slices,
    "surface": _draw_surface,
}
