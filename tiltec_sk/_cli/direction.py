"""Which end of a patient's outcome is the deficit."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._messages import warn
from .._results import ThresholdResult
from .._results.geometry import space_of
from .._results.wording import SIGNS, location_name, plural

_ENDS = {"higher": "greater", "lower": "less"}


def orient(labels: pd.Series, worse: str | None) -> tuple[pd.Series, str]:
    """Return labels and an alternative that test for more damage at the `worse` end, or both."""
    numeric = pd.api.types.is_numeric_dtype(labels)
    classes = sorted(labels.unique().tolist())
    if not numeric and len(classes) != 2:
        raise ValueError(
            f"{labels.name} must hold numbers or two classes, but holds the words {classes[:6]}. "
            "Recode it in the table."
        )
    if worse is None:
        return labels if numeric else _ordered(labels, classes), "two-sided"
    word = worse.strip().casefold()
    named = [c for c in classes if word in _spellings(c)] if len(classes) == 2 else []
    if named and numeric:
        return labels, "greater" if named[0] == classes[1] else "less"
    if named:
        return _ordered(labels, sorted(classes, key=lambda c: c == named[0])), "greater"
    if numeric and word in _ENDS:
        return labels, _ENDS[word]
    choices = [*_ENDS] if numeric else classes
    raise ValueError(
        f"--worse must be {choices[0]!r} or {choices[1]!r} for {labels.name}, not {worse!r}."
    )


def warn_if_reversed(result: ThresholdResult) -> None:
    """Warn if more voxels pass the threshold in the direction that was not tested."""
    sign = sum(SIGNS[result.settings["alternative"]])
    scores, level = sign * space_of(result).gather(result.score_map), result.threshold
    if result.tfce_map is not None:  # its threshold is not on the score, so take Bonferroni's
        level = -ndtri(result.settings["p"] / len(scores))
    tested, opposite = (np.count_nonzero(s >= level) for s in (scores, -scores))
    if opposite > tested:
        warn(
            f"More {plural(location_name(result))} have extreme scores in the opposite direction "
            f"({opposite:,}) than in "
            f"the one tested ({tested:,}). Check --worse against how "
            f"{result.settings['outcome']} is coded; if it is right, keep it."
        )


def _spellings(value: object) -> set[str]:
    return {str(value).casefold(), f"{value:g}" if isinstance(value, float) else str(value)}


def _ordered(labels: pd.Series, classes: list[str]) -> pd.Series:
    return labels.astype(object).astype(pd.CategoricalDtype(classes, ordered=True))
