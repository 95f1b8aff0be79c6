"""Gather the images and the study's columns into one field for each outcome."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._columns.titles import names_people
from tiltec_sk._estimators import advice
from tiltec_sk._estimators.confounding import warn_of_copies, warn_of_curves
from tiltec_sk._estimators.facts import (
    NO_OUTCOME,
    gap_facts,
    outcome_facts,
    question_facts,
    study_facts,
)
from tiltec_sk._estimators.moderation import (
    Levels,
    sides_of,
    warn_of_floor_in_interaction,
    with_flipped_scores,
)
from tiltec_sk._estimators.repeated import Unit, by_person
from tiltec_sk._estimators.spreads import has_classes_to_compare, warn_of_spreads, with_own_spreads
from tiltec_sk._euler.joint import JointExpectation
from tiltec_sk._formats.paths import relative_names
from tiltec_sk._inference.decisions import Inference
from tiltec_sk._input.image_options import AVAILABLE, ImageOptions
from tiltec_sk._input.opening import DISCONNECTION, Opened
from tiltec_sk._input.prepare import Chosen, Images, choose_locations, count_trials, sets_of
from tiltec_sk._model.base import Design
from tiltec_sk._model.contrasts import Contrast, against_zero, one_contrast, read_contrasts
from tiltec_sk._model.families import ONE_SAMPLE, ORDINAL, find_family
from tiltec_sk._model.families.scores import ScoreDesign
from tiltec_sk._model.moderator import moderate
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._model.study import CheckedStudy, GivenColumns
from tiltec_sk._nulls.field import Field, JointField
from tiltec_sk._results.layout import features_of
from tiltec_sk._results.settings import CHANGE_IN_IMAGES, CHANGE_IN_OUTCOME, Settings
from tiltec_sk._spaces.base import Space
from tiltec_sk._spaces.parts import ByOutcome, ByPart
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import advise, concerning, recording, warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._utils.values import is_two_valued
from tiltec_sk._validation.confounds import check_dummies, check_row_order
from tiltec_sk._validation.subjects import check_one_each, check_people_once


@dataclass(frozen=True)
class Question:
    """The options that say what is asked of the images.

    Attributes
    ----------
    adjust_total : bool
    several : bool
        Whether several outcomes or classes are admitted. Only then do the next two count.
    alternative : str or dict
    pairwise : bool
    takes_family : bool
        Whether the user can choose the `family`, so that a warning may advise one.
    family : str or None
    equal_var : bool
    pools_null : bool
        Whether one null distribution is to serve all locations.
    """

    adjust_total: bool
    several: bool = False
    alternative: Any = "greater"
    pairwise: bool = False
    takes_family: bool = False
    family: str | None = None
    equal_var: bool = True
    pools_null: bool = False


@dataclass
class Inputs:
    """Everything that the user passed to ``fit`` for one outcome, checked.

    The `study` has all rows, with the outcome or not. The `unit` is the outcome as it is tested,
    and `groups` are those of all images in the stack. `total_signs` gives the direction in which
    the labels follow each total that is adjusted for.
    """

    images: ByPart[Images]
    options: ByPart[ImageOptions]
    study: CheckedStudy
    contrast: Contrast
    unit: Unit
    groups: Array
    field: JointField
    total_signs: dict[Any, int]

    @property
    def outcome(self) -> Outcome:
        """The outcome, on the images that have it."""
        return self.unit.outcome

    @property
    def rows(self) -> Array:
        """Those images."""
        return self.unit.rows

    @property
    def levels(self) -> Levels | None:
        """Two values of the moderator, if there is one and an effect can be stated at each."""
        if self.contrast.moderator is None or self.unit.question == CHANGE_IN_IMAGES:
            return None
        return Levels.of(self.unit)

    def facts(self) -> Settings:
        """Return what a methods section would need."""
        design = self.field.design
        quantities = {part.quantity for part in self.images.values()}
        facts = NO_OUTCOME | study_facts(self.study)
        if self.study.columns.outcomes:
            facts |= outcome_facts(self.outcome)
        facts |= question_facts(self.study, self.contrast, self.unit) | gap_facts(self.images)
        facts |= features_of(self.images.apply(lambda part: part.grid))
        informative = design.rows if isinstance(design, ScoreDesign) else design.order
        return facts | Settings(
            n_images=len(self.rows),
            n_informative=len(informative),
            quantity=quantities.pop() if len(quantities) == 1 else "image values",
            design=design.name,
            units=self.field.space.units,
            parts=self.images.names,
        )

    def count_available(self, space: Space) -> Array | None:
        """Return how many images have each position of a space, if that was asked for."""
        if all(own.missing_locations != AVAILABLE for own in self.options.values()):
            return None
        return np.concatenate([part.available for part in self.images.values()])[space.inside]

    def check_findings(self, inference: Inference, statistic: Array, settings: Settings) -> None:
        """Warn of signs in a fitted test that it went the wrong way, or made its own findings."""
        advice.warn_of_damage(self.images, settings)
        advice.warn_if_reversed(inference, statistic, settings)
        advice.warn_if_pushed(inference, statistic, self.total_signs)

    def measures(self, euler: JointExpectation) -> dict[Any, Array]:
        """Return sampled ``(locations, images)`` values of the parts that hold measures.

        Masks are none, in whatever two values they are coded.
        """
        samples = {}
        for name, part in euler.parts.items():
            values = part.sample.values[:, 0]
            if self.images[name].are_measured and not is_two_valued(values.T)[0].all():
                samples[name] = values
        return samples

    def check_spreads(self, euler: JointExpectation, p: float, *, can_weigh: bool) -> None:
        """Warn of measured images that scatter in a way which misleads a test at the rate `p`.

        `can_weigh` says whether the other options go with ``equal_var=False``.
        """
        if isinstance(self.field.design, ScoreDesign) or not has_classes_to_compare(self.outcome):
            return
        if samples := self.measures(euler):
            values = np.vstack(list(samples.values()))[:, self.rows]
            level = euler.gaussian_level(p)
            warn_of_spreads(self.outcome, values, level, euler.null.signs, can_weigh=can_weigh)


def gather_inputs(
    X: Any, given: GivenColumns, question: Question, options: ImageOptions, runner: Runner
) -> ByPart[Inputs]:
    """Check the columns, which is cheap; then read the images; then fit each outcome's model."""
    if options.one_sample:
        advice.check_one_sample(X, given.y, given.groups)
    elif given.y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. To test the "
            "images' mean against zero, set one_sample=True."
        )
    parts = ByPart.of(X)
    part_options = options.split(parts)
    n_images = count_trials(parts)
    if n_images < 2:
        raise ValueError(f"X holds {n_images} sample(s), but there must be images to compare.")
    check_row_order(X=X, **vars(given))
    study = CheckedStudy.read(given, n_images, several=question.several)
    if given.event is not None:
        question = replace(question, family=ORDINAL)
    contrasts = _contrasts(study, question)
    if not options.one_sample:
        check_dummies(study.terms.matrix, by_order=question.family == ORDINAL)
    if contrasts.names and parts.names:
        raise ValueError(
            "Several outcomes or classes do not go with parts or bands, since a result has one "
            "level of named maps. Test each outcome on its own, and divide p by their number."
        )
    family = ONE_SAMPLE if options.one_sample else find_family(question.family)
    units = {}
    for name, contrast in contrasts.items():
        with concerning("outcome", name):
            units[name] = Unit(Outcome.of(contrast, study, family), contrast.rows, contrast.rows)

    units, images, groups = _read_images(parts, part_options, units, study, question, runner)
    is_brain = any(part.grid.is_brain for part in next(iter(images.values())).values())
    if is_brain and study.visits is None:
        _check_index(given.y, study.groups)

    inputs = ByOutcome[Inputs]()
    for name, contrast in contrasts.items():
        with concerning("outcome", name):
            unit = _with_family(units[name], contrast, images[name], question, runner)
            design = unit.outcome.fit()
            total_signs = {}
            if not options.one_sample:
                total_signs = _check_totals(unit, design, images[name], question)
                _check_confounds(unit, design, study)
            if design.name == "residual exchange":
                labels = unit.outcome.labels
                advice.warn_of_coarse_outcome(labels, takes_family=question.takes_family)
        design.renumber(unit.rows)  # from here on, among all images
        design.has_gaps = any(part.n_available is not None for part in images[name].values())
        field = join_fields(images[name], design, runner)
        inputs[name] = Inputs(
            images[name], part_options, study, contrast, unit, groups, field, total_signs
        )
    return inputs


