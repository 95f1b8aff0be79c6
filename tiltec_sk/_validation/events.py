"""Checks on a time that may be censored, and on the column that says where it is."""

from collections.abc import Iterable
from typing import Any

from tiltec_sk._columns.column import Column
from tiltec_sk._columns.titles import names_a_time, names_an_event
from tiltec_sk._utils.messages import advise, option, warn


def check_event(event: Column, outcomes: dict[Any, Column]) -> None:
    """Refuse an event without one time an image, and a study in which nobody had it."""
    if len(outcomes) != 1:
        raise ValueError(
            option("event") + f" goes with one outcome, the time, but there are {len(outcomes)}. "
            "Test each time on its own, with its own event."
        )
    (time,) = outcomes.values()
    if not time.is_numeric or set(time.levels()) <= {0, 1}:
        raise ValueError(
            option("event") + " says which times are censored, so the outcome must hold those "
            "times, as numbers. To compare classes, leave it out."
        )
    if not event.values.any():
        raise ValueError(
            "Nobody had the event: every time is censored, so no two can be put in order. "
            "Check that " + option("event") + " is 1 or True where it happened."
        )


def warn_of_event_as_outcome(numbers: Iterable[Any], pairs: Iterable[Any]) -> None:
    """Point out a time and its event, by the titles of outcomes of `numbers` and of two values."""
    events = [title for title in pairs if names_an_event(title)]
    times = [title for title in numbers if names_a_time(title) and title not in events]
    if times and events:
        warn(
            f"{times[0]!r} and {events[0]!r} are tested as two outcomes. If they are a time and "
            "its event, that takes each censored time for an event. Give the time alone as the "
            "outcome, and the other by " + advise("{event}") + "."
        )
