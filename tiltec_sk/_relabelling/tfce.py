"""Threshold-free cluster enhancement of the score, with E = 0.5 and H = 2."""

import numpy as np

from tiltec_sk import _kernels
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._relabelling.search import TIE
from tiltec_sk._spaces import Space
from tiltec_sk._types import Array

_ROUNDED_UP = 1 + 2e-7  # so that single precision cannot lower a score


class Enhancer:
    """Enhances each of the tails `signs` on its own. Each location adds its weight to an extent."""

    def __init__(
        self, space: Space, weights: Array | None, pointwise: Pointwise, signs: tuple[int, ...]
    ) -> None:
        self.neighbours, self.pointwise = np.ascontiguousarray(space.adjacency()), pointwise
        self.weights = np.ones(len(space)) if weights is None else weights
        # Only a statistic beyond these can have a score in the tail.
        self.starts = {
            s: (s * pointwise.critical(0, s) - 2 * TIE).astype(np.float32) for s in signs
        }

    def enhance(self, score: Array) -> Array:
        """Return the enhanced map, with the sign of the score; zero in an untested tail."""
        enhanced = np.zeros(len(score))
        for sign in self.starts:
            positions = np.flatnonzero(sign * score > 0)
            order = positions[np.argsort(-sign * score[positions])]
            enhanced[order] = sign * self._integrate(order, sign * score[order])
        return enhanced

    def largest(self, statistic: Array) -> float:
        """Return the greatest enhanced value of a relabelling. A tie counts against the data."""
        found = 0.0
        for sign, start in self.starts.items():
            positions = np.flatnonzero(sign * statistic > start)
            scores = self.pointwise.table.score(
                statistic[positions] + sign * TIE, self.pointwise.rows[positions]
            )
            # Positive floats sort as their bits do, and one sort of keys is several times quicker.
            heights = np.maximum(sign * scores, 0).astype(np.float32) + np.float32(0)
            keys = np.sort(heights.view(np.int32).astype(np.int64) << 32 | positions)[::-1]
            heights = (keys >> 32).astype(np.int32).view(np.float32)
            found = self._integrate(keys & 0xFFFFFFFF, heights * _ROUNDED_UP).max(initial=found)
        return found

    def alone(self, enhanced: float) -> float:
        """Return the score with which any location reaches a value, even without neighbours."""
        least = self.weights.min(initial=1, where=self.weights > 0)
        return float(np.cbrt(3 * enhanced / np.sqrt(least)))

    def _integrate(self, order: Array, heights: Array) -> Array:
        ranks, enhanced = np.full(len(self.weights) + 1, -1, np.int32), np.empty(len(order))
        room = np.empty((2, len(order)), np.int32)
        given = order.astype(np.int32), heights.astype(float), self.neighbours, self.weights
        _kernels.enhance(*given, ranks, *room, enhanced)
        return enhanced
