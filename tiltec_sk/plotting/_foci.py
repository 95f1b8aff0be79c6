"""Pictures of a fine map: its credible sets, over its probabilities or over other values."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from numpy.typing import ArrayLike
from skimage.measure import label, regionprops

from tiltec_sk._results.finemap import CREDIBLE_LEVEL, FineMap
from tiltec_sk._results.layout import feature_grid, grids_of
from tiltec_sk._results.settings import Settings
from tiltec_sk._spaces.maps import grid_of, map_data
from tiltec_sk._utils.arrays import Array
from tiltec_sk.plotting._background import read_background
from tiltec_sk.plotting._canvas import WARM, Scale, axes_or_new, figure_size, set_title
from tiltec_sk.plotting._maps import Panel, add_scale, choose_cuts, draw_map

LEAST_SHOWN = 0.1  # a lower probability would tint most of the anatomy, and tell nothing
_LIGHT_TO_RED = ListedColormap(colormaps["YlOrRd"](np.linspace(0, 0.85, 256)))  # black shows on it
_PROBABILITY = Scale(_LIGHT_TO_RED, 0, 1, "Probability of being critical")


def plot_foci(
    found: FineMap, background: Any, cuts: ArrayLike | None, thresholded: bool, ax: Axes | None
) -> Axes:
    """Do the work of `plot_result`."""
    values = _probabilities(found, thresholded and grid_of(found.mask).view != "profile")
    return draw_credible_sets(found, values, _PROBABILITY, background, cuts, ax)


def draw_glass_foci(found: FineMap, ax: Axes) -> None:
    """Do the work of `plot_glass_brain`."""
    from tiltec_sk.plotting._brain import draw_glass

    values = _probabilities(found, thresholded=True)
    draw_glass(ax, values, found.mask.affine, _PROBABILITY)
    add_scale(ax, {(): values}, grids_of(Settings.of(found), found.mask), _PROBABILITY)
    set_title(ax, f"Tested: {found.description}", _count(found) + _likely_bundles(found))


def _probabilities(found: FineMap, thresholded: bool) -> Array:
    """Return those to show, and NaN elsewhere. A bundle may run beyond what was tested."""
    probability = map_data(found.probability_map)
    shown = (map_data(found.mask) > 0) | (probability > 0)
    if thresholded:
        shown &= (probability >= LEAST_SHOWN) | (map_data(found.label_map) > 0)
    return np.where(shown, probability, np.nan)


def _likely_bundles(found: FineMap) -> str:
    if not Settings.of(found).tracts:
        return ""
    rows = found.foci[found.foci["bundle_probability"] > 1 / 2]
    return "".join(f". Focus {row.focus} is most likely {row.bundle}" for row in rows.itertuples())


def draw_credible_sets(
    found: FineMap,
    values: Array,
    scale: Scale,
    background: Any,
    cuts: ArrayLike | None,
    ax: Axes | None,
) -> Axes:
    """Outline the credible sets over the finite values of a map on their grid."""
    mask, sets, settings = found.mask, map_data(found.credible_map), Settings.of(found)
    behind = read_background(background, mask)
    heights = choose_cuts(cuts, mask, _targets(found))
    ax = axes_or_new(ax, figure_size(mask, settings))
    panel = Panel(values, mask, scale, behind, heights, settings.is_bubbles, sets, True)
    draw_map(ax, replace(panel, features=feature_grid(settings, ())))
    grids = grids_of(settings, mask)
    if grids[()].view == "profile":
        _shade(ax, sets)
    add_scale(ax, {(): values}, grids, scale)
    verdict = _count(found) + _marks(found)
    set_title(ax, f"Tested: {found.description}", verdict, has_names=bool(settings.features))
    return ax


def _targets(found: FineMap) -> list[tuple[Any, Any]]:
    """Ask for a slice through each focus's centre, and then for more through the foci."""
    if "peak_2" not in found.foci:
        return []
    peaks = found.foci[["peak_0", "peak_1", "peak_2"]].to_numpy()
    return [(map_data(found.label_map) > 0, peak) for peak in peaks]


def _count(found: FineMap) -> str:
    count = len(found.foci)
    rule = f"at family-wise p ≤ {Settings.of(found).p:g}"
    if not count:
        return f"No focus {rule}"
    return f"1 focus {rule}" if count == 1 else f"{count} foci {rule}"


def _marks(found: FineMap) -> str:
    if found.foci.empty or grid_of(found.mask).view == "surface":
        return ""
    what = "the centres or bundles" if _likely_bundles(found) else "the centres"
    return f". {CREDIBLE_LEVEL:.0%} credible sets of {what} are marked"


def _shade(ax: Axes, sets: Array) -> None:
    for run in regionprops(label(sets[None])):
        first, last = run.bbox[1], run.bbox[3] - 1
        ax.axvspan(first - 0.5, last + 0.5, color=WARM, alpha=0.25, linewidth=0)
        where = (first + last) / 2, 0.98
        ax.text(*where, str(sets[first]), transform=ax.get_xaxis_transform(), ha="center", va="top")
