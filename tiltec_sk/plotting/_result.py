"""Pictures of what was found."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from tiltec_sk._results.finemap import FineMap
from tiltec_sk._results.layout import decisive, finding_name, grids_of, has_slices
from tiltec_sk._results.outcomes import split_outcomes
from tiltec_sk._results.result import ThresholdResult, check_result
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.tables import leading_clusters
from tiltec_sk._results.wording import counted, criterion
from tiltec_sk._spaces.maps import Key, arrays, flat, grids, leaves
from tiltec_sk._utils.arrays import Array
from tiltec_sk.plotting._background import has_mni_grid, read_backgrounds
from tiltec_sk.plotting._canvas import (
    Scale,
    axes_or_new,
    figure_size,
    open_panels,
    set_title,
    tidy_panels,
)
from tiltec_sk.plotting._cuts import Cuts, choose_cuts
from tiltec_sk.plotting._foci import draw_glass_foci, plot_foci
from tiltec_sk.plotting._maps import Panel, add_scale, draw_map
from tiltec_sk.plotting._profile import SCORE_LABELS, draw_named, draw_profile
from tiltec_sk.plotting._stimulus import HEADING, can_rebuild, draw_rebuilt, rebuild

_CURVES = ("profile", "features")  # the views that have a legend, and can show the effect


def plot_result(
    result: ThresholdResult | FineMap,
    *,
    background: Any = "auto",
    cuts: Any = None,
    thresholded: bool = True,
    axis: Any = None,
    effect: bool | str = False,
    ax: Axes | None = None,
) -> Axes:
    """Show the significant clusters: on a profile, outlined over a picture, or on slices.

    Each outcome, part or width gets a panel. Spatial-frequency bands over a `background` get one
    more, that of `plot_stimulus`. A video shows frames, which must be its last axis. A fine map
    shows the probability that each location is critical, with the credible sets outlined. Named
    regions get a bar each, and connections a matrix; of many regions, the leading ones are drawn.

    Parameters
    ----------
    result : ThresholdResult or FineMap
        What to draw.
    background : array, path, Niimg, "auto", "mni152" or None, default="auto"
        The stimulus, grey or RGB, at the map's size; without one a plane shows every score. For
        brain maps, an anatomical image in the same space, or the MNI152 template. "auto" draws
        the template only if the map has the field of view of a standard MNI grid. For a surface,
        a ``SurfaceImage`` whose mesh, such as an inflated one, is drawn instead. Parts take
        one background, or a dict.
    cuts : array-like, str or dict, optional
        The slices of a 3-D map: z in mm, or for an array indices on its last axis. By default up
        to five: through the strongest peak, and through the clusters by their size. "coronal" or
        "sagittal" turns those of a brain, and ``{"sagittal": [-40, -30]}`` places them too.
    thresholded : bool, default=True
        If False, colour every score, significant or not; or every probability, however small.
    axis : str, array-like or pandas.Index, optional
        For a profile: the name of its axis, the place of each point on it, or both as a named
        ``Index``. By default, the columns of the table that was fitted, if they are named numbers.
        Points that are even in their ratios get a logarithmic axis.
    effect : bool or str, default=False
        For a profile or a table of regions: draw ``effect_map``, in the data's own units, in place
        of the score. Text becomes its label, as in ``"Kernel (dB)"``.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from tiltec_sk import TiltedECThresholder
    >>> images = np.random.default_rng(0).normal(size=(80, 12, 12))
    >>> result = TiltedECThresholder().fit_transform(images, images[:, 3, 4])
    >>> ax = plot_result(result, background=images[0], ax=Figure().subplots())
    >>> ax.get_title().splitlines()[-1]
    '1 cluster at family-wise p ≤ 0.05'
    """
    if axis is not None or effect:
        _check_profile(result, axis, effect)
    if isinstance(result, FineMap):
        return plot_foci(result, background, cuts, thresholded, ax)
    check_result(result)
    masks = leaves(result.mask)
    labels = arrays(result.label_map)
    settings = Settings.of(result)
    behind = read_backgrounds(background, result.mask)
    frames = settings.is_bubbles
    owners = _owners(result)
    heights = {key: _cuts(*owners[key], cuts) for key in masks}
    rebuilt = None
    if thresholded and can_rebuild(result, background):
        rebuilt = rebuild(result, background)
    extra = () if rebuilt is None else (HEADING,)
    ax = axes_or_new(ax, figure_size(result.mask, settings, len(extra)))
    values, scale = scores_to_show(result, behind, thresholded)
    panels = open_panels(ax, result.mask, settings, extra)
    legend: dict[str, Any] = {}
    each_grid: dict[Key, Any] = grids_of(settings, result.mask)
    for key, grid in each_grid.items():
        if grid.view == "profile":
            legend |= draw_profile(panels[key], *owners[key], axis, effect)
            continue
        if grid.view == "features":
            legend |= draw_named(panels[key], *owners[key], grid, effect)
            continue
        panel = Panel(values[key], masks[key], scale, behind[key], heights[key], frames)
        if grid.view == "connections":
            panel = replace(panel, outlined=labels[key], features=grid)
        elif frames or grid.view == "plane":
            panel = replace(panel, outlined=labels[key], numbered=grid.view == "plane")
        draw_map(panels[key], panel)
    if legend:
        first = next(key for key, grid in each_grid.items() if grid.view in _CURVES)
        panels[first].legend(legend.values(), legend, fontsize=8)
    if rebuilt is not None:
        draw_rebuilt(panels[HEADING], rebuilt)
    tidy_panels(panels, settings)
    add_scale(ax, values, each_grid, scale)
    tested, outcome = _title(result)
    if not thresholded:
        outcome = f"All scores, not thresholded. {outcome}"
    set_title(ax, tested, outcome, has_names=bool(settings.features))
    return ax


def _check_profile(result: Any, axis: Any, effect: bool | str) -> None:
    views = _CURVES if axis is None else ("profile",)
    if not isinstance(result, ThresholdResult) or any(
        grid.view not in views for grid in grids_of(Settings.of(result), result.mask).values()
    ):
        raise ValueError(
            "axis and effect are for a thresholder's result with one axis, and effect also for "
            "one of a table of regions. Leave them out."
        )
    if effect and result.effect_map is None:
        raise ValueError("This result has no effect_map, since it was not fitted to the images.")


def _owners(result: ThresholdResult) -> dict[Key, tuple[ThresholdResult, Key]]:
    """Return, for each single map, its outcome's own result and its key there."""
    each = split_outcomes(result)
    if not each.names:
        return {key: (result, key) for key in leaves(result.mask)}
    return {key: (each[key[0]], key[1:]) for key in leaves(result.mask)}


