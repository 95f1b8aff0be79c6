"""One map for each observer: the first step of a test about people."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._design.base import Design
from tiltec_sk._design.build import independent_columns
from tiltec_sk._estimators.base import as_plain
from tiltec_sk._estimators.inputs import Outcome, gather_inputs
from tiltec_sk._estimators.options import (
    check_combinations,
    check_flag,
    check_image_options,
    check_jobs,
)
from tiltec_sk._input.prepare import ImageOptions, count_trials, name_parts
from tiltec_sk._nulls.empirical import separate_scores
from tiltec_sk._spaces.maps import each_leaf, stack_maps
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import check_memory
from tiltec_sk._utils.messages import concerning
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.confounds import check_row_order, read_groups
from tiltec_sk._validation.outcomes import as_column


@dataclass(frozen=True, eq=False)
class ClassificationImages:
    """One score map a group, as `classification_images` returns them.

    Attributes
    ----------
    maps : ndarray of shape (n_groups, *shape), 4-D Niimg, SurfaceImage or dict
        A stack that ``fit`` takes. It is zero outside the mask, and where a group's images do not
        vary.
    groups : list
        The name of each map's group, in the order in which they first occur.

    Examples
    --------
    >>> images = np.random.default_rng(0).normal(size=(60, 5))
    >>> classification_images(images, images[:, 0], groups=["b", "a"] * 30).groups
    ['b', 'a']
    """

    maps: Any = field(repr=False)
    groups: list[Any]


def classification_images(
    X: Any,
    y: Any,
    *,
    groups: Any,
    confounds: Any = None,
    mask: Any = None,
    smoothing_fwhm: Any = None,
    adjust_total: bool = False,
    n_jobs: int | None = None,
) -> ClassificationImages:
    """Compute one score map for each group, such as an observer, to test a population on.

    Each map is the ``score_map`` of that group's trials alone. Scores are symmetric where there is
    no effect, as a test by sign flips needs; Z maps are skewed, and would break it.

    Parameters
    ----------
    X : images
        All groups' trials, in any form that `TiltedECThresholder.fit` takes; a dict for bands.
    y : array-like of shape (n,)
        Each trial's outcome: two classes or a number. It must vary within every group.
    groups : array-like of shape (n,)
        The observer of each trial.
    confounds : array-like or DataFrame of shape (n, n_confounds), optional
        Nuisance variables of the trials, fitted within each group.
    mask : array, path or Niimg, optional
        The search region; for parts, one or a dict.
    smoothing_fwhm : float, sequence of float or dict, optional
        The smoothing of each image, or for `BubbleTrials` the width of a bubble.
    adjust_total : bool, default=False
        Adjust each map for the images' totals, such as the number of bubbles.
    n_jobs : int, optional
        Workers for blocks of locations. -1 uses all cores.

    Returns
    -------
    ClassificationImages
        ``fit(found.maps)`` with ``one_sample=True`` tests the population, and
        ``fit(found.maps, is_patient)`` compares two, given one label for each of ``found.groups``.

    Examples
    --------
    >>> from tiltec_sk import TiltedECThresholder
    >>> rng = np.random.default_rng(0)
    >>> images, observers = rng.random((2000, 8, 8)) < 0.3, np.arange(2000) // 100
    >>> correct = rng.random(2000) < 0.6 + 0.3 * images[:, 2, 5]
    >>> found = classification_images(images, correct, groups=observers)
    >>> result = TiltedECThresholder(one_sample=True).fit_transform(found.maps)
    >>> result.clusters[["peak_0", "peak_1"]].values.tolist()
    [[2, 5]]
    """
    if groups is None or y is None:
        raise ValueError("classification_images needs each trial's outcome y, and its group.")
    check_jobs(n_jobs)
    options = ImageOptions(mask, smoothing_fwhm)
    return observer_maps(X, y, groups, groups, confounds, options, adjust_total, Runner(n_jobs))[0]


def observer_maps(
    X: Any,
    y: Any,
    observers: Any,
    strata: Any,
    confounds: Any,
    options: ImageOptions,
    adjust_total: bool,
    runner: Runner,
) -> tuple[ClassificationImages, dict[str, Any]]:
    """Return the maps, and the facts of this step. `strata`, such as blocks, divide observers."""
    check_image_options(options)
    check_flag(adjust_total, "adjust_total")
    check_combinations(vars(options))
    check_row_order(y=y, groups=observers)
    n_trials = count_trials(name_parts(X))
    numbers = read_groups(observers, n_trials)
    names = pd.unique(as_column(observers, "groups", n_trials)).tolist()
    _check_outcomes_vary(as_column(y, "y", n_trials), numbers, names)
    inputs = gather_inputs(X, y, confounds, strata, adjust_total, options, runner)
    space, outcome = inputs.field.space, inputs.outcome
    assert outcome is not None
    size = 2 * len(names) * len(space.inside) * np.dtype(float).itemsize
    check_memory(size, f"Making {len(names):,} maps", "Use fewer groups or larger pixels.", None)
    members, designs = [np.flatnonzero(numbers == k) for k in range(len(names))], []
    for name, rows in zip(names, members, strict=True):
        with concerning("group", name):
            designs.append(_design_within(outcome, rows))
    scores, blocks = np.zeros((len(names), len(space))), inputs.field.blocks()
    tasks = [partial(separate_scores, block, members, designs) for block in blocks]
    for block, found in zip(blocks, runner.run(tasks, "Observers"), strict=True):
        scores[:, block.positions] = found
    if idle := [name for name, row in zip(names, scores, strict=True) if not row.any()]:
        raise ValueError(f"No location varies across the images of {idle!r:.200}. Leave them out.")
    maps = each_leaf(lambda *each: stack_maps(each), *(space.spread(row, 0) for row in scores))
    facts = inputs.facts() | {"n_trials": [len(rows) for rows in members]}
    facts |= {"smoothing_fwhm": as_plain(options.smoothing_fwhm), "mask": options.mask is not None}
    return ClassificationImages(maps, names), facts


def _check_outcomes_vary(outcomes: pd.Series, numbers: Array, names: list[Any]) -> None:
    if constant := [names[k] for k, n in outcomes.groupby(numbers).nunique().items() if n < 2]:
        raise ValueError(
            f"The outcome does not vary within {len(constant):,} of the groups, {constant!r:.200}, "
            "so they have no classification image. Leave their trials out."
        )


def _design_within(outcome: Outcome, rows: Array) -> Design:
    """Fit some trials alone, without the confounds that add nothing among them."""
    strata, confounds = pd.factorize(outcome.groups[rows])[0], outcome.confounds[rows]
    labels = outcome.labels.values[rows]
    kept = independent_columns(confounds, labels, strata)
    return replace(
        outcome,
        labels=replace(outcome.labels, values=labels),
        confounds=confounds[:, kept],
        columns=[outcome.columns[k] for k in kept],
        groups=strata,
        totals=None if outcome.totals is None else outcome.totals[:, rows],
    ).design()
