"""One map for each observer: the first step of a test about people."""

import weakref
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._estimators.inputs import Question, gather_inputs
from tiltec_sk._estimators.options import (
    check_combinations,
    check_flag,
    check_image_options,
    check_jobs,
)
from tiltec_sk._input.image_options import ImageOptions
from tiltec_sk._input.prepare import Images, count_trials
from tiltec_sk._model.study import GivenColumns
from tiltec_sk._nulls.separate import separate_scores
from tiltec_sk._results.settings import Settings, as_plain
from tiltec_sk._spaces.features import FeatureGrid
from tiltec_sk._spaces.maps import each_leaf, leaves, map_data, stack_maps
from tiltec_sk._spaces.parts import ByPart
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import check_memory
from tiltec_sk._utils.messages import Message, concerning, quote, warn
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.columns import as_column
from tiltec_sk._validation.confounds import check_row_order, read_groups
from tiltec_sk._validation.outcomes import in_order, read_labels
from tiltec_sk._validation.subjects import FILE_COLUMN, check_one_each

# How the maps that are still alive were made, by their identity, with a checksum of their values.
# They are plain arrays and images, which cannot carry it themselves.
_FIRST_LEVELS: dict[int, tuple[int, Settings]] = {}
_UNEQUAL = 1.25  # in the mean number of trials; scores then differ by over a tenth


