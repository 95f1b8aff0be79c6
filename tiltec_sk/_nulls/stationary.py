"""One law and one roughness for the whole mask."""

import numpy as np
from scipy.special import ndtri_exp

from tiltec_sk._messages import warn
from tiltec_sk._nulls.base import NullModel
from tiltec_sk._nulls.familywise import COARSE_LEVELS, Tail, count_cells, sum_tail
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._nulls.roughness import features, pooled_measures
from tiltec_sk._nulls.scan import Scan
from tiltec_sk._saddlepoint.law import Pooled
from tiltec_sk._saddlepoint.table import ScoreTable
from tiltec_sk._types import Array

_PLAIN_SPREAD = 0.15  # relative spread of the images' skewness over the mask
_PLAIN_CORRELATION = 0.4
_FEWEST_CHECKED = 30


class StationaryNull(NullModel):
    """Empirical cumulants and spectral moments, pooled over the mask."""

    def fit(self, found: Scan) -> None:
        """See `NullModel`."""
        design = self.field.design
        self._features = features(design, self.sample.values, self.sample.steps)
        x = np.ascontiguousarray(self._features[:, 0])
        warn_if_not_stationary(x, "stationary")
        self._law = design.law(design.compress(x))
        pooled = Pooled(self._law, len(x))
        table = ScoreTable.from_law(pooled)
        for sign in (-1, 1):
            table.limit(sign, slice(None), -ndtri_exp(design.log_extreme(x, sign).mean()))
        self.pointwise = Pointwise.shared(table, len(self.statistic))
        self.cumulants = pooled.cumulants()[:, 0]

    def tail(self, sign: int) -> Tail:
        """See `NullModel`."""
        cells = count_cells(self.field.mask, self.pointwise.reach(sign), np.zeros(1, dtype=int))
        return sum_tail(cells, self._measures(sign, COARSE_LEVELS))

    def sizes(self, sign: int, level: float) -> Array:
        """See `NullModel`."""
        size = self._measures(sign, np.array([level]))[self.spanned].item()
        return np.full(len(self.statistic), size)

    def _measures(self, sign: int, levels: Array) -> Array:
        design, steps = self.field.design, self.sample.steps
        return pooled_measures(design, self._law, self._features, steps, sign, levels)


def warn_if_not_stationary(x: Array, null: str) -> None:
    """Warn if the skewness of ``(locations, images)`` values plainly changes over the mask.

    Chance alone makes it differ from place to place, so only the differences that odd and even
    images agree on are counted.
    """
    if len(x) < _FEWEST_CHECKED:
        return
    skewness = []
    for half in (x[:, ::2], x[:, 1::2]):
        centred = half - half.mean(axis=1, keepdims=True)
        variance = (centred**2).mean(axis=1)
        # A half that is constant is as skewed as the sample can show.
        extreme = np.sign((x**3).sum(axis=1)) * np.sqrt(half.shape[1])
        third = (centred**3).mean(axis=1)
        skewness.append(np.divide(third, variance**1.5, out=extreme, where=variance > 1e-20))
    (first, shared), (_, second) = np.cov(skewness)
    if shared <= _PLAIN_CORRELATION * np.sqrt(first * second):
        return
    if np.sqrt(shared) > _PLAIN_SPREAD * (1 + abs(np.mean(skewness))):
        low, high = np.quantile(np.mean(skewness, axis=0), [0.05, 0.95])
        warn(
            f"The images are not stationary: their skewness runs from {low:.1f} to {high:.1f} "
            f'over the mask, so the one threshold of null="{null}" may not hold the error rate. '
            'Use null="empirical".'
        )
