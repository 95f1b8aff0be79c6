"""A fine map's page, and its section in that of a test."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from tiltec_sk._results.finemap import (
    ASSUMPTIONS,
    CREDIBLE_LEVEL,
    FineMap,
    count_foci,
    predictive_value,
)
from tiltec_sk._results.layout import location_name
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.wording import plural, question, sample
from tiltec_sk.report import _sections as parts
from tiltec_sk.report._html import document, paragraphs, tag
from tiltec_sk.report._methods_foci import REFERENCE, describe_fine_map
from tiltec_sk.report._summary import readable

if TYPE_CHECKING:
    from tiltec_sk.report._figures import Picture


def render_fine_page(
    found: FineMap,
    title: str,
    background: Any,
    excluded: pd.DataFrame | None,
    notes: Sequence[str],
    viewer: str | None,
) -> bytes:
    """Return the page of a fine map alone."""
    from tiltec_sk.report._figures import draw_foci

    settings, pictures = Settings.of(found), draw_foci(found, None, background)
    methods = tag("p", describe_fine_map(found)) + tag("p", REFERENCE, "note")
    sections = {
        "Warnings": parts.warning_list([*notes, *found.warnings]),
        "Foci": foci_section(found, pictures) + parts.viewer_note(viewer),
        "Columns": parts.columns_read(settings.columns),
        "Exclusions": parts.exclusions(excluded),
        "Methods": methods + parts.all_settings(found),
    }
    heading = paragraphs([sample(settings), f"Tested: {found.description}."], "tested")
    return document(title, [heading, paragraphs([question(settings)]), *parts.headed(sections)])


def foci_section(found: FineMap, pictures: Sequence["Picture"]) -> str:
    """Return the count of foci, their table and pictures, and what they rest on."""
    text = paragraphs([count_foci(found)], "tested") + paragraphs([predictive_value(found)])
    if len(found.foci):
        text += parts.titled(readable(found.foci, found)) + tag("p", _legend(found), "note")
    return text + "".join(map(parts.figure, pictures)) + paragraphs([ASSUMPTIONS])


def _legend(found: FineMap) -> str:
    settings, unit = Settings.of(found), location_name(found)
    change = "the outcome"
    if settings.classes:
        change = f"the probability of {settings.outcome} being {settings.classes[1]}"
    cause = "for one unit of its mean image value"
    if settings.are_masks:
        cause = f"from none of it {'damaged' if settings.quantity == 'damage' else 'marked'} to all"
    place = "in mm; negative x is left" if "x" in found.foci else "as indices from zero"
    if settings.features:
        place = "by name"
    return (
        f"Each row is a focus at its most probable centre, {place}. Its p is family-wise, given "
        f"the other foci. The effect is the change in {change} {cause}. The credible size counts "
        f"the {plural(unit)} that hold its centre with probability {CREDIBLE_LEVEL:g}."
    )
