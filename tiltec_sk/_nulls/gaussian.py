"""The classical baseline: Gaussian random field theory on the statistic itself."""

from functools import partial

import numpy as np

from tiltec_sk._design import Design
from tiltec_sk._nulls.base import NullModel
from tiltec_sk._nulls.familywise import Tail, tests_per_curvature
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._nulls.roughness import plain_measures
from tiltec_sk._nulls.scan import Scan
from tiltec_sk._types import Array


class GaussianNull(NullModel):
    """The statistic is a smooth Gaussian field, equation (1.6)."""

    classical = True

    def fit(self, found: Scan) -> None:
        """See `NullModel`."""
        self.pointwise, self.cumulants = Pointwise.normal(len(self.statistic)), np.zeros(2)

    def tail(self, sign: int) -> Tail:
        """See `NullModel`."""
        tests = self.geometry[1] @ tests_per_curvature(self.field.mask.ndim)
        return Tail(tests, len(self.statistic))

    def sizes(self, sign: int, level: float) -> Array:
        """See `NullModel`."""
        return self.local_sizes(partial(_volumes, self.field.design, self.spanned))


def _volumes(design: Design, axes: int, values: Array, steps: Array) -> Array:
    return plain_measures(design, values, steps)[axes]
