"""Brain slices and nilearn's glass brain. Left is on the left.

nilearn's own slices work through the whole volume for each layer, which is slow at 1 mm.
"""

from functools import partial
from typing import Any

import nibabel as nib
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.transforms import Affine2D, Bbox
from nilearn import datasets, image, plotting

from tiltec_sk._utils.arrays import Array, box_corners
from tiltec_sk.plotting._canvas import GREY, Scale
from tiltec_sk.plotting._cuts import Cuts
from tiltec_sk.plotting._outlines import number_labels, outline

_ZERO = 1e-30  # nilearn leaves out values below a threshold
_TINT = Scale(ListedColormap([(0.35, 0.6, 0.9, 0.22)]), 0, 1, "")
_GREYS = colormaps["gray"]
# For each axis of the cuts, the rows of an affine that lead to the right, up and out of the page.
_TURNS = [1, 2, 0, 3], [0, 2, 1, 3], [0, 1, 2, 3]
_GAP = 0.003
_MARGIN = 0.1  # of the height, for the labels below the brains


def draw_slices(
    ax: Axes,
    values: Array,
    mask: Any,
    scale: Scale,
    background: Any,
    cuts: Cuts,
    outlined: Array | None,
) -> None:
    """Draw slices of the finite values, tint the rest of the mask, and outline labels.

    All volumes are first turned so that the axis of the cuts points up, and called its height.
    """
    turn = _TURNS[cuts.axis]
    affine = mask.affine[turn]
    heights = cuts.places
    what = "Heights" if cuts.axis == 2 else "Positions"
    region = _upright(np.asarray(mask.dataobj), affine)
    corners = nib.affines.apply_affine(region.affine, [(0, 0, 0), np.subtract(region.shape, 1)])
    low, high = corners[:, 2]
    half = region.affine[2, 2] / 2
    if heights.min() < low - half or heights.max() > high + half:
        raise ValueError(
            f"cuts must be {what.lower()} from {low:g} to {high:g} mm, got {heights.tolist()}."
        )
    under, greys = _underlay(background, region, turn)
    anatomy = np.asarray(under.dataobj) != 0
    layers = [(under, _upright(anatomy, under.affine), greys)]
    # A tint, since an outline would look like a finding. Where all has a colour, none is needed.
    tested = np.asarray(mask.dataobj) > 0
    finite = np.isfinite(values)
    blank = tested & ~finite
    for layer, shown, colours in ((blank, blank, _TINT), (values, finite, scale)):
        if shown.any():
            layers.append((_upright(layer, affine), _upright(shown, affine), colours))
    # The underlay's extent alone could hide voxels, or pass one hemisphere off as both.
    needed = corners if background is None else _extent(finite | tested, affine)
    view = _view(np.vstack([needed, _extent(anatomy, under.affine)]), np.diag(region.affine))
    labels = None if outlined is None else _upright(outlined, affine)
    panels = []
    for cut in np.clip(heights, low, high).tolist():
        panel = ax.figure.figure.add_axes((0, 0, 1, 1), aspect="equal")
        for drawn in layers:
            _draw_layer(panel, cut, *drawn)
        panel.axis(view)
        panel.set_axis_off()
        name = f"{'xyz'[cuts.axis]} = {round(cut, 1) + 0:g}"
        _label(panel, name.replace("-", "−"), "LR" if cuts.axis else "PA")
        if labels is not None:
            _outline_slice(panel, cut, labels)
        panels.append(panel)
    _anchor(panels, ax)
    note = f"MNI152 template. {what} in mm." if isinstance(background, str) else f"{what} in mm."
    _footnote(ax, f"{note} Pale blue was tested." if blank.any() else note)


def draw_glass(ax: Axes, values: Array, affine: Array, scale: Scale) -> None:
    """Project the finite values of largest magnitude through an outline of the MNI brain."""
    display = plotting.plot_glass_brain(
        None, display_mode="lyrz", axes=ax, figure=ax.figure.figure, annotate=False, plot_abs=False
    )
    if (shown := np.isfinite(values)).any():
        data = np.where(shown, np.where(values == 0, 2 * _ZERO, values), 0).astype(np.float32)
        display.add_overlay(_upright(data, affine), threshold=_ZERO, **scale.colours)
    names = {"l": "Left hemisphere", "y": "From behind", "r": "Right hemisphere", "z": "From above"}
    for view, panel in display.axes.items():
        _label(panel.ax, names[view], "LR" if view in "yz" else "")
    _anchor([panel.ax for panel in display.axes.values()], ax)


