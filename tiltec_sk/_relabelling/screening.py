"""Look coarsely, then closely: find a smooth map's peak without computing all of the map.

Write z for the statistic at a location, and c for the mean statistic of its district. A few
relabellings are computed in full. In those, c is regressed on z, which gives a slope b and a
residual spread s. Where a relabelling has its peak, c is then taken to be at least

    b z - j - k s

The *jump* j is the most that any one image can add to z and not to c, which covers spikes too rare
to be seen in a few relabellings. The *margin* k is the least that holds for all the full ones.

For the other relabellings only c is computed. A district is looked into if its c would allow one
of its locations to reach a level of the score, which lies well below the threshold.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import NO_PEAK, SQUAD, WORD, empty, rounded_up
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._relabelling.coarse import coarse_product
from tiltec_sk._relabelling.districts import Districts
from tiltec_sk._relabelling.search import TIE, TRACKED, laws_of
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import batches

SCREENED_P = 0.3  # the family-wise p-value of the level
BEST_SHARE = 1 / 16  # of a matrix product's work, that screening takes on smooth images
_WORST_SHARE = 1 / 2  # and beyond which it would not repay its overheads
_COST_OF_A_LOOK = 2  # beside the same work in one large product
# Relabellings that are computed in full. A further peak needs a wider margin than theirs once in
# 129 times, and one that reaches the threshold has its height above the level to spare.
_N_FULL = 128
FEWEST_SCREENED = 512  # locations in a block; all of fewer are computed in less time
_DEPTH = 1.5  # below the level; hardly any peak is lower, and one that is counts as this high
_LEAST_SPREAD = 0.01  # of c about b z; less is a location that is its own district
_HELD_VALUES = 2**20  # district means times relabellings, at once


@dataclass(frozen=True)
class Screen:
    """The `level` of the score from which peaks must be found, to count a p-value of `p`."""

    level: float
    p: float

    @staticmethod
    def saves_work(count: int) -> bool:
        """Tell whether so many relabellings are enough to repay the full ones."""
        return _N_FULL / count + BEST_SHARE < _WORST_SHARE

    def holds_for(self, peaks: Array) -> bool:
        """Tell whether the threshold that some peaks give is clear of the level."""
        return bool(np.mean(peaks >= self.level) > 2 * self.p)


class Peaks:
    """Each relabelling's highest score so far in a block, with its location and its tail."""

    def __init__(self, pointwise: Pointwise, gates: list[Array], count: int) -> None:
        self.pointwise = pointwise
        self.signs = [int(own[0, 0]) for own in gates]
        self.scores = np.full(count, -np.inf)
        self.summits = np.zeros((count, 2), int)
        self._levels = np.full(count, NO_PEAK, np.float32)
        self._scoring = np.stack(gates, axis=1), *laws_of(pointwise), TIE, TRACKED

    def lift(self, least: float) -> None:
        """Let no peak be lower than this, which spares the scoring of low statistics."""
        np.maximum(self.scores, least, out=self.scores)
        if least >= TRACKED[0]:
            np.maximum(self._levels, min(least, TRACKED[1]), out=self._levels)

    def add_maps(self, maps: Array) -> None:
        """Take in the ``(locations, relabellings)`` statistics of the first relabellings."""
        locations, draws = map(np.arange, maps.shape)
        _compiled.raise_peaks(maps, locations, draws, *self._scoring, *self._state)

    def add_districts(self, x: Array, weights: Array, districts: Districts, chosen: Array) -> None:
        """Compute and take in the districts that relabellings have `chosen`."""
        room = np.empty(len(weights), int), np.empty((SQUAD, SQUAD), np.float32)
        _compiled.look_closely(
            x, weights, districts.members, districts.starts, chosen, *room,
            *self._scoring, *self._state,
        )  # fmt: skip

    @property
    def _state(self) -> tuple[Array, Array, Array]:
        return self.scores, self._levels, self.summits


class _Bars(NamedTuple):
    """A row of lower and a row of upper values of c, one for each district.

    Beyond the `bars` one of its locations may reach the level, and beyond the `goals` one should.
    """

    bars: Array
    goals: Array

    def choose(self, coarse: Array, chosen: Array, first: int) -> None:
        """Set each district's bits for the relabellings that are to look into it.

        Each relabelling gets its likeliest district, however low.
        """
        _compiled.choose_districts(coarse, self.bars, self.goals, chosen, first)


def screen_block(x: Array, weights: Array, neighbours: Array, peaks: Peaks, screen: Screen) -> bool:
    """Raise the peaks to those of ``x @ weights.T``. Return False if the images are too rough.

    `x` has a padded row for each location. `weights` has one for each relabelling, of which any
    further columns are left out.
    """
    used = weights[:, : x.shape[1]]
    if len(x) < FEWEST_SCREENED:
        peaks.add_maps(x @ used.T)
        return True
    full = x @ used[:_N_FULL].T
    districts = Districts.grow(full, neighbours)
    if len(districts) > _WORST_SHARE * len(x):
        return False
    peaks.add_maps(full)
    means = districts.average(x)
    product = coarse_product(means)
    coarse = product(weights[:_N_FULL])
    jumps = districts.strays(x, means) * np.abs(used[:_N_FULL]).max()
    bars = _bars(full, np.ascontiguousarray(coarse.T), jumps, districts, peaks, screen.level)

    chosen = np.zeros((len(districts), rounded_up(len(weights), WORD) // WORD), np.int64)
    bars.choose(coarse, chosen, 0)
    looked_at = districts.count_looks(chosen[:, : _N_FULL // WORD]) / _N_FULL
    if len(districts) + _COST_OF_A_LOOK * looked_at > _WORST_SHARE * len(x):
        return False

    chosen[:, : _N_FULL // WORD] = 0
    for draws in batches(len(weights), _HELD_VALUES // len(districts), _N_FULL):
        bars.choose(product(weights[draws]), chosen, draws.start)
    peaks.lift(screen.level - _DEPTH)
    peaks.add_districts(x, weights, districts, chosen)
    return True


def _bars(
    full: Array, coarse: Array, jumps: Array, districts: Districts, peaks: Peaks, level: float
) -> _Bars:
    """Measure the margin on the full relabellings, and set the bars by it."""
    products = districts.products(full, coarse)
    squares = np.vecdot(full, full).astype(float)
    coarse_squares = np.vecdot(coarse, coarse)[districts.of_location]
    tiny = np.finfo(np.float32).tiny
    slopes = np.maximum(products / (squares + tiny), tiny)
    variances = (coarse_squares - slopes * products) / _N_FULL
    spreads = np.sqrt(np.maximum(variances, _LEAST_SPREAD**2))

    draws = np.arange(_N_FULL)
    summits, tails = peaks.summits[:_N_FULL].T
    signs = np.array(peaks.signs)[tails]
    expected = slopes[summits] * full[summits, draws]
    shortfalls = signs * (expected - coarse[districts.of_location[summits], draws])
    margin = max(np.max((shortfalls - jumps[summits]) / spreads[summits]), 0)

    bars, goals = empty(2, 2, len(coarse), dtype=np.float32)
    bars[:] = goals[:] = [[-np.inf], [np.inf]]
    for sign in peaks.signs:
        side = int(sign > 0)
        usual = slopes * sign * peaks.pointwise.critical(level, sign)
        goals[side, : len(districts)] = sign * districts.least(usual)
        bars[side, : len(districts)] = sign * districts.least(usual - jumps - margin * spreads)
    return _Bars(bars, goals)
