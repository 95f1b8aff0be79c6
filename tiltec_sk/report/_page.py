"""One self-contained HTML page about a result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from tiltec_sk._estimators.base import tabulate_effects
from tiltec_sk._results.absence import explain_absence
from tiltec_sk._results.cross_validation import CrossValidation
from tiltec_sk._results.dissociations import dissociations
from tiltec_sk._results.finemap import FineMap
from tiltec_sk._results.layout import finding_name, is_anatomical, is_unordered, location_name
from tiltec_sk._results.questions import study_notes
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.settings import CHANGE_IN_IMAGES, Settings
from tiltec_sk._results.wording import describe, headline, plural, question, sample
from tiltec_sk.report import _methods_foci
from tiltec_sk.report._html import document, folded, paragraphs, tag
from tiltec_sk.report._methods import REFERENCE, methods_paragraph
from tiltec_sk.report._methods_ordinal import ORDINAL_REFERENCE
from tiltec_sk.report._page_bundles import BundleTests, bundle_section
from tiltec_sk.report._page_effects import CONFIDENCE, cohort_table, effects_section
from tiltec_sk.report._page_foci import foci_section
from tiltec_sk.report._sections import (
    MOST_ROWS,
    all_settings,
    columns_read,
    exclusions,
    figure,
    headed,
    note_cut,
    titled,
    viewer_note,
    warning_list,
)
from tiltec_sk.report._summary import Summary, readable

if TYPE_CHECKING:
    from tiltec_sk.report._figures import Picture


@dataclass(frozen=True)
class Analysis:
    """A result, with the arguments of `save_report`. `word` words advice for its reader.

    `fine` is a fine map of the same study, and `validation` says how well that predicts.
    `bundles` has its patients' disconnection.
    """

    result: ThresholdResult
    title: str
    thresholder: Any = None
    background: Any = "auto"
    atlas: Any = None
    excluded: pd.DataFrame | None = None
    comparison: pd.DataFrame | None = None
    notes: Sequence[str] = ()
    word: Callable[[Any], str] = str
    fine: FineMap | None = None
    validation: CrossValidation | None = None
    bundles: BundleTests | None = None
    cuts: Any = None

    @cached_property
    def summary(self) -> Summary:
        """Its tables."""
        return Summary.of(self.result, self.atlas)

    @cached_property
    def effects(self) -> pd.DataFrame | None:
        """The sizes of the effects, if the result is that of a fit."""
        if self.thresholder is None or self.result.effect_map is None:
            return None
        return tabulate_effects(self.thresholder, self.result, CONFIDENCE)

    @cached_property
    def findings(self) -> list["Picture"]:
        """The pictures of its result."""
        from tiltec_sk.report._figures import draw_findings

        return draw_findings(self.result, self.background, self.cuts)

    @cached_property
    def foci(self) -> list["Picture"]:
        """The pictures of its fine map."""
        from tiltec_sk.report._figures import draw_foci

        return draw_foci(self.fine, self.result, self.background, self.cuts) if self.fine else []


def render_page(analysis: Analysis, viewer: str | None) -> bytes:
    """Return the page. It names the file of the `viewer`, if there is one."""
    from tiltec_sk.report._figure_peaks import draw_peaks
    from tiltec_sk.report._figures import draw_diagnostics, draw_predictions

    result = analysis.result
    summary = analysis.summary
    settings = Settings.of(analysis.result)
    fine = analysis.fine
    warnings = [*analysis.notes, *result.warnings, *(fine.warnings if fine else ())]
    diagnostics = draw_diagnostics(
        result, analysis.thresholder, analysis.comparison, analysis.background
    )
    effects = analysis.effects
    at_peaks = [] if effects is None else draw_peaks(result, analysis.thresholder, effects)
    of_foci = [*analysis.foci, *draw_predictions(analysis.validation)]
    findings = plural(finding_name(result)).capitalize()
    all_regions = "Regions covered" if findings == "Clusters" else f"{findings} tested"
    sections = {
        "Warnings": warning_list(warnings),
        "Result": "".join(map(figure, analysis.findings)) + viewer_note(viewer),
        findings: _clusters(result, summary),
        "Effects": effects_section(result, effects, at_peaks),
        all_regions: _regions(result, summary),
        "Disconnection": bundle_section(analysis.bundles),
        "Fine-mapping": foci_section(fine, of_foci) if fine else "",
        "Who was studied": cohort_table(settings, analysis.excluded),
        "Columns": columns_read(settings.columns),
        "Exclusions": exclusions(analysis.excluded),
        "Diagnostics": "".join(map(figure, diagnostics)),
        "Methods": _methods(result, fine),
    }
    absence = map(analysis.word, explain_absence(result, analysis.atlas))
    body = [
        paragraphs([sample(settings)], "tested"),
        tag("p", f"Tested: {result.description}.", "tested"),
        paragraphs([headline(result)], "tested"),
        paragraphs([*dissociations(result), *absence, question(settings), *study_notes(result)]),
        *headed(sections),
    ]
    return document(analysis.title, body)


def _methods(result: ThresholdResult, fine: FineMap | None) -> str:
    text = tag("p", methods_paragraph(result))
    if "Chamandy" in text:
        text += tag("p", REFERENCE, "note")
    if "Bi et al." in text:
        text += tag("p", ORDINAL_REFERENCE, "note")
    if fine:
        text += tag("p", _methods_foci.describe_foci(fine))
        text += tag("p", _methods_foci.REFERENCE, "note")
    return text + all_settings(result)


def _clusters(result: ThresholdResult, summary: Summary) -> str:
    if result.clusters.empty:
        return ""
    settings = Settings.of(result)
    unit = location_name(result)
    place = "in mm; negative x is left" if "x" in result.clusters else "as indices from zero"
    if settings.axis:
        place = f"by their {settings.axis['name']}"
    if not is_anatomical(result):
        place = "by their vertex, since the mesh has no anatomical coordinates"
    note = (
        f"Sizes are in {plural(unit)}. A cluster's rows are its strongest peaks, {place}."
        if unit != "region"
        else f"Coordinates are those of a point in the middle of the region, {place}."
    )
    if settings.features and is_unordered(unit):
        note = f"Each {unit} was tested on its own."
    note += f" {_meaning_of_p(settings)} {_meaning_of_sign(settings)}"
    if settings.search_fwhm:
        note += " A cluster's size adds up its parts at all widths."
    whole = titled(readable(result.clusters.head(MOST_ROWS), result))
    whole = folded(f"The full table ({len(result.clusters):,})", whole + note_cut(result.clusters))
    return (
        titled(summary.clusters)
        + paragraphs([summary.other_clusters])
        + tag("p", note, "note")
        + whole
    )


def _regions(result: ThresholdResult, summary: Summary) -> str:
    if summary.regions.empty:
        return ""
    if is_unordered(location_name(result)) and summary.all_regions is not None:
        rows = titled(readable(summary.all_regions.head(MOST_ROWS), result))
        return rows + note_cut(summary.all_regions)
    note = f"The share is of the {plural(location_name(result))} that were tested in the region."
    return titled(summary.regions) + paragraphs([summary.other_regions]) + tag("p", note, "note")


def _meaning_of_p(settings: Settings) -> str:
    if settings.is_fdr:
        return (
            "The false discovery rate, q, decides significance; p is family-wise, for comparison."
        )
    if (k := settings.k) > 1:
        return f"P-values are for {k:,} or more false locations, so up to {k - 1:,} may be false."
    return "P-values are family-wise."


def _meaning_of_sign(settings: Settings) -> str:
    if settings.is_interaction or settings.question == CHANGE_IN_IMAGES:
        rising = next(iter(settings.each_outcome.values())) | Settings(alternative="greater")
        example = ", for example," if settings.by_outcome else ""
        return f"Scores are positive{example} for {describe(rising | Settings(from_below=False))}."
    if settings.by_outcome:
        return (
            "Scores are positive where image values rise with the outcome, or with the class named."
        )
    if settings.first_level:
        return f"Scores are positive for {describe(settings | Settings(alternative='greater'))}."
    outcome = settings.outcome
    classes = settings.classes
    if outcome is None:
        return "Scores have the sign of the effect."
    end = f"{outcome} being {classes[1]} rather than {classes[0]}" if classes else outcome
    return f"Scores are positive where image values rise with {end}, and negative where they fall."
