"""Gather images, labels and covariates into a field."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._design.base import Design
from tiltec_sk._design.build import build_design, independent_columns
from tiltec_sk._design.signs import SignDesign
from tiltec_sk._estimators import advice
from tiltec_sk._formats.paths import relative_names
from tiltec_sk._inference.decisions import Inference
from tiltec_sk._input.prepare import ImageOptions, Images, count_trials, prepare_images
from tiltec_sk._nulls.field import Field, JointField
from tiltec_sk._results.settings import Settings
from tiltec_sk._spaces.parts import ByPart
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import advise, recording, warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.codes import is_checked, warn_of_codes
from tiltec_sk._validation.confounds import (
    check_row_order,
    count_people,
    read_confounds,
    read_groups,
)
from tiltec_sk._validation.outcomes import Labels, read_labels
from tiltec_sk._validation.subjects import check_one_each

NO_OUTCOME = Settings(
    outcome=None,
    classes=None,
    n_positive=None,
    confounds=[],
    n_groups=1,
    groups=None,
    n_people=None,
)


@dataclass(frozen=True)
class Outcome:
    """The labels, and what is allowed for. The arrays are those of `build_design`."""

    labels: Labels
    confounds: Array
    columns: list[str]
    groups: Array
    facts: Settings
    totals: Array | None = None

    @classmethod
    def read(cls, y: Any, confounds: Any, groups: Any, n_images: int) -> "Outcome":
        """Check what the user gave."""
        labels = read_labels(y, n_images)
        matrix, columns, names = read_confounds(confounds, n_images)
        if not is_checked(y):
            warn_of_codes(labels.values, labels.name)
        if not is_checked(confounds):
            for name, column in zip(columns, matrix.T, strict=True):
                warn_of_codes(column, f"confound {name}")
        codes = read_groups(groups, n_images)
        group_name, n_people = count_people(groups)
        facts = Settings(
            outcome=labels.name,
            classes=labels.classes,
            n_positive=int(labels.values.sum()) if labels.classes else None,
            confounds=names,
            n_groups=int(codes.max()) + 1,
            groups=group_name,
            n_people=n_people,
        )
        return cls(labels=labels, confounds=matrix, columns=columns, groups=codes, facts=facts)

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
    """Everything that the user passed to ``fit``, checked. A one-sample test has no `outcome`.

    `total_signs` gives the direction in which the labels follow each total that is adjusted for.
    """

    images: ByPart[Images]
    options: ByPart[ImageOptions]
    outcome: Outcome | None
    field: JointField
    total_signs: dict[Any, int]

    def facts(self) -> Settings:
        """Return what a methods section would need."""
        design, outcome = self.field.design, self.outcome
        quantities = {images.quantity for images in self.images.values()}
        return (outcome.facts if outcome else NO_OUTCOME) | Settings(
            n_images=len(outcome.groups if outcome else design.order),
            n_informative=len(design.order),
            quantity=quantities.pop() if len(quantities) == 1 else "image values",
            total_adjusted=outcome is not None and outcome.totals is not None,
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
) -> Inputs:
    """Check the cheap inputs first, then read the images."""
    if options.one_sample:
        advice.check_one_sample(X, y, confounds, groups)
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
    outcome = None if options.one_sample else Outcome.read(y, confounds, groups, n_images)
    images = parts.apply(partial(prepare_images, runner=runner), each)
    images.apply(partial(_check_people, outcome=outcome))
    design: Design = SignDesign(n_images)
    total_signs: dict[Any, int] = {}
    if outcome:
        outcome, design, total_signs = _adjust(outcome, images, adjust_total)
    return Inputs(images, each, outcome, join_fields(images, design, runner), total_signs)


def join_fields(images: ByPart[Images], design: Design, runner: Runner) -> JointField:
    """Put each part's images under one design."""
    return JointField(images.apply(lambda part: Field(part.stack, design, part.space, runner)))


def _check_people(images: Images, outcome: Outcome | None) -> None:
    if not images.files or (outcome and not images.grid.is_brain):  # pictures are trials
        return
    names = relative_names(images.files)
    groups, who, fix = [0] * len(names), "person", "Average each person's images first."
    if outcome:
        groups, who = outcome.groups.tolist(), "patient"
        fix = "Keep one image a patient, or give each patient a group of their own."
    # Other maps may well be runs or trials, and a file given twice may be a bootstrap's.
    strict = images.quantity == "damage" and len(set(names)) == len(names)
    check_one_each(names, groups, who=who, fix=fix, strict=strict)


def _adjust(
    outcome: Outcome, images: ByPart[Images], adjust: bool
) -> tuple[Outcome, Design, dict[Any, int]]:
    totals = {name: part.survey.totals for name, part in images.items() if part.survey.totals_vary}
    if adjust and totals:
        outcome = replace(outcome, totals=np.array(list(totals.values())))
    design = outcome.design()
    if not adjust:
        advice.warn_of_totals(advice.relate_totals(design, totals), images)
    elif not totals:
        warn(advise("Every image has the same total, so {adjust_total:True} changes nothing."))
    if outcome.columns:
        advice.warn_of_curves(design, outcome.confounds, outcome.columns)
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
