"""Tell which focus of each draw is which, since draws hold them in any number and order.

A *signal* is what one reported focus adds to each image's outcome. In a draw it is carried by the
focus that makes the largest share of it, or by none.
"""

from dataclasses import dataclass, replace

import numpy as np

from tiltec_sk._compiled.focus_layout import SLOPE
from tiltec_sk._finemap.cells import CellValues
from tiltec_sk._finemap.foci import Draws, Shapes
from tiltec_sk._finemap.geometry.base import Geometry
from tiltec_sk._finemap.regression import Regression
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import batches

NO_SIGNAL = -1
_LEAST_SHARE = 1 / 2  # of a signal; a focus that makes less is another, often damaged with it
_FEWEST_CARRYING = 0.05  # of the draws; where fewer reach that share, the nearest stand in
# Of matching and averaging. That takes a signal from a ball to the focus for which it stood. More
# would blow up the draws' noise, where two foci are about equally like it.
_ROUNDS = 2
_MATCHED_DRAWS = 1200  # give a signal to a few per cent
_HELD_VALUES = 2**24  # foci times images


@dataclass(frozen=True)
class Signals:
    """Some draws, what each of their foci adds to the outcomes, and the signals so far.

    Attributes
    ----------
    parts : ndarray of shape (foci, images)
    terms : ndarray of shape (signals, images)
        The mean part of the foci that carry each signal.
    """

    geometry: Geometry
    values: CellValues
    regression: Regression
    draws: Draws
    parts: Array
    terms: Array

    @classmethod
    def none(
        cls, geometry: Geometry, values: CellValues, regression: Regression, draws: Draws
    ) -> "Signals":
        """Begin without any."""
        room = int(_HELD_VALUES / values.n_images / draws.counts.mean()) + 1
        some = draws.thinned(min(_MATCHED_DRAWS, room))
        parts = _parts(geometry, values, some.foci)
        return cls(geometry, values, regression, some, parts, np.empty((0, values.n_images)))

    def __len__(self) -> int:
        return len(self.terms)

    def with_one_like(self, loads: Array) -> "Signals":
        """Add the signal that begins as what these loads explain, given the other signals."""
        terms = np.vstack([self.terms, loads])
        freed = self.regression.freed(terms)
        terms[-1] *= np.linalg.lstsq(freed.T, self.regression.residuals)[0][-1]
        return self._settled(terms)

    def without(self, signal: int) -> "Signals":
        """Take one away."""
        return self._settled(np.delete(self.terms, signal, axis=0))

    def carried_by(self, draws: Draws) -> Array:
        """Return the signal of each focus in some draws, or NO_SIGNAL."""
        duals = self._duals(self.terms)
        shares = []
        for part in batches(len(draws.foci), len(self.parts)):
            shares.append(_parts(self.geometry, self.values, draws.foci[part]) @ duals)
        return match(np.vstack(shares), draws.counts)

    def _settled(self, terms: Array) -> "Signals":
        for _ in range(_ROUNDS):
            signals = match(self.parts @ self._duals(terms), self.draws.counts)
            carries = (signals == np.arange(len(terms))[:, None]).astype(np.float32)
            counts = carries.sum(axis=1, keepdims=True)
            terms = np.where(counts > 0, carries @ self.parts / np.maximum(counts, 1), terms)
        return replace(self, terms=terms)

    def _duals(self, terms: Array) -> Array:
        """Return the ``(images, signals)`` matrix that gives a part's slope on each signal."""
        regression = self.regression
        duals = np.zeros(terms.shape[::-1], np.float32)
        roots = np.sqrt(regression.nuisance.weights)[:, None]
        duals[regression.order] = roots * np.linalg.pinv(regression.freed(terms))
        return duals


def _parts(geometry: Geometry, values: CellValues, foci: Array) -> Array:
    return Shapes.of(geometry, foci).terms(values) * foci[:, SLOPE, None].astype(np.float32)


def match(shares: Array, counts: Array) -> Array:
    """Pair foci with signals within each draw, from the largest of ``(foci, signals)`` shares."""
    n_signals = shares.shape[1]
    is_held = np.arange(counts.max()) < counts[:, None]
    table = np.full((*is_held.shape, n_signals), -np.inf)
    table[is_held] = shares
    least = np.minimum(np.quantile(table.max(axis=1), 1 - _FEWEST_CARRYING, axis=0), _LEAST_SHARE)
    table[table < least] = -np.inf

    signals = np.full(is_held.shape, NO_SIGNAL)
    draws = np.arange(len(counts))
    for _ in range(n_signals):
        slots, chosen = np.divmod(table.reshape(len(counts), -1).argmax(axis=1), n_signals)
        is_open = np.isfinite(table[draws, slots, chosen])
        signals[draws[is_open], slots[is_open]] = chosen[is_open]
        table[draws, slots, :] = -np.inf
        table[draws, :, chosen] = -np.inf
    return signals[is_held]
