"""What a result's settings say, in words."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from tiltec_sk._results.layout import is_unordered, location_name
from tiltec_sk._results.settings import (
    CALIBRATED,
    CHANGE_IN_IMAGES,
    CHANGE_TOGETHER,
    MAX_Z,
    Settings,
)

_DIRECTIONS = {
    "damage": ("more", "less"),
    "disconnection": ("more", "less"),
    "bubbles": ("more", "fewer"),
}
_EACH_IMAGE = {"damage": "patient", "disconnection": "patient", "bubbles": "trial"}
_TOTALS = {"damage": "lesion volume", "disconnection": "lesion volume", "bubbles": "bubble count"}
_SIDES = {"greater": "above", "less": "below", "two-sided": "above or below"}
GIVEN_MAP = "a given statistic map, under the null fitted for "


def describe(settings: Settings) -> str:
    """Say what is tested, such as 'less damage where naming is higher'.

    Seen `from_below`, the same test is for 'more damage where naming is lower'.
    """
    if settings.first_level and settings.by_outcome:
        return "; ".join(map(describe, settings.each_outcome.values()))
    if settings.first_level:
        return _describe_population(settings, settings.first_level)
    if settings.by_outcome:
        each = list(settings.each_outcome.values())
        return "; ".join(map(_association, _alike(each))) + _allowed(each[0])
    if settings.outcome is None:
        what = "a mean image value" if settings.one_sample else "Z"
        if settings.question == CHANGE_IN_IMAGES:
            what = f"a mean change in image values {_along(settings)}"
        return f"{what} {_SIDES[settings.alternative]} zero{_allowed(settings)}"
    return _association(settings) + _allowed(settings)


def _alike(each: list[Settings]) -> list[Settings]:
    """Merge the outcomes that one clause can describe."""
    groups: dict[Any, list[Any]] = defaultdict(list)
    for own in each:
        own_classes = str(own.classes) if own.contrast == "outcomes" else ""
        levels = str(own.moderator_classes)
        if own.moderator and own.contrast != "outcomes":
            levels += f"{own.outcome}{own.classes}"
        groups[own.alternative, own.from_below, own_classes, levels].append(own)
    merged = []
    for group in groups.values():
        first = group[0]
        names = Settings(outcome=listed([own.outcome for own in group], "or"))
        have_classes = len(group) > 1 and all(own.classes for own in group)
        if have_classes and first.contrast == "classes":
            classes = listed([own.classes[1] for own in group], "and")
            names = Settings(classes=("the rest", f"each of {classes}"))
        elif have_classes and first.contrast == "pairs of classes":
            pairs = listed([" - ".join(own.classes[::-1]) for own in group], "and")
            names = Settings(classes=(f"the second ({pairs})", "the first of a pair"))
        merged.append(first | names)
    return merged


def listed(words: Sequence[Any], last: str) -> str:
    """Join words by commas, but the last by a conjunction."""
    *others, final = map(str, words)
    return f"{', '.join(others)} {last} {final}" if others else final


def _along(settings: Settings) -> str:
    """Say what a change is along."""
    if settings.moderator_classes is None:
        return f"with {settings.moderator}"
    low, high = settings.moderator_classes
    return f"from {settings.moderator} {low} to {high}"


def _interaction(settings: Settings) -> str:
    size = " or ".join("higher" if sign > 0 else "lower" for sign in settings.signs)
    level = "higher"
    if settings.moderator_classes:
        level = " rather than ".join(settings.moderator_classes[::-1])
    outcome = settings.outcome
    if settings.classes:
        outcome = f"{outcome} being {settings.classes[1]}"
    return (
        f"a {size} slope of {outcome} on {settings.quantity} where {settings.moderator} is {level}"
    )


def _association(settings: Settings) -> str:
    if settings.is_interaction:
        return _interaction(settings)
    more, less = _DIRECTIONS.get(settings.quantity, ("higher", "lower"))
    quantity = settings.quantity
    if settings.question == CHANGE_IN_IMAGES:
        more = "a higher"
        less = "a lower"
        quantity = f"change in {quantity} {_along(settings)}"
    low, high = settings.classes or ("lower", "higher")
    if settings.from_below:
        more, less = less, more
        low, high = high, low
    direction = " or ".join(more if sign > 0 else less for sign in settings.signs)
    end = f"{high} rather than {low}" if settings.classes else high
    return f"{direction} {quantity} where {settings.outcome} is {end}"


def _allowed(settings: Settings) -> str:
    text = "" if settings.event is None else ", allowing for censoring"
    if settings.design == "flipped residuals":
        text += ", allowing for unequal spreads"
    adjusted = settings.adjusted_for
    if settings.total_adjusted:
        adjusted.append(total_name(settings))
    if settings.visits_adjusted:
        adjusted.append("how often each person was seen")
    if settings.question == CHANGE_TOGETHER:
        text += ", within people"
    if adjusted:
        text += f", adjusted for {', '.join(adjusted)}"
    if settings.n_groups > 1:
        text += f", within each of {settings.n_groups} groups"
    return text


def describe_within(first_level: Settings, alternative: str = "greater") -> str:
    """Say what is tested within each observer."""
    return describe(first_level | Settings(alternative=alternative, n_groups=1))


def _describe_population(settings: Settings, first: Settings) -> str:
    size = " or ".join("stronger" if sign > 0 else "weaker" for sign in settings.signs)
    if settings.one_sample:
        text = f"{describe_within(first, settings.alternative)}, in the population of observers"
        if first.conditions:
            text = (
                f"a {size} effect ({describe_within(first)}) in {first.conditions[1]} than in "
                f"{first.conditions[0]}, in the population of observers"
            )
        return text + _allowed(settings)
    who = " rather than ".join(settings.classes[::-1]) if settings.classes else "higher"
    effect = describe_within(first)
    if first.conditions:
        effect += f"; {first.conditions[1]} less {first.conditions[0]}"
    text = f"a {size} effect ({effect}) in observers whose {settings.outcome} is"
    return f"{text} {who}{_allowed(settings)}"


def question(settings: Settings) -> str:
    """Say whom a finding is about, where that could be mistaken."""
    settings = next(iter(settings.each_outcome.values()))
    if settings.question:  # which `study_notes` states
        return ""
    if settings.n_pairs:
        return (
            f"This is a paired test. Each of the {settings.n_pairs:,} pairs counts once, so a "
            "finding is about the population that they were drawn from."
        )
    who = "observers" if settings.first_level else "images"
    if settings.one_sample:
        return (
            f"Each of the {settings.n_images:,} {who} counts once, so a finding is about the "
            "population that they were drawn from."
        )
    if settings.first_level:
        return (
            f"Each of the {settings.n_images:,} observers counts once, so a finding is about a "
            "difference between the populations that they were drawn from."
        )
    if _each_image(settings) != "trial":
        return ""
    if settings.n_groups > 1:
        return (
            "Each trial counts once, so a finding is about these observers together, and one of "
            "them can drive it. It is not about a population."
        )
    return "Each trial counts once, so a finding is about the observer, and not about a population."


def total_name(settings: Settings) -> str:
    """Return what the sum of an image is called."""
    total = _TOTALS.get(settings.quantity, "image total")
    return f"{total} in each part" if settings.parts else total


def plural(unit: str) -> str:
    """Return the plural of a location's name."""
    return {"vertex": "vertices", "class": "classes"}.get(unit, f"{unit}s")


