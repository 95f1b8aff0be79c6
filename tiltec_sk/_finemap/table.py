"""The table of foci: where each lies, how large it is, and what it does."""

from typing import Any

import numpy as np
import pandas as pd

from tiltec_sk._finemap.foci import Draws, Reported, Shapes, is_paired
from tiltec_sk._finemap.kinds import Kind, kinds_of
from tiltec_sk._finemap.maps import Maps
from tiltec_sk._finemap.outcome_model import latent_values, slopes_within
from tiltec_sk._finemap.regression import is_ordinal, nuisance_terms, totals_of
from tiltec_sk._finemap.search import FocusSearch
from tiltec_sk._results.effects import as_effects
from tiltec_sk._results.settings import Settings
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import warn

_AT_EACH_END = 5  # images, whose mean load is an end of a focus's range; one alone may be a freak
_AVERAGED_DRAWS = 400  # give a mean term to a few per cent


def tabulate(
    search: FocusSearch, reported: Reported | None, maps: Maps, settings: Settings
) -> pd.DataFrame:
    """Return a row for each focus that is reported, and point out those that are pairs."""
    kinds = kinds_of(search.geometry, reported)
    each = [kind.draws for kind in kinds]
    for number, draws in enumerate(each, 1):
        if is_paired(draws.foci).mean() > 1 / 2:
            warn(
                f"Focus {number} seems to be two places that matter only when both are damaged. "
                "Its credible set and its label cover both, and its coordinates are those of one."
            )
    rows = np.arange(len(each), dtype=np.int64)
    # Each peak leads its own set, even where two foci share one.
    others = np.setdiff1d(np.flatnonzero(maps.credible), maps.peaks)
    pieces = np.append(rows, maps.credible[others] - 1)
    where = search.geometry.shown.describe(np.append(maps.peaks, others), pieces, rows)
    sizes = {"credible_size": np.bincount(pieces).astype(np.int64)}
    for name, own in (("volume_mm3", "credible_mm3"), ("area_mm2", "credible_mm2")):
        if name in where:
            sizes[own] = where.pop(name)
    effects, ranges = _effects(search, each)
    columns = {"focus": rows + 1, "p": np.empty(0) if reported is None else reported.p_values}
    columns |= {name: column for name, column in where.items() if not name.startswith("centroid")}
    columns["radius"] = np.array([np.median(search.geometry.radii(own.foci)) for own in each])
    columns["effect"] = as_effects(effects, settings)
    columns["effect_range"] = ranges
    columns |= sizes
    if settings.tracts:
        columns |= _name_bundles(search.geometry.bundles, kinds)
    return pd.DataFrame(columns)


def _name_bundles(names: tuple[str, ...], kinds: list[Kind]) -> dict[str, Any]:
    sets = [tuple(names[number] for number in kind.credible) for kind in kinds]
    return {
        "bundle_probability": np.array([kind.bundle_probability for kind in kinds]),
        "bundle": pd.Series([own[0] if own else "" for own in sets], dtype=str),
        "credible_bundles": pd.Series(sets, dtype=object),
    }


def _effects(search: FocusSearch, each: list[Draws]) -> tuple[Array, Array]:
    """Return each focus's effect given the others, and the range of its load that this is for.

    That is the range that the images have, or one unit if they have more.
    """
    if not each:
        return np.empty(0), np.empty(0)
    values = search.values
    loads = np.empty((len(each), values.n_images))
    terms = np.empty_like(loads)
    for k, draws in enumerate(each):
        shapes = Shapes.of(search.geometry, draws.thinned(_AVERAGED_DRAWS).foci)
        drawn = shapes.loads(values)
        loads[k] = drawn.mean(axis=0, dtype=float)
        terms[k] = shapes.terms_of(drawn, values.are_masks).mean(axis=0, dtype=float)
    ranges = np.array([_range(load) for load in loads])
    rises = np.array([_range(term) for term in terms]) / np.maximum(ranges, 1)

    outcome = search.outcome
    columns = np.hstack([terms.T, nuisance_terms(outcome.confounds, totals_of(outcome))])
    target = latent_values(outcome, columns)[0] if is_ordinal(outcome) else outcome.labels.values
    effects = rises * slopes_within(outcome.groups, columns, target)[: len(each)]
    if not is_ordinal(outcome):  # a straight line can overshoot an outcome that levels off
        scale = float(np.ptp(target))
        effects = effects.clip(-scale, scale)
    return effects, np.minimum(ranges, 1)


def _range(values: Array) -> float:
    """Return how far the few highest values lie above the few lowest."""
    rising = np.sort(values)
    n_above = int(np.count_nonzero(rising > rising[0]))
    count = max(min(_AT_EACH_END, n_above, len(rising) // 2), 1)
    return float(rising[-count:].mean() - rising[:count].mean())
