"""Pictures of a fine map: its credible sets, over its probabilities or over other values."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from skimage.measure import label, regionprops

from tiltec_sk._results.finemap import CREDIBLE_LEVEL, FineMap
from tiltec_sk._results.layout import feature_grid, grids_of
from tiltec_sk._results.settings import Settings
from tiltec_sk._spaces.maps import grid_of, map_data
from tiltec_sk._utils.arrays import Array
from tiltec_sk.plotting._background import read_background
from tiltec_sk.plotting._canvas import WARM, Scale, axes_or_new, figure_size, set_title
from tiltec_sk.plotting._cuts import choose_cuts
from tiltec_sk.plotting._maps import Panel, add_scale, draw_map

LEAST_SHOWN = 0.1  # a lower probability would tint most of the anatomy, and tell nothing
_LIGHT_TO_RED = ListedColormap(colormaps["YlOrRd"](np.linspace(0, 0.85, 256)))  # black shows on it
_PROBABILITY = Scale(_LIGHT_TO_RED, 0, 1, "Probability of being critical")


def plot_foci(
    fine_map: FineMap, background: Any, cuts: Any, thresholded: bool, ax: Axes | None
) -> Axes:
    """Do the work of `plot_result`."""
    values = _probabilities(fine_map, thresholded and grid_of(fine_map.mask).view != "profile")
    return draw_credible_sets(fine_map, values, _PROBABILITY, background, cuts, ax)


def draw_glass_foci(fine_map: FineMap, ax: Axes) -> None:
    """Do the work of `plot_glass_brain`."""
    from tiltec_sk.plotting._brain import draw_glass

    values = _probabilities(fine_map, thresholded=True)
    draw_glass(ax, values, fine_map.mask.affine, _PROBABILITY)
    add_scale(ax, {(): values}, grids_of(Settings.of(fine_map), fine_map.mask), _PROBABILITY)
    set_title(ax, f"Tested: {fine_map.description}", _count(fine_map) + _likely_bundles(fine_map))


def _probabilities(fine_map: FineMap, thresholded: bool) -> Array:
    """Return those to show, and NaN elsewhere. A bundle may run beyond what was tested."""
    probability = map_data(fine_map.probability_map)
    shown = (map_data(fine_map.mask) > 0) | (probability > 0)
    if thresholded:
        shown &= (probability >= LEAST_SHOWN) | (map_data(fine_map.label_map) > 0)
    return np.where(shown, probability, np.nan)


def _likely_bundles(fine_map: FineMap) -> str:
    if not Settings.of(fine_map).tracts:
        return ""
    rows = fine_map.foci[fine_map.foci["bundle_probability"] > 1 / 2]
    return "".join(f". Focus {row.focus} is most likely {row.bundle}" for row in rows.itertuples())


def draw_credible_sets(
    fine_map: FineMap,
    values: Array,
    scale: Scale,
    background: Any,
    cuts: Any,
    ax: Axes | None,
) -> Axes:
    """Outline the credible sets over the finite values of a map on their grid."""
    mask = fine_map.mask
    sets = map_data(fine_map.credible_map)
    settings = Settings.of(fine_map)
    behind = read_background(background, mask)
    heights = choose_cuts(cuts, mask, _targets(fine_map))
    ax = axes_or_new(ax, figure_size(mask, settings))
    panel = Panel(values, mask, scale, behind, heights, settings.is_bubbles, sets, True)
    draw_map(ax, replace(panel, features=feature_grid(settings, ())))
    grids = grids_of(settings, mask)
    if grids[()].view == "profile":
        _shade(ax, sets)
    add_scale(ax, {(): values}, grids, scale)
    verdict = _count(fine_map) + _marks(fine_map)
    set_title(ax, f"Tested: {fine_map.description}", verdict, has_names=bool(settings.features))
    return ax


def _targets(fine_map: FineMap) -> list[tuple[Any, Any]]:
    """Ask for a slice through each focus's centre, and then for more through the foci."""
    if "peak_2" not in fine_map.foci:
        return []
    peaks = fine_map.foci[["peak_0", "peak_1", "peak_2"]].to_numpy()
    return [(map_data(fine_map.label_map) > 0, peak) for peak in peaks]


def _count(fine_map: FineMap) -> str:
    count = len(fine_map.foci)
    rule = f"at family-wise p ≤ {Settings.of(fine_map).p:g}"
    if not count:
        return f"No focus {rule}"
    return f"1 focus {rule}" if count == 1 else f"{count} foci {rule}"


def _marks(fine_map: FineMap) -> str:
    if fine_map.foci.empty or grid_of(fine_map.mask).view == "surface":
        return ""
    what = "the centres or bundles" if _likely_bundles(fine_map) else "the centres"
    return f". {CREDIBLE_LEVEL:.0%} credible sets of {what} are marked"


def _shade(ax: Axes, sets: Array) -> None:
    for run in regionprops(label(sets[None])):
        first = run.bbox[1]
        last = run.bbox[3] - 1
        ax.axvspan(first - 0.5, last + 0.5, color=WARM, alpha=0.25, linewidth=0)
        where = (first + last) / 2, 0.98
        ax.text(*where, str(sets[first]), transform=ax.get_xaxis_transform(), ha="center", va="top")
