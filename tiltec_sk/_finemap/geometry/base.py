"""What the search, the sampler and the maps ask of a geometry."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from tiltec_sk import _compiled
from tiltec_sk._compiled.chain_layout import CoverRoom, Ground
from tiltec_sk._compiled.focus_layout import CELL, RADIUS, SITE_SIZE, WAIST
from tiltec_sk._finemap.cells import Cells
from tiltec_sk._spaces.base import Space
from tiltec_sk._utils.arrays import Array

_BANDWIDTH = 0.3  # of the spread of some centres: fills the gaps between draws
_STRAY = 0.1  # of the draws on either side, which may lie anywhere and do not count in that spread
_LEAST_RADIUS = 0.6  # cells; such a focus covers one cell and no other
# Of the data's width: in a brain, about 11 and 37 mm.
_USUAL_RADIUS = 1 / 13
_WIDEST_RADIUS = 1 / 4
# Larger foci are the less likely, since one large focus can pass for several small ones.
_SMALLER = 0.3
_LARGER = 0.2
# After single cells, the test's balls begin at this many cells and grow by this factor. A focus
# between two such balls still correlates closely with either.
_FIRST_RADIUS = 1.5
_GROWTH = 1.6
BALL_SPACING = 0.75  # of their radius
_CELLS_EACH = 1024  # room is made for so many of each site at first
_EDGE = 1e-12  # keeps a quantile off zero and one


class Cover(NamedTuple):
    """The rows of a sparse matrix: the weight of each cell in each of some sites."""

    ends: Array
    cells: Array
    weights: Array


class RadiusLaw(NamedTuple):
    """The prior of a radius. Its log is logistic about the usual one, with a scale on each side.

    It is cut off at the quantile `top`, which a site's number multiplies. Only the test's balls
    have numbers above one.
    """

    usual: float
    least: float
    widest: float
    smaller: float
    larger: float
    top: float

    @classmethod
    def of(cls, extent: float, step: float, largest: float = np.inf) -> "RadiusLaw":
        """Suit the width of the data and that of a cell, with no focus above the `largest`."""
        usual = _USUAL_RADIUS * extent
        least = _LEAST_RADIUS * step
        widest = max(_WIDEST_RADIUS * extent, least)
        top = expit(np.log(max(largest / usual, 1)) / _LARGER)
        return cls(usual, least, widest, _SMALLER, _LARGER, top)

    def radii(self, sites: Array) -> Array:
        """Return the radius of a ball as large as each site."""
        odds = logit(sites[:, RADIUS] * self.top)
        factors = np.exp(odds * np.where(odds > 0, self.larger, self.smaller))
        return np.clip(self.usual * factors, self.least, self.widest)

    def number(self, radius: float) -> float:
        """Undo `radii`."""
        log = np.log(radius / self.usual)
        odds = log / (self.larger if log > 0 else self.smaller)
        return float(np.clip(expit(odds), _EDGE, 1 - _EDGE)) / self.top

    def ball_radii(self) -> list[float]:
        """Return the radii of the test's balls, in cells."""
        radii = [_LEAST_RADIUS]
        radius = _FIRST_RADIUS
        while radius / _LEAST_RADIUS * self.least <= self.widest:
            radii.append(radius)
            radius *= _GROWTH
        return radii


class Balls(NamedTuple):
    """Round sites of one size, and the number of the one nearest each cell, or -1."""

    sites: Array
    nearest: Array


class Geometry(ABC):
    """The sites that a space can hold. `_compiled.focus_layout` says how a site is written.

    Attributes
    ----------
    cells : Cells
        A site's weight is even within each, and its centre lies in one.
    ground : Ground
        What kernels need to find a site's cells, and to move it.
    step : float or None
        The width of a cell in the space's units, if it has one.
    bundles : tuple of str
        The names of the last cells, if those are bundles and no places.
    """

    cells: Cells
    ground: Ground
    step: float | None
    bundles: tuple[str, ...] = ()

    @property
    def n_places(self) -> int:
        """The number of cells before the bundles."""
        return len(self.cells) - len(self.bundles)

    @property
    def shown(self) -> Space:
        """The positions that maps have a value for."""
        return self.cells.space

    def prior(self) -> Array:
        """Return the chance of each cell to be the centre of a focus."""
        return self.cells.amounts / self.cells.amounts.sum(dtype=float)

    def cover(self, sites: Array) -> Cover:
        """Return the cells of some sites."""
        room = CoverRoom.on(self.ground)
        ends = np.empty(len(sites) + 1, np.int64)
        size = _CELLS_EACH * len(sites)
        while True:
            cells = np.empty(size, np.int32)
            weights = np.empty(size, np.float32)
            count = _compiled.cover_sites(self.ground, sites, room, ends, cells, weights)
            if count <= size:
                return Cover(ends, cells[:count], weights[:count])
            size = count

    def count_covered(self, sites: Array, sizes: Array) -> Array:
        """Return in how many draws each cell lies in any site. The draws have these `sizes`."""
        ends = np.append(0, np.cumsum(sizes))
        spared = np.ones(len(self.cells))
        counts = np.zeros(len(self.cells))
        _compiled.count_covered(self.ground, sites, ends, CoverRoom.on(self.ground), spared, counts)
        return counts

    @abstractmethod
    def balls(self) -> list[Balls]:
        """Return the sites that are tested, size by size from the smallest."""

    @abstractmethod
    def radii(self, sites: Array) -> Array:
        """Return each site's radius in the space's units, or NaN."""

    @abstractmethod
    def density(self, centres: Array) -> Array:
        """Return a smooth count in each cell, given the cells of some draws of one centre."""

    def interpolate(self, values: Array) -> Array:
        """Return a value for each position that is shown, given one a cell."""
        return values[self.cells.owners]


def round_sites(cells: Array) -> Array:
    """Return solid, round sites of the usual size, in the middles of some cells."""
    sites = np.full((len(cells), SITE_SIZE), 1 / 2)
    sites[:, CELL] = cells
    sites[:, WAIST] = 0
    return sites


def bandwidths(centres: Array) -> Array:
    """Return how far to smooth the draws of a centre, along each column of their coordinates."""
    return _BANDWIDTH * centres.clip(*np.quantile(centres, [_STRAY, 1 - _STRAY], axis=0)).std(
        axis=0
    )
