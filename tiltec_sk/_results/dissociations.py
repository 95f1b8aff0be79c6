"""What a test of pairs says of dissociations, and what it cannot."""

from typing import Any

from tiltec_sk._results.layout import finding_name
from tiltec_sk._results.outcomes import split_outcomes
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.wording import counted

_FALLACY = (
    "A place that is significant for one of these and not for another does not show that they "
    "differ there. A test of pairs does that."
)
_IMITATIONS = (
    "Unequal reliability, a floor or a ceiling can imitate a dissociation: the same damage then "
    "moves one score by fewer standard deviations than the other. Differences in both directions "
    "are harder to explain so than a difference in one."
)
_PUSHED = "But adjusting for a total can itself make the second direction, so check without it too."


def dissociations(result: Any) -> list[str]:
    """Name the pairs of outcomes that dissociate. Without such a test, say that none is shown."""
    settings = Settings.of(result)
    if not settings.by_outcome or result.clusters.empty:
        return []
    if not settings.pairwise:
        return [_FALLACY]
    if settings.contrast != "differences":
        return []
    each = split_outcomes(result).values()
    caveat = f"{_IMITATIONS} {_PUSHED}" if settings.total_adjusted else _IMITATIONS
    return [*(_of_a_pair(own) for own in each if len(own.clusters)), caveat]


def _of_a_pair(result: Any) -> str:
    settings = Settings.of(result)
    signs = result.clusters["sign"]
    unit = finding_name(result)
    counts = {"higher": int((signs > 0).sum()), "lower": int((signs < 0).sum())}
    ways = [f"{way} in {counted(count, unit)}" for way, count in counts.items() if count]
    kind = "a double dissociation" if len(ways) > 1 else "a single dissociation"
    cause = {"damage": "more damage", "bubbles": "more bubbles"}.get(
        settings.quantity, "higher values"
    )
    return (
        f"The outcomes dissociate: with {cause}, {settings.outcome} is {' and '.join(ways)}. "
        f"That is {kind}."
    )
