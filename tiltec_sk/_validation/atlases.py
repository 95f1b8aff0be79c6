"""Checks on an atlas: its labels, their names and their sides."""

import re
from typing import Any

import numpy as np

from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import quote, warn
from tiltec_sk._utils.values import as_labels

_SIDE = re.compile(r"(?<![^\W_])(?:([lr])h?|(left|right))(?![^\W_])")
_OFF_THE_MIDLINE = 5.0  # mm; a centroid nearer than this tells no side


def check_labels(values: Array, name: str, step: float = 0.0) -> Array:
    """Return whole-number labels. A file of scaled integers may be off by half of its `step`."""
    labels = as_labels(values, step)
    if labels is None or np.abs(labels).max() > np.iinfo(np.int32).max:
        raise ValueError(
            f"{name} holds values that are not whole-number labels. Use the atlas' "
            "label image, not its probabilities, and resample by nearest neighbour only."
        )
    return labels.astype(np.int32)


def check_named(present: list[int], names: dict[int, Any], source: str, image: str) -> None:
    """Refuse labels without a name."""
    if unnamed := sorted(set(present) - set(names)):
        raise ValueError(
            f"{source} has no name for the labels {quote(unnamed)} of {image}. Check that "
            "the two belong together and count from the same number."
        )


def side_in_name(name: str) -> int:
    """Return the sign of x that a region's name states, or zero."""
    initials = {"".join(groups)[0] for groups in _SIDE.findall(name.casefold())}
    return ("r" in initials) - ("l" in initials)


def warn_if_swapped(names: dict[int, str], centres: dict[int, float]) -> None:
    """Warn if most regions that are named for a side have their mean x on the other."""
    sided = [label for label, x in centres.items() if abs(x) > _OFF_THE_MIDLINE]
    sided = [label for label in sided if side_in_name(names[label])]
    wrong = [names[label] for label in sided if side_in_name(names[label]) * centres[label] < 0]
    if len(wrong) > len(sided) / 2:
        warn(
            f"The atlas seems to have left and right swapped: {len(wrong):,} of {len(sided):,} "
            f"regions lie on the other side than their names say, such as {quote(wrong, 2)}. "
            "Check its orientation, and that the names belong to its labels."
        )
