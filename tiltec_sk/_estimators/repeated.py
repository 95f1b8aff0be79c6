"""Studies with several rows a person: which question they ask, and one contribution of each.

Confounds are reduced to a mean or a slope as the outcome is. The log of its precision is one more
confound, which both the outcome's level and its spread may follow. The totals of changes are
measured from zero. Where images and outcome change together, each person is a group.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, vstack

from tiltec_sk._input.opening import Opened
from tiltec_sk._model.base import NothingToTestError
from tiltec_sk._model.contrasts import Moderator
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._model.per_person import PRECISION, PerPerson
from tiltec_sk._model.study import CheckedStudy
from tiltec_sk._model.visits import Visits
from tiltec_sk._results.settings import (
    CHANGE_IN_IMAGES,
    CHANGE_IN_OUTCOME,
    CHANGE_TOGETHER,
    MEAN_IMAGE,
    MEAN_OUTCOME,
)
from tiltec_sk._spaces.parts import ByOutcome, ByPart
from tiltec_sk._stacks.people import Reduction, differ_from
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import advise, concerning, warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.outcomes import Labels

_FEWEST_PEOPLE = 3  # with fewer, nothing is left once a mean and a slope are fitted
_TELLING = 0.5  # of the variance of two classes; so much makes the number of visits a stand-in


@dataclass(frozen=True)
class Unit:
    """One outcome, as it is tested.

    Attributes
    ----------
    outcome : Outcome
    rows : ndarray
        For each of its rows, the image of the stack that is analysed.
    given_rows : ndarray
        For each, the first row of the study that it stands for.
    question : str or None
        What is asked of people's several rows.
    n_people, n_rows : int or None
        The people and the rows of the study that contribute.
    fitted : tuple of Labels
        As in `PerPerson`.
    time : Moderator or None
        Then, the moderator of the rows that contribute.
    """

    outcome: Outcome
    rows: Array
    given_rows: Array
    question: str | None = None
    n_people: int | None = None
    n_rows: int | None = None
    fitted: tuple[Labels, ...] = ()
    time: Moderator | None = None


def by_person(
    units: Mapping[Any, Unit],
    study: CheckedStudy,
    opened: ByPart[Opened],
    runner: Runner,
    *,
    equal_var: bool,
) -> tuple[dict[Any, Unit], Reduction | None, Array]:
    """Make the person the unit. Also return how the images are reduced, and their groups then."""
    assert study.visits is not None
    visits = study.visits
    firsts = visits.firsts[visits.people]
    differ = np.any([differ_from(part.stack, firsts, runner) for part in opened.values()], axis=0)
    images_vary = _changes(visits.have(differ), visits, "The image")
    questions = ByOutcome(units).apply(lambda unit: _question(unit, visits, images_vary))
    if len(set(questions.values())) > 1:
        each = "; ".join(f"{name}: {question}" for name, question in questions.items())
        raise ValueError(
            "Some outcomes change within people and others do not, so they ask different "
            f"questions ({each}). Test each kind in a call of its own."
        )
    question = next(iter(questions.values()))
    if question == CHANGE_TOGETHER:
        return ByOutcome(units).apply(lambda unit: _within(unit, visits)), None, study.groups

    reduced = {}
    matrices: list[csr_array] = []
    for name, unit in units.items():
        with concerning("outcome", name):
            reduced[name], weights = _between(unit, visits, question, equal_var)
        if not images_vary:
            weights = csr_array(weights.shape)
        # Outcomes that reduce the images alike share them, and so are relabelled together.
        same = [k for k, other in enumerate(matrices) if not (other != weights).nnz]
        if not same:
            matrices.append(weights)
        start = (same[0] if same else len(matrices) - 1) * len(visits.firsts)
        reduced[name] = replace(reduced[name], rows=reduced[name].rows + start)
    firsts = np.tile(visits.firsts, len(matrices))
    reduction = Reduction(csr_array(vstack(matrices)), firsts, question == CHANGE_IN_IMAGES)
    copies = np.arange(len(matrices)).repeat(len(visits.firsts))
    groups = np.unique(study.groups[firsts] * len(matrices) + copies, return_inverse=True)[1]
    return reduced, reduction, groups


def _changes(differ: Array, visits: Visits, what: str) -> bool:
    """Tell whether something changes within people, and doubt it where only a few show that."""
    count = np.count_nonzero(differ)
    repeated = np.count_nonzero(visits.counts > 1)
    if 0 < count < repeated / 4:
        warn(
            f"{what} changes within only {count:,} of the {repeated:,} people who have several "
            "rows, and that decides which question is asked. If it should be the same in all of "
            "a person's rows, correct those."
        )
    return bool(count)


def _question(unit: Unit, all_visits: Visits, images_vary: bool) -> str:
    """Tell from what changes within people which question a study asks."""
    outcome = unit.outcome
    visits = Visits.of(all_visits.people[unit.rows])
    outcome_varies = _changes(visits.vary(outcome.labels.values), visits, outcome.labels.name)
    if outcome.event is not None and (outcome_varies or visits.vary(outcome.event).any()):
        raise ValueError(
            "The time of the event, or whether it was seen, changes within people. Repeated "
            "events have no mean or slope once some are censored. Give each person's first event "
            "in all of their rows."
        )
    over_time = False
    if outcome.moderator is not None:
        moderator = outcome.moderator.labels
        over_time = _changes(visits.vary(moderator.values), visits, moderator.name)
    if images_vary and outcome_varies:
        return CHANGE_TOGETHER
    if images_vary:
        return CHANGE_IN_IMAGES if over_time else MEAN_IMAGE
    if over_time and not outcome_varies:
        raise NothingToTestError(
            "The moderator changes within people, but neither their images nor their outcomes "
            "do, so there is no change to explain. Leave the moderator out."
        )
    return CHANGE_IN_OUTCOME if over_time else MEAN_OUTCOME


def _with_enough_rows(unit: Unit, able: Array, visits: Visits, lack: str) -> Unit:
    """Keep the people who are `able` to contribute, and say how many are not."""
    if able.sum() < _FEWEST_PEOPLE:
        raise NothingToTestError(
            f"Only {able.sum()} of the {len(able):,} people can contribute, since the others "
            f"have {lack}. A test needs at least {_FEWEST_PEOPLE}. Check "
            + advise("{subjects}")
            + "."
        )
    if able.all():
        return unit
    warn(f"{np.sum(~able):,} of the {len(able):,} people have {lack}, and are left out.")
    kept = np.flatnonzero(able[visits.people])
    return Unit(unit.outcome.among(kept), unit.rows[kept], unit.rows[kept])


def _within(unit: Unit, all_visits: Visits) -> Unit:
    """Compare each person's rows with each other. That allows for all that is fixed in them."""
    visits = Visits.of(all_visits.people[unit.rows])
    unit = _with_enough_rows(unit, visits.counts > 1, visits, "one row, which shows no change")
    people = Visits.of(all_visits.people[unit.rows]).people
    outcome = replace(unit.outcome, groups=people, within_people=True)
    outcome = outcome.among(np.arange(len(people)))
    return Unit(outcome, unit.rows, unit.rows, CHANGE_TOGETHER, int(people.max()) + 1, len(people))