@dataclass(frozen=True, eq=False)
class ClassificationImages:
    """One score map a group, as `classification_images` returns them.

    Attributes
    ----------
    maps : ndarray of shape (n_groups, *shape), 4-D Niimg, SurfaceImage, DataFrame or dict
        A stack that ``fit`` takes. It is zero outside the mask, and where a group's images do not
        vary. A result from it describes the observers and their trials; one from a copy or a
        selection of it speaks only of images.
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
    _made: Settings | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self._made is None:
            return
        for leaf in leaves(self.maps).values():
            _FIRST_LEVELS[id(leaf)] = _checksum(leaf), self._made
            weakref.finalize(leaf, _FIRST_LEVELS.pop, id(leaf), None)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.maps, self.groups, self._made)


def first_level_of(X: Any) -> Settings:
    """Say how these images were made, if they are classification images and are unchanged."""
    made = []
    for leaf in ByPart.of(X).values():
        checksum, first = _FIRST_LEVELS.get(id(leaf), (0, None))
        if first is None or checksum != _checksum(leaf):
            return Settings()
        made.append(first)
    same_parts = ByPart.of(X).names == made[0].parts and all(each is made[0] for each in made)
    return Settings(first_level=made[0]) if same_parts else Settings()


def _checksum(image: Any) -> int:
    return zlib.crc32(np.ascontiguousarray(map_data(image)).data)


def classification_images(
    X: Any,
    y: Any,
    *,
    groups: Any,
    conditions: Any = None,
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
    conditions : array-like of shape (n,), optional
        Each trial's condition, one of two that every observer did. Each map is then that of the
        higher condition less that of the lower, for a paired test. Words without an evident
        order follow the alphabet, and the result says which is which.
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
    return observer_maps(
        X, y, groups, conditions, groups, confounds, options, adjust_total, Runner(n_jobs)
    )


def observer_maps(
    X: Any,
    y: Any,
    observers: Any,
    conditions: Any,
    strata: Any,
    confounds: Any,
    options: ImageOptions,
    adjust_total: bool,
    runner: Runner,
) -> ClassificationImages:
    """Return one map an observer. `strata`, such as blocks, divide observers."""
    check_image_options(options)
    check_flag(adjust_total, "adjust_total")
    check_combinations(vars(options))
    check_row_order(X=X, y=y, confounds=confounds, groups=observers, conditions=conditions)
    n_trials = count_trials(ByPart.of(X))
    people = as_column(observers, "groups", n_trials, "groups")
    numbers = read_groups(people, n_trials)
    names = people.values.unique().tolist()
    fix = "Give each observer one name" + Message(".", ": name their column after --population.")
    from_files = people.name == FILE_COLUMN
    check_one_each(
        list(map(str, names)), [0] * len(names), who="observer", fix=fix, strict=from_files
    )
    units = numbers  # each gets a map of its own
    titles = names
    classes = None
    if conditions is not None:
        higher, classes = _read_conditions(conditions, numbers, names)
        units = 2 * numbers + higher
        titles = [(name, own) for name in names for own in classes]
    y = as_column(y, "y", n_trials, "outcome")
    _check_outcomes_vary(y.values, units, titles)
    if strata is observers:
        strata = people
    given = GivenColumns(y, confounds, strata)
    inputs = gather_inputs(X, given, Question(adjust_total), options, runner).plain
    space = inputs.field.space
    size = 2 * len(titles) * len(space.inside) * np.dtype(float).itemsize
    check_memory(size, f"Making {len(titles):,} maps", "Use fewer groups or larger pixels.", None)
    members = [np.flatnonzero(units == k) for k in range(len(titles))]
    designs = []
    for name, rows in zip(titles, members, strict=True):
        with concerning("group", name):
            designs.append(inputs.outcome.among(rows).fit())
    scores = separate_scores(inputs.field, members, designs)
    if idle := [name for name, row in zip(titles, scores, strict=True) if not row.any()]:
        raise ValueError(f"No location varies across the images of {idle!r:.200}. Leave them out.")
    if classes:
        scores = scores[1::2] - scores[::2]
    maps = each_leaf(stack_maps, *(space.spread(row, 0) for row in scores))
    maps = inputs.images.apply(_with_names, ByPart.of(maps)).plain
    made = inputs.facts() | Settings(
        n_trials=np.bincount(numbers).tolist(),
        conditions=classes,
        smoothing_fwhm=as_plain(options.smoothing_fwhm),
        mask=options.mask is not None,
        observers=[name if isinstance(name, int | float) else str(name) for name in names],
    )
    return ClassificationImages(maps, names, made)


def _with_names(images: Images, maps: Any) -> Any:
    """Return the maps of named features as a table, which the next fit takes as such."""
    if isinstance(images.grid, FeatureGrid):
        return pd.DataFrame(maps, columns=images.grid.header())
    return maps


def _read_conditions(
    conditions: Any, numbers: Array, names: list[Any]
) -> tuple[Array, tuple[str, str]]:
    """Return whether each trial has the higher condition, and the names of both."""
    column = as_column(conditions, "conditions", len(numbers), "outcome")
    if column.values.nunique() != 2:
        quoted = quote(column.values.unique().tolist())
        raise ValueError(
            f"A paired test compares two conditions, but there are {quoted}. "
            "Correct any slip, or keep the trials of two."
        )
    labels = read_labels(in_order(column))
    assert labels.classes is not None
    counts = pd.crosstab(numbers, labels.values)
    if lacking := [names[k] for k in counts.index[counts.min(axis=1) == 0]]:
        raise ValueError(
            f"Every observer needs both conditions, but {quote(lacking)} did one only."
        )
    warn_of_unequal_trials(counts.mean(), "conditions")
    return labels.values.astype(int), labels.classes


def warn_of_unequal_trials(means: pd.Series, kinds: str) -> None:
    """Point out mean numbers of trials that would make scores differ on their own."""
    if means.max() > _UNEQUAL * means.min():
        warn(
            f"The two {kinds} have {means.min():.0f} and {means.max():.0f} trials on average. "
            "Scores grow with that number, so a difference may reflect only that."
        )


def _check_outcomes_vary(outcomes: pd.Series, numbers: Array, names: list[Any]) -> None:
    if constant := [names[k] for k, n in outcomes.groupby(numbers).nunique().items() if n < 2]:
        raise ValueError(
            f"The outcome does not vary within {len(constant):,} of the groups, {constant!r:.200}, "
            "so they have no classification image. Leave their trials out."
        )
