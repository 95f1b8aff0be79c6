"""What a column's title says of it. A title can raise a doubt, or settle one about labels."""

import math
import re
from typing import Any

_RANGES = {
    "rankin|mrs": (0, 6),
    "nihss": (0, 42),
    "gcs": (3, 15),
    "mmse|moca": (0, 30),
    "barthel|aq": (0, 100),
    "age": (0, 120),
    "rt": (0, math.inf),
}
_DERIVED = re.compile(r"change|diff|delta|cent|z|std|resid|log|minus|sq|days|weeks|months|improve")
_GRADED = re.compile(r"score|grade|severity|rating|scale|stage|level")
_CLASSIFYING = re.compile(
    r"(site|centre|center|hospital|clinic|scanner|batch|cohort|study|ward|country|city|rater"
    r"|examiner|vendor|manufacturer|protocol|group|arm|condition|(sub)?type|class|category"
    r"|diagnosis|dx|syndrome|a?etiology|toast|territory|ethnicity|race|subject|participant"
    r"|observer)(id|no|num|code)?"
)
_COUNTED = re.compile(r"n|count|size|length|duration|stay|hours|days|weeks|months|years|visits")
_TIME = re.compile(
    r"(fu|surv|survival)?(time|days?|weeks?|months?|years?)|survival|duration|follow(up)?|os|pfs"
)
_EVENT = re.compile(r"events?|status|died|dead|death|deceased|relapsed?|recurrence")
_NO_EVENT = re.compile(r"cens|cnsr|censor(ed|ing)?|alive|survived|survivor|free")
_PERSON = re.compile(r"(participant|subject|subj|sub|patient|person|observer)(id|code|number)?")


def _words(title: Any) -> list[str]:
    """Split a title at signs and digits, and again at capitals, as in ``nihssChange_2``."""
    humps = re.findall(r"[A-Z][a-z]+", str(title))
    return re.findall(r"[a-z]+", " ".join([str(title), *humps]).casefold())


def _has(pattern: re.Pattern[str] | str, title: Any) -> bool:
    return any(re.fullmatch(pattern, word) for word in _words(title))


def is_derived(title: Any) -> bool:
    """Tell whether a title is that of a change or a transform, which can take any value."""
    return any(_DERIVED.match(word) for word in _words(title))


def known_ranges(title: Any) -> list[tuple[float, float]]:
    """Return the least and greatest value of each well-known measure that a title names."""
    return [limits for pattern, limits in _RANGES.items() if _has(pattern, title)]


def names_a_scale(title: Any) -> bool:
    """Tell whether a title is that of ordered values, such as ``mrs_90d`` or ``severity``."""
    return bool(known_ranges(title)) or _has(_GRADED, title)


def names_classes(title: Any) -> bool:
    """Tell whether a title is that of unordered classes: ``site``, but not ``hospital_days``."""
    return _has(_CLASSIFYING, title) and not (_has(_COUNTED, title) or names_a_scale(title))


def names_people(title: Any) -> bool:
    """Tell whether a title is that of people's identifiers, such as ``participant_id``."""
    letters = re.sub(r"[\W_]", "", str(title).casefold())
    return _PERSON.fullmatch(letters) is not None


def names_a_time(title: Any) -> bool:
    """Tell whether a title is that of a time, such as ``survival_days``."""
    return _has(_TIME, title)


def names_no_event(title: Any) -> bool:
    """Tell whether a yes under this title may mean that there was no event, as in ``censored``."""
    return _has(_NO_EVENT, title)


def names_an_event(title: Any) -> bool:
    """Tell whether a title is that of a column that says who had an event, or who had none."""
    return _has(_EVENT, title) or names_no_event(title)
