"""A moderator: what an image's effect may depend on, and the questions that it makes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tiltec_sk._columns.column import Column
from tiltec_sk._columns.words import plain
from tiltec_sk._model.contrasts import Contrast, Moderator, class_contrasts
from tiltec_sk._spaces.parts import ByOutcome, ByPart
from tiltec_sk._utils.limits import check_outcome_count
from tiltec_sk._utils.messages import Message, warn
from tiltec_sk._validation.outcomes import Labels, as_grades, as_outcomes, in_order, read_labels

_TIMES = (("pre", "post"), ("before", "after"), ("acute", "chronic"))  # earlier, and later


def moderate(
    contrasts: ByPart[Contrast], column: Column, alternative: Any, pairwise: bool
) -> ByPart[Contrast]:
    """Give each contrast the moderator. Of several classes, each is set against the rest.

    With a lone outcome, `pairwise` and a dict as `alternative` are about the moderator's classes.
    """
    column = column.named("the moderator" if column.name is None else str(column.name))
    if column.values.nunique() < 2:
        raise ValueError(f"{column.name} is constant, so it can moderate nothing. Leave it out.")
    if not column.is_nominal:
        whole = Moderator(_read(column, alternative), None)
        return contrasts.apply(lambda own: replace(own, moderator=whole.take(own.rows)))

    is_lone = not contrasts.names
    sides = class_contrasts(column, alternative if is_lone else "greater", pairwise and is_lone)
    check_outcome_count(len(contrasts) * len(sides))
    moderated = ByOutcome[Contrast]()
    for name, contrast in contrasts.items():
        for level, side in sides.items():
            rows, own, of_side = np.intersect1d(contrast.rows, side.rows, return_indices=True)
            moderated[level if is_lone else f"{name}, {level}"] = replace(
                contrast,
                labels=contrast.labels.take(own),
                rows=rows,
                alternative=side.alternative if is_lone else contrast.alternative,
                classes=None if contrast.classes is None else contrast.classes[own],
                kind="levels" if side.classes is not None else "pairs of levels",
                moderator=Moderator(side.labels, side.classes).take(of_side),
            )
    return moderated


def _read(column: Column, alternative: Any) -> Labels:
    """Read a number, grades or two classes. Two words may have no order but the alphabet's."""
    for times in _TIMES:
        if not column.is_numeric and sorted(map(plain, column.levels())) == sorted(times):
            column = as_grades(column, sorted(column.levels(), key=lambda v: plain(v) == times[1]))
    ordered = in_order(column)
    if ordered.values.nunique() > 2:
        return Labels(as_outcomes(ordered), column.name, None)
    labels = read_labels(ordered)
    directions = set(alternative.values()) if isinstance(alternative, Mapping) else {alternative}
    if ordered is not column and directions != {"two-sided"}:
        assert labels.classes is not None
        low, high = labels.classes
        warn(
            f"The classes of {column.name} have no evident order, so {high!r} was taken as the "
            f"higher and {low!r} as the lower. This test has one direction: to choose it, "
            + Message(
                f"pass moderator == {high!r} or an ordered pandas.Categorical.",
                "recode them as 1 and 0.",
            )
        )
    return labels
