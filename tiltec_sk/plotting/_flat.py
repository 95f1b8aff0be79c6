"""Maps without an affine: one plane, or a row of planes of a volume."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap

from .._types import Array
from ._canvas import GREY, Scale

_VEIL = ListedColormap([(1, 1, 1, 0.6)])
_OPACITY = 0.65  # of a map over a picture


def draw_plane(
    ax: Axes,
    values: Array,
    mask: Array,
    scale: Scale,
    background: Array | None,
    found: Array | None,
) -> None:
    """Draw the finite values over a picture, mark the region tested, and outline what was found."""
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
        **scale.colours,
    )
    if not mask.all() and background is None:
        outline(ax, mask, GREY, 0.6)
    if found is not None:
        outline(ax, found, "black" if background is None else "white", 1.2)
    ax.grid(False)
    ax.set(xlabel="Column (pixels)", ylabel="Row (pixels)")


def outline(ax: Axes, region: Array, colour: str, width: float) -> None:
    """Trace the very edges of a region's pixels, which a contour would round off."""
    padded, segments = np.pad(region, 1), []
    for axis, step in ((0, (1, 0)), (1, (0, 1))):
        starts = np.argwhere(np.diff(padded, axis=axis))[:, ::-1] - 0.5 - np.array(step)
        segments += list(np.stack([starts, starts + step], axis=1))
    lines = LineCollection(segments, colors=colour, linewidths=width, capstyle="projecting")
    ax.add_collection(lines, autolim=False)


def draw_planes(
    ax: Axes,
    values: Array,
    mask: Array,
    scale: Scale,
    background: Array | None,
    cuts: Array,
    label: str,
    found: Array | None,
) -> None:
    """Draw planes across the last axis of a volume, side by side."""
    if np.any(cuts != np.round(cuts)) or cuts.min() < 0 or cuts.max() >= values.shape[2]:
        raise ValueError(
            f"cuts must be indices from 0 to {values.shape[2] - 1}, got {cuts.tolist()}."
        )
    ax.set_axis_off()
    for place, cut in enumerate(cuts.astype(int)):
        panel = ax.inset_axes(((place + 0.03) / len(cuts), 0.1, 0.94 / len(cuts), 0.9))
        behind, marked = (None if a is None else a[..., cut] for a in (background, found))
        draw_plane(panel, values[..., cut], mask[..., cut], scale, behind, marked)
        panel.set(xticks=[], yticks=[], xlabel=label.format(cut), ylabel="")
