"""Fit an estimator to a whole study: by the deficit's end, trial by trial, or as a population."""

from collections.abc import Sequence
from typing import Any, TypeVar

import pandas as pd

from tiltec_sk._columns.cells import comparable
from tiltec_sk._columns.column import Column
from tiltec_sk._columns.labels import split_labels
from tiltec_sk._columns.roles import StudyColumns
from tiltec_sk._columns.words import shown
from tiltec_sk._estimators.base import Thresholder
from tiltec_sk._estimators.finemapper import FineMapper
from tiltec_sk._estimators.population import observer_maps, warn_of_unequal_trials
from tiltec_sk._formats.table import fold
from tiltec_sk._input.image_options import ImageOptions
from tiltec_sk._model.study import GivenColumns
from tiltec_sk._results.settings import Settings
from tiltec_sk._utils.messages import quote
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.categories import check_classes
from tiltec_sk._validation.outcomes import as_grades, evident_numbers, in_order
from tiltec_sk._validation.subjects import FILE_COLUMN
from tiltec_sk.io._study import Study

_ENDS = {"higher": "greater", "lower": "less"}
EACH = "each"  # in place of an end, says that each of several classes is a deficit
Estimator = TypeVar("Estimator", Thresholder, FineMapper)
FILES = "file"  # in place of the observers' column, says that each file is an observer


def fit_patients(
    estimator: Estimator,
    study: Study,
    worse: Sequence[str | None],
    damage: str | None,
    folds: Any = None,
) -> Estimator:
    """Test for more damage at the `worse` end of each outcome, or else in both directions.

    `damage` says which end of the image values that is; by default, the higher. A fine-mapper
    is cross-validated over any `folds`.
    """
    labels, alternative = orient_all(study, worse)
    if getattr(estimator, "pairwise", False) and not isinstance(alternative, dict):
        alternative = "two-sided"  # since the order within a pair of classes means nothing
    estimator.set_params(alternative=alternative, damage=damage)
    return _fit(estimator, Settings(each_image="patient"), study, labels, folds)


def fit_trials(estimator: Estimator, study: Study, folds: Any = None) -> Estimator:
    """Count each trial once."""
    return _fit(estimator, Settings(each_image="trial"), study, _outcomes(study), folds)


def fit_maps(thresholder: Thresholder, study: Study) -> Thresholder:
    """Test maps against their outcomes or, if there are none, against zero."""
    outcomes = {name: in_order(own) for name, own in columns_of(study).outcomes.items()}
    return _fit(thresholder, Settings(each_image=None), study, _lone_or_all(outcomes))


def columns_of(study: Study) -> StudyColumns:
    """Return the typed columns of a study that a reader made."""
    assert study._columns is not None
    return study._columns


def _outcomes(study: Study) -> Any:
    return _lone_or_all(columns_of(study).outcomes)


def _lone_or_all(named: dict[Any, Any]) -> Any:
    return named if len(named) > 1 else next(iter(named.values()), None)


def _fit(
    estimator: Estimator, context: Settings, study: Study, labels: Any, folds: Any = None
) -> Estimator:
    """Fit a whole study."""
    columns = columns_of(study)
    given = GivenColumns(
        y=labels,
        confounds=columns.confounds or None,
        groups=columns.groups,
        event=columns.event,
        moderator=columns.moderator,
        subjects=columns.subjects,
    )
    context |= Settings(columns=columns.describe())
    if isinstance(estimator, FineMapper):
        return estimator._fit(study.images, given, context, folds)
    return estimator._fit(study.images, given, context)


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
    typed = columns_of(study)
    columns = {fold(name): column.values for name, column in typed.strata.items()}
    others = {k: v for k, v in columns.items() if k not in (fold(between), fold(within))}
    observers = _observers(others, observer)
    kinds = _kinds(columns[fold(between)], observers) if between else None
    first_level = observer_maps(
        study.images,
        _outcomes(study),
        Column(observers, "classes"),
        conditions=columns[fold(within)] if within else None,
        strata=typed.groups,
        confounds=typed.confounds or None,
        options=ImageOptions(thresholder.mask, thresholder.smoothing_fwhm),
        adjust_total=thresholder.adjust_total,
        runner=Runner(thresholder.n_jobs, thresholder.verbose),
    )
    thresholder.set_params(smoothing_fwhm=None, adjust_total=False, one_sample=kinds is None)
    context = Settings(each_image="trial", columns=typed.describe())
    return thresholder._fit(first_level.maps, GivenColumns(kinds), context)


