"""Fit an estimator to a whole study: by the deficit's end, trial by trial, or as a population."""

from typing import TypeVar

import pandas as pd

from tiltec_sk._estimators.base import Thresholder
from tiltec_sk._estimators.finemapper import FineMapper
from tiltec_sk._estimators.population import observer_maps
from tiltec_sk._formats.table import fold
from tiltec_sk._input.prepare import ImageOptions
from tiltec_sk._results.settings import Settings
from tiltec_sk._utils.messages import quote, warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.codes import VALUE_LABELS
from tiltec_sk._validation.outcomes import read_labels
from tiltec_sk._validation.subjects import FILE_COLUMN
from tiltec_sk.io._columns import comparable
from tiltec_sk.io._study import Study

_ENDS = {"higher": "greater", "lower": "less"}
_FOLDS = 5  # each leaves enough patients to find the foci again, and six fits stay quick
Estimator = TypeVar("Estimator", Thresholder, FineMapper)
FILES = "file"  # in place of the observers' column, says that each file is an observer
_UNEQUAL = 1.25  # in the mean number of trials; scores then differ by over a tenth


def fit_patients(
    estimator: Estimator, study: Study, worse: str | None, damage: str | None
) -> Estimator:
    """Test for more damage at the `worse` end of the outcome, or else in both directions.

    `damage` says which end of the image values that is; by default, the higher.
    """
    labels, alternative = orient(study.labels, worse)
    known = Settings(each_image="patient", from_below=alternative == "less", damage=damage)
    if damage == "lower":
        alternative = {"greater": "less", "less": "greater"}.get(alternative, alternative)
    return _fit(estimator.set_params(alternative=alternative), known, study, labels)


def fit_trials(estimator: Estimator, study: Study) -> Estimator:
    """Count each trial once."""
    return _fit(estimator, Settings(each_image="trial"), study, study.labels)


def _fit(estimator: Estimator, known: Settings, study: Study, labels: pd.Series) -> Estimator:
    """Fit a whole study. Its fine map is cross-validated too."""
    if isinstance(estimator, FineMapper):
        known |= Settings(n_folds=_FOLDS)
    return estimator._fit_knowing(known, study.images, labels, study.confounds, study.groups)


def fit_population(
    thresholder: Thresholder, study: Study, observer: str | None, between: str | None
) -> Thresholder:
    """Make one map an observer, and test their mean or compare the kinds in a column `between`.

    The thresholder's smoothing and its adjustment for totals go to each observer's map.
    """
    assert study._strata is not None
    columns = {fold(name): column for name, column in study._strata.items()}
    observers = _observers({k: v for k, v in columns.items() if k != fold(between)}, observer)
    kinds = _kinds(columns[fold(between)], observers) if between else None
    found = observer_maps(
        study.images,
        study.labels,
        observers,
        strata=study.groups,
        confounds=study.confounds,
        options=ImageOptions(thresholder.mask, thresholder.smoothing_fwhm),
        adjust_total=thresholder.adjust_total,
        runner=Runner(thresholder.n_jobs, thresholder.verbose),
    )
    thresholder.set_params(smoothing_fwhm=None, adjust_total=False, one_sample=kinds is None)
    return thresholder._fit_knowing(Settings(each_image="trial"), found.maps, kinds, None, None)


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
    words = labels.attrs.get(VALUE_LABELS, {})
    spellings = {c: _spellings(c) | _spellings(words.get(c, c)) for c in classes}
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
        return _ordered(kinds, classes)
    return kinds
