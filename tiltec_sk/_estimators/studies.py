"""Which end of a patient's outcome is the deficit."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from tiltec_sk._cli.options import make_thresholder, verbose
from tiltec_sk._estimators.population import observer_maps
from tiltec_sk._formats.table import fold, quote
from tiltec_sk._input.prepare import ImageOptions
from tiltec_sk._results.layout import space_of
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.wording import SIGNS, describe, location_name, plural
from tiltec_sk._utils.messages import warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.outcomes import read_labels
from tiltec_sk._validation.subjects import repeated_subject
from tiltec_sk.io._bubbles import FILE_COLUMN
from tiltec_sk.io._columns import comparable
from tiltec_sk.io._study import Study

_ENDS = {"higher": "greater", "lower": "less"}
_FILES = "file"  # after --population, says that each file is an observer
_UNEQUAL = 1.25  # in the mean number of trials; scores then differ by over a tenth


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


def group_columns(args: Namespace) -> list[str]:
    """Return the columns to read as groups: those of --groups, the observer and their kind."""
    named = isinstance(args.population, str) and args.population != _FILES
    columns = [*(args.groups or ()), *[args.population] * named, *filter(None, [args.between])]
    return list({fold(column): column for column in reversed(columns)}.values())[::-1]


def fit_population(
    args: Namespace, study: Study, fwhm: Any, mask: Any
) -> tuple[Any, ThresholdResult]:
    """Make one map an observer, and test their mean or compare two kinds."""
    assert study._strata is not None
    columns = {fold(name): column for name, column in study._strata.items()}
    observers, kinds, alternative = _observers(args, columns), None, args.alternative
    if args.between:
        kinds = _kinds(columns[fold(args.between)], observers)
        alternative = alternative if hasattr(args, "alternative_stated") else "two-sided"
    options = {"alternative": alternative, "mask": mask, "adjust_total": False}
    thresholder = make_thresholder(args, **options, one_sample=kinds is None)
    trials = study.images, study.labels, observers, study.groups, study.confounds
    found, facts = observer_maps(
        *trials, ImageOptions(mask, fwhm), args.adjust_total, Runner(args.n_jobs, verbose())
    )
    result = thresholder.fit_transform(found.maps, kinds)
    settings = result.settings | {"first_level": facts | {"observers": found.groups}}
    return thresholder, replace(result, settings=settings, description=describe(settings))


def _observers(args: Namespace, columns: dict[str, pd.Series]) -> pd.Series:
    """Return each trial's observer, and refuse to guess between two ways of dividing the trials."""
    if isinstance(args.population, str):
        names = [FILE_COLUMN if args.population == _FILES else args.population]
    else:
        names = [FILE_COLUMN, *(n for n in args.groups or () if fold(n) != fold(args.between))]
    found = [
        columns[fold(n)] for n in names if fold(n) in columns and columns[fold(n)].nunique() > 1
    ]
    if not found:
        raise ValueError(
            "A population needs several observers. Give one file each, or name their column, as "
            "in --population observer."
        )
    if len({pd.factorize(column)[0].tobytes() for column in found}) > 1:
        choices = [_FILES if column.name == FILE_COLUMN else column.name for column in found]
        raise ValueError(
            f"The trials are divided in several ways: by {quote(choices)}. Say which is the "
            f"observer, as in --population {choices[-1]}. The others then divide each observer."
        )
    files = found[0].unique().tolist() if found[0].name == FILE_COLUMN else []
    if repeat := repeated_subject(files, [0] * len(files), "observer"):
        text = f"{repeat[0]} Name the observers' column after --population, or join their files."
        if repeat[1]:
            raise ValueError(text)
        warn(text)
    return found[-1]


def _kinds(column: pd.Series, observers: pd.Series) -> pd.Series:
    """Return each observer's value, in their order, as numbers or two ordered classes."""
    grouped = column.groupby(observers, sort=False)
    if (counts := grouped.nunique()).max() > 1:
        raise ValueError(
            f"--between compares observers, but {column.name} changes within {counts.idxmax()!r}. "
            "To analyse one condition, use --keep."
        )
    kinds = grouped.first().reset_index(drop=True)
    classes = sorted(kinds.unique())
    if len(classes) == 2:
        trials = grouped.size().groupby(kinds.to_numpy()).mean()
        if trials.max() > _UNEQUAL * trials.min():
            warn(
                f"The two kinds of observer did {trials.min():.0f} and {trials.max():.0f} trials "
                "on average. Scores grow with that number, so a difference may reflect only that."
            )
    if len(classes) > 1 and all(isinstance(comparable(text), float) for text in classes):
        return kinds.map(comparable)
    if len(classes) != 2:
        raise ValueError(
            f"--between needs two kinds of observer, or numbers, but {column.name} holds "
            f"{quote(classes)}. Choose two with --keep."
        )
    try:
        read_labels(kinds, len(kinds))
    except ValueError:  # no evident order; the result says which one is taken
        return kinds.astype(object).astype(pd.CategoricalDtype(classes, ordered=True))
    return kinds