def _between(
    unit: Unit, all_visits: Visits, question: str, equal_var: bool
) -> tuple[Unit, csr_array]:
    """Reduce an outcome, and return the weights of all people's rows too."""
    visits = Visits.of(all_visits.people[unit.rows])
    moderator = unit.outcome.moderator
    if moderator is not None and question in (CHANGE_IN_OUTCOME, CHANGE_IN_IMAGES):
        lack = f"one value of {moderator.labels.name}, which shows no change"
        unit = _with_enough_rows(unit, visits.vary(moderator.labels.values), visits, lack)
        visits = Visits.of(all_visits.people[unit.rows])
    if visits.vary(unit.outcome.groups).any():
        raise ValueError(
            "Some people have rows in several groups, but people are compared within groups. "
            + advise("Give that column among the {confounds} instead.")
        )

    person = PerPerson.of(unit.outcome, visits)
    outcome = person.outcome
    is_one_sample = not np.ptp(outcome.labels.values)
    is_repeated = question != MEAN_OUTCOME or visits.vary(unit.outcome.labels.values).any()
    is_flipped = is_one_sample or (not equal_var and outcome.moderator is None)
    if is_repeated and not is_flipped:  # flipped images allow for their own spreads
        outcome = person.allowing_for_precision()
        _warn_if_visits_tell(outcome.labels, person.precisions)

    outcome = replace(outcome, of_changes=question == CHANGE_IN_IMAGES)
    given_rows = unit.rows[visits.firsts]
    people = all_visits.people[given_rows]
    entries = coo_array(person.weights)
    places = people[entries.row], unit.rows[entries.col]
    weights = csr_array((entries.data, places), (len(all_visits.firsts), len(all_visits.people)))
    counts = len(people), len(unit.rows)
    time = unit.outcome.moderator if person.fitted else None
    return Unit(outcome, people, given_rows, question, *counts, person.fitted, time), weights


def _warn_if_visits_tell(labels: Labels, precisions: Array) -> None:
    logs = np.log(precisions)
    if labels.classes is None or np.allclose(logs, logs[0]):
        return
    if np.corrcoef(labels.values, logs)[0, 1] ** 2 > _TELLING:
        warn(
            f"The classes differ much in {PRECISION}. People are compared with those who were "
            "seen as often, so little is left to test. "
            + advise("{equal_var:False} compares them all, and lets their spreads differ.")
        )
