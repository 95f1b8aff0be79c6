"""The records that the sampler's kernels take, with each field's type as `signatures` has it."""

from typing import Annotated, NamedTuple

import numpy as np

from tiltec_sk._compiled.focus_layout import ELLIPSOID_ROWS
from tiltec_sk._compiled.layout import LINE, SINGLES
from tiltec_sk._utils.arrays import Array


class Ground(NamedTuple):
    """Where sites lie: on a lattice, on a mesh, or each on one cell alone.

    Attributes
    ----------
    n_cells, n_joined : int
        The first `n_joined` cells have neighbours. A site on any other is that cell, whole.
    law : ndarray
        The fields of a `RadiusLaw`.
    grid, points, steps : ndarray
        Of a lattice: the cell at each point or -1, the point of each cell, and a cell's sides.
    starts, near, distances : ndarray
        Of a mesh: the rows of a sparse matrix, with the cells near each at rising distances.
    neighbours : ndarray
        Of a mesh: the cells to which a centre can step from each, or -1.
    """

    n_cells: Annotated[int, "i8"]
    n_joined: Annotated[int, "i8"] = 0
    law: Annotated[Array, "f8:1"] = np.empty(0)
    grid: Annotated[Array, "i4:3"] = np.empty((0, 0, 0), np.int32)
    points: Annotated[Array, "i8:2"] = np.empty((0, 3), np.int64)
    steps: Annotated[Array, "f8:1"] = np.empty(0)
    starts: Annotated[Array, "i8:1"] = np.empty(0, np.int64)
    near: Annotated[Array, "i4:1"] = np.empty(0, np.int32)
    distances: Annotated[Array, "f4:1"] = np.empty(0, np.float32)
    neighbours: Annotated[Array, "i4:2"] = np.empty((0, 0), np.int32)


class CoverRoom(NamedTuple):
    """Room for the cells and the weights of one site, and for its shape meanwhile."""

    cells: Annotated[Array, "i4:1"]
    weights: Annotated[Array, "f4:1"]
    places: Annotated[Array, "f4:1"]
    ellipsoid: Annotated[Array, "f8:2"]

    @classmethod
    def on(cls, ground: Ground) -> "CoverRoom":
        """Make enough for any site."""
        size = max(ground.n_cells, ground.grid.size) + LINE
        weights, places = np.empty((2, size), np.float32)
        return cls(np.empty(size, np.int32), weights, places, np.empty((ELLIPSOID_ROWS, 3)))


class Tiles(NamedTuple):
    """The images' values in each cell. A tile of cells keeps only the images that it has.

    Attributes
    ----------
    of_cells, rows, amounts : ndarray of shape (cells,)
        Each cell's tile, where its row begins in `values`, and how much it counts.
    starts : ndarray of shape (tiles + 1,)
        Where each tile's `images` begin. Its rows are filled up to whole vectors.
    """

    of_cells: Annotated[Array, "u4:1"]
    rows: Annotated[Array, "i8:1"]
    amounts: Annotated[Array, "f4:1"]
    starts: Annotated[Array, "i8:1"]
    images: Annotated[Array, "u4:1"]
    values: Annotated[Array, "f4:1"]


class LoadRoom(NamedTuple):
    """Room to sort a site's cells by their tiles.

    Attributes
    ----------
    firsts, ends : ndarray of shape (tiles,)
        Where each tile's entries begin and end. Between sites they are equal.
    rows, weights : ndarray of shape (cells,)
        The entries.
    used, sums : ndarray
        For the tiles that have any, and for one vector.
    """

    firsts: Annotated[Array, "u4:1"]
    ends: Annotated[Array, "u4:1"]
    rows: Annotated[Array, "i8:1"]
    weights: Annotated[Array, "f4:1"]
    used: Annotated[Array, "u4:1"]
    sums: Annotated[Array, "f4:1"]

    @classmethod
    def on(cls, tiles: Tiles) -> "LoadRoom":
        """Make enough for any site."""
        sizes = np.bincount(tiles.of_cells)
        firsts = (np.cumsum(sizes) - sizes).astype(np.uint32)
        return cls(
            firsts=firsts,
            ends=firsts.copy(),
            rows=np.empty_like(tiles.rows),
            weights=np.empty_like(tiles.amounts),
            used=np.empty(len(sizes) + 1, np.uint32),
            sums=np.empty(SINGLES, np.float32),
        )


class Chain(NamedTuple):
    """What a chain keeps from step to step.

    Attributes
    ----------
    foci : ndarray of shape (slots, FOCUS_SIZE)
    n_foci, evidence : ndarray of shape (1,)
        How many slots are in use, and the log likelihood of those foci.
    vectors : ndarray of shape (slots, 3, images)
        Each focus's own loads, its partner's and its *direction*: its term, freed of the nuisance
        terms, at length one.
    lengths : ndarray of shape (slots,)
        The length that each direction had.
    system : ndarray of shape (slots + 2, slots)
        As `likelihood.evidence` takes it.
    """

    foci: Annotated[Array, "f8:2"]
    n_foci: Annotated[Array, "i8:1"]
    evidence: Annotated[Array, "f8:1"]
    vectors: Annotated[Array, "f4:3"]
    lengths: Annotated[Array, "f8:1"]
    system: Annotated[Array, "f8:2"]


class Proposal(NamedTuple):
    """Room for a changed focus, the loads of its changed site, and what is made of them."""

    focus: Annotated[Array, "f8:1"]
    loads: Annotated[Array, "f4:1"]
    direction: Annotated[Array, "f4:1"]
    system: Annotated[Array, "f8:2"]
    work: Annotated[Array, "f8:2"]


class Guide(NamedTuple):
    """The cumulative chances of the moves, and of the cells for a site that may go anywhere."""

    move_bounds: Annotated[Array, "f8:1"]
    cell_bounds: Annotated[Array, "f8:1"]
    chances: Annotated[Array, "f8:1"]


class Model(NamedTuple):
    """A weighted linear model, to which foci are added.

    Attributes
    ----------
    outcome : ndarray
        Freed of the nuisance terms, times the `roots` of the images' weights, at length one.
    ends, levels, basis : ndarray
        The nuisance terms: where each stratum ends, a vector of length one within each, and the
        orthonormal others.
    freedom : float
    sign : int
        That of every slope, or zero for either.
    are_masks : bool
        Whether loads pass a ramp.
    """

    outcome: Annotated[Array, "f4:1"]
    roots: Annotated[Array, "f4:1"]
    ends: Annotated[Array, "i8:1"]
    levels: Annotated[Array, "f4:1"]
    basis: Annotated[Array, "f4:2"]
    freedom: Annotated[float, "f8"]
    sign: Annotated[int, "i8"]
    are_masks: Annotated[bool, "b1"]


class Prior(NamedTuple):
    """The prior of a focus.

    Attributes
    ----------
    log_cells : ndarray
        The log of each cell's chance to be its centre.
    log_odds : float
        Of one more focus.
    log_pair_odds : ndarray
        Of a partner. Each site of a pair adds the entry of its cell.
    least_variance, log_excess : float
        A slope's variance is Pareto's, with this least value and this mean log of its excess.
    n_places : int
        Any further cells are bundles.
    """

    log_cells: Annotated[Array, "f8:1"]
    log_odds: Annotated[float, "f8"]
    log_pair_odds: Annotated[Array, "f8:1"]
    least_variance: Annotated[float, "f8"]
    log_excess: Annotated[float, "f8"]
    n_places: Annotated[int, "i8"]
