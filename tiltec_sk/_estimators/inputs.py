"""Gather images, labels and covariates into a field."""

import operator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tiltec_sk._columns.column import Column
from tiltec_sk._columns.roles import StudyColumns
from tiltec_sk._columns.titles import names_people
from tiltec_sk._design.base import Design
from tiltec_sk._design.build import (
    build_design,
    build_sign_design,
    check_confounds,
    independent_columns,
)
from tiltec_sk._estimators import advice
from tiltec_sk._estimators.confounding import warn_of_copies, warn_of_curves
from tiltec_sk._formats.paths import relative_names
from tiltec_sk._inference.decisions import Inference
from tiltec_sk._input.prepare import (
    ImageOptions,
    Images,
    count_trials,
    prepare_each,
    prepare_images,
)
from tiltec_sk._nulls.field import Field, JointField
from tiltec_sk._results.layout import features_of
from tiltec_sk._results.settings import Settings
from tiltec_sk._spaces.parts import ByOutcome, ByPart
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import advise, recording, warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.columns import as_column
from tiltec_sk._validation.confounds import (
    check_row_order,
    confound_terms,
    count_people,
    read_confounds,
    read_groups,
)
from tiltec_sk._validation.contrasts import Contrast, one_contrast, read_contrasts, read_outcomes
from tiltec_sk._validation.outcomes import Labels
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
)


class Covariates(NamedTuple):
    """The confounds as a matrix with named `columns`, the groups as codes, and their facts."""

    confounds: Array
    columns: list[str]
    groups: Array
    facts: Settings
    typed: StudyColumns

    @classmethod
    def read(
        cls, outcomes: dict[Any, Column], confounds: Any, groups: Any, n_images: int
    ) -> "Covariates":
        """Check what the user gave."""
        strata: dict[Any, Column] = {}
        if groups is not None:
            strata[None] = as_column(groups, "groups", n_images, "groups")
        typed = StudyColumns(outcomes, read_confounds(confounds, n_images), strata)
        matrix, columns = confound_terms(typed.confounds, n_images)
        codes = read_groups(typed.groups, n_images)
        group_name, n_people = count_people(typed.groups)
        facts = Settings(
            confounds=list(map(str, typed.confounds)),
            n_groups=int(codes.max()) + 1,
            groups=group_name,
            n_people=n_people,
            columns=typed.describe(),
        )
        return cls(matrix, columns, codes, facts, typed)


@dataclass(frozen=True)
class Outcome:
    """The labels, and what is allowed for. The arrays are those of `build_design`."""

    labels: Labels
    confounds: Array
    columns: list[str]
    groups: Array
    totals: Array | None = None

    @classmethod
    def of(cls, contrast: Contrast, covariates: Covariates) -> "Outcome":
        """Give the labels of some images those images' covariates."""
        labels, rows = contrast.labels, contrast.rows
        whole = cls(labels, covariates.confounds, covariates.columns, covariates.groups)
        if len(rows) == len(whole.groups):
            return whole
        check_confounds(whole.confounds, whole.columns, whole.groups)
        values = np.zeros(len(whole.groups))
        values[rows] = labels.values
        return replace(whole, labels=replace(labels, values=values)).among(rows)

    def facts(self) -> Settings:
        """Return what a methods section says of it."""
        labels, sizes = self.labels, np.bincount(self.groups)
        facts = Settings(
            outcome=labels.name,
            classes=labels.classes,
            n_positive=int(labels.values.sum()) if labels.classes else None,
            n_groups=len(sizes),
            total_adjusted=self.totals is not None,
        )
        if labels.classes and sizes.max() <= 2:
            positive = np.bincount(self.groups, labels.values)
            facts.n_pairs = int(np.count_nonzero((sizes == 2) & (positive == 1)))
        return facts

    def among(self, rows: Array) -> "Outcome":
        """Return that of some images alone, without the confounds that add nothing among them."""
        groups, confounds = pd.factorize(self.groups[rows])[0], self.confounds[rows]
        labels = self.labels.values[rows]
        kept = independent_columns(confounds, labels, groups)
        return replace(
            self,
            labels=replace(self.labels, values=labels),
            confounds=confounds[:, kept],
            columns=[self.columns[k] for k in kept],
            groups=groups,
            totals=None if self.totals is None else self.totals[:, rows],
        )

    def design(self) -> Design:
        """Fit the null model."""
        return build_design(
            self.labels.values,
            confounds=self.confounds,
            names=self.columns,
            groups=self.groups,
            totals=self.totals,
        )


