"""Draw a map in the way that suits its grid."""

from typing import Any

import nibabel as nib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from numpy.typing import ArrayLike

from tiltec_sk._spaces.maps import Key, is_surface, map_data, n_axes
from tiltec_sk._utils.arrays import Array
from tiltec_sk.plotting._canvas import GREY, Scale, add_colorbar, open_frame

_N_CUTS = 5
_VEIL = ListedColormap([(1, 1, 1, 0.6)])
_OPACITY = 0.65  # of a map over a picture


def draw_map(
    ax: Axes,
    values: Array,
    mask: Any,
    scale: Scale,
    background: Any,
    cuts: Array | None,
    *,
    frames: bool = False,
    found: Array | None = None,
) -> None:
    """Draw the finite `values` on the grid of `mask`; on planes or `frames`, outline `found`."""
    if is_surface(mask):
        from tiltec_sk.plotting._surface import draw_surface

        draw_surface(ax, values, mask, scale, background)
    elif values.ndim == 1:
        ax.plot(values, color="black", linewidth=1.2, marker=".", markersize=2)
        ax.set(xlabel="Frame" if frames else "Position", xlim=(-0.5, len(values) - 0.5))
        ax.set_ylabel(scale.label, parse_math=False, usetex=False, fontsize=9)
        open_frame(ax)
    elif cuts is None:
        draw_plane(ax, values, mask, scale, background, found)
    elif hasattr(mask, "affine"):
        from tiltec_sk.plotting._brain import draw_slices

        draw_slices(ax, values, mask, scale, background, cuts)
    else:
        label = "Frame {}" if frames else "[:, :, {}]"
        draw_planes(ax, values, mask, scale, background, cuts, label, found)


def add_scale(ax: Axes, values: dict[Key, Array], masks: dict[Key, Any], scale: Scale) -> None:
    """Add a colour bar beside some single maps, if any of them shows a colour."""
    if any(n_axes(masks[key]) > 1 and np.isfinite(one).any() for key, one in values.items()):
        add_colorbar(ax, scale, 1.0 if () in values and values[()].ndim == 2 else 0.7)


def choose_cuts(
    cuts: ArrayLike | None, mask: Any, region: Array | None = None, peaks: Array | None = None
) -> Array | None:
    """Return the heights of a volume's slices: the caller's, or through peaks and a region."""
    if map_data(mask).ndim < 3:
        if cuts is not None:
            raise ValueError("cuts chooses the slices of a 3-D map. Leave it out for this one.")
        return None
    if cuts is not None:
        given = np.unique(np.asarray(cuts, dtype=float))
        if not given.size or not np.isfinite(given).all():
            raise ValueError(f"cuts must list the heights of one or more slices, got {cuts!r}.")
        return given
    affine = getattr(mask, "affine", np.eye(4))
    tested = map_data(mask) > 0
    chosen: list[float] = []
    candidates = [] if peaks is None else list(nib.affines.apply_affine(affine, peaks)[:, 2])
    spread = _spread(tested, affine)
    if region is not None and region.any():
        candidates = candidates[: _N_CUTS - 1] + _spread(region, affine) + candidates
    gap = max(np.ptp(spread) / (3 * _N_CUTS), np.abs(affine[2, :3]).max() / 2)
    for height in candidates + spread:
        if len(chosen) < _N_CUTS and all(abs(height - other) >= gap for other in chosen):
            chosen.append(height)
    return np.sort(chosen)


def _spread(region: Array, affine: Array) -> list[float]:
    """Return heights through a region, from its middle outward."""
    heights = np.argwhere(region) @ affine[2, :3] + affine[2, 3]
    return list(np.quantile(heights, [0.5, 0.27, 0.73, 0.07, 0.93], method="nearest"))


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
