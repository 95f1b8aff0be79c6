"""What every design offers to the null models."""

from abc import ABC, abstractmethod

import numpy as np

from tiltec_sk import _kernels
from tiltec_sk._design.nuisance import Nuisance
from tiltec_sk._input.blocks import FEWEST_COLUMNS
from tiltec_sk._parallel import batches
from tiltec_sk._saddlepoint.law import Law
from tiltec_sk._types import Array

_CHUNK_VALUES = 2**20  # standardised at once, in 8 MiB


class Design(ABC):
    """The labels, and their null distribution given the images.

    Attributes
    ----------
    order : ndarray of shape (n,)
        The images that carry information, stratum by stratum. The next arrays follow it.
    observed : ndarray of shape (n,)
        The statistic of standardised values ``x`` is ``x @ observed``.
    variances : ndarray of shape (n,)
        The null variance of each label.
    unit : float
        One unit of `observed`, in the outcome's own units.
    labels : ndarray of shape (n,) or None
        Without confounds, the labels themselves in that unit.
    gains : ndarray of shape (n,)
        The weight with which each outcome enters `observed`.
    shares : ndarray of shape (n,) or (0,)
        If the law needs values centred by other weights than those of `nuisance`, these.
    name : str
        The null hypothesis, as a result's settings give it.
    """

    order: Array
    observed: Array
    variances: Array
    unit: float
    nuisance: Nuisance
    name: str
    two_classes: bool
    labels: Array | None = None
    gains: Array
    shares: Array = np.empty(0)

    @property
    def is_plain(self) -> bool:
        """Whether all labels are simply exchangeable: one stratum, no confounds."""
        return len(self.nuisance.sizes) == 1 and not self.nuisance.rank

    def standardize(self, values: Array) -> tuple[Array, Array]:
        """Return ``(locations, images)`` values scaled so that the statistic has variance one.

        Also returns, for each location, the slope of the outcome on the image value that a
        statistic of one stands for. Where nothing varies both are zero.
        """
        x = np.empty((len(values), len(self.order)))
        read_only = np.broadcast_to(values.T, values.T.shape)  # so that one compilation serves
        _kernels.gather_rows(read_only, self.order, x)
        model = self.nuisance.projection, self.shares, self.variances, self.gains
        return x, self.unit * _kernels.standardize(x, *model)

    def summarize(self, values: Array, compress: bool) -> tuple[Array, Array, Array]:
        """Return the statistic, the slope and, if asked, the compressed form of raw values.

        `values` is ``(images, locations)``, as stacks hold them.
        """
        parts = []
        for part in batches(values.shape[1], max(_CHUNK_VALUES // len(values), FEWEST_COLUMNS)):
            x, slope = self.standardize(values[:, part].T)
            parts.append(
                (x @ self.observed, slope, self.compress(x) if compress else x[:, :0].copy())
            )
        statistic, slope, compressed = map(np.concatenate, zip(*parts, strict=True))
        return statistic, slope, compressed

    @abstractmethod
    def compress(self, x: Array) -> Array:
        """Return, in one row a location, all that `law` needs of standardised values."""

    def bounds(self, values: Array, slope: Array, compressed: Array) -> Array:
        """Return how far down and up the statistic can go, if that is less far than its law goes.

        The arguments are as in `summarize`, and the result is ``(2, locations)``, positive.
        """
        return np.full((2, len(slope)), np.inf)

    def nodes(self, compressed: Array) -> list[Array] | None:
        """Return nodes and counts that stand for each location's values, if its law has them."""
        return None

    @abstractmethod
    def law(self, compressed: Array) -> Law:
        """Return the null distribution of the statistic at those locations."""

    @abstractmethod
    def log_extreme(self, x: Array, sign: int) -> Array:
        """Return the exact log probability of the most extreme statistic in a tail."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return `size` null versions of `observed`, one a row, in single precision."""

    def arrangements(self, most: int) -> Array | None:
        """Return all equally likely null versions of `observed`, if there are at most `most`."""
        return None
