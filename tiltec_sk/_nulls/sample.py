"""A deterministic subsample of the mask, from which sums over all locations are estimated."""

from dataclasses import dataclass

import numpy as np

from tiltec_sk._nulls.field import Field
from tiltec_sk._types import Array

_SAMPLE_VALUES = 2_000_000
_SIZE_RANGE = (400, 6000)
_LEAST_PER_STRATUM = 4
_REACH_EDGES = np.arange(1.5, 7.1, 0.25)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@dataclass
class Sample:
    """Locations drawn within strata of the same cells and a similar reach.

    Strata keep the sum right where it matters most: boundary terms that nearly cancel, and the
    few locations that can still reach a high level.

    Attributes
    ----------
    strata : ndarray
        The stratum of every location of the field.
    codes : ndarray
        The cell code of each stratum.
    sizes : ndarray
        How many locations were drawn from each. The next arrays list them stratum by stratum.
    positions : ndarray of shape (drawn,)
    values : ndarray of shape (drawn, 1 + N, images)
        The images at each drawn location and its neighbours.
    steps : ndarray of shape (drawn, N)
    """

    strata: Array
    codes: Array
    sizes: Array
    positions: Array
    values: Array
    steps: Array

    @classmethod
    def draw(cls, field: Field, reach: Array) -> "Sample":
        """Choose locations, and read them."""
        keys = np.digitize(reach, _REACH_EDGES) * 256 + field.codes
        totals = np.bincount(keys)
        found = np.flatnonzero(totals)
        strata, totals = np.searchsorted(found, keys), totals[found]
        wanted = np.clip(_SAMPLE_VALUES // field.stack.n_images, *_SIZE_RANGE)
        sizes = np.maximum(-(-wanted * totals // len(strata)), _LEAST_PER_STRATUM)
        sizes = np.minimum(sizes, totals)
        # Multiples of the golden ratio spread evenly and never fall in step with the rows.
        ranks = (field.locations.astype(np.uint64) * _GOLDEN) >> np.uint64(16)
        order = np.argsort(strata.astype(np.uint64) << np.uint64(48) | ranks)
        skips = (np.cumsum(totals) - totals) - (np.cumsum(sizes) - sizes)
        positions = order[np.arange(sizes.sum()) + skips.repeat(sizes)]

        values, steps = None, np.empty((len(positions), field.mask.ndim), dtype=int)
        for part, (block, moves) in field.map_neighbourhoods(_keep, positions, "Sampling"):
            if values is None:
                values = np.empty((len(positions), *block.shape[1:]), dtype=block.dtype)
            values[part], steps[part] = block, moves
        assert values is not None
        return cls(strata, found % 256, sizes, positions, values, steps)

    @property
    def weights(self) -> Array:
        """How many locations each drawn one stands for."""
        return (np.bincount(self.strata) / self.sizes).repeat(self.sizes)

    def means(self, values: Array) -> Array:
        """Average over each stratum's drawn locations, which lie along the last axis."""
        return np.add.reduceat(values, np.cumsum(self.sizes) - self.sizes, axis=-1) / self.sizes


def _keep(values: Array, steps: Array) -> tuple[Array, Array]:
    return values, steps
