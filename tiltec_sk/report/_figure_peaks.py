"""The report's plots of the outcome against the image at the main peaks."""

import textwrap
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._estimators.base import get_fits
from tiltec_sk._estimators.fits import Fit
from tiltec_sk._model.visits import Visits
from tiltec_sk._results.layout import finding_name
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.settings import CHANGE_IN_IMAGES, Settings
from tiltec_sk.plotting._peaks import Scatter, draw_scatter
from tiltec_sk.report import _figures
from tiltec_sk.report._figures import Picture
from tiltec_sk.report._page_effects import main_peaks

_MOST_PANELS = 6
_ACROSS = 3
_PANEL_INCHES = 2.6
_LABEL_WIDTH = 30  # characters that fit along a panel


def draw_peaks(result: ThresholdResult, thresholder: Any, effects: pd.DataFrame) -> list[Picture]:
    """Draw a panel for each of the first main peaks, if there is an outcome."""
    if effects.empty or Settings.of(result).one_sample:
        return []
    fits = get_fits(thresholder)
    outcomes = effects["outcome"] if fits.names else pd.Series(0, effects.index)
    columns = outcomes.groupby(outcomes).cumcount()  # among its own outcome's peaks
    panels = []
    for row in main_peaks(result, effects).index[:_MOST_PANELS]:
        title = f"{finding_name(result).capitalize()} {effects['cluster'][row]}"
        name = None
        if fits.names:
            name = outcomes[row]
            title += f": {name}"
        panels.append((title, fits[name], int(columns[row])))
    across = min(len(panels), _ACROSS)
    down = -(-len(panels) // across)
    caption = (
        "The outcome at the main peaks, without adjustment, with least-squares lines. Points with "
        "two possible values are spread out. These places were picked for showing an effect."
    )
    size = _PANEL_INCHES * across, _PANEL_INCHES * down
    return [_figures.render(partial(_draw_panels, panels, down, across), size, caption)]


def _draw_panels(panels: list[tuple[str, Fit, int]], down: int, across: int, ax: Any) -> None:
    figure = ax.figure
    ax.remove()
    for number, (title, fit, column) in enumerate(panels, 1):
        panel = figure.add_subplot(down, across, number)
        data = _scatter(fit, column)
        draw_scatter(panel, data)
        text = {"fontsize": 9, "parse_math": False}
        panel.set_title(_wrapped(title), **text)
        within = ", less the person's mean" if fit.peaks.outcome.within_people else ""
        panel.set_ylabel(_wrapped(f"{fit.settings.outcome}{within}"), **text)
        if not data.states:
            panel.set_xlabel(_wrapped(_value_name(fit.settings) + within), **text)
        panel.tick_params(labelsize=8)
        if len(data.sides) > 1 and panel.get_legend_handles_labels()[0]:
            for label in panel.legend(fontsize=7, framealpha=0.7).get_texts():
                label.set_parse_math(False)


def _scatter(fit: Fit, column: int) -> Scatter:
    peaks = fit.peaks
    outcome = peaks.outcome
    values = peaks.values[peaks.rows, column]
    outcomes = outcome.labels.given
    sides = {"": np.ones(len(values), bool)}
    if moderator := outcome.moderator:
        is_high = moderator.is_high
        cut = moderator.labels.values[~is_high].max()
        low, high = moderator.labels.classes or (f"up to {cut:.4g}", f"over {cut:.4g}")
        name = moderator.labels.name
        sides = {f"{name}: {low}": ~is_high, f"{name}: {high}": is_high}
    if outcome.within_people:
        means = Visits.of(outcome.groups).mean_weights()
        values = values - (means @ values)[outcome.groups]
        return Scatter(values, outcomes - (means @ outcomes)[outcome.groups], sides, None, None)
    states = None
    if peaks.damage is peaks.values and not fit.settings.regions:
        values = np.sign(values)
        states = (
            ("unmarked", "marked") if fit.settings.each_image == "trial" else ("spared", "damaged")
        )
    elif fit.settings.is_smoothed:
        values = values - np.nanmin(values)
    return Scatter(values, outcomes, sides, states, outcome.labels.classes)


def _value_name(settings: Settings) -> str:
    name = settings.quantity
    if settings.question == CHANGE_IN_IMAGES:
        name = f"change in {name}"
    return f"smoothed {name}, above the least" if settings.is_smoothed else name


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _LABEL_WIDTH, max_lines=3)
