"""Fit an estimator to a whole study: by the deficit's end, trial by trial, or as a population."""

from collections.abc import Sequence
from typing import Any, TypeVar

import pandas as pd

from tiltec_sk._estimators.base import Thresholder
from tiltec_sk._estimators.finemapper import FineMapper
from tiltec_sk._estimators.population import observer_maps, warn_of_unequal_trials
from tiltec_sk._formats.table import fold
from tiltec_sk._input.prepare import ImageOptions
from tiltec_sk._results.settings import Settings
from tiltec_sk._utils.messages import quote
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.categories import check_classes
from tiltec_sk._validation.codes import VALUE_LABELS
from tiltec_sk._validation.outcomes import classes_of, in_order
from tiltec_sk._validation.subjects import FILE_COLUMN
from tiltec_sk.io._columns import comparable
from tiltec_sk.io._study import Study

_ENDS = {"higher": "greater", "lower": "less"}
_OPPOSITE = {"greater": "less", "less": "greater", "two-sided": "two-sided"}
EACH = "each"  # in place of an end, says that each of several classes is a deficit
_FOLDS = 5  # each leaves enough patients to find the foci again, and six fits stay quick
Estimator = TypeVar("Estimator", Thresholder, FineMapper)
FILES = "file"  # in place of the observers' column, says that each file is an observer


def fit_patients(
    estimator: Estimator, study: Study, worse: Sequence[str | None], damage: str | None
) -> Estimator:
    """Test for more damage at the `worse` end of each outcome, or else in both directions.

    `damage` says which end of the image values that is; by default, the higher.
    """
    labels, alternative = orient_all(study.labels, worse)
    if damage == "lower" and isinstance(alternative, dict):
        alternative = {name: _OPPOSITE[own] for name, own in alternative.items()}
    elif damage == "lower":
        alternative = _OPPOSITE[alternative]
    if getattr(estimator, "pairwise", False) and not isinstance(alternative, dict):
        alternative = "two-sided"  # since the order within a pair of classes means nothing
    known = Settings(each_image="patient", damage=damage)
    return _fit(estimator.set_params(alternative=alternative), known, study, labels)


def fit_trials(estimator: Estimator, study: Study) -> Estimator:
    """Count each trial once."""
    return _fit(estimator, Settings(each_image="trial"), study, study.labels)


def _fit(estimator: Estimator, known: Settings, study: Study, labels: Any) -> Estimator:
    """Fit a whole study. Its fine map is cross-validated too."""
    if isinstance(estimator, FineMapper):
        known |= Settings(n_folds=_FOLDS)
    return estimator._fit_knowing(known, study.images, labels, study.confounds, study.groups)


def fit_population(
    thresholder: Thresholder,
    study: Study,
    observer: str | None,
    between: str | None,
    within: str | None,
) -> Thresholder:
    """Make one map an observer, and test their mean or compare the kinds in a column `between`.

    A column `within` holds two conditions, and each map is then their difference.
    The thresholder's smoothing and its adjustment for totals go to each observer's map.
    """
    assert study._strata is not None
    columns = {fold(name): column for name, column in study._strata.items()}
    others = {k: v for k, v in columns.items() if k not in (fold(between), fold(within))}
    observers = _observers(others, observer)
    kinds = _kinds(columns[fold(between)], observers) if between else None
    found = observer_maps(
        study.images,
        study.labels,
        observers,
        conditions=columns[fold(within)] if within else None,
        strata=study.groups,
        confounds=study.confounds,
        options=ImageOptions(thresholder.mask, thresholder.smoothing_fwhm),
        adjust_total=thresholder.adjust_total,
        runner=Runner(thresholder.n_jobs, thresholder.verbose),
    )
    thresholder.set_params(smoothing_fwhm=None, adjust_total=False, one_sample=kinds is None)
    return thresholder._fit_knowing(Settings(each_image="trial"), found.maps, kinds, None, None)


