"""One self-contained HTML page about a result."""

import base64
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

from tiltec_sk._results.absence import explain_absence
from tiltec_sk._results.layout import is_anatomical, location_name
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.wording import describe, headline, plural, question, sample
from tiltec_sk.report._html import document, folded, paragraphs, table, tag
from tiltec_sk.report._methods import REFERENCE, methods_paragraph
from tiltec_sk.report._summary import Summary, readable

if TYPE_CHECKING:
    from tiltec_sk.report._figures import Picture

_TITLES = {
    "cluster": "#",
    "stat": "Z",
    "tfce": "TFCE",
    "peak_stat": "peak Z",
    "volume_mm3": "mm³",
    "area_mm2": "mm²",
    "peak_tfce": "peak TFCE",
    "n_tested": "tested",
    "n_significant": "significant",
    "main_share": "its share",
    "peak_0": "index 0",
    "peak_1": "index 1",
    "peak_2": "index 2",
}
_WORDS = ("part", "hemisphere", "region", "peak_region", "main_region")
_PIXELS_PER_INCH = 100
_MOST_ROWS = 500  # of a table in the page; files and the result hold them all


@dataclass(frozen=True)
class Analysis:
    """A result, with the arguments of `save_report`. `word` words advice for its reader."""

    result: ThresholdResult
    title: str
    thresholder: Any = None
    background: Any = "auto"
    atlas: Any = None
    excluded: pd.DataFrame | None = None
    comparison: pd.DataFrame | None = None
    notes: Sequence[str] = ()
    word: Callable[[Any], str] = str

    @cached_property
    def summary(self) -> Summary:
        """Its tables."""
        return Summary.of(self.result, self.atlas)

    @cached_property
    def findings(self) -> list["Picture"]:
        """The pictures of its result."""
        from tiltec_sk.report._figures import draw_findings

        return draw_findings(self.result, self.background)


def render_page(analysis: Analysis, viewer: str | None) -> bytes:
    """Return the page. It names the file of the `viewer`, if there is one."""
    from tiltec_sk.report._figures import draw_diagnostics

    result, summary, settings = analysis.result, analysis.summary, Settings.of(analysis.result)
    warnings = "".join(tag("li", t) for t in dict.fromkeys([*analysis.notes, *result.warnings]))
    findings = "".join(map(_figure, analysis.findings))
    if viewer:
        findings += tag("p", f"To click through the slices, open {viewer}, beside this file.")
    diagnostics = draw_diagnostics(
        result, analysis.thresholder, analysis.comparison, analysis.background
    )
    atlas_describes = location_name(result) != "region"
    sections = {
        "Warnings": warnings and f'<ul class="warnings">{warnings}</ul>',
        "Result": findings,
        "Clusters" if atlas_describes else "Regions": _clusters(result, summary),
        "Regions covered" if atlas_describes else "Regions tested": _regions(result, summary),
        "Exclusions": "" if analysis.excluded is None else _exclusions(analysis.excluded),
        "Diagnostics": "".join(map(_figure, diagnostics)),
        "Methods": _methods(result),
    }
    absence = map(analysis.word, explain_absence(result, analysis.atlas))
    body = [
        paragraphs([sample(settings)], "tested"),
        tag("p", f"Tested: {result.description}.", "tested"),
        paragraphs([headline(result)], "tested"),
        paragraphs([*absence, question(settings)]),
        *(tag("h2", name) + section for name, section in sections.items() if section),
    ]
    return document(analysis.title, body)


def _methods(result: ThresholdResult) -> str:
    text = tag("p", methods_paragraph(result))
    if "Chamandy" in text:
        text += tag("p", REFERENCE, "note")
    settings = [(name, json.dumps(v, ensure_ascii=False)) for name, v in result.settings.items()]
    return text + folded(
        "All settings", table(pd.DataFrame(settings, columns=["setting", "value"]))
    )


def _figure(picture: "Picture") -> str:
    if not picture.width:
        return tag("p", picture.caption)
    source = "data:image/png;base64," + base64.b64encode(picture.png).decode()
    size, text = f"{picture.width * _PIXELS_PER_INCH:.0f}", escape(picture.caption)
    image = f'<img width="{size}" alt="{text}" src="{source}">'
    return f"<figure>{image}{tag('figcaption', picture.caption)}</figure>"


def _titled(cells: pd.DataFrame) -> str:
    titles = [_TITLES.get(name, str(name).replace("_", " ")) for name in cells]
    return table(cells.set_axis(titles, axis=1), [name not in _WORDS for name in cells])


def _clusters(result: ThresholdResult, summary: Summary) -> str:
    if result.clusters.empty:
        return ""
    settings, unit = Settings.of(result), location_name(result)
    place = "in mm; negative x is left" if "x" in result.clusters else "as indices from zero"
    if not is_anatomical(result):
        place = "by their vertex, since the mesh has no anatomical coordinates"
    note = (
        f"Sizes are in {plural(unit)}. A cluster's rows are its strongest peaks, {place}."
        if unit != "region"
        else f"Coordinates are those of a point in the middle of the region, {place}."
    )
    note += f" {_meaning_of_p(settings)} {_meaning_of_sign(settings)}"
    if settings.search_fwhm:
        note += " A cluster's size adds up its parts at all widths."
    whole = _titled(readable(result.clusters.head(_MOST_ROWS), result))
    whole = folded(f"The full table ({len(result.clusters):,})", whole + _cut(result.clusters))
    return (
        _titled(summary.clusters)
        + paragraphs([summary.other_clusters])
        + tag("p", note, "note")
        + whole
    )


def _regions(result: ThresholdResult, summary: Summary) -> str:
    if summary.regions.empty:
        return ""
    if location_name(result) == "region" and summary.all_regions is not None:
        rows = _titled(readable(summary.all_regions.head(_MOST_ROWS), result))
        return rows + _cut(summary.all_regions)
    note = f"The share is of the {plural(location_name(result))} that were tested in the region."
    return _titled(summary.regions) + paragraphs([summary.other_regions]) + tag("p", note, "note")


def _meaning_of_p(settings: Settings) -> str:
    if settings.is_fdr:
        return (
            "The false discovery rate, q, decides significance; p is family-wise, for comparison."
        )
    if (k := settings.k) > 1:
        return f"P-values are for {k:,} or more false locations, so up to {k - 1:,} may be false."
    return "P-values are family-wise."


def _meaning_of_sign(settings: Settings) -> str:
    if settings.first_level:
        return f"Scores are positive for {describe(settings | Settings(alternative='greater'))}."
    outcome, classes = settings.outcome, settings.classes
    if outcome is None:
        return "Scores have the sign of the effect."
    end = f"{outcome} being {classes[1]} rather than {classes[0]}" if classes else outcome
    return f"Scores are positive where image values rise with {end}, and negative where they fall."


def _exclusions(excluded: pd.DataFrame) -> str:
    if excluded.empty:
        return tag("p", "No row, trial or file was left out.")
    counts = ""
    if "reason" in excluded:
        counts = table(
            excluded["reason"].value_counts().head(_MOST_ROWS).reset_index(), [False, True]
        )
    rows = table(excluded.head(_MOST_ROWS).fillna("")) + _cut(excluded)
    return counts + folded(f"All {len(excluded):,} left out", rows)


def _cut(rows: pd.DataFrame) -> str:
    if len(rows) <= _MOST_ROWS:
        return ""
    text = f"These are the first {_MOST_ROWS} of {len(rows):,}. The saved tables hold them all."
    return tag("p", text, "note")
