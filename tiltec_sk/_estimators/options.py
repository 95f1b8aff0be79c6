"""Checks of the estimators' options, alone and together."""

import copy
from collections.abc import Mapping
from dataclasses import fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from tiltec_sk._input.features import without_neighbours
from tiltec_sk._input.image_options import AVAILABLE, MISSING_LOCATIONS, ImageOptions
from tiltec_sk._input.maskers import stands_for_regions
from tiltec_sk._model.families import find_family
from tiltec_sk._model.study import GivenColumns
from tiltec_sk._nulls import NULL_MODELS
from tiltec_sk._results.settings import SIGNS
from tiltec_sk._spaces.lattice import Grid
from tiltec_sk._utils.limits import MAX_WIDTHS, MAX_WORKERS
from tiltec_sk._utils.messages import Message, advise, check_choice, option

DECISIVE = {"extent": "cluster_p", "mass": "mass_p"}
POOLED_NULLS = ("stationary", "poisson")
_OPPOSITE = {"greater": "less", "less": "greater", "two-sided": "two-sided"}
_FORMING_P = (1e-15, 0.05)  # stricter lies beyond the finely spaced levels, and laxer joins all
MOST_RELABELLINGS = 10**7  # a fit keeps three maxima for each
_MOST_K = 10_000  # each relabelling of a batch holds this many scores
_CALIBRATING = 10_000  # relabellings, which give an error rate of 0.05 to within 0.002
_NO_NEIGHBOURS = "regions have no neighbours"
_AVERAGED = "each region is an average already, and smoothing would only mix it with others"
_ONE_RATE = "each sets the error rate that is held"
_NO_OUTCOME = "there is no outcome to model"
_UNMODELLED = "that closed form is for two classes that are simply exchanged"
_OF_THE_OUTCOME = "the first is a model of the images, and the second one of the outcome"
_CLASHES = {
    ("search", "smoothing"): "both set the smoothing",
    ("search", "pooled"): "each width has its own distribution",
    ("one sample", "pooled"): "each location has its own sign flips",
    ("one sample", "pairwise"): "there are no outcomes to compare",
    ("one sample", "total"): "that would remove the mean that is tested; adjust each person's map",
    ("one sample", "family"): _NO_OUTCOME,
    ("one sample", "event"): _NO_OUTCOME,
    ("one sample", "spreads"): "there are no classes, and each image has its own spread already",
    ("spreads", "family"): _OF_THE_OUTCOME,
    ("spreads", "event"): _OF_THE_OUTCOME,
    ("spreads", "pooled"): "each location has its own sign flips",
    ("moderator", "pooled"): "each location has its own sign flips",
    ("gaps", "pooled"): "each location has its own images, and so its own distribution",
    ("poisson", "family"): _UNMODELLED,
    ("poisson", "event"): _UNMODELLED,
    ("fdr", "k"): _ONE_RATE,
    ("fdr", "clusters"): "the false discovery rate is among single locations, not clusters",
    ("fdr", "tfce"): "the false discovery rate needs each location's own p-value",
    ("k", "clusters"): "k counts single locations, not clusters",
    ("k", "tfce"): "k counts locations that are significant by their own height",
    ("tfce", "clusters"): "TFCE takes the place of a forming level",
    ("atlas", "clusters"): _NO_NEIGHBOURS,
    ("atlas", "tfce"): _NO_NEIGHBOURS,
    ("atlas", "smoothing"): _AVERAGED,
    ("atlas", "search"): _AVERAGED,
}


def check_options(estimator: Any, given: GivenColumns) -> None:
    """Refuse a bad option, before any image is read."""
    check_choice(estimator.null, "null", NULL_MODELS)
    find_family(estimator.family)
    for alternative in _of_parts(estimator.alternative) or [None]:
        check_choice(alternative, "alternative", SIGNS)
    if estimator.one_sample:
        check_choice(estimator.alternative, "alternative", SIGNS)
    check_flag(estimator.pairwise, "pairwise")
    check_flag(estimator.one_sample, "one_sample")
    check_forming_p(estimator.cluster_forming_p)
    check_choice(estimator.control, "control", ("familywise", "fdr"))
    check_flag(estimator.equal_var, "equal_var")
    check_choice(estimator.missing_locations, "missing_locations", MISSING_LOCATIONS)
    check_seed(estimator.random_state)
    if hasattr(estimator, "calibrate"):
        relabellings_asked(estimator.calibrate)
    if hasattr(estimator, "n_permutations"):
        check_choice(estimator.statistic, "statistic", ("score", "z", "tfce"))
        check_choice(estimator.cluster_statistic, "cluster_statistic", DECISIVE)
        check_relabellings(estimator.n_permutations)
        if not (_is_whole(estimator.k) and 0 < estimator.k <= _MOST_K):
            raise ValueError(
                option("k") + f" must be an integer from 1 to {_MOST_K:,}, got {estimator.k!r}."
            )
    check_shared_options(estimator, image_options(estimator))
    columns = {"event": given.event is not None, "moderator": given.moderator is not None}
    check_combinations(estimator.get_params(deep=False) | columns)


