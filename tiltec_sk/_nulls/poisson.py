"""The paper's closed form for bubbles that fall uniformly (section 7.1)."""

import math

import numpy as np
from scipy.special import log_ndtr

from tiltec_sk._design import ExchangeableDesign
from tiltec_sk._input.bubble_stack import BubbleStack
from tiltec_sk._kernel import FWHM_PER_SIGMA
from tiltec_sk._nulls.base import NullModel
from tiltec_sk._nulls.familywise import LEVELS, Tail
from tiltec_sk._nulls.field import Field
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._nulls.scan import Scan
from tiltec_sk._nulls.stationary import warn_if_not_stationary
from tiltec_sk._saddlepoint.table import ScoreTable
from tiltec_sk._types import Array
from tiltec_sk.theory import BubblesCGF, expected_euler, mask_volumes, normal_score

_KNOTS = 3 * np.sinh(np.linspace(-6.5, 6.5, 120))  # values of the statistic, out to 1,000


class PoissonNull(NullModel):
    """Cumulants from (7.5), and the exact tilted spectral moment of Gaussian bubbles."""

    def check(self, field: Field) -> None:
        """See `NullModel`."""
        if not isinstance(field.stack, BubbleStack) or not field.stack.sigma:
            raise ValueError(
                'null="poisson" needs the bubble centres and their width: pass BubbleTrials and '
                'set smoothing_fwhm. For masks that are already drawn, use null="stationary".'
            )
        design = field.design
        if not (isinstance(design, ExchangeableDesign) and design.is_plain and design.two_classes):
            raise ValueError(
                'null="poisson" is for two classes, without confounds, groups or adjust_total. '
                'Use null="empirical".'
            )

    def fit(self, found: Scan) -> None:
        """See `NullModel`."""
        stack, design, mask = self.field.stack, self.field.design, self.field.mask
        assert isinstance(stack, BubbleStack)
        warn_if_not_stationary(design.standardize(self.sample.values[:, 0])[0], "poisson")
        pixels = np.clip(np.floor(stack.points + 0.5), 0, np.array(mask.shape) - 1).astype(int)
        density = max(int(mask[tuple(pixels.T)].sum()), 1) / int(mask.sum())
        self._fwhm = stack.sigma * FWHM_PER_SIGMA
        self._cgf = BubblesCGF(density * self._fwhm**2, float(np.mean(design.observed > 0)))
        table = ScoreTable.from_knots(_KNOTS[:, None], normal_score(_KNOTS, self._cgf)[:, None])
        self.pointwise = Pointwise.shared(table, len(self.statistic))
        self.cumulants = np.array([self._cgf.cumulant(3), self._cgf.cumulant(4)])

    def tail(self, sign: int) -> Tail:
        """See `NullModel`."""
        return Tail(self._tests(sign, LEVELS, mask_volumes(self.field.mask)), len(self.statistic))

    def sizes(self, sign: int, level: float) -> Array:
        """See `NullModel`."""
        # The area of a pixel in the metric where the score has the Gaussian density.
        tests = self._tests(sign, np.array([level]), np.array([0, 0, 1.0])).item()
        log_gaussian = math.log(level / (2 * math.pi) ** 1.5) - level**2 / 2
        return np.full(len(self.statistic), tests * math.exp(log_ndtr(-level) - log_gaussian))

    def _tests(self, sign: int, levels: Array, volumes: Array) -> Array:
        table = self.pointwise.table
        knots = sign * _KNOTS[::sign]
        # The statistic at each level is needed only roughly: the number of tests changes slowly.
        u = np.interp(levels, sign * table.score(sign * knots, np.zeros(len(knots), int)), knots)
        cgf = self._cgf if sign > 0 else -self._cgf
        log_ec = expected_euler(u, cgf, volumes=volumes, fwhm=self._fwhm, log=True)
        scores = sign * table.score(sign * u, np.zeros(len(u), int))
        return np.nan_to_num(np.exp(log_ec - log_ndtr(-scores)))
