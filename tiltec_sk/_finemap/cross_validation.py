"""Predict each image's outcome from foci that were found without it."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._columns.column import Column
from tiltec_sk._finemap.outcome_model import OutcomeModel
from tiltec_sk._finemap.predictor import FociPart
from tiltec_sk._finemap.regression import totals_of
from tiltec_sk._finemap.search import FocusSearch
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import advise, recording
from tiltec_sk._utils.progress import track
from tiltec_sk._validation.columns import as_column

BY_GROUPS = "groups"


class FoldTooSmallError(ValueError):
    """Without one of the folds, the study cannot be fitted."""


def assign_folds(folds: Any, outcomes: Array, groups: Column | None, seed: int) -> Array:
    """Return a label for each image's fold, given what `FineMapper.cross_validate` takes."""
    n_images = len(outcomes)
    if isinstance(folds, Integral):
        if not 2 <= int(folds) <= n_images:
            raise ValueError(
                advise("{folds}", folds=folds) + f" must be from 2 to the {n_images:,} images."
            )
        return _dealt(outcomes, int(folds), seed)
    if isinstance(folds, str):
        if folds != BY_GROUPS or groups is None:
            raise ValueError(
                advise("{folds} takes a number, or 'groups' together with {groups}.")
                + f" Got {folds!r}."
            )
        labels = groups.values.to_numpy()
    elif hasattr(folds, "split"):
        labels = _split(folds, outcomes, groups)
    else:
        labels = as_column(folds, "folds", n_images, "groups").values.to_numpy()
    if len(pd.unique(labels)) < 2:
        raise ValueError("All images are in one fold, which leaves none to fit. Give several.")
    return labels


def _dealt(outcomes: Array, n_folds: int, seed: int) -> Array:
    """Deal in the order of the outcome, so that every fold has its share of a rare class."""
    shuffled = np.random.default_rng(seed).permutation(len(outcomes))
    ranked = shuffled[np.argsort(outcomes[shuffled], kind="stable")]
    return np.argsort(ranked) % n_folds + 1


def _split(splitter: Any, outcomes: Array, groups: Column | None) -> Array:
    labels = np.zeros(len(outcomes), int)
    times = np.zeros(len(outcomes), int)
    by = None if groups is None else groups.values.to_numpy()
    with recording(silent=True):
        splits = list(splitter.split(outcomes, outcomes, by if _takes_groups(splitter) else None))
    for number, (kept, left_out) in enumerate(splits, 1):
        labels[left_out] = number
        times[left_out] += 1 + (len(kept) + len(left_out) != len(outcomes))
    if (times != 1).any():
        raise ValueError(
            "folds must leave each image out once, and keep all others, as KFold and "
            "LeaveOneGroupOut do."
        )
    return labels


def _takes_groups(splitter: Any) -> bool:
    """scikit-learn's own warn of groups that they ignore."""
    if not hasattr(splitter, "get_metadata_routing"):
        return True
    return bool(splitter.get_metadata_routing().consumes("split", ["groups"]))


def predict_out_of_fold(search: FocusSearch, totals: Array, folds: Array) -> tuple[Array, Array]:
    """Return each image's prediction with the foci, and that from confounds and totals alone."""
    outcome = search.outcome
    codes, labels = pd.factorize(folds)
    with_foci = np.empty(len(codes))
    without = np.empty(len(codes))
    for code in track(range(len(labels)), len(labels), "Cross-validating"):
        kept = np.flatnonzero(codes != code)
        left_out = np.flatnonzero(codes == code)
        confounds = outcome.confounds[kept]
        centred = outcome.confounds[left_out] - confounds.mean(axis=0)
        try:
            with recording(silent=True):
                known = outcome.among(kept)
                own = replace(search, values=search.values.among(kept), outcome=known)
                part = FociPart.of(search.geometry, own.draws_to_predict_from())
                parts = part.in_images(search.values)
                adjusted = None if totals_of(known) is None else totals[kept]
                model = OutcomeModel.fit(known, confounds, adjusted, parts[kept])
                baseline = OutcomeModel.fit(known, confounds, totals[kept], np.zeros(len(kept)))
        except ValueError as error:
            raise FoldTooSmallError(
                f"The study is too small to be cross-validated. Without one fold: {error}"
            ) from error
        for predicted, fit, added in ((with_foci, model, parts), (without, baseline, 0 * parts)):
            linear = fit.linear(added[left_out], centred, totals[left_out])
            predicted[left_out] = fit.link.expected(linear)
    return with_foci, without
