"""Draws of foci, and the terms that they make of images.

A focus's *load* in an image is the weighted mean over its site, times that over its partner's if it
has one. Its *term*, to which its effect is proportional, is the load; for masks, after a ramp.
"""

from typing import NamedTuple

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._compiled.focus_layout import CELL, NOWHERE, ONSET, PARTNER
from tiltec_sk._finemap.cells import CellValues
from tiltec_sk._finemap.geometry.base import Cover, Geometry
from tiltec_sk._utils.arrays import Array


class Draws(NamedTuple):
    """Draws from the posterior. Each holds any number of foci, and comes from one chain.

    Attributes
    ----------
    foci : ndarray
        A row a focus, draw after draw. Slopes are in the outcome's units.
    counts, chains : ndarray of shape (draws,)
        The number of foci in each, and that of its chain.
    """

    foci: Array
    counts: Array
    chains: Array

    @classmethod
    def joined(cls, parts: list["Draws"]) -> "Draws":
        """Put some draws after others."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def select(self, kept: Array) -> "Draws":
        """Return the draws where `kept` is true."""
        return Draws(self.foci[kept.repeat(self.counts)], self.counts[kept], self.chains[kept])

    def thinned(self, most: int) -> "Draws":
        """Return at most so many, from all over the run."""
        # In the order of their chains, so that no stride can fall in step with them.
        order = np.argsort(self.chains, kind="stable")
        kept = np.zeros(len(order), bool)
        kept[order[np.linspace(0, len(order) - 1, most).astype(int)]] = True
        return self.select(kept)


class Reported(NamedTuple):
    """The foci that are reported, the surest first.

    Attributes
    ----------
    p_values : ndarray of shape (reported,)
    draws : Draws
        Of all foci, reported or not.
    numbers : ndarray
        For each focus in those, the number of the reported one that it stands for, or zero.
    """

    p_values: Array
    draws: Draws
    numbers: Array

    def draws_of_each(self) -> list[Draws]:
        """Return the draws of each reported focus alone, without those that lack it."""
        chains = self.draws.chains.repeat(self.draws.counts)
        each = []
        for number in range(1, len(self.p_values) + 1):
            is_own = self.numbers == number
            counts = np.ones(np.count_nonzero(is_own), int)
            each.append(Draws(self.draws.foci[is_own], counts, chains[is_own]))
        return each


class Shapes(NamedTuple):
    """All that makes terms of some foci, without their geometry.

    Attributes
    ----------
    cover : Cover
        A row for each focus, and then one for each partner.
    paired : ndarray
        The focus that each partner belongs to.
    ramps : ndarray of shape (foci, 2)
        The load at which each term begins to rise, and how much more takes it to one.
    """

    cover: Cover
    paired: Array
    ramps: Array

    @classmethod
    def of(cls, geometry: Geometry, foci: Array) -> "Shapes":
        """Work them out."""
        ramps = np.empty((len(foci), 2))
        _compiled.shape_ramps(np.ascontiguousarray(foci), ramps)
        return cls(geometry.cover(sites_of(foci)), np.flatnonzero(is_paired(foci)), ramps)

    def loads(self, values: CellValues) -> Array:
        """Return ``(foci, images)`` loads."""
        loads, partners = np.split(values.loads(self.cover), [len(self.ramps)])
        loads[self.paired] *= partners
        return loads

    def terms(self, values: CellValues) -> Array:
        """Return ``(foci, images)`` terms."""
        return self.terms_of(self.loads(values), values.are_masks)

    def terms_of(self, loads: Array, are_masks: bool) -> Array:
        """Return them, given the loads."""
        if not are_masks:
            return loads
        onsets, rises = self.ramps.T.astype(np.float32)[..., None]
        return np.clip((loads - onsets) / rises, 0, 1)


def is_paired(foci: Array) -> Array:
    """Tell whether each focus matters only as far as its partner is damaged too."""
    return foci[:, PARTNER + CELL] != NOWHERE


def sites_of(foci: Array) -> Array:
    """Return the sites of some foci, and then those of their partners."""
    return np.vstack([foci[:, :PARTNER], foci[is_paired(foci), PARTNER:ONSET]])


def centres_of(foci: Array) -> Array:
    """Return the cell of each of those."""
    return sites_of(foci)[:, CELL].astype(int)


def expected_cover(geometry: Geometry, foci: Array) -> Array:
    """Return the sum of some foci's weights in each cell."""
    cover = geometry.cover(sites_of(foci))
    return np.bincount(cover.cells, cover.weights, len(geometry.cells))
