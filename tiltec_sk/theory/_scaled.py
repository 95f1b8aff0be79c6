"""Signed numbers too small for a float."""

from typing import NamedTuple

import numpy as np

from ._checks import Floats


class Scaled(NamedTuple):
    """The number ``factor * exp(-exponent)``."""

    factor: Floats
    exponent: Floats

    def resolve(self, log: bool) -> Floats:
        """Return the number, or its natural logarithm, which is NaN if it is negative."""
        if not log:
            return self.factor * np.exp(-self.exponent)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(self.factor) - self.exponent

    def times(self, multiplier: Floats | float) -> "Scaled":
        """Multiply by an ordinary number."""
        return Scaled(self.factor * multiplier, self.exponent)

    def plus(self, other: "Scaled") -> "Scaled":
        """Add, on the scale of the larger term."""
        exponent = np.minimum(self.exponent, other.exponent)
        first = self.factor * np.exp(exponent - self.exponent)
        return Scaled(first + other.factor * np.exp(exponent - other.exponent), exponent)
