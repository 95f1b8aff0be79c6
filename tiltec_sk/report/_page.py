"""One self-contained HTML page about a result."""

import base64
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

from tiltec_sk._results.absence import explain_absence
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.wording import (
    describe,
    headline,
    is_fdr,
    location_name,
    plural,
    question,
    sample,
)
from tiltec_sk.report._html import document, folded, paragraphs, table, tag
from tiltec_sk.report._methods import REFERENCE, methods_paragraph
from tiltec_sk.report._summary import Summary, readable

if TYPE_CHECKING:
    from tiltec_sk.report._figures import Picture

_TITLES = {
    "cluster": "#",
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


@dataclass(frozen=True)
class Contents:
    """What a report holds besides the result. `word` words advice for its reader."""

    title: str
    summary: Summary
    findings: list["Picture"]
    diagnostics: list["Picture"]
    atlas: Any
    excluded: pd.DataFrame | None
    viewer: str | None
    notes: Sequence[str] = ()
    word: Callable[[Any], str] = str


def render_page(result: ThresholdResult, contents: Contents) -> bytes:
    """Return the page."""
    notes = dict.fromkeys([*contents.notes, *result.warnings])
    warnings = "".join(tag("li", text) for text in notes)
    settings = [(name, json.dumps(v, ensure_ascii=False)) for name, v in result.settings.items()]
    methods, summary = methods_paragraph(result), contents.summary
    viewer = f"To click through the slices, open {contents.viewer}, beside this file."
    sections = {
        "Warnings": warnings and f'<ul class="warnings">{warnings}</ul>',
        "Result": "".join(map(_figure, contents.findings))
        + paragraphs([viewer] * bool(contents.viewer)),
        "Clusters" if location_name(result) != "region" else "Regions": _clusters(result, summary),
        "Regions covered": _regions(result, summary),
        "Exclusions": "" if contents.excluded is None else _exclusions(contents.excluded),
        "Diagnostics": "".join(map(_figure, contents.diagnostics)),
        "Methods": tag("p", methods)
        + tag("p", REFERENCE, "note") * ("Chamandy" in methods)
        + folded("All settings", table(pd.DataFrame(settings, columns=["setting", "value"]))),
    }
    absence = map(contents.word, explain_absence(result, contents.atlas))
    body = [
        paragraphs([sample(result.settings)], "tested"),
        tag("p", f"Tested: {result.description}.", "tested"),
        paragraphs([headline(result)], "tested"),
        paragraphs([*absence, question(result.settings)]),
        *(tag("h2", name) + section for name, section in sections.items() if section),
    ]
    return document(contents.title, body)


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
    settings, unit = result.settings, location_name(result)
    place = "in mm; negative x is left" if "x" in result.clusters else "as indices from zero"
    note = (
        f"Sizes are in {plural(unit)}. A cluster's rows are its strongest peaks, {place}."
        if unit != "region"
        else f"Coordinates are those of a voxel in the middle of the region, {place}."
    )
    note += f" {_meaning_of_p(settings)} {_meaning_of_sign(settings)}"
    if settings.get("search_fwhm"):
        note += " A cluster's size adds up its parts at all widths."
    whole = folded(
        f"The full table ({len(result.clusters):,})", _titled(readable(result.clusters, result))
    )
    return (
        _titled(summary.clusters)
        + paragraphs([summary.other_clusters])
        + tag("p", note, "note")
        + whole
    )


def _regions(result: ThresholdResult, summary: Summary) -> str:
    if summary.regions.empty:
        return ""
    note = f"The share is of the {plural(location_name(result))} that were tested in the region."
    return _titled(summary.regions) + paragraphs([summary.other_regions]) + tag("p", note, "note")


def _meaning_of_p(settings: dict[str, Any]) -> str:
    if is_fdr(settings):
        return (
            "The false discovery rate, q, decides significance; p is family-wise, for comparison."
        )
    if (k := settings.get("k", 1)) > 1:
        return f"P-values are for {k:,} or more false locations, so up to {k - 1:,} may be false."
    return "P-values are family-wise."


def _meaning_of_sign(settings: dict[str, Any]) -> str:
    if settings.get("first_level"):
        return f"Scores are positive for {describe(settings | {'alternative': 'greater'})}."
    outcome, classes = settings["outcome"], settings["classes"]
    if outcome is None:
        return "Scores have the sign of the effect."
    end = f"{outcome} being {classes[1]} rather than {classes[0]}" if classes else outcome
    return f"Scores are positive where image values rise with {end}, and negative where they fall."


def _exclusions(excluded: pd.DataFrame) -> str:
    if excluded.empty:
        return tag("p", "No row, trial or file was left out.")
    counts = ""
    if "reason" in excluded:
        counts = table(excluded["reason"].value_counts().reset_index(), [False, True])
    return counts + folded(f"All {len(excluded):,} left out", table(excluded.fillna("")))