def orient_all(study: Study, worse: Sequence[str | None]) -> tuple[Any, Any]:
    """Do as `orient` does, for a study's one outcome or for each of them."""
    outcomes = {}
    alternatives = {}
    for (name, column), end in zip(columns_of(study).outcomes.items(), worse, strict=True):
        outcomes[name], alternatives[name] = orient(column, end)
    return _lone_or_all(outcomes), _lone_or_all(alternatives)


def orient(column: Column, worse: str | None) -> tuple[Column, str]:
    """Return the outcome, and the alternative of more damage at its `worse` end, or at both."""
    classes = column.levels()
    if column.is_nominal:
        check_classes(column.values.dropna().astype(object).map(shown), str(column.name))
        if worse not in (None, EACH):
            raise ValueError(
                f"{column.name} holds the classes {quote(classes)}. To test for more damage in "
                f"each than in the rest, say --worse {EACH}. For one end, recode it as numbers."
            )
        return column, "two-sided" if worse is None else "greater"
    if not column.is_numeric and len(classes) != 2:
        raise ValueError(
            f"{column.name} must hold numbers or classes, but holds the words {classes[:6]}. "
            "Recode it in the table."
        )
    if worse is None:
        return in_order(column), "two-sided"

    word = worse.strip().casefold()
    named = [value for value in classes if word in _spellings(value, column)]
    if len(named) == 1 and len(classes) == 2:
        return _toward(column, named[0])
    if column.is_numeric and word in _ENDS:
        return column, _ENDS[word]
    choices = [*_ENDS] if column.is_numeric else classes
    text = f"--worse must be {choices[0]!r} or {choices[1]!r} for {column.name}, not {worse!r}."
    if word == EACH:
        text += f" If its numbers stand for classes, add --categorical {column.name}."
    raise ValueError(text)


def _toward(column: Column, worse: Any) -> tuple[Column, str]:
    """Test for more damage in one of two classes. Those without an evident order get one."""
    classes = column.levels()
    numbers = classes if column.is_numeric else evident_numbers(classes)
    if numbers is None:
        return as_grades(column, sorted(classes, key=lambda value: value == worse)), "greater"
    return column, "greater" if numbers[classes.index(worse)] == max(numbers) else "less"


def _spellings(value: Any, column: Column) -> set[str]:
    """Return the ways to name a class: as it stands, by its code or by its label."""
    written = split_labels([value]).get(value, ())
    names = [str(value), shown(value), column.labels.get(value, ""), *map(shown, written)]
    return {name.casefold() for name in names if name}


def _observers(columns: dict[str, pd.Series], observer: str | None) -> pd.Series:
    """Return each trial's observer, and refuse to guess between two ways of dividing the trials."""
    names = list(columns) if observer is None else [FILE_COLUMN if observer == FILES else observer]
    divisions = [columns[fold(name)] for name in names if fold(name) in columns]
    divisions = [column for column in divisions if column.nunique() > 1]
    if not divisions:
        raise ValueError(
            "A population needs several observers. Give one file each, or name their column, as "
            "in --population observer."
        )
    if len({pd.factorize(column)[0].tobytes() for column in divisions}) > 1:
        choices = [FILES if column.name == FILE_COLUMN else column.name for column in divisions]
        raise ValueError(
            f"The trials are divided in several ways: by {quote(choices)}. Say which is the "
            f"observer, as in --population {choices[-1]}. The others then divide each observer."
        )
    return divisions[-1]


def _kinds(column: pd.Series, observers: pd.Series) -> pd.Series | Column:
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
    return in_order(Column(kinds, "classes"))
