"""Draw a map in the view that its grid asks for: a profile, planes, slices or a surface."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from tiltec_sk._spaces.features import ConnectionGrid, FeatureGrid
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._spaces.maps import Key, grid_of
from tiltec_sk._utils.arrays import Array
from tiltec_sk.plotting._canvas import GREY, Scale, add_colorbar
from tiltec_sk.plotting._features import draw_connections, draw_regions
from tiltec_sk.plotting._outlines import number_labels, outline
from tiltec_sk.plotting._profile import Axis, draw_curve

_WITHOUT_COLOURS = ("profile", "features")
_VEIL = ListedColormap([(1, 1, 1, 0.6)])
_OPACITY = 0.65  # of a map over a picture


@dataclass(frozen=True)
class Panel:
    """The finite `values` on the grid of `mask`, and how to show them.

    `cuts` are a volume's slices, or a video's `frames`. On planes and slices, the
    labels in `outlined` get a line, and may be `numbered`. `features` may name the values.
    """

    values: Array
    mask: Any
    scale: Scale
    background: Any
    cuts: Any
    frames: bool = False
    outlined: Array | None = None
    numbered: bool = False
    features: FeatureGrid | None = None


def draw_map(ax: Axes, panel: Panel) -> None:
    """Draw a single map."""
    grid = panel.features
    if isinstance(grid, ConnectionGrid):
        draw_connections(ax, panel.values, grid, panel.scale, panel.outlined)
    elif grid:
        draw_regions(
            ax, panel.values, grid, panel.scale.label, panel.outlined, np.abs(panel.values)
        )
    else:
        _VIEWS[grid_of(panel.mask).view](ax, panel)


def _draw_profile(ax: Axes, panel: Panel) -> None:
    axis = Axis("Frame" if panel.frames else "Position", np.arange(len(panel.values)))
    draw_curve(ax, panel.values, panel.scale.label, axis)


def _draw_slices(ax: Axes, panel: Panel) -> None:
    from tiltec_sk.plotting._brain import draw_slices

    draw_slices(
        ax, panel.values, panel.mask, panel.scale, panel.background, panel.cuts, panel.outlined
    )


def _draw_surface(ax: Axes, panel: Panel) -> None:
    from tiltec_sk.plotting._surface import draw_surface

    draw_surface(ax, panel.values, panel.mask, panel.scale, panel.background)


def add_scale(ax: Axes, values: dict[Key, Array], grids: dict[Key, Grid], scale: Scale) -> None:
    """Add a colour bar beside some single maps, if any of them shows a colour."""
    coloured = (one for key, one in values.items() if grids[key].view not in _WITHOUT_COLOURS)
    if any(np.isfinite(one).any() for one in coloured):
        add_colorbar(ax, scale, 1.0 if () in values and values[()].ndim == 2 else 0.7)


def _draw_plane(ax: Axes, panel: Panel) -> None:
    """Draw the finite values over a picture, mark the region tested, and outline what was found."""
    values = panel.values
    mask = panel.mask
    background = panel.background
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
    if panel.outlined is not None:
        outline(ax, panel.outlined, "black" if background is None else "white", 1.2)
        if panel.numbered:
            number_labels(ax, panel.outlined)
    ax.grid(False)
    ax.set(xlabel="Column (pixels)", ylabel="Row (pixels)")


def _draw_planes(ax: Axes, panel: Panel) -> None:
    """Draw planes across the last axis of a volume, side by side."""
    cuts = panel.cuts.places
    depth = panel.values.shape[2]
    if np.any(cuts != np.round(cuts)) or cuts.min() < 0 or cuts.max() >= depth:
        raise ValueError(f"cuts must be indices from 0 to {depth - 1}, got {cuts.tolist()}.")
    ax.set_axis_off()
    volumes = {name: getattr(panel, name) for name in ("values", "mask", "background", "outlined")}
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
