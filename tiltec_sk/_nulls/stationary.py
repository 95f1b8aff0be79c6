"""One law for the whole mask."""

import numpy as np
from scipy.special import ndtri_exp

from tiltec_sk._nulls.base import NullModel
from tiltec_sk._nulls.field import Sample
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._nulls.scan import Scan
from tiltec_sk._saddlepoint.law import Pooled
from tiltec_sk._saddlepoint.table import ScoreTable
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import advise, warn

_PLAIN_SPREAD = 0.15  # relative spread of the images' skewness over the mask
_PLAIN_CORRELATION = 0.4  # between the skewness of odd and of even images, beyond chance
_FEWEST_CHECKED = 30  # locations; a correlation over fewer is too unsure
_CONSTANT = 1e-20  # the variance that rounding leaves in standardised values


class StationaryNull(NullModel):
    """The empirical `law`, pooled over a sample of the mask."""

    def fit(self, scanned: Scan) -> None:
        design = self.field.design
        self.sample = Sample.draw(self.field)
        x = design.standardize(self.sample.values[:, 0])
        warn_if_not_stationary(x, "stationary")
        self.law = Pooled(design.law_of(x), len(x))
        table = ScoreTable.from_law(self.law)
        for sign in (-1, 1):
            table.limit(sign, slice(None), -ndtri_exp(design.log_extreme(x, sign).mean()))
        self.pointwise = Pointwise.shared(table, len(self.statistic))
        self.cumulants = self.law.cumulants()[:, 0]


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
        skewness.append(np.divide(third, variance**1.5, out=extreme, where=variance > _CONSTANT))
    (first, shared), (_, second) = np.cov(skewness)
    if shared <= _PLAIN_CORRELATION * np.sqrt(first * second):
        return
    if np.sqrt(shared) > _PLAIN_SPREAD * (1 + abs(np.mean(skewness))):
        low, high = np.quantile(np.mean(skewness, axis=0), [0.05, 0.95])
        warn(
            f"The images are not stationary: their skewness runs from {low:.1f} to {high:.1f} "
            + advise("over the mask, so the one threshold of {null} may not hold ", null=null)
            + advise('the error rate. Use {null:"empirical"}.')
        )
