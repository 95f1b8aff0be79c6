"""Relabel several outcomes together, so that they keep their dependence on each other.

Each image is handed the standings of another image in all outcomes. Each outcome then deals out its
own labels, within its own strata, in the order of those. For complete outcomes without confounds
that is one permutation of the rows. Otherwise each outcome still gets exactly its own null, though
they differ in their images and in their models. Where signs are flipped, each image's is flipped in
all outcomes.

A standing is the rank of a value or residual within its stratum or, in a logistic model, its
randomised quantile. A missing one is drawn once, from a normal model of the image's others. These
relabellings are always random, however small the study.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from tiltec_sk import _compiled
from tiltec_sk._model.base import Design
from tiltec_sk._model.families.signs import FlippedDesign
from tiltec_sk._model.nuisance import stratum_sizes
from tiltec_sk._utils.arrays import Array

_FEWEST_SHARED = 10  # images; outcomes that share fewer are taken as unrelated
_LEAST_EIGENVALUE = 1e-3  # correlations from different images need not fit together


@dataclass(frozen=True)
class Donors:
    """The `groups` of all images, and those images in the order of one outcome's standings."""

    groups: Array
    rising: Array

    @classmethod
    def of_each(cls, designs: Sequence[Design], groups: Array, seed: int) -> list["Donors"]:
        """Rank the images by each outcome. One that lacks it gets a rank that suits its others."""
        rng = np.random.default_rng(seed)
        scores = np.full((len(groups), len(designs)), np.nan)
        for column, design in zip(scores.T, designs, strict=True):
            if not isinstance(design, FlippedDesign):
                column[design.order] = ndtri(design.standings(rng))
        return [cls(groups, np.argsort(column)) for column in _fill_in(scores, rng).T]

    def draw(self, design: Design, rng: np.random.Generator, size: int) -> Array:
        """Do as `Design.draw` does. Equal generators give all outcomes the same donors."""
        if isinstance(design, FlippedDesign):
            return design.flip(rng.random((size, len(self.groups)))[:, design.order])
        members = np.argsort(self.groups, kind="stable")
        receivers = np.tile(members, (size, 1))
        for group in np.split(receivers, np.cumsum(stratum_sizes(self.groups))[:-1], axis=1):
            rng.permuted(group, axis=1, out=group)

        count = len(design.order)
        nuisance = design.nuisance
        strata, places = np.full((2, len(members)), -1)
        strata[design.order] = np.arange(len(nuisance.sizes)).repeat(nuisance.sizes)
        places[design.order] = np.arange(count)
        donors = np.argsort(members)[self.rising]
        ranks = np.empty((size, count), np.intp)
        room = np.empty_like(nuisance.starts)
        _compiled.rank_receivers(receivers, donors, strata, places, nuisance.starts, room, ranks)
        return design.deal(ranks, rng)


def _fill_in(scores: Array, rng: np.random.Generator) -> Array:
    """Draw the missing normal scores of each row from their distribution given its others."""
    table = pd.DataFrame(scores).corr(min_periods=_FEWEST_SHARED).fillna(0)
    strengths, axes = np.linalg.eigh(table.to_numpy())
    root = axes * np.sqrt(np.maximum(strengths, _LEAST_EIGENVALUE))
    covariance = root @ root.T
    filled = rng.normal(size=scores.shape) @ root.T
    patterns, kinds = np.unique(~np.isnan(scores), axis=0, return_inverse=True)
    for number, known in enumerate(patterns):
        rows = kinds.ravel() == number
        slopes = np.linalg.solve(covariance[known][:, known], covariance[known])
        filled[rows] += (scores[rows] - filled[rows])[:, known] @ slopes
    return filled
