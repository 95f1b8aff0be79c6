"""From draws of the foci to their credible sets, the probability map and the table."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.special import expit

from tiltec_sk._finemap.cells import Cells
from tiltec_sk._finemap.foci import (
    CENTRE,
    PARTNER,
    SITE,
    cover_sites,
    is_paired,
    radii_of,
)
from tiltec_sk._finemap.sampler import Posterior
from tiltec_sk._finemap.search import Found
from tiltec_sk._results.finemap import CREDIBLE_LEVEL
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import warn

_SPARE_ODDS = 1 / 20  # that a spare focus is real, before its gain in likelihood
_BANDWIDTH = 0.3  # of the centres' spread, and at most a cell: fills the gaps between draws


class Maps(NamedTuple):
    """The table of foci, and three values for each position of the space."""

    table: pd.DataFrame
    credible: Array
    probability: Array
    labels: Array


def map_foci(cells: Cells, found: Found) -> Maps:
    """Summarise the draws. Foci are numbered from the least p-value."""
    size, posterior = len(cells.space), found.posterior
    if posterior is None:
        nowhere = np.zeros(size, np.int32)
        table = _tabulate(cells, nowhere[:0], nowhere, *np.zeros((3, 0)))
        return Maps(table, nowhere, np.zeros(size), nowhere)

    order = np.argsort(found.p_values, kind="stable")
    draws = posterior.foci[:, order].swapaxes(0, 1)
    densities = np.array([_density(cells, foci) for foci in draws])
    peaks = densities.argmax(axis=1)
    held = densities * [_smallest_set(density) for density in densities]
    credible = np.where(held.any(axis=0), held.argmax(axis=0) + 1, 0)
    credible[peaks] = np.arange(1, len(peaks) + 1)

    chances = _chances(cells, posterior)
    probability = cells.interpolate(1 - np.prod(1 - chances, axis=0)).clip(0, 1)
    labels = np.where(_best_cut(probability), _owners(cells, chances[order], peaks) + 1, 0)
    for number in np.flatnonzero(is_paired(draws).mean(axis=1) > 1 / 2) + 1:
        warn(
            f"Focus {number} seems to be two places that matter only when both are damaged. Its "
            "credible set and its label cover both, and its coordinates are those of one."
        )
    table = _tabulate(
        cells,
        peaks,
        credible,
        p=np.array(found.p_values)[order],
        radii=np.median(radii_of(cells, draws), axis=1),
        effects=np.median(posterior.effects[:, order], axis=0),
    )
    return Maps(table, credible, probability, labels)


def _sites(foci: Array) -> Array:
    return np.vstack([foci[:, SITE], foci[is_paired(foci), PARTNER]])


def _density(cells: Cells, foci: Array) -> Array:
    """Return the probability that each position is the centre of a focus, given its draws."""
    holders = cells.at(_sites(foci)[:, CENTRE])
    widths = np.minimum(_BANDWIDTH * cells.points[holders].std(axis=0), 1) * cells.long_axes
    counts = cells.on_grid(np.bincount(holders, minlength=len(cells)).astype(float))
    density = cells.interpolate(gaussian_filter(counts, widths)[cells.index >= 0])
    return density / density.sum()


def _smallest_set(density: Array) -> Array:
    ranked = np.sort(density)[::-1]
    return density >= ranked[np.searchsorted(np.cumsum(ranked), CREDIBLE_LEVEL)]


def _chances(cells: Cells, posterior: Posterior) -> Array:
    """Return ``(foci, cells)`` chances of lying in each focus. A spare one may not be real."""
    real = expit(posterior.gains + np.log(_SPARE_ODDS))
    real[:, : posterior.effects.shape[1]] = 1
    chances = []
    for foci, own in zip(posterior.foci.swapaxes(0, 1), real.T, strict=True):
        cover = cover_sites(cells, _sites(foci))
        shares = np.append(own, own[is_paired(foci)])
        weights = cover.weights * shares.repeat(np.diff(cover.ends))
        chances.append(np.bincount(cover.cells, weights, len(cells)) / len(foci))
    return np.minimum(chances, 1)


def _best_cut(probability: Array) -> Array:
    """Return the positions whose expected Dice coefficient with what is critical is highest."""
    ranked = np.sort(probability)[::-1]
    expected = np.cumsum(ranked) / (np.arange(1, len(ranked) + 1) + ranked.sum())
    return probability >= ranked[expected.argmax()]


def _owners(cells: Cells, chances: Array, peaks: Array) -> Array:
    """Return the focus that each position most likely lies in; the nearest, if in none."""
    offsets = cells.points - cells.points[cells.owners[peaks], None]
    nearest = np.linalg.norm(offsets * cells.steps, axis=2).argmin(axis=0)
    return np.where(chances.any(axis=0), chances.argmax(axis=0), nearest)[cells.owners]


def _tabulate(
    cells: Cells, peaks: Array, credible: Array, p: Array, radii: Array, effects: Array
) -> pd.DataFrame:
    space, rows = cells.space, np.arange(len(peaks))
    # Each peak leads its own set, even where two foci share one.
    others = np.setdiff1d(np.flatnonzero(credible), peaks)
    members, pieces = np.append(peaks, others), np.append(rows, credible[others] - 1)
    where = space.describe(members, pieces, rows)
    sizes = {"credible_size": np.bincount(pieces).astype(np.int64)}
    if "volume_mm3" in where:
        sizes["credible_mm3"] = where.pop("volume_mm3")
    return pd.DataFrame(
        {"focus": rows.astype(np.int64) + 1, "p": p}
        | {name: column for name, column in where.items() if not name.startswith("centroid")}
        | {"radius": radii if cells.extent else np.full(len(rows), np.nan), "effect": effects}
        | sizes
    )
