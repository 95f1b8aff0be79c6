"""What the simulators share."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tiltec_sk._utils.limits import check_grid_size
from tiltec_sk.theory._checks import finite_array, probabilities, single, whole

Seed = int | np.random.Generator | None


def grid_shape(shape: Sequence[int]) -> tuple[int, ...]:
    """Convert the sides of a grid to positive integers."""
    if np.ndim(shape) != 1 or not len(shape):
        raise ValueError(f"shape must list the sides of the grid, as in (64, 64); got {shape!r}.")
    sides = tuple(whole(side, "Each side of shape", 1) for side in shape)
    check_grid_size(sides, "shape")
    return sides


def number(value: float, name: str) -> float:
    """Convert to one finite float."""
    return single(finite_array(value, name), name)


def proportion(value: float, name: str) -> float:
    """Convert to one float strictly between zero and one."""
    return single(probabilities(value, name), name)


def standardize(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Scale to mean zero and variance one; a constant becomes zero."""
    return (values - values.mean()) / values.std() if np.ptp(values) else np.zeros(values.shape)
