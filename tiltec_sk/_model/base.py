"""What every design offers to the null models."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import WIDTH, as_rows, empty, rounded_up, tiled, untiled
from tiltec_sk._model.gaps import fill_gaps, spread_among
from tiltec_sk._model.nuisance import Nuisance
from tiltec_sk._saddlepoint.law import Law
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import batches

# Standardised at once, in 4 MiB. With fewer locations, finding a row costs more than reading it.
_CHUNK_VALUES = 2**19
_FEWEST_CHUNKED = 128


class NothingToTestError(ValueError):
    """Once groups and confounds are removed, too little of the labels or the images is left."""


class Summary(NamedTuple):
    """What a design makes of each location's values. Where nothing varies, all of it is zero.

    Attributes
    ----------
    statistic : ndarray
    slope : ndarray
        The slope of the outcome on the image value that a statistic of one stands for.
    factor : ndarray
        What the values were multiplied by, once strata and confounds were removed.
    compressed : ndarray
        From `Design.compress`, or without columns.
    effect : ndarray
        From `Design.effects`, once they are asked for.
    """

    statistic: Array
    slope: Array
    factor: Array
    compressed: Array
    effect: Array = np.empty(0)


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
    centred : bool
        Whether a constant that is added to all of a location's values changes nothing.
    is_linear : bool
        Whether a location's statistic is a sum of its values, with the weights that `weigh` gives.
    has_gaps : bool
        Whether the images may hold NaN, for a location that one lacks.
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
    centred = True
    is_linear = True
    has_gaps = False

    @property
    def is_plain(self) -> bool:
        """Whether all labels are simply exchangeable: one stratum, no confounds."""
        return len(self.nuisance.sizes) == 1 and not self.nuisance.rank

    @property
    def freedom(self) -> float:
        """The degrees of freedom of a location's values."""
        return self.nuisance.freedom

    def standardize(self, values: Array) -> Array:
        """Return ``(locations, images)`` residuals, scaled to a statistic of variance one."""
        return untiled(self._standardize(self.filled(values.T))[0]).T[: len(values)]

    def standardized_rows(self, values: Array, scales: Array) -> Array:
        """Return the same times the images' `scales`, as padded rows in single precision."""
        tiles, _ = self._standardize(self.filled(values.T))
        return as_rows(tiles, scales)[: len(values)]

    @property
    def n_weights(self) -> int:
        """How many weights `weigh` gives: one for each of `order`, and then any more."""
        return len(self.order)

    def sparse_terms(self, values: Array, most: float) -> csr_array | None:
        """Return what multiplies `weigh`'s weights at ``(images, locations)`` values.

        That is for a design that is not linear, and None if it takes more than `most` terms.
        """
        return None

    def renumber(self, numbers: Array) -> None:
        """Give the images, which were numbered from zero, these numbers."""
        self.order = numbers[self.order]

    def filled(self, values: Array) -> Array:
        """Return ``(images, locations)`` values, with any gaps filled so that they add nothing."""
        if not self.has_gaps or not np.isnan(values).any():
            return values
        rows = np.array(values[self.order].T, dtype=float, order="C")
        filled = np.zeros(values.shape)
        filled[self.order] = fill_gaps(rows, self.nuisance, centred=self.centred).T
        return filled

    def among_available(self, summary: Summary, known: Array) -> Summary:
        """Scale the summary of `filled` values by the outcomes of the images that are `known`.

        Those may scatter more than the others do, as when one class was more often cropped.
        """
        spreads = spread_among(known[self.order].T, self.observed, self.variances, self.nuisance)
        slope = summary.slope * np.where(np.isfinite(spreads), spreads, 0)
        return summary._replace(statistic=summary.statistic / spreads, slope=slope)

    def weighable(self, values: Array) -> Array:
        """Return ``(locations, images)`` values whose products with `weigh`'s are statistics."""
        return self.standardized_rows(values, np.ones(len(self.order)))[:, : len(self.order)]

    def summarize(self, values: Array, compress: bool) -> Summary:
        """Summarise ``(images, locations)`` values, as stacks hold them."""
        size = values.shape[1]
        compressed = np.empty((0, 0))
        facts = np.empty((4, rounded_up(size)))
        for part in batches(size, rounded_up(max(_CHUNK_VALUES // len(values), _FEWEST_CHUNKED))):
            tiles, (statistic, slope, factor) = self._standardize(values[:, part])
            rows = self.compress(tiles) if compress else np.empty((len(statistic), 0))
            if not part.start:
                compressed = np.empty_like(rows, shape=(rounded_up(size), rows.shape[1]))
            own = Summary(statistic, self.unit * slope, factor, rows)
            filled = slice(part.start, rounded_up(part.stop))
            facts[:, filled] = own.statistic, own.slope, own.factor, self.effects(own, tiles)
            compressed[filled] = rows
        statistic, slope, factor, effect = facts[:, :size]
        return Summary(statistic, slope, factor, compressed[:size], effect)

    def effects(self, summary: Summary, tiles: Array) -> Array:
        """Return the effect of one unit of the image value, given the `tiled` standardised ones."""
        return summary.statistic * summary.slope

    def counted_effects(self, summary: Summary, counts: Array) -> Array:
        """Return the same where so many images hold the higher of two values."""
        return summary.statistic * summary.slope

    def law_of(self, x: Array) -> Law:
        """Return the null distribution at some locations, given their `standardize`d values."""
        return self.law(self.compress(tiled(x.T, np.arange(x.shape[1])))[: len(x)])

    def weigh(self, labels: Array) -> Array:
        """Return the weights on raw values that give the statistics of `labels`, but for `factor`.

        Both have a row a relabelling. This is the transpose of the map from values to residuals.
        That map is a projection, so the weights serve standardised values too.
        """
        rows = labels.astype(float)
        model = self.nuisance
        if len(self.shares):
            rows -= model.stratum_sums(rows) * self.shares
        return model.remove(rows / model.weights) * model.weights

    def _standardize(self, values: Array) -> tuple[Array, Array]:
        tiles = tiled(values, self.order)
        summaries = empty(3, values.shape[1])
        model = self.shares, self.variances, self.gains, self.observed
        room = empty(self.nuisance.rank + len(self.nuisance.sizes), WIDTH)
        _compiled.standardize(tiles, *self.nuisance.projection, *model, room, summaries)
        return tiles, summaries

    @abstractmethod
    def compress(self, tiles: Array) -> Array:
        """Return, in one row a location, all that `law` needs of `tiled` standardised values."""

    def bounds(self, values: Array, factor: Array) -> Array:
        """Return how far down and up the statistic can go, if that is less far than its law goes.

        The result is ``(2, locations)`` and positive, for values and their `Summary`'s factor.
        """
        return np.full((2, len(factor)), np.inf)

    def ceilings(self, values: Array) -> Array:
        """Return how far down and up the score may go, where its law is too rough to tell.

        The result is ``(2, locations)``, for ``(images, locations)`` values.
        """
        return np.full((2, values.shape[1]), np.inf)

    def nodes(self, compressed: Array) -> list[Array] | None:
        """Return nodes and counts that stand for each location's values, if its law has them."""
        return None

    def spans(self, compressed: Array) -> Array:
        """Return the step between the statistic's values where the design alone knows it, or 0."""
        return np.zeros(len(compressed))

    @abstractmethod
    def law(self, compressed: Array) -> Law:
        """Return the null distribution of the statistic at those locations."""

    @abstractmethod
    def log_extreme(self, x: Array, sign: int) -> Array:
        """Return the exact log probability of the most extreme statistic in a tail."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return `size` null versions of `observed`, one a row, in single precision."""

    def standings(self, rng: np.random.Generator) -> Array:
        """Return where each label stands in its own null distribution, from zero to one."""
        raise NotImplementedError

    def deal(self, ranks: Array, rng: np.random.Generator) -> Array:
        """Do as `draw` does, but give each image's label its rank within its stratum.

        A stratum's `ranks` count on from those of the one before it.
        """
        raise NotImplementedError

    def arrangements(self, most: int) -> Array | None:
        """Return all equally likely null versions of `observed`, if there are at most `most`."""
        return None
