"""People who would count twice, by the BIDS labels in the names of their files."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from tiltec_sk._utils.messages import advise, quote, warn

# A label of letters alone, as in sub-site_012, goes on into the number after it.
_SUBJECT = re.compile(r"sub-0*([^\W\d_]+[-_]\d+|[^\W_]+(?:-\d+)*)")
_SESSION = re.compile(r"(?<![^\W_])ses(?:sion)?-0*([^\W_]+)")
_RUN = re.compile(r"(?<![^\W_])run-0*(\d+)")
FILE_COLUMN = "source file"  # the column of groups that a reader of several files adds


def session_of(name: str) -> str | None:
    """Return the label after ``ses-`` in a name, without leading zeros."""
    sessions = _SESSION.findall(name.casefold())
    return sessions[-1] if sessions else None


def run_of(name: str) -> str | None:
    """Return the number after ``run-`` in a name."""
    runs = _RUN.findall(name.casefold())
    return runs[-1] if runs else None


def session_advice(names: Sequence[str]) -> str:
    """Say how to choose among the sessions that names hold, if they hold several."""
    sessions = sorted({label for name in names if (label := session_of(name))})
    if len(sessions) < 2:
        return ""
    return f"Choose one of the sessions {quote(sessions)}, as in " + advise(
        "{session}, or use them all, with the column of people as {subjects}.", session=sessions[0]
    )


def check_one_each(
    names: Sequence[str], groups: Iterable[Any], *, who: str, fix: str, strict: bool
) -> bool:
    """Warn of names that share a subject; if `strict`, refuse those that surely are one person.

    Returns whether it has warned.

    Equal labels in different folders may be two sites' own. And a person may have several images
    if they make up a group, since they are then compared only with each other.
    """
    places = defaultdict(list)
    members = defaultdict(set)
    for name, group in zip(names, groups, strict=True):
        plain = _SESSION.sub("", name.casefold().replace("\\", "/"))
        labels = _SUBJECT.findall(plain)
        label, folder = (labels[-1], plain[: plain.find("sub-")]) if labels else (plain, "")
        places[label].append((folder, name, group))
        members[group].add(label)
    repeats = []
    for positions in places.values():
        folders, repeated, own_groups = zip(*positions, strict=True)
        if len(positions) > 1 and any(len(members[group]) > 1 for group in own_groups):
            repeats.append((len(set(folders)) < len(folders), repeated))
    if not repeats:
        return False
    sure, repeated = max(repeats, key=lambda repeat: repeat[0])
    text = (
        f"{repeated[0]} and {repeated[1]} {'are' if sure else 'may be'} of one {who}. Anyone who "
        "counts twice makes p-values far too small. " + fix
    )
    if sure and strict:
        raise ValueError(text)
    warn(text)
    return True


def check_people_once(
    people: Sequence[Any], groups: Sequence[Any], *, title: str, fix: str, strict: bool
) -> None:
    """Warn of a column of people in which one repeats, or refuse it if `strict`.

    Repeats are sound where each group is one person, who is then compared only with themselves.
    """
    members = defaultdict(set)
    for person, group in zip(people, groups, strict=True):
        members[group].add(person)
    rows = Counter(
        person
        for person, group in zip(people, groups, strict=True)
        if person != "" and len(members[group]) > 1
    )
    repeated = [person for person, count in rows.items() if count > 1]
    if not repeated:
        return
    text = (
        f"{title} repeats: {quote(repeated, 3)} have several rows. Anyone who counts twice makes "
        "p-values far too small. " + fix
    )
    if strict:
        raise ValueError(text)
    warn(text)
