"""Threshold-free cluster enhancement of the score, with E = 0.5 and H = 2."""

from collections.abc import Sequence

import numpy as np

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import DIGIT_BITS, strided
from tiltec_sk._spaces.base import Space
from tiltec_sk._utils.arrays import Array

_ROUNDED_UP = 1 + 1e-5  # so that single precision cannot put a relabelling below equal data
_WORD = np.dtype([("position", "u4"), ("height", "f4")][:: 1 if np.little_endian else -1])


class Enhancer:
    """Enhances each of the tails `signs` on its own. Each location adds its weight to an extent."""

    def __init__(self, space: Space, weights: Array | None, signs: tuple[int, ...]) -> None:
        self.signs = signs
        self.neighbours = (space.adjacency() % (len(space) + 1)).astype(np.uint32, order="C")
        self.weights = np.broadcast_to(1.0 if weights is None else weights, len(space))

    def enhance(self, score: Array) -> Array:
        """Return the enhanced map, with the sign of the score; zero in an untested tail."""
        enhanced = np.zeros(len(score))
        for sign in self.signs:
            positions = np.flatnonzero(sign * score > 0)
            positions = positions[np.argsort(-sign * score[positions])].astype(np.uint32)
            labels, marks, totals = self._integrate(positions, sign * score[positions])
            enhanced[positions] = sign * np.maximum(totals[labels[positions]] - marks, 0)
        return enhanced

    def largest(self, score: Array) -> float:
        """Return the greatest enhanced value of a relabelling's single-precision scores."""
        highest = 0.0
        for sign in self.signs:
            totals = self._integrate(*_descending(score if sign > 0 else -score))[2]
            highest = totals.max(initial=highest)
        return highest * _ROUNDED_UP

    def alone(self, enhanced: float) -> float:
        """Return the score with which any location reaches a value, even without neighbours."""
        least = self.weights.min(initial=1, where=self.weights > 0)
        return float(np.cbrt(3 * enhanced / np.sqrt(least)))

    def _integrate(self, positions: Array, heights: Array) -> tuple[Array, Array, Array]:
        """Return the labels, marks and totals of `_compiled.enhance`."""
        size = len(positions) + 1
        labels = np.zeros(len(self.weights) + 1, np.uint32)
        room = *np.empty((2, size), np.uint32), np.empty((size, 4))
        marks = np.empty(len(positions))
        totals = np.empty(size)
        if not len(positions):
            return labels, marks, np.zeros(1)
        given = strided(positions), strided(heights), self.neighbours, strided(self.weights)
        count = _compiled.enhance(*given, labels, *room, marks, totals)
        totals[0] = 0
        return labels, marks, totals[: count + 1]


def _descending(score: Array) -> tuple[Array, Array]:
    """Return the positions of positive singles, the highest first, and their heights."""
    words = np.empty((2, len(score)), np.uint64)
    starts = np.zeros((3, 2**DIGIT_BITS), np.uint32)
    count = _compiled.sort_positive(score.view(np.int32), words, starts)
    ranked = words[1, :count].view(_WORD)[::-1]
    return ranked["position"], ranked["height"]


def largest_of_all(enhancers: Sequence[Enhancer], scores: Sequence[Array]) -> float:
    """Return the greatest enhanced value of some outcomes' scores."""
    return max(map(Enhancer.largest, enhancers, scores))
