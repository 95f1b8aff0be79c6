"""Draw a map in the way that suits its grid."""

from typing import Any

import nibabel as nib
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._spaces import map_data
from .._spaces.maps import Key, is_surface, n_axes
from .._types import Array
from ._canvas import Scale, add_colorbar, open_frame
from ._flat import draw_plane, draw_planes

_N_CUTS = 5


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
        from ._surface import draw_surface

        draw_surface(ax, values, mask, scale, background)
    elif values.ndim == 1:
        ax.plot(values, color="black", linewidth=1.2, marker=".", markersize=2)
        ax.set(xlabel="Frame" if frames else "Position", xlim=(-0.5, len(values) - 0.5))
        ax.set_ylabel(scale.label, parse_math=False, usetex=False, fontsize=9)
        open_frame(ax)
    elif cuts is None:
        draw_plane(ax, values, mask, scale, background, found)
    elif hasattr(mask, "affine"):
        from ._brain import draw_slices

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
