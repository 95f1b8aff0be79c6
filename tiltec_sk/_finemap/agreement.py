"""Whether the chains agree, so that another seed would give the same fine map.

A run is doubled until the spread between the chains is a small share of the probability map's sum
of squares, and of each credible set's size. A long run is allowed a larger share of the latter.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tiltec_sk._finemap.foci import Draws, Reported, centres_of, expected_cover
from tiltec_sk._finemap.geometry.base import Geometry
from tiltec_sk._finemap.kinds import Kind
from tiltec_sk._results.finemap import CREDIBLE_LEVEL
from tiltec_sk._utils.arrays import TINY, Array
from tiltec_sk._utils.messages import advise, warn

# The errors at which a longer run would show nothing new. Ten seeds span about three of a set's.
SETTLED_MAP = 0.004
SETTLED_SET = 0.05
PASSABLE_SET = 0.1  # is not worth a long run: ten seeds seldom span a factor of 1.5
# Those beyond which two seeds often give maps that correlate below 0.95, or sets of which one is
# half as large again.
_DOUBTFUL_MAP = 0.04
_DOUBTFUL_SET = 0.3
_PROBABILITY_WEIGHT = 3  # so that one which is uncertain by a tenth is doubtful


def map_error(geometry: Geometry, draws: Draws) -> float:
    """Return the share of a probability map's sum of squares that is Monte Carlo error.

    It is measured between the chains. The maps of two seeds correlate at about one less this.
    """
    chains = np.unique(draws.chains)
    each = [draws.select(draws.chains == chain) for chain in chains]
    maps = np.array([expected_cover(geometry, own.foci) for own in each])
    error = maps.var(axis=0, ddof=1).sum() / len(chains)
    return float(error / (np.sum(maps.mean(axis=0) ** 2) + TINY))


def set_errors(geometry: Geometry, reported: Reported) -> Array:
    """Return the error of each focus's credible set: that of the log of its size, for a place.

    With bundles it is at least that of their probabilities, on a like scale.
    """
    errors = []
    for draws in reported.draws_of_each():
        kind = Kind.of(geometry, draws)
        error = 0.0
        if geometry.bundles:
            error = _PROBABILITY_WEIGHT * _jackknife(partial(_bundle_chances, geometry), draws)
        if not kind.is_bundle:
            error = max(error, _jackknife(partial(_log_set_size, geometry), kind.draws))
        errors.append(error)
    return np.array(errors)


def _jackknife(measure: Callable[[Draws], Any], draws: Draws) -> float:
    """Return the greatest standard error of some measures, by leaving out one chain at a time."""
    chains = np.unique(draws.chains)
    if len(chains) < 2:
        return np.inf
    values = [measure(draws.select(draws.chains != chain)) for chain in chains]
    return float(np.max(np.std(values, axis=0)) * np.sqrt(len(chains) - 1))


def _bundle_chances(geometry: Geometry, draws: Draws) -> Array:
    kind = Kind.of(geometry, draws)
    return np.append(kind.chances, kind.bundle_probability)


def _log_set_size(geometry: Geometry, draws: Draws) -> float:
    """Return the log of how much a credible set holds, with a part of its last cell."""
    counts = geometry.density(centres_of(draws.foci))
    amounts = geometry.cells.amounts
    order = np.argsort(-counts / amounts)
    masses = np.append(0, np.cumsum(counts[order]))
    sizes = np.append(0, np.cumsum(amounts[order]))
    return np.log(np.interp(CREDIBLE_LEVEL * masses[-1], masses, sizes))


def check_agreement(geometry: Geometry, reported: Reported) -> float:
    """Warn where the chains disagree. Return how well the maps of two seeds would correlate."""
    error = map_error(geometry, reported.draws)
    doubts = ["the probability map"] if error > _DOUBTFUL_MAP else []
    for number in np.flatnonzero(set_errors(geometry, reported) > _DOUBTFUL_SET) + 1:
        doubts.append(f"the credible set of focus {number}")
    if doubts:
        warn(
            f"The sampler's chains disagree on {' and on '.join(doubts)}, so another seed may give "
            "another answer. The data fit several unlike explanations. Compare a few values of "
            + advise("{random_state}, and report only what they share.")
        )
    return max(1 - error, 0.0)
