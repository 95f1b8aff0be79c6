"""Each location's log odds ratio, without fitting the whole model again there.

A person's score is a weighted sum, over the cuts k, of whether they lie above it, less the chance
of that. So the statistic is the score of a logistic regression of those indicators, with the
weights w, and the estimate b solves that regression's equations:

    sum over people and cuts of w * (expit(shift + (stretch - 1) * u + b * x) - expit(-u)) * z = 0

for z = 1 and z = u, and equals the statistic for z = x. Here u is the fitted log odds of lying
below the cut, and x the location's value. The shift and the stretch refit the cuts and the
confounds, whose effects grow once a location explains part of the outcome. The sums run over the
same few nodes as the statistic's law does.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import empty, padded
from tiltec_sk._saddlepoint.scores import Kinds, weighted_rule
from tiltec_sk._utils.arrays import TINY, Array

_PRIOR = 5.0  # standard deviation of the log odds ratio over the range of a location's values
_CERTAIN = 1e-9  # a cut that someone is this sure to lie beyond says nothing of them


@dataclass(frozen=True)
class OddsRatios:
    """For each kind of image, a few `logits` that stand for its cuts, and their `weights`."""

    logits: Array
    weights: Array

    @classmethod
    def of(cls, kinds: Kinds, below: Array, rises: Array) -> "OddsRatios":
        """Take each person's chance to lie `below` each inner cut, and how their score `rises`."""
        below = np.clip(below, _CERTAIN, 1 - _CERTAIN)
        information = rises * below * (1 - below)
        logits = []
        weights = []
        for members in kinds.members:
            own = information[members].ravel() / len(members)
            points, shares = weighted_rule(below[members].ravel(), own)
            logits.append(logit(points))
            weights.append(shares / (expit(logits[-1]) * expit(-logits[-1])))
        return cls(np.array(logits), np.array(weights))

    def estimate(self, statistics: Array, nodes: Array, counts: Array) -> Array:
        """Return the log odds ratio for one unit of the nodes, ``(kinds, nodes, locations)``."""
        widths = np.ptp(nodes, axis=(0, 1))
        precisions = padded(np.maximum(widths / _PRIOR, TINY**0.25) ** 2)
        effects = empty(len(statistics))
        rule = padded(nodes), padded(counts)
        _compiled.solve_odds(
            *rule, self.logits, self.weights, padded(statistics), precisions, effects
        )
        return effects[: len(statistics)]
