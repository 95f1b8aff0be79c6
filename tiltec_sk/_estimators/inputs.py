"""Gather images, labels and covariates into a field."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiltec_sk._design.base import Design
from tiltec_sk._design.build import build_design
from tiltec_sk._design.signs import SignDesign
from tiltec_sk._estimators import advice
from tiltec_sk._input.prepare import (
    ImageOptions,
    Images,
    count_trials,
    name_parts,
    prepare_images,
    split_options,
)
from tiltec_sk._nulls.field import Field, JointField
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import advise, concerning, warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.codes import is_checked, warn_of_codes
from tiltec_sk._validation.confounds import (
    check_row_order,
    count_people,
    read_confounds,
    read_groups,
)
from tiltec_sk._validation.outcomes import Labels, read_labels


@dataclass(frozen=True)
class Outcome:
    """The labels, and what is allowed for. The arrays are those of `build_design`."""

    labels: Labels
    confounds: Array
    columns: list[str]
    names: list[str]
    groups: Array
    people: dict[str, Any]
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
        return cls(labels, matrix, columns, names, codes, count_people(groups))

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
    """Everything that the user passed to ``fit``, checked. A one-sample test has no `outcome`."""

    images: dict[Any, Images]
    options: dict[Any, ImageOptions]
    outcome: Outcome | None
    field: JointField

    def facts(self) -> dict[str, Any]:
        """Return what a methods section would need, as plain values."""
        design, outcome = self.field.design, self.outcome
        labels = outcome.labels if outcome else None
        quantities = {images.quantity for images in self.images.values()}
        return {
            "outcome": labels.name if labels else None,
            "classes": list(labels.classes) if labels and labels.classes else None,
            "n_positive": int(labels.values.sum()) if labels and labels.classes else None,
            "n_images": len(labels.values) if labels else len(design.order),
            "n_informative": len(design.order),
            "quantity": quantities.pop() if len(quantities) == 1 else "image values",
            "confounds": outcome.names if outcome else [],
            "total_adjusted": outcome is not None and outcome.totals is not None,
            "n_groups": int(outcome.groups.max()) + 1 if outcome else 1,
            **(outcome.people if outcome else count_people(None)),
            "design": design.name,
            "units": self.field.space.units,
            "parts": None if None in self.images else list(self.images),
        }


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
    parts = name_parts(X)
    each, n_images = split_options(options, list(parts)), count_trials(parts)
    if n_images < 2:
        raise ValueError(f"X holds {n_images} sample(s), but there must be images to compare.")
    check_row_order(X=X, y=y, confounds=confounds, groups=groups)
    outcome = None if options.one_sample else Outcome.read(y, confounds, groups, n_images)
    images = {}
    for name, part in parts.items():
        with concerning("part", name):
            images[name] = prepare_images(part, each[name], runner)
            codes = outcome.groups if outcome else np.zeros(n_images)
            advice.check_subjects(part, codes, images[name])
            if not outcome:
                advice.check_signs(images[name])
    design: Design = SignDesign(n_images)
    if outcome:
        outcome, design = _adjust(outcome, images, adjust_total)
    return Inputs(images, each, outcome, join_fields(images, design, runner))


def join_fields(images: dict[Any, Images], design: Design, runner: Runner) -> JointField:
    """Put each part's images under one design."""
    return JointField({n: Field(i.stack, design, i.space, runner) for n, i in images.items()})


def _adjust(outcome: Outcome, images: dict[Any, Images], adjust: bool) -> tuple[Outcome, Design]:
    totals = {name: part.survey.totals for name, part in images.items() if part.survey.totals_vary}
    if adjust and totals:
        outcome = replace(outcome, totals=np.array(list(totals.values())))
    design = outcome.design()
    if not adjust:
        advice.warn_of_totals(design, totals)
    elif not totals:
        warn(advise("Every image has the same total, so {adjust_total:True} changes nothing."))
    if outcome.columns:
        advice.warn_of_curves(design, outcome.confounds, outcome.columns)
    return outcome, design
