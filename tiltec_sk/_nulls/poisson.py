"""The paper's closed form for bubbles that fall uniformly (section 7.1)."""

import numpy as np

from tiltec_sk._nulls.base import NullModel
from tiltec_sk._nulls.field import Field, Sample
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._nulls.scan import Scan
from tiltec_sk._nulls.stationary import warn_if_not_stationary
from tiltec_sk._saddlepoint.table import ScoreTable
from tiltec_sk._stacks.bubbles import BubbleStack
from tiltec_sk._utils.arrays import FWHM_PER_SIGMA
from tiltec_sk._utils.messages import advise
from tiltec_sk.theory._cgf import CGF
from tiltec_sk.theory._laws import BubblesCGF
from tiltec_sk.theory._tails import normal_score

KNOTS = 3 * np.sinh(np.linspace(-6.5, 6.5, 120))  # values of the statistic, out to 1,000


def tabulate_cgf(cgf: CGF) -> ScoreTable:
    """Return a table of one row, for a law that is known in closed form."""
    return ScoreTable.from_knots(KNOTS[:, None], normal_score(KNOTS, cgf)[:, None])


class PoissonNull(NullModel):
    """The law `cgf`, with the cumulants (7.5), of Gaussian bubbles with a `fwhm` for each axis."""

    def __init__(self, field: Field, signs: tuple[int, ...], scanned: Scan) -> None:
        if not isinstance(field.stack, BubbleStack) or not field.stack.sigmas.all():
            raise ValueError(
                advise(
                    '{null:"poisson"} needs the bubble centres and their width: pass BubbleTrials '
                    'and set smoothing_fwhm. For drawn masks, use {null:"stationary"}.'
                )
            )
        if not (field.design.is_plain and field.design.two_classes):
            raise ValueError(
                advise(
                    '{null:"poisson"} is for two classes, without confounds, groups or '
                    '{adjust_total:True}. Use {null:"empirical"}.'
                )
            )
        self.bubbles = field.stack
        self.fwhm = field.stack.sigmas * FWHM_PER_SIGMA
        super().__init__(field, signs, scanned)

    def fit(self, scanned: Scan) -> None:
        design = self.field.design
        space = self.field.space
        self.sample = Sample.draw(self.field)
        warn_if_not_stationary(design.standardize(self.sample.values[:, 0]), "poisson")
        centres = self.bubbles.locations[np.isin(self.bubbles.trials, design.order)]
        density = max(int(space.inside[centres].sum()), 1) / len(space)
        p_correct = float(np.mean(design.observed > 0))
        self.cgf = BubblesCGF(density * self.fwhm.prod(), p_correct, len(self.fwhm))
        self.pointwise = Pointwise.shared(tabulate_cgf(self.cgf), len(space))
        self.cumulants = np.array([self.cgf.cumulant(3), self.cgf.cumulant(4)])
