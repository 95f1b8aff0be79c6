"""One sample: images whose signs could as well have been flipped.

The sum of the values has the generating function K(t) = sum(log(cosh(t x))).

With q centred confounds, x is the residual on them, and the statistic is multiplied by
sqrt((n - q) / n) to keep its variance at one. It is then an increasing function of the intercept's
t. Freedman and Lane refit the confounds at every location after each flip. One allowance for all
locations keeps the statistic a weighted sum.
"""

import math

import numpy as np

from tiltec_sk._compiled.layout import as_rows, tiled
from tiltec_sk._model.base import Design, NothingToTestError, Summary
from tiltec_sk._model.exchangeable import TIED
from tiltec_sk._model.nuisance import LEAST_FREEDOM, Nuisance
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._model.terms import check_independent, unit_scale
from tiltec_sk._saddlepoint.independent import Bernoulli
from tiltec_sk._saddlepoint.law import Law
from tiltec_sk._utils.arrays import TINY, Array

_CONSTANT = 1e-6  # of the largest value: a smaller range is what smoothing leaves of a constant


def sign_design(outcome: Outcome) -> Design:
    """Return the design of one sample, whose mean is tested at that of the confounds."""
    count = len(outcome.confounds)
    check_independent(outcome.confounds, outcome.names, outcome.groups)
    nuisance = Nuisance(np.array([count]), unit_scale(outcome.confounds)[0])
    if nuisance.rank and nuisance.freedom < LEAST_FREEDOM:
        raise NothingToTestError(
            f"{count} images are too few for {nuisance.rank} confound terms. Use fewer confounds."
        )
    return SignDesign(nuisance)


class FlippedDesign(Design):
    """The statistic is a sum with a term for each image in `order`, whose sign is flipped."""

    def __init__(self, order: Array) -> None:
        self.order = order
        self.unit = 1.0
        self.variances = np.ones(len(order))

    @property
    def is_plain(self) -> bool:
        return False

    def among_available(self, summary: Summary, known: Array) -> Summary:
        return summary  # the statistic is scaled by its own terms already

    def compress(self, tiles: Array) -> Array:
        return as_rows(tiles, self.variances * 2)

    def spans(self, compressed: Array) -> Array:
        """Where all values are zero or of one size, as differences of masks are, twice that.

        The rows hold twice the values, since a sign is twice a 0/1 outcome, less one.
        """
        sizes = np.abs(compressed)
        largest = sizes.max(axis=1, keepdims=True)
        alike = (np.minimum(sizes, largest - sizes) <= TIED * largest).all(axis=1)
        return np.where(alike, largest[:, 0], 0)

    def law(self, compressed: Array) -> Law:
        return Bernoulli(compressed, self.variances / 2, self.variances * 2)

    def log_extreme(self, x: Array, sign: int) -> Array:
        sizes = np.abs(x)
        return -math.log(2) * np.sum(sizes > TIED * sizes.max(axis=1, keepdims=True), axis=1)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return self.flip(rng.random((size, len(self.order))))

    def flip(self, chances: Array) -> Array:
        """Do as `draw` does, given a uniform number for each image in each draw."""
        return self._studentize(np.where(chances < 1 / 2, -1.0, 1.0))

    def arrangements(self, most: int) -> Array | None:
        n = len(self.order)
        if n > math.log2(most):
            return None
        return self._studentize(1.0 - 2 * (np.arange(2**n)[:, None] >> np.arange(n) & 1))

    def _studentize(self, signs: Array) -> Array:
        return signs.astype(np.float32)


class SignDesign(FlippedDesign):
    """Each of n independent images is symmetric about zero. Its label is its sign, plus one.

    `basis` has orthonormal rows that span the centred confounds. They are removed from the images,
    and what is left is flipped, as by Freedman and Lane (1983). Z is then scaled to the freedom
    that remains, which keeps it an increasing function of the intercept's t.
    """

    name = "sign flips"
    two_classes = False
    centred = False

    def __init__(self, nuisance: Nuisance) -> None:
        n = len(nuisance.weights)
        super().__init__(np.arange(n))
        self.nuisance = nuisance
        self.basis = nuisance.basis
        self.gains = np.ones(n)
        self.observed = np.full(n, math.sqrt(self.freedom / n))

    @property
    def freedom(self) -> float:
        return len(self.order) - len(self.basis)

    def weigh(self, labels: Array) -> Array:
        return labels - labels @ self.basis.T @ self.basis

    def among_available(self, summary: Summary, known: Array) -> Summary:
        """Take the mean over the images that have each location."""
        shares = np.maximum(known[self.order].mean(axis=0), TINY)
        return summary._replace(slope=summary.slope / shares, effect=summary.effect / shares)

    def _standardize(self, values: Array) -> tuple[Array, Array]:
        tiles = tiled(values, self.order)
        scale = 1 / np.maximum(np.abs(tiles).max(axis=1), TINY)  # or the squares could overflow
        tiles *= scale[:, None]
        if len(self.basis):
            tiles -= self.basis.T @ (self.basis @ tiles)
        norm = np.sqrt(np.maximum(np.einsum("tik,tik->tk", tiles, tiles), TINY))
        varies = np.ptp(tiles, axis=1) > _CONSTANT
        tiles *= (varies / norm)[:, None]
        label = self.observed[0]
        summaries = label * tiles.sum(axis=1), norm / scale / len(self.order) / label, scale / norm
        return tiles, np.where(varies, summaries, 0).reshape(3, -1)

    def _studentize(self, signs: Array) -> Array:
        """Scale flips so that the confounds leave as much of them as they do of the data's."""
        left = np.linalg.norm(self.weigh(signs), axis=1, keepdims=True)
        return (signs * math.sqrt(self.freedom) / np.maximum(left, _CONSTANT)).astype(np.float32)
