"""The report's section on how large the effects are, and its table of who was studied."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.tables import leading_clusters
from tiltec_sk.report._html import table, tag
from tiltec_sk.report._sections import figure, titled
from tiltec_sk.report._summary import readable

CONFIDENCE = 0.95  # of the intervals in a report

if TYPE_CHECKING:
    from tiltec_sk.report._figures import Picture

_LEFT_OUT = ("score", "p", "q", "stat", "tfce", "moderator_low", "moderator_high")


def main_peaks(result: ThresholdResult, effects: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the strongest peak of each leading cluster."""
    leading = effects["cluster"].isin(leading_clusters(result.clusters)["cluster"])
    return effects[leading].drop_duplicates("cluster")


def effect_cells(result: ThresholdResult, effects: pd.DataFrame) -> pd.DataFrame:
    """Return the main peaks' effects as text."""
    rows = main_peaks(result, effects)
    cells = readable(rows.drop(columns=list(_LEFT_OUT), errors="ignore"), result)
    interval = cells.pop("effect_low") + " to " + cells.pop("effect_high")
    cells.insert(list(cells).index("effect_corrected") + 1, f"{CONFIDENCE:.0%} interval", interval)
    titles = {"effect_corrected": "corrected"}
    for end in ("low", "high"):
        if f"moderator_{end}" not in rows:
            continue
        levels = [
            f"{level:.4g}" if isinstance(level, float) else level
            for level in rows[f"moderator_{end}"]
        ]
        cells[f"effect_at_{end}"] += [f" ({level})" for level in levels]
        titles[f"effect_at_{end}"] = "at one level" if end == "low" else "at the other"
    return cells.rename(columns=titles)


def effects_section(
    result: ThresholdResult, effects: pd.DataFrame | None, pictures: Sequence["Picture"]
) -> str:
    """Return the table, what to know in reading it, and the plots."""
    if effects is None or effects.empty:
        return ""
    settings = Settings.of(result)
    what = "Effects are slopes of the outcome on the image value, after adjustment."
    if any(own.is_ordinal for own in settings.each_outcome.values()):
        what = "Effects are odds ratios of a higher outcome, after adjustment."
    if settings.is_interaction:
        what = "Effects say how much the slope, or the odds ratio, changes with the moderator."
    if settings.one_sample:
        what = "Effects are means."
    note = (
        f"{what} A peak overstates its effect, since it was picked for seeming large. Report the "
        "corrected estimate and the interval, which allow for that. Any other figures in the table "
        "are as they were seen."
    )
    return (
        titled(effect_cells(result, effects))
        + tag("p", note, "note")
        + "".join(map(figure, pictures))
    )


def cohort_table(settings: Settings, excluded: pd.DataFrame | None) -> str:
    """Set those who were studied beside those left out, as far as the reader knew them."""
    if not settings.cohort:
        return ""
    cells = pd.DataFrame(list(settings.cohort))
    left_out = {} if excluded is None else excluded.attrs.get("summary", {})
    if left_out:
        cells["left out"] = [left_out.get(name, "unknown") for name in cells["column"]]
    return table(cells, [False] * cells.shape[1])