def _upright(data: Array, affine: Array) -> Any:
    """Return the data on RAS axes, without interpolating between values."""
    if np.count_nonzero(affine[:3, :3]) == 3:  # flips and turns are enough, which copy nothing
        stored = data.view(np.uint8) if data.dtype == bool else data
        return nib.as_closest_canonical(nib.Nifti1Image(stored, affine, dtype=stored.dtype))
    plain = nib.Nifti1Image(np.nan_to_num(data).astype(np.float32), affine)
    return image.reorder_img(plain, resample="nearest", copy_header=True)


def _underlay(background: Any, region: Any, turn: list[int]) -> tuple[Any, Scale]:
    """Return an upright image, and its greys."""
    if background is None:
        return region, Scale(_GREYS, -6, 2, "")
    if isinstance(background, str):
        template = datasets.load_mni152_template()
        upright = _upright(np.asarray(template.dataobj), template.affine[turn])
        return upright, Scale(_GREYS, -0.3, 1.05, "")
    data = np.asarray(background.dataobj)
    low, high = np.percentile(data[data != 0], [1, 99.5])
    span = high - low or abs(high)
    greys = Scale(_GREYS, high - 1.3 * span, high + 0.15 * span, "")
    return _upright(data.astype(np.float32), background.affine[turn]), greys


def _draw_layer(ax: Axes, height: float, values: Any, shown: Any, scale: Scale) -> None:
    """Colour the voxels that are shown at a height."""
    plane = np.ma.masked_where(_plane(shown, height) == 0, _plane(values, height))
    ax.imshow(
        plane, origin="upper", extent=_edges(values), interpolation="nearest", **scale.colours
    )


def _plane(upright: Any, height: float) -> Array:
    """Return the axial slice at a height, as a picture. Beyond the volume it is zero."""
    index = round((height - upright.affine[2, 3]) / upright.affine[2, 2])
    if not 0 <= index < upright.shape[2]:
        return np.zeros(upright.shape[1::-1])
    return np.asarray(upright.dataobj)[:, ::-1, index].T


def _edges(upright: Any) -> tuple[float, float, float, float]:
    """Return the left, right, bottom and top of an axial slice, in mm."""
    ends = [(-0.5, -0.5, 0), np.subtract(upright.shape, 0.5)]
    (left, bottom, _), (right, top, _) = nib.affines.apply_affine(upright.affine, ends)
    return left, right, bottom, top


def _outline_slice(ax: Axes, height: float, labels: Any) -> None:
    steps = np.diag(labels.affine)[:3]
    corner = labels.affine[:3, 3]
    top = corner[1] + (labels.shape[1] - 1) * steps[1]
    to_mm = Affine2D().scale(steps[0], -steps[1]).translate(corner[0], top)
    plane = _plane(labels, height).astype(int)
    outline(ax, plane, "black", 1.0, to_mm + ax.transData)
    number_labels(ax, plane, to_mm + ax.transData)


def _extent(region: Array, affine: Array) -> Array:
    """Return the corners, in mm, of the box that holds a region."""
    return nib.affines.apply_affine(affine, box_corners(region))


def _view(points: Array, steps: Array) -> tuple[float, float, float, float]:
    """Return the left, right, bottom and top that hold some points, with a step to spare."""
    low = points.min(axis=0) - steps[:3]
    high = points.max(axis=0) + steps[:3]
    return low[0], high[0], low[1], high[1]


def _label(ax: Axes, name: str, sides: str) -> None:
    """Name a panel, and put a letter on each of its sides if there are any."""
    style: dict[str, Any] = {"transform": ax.transAxes, "fontsize": 9, "color": "black"}
    ax.text(0.5, -0.03, name, ha="center", va="top", **style)
    if sides:
        ax.text(0.1, 0.97, sides[0], ha="left", va="top", **style)
        ax.text(0.9, 0.97, sides[1], ha="right", va="top", **style)


def _footnote(ax: Axes, text: str) -> None:
    ax.text(0.5, 0, text, transform=ax.transAxes, ha="center", va="top", fontsize=8, color=GREY)


def _anchor(panels: list[Axes], ax: Axes) -> None:
    """Tie panels to the axes, so that they follow when a layout moves those."""
    ax.set_axis_off()
    widths = np.array([abs(np.diff(panel.get_xlim()).item()) for panel in panels])
    edges = np.append(0, np.cumsum(widths)) / widths.sum()
    for panel, left, right in zip(panels, edges, edges[1:], strict=False):
        box = Bbox.from_extents(left + _GAP, _MARGIN, right - _GAP, 1 - _GAP)
        panel.set_axes_locator(partial(_locate, ax, box))
        panel.set_in_layout(False)


def _locate(ax: Axes, box: Bbox, panel: Axes, renderer: Any) -> Bbox:
    return box.transformed(ax.transAxes).transformed(panel.figure.transSubfigure.inverted())