def check_shared_options(estimator: Any, options: ImageOptions) -> None:
    """Refuse a bad value of an option that every estimator has, and any clash of options."""
    check_probability(estimator.p, "p")
    if estimator.damage is not None:
        check_choice(estimator.damage, "damage", ("higher", "lower"))
    check_flag(estimator.adjust_total, "adjust_total")
    check_image_options(options)
    check_jobs(estimator.n_jobs)
    check_combinations(estimator.get_params(deep=False))


def for_image_values(alternative: Any, damage: str | None) -> Any:
    """Turn an alternative about damage, or one for each outcome, into one about image values."""
    if damage != "lower":
        return alternative
    if isinstance(alternative, dict):
        return {name: _OPPOSITE[own] for name, own in alternative.items()}
    return _OPPOSITE[alternative]


def check_neighbours(estimator: Any, grid: Grid) -> None:
    """Refuse a test that joins neighbours, on features that have none."""
    chosen = _chosen(estimator.get_params(deep=False))
    for kind in ("clusters", "tfce"):
        if kind in chosen and not grid.is_ordered:
            raise without_neighbours(chosen[kind], grid)


def image_options(estimator: Any) -> ImageOptions:
    """Return the options that bear on how images are prepared."""
    return ImageOptions(**{f.name: getattr(estimator, f.name) for f in fields(ImageOptions)})


def check_image_options(options: ImageOptions) -> None:
    """Refuse a bad width or overlap, for any part."""
    for fwhm in _of_parts(options.smoothing_fwhm):
        if not _are_widths(list(fwhm) if _is_list(fwhm) else [fwhm]):
            raise ValueError(
                option("smoothing_fwhm") + " must be a width of at least zero, or one such width "
                f"an axis; got {fwhm!r}."
            )
    for widths in _of_parts(options.search_fwhm):
        if not (_is_list(widths) and _are_widths(list(widths)) and len({*widths}) == len(widths)):
            raise ValueError(
                option("search_fwhm") + " must list different widths of at least zero, such as 4, "
                f"8 and 16; got {widths!r}."
            )
        if len(widths) > MAX_WIDTHS:
            raise ValueError(
                option("search_fwhm") + f" lists {len(widths):,} widths; the limit is "
                f"{MAX_WIDTHS}. Steps of a factor of 1.4 lose next to nothing."
            )
    for overlap in _of_parts(options.min_overlap):
        if not (_is_number(overlap) and 0 <= overlap <= (np.inf if _is_whole(overlap) else 1)):
            raise ValueError(
                "min_overlap must be None, a number of images (an int, such as 10) or a share of "
                f"them (a float up to one, such as 0.1); got {overlap!r}."
            )


def check_forming_p(forming: Any) -> None:
    """Refuse a level at which clusters cannot be formed."""
    strictest, laxest = _FORMING_P
    if forming is not None and not (_is_number(forming) and strictest <= forming <= laxest):
        raise ValueError(
            option("cluster_forming_p") + f" must be an uncorrected p-value from {strictest} to "
            f"{laxest}, such as 0.001; got {forming!r}."
        )