def scores_to_show(
    result: ThresholdResult, behind: dict[Key, Any], thresholded: bool = True
) -> tuple[dict[Key, Array], Scale]:
    """Return the values that get a colour over some backgrounds, and their scale."""
    if not thresholded or shows_every_score(result, behind):
        return _all_scores(result)
    return _significant_scores(result)


def shows_every_score(result: ThresholdResult, behind: dict[Key, Any]) -> bool:
    """Tell whether the usual picture has nothing behind it, and so room for all scores."""
    frames = Settings.of(result).is_bubbles
    each = grids(result.mask).items()
    return all(behind[key] is None and (grid.n_axes < 3 or frames) for key, grid in each)


def plot_glass_brain(
    result: ThresholdResult | FineMap, *, assume_mni: bool = False, ax: Axes | None = None
) -> Axes:
    """Project every significant voxel through an outline of the MNI brain.

    Parameters
    ----------
    result : ThresholdResult or FineMap
        From brain images in MNI space. A fine map shows its probabilities, and so its bundles.
    assume_mni : bool, default=False
        State that the images are in MNI space, though not on one of its standard grids.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from tiltec_sk import TiltedECThresholder, datasets
    >>> cohort = datasets.make_lesion_cohort(60, resolution=8, random_state=0)
    >>> result = TiltedECThresholder(adjust_total=True).fit_transform(cohort.images, cohort.score)
    >>> ax = plot_glass_brain(result, ax=Figure().subplots())
    """
    if not isinstance(result, FineMap):
        check_result(result)
    masks = leaves(result.mask)
    if not has_slices(result):
        raise ValueError("A glass brain needs a result from brain volumes. Use plot_result.")
    if not (assume_mni or all(map(has_mni_grid, masks.values()))):
        raise ValueError(
            "The glass brain is an outline of the MNI template, and this result is not on a "
            "standard MNI grid. Use plot_result or, if it is in MNI space, pass assume_mni=True."
        )
    from tiltec_sk.plotting._brain import draw_glass

    ax = axes_or_new(ax, figure_size(result.mask, Settings.of(result)))
    if isinstance(result, FineMap):
        draw_glass_foci(result, ax)
        return ax
    values, scale = _significant_scores(result)
    for key, panel in open_panels(ax, result.mask, Settings.of(result)).items():
        draw_glass(panel, values[key], masks[key].affine, scale)
    add_scale(ax, values, grids(result.mask), scale)
    set_title(ax, *_title(result))
    return ax


