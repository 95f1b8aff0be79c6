"""Threshold-free cluster enhancement, integrated exactly.

Smith, S. M. and Nichols, T. E. (2009). Threshold-free cluster enhancement. NeuroImage 44, 83-98.
"""

import math

import numpy as np

from tiltec_sk._compiled.compiling import helper, kernel
from tiltec_sk._compiled.lanes import prefetch
from tiltec_sk._compiled.layout import DIGIT_BITS
from tiltec_sk._utils.arrays import Array

_EXTENT, _REACHED, _GATHERED, _INHERITED = range(4)  # the columns of `clusters`
_AHEAD = 8  # positions, by which their neighbours are fetched early
_DIGIT = np.uint64(DIGIT_BITS)
_HALF_WORD = np.uint64(32)  # bits
_ONE_DIGIT = np.uint64(2**DIGIT_BITS - 1)


@kernel
def sort_positive(bits: Array, words: Array, starts: Array) -> int:
    """Sort the positive ones of some singles into the second row of `words`, and count them.

    They come as their `bits`, which are in the same order, and are sorted a digit at a time. A word
    has them in its higher half, and their position in its lower. The first row is room for that,
    and so is a row of zeros in `starts` for each of three digits.
    """
    count = np.uint64(0)
    for j in range(np.uint64(len(bits))):  # without a branch, which could not be predicted
        words[0, count] = np.uint64(bits[j]) << _HALF_WORD | j
        count += np.uint64(bits[j] > 0)
    for i in range(count):
        for digit in range(3):
            starts[digit, _digit(words[0, i], digit)] += 1
    for digit in range(3):
        source = np.uint64(digit % 2)
        total = 0
        for value in range(starts.shape[1]):
            n_with_value = starts[digit, value]
            starts[digit, value] = total
            total += n_with_value
        for i in range(count):
            word = words[source, i]
            words[np.uint64(not source), starts[digit, _digit(word, digit)]] = word
            starts[digit, _digit(word, digit)] += 1
    return int(count)


@helper
def _digit(word: np.uint64, digit: int) -> np.uint64:
    return (word >> (_HALF_WORD + np.uint64(digit) * _DIGIT)) & _ONE_DIGIT


@kernel
def enhance(
    positions: Array, heights: Array, neighbours: Array, weights: Array, labels: Array,
    links: Array, parents: Array, clusters: Array, marks: Array, totals: Array,
) -> int:  # fmt: skip
    """Integrate ``sqrt(extent) * height**2`` over `heights`, which are positive and never rise.

    Each position in turn founds a cluster, or joins those beside it into the oldest. Until its next
    member comes a cluster does not grow, so that stretch of the integral has a closed form.

    A position's enhanced value is its cluster's entry of `totals`, less its own of `marks`. Its
    cluster is its entry of `labels`. These must be zero at first, as must one more, to which a
    missing neighbour points. Clusters count from one, and their number is returned. `links`,
    `parents` and `clusters` are room for them.
    """
    positions = positions[0]  # these three come `strided`
    heights = heights[0]
    weights = weights[0]
    count = 0
    last = len(positions) - 1
    links[0] = 0
    for i in range(len(positions)):
        here = positions[i]
        soon = positions[min(i + _AHEAD, last)]
        height = np.float64(heights[i])
        cube = height * height * height * (1 / 3)
        prefetch(neighbours, (positions[min(i + 2 * _AHEAD, last)], 0))
        prefetch(weights, (soon,))
        # Mostly there is one cluster beside it. That is found without a branch on each neighbour.
        root = np.uint32(0)
        older = np.uint32(-1)
        for k in range(np.uint64(neighbours.shape[1])):
            prefetch(labels, (neighbours[soon, k],))
            label = links[links[labels[neighbours[here, k]]]]
            root = max(root, label)
            older = min(older, np.uint32(label - 1))
        if not root:
            count += 1
            root = links[count] = parents[count] = np.uint32(count)
            clusters[root, _EXTENT] = clusters[root, _REACHED] = clusters[root, _GATHERED] = 0
        elif older + 1 != root or links[root] != root:
            older_root = _find(links, np.uint32(older + 1))
            other = _find(links, root)
            root = older_root
            root = _merge(links, parents, clusters, root, other, cube)
            for k in range(np.uint64(neighbours.shape[1])):
                other = links[links[labels[neighbours[here, k]]]]
                if (other != 0) & (other != root):
                    root = _merge(links, parents, clusters, root, _find(links, other), cube)
        labels[here] = root
        marks[i] = _descend(clusters, root, cube)
        clusters[root, _EXTENT] += weights[here]
    for number in range(1, count + 1):
        if parents[number] == number:
            totals[number] = _descend(clusters, np.uint64(number), 0.0)
        else:
            shared = totals[parents[number]] - clusters[number, _INHERITED]
            totals[number] = clusters[number, _GATHERED] + shared
    return count


@helper
def _merge(links: Array, parents: Array, clusters: Array, one: int, other: int, cube: float) -> int:
    """Make one cluster of two, if they are not one already, and return it."""
    older = min(one, other)
    newer = max(one, other)
    if older != newer:
        links[newer] = parents[newer] = older
        clusters[newer, _INHERITED] = _descend(clusters, older, cube)
        _descend(clusters, newer, cube)
        clusters[older, _EXTENT] += clusters[newer, _EXTENT]
    return older


@helper
def _descend(clusters: Array, number: int, cube: float) -> float:
    """Carry a cluster's integral down to a height, given a third of its cube, and return it."""
    step = clusters[number, _REACHED] - cube
    clusters[number, _GATHERED] += math.sqrt(clusters[number, _EXTENT]) * step
    clusters[number, _REACHED] = cube
    return clusters[number, _GATHERED]


@helper
def _find(links: Array, label: int) -> int:
    """Return the cluster that has taken one in, and link straight to it."""
    root = links[label]
    while links[root] != root:
        links[root] = links[links[root]]
        root = links[root]
    links[label] = root
    return root