def counted(number: int, noun: str) -> str:
    """Return a number with its noun."""
    return f"{number:,} {noun if number == 1 else plural(noun)}"


def sample(settings: Settings) -> str:
    """Say how many patients there were, or observers and trials; nothing for a finished map."""
    if settings.by_outcome:
        each = {name: sample(own) for name, own in settings.each_outcome.items()}
        if len(set(each.values())) == 1:
            return next(iter(each.values()))
        return "; ".join(f"{name}: {text}" for name, text in each.items())
    count = settings.n_images
    people = settings.n_people
    kind = _each_image(settings)
    if first := settings.first_level:
        return f"{counted(count, 'observer')}, {counted(first.n_images, 'trial')}"
    if count is None:
        return ""
    if settings.question:
        return f"{people:,} people, in {settings.n_rows:,} rows"
    if kind == "patient" and people:
        return f"{counted(people, kind)}, {count:,} images"
    if kind != "trial":
        return counted(count, kind)
    trials = counted(count, kind)
    if settings.groups and not people:
        return f"{trials}, in {counted(settings.n_groups, 'group')} by {settings.groups}"
    if settings.n_groups == 1 and not people:
        return f"1 observer, {trials} (all trials are taken as one observer's)"
    return f"{counted(people or settings.n_groups, 'observer')}, {trials}"


def _each_image(settings: Settings) -> str:
    return settings.each_image or _EACH_IMAGE.get(settings.quantity, "image")


def scope(settings: Settings) -> str:
    """Say over which parts and widths the locations are counted."""
    text = f" in {counted(len(settings.parts), 'part')}" if settings.parts else ""
    if len(settings.by_outcome) > 1:
        text = f", counted over {family(settings)}"
    return f"{text} at all widths" if settings.search_fwhm else text


def family(settings: Settings) -> str:
    """Count the outcomes, classes or pairs that one error rate covers."""
    kinds = {"outcomes": "outcome", "classes": "class", "levels": "comparison"}
    return counted(len(settings.outcomes or ()), kinds.get(str(settings.contrast), "pair"))


def criterion(settings: Settings) -> str:
    """Say what counts as significant, and so which rate is held."""
    if settings.is_fdr:
        return f"at a false discovery rate of {settings.p:g}"
    if settings.k > 1:
        return f"at p <= {settings.p:g} for {settings.k:,} or more false locations (k-FWER)"
    text = f"at family-wise p <= {settings.p:g}"
    if settings.cluster_forming_p:
        return f"{text} (clusters formed at p = {settings.cluster_forming_p:.3g})"
    return f"{text} (TFCE)" if settings.statistic == "tfce" else text


def threshold_name(settings: Settings) -> str:
    """Say what a result's threshold is."""
    if settings.is_fdr:
        return "false discovery rate threshold"
    if settings.statistic == "tfce":
        return "family-wise threshold on TFCE"
    if settings.k > 1:
        return f"k-FWER threshold (k = {settings.k:,})"
    return "family-wise threshold for peaks"


def route(settings: Settings) -> str:
    """Say so if the study was too small for the test that was asked for."""
    if settings.route == MAX_Z:
        return (
            "With so few images the tilted score cannot rise far above its threshold, so the "
            "maximum of Z was counted over relabellings instead."
        )
    if settings.route == CALIBRATED and not settings.calibrate:
        return (
            "With so few images no score could reach the tilted threshold, so the threshold was "
            "counted over relabellings instead."
        )
    return ""


def headline(result: Any) -> str:
    """Say how much is significant."""
    settings = Settings.of(result)
    count = len(result.clusters)
    unit = location_name(result)
    rule = criterion(settings)
    tested = f"{settings.n_locations:,} {plural(unit)} tested{scope(settings)}"
    if not count:
        return f"Nothing is significant {rule}, among the {tested}."
    if is_unordered(unit):
        return f"{count:,} of the {tested} {'are' if count > 1 else 'is'} significant {rule}."
    return f"{counted(count, 'cluster')} {rule}: {result.clusters['size'].sum():,} of the {tested}."
