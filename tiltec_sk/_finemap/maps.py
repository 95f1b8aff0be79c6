"""From draws of the foci to their credible sets, the probability map and the labels."""

from typing import NamedTuple

import numpy as np

from tiltec_sk._finemap.foci import Draws, Reported, centres_of, expected_cover, is_paired, sites_of
from tiltec_sk._finemap.geometry.base import Geometry
from tiltec_sk._finemap.geometry.bundles import PlacesAndBundles
from tiltec_sk._finemap.kinds import Kind, kinds_of
from tiltec_sk._results.finemap import CREDIBLE_LEVEL
from tiltec_sk._utils.arrays import Array


class Maps(NamedTuple):
    """The position of each focus's peak, and three values for each position of the space."""

    peaks: Array
    credible: Array
    probability: Array
    labels: Array


def map_foci(geometry: Geometry, reported: Reported | None) -> Maps:
    """Summarise the draws."""
    size = len(geometry.shown)
    if reported is None:
        nowhere = np.zeros(size, np.int32)
        return Maps(nowhere[:0], nowhere, np.zeros(size), nowhere)

    # This is the same whichever foci are reported, so a p-value near the level cannot change it.
    probability = geometry.interpolate(_chance_of_any(geometry, reported.draws)).clip(0, 1)

    kinds = kinds_of(geometry, reported)
    each = [kind.draws for kind in kinds]
    numbers = np.arange(1, len(each) + 1)
    located = [_locate(geometry, kind) for kind in kinds]
    densities = np.array([density for density, _ in located])
    # From here a reported focus is taken to be real and of its likelier kind. No other draw counts.
    in_cells = [expected_cover(geometry, own.foci) / len(own.counts) for own in each]
    chances = np.array([geometry.interpolate(own) for own in in_cells])
    # An unsure centre has many small modes. The focus's own tissue picks a central one.
    peaks = np.argmax(densities * chances, axis=1)
    held = densities * [is_credible for _, is_credible in located]
    credible = np.where(held.any(axis=0), held.argmax(axis=0) + 1, 0)
    credible[peaks] = numbers

    if_real = np.maximum(probability, 1 - np.prod(1 - chances.clip(0, 1), axis=0))
    # Tissue that is likelier to lie in a focus that is not reported gets no number.
    has_number = chances.sum(axis=0) > if_real / 2
    has_number &= best_cut(if_real * has_number)
    labels = np.where(has_number, chances.argmax(axis=0) + 1, 0)
    labels[peaks] = numbers
    return Maps(peaks, credible, probability, labels)


def _locate(geometry: Geometry, kind: Kind) -> tuple[Array, Array]:
    """Return where a focus of its likelier kind lies, as a density, and its credible set."""
    if isinstance(geometry, PlacesAndBundles) and kind.is_bundle:
        chances = np.zeros_like(kind.chances)
        chances[kind.credible] = kind.chances[kind.credible]
        density = geometry.along_bundles(chances)
        return density, density > 0
    density = centre_density(geometry, kind.draws)
    return density, smallest_set(density)


def centre_density(geometry: Geometry, draws: Draws) -> Array:
    """Return the probability that each position is the centre of a focus, given its draws."""
    in_cells = geometry.density(centres_of(draws.foci))
    density = geometry.interpolate(in_cells / geometry.cells.amounts)
    return density / density.sum()


def smallest_set(density: Array) -> Array:
    """Return the fewest positions that hold `CREDIBLE_LEVEL` of a density, and any that tie."""
    ranked = np.sort(density)[::-1]
    return density >= ranked[np.searchsorted(np.cumsum(ranked), CREDIBLE_LEVEL)]


def _chance_of_any(geometry: Geometry, draws: Draws) -> Array:
    """Return the chance that each cell lies in some focus. A soft edge's weight is a chance too."""
    owners = np.arange(len(draws.counts)).repeat(draws.counts)
    owners = np.append(owners, owners[is_paired(draws.foci)])
    by_draw = sites_of(draws.foci)[np.argsort(owners, kind="stable")]
    return geometry.count_covered(by_draw, np.bincount(owners)) / len(draws.counts)


def best_cut(probability: Array) -> Array:
    """Return the positions whose expected Dice coefficient with what is critical is highest."""
    ranked = np.sort(probability)[::-1]
    expected = np.cumsum(ranked) / (np.arange(1, len(ranked) + 1) + ranked.sum())
    return probability >= ranked[expected.argmax()]
