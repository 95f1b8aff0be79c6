"""Gather images, labels and covariates into a field."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._design import Design, build_design
from tiltec_sk._field import Field
from tiltec_sk._input.codes import is_checked, warn_of_codes
from tiltec_sk._input.convert import count_images
from tiltec_sk._input.covariates import check_row_order, read_confounds, read_groups
from tiltec_sk._input.images import Images, prepare_images
from tiltec_sk._input.labels import Labels, read_labels
from tiltec_sk._input.subjects import file_names, repeated_subject
from tiltec_sk._messages import advise, warn
from tiltec_sk._parallel import Runner
from tiltec_sk._types import Array

_CLEARLY_RELATED = 3.0  # in standard errors
_CLEARLY_CURVED = 3.5  # stricter, since each confound is another chance of a false alarm


@dataclass
class Inputs:
    """Everything that the user passed to ``fit``, checked."""

    images: Images
    labels: Labels
    field: Field
    confounds: list[str]
    n_groups: int
    adjusts_total: bool

    def facts(self) -> dict[str, Any]:
        """Return what a methods section would need, as plain values."""
        design, classes = self.field.design, self.labels.classes
        return {
            "outcome": self.labels.name,
            "classes": None if classes is None else list(classes),
            "n_positive": None if classes is None else int(self.labels.values.sum()),
            "n_images": len(self.labels.values),
            "n_informative": len(design.order),
            "quantity": self.images.quantity,
            "confounds": self.confounds,
            "total_adjusted": self.adjusts_total,
            "n_groups": self.n_groups,
            "design": design.name,
            "units": self.field.space.units,
        }


def gather_inputs(
    X: Any,
    y: Any,
    confounds: Any,
    groups: Any,
    adjust_total: bool,
    image_options: dict[str, Any],
    runner: Runner,
) -> Inputs:
    """Check the cheap inputs first, then read the images."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    n_images = count_images(X)
    if n_images < 2:
        raise ValueError(f"X holds {n_images} sample(s), but there must be images to compare.")
    check_row_order(X=X, y=y, confounds=confounds, groups=groups)
    labels = read_labels(y, n_images)
    matrix, columns, names = read_confounds(confounds, n_images)
    if not is_checked(y):
        warn_of_codes(labels.values, labels.name)
    if not is_checked(confounds):
        for name, column in zip(columns, matrix.T, strict=True):
            warn_of_codes(column, f"confound {name}")
    codes = read_groups(groups, n_images)
    images = prepare_images(X, runner=runner, **image_options)
    _check_subjects(X, codes, images)
    adjusts = bool(adjust_total) and images.survey.totals_vary
    totals = images.survey.totals if adjusts else None
    design = build_design(
        labels.values, confounds=matrix, names=columns, groups=codes, totals=totals
    )
    if images.survey.totals_vary and not adjust_total:
        _warn_of_totals(design, images)
    if adjust_total and not adjusts:
        warn(advise("Every image has the same total, so {adjust_total:True} changes nothing."))
    if columns:
        _warn_of_curves(design, matrix, columns)
    field = Field(images.stack, design, images.space, runner)
    return Inputs(images, labels, field, names, int(codes.max()) + 1, adjusts)


def _check_subjects(X: Any, groups: Array, images: Images) -> None:
    names = file_names(X)
    if names and (repeat := repeated_subject(names, groups.tolist())):
        text = f"{repeat[0]} Keep one image a patient, or give each patient a group of their own."
        # Other maps may well be runs or trials, and a file given twice may be a bootstrap's.
        if repeat[1] and images.quantity == "damage" and len(set(names)) == len(names):
            raise ValueError(text)
        warn(text)


def _warn_of_curves(design: Design, confounds: Array, names: list[str]) -> None:
    """Test each confound's squared rank against what the design leaves of the labels."""
    ranks = pd.DataFrame(confounds).rank().to_numpy()
    statistics = design.standardize((ranks - ranks.mean(axis=0)).T ** 2) @ design.observed
    for name, statistic in zip(names, statistics, strict=True):
        if abs(statistic) > _CLEARLY_CURVED:
            warn(
                f"The labels follow confound {name} along a curve that the model lacks "
                f"(Z = {abs(statistic):.1f}), so p-values can be too small. Add its square as "
                "another confound, or cut it into categories."
            )


def _warn_of_totals(design: Design, images: Images) -> None:
    ranks = pd.Series(images.survey.totals).rank().to_numpy()
    statistic = float(design.standardize(np.array([ranks]))[0] @ design.observed)
    if abs(statistic) > _CLEARLY_RELATED:
        warn(
            f"The labels are related to each image's total, such as its bubble count or lesion "
            f"volume (Z = {statistic:.1f}), so locations can be significant for that reason alone. "
            + advise("Set {adjust_total:True} to ask where the images matter beyond their total.")
        )
