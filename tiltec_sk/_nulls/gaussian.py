"""The classical baseline: Gaussian random field theory on the statistic itself."""

import numpy as np

from tiltec_sk._nulls.base import NullModel
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._nulls.scan import Scan


class GaussianNull(NullModel):
    """The statistic is standard normal."""

    def fit(self, found: Scan) -> None:
        self.pointwise, self.cumulants = Pointwise.normal(len(self.statistic)), np.zeros(2)