def check_flag(value: Any, name: str) -> None:
    """Refuse anything but True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}.")


def check_fewest_features(count: Any) -> None:
    """Refuse anything but a number of features."""
    if not (_is_whole(count) and count >= 0):
        raise ValueError(f"min_features_to_select must be an integer from 0, got {count!r}.")


def check_jobs(jobs: Any) -> None:
    """Refuse anything but a number of workers."""
    is_count = isinstance(jobs, Integral) and jobs != 0 and int(jobs) <= MAX_WORKERS
    if jobs is not None and not is_count:
        raise ValueError(
            option("n_jobs")
            + f" must be a number of workers up to {MAX_WORKERS:,}, or -1 for all; "
            f"got {jobs!r}."
        )


def relabellings_asked(calibrate: Any) -> int:
    """Return how many relabellings `calibrate` stands for."""
    if isinstance(calibrate, bool | np.bool_):
        return _CALIBRATING if calibrate else 0
    check_relabellings(calibrate, "calibrate")
    return int(calibrate)


def check_seed(random_state: Any) -> None:
    """Refuse what cannot seed the draws, without using any of a generator's."""
    draw_seed(copy.deepcopy(random_state))


def check_probability(value: Any, name: str) -> None:
    """Refuse anything but a number strictly between zero and one."""
    if not (_is_number(value) and 0 < value < 1):
        raise ValueError(f"{name} must be a number strictly between 0 and 1, got {value!r}.")


def check_relabellings(value: Any, name: str = "n_permutations") -> None:
    """Refuse anything but a feasible positive count."""
    if not (_is_whole(value) and 0 < value <= MOST_RELABELLINGS):
        raise ValueError(
            option(name) + f" must be an integer from 1 to {MOST_RELABELLINGS:,}, got {value!r}."
        )


def draw_seed(random_state: Any) -> int:
    """Return a seed from None, an integer, a ``RandomState`` or a ``Generator``."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    try:
        return int(np.random.default_rng(random_state).integers(2**63 - 1))
    except (TypeError, ValueError):
        raise ValueError(
            option("random_state")
            + " must be a non-negative integer"
            + Message(", None or a NumPy generator", "")
            + f"; got {random_state!r}."
        ) from None


def _of_parts(value: Any) -> list[Any]:
    values = value.values() if isinstance(value, Mapping) else [value]
    return [each for each in values if each is not None]


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or bool(np.ndim(value))


def _are_widths(widths: list[Any]) -> bool:
    return bool(widths) and all(_is_number(width) and 0 <= width < np.inf for width in widths)


def _is_whole(value: Any) -> bool:
    return _is_number(value) and isinstance(value, Integral)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def check_combinations(options: dict[str, Any]) -> None:
    """Refuse the first clash among an estimator's options, in any part."""
    parts = {name for value in options.values() if isinstance(value, dict) for name in value}
    for part in parts or [None]:
        chosen = _chosen({n: v.get(part) if isinstance(v, dict) else v for n, v in options.items()})
        for (first, second), reason in _CLASHES.items():
            if first in chosen and second in chosen:
                raise ValueError(
                    chosen[first] + " does not go with " + chosen[second] + f": {reason}. Give one."
                )


def _chosen(options: dict[str, Any]) -> dict[str, Message]:
    """Name the options that are set."""
    get = options.get
    stated = {
        "search": (get("search_fwhm") is not None, advise("{search_fwhm}")),
        "smoothing": (get("smoothing_fwhm") is not None, advise("{smoothing_fwhm}")),
        "pooled": (get("null") in POOLED_NULLS, advise("{null}", null=get("null"))),
        "one sample": (get("one_sample"), Message("one_sample=True", "a test across people")),
        "poisson": (get("null") == "poisson", advise('{null:"poisson"}')),
        "family": (get("family") is not None, advise("{family}", family=get("family"))),
        "spreads": (not get("equal_var", True), advise("{equal_var:False}")),
        "event": (get("event"), advise("{event}")),
        "moderator": (get("moderator"), advise("{moderator}")),
        "gaps": (get("missing_locations") == AVAILABLE, advise('{missing_locations:"available"}')),
        "total": (get("adjust_total"), advise("{adjust_total:True}")),
        "pairwise": (get("pairwise"), advise("{pairwise:True}")),
        "fdr": (get("control") == "fdr", advise('{control:"fdr"}')),
        "k": (get("k", 1) > 1, advise("{k}", k=int(get("k", 1)))),
        "tfce": (get("statistic") == "tfce", advise('{statistic:"tfce"}')),
        "clusters": (get("cluster_forming_p") is not None, advise("{cluster_forming_p}")),
        "atlas": (stands_for_regions(get("mask")), Message("An atlas as mask", "--regions")),
    }
    return {kind: words for kind, (is_set, words) in stated.items() if is_set}