def _title(result: ThresholdResult) -> tuple[str, str]:
    count = len(result.clusters)
    rule = criterion(Settings.of(result)).replace("<=", "≤")
    verdict = counted(count, finding_name(result)) if count else "Nothing significant"
    return f"Tested: {result.description}", f"{verdict} {rule}"


def _cuts(result: ThresholdResult, key: Key, cuts: Any) -> Cuts | None:
    """Choose slices through the major clusters: the same at all widths of a part."""
    settings = Settings.of(result)
    mask = leaves(result.mask)[key]
    if len(mask.shape) < 3:
        return choose_cuts(cuts, mask)
    part = settings.by_part(result.label_map)[settings.roles(key).get("part")]
    labels = np.array(list(arrays(part).values())).max(axis=0)
    table = result.clusters[result.clusters["cluster"].isin(np.unique(labels))]
    major = leading_clusters(table) if len(result.clusters) else result.strongest.to_frame().T
    major = major.reindex(columns=["cluster", "peak_0", "peak_1", "peak_2"]).dropna().sort_index()
    targets = [(labels == number if number else None, peak) for number, *peak in major.to_numpy()]
    return choose_cuts(cuts, mask, targets)


def _label(result: ThresholdResult) -> str:
    return SCORE_LABELS[Settings.of(result).decided_by]


def _scores_where(result: ThresholdResult, shown: Any) -> dict[Key, Array]:
    scores = arrays(decisive(result).map)
    return {key: np.where(where > 0, scores[key], np.nan) for key, where in arrays(shown).items()}


def _all_scores(result: ThresholdResult) -> tuple[dict[Key, Array], Scale]:
    top = max(np.abs(flat(decisive(result).map)).max(), min(result.threshold, 5), 1)
    return _scores_where(result, result.mask), Scale(colormaps["RdBu_r"], -top, top, _label(result))


def _significant_scores(result: ThresholdResult) -> tuple[dict[Key, Array], Scale]:
    """Colour scores from red to yellow above zero, and from blue to green below."""
    values = _scores_where(result, result.label_map)
    is_significant = flat(result.label_map) > 0
    scores = flat(decisive(result).map)[is_significant] if is_significant.any() else np.ones(1)
    least = np.floor(np.abs(scores).min() * 10) / 10
    most = max(np.abs(scores).max(), least + 0.5)
    low = -most if scores.min() < 0 else least
    high = most if scores.max() >= 0 else -least
    levels = np.linspace(low, high, 512)
    strength = (np.abs(levels) - least) / (most - least)
    warm, cold = (colormaps[name](strength.clip(0, 1)) for name in ("autumn", "winter"))
    colours = np.where(levels[:, None] > 0, warm, cold)
    colours[np.abs(levels) < least - 2 * (levels[1] - levels[0])] = (0.85, 0.85, 0.85, 1)
    return values, Scale(ListedColormap(colours), low, high, _label(result))
