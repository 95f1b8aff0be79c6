"""From confounds to a matrix, with the name of each term."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tiltec_sk._columns.column import Column
from tiltec_sk._model.base import NothingToTestError
from tiltec_sk._model.nuisance import Nuisance, stratum_sizes, varying
from tiltec_sk._utils.arrays import Array


class Terms(NamedTuple):
    """The confounds as numbers.

    Attributes
    ----------
    matrix : ndarray of shape (n, n_terms)
    names : list of str
        One a term, for messages.
    factors : list of list of int
        For each confound that holds classes, the terms that are its indicators. Its first class
        has none.
    """

    matrix: Array
    names: list[str]
    factors: list[list[int]]


def confound_terms(confounds: dict[Any, Column], n_images: int) -> Terms:
    """Give each number a slope, and each class but the first an indicator."""
    blocks = [np.empty((n_images, 0))]
    names: list[str] = []
    factors = []
    for name, column in confounds.items():
        if column.is_numeric:
            blocks.append(column.values.to_numpy(float)[:, None])
            names.append(repr(name))
        else:
            codes, levels = pd.factorize(column.values)
            blocks.append(indicators_of(codes))
            factors.append(list(range(len(names), len(names) + len(levels) - 1)))
            names += [f"{name!r} ({level})" for level in levels[1:]]
    return Terms(np.hstack(blocks, dtype=float), names, factors)


def indicators_of(codes: Array) -> Array:
    """Return an indicator for each class but the one with the lowest code."""
    return (codes[:, None] == np.unique(codes)[1:]).astype(float)


def unit_scale(values: Array) -> tuple[Array, Array]:
    """Centre the columns and scale them to at most one; also return the scales."""
    centred = values - values.mean(axis=0)
    scale = np.abs(centred).max(axis=0)
    return centred / np.where(scale > 0, scale, 1), scale


def independent_terms(confounds: Array, labels: Array, groups: Array) -> list[int]:
    """Return the terms that each add to those before them, in the groups whose labels vary."""
    order = varying(labels, groups)
    kept: list[int] = []
    if not order.size:
        return kept
    sizes = stratum_sizes(groups[order])
    scaled = unit_scale(confounds[order])[0]
    for k in range(scaled.shape[1]):
        if Nuisance(sizes, scaled[:, [*kept, k]]).rank > len(kept):
            kept.append(k)
    return kept


def check_independent(confounds: Array, names: Sequence[str], groups: Array) -> None:
    """Refuse a term that adds nothing to the groups and to those before it."""
    scaled = unit_scale(confounds[np.argsort(groups, kind="stable")])[0]
    sizes = stratum_sizes(groups)
    if Nuisance(sizes, scaled).rank == len(names):
        return
    for k, name in enumerate(names):
        if not Nuisance(sizes, scaled[:, k : k + 1]).rank:
            raise NothingToTestError(
                f"Confound {name} is constant within every group, so groups already accounts "
                "for it. Leave it out."
            )
        if Nuisance(sizes, scaled[:, : k + 1]).rank <= k:
            raise NothingToTestError(
                f"Confound {name} is collinear with {', '.join(names[:k])}: it is a linear "
                "combination of them. Leave it out."
            )
