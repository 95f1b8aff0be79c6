"""Patients who would count twice, by the BIDS labels in the names of their files."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from tiltec_sk._formats.volumes import is_volume

# A label of letters alone, as in sub-site_012, goes on into the number after it.
_SUBJECT = re.compile(r"sub-0*([^\W\d_]+[-_]\d+|[^\W_]+(?:-\d+)*)")
_SESSION = re.compile(r"(?<![^\W_])ses(?:sion)?-0*([^\W_]+)")
_COUNTED_TWICE = "Anyone who counts twice makes p-values far too small."


def session_of(name: str) -> str | None:
    """Return the label after ``ses-`` in a name, without leading zeros."""
    found = _SESSION.findall(name.casefold())
    return found[-1] if found else None


def file_names(images: Any) -> list[str]:
    """Return the file of each brain image in a list; nothing if they are not all from files."""
    if getattr(images, "ndim", 1) != 1 or not hasattr(images, "tolist"):
        items = images if isinstance(images, list | tuple) else []
    else:
        items = images.tolist()
    if not all(map(is_volume, items)):
        return []
    names = [item.get_filename() if hasattr(item, "get_filename") else item for item in items]
    return [os.path.abspath(name) for name in names] if all(names) else []


def repeated_subject(
    names: Sequence[str], groups: Sequence[Any], who: str = "patient"
) -> tuple[str, bool] | None:
    """Describe the names that share a subject, and tell whether they surely are one person.

    Equal labels in different folders may be two sites' own. And a patient may have several images
    if they make up a group, since they are then compared only with each other.
    """
    places, members = defaultdict(list), defaultdict(set)
    for name, group in zip(names, groups, strict=True):
        plain = _SESSION.sub("", name.casefold().replace("\\", "/"))
        labels = _SUBJECT.findall(plain)
        label = labels[-1] if labels else plain
        places[label].append((plain[: plain.find("sub-")] if labels else "", name, group))
        members[group].add(label)
    worst = None
    for found in places.values():
        if len(found) > 1 and any(len(members[group]) > 1 for _, _, group in found):
            sure = len({place for place, _, _ in found}) < len(found)
            text = f"{found[0][1]} and {found[1][1]}"
            if sure:
                return f"{text} are of one {who}. {_COUNTED_TWICE}", True
            worst = worst or (f"{text} may be of one {who}. {_COUNTED_TWICE}", False)
    return worst
