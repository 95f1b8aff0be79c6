"""Gather the images and the study's columns into one field for each outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._columns.titles import names_people
from tiltec_sk._estimators import advice
from tiltec_sk._estimators.confounding import warn_of_copies, warn_of_curves
from tiltec_sk._estimators.spreads import has_classes_to_compare, warn_of_spreads, with_own_spreads
from tiltec_sk._euler.joint import JointExpectation
from tiltec_sk._formats.paths import relative_names
from tiltec_sk._inference.decisions import Inference
from tiltec_sk._input.prepare import ImageOptions, Images, count_trials, prepare_each
from tiltec_sk._model.base import Design
from tiltec_sk._model.contrasts import Contrast, against_zero, one_contrast, read_contrasts
from tiltec_sk._model.families import ONE_SAMPLE, ORDINAL, find_family
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._model.study import CheckedStudy, GivenColumns
from tiltec_sk._nulls.field import Field, JointField
from tiltec_sk._results.layout import features_of
from tiltec_sk._results.settings import Settings
from tiltec_sk._spaces.parts import ByOutcome, ByPart
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import advise, concerning, recording, warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._utils.values import is_two_valued
from tiltec_sk._validation.confounds import check_dummies, check_row_order, count_people
from tiltec_sk._validation.subjects import check_one_each, check_people_once

NO_OUTCOME = Settings(
    outcome=None,
    classes=None,
    n_positive=None,
    confounds=[],
    n_groups=1,
    groups=None,
    n_people=None,
    total_adjusted=False,
    event=None,
    n_events=None,
)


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
    """

    adjust_total: bool
    several: bool = False
    alternative: Any = "greater"
    pairwise: bool = False
    takes_family: bool = False
    family: str | None = None
    equal_var: bool = True


