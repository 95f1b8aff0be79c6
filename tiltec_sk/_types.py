"""Type aliases, and the floor of a divisor."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Box = tuple[slice, ...]
TINY = 1e-300  # turns 0 / 0 into zero, and leaves every other quotient alone
