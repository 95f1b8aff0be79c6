"""Walk out along one tail of a law, and give the normal score at each stop.

The score is the r* of Barndorff-Nielsen (1986), Biometrika 73, 307-322.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tiltec_sk._saddlepoint.law import Law, pick
from tiltec_sk._utils.arrays import TINY, Array

_FIRST_ROOT = 0.7  # the score is 0/0 at the centre; the table interpolates across it
_STRIDE = 1.2  # in r; the table's spline follows the score over this distance
_FAR = 5.0  # thresholds lie below this r
_FAR_STRIDE = 0.6  # beyond it, strides grow to this share of r
LAST_SCORE = 150.0  # only a near-perfect effect in over 20,000 images goes farther
_LEAST_SPREAD = 1e-4  # a tilted standard deviation this small means the extreme is reached
_MOST_GROWTH = 3.0  # of the tilt in one stop, so that the last solution is still a good start
_MOST_STOPS = 18  # enough to reach LAST_SCORE
_MOST_RETRIES = 8  # enough to step back a thousandfold
_OVERSHOOT = 1.3  # strides; a stop that lands farther is taken again
_STEP_BACK = (0.3, 0.9)  # the share of the step that a retry keeps, so that it makes headway
_SHORT_STEP = 1.2  # a failed solve is given up once its tilt is this near to the last good one
_MOST_CORRECTION = 0.6  # plus r / 2. A larger one comes only from a tail that ends near the centre


class Goal(NamedTuple):
    """A walk ends once it has passed both a `score` and any observed statistic.

    With a `spare_stop` it goes one stop beyond the latter, which the spline needs there. If that
    statistic is passed only beyond the score `ordinary`, the walk goes on to the extreme, since
    the end of a tail can lower the scores before it.
    """

    score: float
    spare_stop: bool = False
    ordinary: float = np.inf


WHOLE_TAIL = Goal(LAST_SCORE)
OBSERVED_ONLY = Goal(-np.inf, spare_stop=True)


@dataclass
class Stop:
    """The locations still walking, and where they stand. Values are mirrored for a lower tail."""

    where: Array
    tilt: Array
    statistic: Array
    score: Array
    state: Array
    cut_short: Array  # the walk ends here by request, not at the extreme


def walk(
    law: Law, sign: int, goal: Goal = WHOLE_TAIL, observed: Array | None = None
) -> Iterator[Stop]:
    """Yield stops at growing tilts, for a law of variance one.

    A location ends at its extreme, or at the `goal`. It chooses its own tilts, so its stops do not
    depend on its companions.
    """
    state = law.start()
    size = state.shape[1]
    where = np.arange(size)
    passed = np.zeros(size, bool)
    passed_early = np.zeros(size, bool)
    tilt = np.zeros(size)
    root = np.zeros(size)
    variance = np.ones(size)
    for count in range(_MOST_STOPS):
        far = np.clip(2 * (root - _FAR), 0, _FAR_STRIDE * root)
        stride = _STRIDE + far if count else _FIRST_ROOT
        target = root + stride
        # The rate's derivative is tilt * variance.
        trial = np.sqrt(tilt**2 + (target**2 - root**2) / variance)
        if count:
            trial = np.minimum(trial, _MOST_GROWTH * tilt)
        moments, reached = law.tilt(
            sign * trial, state, slice(None) if len(where) == size else where
        )
        new_root = _root(sign * trial, moments)
        for _ in range(_MOST_RETRIES):
            over = np.flatnonzero(~(new_root <= root + _OVERSHOOT * stride))
            over = over[np.isfinite(new_root[over]) | (trial[over] > _SHORT_STEP * tilt[over])]
            if not over.size:
                break
            back = np.nan_to_num((target - root)[over] / (new_root - root)[over])
            trial[over] = tilt[over] + (trial - tilt)[over] * np.clip(back, *_STEP_BACK)
            moments[:, over], reached[:, over] = law.tilt(
                sign * trial[over], pick(state, over), where[over]
            )
            new_root[over] = _root(sign * trial[over], moments[:, over])
        where, tilt, root, moments, state = _keep(
            new_root > root, where, trial, new_root, moments, reached
        )
        variance = np.maximum(moments[2], TINY)
        score = _score(root, tilt * np.sqrt(variance), moments[3])
        past = True if observed is None else sign * (moments[1] - observed[where]) > 0
        enough = (passed[where] if goal.spare_stop else past) & (score >= goal.score)
        passed[where] = past
        passed_early[where] |= past & (score <= goal.ordinary)
        enough &= passed_early[where] | (score >= LAST_SCORE)
        # Once tilt * spread is small the rate has stopped growing, unless an outlier has only
        # just been pinned and the other values are yet to move; the spread tells them apart.
        moving = variance > _LEAST_SPREAD**2
        if where.size:
            yield Stop(where, tilt, sign * moments[1], score, state, moving & enough)
        where, tilt, root, variance, state = _keep(
            moving & ~enough, where, tilt, root, variance, state
        )
        if not where.size:
            return


def _keep(kept: Array, *arrays: Array) -> list[Array]:
    where = slice(None) if kept.all() else np.flatnonzero(kept)
    return [pick(values, where) for values in arrays]


def _root(tilt: Array, moments: Array) -> Array:
    """Return r = sqrt(2 (t F'(t) - F(t))), for the tilt t and the generating function F."""
    return np.sqrt(np.maximum(2 * (tilt * moments[1] - moments[0]), 0))


def _score(root: Array, wald: Array, log_det: Array) -> Array:
    """Return ``r + log(zeta / r) / r``, held in check where its expansion fails.

    r is the `root`, and zeta is `wald`, t sqrt(F''(t)), times the exponential of half the `log_det`
    that `Law.tilt` returns.
    """
    # Towards the extreme `wald` goes to zero, while the tail goes to half the extreme's mass,
    # which is what a value of sqrt(2 / pi) gives. The floor fades out towards the centre.
    wald = np.maximum(wald, -np.sqrt(2 / np.pi) * np.expm1(-(root**2) / 2))
    correction = (np.log(wald / root) + log_det / 2) / root
    bound = _MOST_CORRECTION + root / 2
    return root + np.clip(correction, -bound, bound)
