"""What the ordinal family adjusts for. Groups, and confounds that hold classes, enter it alike."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import rankdata

from tiltec_sk._model.base import NothingToTestError
from tiltec_sk._model.cumulative import CumulativeModel
from tiltec_sk._model.nuisance import (
    LEAST_FREEDOM,
    Nuisance,
    excess_of,
    stratum_sizes,
    total_terms,
    varying,
)
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._model.terms import check_independent, unit_scale
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.limits import check_memory
from tiltec_sk._utils.messages import UNADJUSTED, warn

MOST_LEVELS = 1000  # of all factors together; the fit's cost grows with the cube of their number
_HALF_BY_TOTAL = 60  # images; up to there, a larger share of the loads costs points of power
_BYTES_A_LEVEL = 200  # for each image: two terms, in a dozen matrices of doubles


class OrdinalTerms(NamedTuple):
    """An outcome's terms, with a row for each image in `order`.

    Attributes
    ----------
    order : ndarray
        The images that carry information, stratum by stratum.
    sizes : ndarray
        Of those strata: the groups or, without any, the classes of the confound that has most.
    slopes, trends : ndarray
        The numbers that the location follows, and those that the spread follows.
    factors : list of ndarray
        The codes of the groups and of each confound, where they have three or more classes.
    projected : ndarray
        All but the strata, as the images are freed of it: each class has an indicator.
    loads : ndarray
        About how much each image adds to the variance of the map.
    """

    order: Array
    sizes: Array
    slopes: Array
    trends: Array
    factors: list[Array]
    projected: Array
    loads: Array

    @classmethod
    def of(cls, outcome: Outcome) -> "OrdinalTerms":
        """Build the terms, and refuse a study that they leave nothing of."""
        check_independent(outcome.confounds, outcome.names, outcome.groups)
        quantities, classes = _numbers_and_classes(outcome)
        strata = outcome.groups
        if not strata.any():
            strata = max(classes, key=np.max)
        order = _in_company(outcome, strata)

        numbers = list(quantities[order].T)
        factors = []
        for codes in (pd.factorize(codes[order])[0] for codes in classes):
            if codes.max() > 1:
                factors.append(codes)
            elif codes.any():  # two levels say too little of how levels vary
                numbers.append(codes.astype(float))
        _check_size(len(order), sum(int(codes.max()) + 1 for codes in factors))
        totals = [] if outcome.totals is None else list(outcome.totals[:, order])
        totals = [total for total in totals if np.ptp(total) > 0]
        curves: list[Array] = []
        for total in totals:
            curves.extend(total_terms(total, len(order), of_changes=outcome.of_changes).T)
        slopes = _whitened([*numbers, *curves], len(order))
        # The largest totals weigh most in the map. Plain ranks do not extrapolate a spread to them.
        trends = _whitened([*map(_normal_scores, numbers), *map(rankdata, totals)], len(order))

        sizes = stratum_sizes(strata[order])
        projected = np.hstack([slopes, unit_scale(outcome.confounds[order])[0]])
        nuisance = Nuisance(sizes, projected)
        if (nuisance.rank or len(sizes) > 1) and nuisance.freedom < LEAST_FREEDOM:
            raise NothingToTestError(
                f"{len(order)} images are too few for {nuisance.rank} confound terms and "
                f"{len(sizes)} group means. Use fewer confounds, or " + UNADJUSTED + "."
            )
        loads = _loads(totals, len(order), outcome.of_changes)
        return cls(order, sizes, slopes, trends, factors, nuisance.basis.T, loads)

    @property
    def are_none(self) -> bool:
        """Whether there is nothing to adjust for."""
        return not (self.slopes.size or self.factors)

    def model(self, n_classes: int) -> CumulativeModel:
        """Return the model of an outcome with these terms."""
        return CumulativeModel(n_classes, self.slopes, self.trends, self.factors)


def _check_size(n_images: int, n_levels: int) -> None:
    fix = "Merge some groups or classes, or use the default family."
    if n_levels > MOST_LEVELS:
        raise ValueError(
            f"The ordinal family takes up to {MOST_LEVELS:,} groups and classes of confounds, "
            f"not {n_levels:,}. " + fix
        )
    size = _BYTES_A_LEVEL * n_images * n_levels
    check_memory(size, f"An ordinal model of {n_images:,} images in {n_levels:,} groups", fix, None)


def _numbers_and_classes(outcome: Outcome) -> tuple[Array, list[Array]]:
    """Return the confounds that are numbers, and the codes of the groups and of the others."""
    classes = [outcome.groups]
    is_number = np.ones(outcome.confounds.shape[1], bool)
    for indicators in outcome.factors:
        is_number[indicators] = False
        codes = outcome.confounds[:, indicators] @ np.arange(1, len(indicators) + 1)
        classes.append(pd.factorize(codes)[0])
    return outcome.confounds[:, is_number], classes


def _in_company(outcome: Outcome, strata: Array) -> Array:
    """Return the images that share their stratum with another, stratum by stratum."""
    if outcome.event is None and not varying(outcome.labels.values, strata).size:
        raise NothingToTestError(
            "The labels do not vary within any group, or class of a confound, so there is nothing "
            "to test. Images are compared within those; leave them out to compare between them."
        )
    order = np.argsort(strata, kind="stable")
    alone = np.bincount(strata)[strata[order]] == 1
    if alone.all():
        raise NothingToTestError("Every image is alone in its group, so none can be compared.")
    if alone.any():
        warn(
            f"{alone.sum():,} images are alone in their group or site, so there is nobody to "
            "compare them with. They do not affect the result; merge small sites to keep them."
        )
    return order[~alone]


def _loads(totals: list[Array], n_images: int, of_changes: bool) -> Array:
    """Give part of the weight to all images alike, and the rest in proportion to their totals.

    In a small study a few large lesions would have all of the latter, and their noise costs power.
    """
    if not totals:
        return np.ones(n_images)
    excesses = [np.abs(excess_of(total, of_changes=of_changes)) for total in totals]
    by_total = np.mean([excess / excess.mean() for excess in excesses], axis=0)
    share = n_images / (n_images + _HALF_BY_TOTAL)
    return 1 - share + share * by_total


def _normal_scores(values: Array) -> Array:
    """Return what a normal sample would have at these ranks, so that no outlier sets the spread."""
    return ndtri((rankdata(values) - 1 / 2) / len(values))


def _whitened(columns: list[Array], n_images: int) -> Array:
    """Return uncorrelated terms of variance one, so that priors do not depend on the coding."""
    matrix = unit_scale(np.reshape(columns, (len(columns), n_images)).T)[0]
    return Nuisance(np.array([n_images]), matrix).basis.T * np.sqrt(n_images)
