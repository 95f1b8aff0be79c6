"""Threshold-free cluster enhancement of the score, with E = 0.5 and H = 2."""

from collections.abc import Sequence

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._spaces.base import Space
from tiltec_sk._utils.arrays import Array

_ROUNDED_UP = 1 + 1e-5  # so that single precision cannot put a relabelling below equal data


class Enhancer:
    """Enhances each of the tails `signs` on its own. Each location adds its weight to an extent."""

    def __init__(self, space: Space, weights: Array | None, signs: tuple[int, ...]) -> None:
        self.neighbours, self.signs = np.ascontiguousarray(space.adjacency()), signs
        self.weights = np.ones(len(space)) if weights is None else weights

    def enhance(self, score: Array) -> Array:
        """Return the enhanced map, with the sign of the score; zero in an untested tail."""
        enhanced = np.zeros(len(score))
        for sign in self.signs:
            positions = np.flatnonzero(sign * score > 0)
            heights = sign * score[positions]
            order = np.argsort(-heights)
            enhanced[positions[order]] = sign * self._integrate(positions, heights, order)
        return enhanced

    def largest(self, score: Array) -> float:
        """Return the greatest enhanced value of a relabelling's single-precision scores."""
        found = 0.0
        for sign in self.signs:
            positions = np.flatnonzero(sign * score > 0)
            heights = np.abs(score.take(positions))
            found = self._integrate(positions, heights, _descending(heights)).max(initial=found)
        return found * _ROUNDED_UP

    def alone(self, enhanced: float) -> float:
        """Return the score with which any location reaches a value, even without neighbours."""
        least = self.weights.min(initial=1, where=self.weights > 0)
        return float(np.cbrt(3 * enhanced / np.sqrt(least)))

    def _integrate(self, positions: Array, heights: Array, order: Array) -> Array:
        size, ranked = len(order), heights.take(order).astype(float)
        ranks = np.full(len(self.weights) + 1, size, np.int32)
        beside, enhanced = np.empty((size, self.neighbours.shape[1]), np.int32), np.empty(size)
        _compiled.rank_neighbours(
            positions, order, self.neighbours, self.weights, ranks, beside, enhanced
        )
        _compiled.enhance(ranked, beside, np.empty((3, size), np.int32), enhanced)
        return enhanced


def _descending(heights: Array) -> Array:
    """Order positive singles by their bits, in halves, which NumPy sorts in linear time."""
    bits = ~heights.view(np.uint32)
    order = np.argsort(bits.astype(np.uint16), kind="stable")
    return order[np.argsort((bits >> 16).astype(np.uint16)[order], kind="stable")]


def largest_of_all(enhancers: Sequence[Enhancer], scores: Sequence[Array]) -> float:
    """Return the greatest enhanced value of some outcomes' scores."""
    return max(map(Enhancer.largest, enhancers, scores))
