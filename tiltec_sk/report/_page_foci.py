"""A fine map's page, and its section in that of a test."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from tiltec_sk._results.finemap import (
    CREDIBLE_LEVEL,
    FineMap,
    assumptions,
    count_foci,
    predictive_value,
)
from tiltec_sk._results.layout import is_anatomical, location_name
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.wording import plural, question, sample
from tiltec_sk.report import _sections as parts
from tiltec_sk.report._html import document, paragraphs, tag
from tiltec_sk.report._methods_foci import REFERENCE, describe_fine_map
from tiltec_sk.report._page_bundles import credible_section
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
        text += credible_section(found)
    return text + "".join(map(parts.figure, pictures)) + paragraphs([assumptions(found)])


def _legend(found: FineMap) -> str:
    settings = Settings.of(found)
    place = "in mm; negative x is left" if "x" in found.foci else "as indices from zero"
    if not is_anatomical(found):
        place = "by its vertex"
    if settings.features:
        place = "by name"
    of_bundles = ""
    if settings.tracts:
        of_bundles = (
            " The bundle probability is that of its being a bundle and not a place. If that is the "
            "likelier, its coordinates are where it is most often cut, its damaged share is the "
            "share cut, and its credible size is that of its bundles."
        )
    return (
        f"Each row is a focus at its likely centre, {place}. Its p is family-wise, given "
        f"the other foci. {effect_in_words(found)} The credible size counts the "
        f"{plural(location_name(found))} that hold its centre with probability {CREDIBLE_LEVEL:g}."
        f"{of_bundles}"
    )


def effect_in_words(found: FineMap) -> str:
    """Say what the effects in a fine map's table are."""
    settings = Settings.of(found)
    what = "the change in the outcome"
    if settings.classes:
        what = f"the change in the probability of {settings.outcome} being {settings.classes[1]}"
    if settings.is_ordinal:
        what = "the odds ratio of a higher outcome"
    marked = "damaged" if settings.quantity == "damage" else "marked"
    if "effect_range" in found.foci:
        load = f"the {marked} share of the focus" if settings.are_masks else "its mean image value"
        cause = f"as {load} rises by the effect range, which stays within what the images have"
    elif settings.are_masks:  # as release 0.3 saved it
        cause = f"from none of it {marked} to all"
    else:
        cause = "for one unit of its mean image value"
    return f"The effect is {what} {cause}."
