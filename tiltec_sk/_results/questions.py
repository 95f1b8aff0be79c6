"""What a moderator, people's several rows or gaps in the images made of a test, in words."""

from typing import Any

from tiltec_sk._results.layout import location_name
from tiltec_sk._results.settings import (
    CHANGE_IN_IMAGES,
    CHANGE_IN_OUTCOME,
    CHANGE_TOGETHER,
    MEAN_IMAGE,
    MEAN_OUTCOME,
    Settings,
)
from tiltec_sk._results.wording import plural

_QUESTIONS = {
    MEAN_OUTCOME: (
        "Each person had one image, so the question was where that goes with their outcome, "
        "averaged over their rows."
    ),
    CHANGE_IN_OUTCOME: (
        "Each person had one image and a changing outcome, so the question was where the image "
        "goes with the outcome's slope on {moderator}, fitted to their own rows."
    ),
    MEAN_IMAGE: "Only the images changed within people, so the test was of each one's mean image.",
    CHANGE_IN_IMAGES: (
        "The images changed within people, so the test was of each one's slope on {moderator} at "
        "each location, fitted to their own rows."
    ),
    CHANGE_TOGETHER: (
        "Images and outcomes both changed within people, so the question was where they change "
        "together. Differences between people did not enter."
    ),
}


def study_notes(result: Any) -> list[str]:
    """Say which question was answered, on what scale, and how much could be tested."""
    unit = location_name(result)
    notes = []
    for settings in Settings.of(result).each_outcome.values():
        notes += [_repeats(settings), _scale(settings), _sides(settings, unit)]
        notes.append(_gaps(settings, unit))
    return list(dict.fromkeys(filter(None, notes)))


def _repeats(settings: Settings) -> str:
    if settings.question is None:
        return ""
    text = _QUESTIONS[settings.question].format(moderator=settings.moderator)
    return f"{text} Each of the {settings.n_people:,} people counted once."


def _scale(settings: Settings) -> str:
    if settings.question == CHANGE_IN_OUTCOME:
        scale = "the outcome's ranks" if settings.is_ordinal else "the outcome's own units"
        return f"Change was measured in {scale}, and may differ on another scale."
    if not settings.is_interaction:
        return ""
    each = "" if settings.moderator_classes else f" for one unit of {settings.moderator}"
    if settings.is_ordinal:
        scale = f"that of log odds, and its effect is a ratio of odds ratios{each}"
    else:
        scale = f"the outcome's own, and its effect is a difference of slopes{each}"
    return f"An interaction depends on the scale. Here that is {scale}."


def _sides(settings: Settings, unit: str) -> str:
    lost = (settings.n_excluded or {}).get("few_on_a_side")
    if not lost:
        return ""
    tested = settings.n_locations
    which = settings.moderator
    if settings.contrast in ("levels", "pairs of levels") and settings.moderator_classes:
        which = f"{which} ({' against '.join(settings.moderator_classes[::-1])})"
    return (
        f"An interaction needs enough {settings.quantity} on each side of {which}. That left "
        f"{tested:,} of {tested + lost:,} {plural(unit)} ({tested / (tested + lost):.0%})."
    )


def _gaps(settings: Settings, unit: str) -> str:
    if not settings.n_available:
        return ""
    fewest, most = settings.n_available
    return f"Each {unit} was tested on the images that have it: {fewest:,} to {most:,}."