@dataclass
class Inputs:
    """Everything that the user passed to ``fit`` for one outcome, checked.

    The `study` has all images, with the outcome or not. `total_signs` gives the direction in which
    the labels follow each total that is adjusted for.
    """

    images: ByPart[Images]
    options: ByPart[ImageOptions]
    study: CheckedStudy
    contrast: Contrast
    outcome: Outcome
    field: JointField
    total_signs: dict[Any, int]

    def facts(self) -> Settings:
        """Return what a methods section would need."""
        design = self.field.design
        quantities = {part.quantity for part in self.images.values()}
        facts = NO_OUTCOME | _study_facts(self.study)
        if self.study.columns.outcomes:
            facts |= _outcome_facts(self.outcome)
        if self.contrast.kind:
            facts |= Settings(alternative=self.contrast.alternative, contrast=self.contrast.kind)
        facts |= features_of(self.images.apply(lambda part: part.grid))
        return facts | Settings(
            n_images=next(iter(self.images.values())).n_images,
            n_informative=len(design.order),
            quantity=quantities.pop() if len(quantities) == 1 else "image values",
            design=design.name,
            units=self.field.space.units,
            parts=self.images.names,
        )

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
        if not has_classes_to_compare(self.outcome):
            return
        if samples := self.measures(euler):
            values = np.vstack(list(samples.values()))[:, self.contrast.rows]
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
    outcomes = {}
    for name, contrast in contrasts.items():
        with concerning("outcome", name):
            outcomes[name] = Outcome.of(contrast, study, family)

    images = _read_images(parts, part_options, contrasts, study, runner)
    if any(part.grid.is_brain for part in next(iter(images.values())).values()):
        _check_index(given.y, study.groups)

    inputs = ByOutcome[Inputs]()
    for name, contrast in contrasts.items():
        with concerning("outcome", name):
            totals = _varying_totals(images[name], contrast.rows)
            outcome = outcomes[name]
            if question.adjust_total and totals:
                outcome = replace(outcome, totals=np.array(list(totals.values())))
            if not question.equal_var:
                outcome = with_own_spreads(outcome, images[name], contrast.rows, runner)
            design = outcome.fit()
            total_signs = {}
            if not options.one_sample:
                total_signs = _check_totals(outcome, design, totals, images[name], question)
                _check_confounds(outcome, design, study, contrast.rows)
            if design.name == "residual exchange":
                advice.warn_of_coarse_outcome(outcome.labels, takes_family=question.takes_family)
        design.order = contrast.rows[design.order]  # from here on, among all images
        field = join_fields(images[name], design, runner)
        inputs[name] = Inputs(
            images[name], part_options, study, contrast, outcome, field, total_signs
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
    if not outcomes:
        return against_zero(len(study))
    by_order = question.family == ORDINAL
    if not question.several:
        return one_contrast(outcomes[None], by_order=by_order)
    return read_contrasts(outcomes, question.alternative, question.pairwise, by_order=by_order)


def _read_images(
    parts: ByPart[Any],
    options: ByPart[ImageOptions],
    contrasts: Mapping[Any, Contrast],
    study: CheckedStudy,
    runner: Runner,
) -> dict[Any, ByPart[Images]]:
    """Read each part once, and return the locations that each outcome can test in it."""
    left_out = ByOutcome[Array]()
    for name, contrast in contrasts.items():
        left_out[name] = np.setdiff1d(np.arange(len(study)), contrast.rows)
    groups = study.groups if study.columns.outcomes else None
    images = {name: ByPart[Images]() for name in contrasts}
    for part, X in parts.items():
        with concerning("part", part):
            prepared = prepare_each(X, options[part], runner, left_out)
            _check_people(next(iter(prepared.values())), groups)
        for name in contrasts:
            images[name][part] = prepared[name]
    return images


def _check_people(images: Images, groups: Array | None) -> None:
    """Point out people who count twice. Only a one-sample test has None for `groups`."""
    if not images.files or (groups is not None and not images.grid.is_brain):  # they are trials
        return
    names = relative_names(images.files)
    codes, who, fix = [0] * len(names), "person", "Average each person's images first."
    if groups is not None:
        codes, who = groups.tolist(), "patient"
        fix = "Keep one image a patient, or give each patient a group of their own."
    # Other maps may well be runs or trials, and a file given twice may be a bootstrap's.
    strict = images.quantity == "damage" and len(set(names)) == len(names)
    check_one_each(names, codes, who=who, fix=fix, strict=strict)


def _check_index(y: Any, groups: Array) -> None:
    """Point out people who repeat in the index of the outcomes."""
    if not isinstance(y, pd.Series | pd.DataFrame):
        return
    for title in filter(names_people, y.index.names):
        check_people_once(
            y.index.get_level_values(title).tolist(),
            groups.tolist(),
            title=f"The index of y, {title!r},",
            fix="Keep one image a person. If y changes within a person, pass them as groups.",
            strict=False,
        )


def _varying_totals(images: ByPart[Images], rows: Array) -> dict[Any, Array]:
    return {k: part.survey.totals[rows] for k, part in images.items() if part.survey.totals_vary}


def _check_totals(
    outcome: Outcome,
    design: Design,
    totals: dict[Any, Array],
    images: ByPart[Images],
    question: Question,
) -> dict[Any, int]:
    """Warn of totals that should be adjusted for. Of those that are, return the directions."""
    if not question.adjust_total:
        advice.warn_of_totals(advice.relate_totals(design, totals), images)
        return {}
    if not totals:
        warn(advise("Every image has the same total, so {adjust_total:True} changes nothing."))
    with recording(silent=True):  # the real design has said it all
        unadjusted = outcome.unadjusted().fit()
    related = advice.relate_totals(unadjusted, totals)
    return {part: int(np.sign(z)) for part, z in related.items()}


def _check_confounds(outcome: Outcome, design: Design, study: CheckedStudy, rows: Array) -> None:
    if confounds := study.columns.confounds:
        warn_of_curves(design, confounds, rows)
        warn_of_copies(outcome.labels.values, outcome.confounds, confounds, rows)


def _study_facts(study: CheckedStudy) -> Settings:
    group_name, n_people = count_people(study.columns.groups)
    facts = Settings(
        confounds=list(map(str, study.columns.confounds)),
        groups=group_name,
        n_people=n_people,
        columns=study.columns.describe(),
    )
    if (event := study.columns.event) is not None:
        name = "event" if event.name is None else str(event.name)
        facts |= Settings(family=ORDINAL, event=name, n_events=int(event.values.sum()))
    return facts


def _outcome_facts(outcome: Outcome) -> Settings:
    labels = outcome.labels
    sizes = np.bincount(outcome.groups)
    facts = Settings(
        outcome=labels.name,
        classes=labels.classes,
        n_positive=int(labels.values.sum()) if labels.classes else None,
        n_groups=len(sizes),
        total_adjusted=outcome.totals is not None,
    )
    if labels.classes and sizes.max() <= 2:
        positive = np.bincount(outcome.groups, labels.values)
        facts.n_pairs = int(np.count_nonzero((sizes == 2) & (positive == 1)))
    return facts