@dataclass
class Inputs:
    """Everything that the user passed to ``fit`` for one outcome, checked.

    A one-sample test has no `outcome`. `groups` are those of all images, with the outcome or not.
    `total_signs` gives the direction in which the labels follow each total that is adjusted for.
    """

    images: ByPart[Images]
    options: ByPart[ImageOptions]
    outcome: Outcome | None
    field: JointField
    groups: Array
    stated: Settings
    total_signs: dict[Any, int]
    typed: StudyColumns

    def facts(self) -> Settings:
        """Return what a methods section would need."""
        design, quantities = self.field.design, {part.quantity for part in self.images.values()}
        stated = self.stated | features_of(self.images.apply(lambda part: part.grid))
        return stated | Settings(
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


def gather_inputs(
    X: Any,
    y: Any,
    confounds: Any,
    groups: Any,
    adjust_total: bool,
    options: ImageOptions,
    runner: Runner,
    question: tuple[Any, bool] | None = None,
) -> ByPart[Inputs]:
    """Check the cheap inputs first, then read the images.

    A `question`, the alternative and whether it is pairwise, admits several outcomes or classes.
    """
    if options.one_sample:
        advice.check_one_sample(X, y, groups)
    elif y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. To test the "
            "images' mean against zero, set one_sample=True."
        )
    parts = ByPart.of(X)
    each, n_images = options.split(parts), count_trials(parts)
    if n_images < 2:
        raise ValueError(f"X holds {n_images} sample(s), but there must be images to compare.")
    check_row_order(X=X, y=y, confounds=confounds, groups=groups)
    if options.one_sample:
        return ByOutcome({None: _one_sample(parts, each, confounds, n_images, runner)})

    typed = read_outcomes(y, n_images, several=question is not None)
    contrasts = one_contrast(typed[None]) if question is None else read_contrasts(typed, *question)
    if contrasts.names and parts.names:
        raise ValueError(
            "Several outcomes or classes do not go with parts or bands, since a result has one "
            "level of named maps. Test each outcome on its own, and divide p by their number."
        )
    covariates = Covariates.read(typed, confounds, groups, n_images)
    outcomes = contrasts.apply(partial(Outcome.of, covariates=covariates))
    left_out = contrasts.apply(lambda own: np.setdiff1d(np.arange(n_images), own.rows))
    prepared = parts.apply(partial(prepare_each, runner=runner, left_out=left_out), each)
    prepared.apply(lambda own: _check_people(next(iter(own.values())), covariates.groups))
    if any(images.grid.is_brain for own in prepared.values() for images in own.values()):
        _check_index(y, covariates.groups)

    def for_outcome(contrast: Contrast, outcome: Outcome, images: ByPart[Images]) -> Inputs:
        outcome, design, total_signs = _adjust(outcome, images, contrast.rows, adjust_total)
        if confounders := covariates.typed.confounds:
            warn_of_curves(design, confounders, contrast.rows)
            warn_of_copies(outcome.labels.values, outcome.confounds, confounders, contrast.rows)
        design.order = contrast.rows[design.order]
        stated = covariates.facts | outcome.facts()
        if contrast.kind:
            stated |= Settings(alternative=contrast.alternative, contrast=contrast.kind)
        field = join_fields(images, design, runner)
        return Inputs(
            images, each, outcome, field, covariates.groups, stated, total_signs, covariates.typed
        )

    by_outcome = {name: prepared.apply(operator.itemgetter(name)) for name in contrasts}
    return contrasts.apply(for_outcome, outcomes, by_outcome)


def _one_sample(
    parts: ByPart[Any], each: ByPart[ImageOptions], confounds: Any, n_images: int, runner: Runner
) -> Inputs:
    covariates = Covariates.read({}, confounds, None, n_images)
    design = build_sign_design(covariates.confounds, covariates.columns)
    images = parts.apply(partial(prepare_images, runner=runner), each)
    images.apply(partial(_check_people, groups=None))
    stated, field = NO_OUTCOME | covariates.facts, join_fields(images, design, runner)
    return Inputs(images, each, None, field, covariates.groups, stated, {}, covariates.typed)


def join_fields(images: ByPart[Images], design: Design, runner: Runner) -> JointField:
    """Put each part's images under one design."""

    def field(part: Images) -> Field:
        return Field(part.stack, design, part.space, runner, signature=part.signature)

    return JointField(images.apply(field))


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


def _adjust(
    outcome: Outcome, images: ByPart[Images], rows: Array, adjust: bool
) -> tuple[Outcome, Design, dict[Any, int]]:
    totals = {k: part.survey.totals[rows] for k, part in images.items() if part.survey.totals_vary}
    if adjust and totals:
        outcome = replace(outcome, totals=np.array(list(totals.values())))
    design = outcome.design()
    if not adjust:
        advice.warn_of_totals(advice.relate_totals(design, totals), images)
    elif not totals:
        warn(advise("Every image has the same total, so {adjust_total:True} changes nothing."))
    if not adjust:
        return outcome, design, {}
    related = advice.relate_totals(_within_groups(outcome), totals)
    return outcome, design, {part: int(np.sign(z)) for part, z in related.items()}


def _within_groups(outcome: Outcome) -> Design:
    """Return the design without any adjustment."""
    with recording(silent=True):  # the real design has said it all
        return replace(
            outcome, confounds=outcome.confounds[:, :0], columns=[], totals=None
        ).design()
