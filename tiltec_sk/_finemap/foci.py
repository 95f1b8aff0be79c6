"""What a focus is: a soft-edged ellipsoid, and how the outcome follows its load.

A focus is a row of numbers: a *site*, the start and the length of a ramp, whether it is paired, and
its partner's site. A site is a centre on the cells' grid, a radius and a stretch. But for the
centres, each number is uniform from zero to one under the prior, and gets its meaning here.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from tiltec_sk import _compiled
from tiltec_sk._finemap.cells import Cells, for_kernels
from tiltec_sk._utils.arrays import TINY, Array

CENTRE, RADIUS, STRETCH = slice(0, 3), 3, slice(4, 7)
SITE, ONSET, RISE, PAIRED, PARTNER = slice(0, 7), 7, 8, 9, slice(10, 17)
PARTNER_CENTRE, N_NUMBERS = slice(10, 13), 17

LEAST_RADIUS = 0.6  # cells; such a focus covers one cell and no other
# Of the data's width: in a brain, about 10 and 35 mm.
_USUAL_RADIUS, _WIDEST_RADIUS = 1 / 13, 1 / 4
# The log radius is logistic about the usual one, with these scales. Larger foci are the less
# likely, since one large focus can pass for several small ones.
_SMALLER, _LARGER = 0.3, 0.2
_STRETCH_SCALE, _MOST_STRETCH = 0.22, np.log(12)  # the median focus is twice as long as wide
_RAGGED = 0.35  # of the radius: how far real borders stray from an ellipsoid, either way
_STEEPEST = 0.02  # the shortest ramp, which is as good as a step
_SPARSE = 0.1  # of the values; one of those costs as much as ten in a vector
_CELLS_EACH = 1024  # room is made for these at first


class Cover(NamedTuple):
    """The rows of a sparse matrix: the weight of each cell in each of some ellipsoids."""

    ends: Array
    cells: Array
    weights: Array


@dataclass(frozen=True)
class Foci:
    """The foci that some cells can hold, and their loads in some images.

    `values` has a row a cell, and is filled up beyond `n_images` for the kernels. Only where the
    images `are_masks` is a load a share, which can pass a ramp or be multiplied by another.
    """

    cells: Cells
    values: Array
    n_images: int
    are_masks: bool

    def among(self, images: Array) -> "Foci":
        """Return the same for some of the images."""
        values = for_kernels(len(self.cells), len(images))
        values[:, : len(images)] = self.values[:, images]
        return replace(self, values=values, n_images=len(images))

    def loads(self, cover: Cover) -> Array:
        """Return ``(ellipsoids, images)`` weighted means."""
        weights = cover.weights * self.cells.fill[cover.cells]
        sums = for_kernels(len(cover.ends) - 1, self.n_images)
        if self._sparse:
            _compiled.add_sparse_cells(*self._sparse, cover.ends, cover.cells, weights, sums)
        else:
            _compiled.add_cells(self.values, cover.ends, cover.cells, weights, sums)
        totals = np.add.reduceat(np.append(weights, np.float32(0)), cover.ends[:-1])
        return sums[:, : self.n_images] / np.where(totals > 0, totals, 1)[:, None]

    def terms(self, foci: Array) -> Array:
        """Return ``(foci, images)`` values, to which each focus's effect is proportional."""
        loads = self.loads(cover_sites(self.cells, foci[:, SITE]))
        if not self.are_masks:
            return loads
        if (paired := is_paired(foci)).any():
            loads[paired] *= self.loads(cover_sites(self.cells, foci[paired, PARTNER]))
        # Half of all ramps begin at no damage, and half end only at full damage.
        onset = np.maximum(2 * foci[:, ONSET] - 1, 0) ** 2
        rise = (1 - onset) * np.clip(2 * foci[:, RISE], _STEEPEST, 1)
        loads -= onset.astype(np.float32)[:, None]
        loads /= rise.astype(np.float32)[:, None]
        return np.clip(loads, 0, 1, out=loads)

    @cached_property
    def _sparse(self) -> tuple[Array, ...]:
        """The values as a sparse matrix, if that is the quicker to add up."""
        stored = self.values != 0
        if np.count_nonzero(stored) > _SPARSE * stored.size:
            return ()
        places, width = np.flatnonzero(stored), stored.shape[1]
        starts = np.searchsorted(places, np.arange(len(stored) + 1) * width)
        images = (places % width).astype(np.uint32)
        return starts.astype(np.uint64), images, self.values.ravel()[places]


def is_paired(foci: Array) -> Array:
    """Tell whether each focus matters only as far as its partner is damaged too."""
    return foci[..., PAIRED] > 0


def radius_range(cells: Cells) -> tuple[float, float]:
    """Return the least and the greatest radius, in the units of the images."""
    least = LEAST_RADIUS * cells.step
    return least, max(_WIDEST_RADIUS * cells.extent, least)


def radii_of(cells: Cells, sites: Array) -> Array:
    """Return the radius of a ball as large as each site."""
    odds = logit(sites[..., RADIUS])
    factors = np.exp(odds * np.where(odds > 0, _LARGER, _SMALLER))
    return np.clip(_USUAL_RADIUS * cells.extent * factors, *radius_range(cells))


def radius_numbers(cells: Cells, radii: Array) -> Array:
    """Undo `radii_of`."""
    logs = np.log(radii / max(_USUAL_RADIUS * cells.extent, TINY))
    return expit(logs / np.where(logs > 0, _LARGER, _SMALLER))


def cover_sites(cells: Cells, sites: Array) -> Cover:
    """Return the cells of some sites."""
    stretches = _STRETCH_SCALE * logit(sites[:, STRETCH]) * cells.long_axes
    return cover_ellipsoids(cells, sites[:, CENTRE], radii_of(cells, sites), stretches)


def cover_ellipsoids(cells: Cells, centres: Array, radii: Array, stretches: Array) -> Cover:
    """Return the cells of balls that are drawn out along a vector, by e to its length."""
    lengths = np.sqrt((stretches**2).sum(axis=1))
    axes, ratios = stretches / (lengths[:, None] + TINY), np.exp(np.minimum(lengths, _MOST_STRETCH))
    n_axes = max(cells.long_axes.sum(), 1)
    widths = np.maximum(radii / ratios ** (1 / n_axes), LEAST_RADIUS * cells.step)
    along = axes[:, :, None] * axes[:, None, :] * (1 - ratios**-2)[:, None, None]
    forms = (np.eye(3) - along) * np.outer(cells.steps, cells.steps) / widths[:, None, None] ** 2
    spans = widths[:, None] * np.sqrt(1 + axes**2 * (ratios**2 - 1)[:, None]) / cells.steps
    # One that is thinner than a cell could fall between two, so it sits on the nearer.
    centres = np.where(cells.long_axes & (widths[:, None] > cells.steps), centres, np.rint(centres))

    ends, room = np.zeros(len(centres) + 1, np.int64), _CELLS_EACH * len(centres)
    while True:
        found, weights = np.empty(room, np.int32), np.empty(room, np.float32)
        count = _compiled.cover_cells(
            cells.index, centres, forms, spans, _RAGGED, ends, found, weights
        )
        if count <= room:
            return Cover(ends, found[:count], weights[:count])
        room = count