def join_fields(images: ByPart[Images], design: Design, runner: Runner) -> JointField:
    """Put each part's images under one design."""
    fields = ByPart[Field]()
    for name, part in images.items():
        fields[name] = Field(part.stack, design, part.space, runner, signature=part.signature)
    return JointField(fields)


def _contrasts(study: CheckedStudy, question: Question) -> ByPart[Contrast]:
    outcomes = study.columns.outcomes
    moderator = study.columns.moderator
    by_order = question.family == ORDINAL
    is_lone = None in outcomes and not outcomes[None].is_nominal
    if not outcomes:
        contrasts = against_zero(len(study))
    elif not question.several or (is_lone and moderator is not None and moderator.is_nominal):
        contrasts = one_contrast(outcomes[None], by_order=by_order)
    else:
        alternative = question.alternative
        contrasts = read_contrasts(outcomes, alternative, question.pairwise, by_order=by_order)
    if moderator is None:
        return contrasts
    return moderate(contrasts, moderator, question.alternative, question.pairwise)


def _read_images(
    parts: ByPart[Any],
    options: ByPart[ImageOptions],
    units: dict[Any, Unit],
    study: CheckedStudy,
    question: Question,
    runner: Runner,
) -> tuple[dict[Any, Unit], dict[Any, ByPart[Images]], Array]:
    """Read each part once. Return what is tested, each outcome's locations, and the groups."""
    groups = study.groups
    chosen = _chosen(units, len(study))
    sets = sets_of(chosen) if study.visits is None else []
    opened = parts.apply(lambda X, own: Opened.of(X, own, runner, sets), options)
    opened.apply(lambda part: _check_people(part, study))
    if study.visits is not None:
        units, reduction, groups = by_person(
            units, study, opened, runner, equal_var=question.equal_var
        )
        chosen = _chosen(units, len(groups))
        opened = opened.apply(lambda part: part.reduced(reduction, sets_of(chosen), runner))

    images = {name: ByPart[Images]() for name in units}
    for part, each in opened.apply(lambda own: choose_locations(own, chosen, runner)).items():
        for name in units:
            images[name][part] = each[name]
    return units, images, groups


