"""Brain slices and the glass brain, through nilearn. Left is on the left."""

from typing import Any

import nibabel as nib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox, TransformedBbox
from nilearn import datasets, image, plotting

from .._types import Array
from ._canvas import GREY, Scale

_ZERO = 1e-30  # nilearn leaves out values below a threshold
_MARGIN = 0.1  # of the height, for the labels below the brains


def draw_slices(
    ax: Axes, values: Array, mask: Any, scale: Scale, background: Any, cuts: Array
) -> None:
    """Draw axial slices of the finite values, and outline the region tested."""
    region = _upright(np.asarray(mask.dataobj), mask.affine)
    heights = nib.affines.apply_affine(region.affine, [(0, 0, 0), np.subtract(region.shape, 1)])
    (low, high), half = heights[:, 2], region.affine[2, 2] / 2
    if cuts.min() < low - half or cuts.max() > high + half:
        raise ValueError(f"cuts must be heights from {low:g} to {high:g} mm, got {cuts.tolist()}.")
    under, darkest, lightest = _underlay(background, region)
    display = plotting.plot_img(
        under,
        display_mode="z",
        cut_coords=np.clip(cuts, low, high).tolist(),
        axes=ax,
        figure=ax.figure.figure,
        cmap="gray",
        vmin=darkest,
        vmax=lightest,
        threshold=_ZERO,
        colorbar=False,
        annotate=False,
        black_bg=False,
        resampling_interpolation="nearest",
    )
    _overlay(display, values, mask.affine, scale)
    for cut, panel in display.axes.items():
        _outline(panel.ax, region, cut)
        _label(panel.ax, f"z = {cut:.4g}".replace("-", "−"), sides=True)
    _anchor(display, ax)
    note = "MNI152 template. " if isinstance(background, str) else ""
    _footnote(ax, f"{note}Heights in mm. The line bounds the voxels tested.")


def draw_glass(ax: Axes, values: Array, affine: Array, scale: Scale) -> None:
    """Project the finite values of largest magnitude through an outline of the MNI brain."""
    display = plotting.plot_glass_brain(
        None, display_mode="lyrz", axes=ax, figure=ax.figure.figure, annotate=False, plot_abs=False
    )
    _overlay(display, values, affine, scale)
    names = {"l": "Left hemisphere", "y": "From behind", "r": "Right hemisphere", "z": "From above"}
    for view, panel in display.axes.items():
        _label(panel.ax, names[view], sides=view in "yz")
    _anchor(display, ax)


def _upright(data: Array, affine: Array) -> Any:
    """Return the data on RAS axes, without interpolating between values."""
    plain = nib.Nifti1Image(data.astype(np.float32), affine)
    return image.reorder_img(plain, resample="nearest", copy_header=True)


def _underlay(background: Any, region: Any) -> tuple[Any, float, float]:
    """Return an image, and the values that are black and white."""
    if background is None:
        return region, -6, 2
    if isinstance(background, str):
        return datasets.load_mni152_template(), -0.3, 1.05
    data = np.asarray(background.dataobj)
    low, high = np.percentile(data[data != 0], [1, 99.5])
    span = high - low or abs(high)
    return _upright(data, background.affine), high - 1.3 * span, high + 0.05 * span


def _overlay(display: Any, values: Array, affine: Array, scale: Scale) -> None:
    shown = np.isfinite(values)
    if shown.any():
        data = np.where(shown, np.where(values == 0, 2 * _ZERO, values), 0)
        display.add_overlay(_upright(data, affine), threshold=_ZERO, **scale.colours)


def _outline(ax: Axes, region: Any, cut: float) -> None:
    (dx, dy, dz), (x, y, z) = np.diag(region.affine)[:3], region.affine[:3, 3]
    plane = np.pad(np.asarray(region.dataobj)[:, :, round((cut - z) / dz)], 1)
    if plane.any():
        xs, ys = np.arange(-1, plane.shape[0] - 1), np.arange(-1, plane.shape[1] - 1)
        limits = ax.axis()
        ax.contour(x + dx * xs, y + dy * ys, plane.T, [0.5], colors="#222222", linewidths=0.4)
        ax.axis(limits)


def _label(ax: Axes, name: str, *, sides: bool) -> None:
    style: dict[str, Any] = {"transform": ax.transAxes, "fontsize": 9, "color": "black"}
    ax.text(0.5, 0, name, ha="center", va="top", **style)
    if sides:
        ax.text(0.1, 0.97, "L", ha="left", va="top", **style)
        ax.text(0.9, 0.97, "R", ha="right", va="top", **style)


def _footnote(ax: Axes, text: str) -> None:
    ax.text(0.5, 0, text, transform=ax.transAxes, ha="center", va="top", fontsize=8, color=GREY)


def _anchor(display: Any, ax: Axes) -> None:
    """Tie nilearn's panels to the axes, so that they follow when a layout moves those."""
    panels = [panel.ax for panel in display.axes.values()]
    widths = np.array([abs(np.diff(panel.get_xlim()).item()) for panel in panels])
    edges = np.append(0, np.cumsum(widths)) / widths.sum()
    for panel, left, right in zip(panels, edges, edges[1:], strict=False):
        box = Bbox.from_extents(left, _MARGIN, right, 1)
        place = TransformedBbox(box, ax.transAxes - panel.figure.transSubfigure)
        panel.set_axes_locator(lambda *_, place=place: place.frozen())
        panel.set_in_layout(False)
