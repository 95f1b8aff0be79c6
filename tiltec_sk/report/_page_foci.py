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
    fine_map: FineMap,
    title: str,
    background: Any,
    cuts: Any,
    excluded: pd.DataFrame | None,
    notes: Sequence[str],
    viewer: str | None,
) -> bytes:
    """Return the page of a fine map alone."""
    from tiltec_sk.report._figures import draw_foci

    settings = Settings.of(fine_map)
    pictures = draw_foci(fine_map, None, background, cuts)
    methods = tag("p", describe_fine_map(fine_map)) + tag("p", REFERENCE, "note")
    sections = {
        "Warnings": parts.warning_list([*notes, *fine_map.warnings]),
        "Foci": foci_section(fine_map, pictures) + parts.viewer_note(viewer),
        "Columns": parts.columns_read(settings.columns),
        "Exclusions": parts.exclusions(excluded),
        "Methods": methods + parts.all_settings(fine_map),
    }
    heading = paragraphs([sample(settings), f"Tested: {fine_map.description}."], "tested")
    return document(title, [heading, paragraphs([question(settings)]), *parts.headed(sections)])


def foci_section(fine_map: FineMap, pictures: Sequence["Picture"]) -> str:
    """Return the count of foci, their table and pictures, and what they rest on."""
    text = paragraphs([count_foci(fine_map)], "tested") + paragraphs([predictive_value(fine_map)])
    if len(fine_map.foci):
        text += parts.titled(readable(fine_map.foci, fine_map)) + tag(
            "p", _legend(fine_map), "note"
        )
        text += credible_section(fine_map)
    return text + "".join(map(parts.figure, pictures)) + paragraphs([assumptions(fine_map)])


def _legend(fine_map: FineMap) -> str:
    settings = Settings.of(fine_map)
    place = "in mm; negative x is left" if "x" in fine_map.foci else "as indices from zero"
    if not is_anatomical(fine_map):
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
    units = plural(location_name(fine_map))
    return (
        f"Each row is a focus at its likely centre, {place}. Its p is family-wise, given "
        f"the other foci. {effect_in_words(fine_map)} The credible size counts the "
        f"{units} that hold its centre with probability {CREDIBLE_LEVEL:g}."
        f"{of_bundles}"
    )


def effect_in_words(fine_map: FineMap) -> str:
    """Say what the effects in a fine map's table are."""
    settings = Settings.of(fine_map)
    what = "the change in the outcome"
    if settings.classes:
        what = f"the change in the probability of {settings.outcome} being {settings.classes[1]}"
    if settings.is_ordinal:
        what = "the odds ratio of a higher outcome"
    marked = "damaged" if settings.quantity == "damage" else "marked"
    if "effect_range" in fine_map.foci:
        load = f"the {marked} share of the focus" if settings.are_masks else "its mean image value"
        cause = f"as {load} rises by the effect range, which stays within what the images have"
    elif settings.are_masks:  # as release 0.3 saved it
        cause = f"from none of it {marked} to all"
    else:
        cause = "for one unit of its mean image value"
    return f"The effect is {what} {cause}."
