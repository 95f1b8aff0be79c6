"""The report's figures, drawn off screen."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context, rcParams
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import Bbox

from tiltec_sk import plotting
from tiltec_sk._estimators.base import get_fits
from tiltec_sk._estimators.diagnostics import euler_table, sensitivity_map
from tiltec_sk._estimators.tilted import TiltedECThresholder
from tiltec_sk._results.cross_validation import CrossValidation
from tiltec_sk._results.finemap import FineMap
from tiltec_sk._results.layout import grids_of, has_slices, location_name
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.settings import USUAL_POWER, Settings
from tiltec_sk._results.wording import plural
from tiltec_sk._spaces.maps import flat, grid_of
from tiltec_sk._utils.progress import announce
from tiltec_sk.plotting._background import read_background, read_backgrounds
from tiltec_sk.plotting._canvas import CURVE_SIZE, figure_size
from tiltec_sk.plotting._diagnostics import are_ratios, draw_sensitivity, one_value
from tiltec_sk.plotting._foci import LEAST_SHOWN, draw_credible_sets
from tiltec_sk.plotting._predictions import PREDICTIONS_SIZE
from tiltec_sk.plotting._result import scores_to_show, shows_every_score
from tiltec_sk.plotting._stimulus import can_rebuild

_DPI = 300
_PNG = {"compress_level": 3}  # the default takes twice as long, and gains little
_CAPTIONS = {
    "profile": "The profile, with significant clusters shaded.",
    "plane": "Significant clusters are outlined, and the strongest are numbered as in the table.",
    "features": "The strongest regions. Those that are significant have a colour.",
    "connections": "Significant connections have a dot. Grey cells were not tested.",
    "surface": "Significant vertices. Darker parts were not tested, and folds may hide clusters.",
}
_EVEN_CHANCE = np.log(2)  # the expectation at the median of the highest score
_QUOTED_LEVEL = 3


@dataclass(frozen=True)
class Picture:
    """A PNG file's bytes, its width in inches, and what to know in reading it.

    Without a width, the caption stands in for the picture.
    """

    png: bytes
    width: float
    caption: str


def draw_findings(result: ThresholdResult, background: Any, cuts: Any) -> list[Picture]:
    """Draw the result; all scores, if that lacks them; and in MNI space a glass brain."""
    settings = Settings.of(result)
    behind = read_backgrounds(background, result.mask)
    rebuilt = can_rebuild(result, background)
    size = figure_size(result.mask, settings, extra=int(rebuilt))
    view = max(grids_of(settings, result.mask).values(), key=lambda grid: grid.n_axes).view
    planes = "frames" if settings.is_bubbles else "slices"
    in_cuts = f"Significant {plural(location_name(result))} in a few {planes}, which may miss some."
    caption = _CAPTIONS.get(view, in_cuts)
    if rebuilt:
        caption += " The last panel shows each band only where it is significant."
    if not len(result.clusters):
        caption = "Nothing is significant, which does not show that there is no effect."
    draw = partial(plotting.plot_result, result, background=background, cuts=cuts)
    pictures = [render(draw, size, caption)]
    if settings.axis and result.effect_map is not None:
        draw = partial(plotting.plot_result, result, effect=True)
        scale = "as an odds ratio" if settings.is_ordinal else "in the units of the data"
        pictures.append(render(draw, size, f"The effect, {scale}."))
    if not shows_every_score(result, behind):
        draw = partial(
            plotting.plot_result, result, background=background, cuts=cuts, thresholded=False
        )
        caption = "Every score, significant or not. Chance alone makes patterns in such a map."
        pictures.append(render(draw, figure_size(result.mask, settings), caption))
    if all(isinstance(each, str) for each in behind.values()) and len(result.clusters):
        draw = partial(plotting.plot_glass_brain, result, assume_mni=True)
        pictures.append(render(draw, size, "All significant voxels, seen through the MNI brain."))
    return pictures


def draw_foci(
    fine_map: FineMap, result: ThresholdResult | None, background: Any, cuts: Any
) -> list[Picture]:
    """Draw the credible sets over an association map, if one is given, and over their own."""
    if fine_map.foci.empty:
        return []
    pictures = []
    size = figure_size(fine_map.mask, Settings.of(fine_map))
    if result is not None and grid_of(fine_map.mask).view != "surface":
        values, scale = scores_to_show(result, read_backgrounds(background, result.mask))
        over = partial(draw_credible_sets, fine_map, values[()], scale, background, cuts)
        caption = "The credible sets over the association map, numbered as in the table of foci."
        pictures.append(render(over, size, caption))
    draw = partial(plotting.plot_result, fine_map, background=background, cuts=cuts)
    caption = f"The probability that each {location_name(fine_map)} is critical"
    if grid_of(fine_map.mask).view != "profile":
        caption += f", from {LEAST_SHOWN:g} on"
    caption += ". Faint patches away from the foci are hints that did not pass the test."
    pictures.append(render(draw, size, caption))
    if Settings.of(fine_map).tracts and isinstance(read_background(background, fine_map.mask), str):
        draw = partial(plotting.plot_glass_brain, fine_map, assume_mni=True)
        caption = "The same, seen through the MNI brain. A bundle shows along its whole course."
        pictures.append(render(draw, size, caption))
    return pictures


def draw_predictions(validation: CrossValidation | None) -> list[Picture]:
    """Draw what a fine map predicts out of fold, if it was cross-validated."""
    if validation is None:
        return []
    caption = (
        "Each outcome against its prediction by foci that were found without it. If the "
        "predictions are right, the mean outcome follows the dashed line."
    )
    return [render(partial(plotting.plot_predictions, validation), PREDICTIONS_SIZE, caption)]


def draw_diagnostics(
    result: ThresholdResult, thresholder: Any, comparison: pd.DataFrame | None, background: Any
) -> list[Picture]:
    """Draw what a fitted thresholder and a comparison of methods can add."""
    pictures = []
    size = figure_size(result.mask, Settings.of(result))
    if thresholder is not None:
        lesions = Settings.of(result).quantity == "damage"
        # A map that covers the whole stimulus would only be muddied by it.
        behind = background if has_slices(result) else None
        if lesions:
            draw = partial(plotting.plot_overlap, thresholder, background=behind)
            caption = f"The number of patients lesioned in each {location_name(result)}."
            pictures.append(render(draw, size, caption))
        if result.tfce_map is None:
            units = "outcome" if lesions or thresholder.one_sample else "correlation"
            pictures.append(_sensitivity(thresholder, units, size, behind))
    has_blobs = result.region_map is None and not Settings.of(result).features
    if isinstance(thresholder, TiltedECThresholder) and has_blobs:
        curves = euler_table(thresholder)
        pictures.append(
            render(partial(plotting.plot_euler, curves), CURVE_SIZE, _read_euler(curves, result))
        )
    if comparison is not None:
        draw = partial(plotting.plot_comparison, comparison, p=Settings.of(result).p)
        pictures.append(render(draw, CURVE_SIZE, "Error rates, measured by relabelling."))
    return pictures


def _sensitivity(thresholder: Any, units: str, size: tuple[float, float], behind: Any) -> Picture:
    maps = sensitivity_map(thresholder, power=USUAL_POWER, units=units)
    ratios = are_ratios(thresholder, units)
    if value := one_value(flat(maps), ratios):
        what = "odds ratio" if ratios else "effect"
        if units == "correlation":
            what = "correlation of image value and outcome"
        return Picture(
            b"", 0, f"The smallest {what} that is detected with {USUAL_POWER:.0%} power is {value}."
        )
    caption = (
        "The smallest effect that a test of peaks would detect. A region without clusters is "
        "evidence of no effect only where this is small."
    )
    if next(iter(get_fits(thresholder).values())).settings.features:
        caption = (
            "The smallest effect that the test would detect. Finding nothing is evidence of no "
            "effect only where this is small."
        )
    draw = partial(draw_sensitivity, thresholder, maps, USUAL_POWER, units, behind, cuts=None)
    return render(draw, size, caption)


def _read_euler(curves: pd.DataFrame, result: ThresholdResult) -> str:
    """Say what the Euler characteristic's plot shows about these data."""
    counts = curves.groupby(curves["level"].abs())[["tilted", "observed_score"]].sum()
    likely = counts.index[counts["tilted"] >= _EVEN_CHANCE].to_numpy()
    end = likely.max(initial=counts.index[0])
    best = result.strongest
    beyond = best["p"] <= Settings.of(result).p
    verdict = "farther than chance explains" if beyond else "which chance could explain"
    expected, seen = counts.iloc[np.abs(counts.index - _QUOTED_LEVEL).argmin()]
    return (
        "The Euler characteristic counts the blobs beyond each level, less their holes. Without "
        f"any effect they would end near a score of {end:.1f}; in these data they go on to "
        f"{abs(best['score']):.1f}, {verdict}. At {_QUOTED_LEVEL:g} the count is {seen:,.0f}, "
        f"where {expected:,.1f} is expected."
    )


def render(draw: Callable[..., Any], size: tuple[float, float], caption: str) -> Picture:
    """Draw on new axes, which `draw` gets as ``ax``."""
    announce("Drawing the report")
    figure = Figure(figsize=size, dpi=_DPI, layout="constrained")
    stream = io.BytesIO()
    draw(ax=figure.subplots())
    figure.savefig(stream, format="png", dpi=_DPI, bbox_inches=_lay_out(figure), pil_kwargs=_PNG)
    return Picture(stream.getvalue(), size[0], caption)


def _lay_out(figure: Figure) -> Bbox:
    """Fix the layout, and return the box around it. For that, `savefig` would draw all twice."""
    renderer = FigureCanvasAgg(figure).get_renderer()
    ConstrainedLayoutEngine().execute(figure)
    with rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
    return figure.get_tightbbox(renderer).padded(rcParams["savefig.pad_inches"])