def orient_all(labels: Any, worse: Sequence[str | None]) -> tuple[Any, Any]:
    """Do as `orient` does, for one outcome or for a table of them."""
    if not isinstance(labels, pd.DataFrame):
        return orient(labels, worse[0])
    table, alternatives = labels.copy(), {}
    for name, end in zip(labels, worse, strict=True):
        table[name], alternatives[name] = orient(labels[name], end)
    return table, alternatives


def orient(labels: pd.Series, worse: str | None) -> tuple[pd.Series, str]:
    """Return labels and an alternative that test for more damage at the `worse` end, or both."""
    numeric = pd.api.types.is_numeric_dtype(labels)
    classes = sorted(labels.dropna().unique().tolist())
    if (words := classes_of(labels.dropna())) is not None:
        check_classes(words, str(labels.name))
        if worse not in (None, EACH):
            raise ValueError(
                f"{labels.name} holds the classes {quote(classes)}. To test for more damage in "
                f"each than in the rest, say --worse {EACH}. For one end, recode it as numbers."
            )
        return labels, "two-sided" if worse is None else "greater"
    if not numeric and len(classes) != 2:
        raise ValueError(
            f"{labels.name} must hold numbers or classes, but holds the words {classes[:6]}. "
            "Recode it in the table."
        )
    if worse is None:
        return labels if numeric else _ordered(labels, classes), "two-sided"
    word = worse.strip().casefold()
    coded = labels.attrs.get(VALUE_LABELS, {}).get(labels.name, {})
    spellings = {c: _spellings(c) | _spellings(coded.get(c, c)) for c in classes}
    named = [c for c in classes if word in spellings[c]] if len(classes) == 2 else []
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


def _spellings(value: object) -> set[str]:
    return {str(value).casefold(), f"{value:g}" if isinstance(value, float) else str(value)}


def _ordered(labels: pd.Series, classes: list[str]) -> pd.Series:
    return labels.astype(object).astype(pd.CategoricalDtype(classes, ordered=True))


def _observers(columns: dict[str, pd.Series], observer: str | None) -> pd.Series:
    """Return each trial's observer, and refuse to guess between two ways of dividing the trials."""
    names = list(columns) if observer is None else [FILE_COLUMN if observer == FILES else observer]
    found = [columns[fold(name)] for name in names if fold(name) in columns]
    found = [column for column in found if column.nunique() > 1]
    if not found:
        raise ValueError(
            "A population needs several observers. Give one file each, or name their column, as "
            "in --population observer."
        )
    if len({pd.factorize(column)[0].tobytes() for column in found}) > 1:
        choices = [FILES if column.name == FILE_COLUMN else column.name for column in found]
        raise ValueError(
            f"The trials are divided in several ways: by {quote(choices)}. Say which is the "
            f"observer, as in --population {choices[-1]}. The others then divide each observer."
        )
    return found[-1]


def _kinds(column: pd.Series, observers: pd.Series) -> pd.Series:
    """Return each observer's value, in their order, as numbers or two ordered classes."""
    grouped = column.groupby(observers, sort=False)
    if (counts := grouped.nunique()).max() > 1:
        raise ValueError(
            f"--between compares observers, but {column.name} changes within {counts.idxmax()!r}. "
            "To compare conditions within observers, use --within."
        )
    kinds = grouped.first().reset_index(drop=True)
    classes = sorted(kinds.unique())
    if len(classes) == 2:
        trials = grouped.size().groupby(kinds.to_numpy()).mean()
        warn_of_unequal_trials(trials, "kinds of observer")
    if len(classes) > 1 and all(isinstance(comparable(text), float) for text in classes):
        return kinds.map(comparable)
    if len(classes) != 2:
        raise ValueError(
            f"--between needs two kinds of observer, or numbers, but {column.name} holds "
            f"{quote(classes)}. Choose two with --keep."
        )
    return in_order(kinds)
