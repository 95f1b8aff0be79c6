"""Second spectral moments on the lattice, plain and tilted (equation 4.20, made local)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import erf

from tiltec_sk._cells import axes_of, root_determinants
from tiltec_sk._design import Design
from tiltec_sk._parallel import batches
from tiltec_sk._saddlepoint.law import Law, Pooled
from tiltec_sk._saddlepoint.walk import Stop, walk
from tiltec_sk._types import Array

_CHUNK_VALUES = 2**18
_HIGHEST_WALK = 6.0  # tilted moments change slowly, and are held constant beyond the last stop
_PINNED = (4, 12)  # tilt over score, from where pinning begins to where it is complete
_INDEPENDENT = 1e3  # an edge this long counts in full at every level


def chunks(values: Array) -> list[slice]:
    """Cut neighbourhoods into pieces of a size that is quick to work on."""
    return batches(len(values), max(_CHUNK_VALUES // values.shape[2], 64))


def features(design: Design, values: Array, steps: Array) -> Array:
    """Return standardised values, then their forward difference along each axis."""
    x = design.standardize(values.reshape(-1, values.shape[2]))[0].reshape(*values.shape[:2], -1)
    x[:, 1:] -= x[:, :1]
    x[:, 1:] *= steps[..., None]
    return x


def plain_moments(design: Design, x: Array) -> Array:
    """Return the covariance of the statistic's differences, ``(locations, N, N)``."""
    return (x[:, 1:] * design.variances) @ x[:, 1:].mT


def neighbourhood_moments(design: Design, values: Array, steps: Array) -> Array:
    """Return `plain_moments` from the raw values at locations and their neighbours."""
    return plain_moments(design, features(design, values, steps))


def mean_moments(moments: Array, steps: Array, weights: Array | float = 1.0) -> Array:
    """Average each entry over the locations that have the neighbours it needs."""
    present = (steps != 0) * np.sqrt(np.reshape(weights, (-1, 1)))
    pairs = present[:, :, None] * present[:, None]
    return (moments * pairs).sum(axis=0) / np.maximum(pairs.sum(axis=0), 1e-300)


def plain_measures(design: Design, values: Array, steps: Array) -> Array:
    """Return the classical root determinants, ``(2**N, locations)``."""
    moments = [neighbourhood_moments(design, values[c], steps[c]) for c in chunks(values)]
    return root_determinants(_with_lonely(np.concatenate(moments), steps != 0))


def _with_lonely(moments: Array, has_neighbour: Array) -> Array:
    """Along an axis with no neighbour, let a location count as one of white noise."""
    return moments + 2 * ~has_neighbour[:, None] * np.eye(moments.shape[-1])


def tilted_measures(design: Design, sign: int, levels: Array, values: Array, steps: Array) -> Array:
    """Return the effective root determinants at some scores, ``(2**N, levels, locations)``."""
    measures = []
    for part in chunks(values):
        x = features(design, values[part], steps[part])
        law = design.law(design.compress(np.ascontiguousarray(x[:, 0])))
        path = _Path(_with_lonely(plain_moments(design, x), steps[part] != 0))
        for stop in walk(law, sign, min(levels.max(), _HIGHEST_WALK)):
            mine = x if len(stop.where) == len(x) else x[stop.where]
            path.add(stop, _given_value(design.tilted_covariance(mine, law, stop, sign)))
        measures.append(path.measures(levels))
    return np.concatenate(measures, axis=-1)


def pooled_measures(
    design: Design, law: Law, x: Array, steps: Array, sign: int, levels: Array
) -> Array:
    """Return the same for one law and one matrix, pooled over the locations of `x`."""
    pooled = Pooled(law, len(x))
    plain = mean_moments(plain_moments(design, x), steps)
    path = _Path(_with_lonely(plain[None], np.atleast_2d(steps.any(axis=0))))
    for stop in walk(pooled, sign, min(levels.max(), _HIGHEST_WALK)):
        tilts, state = stop.tilt.repeat(len(x)), pooled.unpool(stop.state)
        each = replace(stop, where=np.arange(len(x)), tilt=tilts, state=state)
        moments = _given_value(design.tilted_covariance(x, law, each, sign))
        path.add(stop, mean_moments(moments, steps)[None])
    return path.measures(levels)


def _given_value(covariance: Array) -> Array:
    """Regress the statistic itself out of its differences."""
    cross = covariance[:, 1:, :1]
    return covariance[:, 1:, 1:] - cross * cross.mT / np.maximum(covariance[:, :1, :1], 1e-14)


@dataclass
class _Path:
    """Edge lengths and angles at each stop of a walk, for interpolation to common levels."""

    plain: Array  # the untilted moments, (locations, N, N)

    def __post_init__(self) -> None:
        size, ndim, _ = self.plain.shape
        # Rows: the score, each edge's length, and the root determinants of their correlations.
        self.knots = [np.vstack([np.zeros((1 + ndim, size)), np.ones((2**ndim, size))])]

    def add(self, stop: Stop, moments: Array) -> None:
        """Record the tilted moments of the locations at a stop."""
        score, plain = np.maximum(stop.score, 0.1), self.plain[stop.where]
        gain = (stop.tilt / score)[:, None, None]
        # A tilt far larger than the score pins labels to images. They then jump to other images
        # between one location and the next, which their variance no longer shows. Such jumps
        # come about as often as the untilted roughness says.
        moments = gain**2 * moments + np.interp(gain, _PINNED, (0, 1)) * plain
        lengths = np.sqrt(np.maximum(np.diagonal(moments, axis1=1, axis2=2), 0))
        # A neighbour with correlation rho stays below the level with a chance set by
        # length / (1 + rho). That is length / 2 on a smooth field; one that is uncorrelated or
        # anticorrelated must count as a test of its own.
        rho = 1 - np.diagonal(plain, axis1=1, axis2=2) / 2
        independent = rho <= 0
        scale = (~independent & (lengths > 1e-7)) / np.maximum(lengths, 1e-7)
        correlations = moments * scale[:, :, None] * scale[:, None]
        np.einsum("bkk->bk", correlations)[...] = 1
        lengths = lengths * 2 / (1 + np.maximum(rho, 0))
        lengths[independent] = _INDEPENDENT
        knot = self.knots[-1].copy()
        score = np.maximum(score, knot[0, stop.where])
        knot[:, stop.where] = np.vstack([score, lengths.T, root_determinants(correlations)])
        if len(self.knots) == 1:
            self.knots[0][1:] = knot[1:]
        self.knots.append(knot)

    def measures(self, levels: Array) -> Array:
        """Return the root determinants of the moments, each edge at its effective length."""
        size, ndim, _ = self.plain.shape
        knots = np.stack([*self.knots, self.knots[-1]], axis=1)
        below = (knots[0, :-1, None] <= levels[:, None]).sum(axis=0) - 1
        low, high = (knots[:, below + step, np.arange(size)] for step in (0, 1))
        share = np.minimum((levels[:, None] - low[0]) / np.maximum(high[0] - low[0], 1e-9), 1)
        lengths, angles = np.split((low + share * (high - low))[1:], [ndim])
        # Equal to the length on a smooth field; on white noise it makes the sum Bonferroni's.
        level = levels[:, None]
        effective = np.sqrt(2 * np.pi) * erf(lengths * level / np.sqrt(8)) / level
        return angles * [effective[axes_of(s, ndim)].prod(axis=0) for s in range(2**ndim)]