def _chosen(units: dict[Any, Unit], n_images: int) -> dict[Any, Chosen]:
    everyone = np.arange(n_images)
    return {k: Chosen(np.setdiff1d(everyone, own.rows), sides_of(own)) for k, own in units.items()}


def _with_family(
    unit: Unit, contrast: Contrast, images: ByPart[Images], question: Question, runner: Runner
) -> Unit:
    """Give the outcome the images' totals, and the family that its question needs."""
    outcome = unit.outcome
    totals = _varying_totals(images, unit.rows)
    if question.adjust_total:
        images.apply(Images.check_has_volumes)
    if question.adjust_total and totals:
        outcome = replace(outcome, totals=np.array(list(totals.values())))
    if unit.question == CHANGE_IN_OUTCOME:
        warn_of_floor_in_interaction(contrast.labels, is_change=True)
    if outcome.moderator is not None or outcome.within_people:
        outcome = with_flipped_scores(outcome, contrast.labels, question.pools_null)
        if not question.equal_var:
            warn(advise("This test lets all spreads differ, so {equal_var:False} changes nothing."))
    elif not question.equal_var:
        outcome = with_own_spreads(outcome, images, unit.rows, runner)
    return replace(unit, outcome=outcome)


def _check_people(images: Opened, study: CheckedStudy) -> None:
    """Point out people who count twice."""
    files = images.source.files
    is_one_sample = not study.columns.outcomes
    are_of_people = is_one_sample or images.source.grid.is_brain or images.quantity == DISCONNECTION
    if not files or not are_of_people:
        return
    names = relative_names(files)
    codes = study.groups if study.visits is None else study.visits.people
    who = "person" if is_one_sample else "patient"
    fix = f"Keep one image a {who}, or say who each is of with " + advise("{subjects}.")
    # Other maps may well be runs or trials, and a file given twice may be a bootstrap's.
    strict = images.quantity in ("damage", DISCONNECTION) and len(set(names)) == len(names)
    check_one_each(names, codes.tolist(), who=who, fix=fix, strict=strict)


def _check_index(y: Any, groups: Array) -> None:
    """Point out people who repeat in the index of the outcomes."""
    if not isinstance(y, pd.Series | pd.DataFrame):
        return
    for title in filter(names_people, y.index.names):
        check_people_once(
            y.index.get_level_values(title).tolist(),
            groups.tolist(),
            title=f"The index of y, {title!r},",
            fix="Keep one image a person, or pass them as subjects.",
            strict=False,
        )


def _varying_totals(images: ByPart[Images], rows: Array) -> dict[Any, Array]:
    return {k: part.totals[rows] for k, part in images.items() if part.totals is not None}


def _check_totals(
    unit: Unit, design: Design, images: ByPart[Images], question: Question
) -> dict[Any, int]:
    """Warn of totals that should be adjusted for. Of those that are, return the directions."""
    outcome = unit.outcome
    totals = _varying_totals(images, unit.rows)
    if not question.adjust_total:
        advice.warn_of_totals(advice.relate_totals(design, totals), images)
        return {}
    if not totals:
        warn(advise("Every image has the same total, so {adjust_total:True} changes nothing."))
    with recording(silent=True):  # the real design has said it all
        unadjusted = outcome.unadjusted().fit()
    related = advice.relate_totals(unadjusted, totals)
    return {part: int(np.sign(z)) for part, z in related.items()}


def _check_confounds(unit: Unit, design: Design, study: CheckedStudy) -> None:
    confounds = study.columns.confounds
    if isinstance(design, ScoreDesign) or not confounds:
        return
    if study.visits is not None:  # one that changes has become a mean or a slope
        vary = study.visits.vary
        confounds = {k: c for k, c in confounds.items() if not vary(c.values.to_numpy()).any()}
    warn_of_curves(design, confounds, unit.given_rows)
    warn_of_copies(unit.outcome.labels.values, unit.outcome.confounds, confounds, unit.given_rows)
