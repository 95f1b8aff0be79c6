"""Numbers that stand for a missing value, such as 99 among Rankin grades."""

import itertools
import re
from typing import Any

import numpy as np

from tiltec_sk._columns.column import Column, Entries, Role
from tiltec_sk._columns.titles import is_derived, known_ranges
from tiltec_sk._columns.words import means_missing
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import Message, advise, warn

_AT_A_LIMIT = ". If it is a limit of the test, keep it: those are the most extreme outcomes."
_USUAL_CODE = re.compile(r"-[178]|-?(9+|([6-8])\2+|9+[5-8])")
_NEVER_A_CLASS = 100
_COMMON_BELOW = 100  # a smaller code may be a real age or grade in another column
_MOST_CODES = 4  # at one end, as for "refused", "unknown" and "not applicable"
_MOST_MISSING = 1 / 4  # of the values; an unusual number that is commoner is a level of the design
_FEWEST_LEVELS = 3  # of the other values, for their range to say what is far
_UNSIGNED_LEVELS = 5  # with this many values from zero up, one negative value is no part of a scale
_LEAST_GAP = 0.5  # of the others' range, for a usual code
_LEAST_STEPS = 3  # of their widest gap


def suspect_codes(values: Array, name: str) -> dict[float, str]:
    """Return the values that look like codes, each with the reason."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    suspects = dict.fromkeys(_impossible(levels, counts, name), "which that measure cannot be")
    usual = np.array([bool(_USUAL_CODE.fullmatch(f"{level:.15g}")) for level in levels], dtype=bool)
    rest = np.arange(len(levels))
    # Codes at one end widen the range by which those at the other are judged, so go round twice.
    for sign in (1, -1, 1):
        outwards = rest[::sign]
        if far := _far_end(sign * levels[outwards], counts[outwards], usual[outwards]):
            suspects |= dict.fromkeys(
                levels[outwards[-far:]].tolist(), "far from every other value"
            )
            rest = outwards[:-far][::sign]
    if len(rest) > _UNSIGNED_LEVELS and not is_derived(name):
        least = rest[0]
        if levels[least] < 0 <= levels[rest[1]] and usual[least] and counts[least] > 1:
            suspects.setdefault(float(levels[least]), "the only negative value")
    return dict(sorted(suspects.items()))


def _impossible(levels: Array, counts: Array, name: str) -> list[float]:
    if is_derived(name):
        return []
    for low, high in known_ranges(name):
        outside = (levels < low) | (levels > high)
        if outside.any():
            few = outside.sum() <= _MOST_CODES and counts[outside].sum() < counts[~outside].sum()
            return levels[outside].tolist() if few and not (levels[outside] % 1).any() else []
    return []


@np.errstate(over="ignore", invalid="ignore")
def _far_end(levels: Array, counts: Array, usual: Array) -> int:
    """Return how many of the highest of some increasing levels lie apart from the rest."""
    if len(levels) == 2:  # two classes may bear any numbers, but hardly these
        return int(usual[1] and abs(levels[1]) >= _NEVER_A_CLASS > abs(levels[0]))
    for n in range(min(_MOST_CODES, len(levels) - 2), 0, -1):
        rest = levels[:-n]
        gap = levels[-n] - levels[-n - 1]
        repeated = counts[-n:] > 1
        spread = np.ptp(rest)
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


def warn_of_codes(column: Column, entries: Entries) -> None:
    """Warn of numbers in a column that look like codes."""
    codes = suspect_codes(column.values.to_numpy(float, na_value=np.nan), str(column.name))
    if codes:
        first, reason = next(iter(codes.items()))
        place = _locate(first, column, entries)
        advice = _leave_out(list(codes), column, entries)
        warn(f"{place}, {reason}, and was read as a number. " + advice + _AT_A_LIMIT)


def check_labelled_codes(column: Column, entries: Entries, role: Role) -> bool:
    """Refuse a score whose label says that there is none, and warn of one that is off the scale.

    Returns whether it has warned.
    """
    if not column.labels or not (column.is_numeric or role == "outcome"):
        return False
    levels = column.levels()
    if absent := [level for level in levels if means_missing(column.labels.get(level, ""))]:
        raise ValueError(
            f"{_locate(absent[0], column, entries)}, whose code would count as a value. "
            + _leave_out(absent, column, entries)
            + "."
        )
    outside = _off_the_scale(levels, set(column.labels)) if column.is_numeric else []
    if outside:
        listed = ", ".join(map(column.with_label, outside))
        warn(
            f"{_locate(outside[0], column, entries)}. The labelled {listed} lies beyond the other "
            "values, and was read as a score. " + _leave_out(outside, column, entries) + _AT_A_LIMIT
        )
    return bool(outside)


def _off_the_scale(levels: list[float], labelled: set[float]) -> list[float]:
    """Return the labelled values at either end of some rising levels that seem no part of them.

    They lie beyond a gap wider than any among the rest. Or no label at the other end answers them,
    as it would if they were the anchors of a scale; but a zero often stands alone.
    """
    if len(levels) < _FEWEST_LEVELS:
        return []
    ends = [levels[::-1], levels]  # each from the outside inwards
    runs = [list(itertools.takewhile(labelled.__contains__, end)) for end in ends]
    outside = []
    for end, run, opposite in zip(ends, runs, runs[::-1], strict=True):
        steps = np.abs(np.diff(end))
        counts = range(min(len(run), _MOST_CODES, len(levels) - 2), 0, -1)
        apart = next((n for n in counts if steps[n - 1] > steps[n:].max()), 0)
        unanswered = len(run) - len(opposite) if run and run[0] != 0 else 0
        outside += run[: apart or max(unanswered, 0)]
    return sorted(set(outside))


def _locate(value: Any, column: Column, entries: Entries) -> str:
    row = (column.values == value).fillna(False).to_numpy(bool).argmax()
    return entries.locate(entries.values.iloc[row])


def _leave_out(codes: list[Any], column: Column, entries: Entries) -> Message:
    listed = [code if isinstance(code, str) or code % 1 else int(code) for code in codes]
    advice = advise("If it means missing, pass {missing}", missing=listed)
    if not entries.from_table:
        return advice + " to a reader of tiltec_sk.io, or leave those images out"
    if isinstance(listed[0], str) or abs(listed[0]) < _COMMON_BELOW:
        advice += f'; "{column.name}={listed[0]}" there would spare the other columns'
    return advice
