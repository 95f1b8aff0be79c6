"""Numbers that stand for a missing value, such as 99 among Rankin grades."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import advise, warn

CHECKED = "tiltec_sk: codes checked"  # in a pandas object's attrs, if a reader has warned already
VALUE_LABELS = "tiltec_sk: value labels"  # likewise, the words that its file has for its numbers
_AT_A_LIMIT = ". If it is a limit of the test, keep it: those are the most extreme outcomes."
_USUAL_CODE = re.compile(r"-[178]|-?(9+|([6-8])\2+|9+[5-8])")
_NEVER_A_CLASS = 100
_COMMON_BELOW = 100  # a smaller code may be a real age or grade in another column
_MOST_CODES = 4  # at one end, as for "refused", "unknown" and "not applicable"
_MOST_MISSING = 1 / 4  # of the values; an unusual number that is commoner is a level of the design
_FEWEST_LEVELS = 3  # of the other values, for their range to say what is far
_UNSIGNED_LEVELS = 5  # with this many values from zero up, one negative value is no part of a scale
_LEAST_GAP, _LEAST_STEPS = 0.5, 3  # of the others' range, for a usual code; of their widest gap
_MEASURES = {
    "rankin|mrs": (0, 6),
    "nihss": (0, 42),
    "gcs": (3, 15),
    "mmse|moca": (0, 30),
    "barthel|aq": (0, 100),
    "age": (0, 120),
    "rt": (0, np.inf),
}
_DERIVED = re.compile(r"change|diff|delta|cent|z|std|resid|log|minus|sq|days|weeks|months|improve")


def is_checked(values: Any) -> bool:
    """Tell whether a reader has said already what there is to say of some values."""
    return bool(getattr(values, "attrs", {}).get(CHECKED))


def suspect_codes(values: Array, name: str) -> dict[float, str]:
    """Return the values that look like codes, each with the reason."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    found = dict.fromkeys(_impossible(levels, counts, name), "which that measure cannot be")
    usual = np.array([bool(_USUAL_CODE.fullmatch(f"{level:.15g}")) for level in levels], dtype=bool)
    rest = np.arange(len(levels))
    # Codes at one end widen the range by which those at the other are judged, so go round twice.
    for sign in (1, -1, 1):
        outwards = rest[::sign]
        if far := _far_end(sign * levels[outwards], counts[outwards], usual[outwards]):
            found |= dict.fromkeys(levels[outwards[-far:]].tolist(), "far from every other value")
            rest = outwards[:-far][::sign]
    if len(rest) > _UNSIGNED_LEVELS and not any(map(_DERIVED.match, _words(name))):
        least = rest[0]
        if levels[least] < 0 <= levels[rest[1]] and usual[least] and counts[least] > 1:
            found.setdefault(float(levels[least]), "the only negative value")
    return dict(sorted(found.items()))


def _words(name: str) -> list[str]:
    """Split a name at signs and digits, and again at capitals, as in ``nihssChange_2``."""
    humps = re.findall(r"[A-Z][a-z]+", name)
    return re.findall(r"[a-z]+", " ".join([name, *humps]).casefold())


def _impossible(levels: Array, counts: Array, name: str) -> list[float]:
    words = _words(name)
    if any(map(_DERIVED.match, words)):
        return []
    for pattern, (low, high) in _MEASURES.items():
        outside = (levels < low) | (levels > high)
        if any(re.fullmatch(pattern, word) for word in words) and outside.any():
            few = outside.sum() <= _MOST_CODES and counts[outside].sum() < counts[~outside].sum()
            return levels[outside].tolist() if few and not (levels[outside] % 1).any() else []
    return []


@np.errstate(over="ignore", invalid="ignore")
def _far_end(levels: Array, counts: Array, usual: Array) -> int:
    """Return how many of the highest of some increasing levels lie apart from the rest."""
    if len(levels) == 2:  # two classes may bear any numbers, but hardly these
        return int(usual[1] and abs(levels[1]) >= _NEVER_A_CLASS > abs(levels[0]))
    for n in range(min(_MOST_CODES, len(levels) - 2), 0, -1):
        rest, gap = levels[:-n], levels[-n] - levels[-n - 1]
        repeated, spread = counts[-n:] > 1, np.ptp(rest)
        steps = gap / np.diff(rest).max()
        if usual[-n:].all():
            apart = gap >= _LEAST_GAP * spread and steps >= _LEAST_STEPS
            if gap > spread or (apart and repeated[0]):
                return n
            continue
        few = counts[-n:].sum() < _MOST_MISSING * counts.sum() and len(rest) >= _FEWEST_LEVELS
        if few and (repeated | usual[-n:]).all() and gap > spread and steps > _LEAST_STEPS:
            return n
    return 0


def warn_of_codes(values: Array, name: str, locate: Callable[[float], str] | None = None) -> None:
    """Warn of codes among a variable's values. A reader can `locate` one in its file."""
    codes = suspect_codes(values, name)
    if not codes:
        return
    listed = [int(code) if code % 1 == 0 else code for code in codes]
    first, reason = next(iter(codes.items()))
    fix = advise("If it means missing, pass {missing}", missing=listed)
    if locate is None:
        count = np.isin(values, listed).sum()
        place = f"For {count:,} of the images {name} is {' or '.join(map(str, listed))}"
        fix += " to a reader of tiltec_sk.io, or leave those images out"
    else:
        place = locate(first)
        if abs(first) < _COMMON_BELOW:
            fix += f'; "{name}={listed[0]}" there would spare the other columns'
    warn(f"{place}, {reason}, and was read as a number. " + fix + _AT_A_LIMIT)
