"""A deterministic subsample of the space, from which sums over all locations are estimated."""

from dataclasses import dataclass

import numpy as np

from tiltec_sk._field.field import Field
from tiltec_sk._types import Array

_SAMPLE_VALUES = 2_000_000  # locations times images: a fixed cost, well below the main pass's
_SIZE_RANGE = (400, 6000)  # fewer make the threshold noisy, and more no longer move it
_LEAST_PER_STRATUM = 4  # so that one odd location does not stand for a whole stratum
_REACH_EDGES = np.arange(1.5, 7.1, 0.25)  # the scores at which thresholds lie
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # its multiples spread evenly, and out of step with rows


@dataclass
class Sample:
    """Locations drawn within strata of the same cells and a similar reach.

    Strata keep the sum right where it matters most: boundary terms that nearly cancel, and the
    few locations that can still reach a high level.

    Attributes
    ----------
    strata : ndarray
        The stratum of every position of the space.
    cells : ndarray of shape (kinds, strata)
        One where a stratum's locations have a cell of that kind.
    sizes : ndarray
        How many locations were drawn from each. The next arrays list them stratum by stratum.
    positions, values, sides : ndarray
        As in `Field.map_neighbourhoods`.
    """

    strata: Array
    cells: Array
    sizes: Array
    positions: Array
    values: Array
    sides: Array

    @classmethod
    def draw(cls, field: Field, reach: Array | float = 0.0) -> "Sample":
        """Choose locations, and read them."""
        space, kinds = field.space, np.arange(len(field.space.cells))
        keys = np.digitize(reach, _REACH_EDGES) << len(kinds)
        for kind, present in zip(kinds, space.cell_minima(np.ones(1, np.uint8)), strict=True):
            keys = keys | present.astype(int) << kind
        totals = np.bincount(keys)
        found = np.flatnonzero(totals)
        strata, totals = np.searchsorted(found, keys), totals[found]
        wanted = np.clip(_SAMPLE_VALUES // field.stack.n_images, *_SIZE_RANGE)
        sizes = np.clip(-(-wanted * totals // len(strata)), _LEAST_PER_STRATUM, totals)
        # Sort by stratum, in the top quarter of the bits, and then by that scrambled location.
        ranks = (space.locations.astype(np.uint64) * _GOLDEN) >> np.uint64(16)
        order = np.argsort(strata.astype(np.uint64) << np.uint64(48) | ranks)
        skips = (np.cumsum(totals) - totals) - (np.cumsum(sizes) - sizes)
        positions = order[np.arange(sizes.sum()) + skips.repeat(sizes)]

        parts, read = zip(*field.map_neighbourhoods(_keep, positions, "Sampling"), strict=True)
        back = np.argsort(np.concatenate(parts))
        values, sides = (np.concatenate(blocks)[back] for blocks in zip(*read, strict=True))
        return cls(strata, found >> kinds[:, None] & 1, sizes, positions, values, sides)

    @property
    def weights(self) -> Array:
        """How many locations each drawn one stands for."""
        return (np.bincount(self.strata) / self.sizes).repeat(self.sizes)

    def means(self, values: Array) -> Array:
        """Average over each stratum's drawn locations, which lie along the last axis."""
        return np.add.reduceat(values, np.cumsum(self.sizes) - self.sizes, axis=-1) / self.sizes


def _keep(values: Array, sides: Array) -> tuple[Array, Array]:
    return values, sides
