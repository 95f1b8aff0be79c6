"""The report's figures, drawn off screen."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from .. import plotting
from .._estimators.diagnostics import euler_table
from .._estimators.tilted import TiltedECThresholder
from .._results import ThresholdResult
from .._results.wording import is_bubbles, location_name
from .._spaces.maps import arrays, leaves
from ..plotting._background import read_backgrounds
from ..plotting._canvas import CURVE_SIZE
from ..plotting._panels import figure_size
from ..plotting._stimulus import can_rebuild

_DPI = 300


@dataclass(frozen=True)
class Picture:
    """A PNG file's bytes, its width in inches, and what to know in reading it."""

    png: bytes
    width: float
    caption: str


def draw_findings(result: ThresholdResult, background: Any) -> list[Picture]:
    """Draw the result, and a glass brain if it lies in MNI space."""
    behind, rebuilt = read_backgrounds(background, result.mask), can_rebuild(result, background)
    size, ndim = (
        figure_size(result.mask, rebuilt),
        max(m.ndim for m in arrays(result.mask).values()),
    )
    unit = "frames" if is_bubbles(result.settings) else "slices"
    caption = (
        "The profile, with significant clusters shaded.",
        "Significant clusters are outlined, and the strongest are numbered as in the table.",
        f"Significant {location_name(result)}s in a few {unit}, which may miss some clusters.",
    )[ndim - 1]
    caption += " The last panel shows each band only where it is significant." * rebuilt
    if not len(result.clusters):
        caption = "Nothing is significant, which does not show that there is no effect."
    draw = partial(plotting.plot_result, result, background=background)
    pictures = [_render(draw, size, caption)]
    if all(isinstance(each, str) for each in behind.values()) and len(result.clusters):
        draw = partial(plotting.plot_glass_brain, result, assume_mni=True)
        pictures.append(_render(draw, size, "All significant voxels, seen through the MNI brain."))
    return pictures


def draw_diagnostics(
    result: ThresholdResult, thresholder: Any, comparison: pd.DataFrame | None, background: Any
) -> list[Picture]:
    """Draw what a fitted thresholder and a comparison of methods can add."""
    pictures, size = [], figure_size(result.mask)
    if thresholder is not None:
        lesions = result.settings["quantity"] == "damage"
        # A map that covers the whole stimulus would only be muddied by it.
        brains = all(hasattr(mask, "affine") for mask in leaves(result.mask).values())
        shared: dict[str, Any] = {"background": background if brains else None}
        if lesions:
            draw = partial(plotting.plot_overlap, thresholder, **shared)
            pictures.append(_render(draw, size, "The number of patients lesioned at each voxel."))
        units = "outcome" if lesions or thresholder.one_sample else "correlation"
        draw = partial(plotting.plot_sensitivity, thresholder, units=units, **shared)
        caption = (
            "The smallest effect that a test of peaks would detect. A region without clusters is "
            "evidence of no effect only where this is small."
        )
        pictures.append(_render(draw, size, caption))
    if isinstance(thresholder, TiltedECThresholder):
        caption = (
            "The Euler characteristic of the set beyond each level. Without any effect the "
            "score's curve scatters about its expectation; a real effect moves it away."
        )
        draw = partial(plotting.plot_euler, euler_table(thresholder))
        pictures.append(_render(draw, CURVE_SIZE, caption))
    if comparison is not None:
        draw = partial(plotting.plot_comparison, comparison, p=result.settings["p"])
        pictures.append(_render(draw, CURVE_SIZE, "Error rates, measured by relabelling."))
    return pictures


def _render(draw: Callable[..., Any], size: tuple[float, float], caption: str) -> Picture:
    figure, stream = Figure(figsize=size, layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    figure.savefig(stream, format="png", dpi=_DPI, bbox_inches="tight")
    return Picture(stream.getvalue(), size[0], caption)
