"""Two classes. With confounds, they are independent draws from a fitted logistic model.

Residuals of binary labels are not exchangeable, since their variance follows the confounds.

Dey, R., Schmidt, E. M., Abecasis, G. R. and Lee, S. (2017). A fast and accurate algorithm to test
for binary phenotypes and its application to PheWAS. American Journal of Human Genetics 101, 37-49.
Firth, D. (1993). Bias reduction of maximum likelihood estimates. Biometrika 80, 27-38.
"""

import numpy as np
from scipy.special import expit, log_expit

from tiltec_sk._compiled.layout import as_rows
from tiltec_sk._model.adjustment import Adjustment, informative_images
from tiltec_sk._model.base import Design, NothingToTestError
from tiltec_sk._model.nuisance import LEAST_FREEDOM, Nuisance, stratum_sizes
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._saddlepoint.independent import Bernoulli
from tiltec_sk._saddlepoint.law import Law
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import UNADJUSTED, warn
from tiltec_sk._utils.parallel import CACHE_VALUES, batches

_CERTAIN = 1e-8  # a fitted probability this near 0 or 1 leaves nothing for an image to explain
_MOST_STEPS = 200  # under separation Newton's method gains one logit a step
_MOST_HALVINGS = 30
_LEAST_GAIN = 1e-12  # rounding in the log likelihood
_LEAST_WEIGHT = 1e-14  # rounding in a probability
_SLACK = 1 + 1e-5  # so that single precision never puts the data beyond their own bound


def logistic_design(outcome: Outcome) -> Design:
    """Shuffle the labels or, if there is anything to adjust for, draw them from their model."""
    order = informative_images(outcome)
    labels = outcome.labels.values[order]
    # Two classes are worth as many images as if both had the size of the rarer.
    rarer = min(labels.mean(), 1 - labels.mean())
    adjustment = Adjustment.of(outcome, order, worth=round(2 * rarer * len(order)))
    if not adjustment.nuisance.rank:
        return adjustment.exchange(outcome.labels.values)
    design = _fitted_design(labels, outcome.groups[order], adjustment)
    design.of_changes = outcome.of_changes
    return design


def _fitted_design(labels: Array, groups: Array, adjustment: Adjustment) -> "LogisticDesign":
    """Fit the labels to the terms, without the images whose labels the trends already settle."""
    order, terms, trends, _ = adjustment
    # A certain prediction that is wrong is an outlier, not separation, and stays in.
    kept = np.abs(labels - fit_logistic(labels, stratum_sizes(groups), trends)) > _CERTAIN
    sizes = stratum_sizes(groups[kept])
    if not kept.any() or Nuisance(sizes, terms[kept]).freedom < LEAST_FREEDOM:
        raise NothingToTestError(
            "The confounds (or the image totals) predict the labels perfectly: this is complete "
            "separation, and leaves nothing for the images to explain. Use fewer confounds, merge "
            "rare categories, " + UNADJUSTED + ", or use a continuous outcome."
        )
    if not kept.all():
        warn(
            f"The confounds predict the labels of {np.count_nonzero(~kept)} images with certainty "
            "(quasi-separation), so these carry no information and do not affect the result."
        )
    means = np.clip(
        fit_logistic(labels[kept], sizes, terms[kept], firth=True), _CERTAIN, 1 - _CERTAIN
    )
    return LogisticDesign(labels[kept], means, order[kept], sizes, terms[kept])


def fit_logistic(labels: Array, sizes: Array, terms: Array, *, firth: bool = False) -> Array:
    """Return fitted probabilities, with an intercept for each stratum.

    Under separation those of maximum likelihood converge to 0 or 1 for the separated images, and
    to the right values for the rest, which a solver that watches the coefficients cannot offer.
    Firth's stay inside, and do not overstate how well a small study predicts its labels.
    """
    logits = np.zeros(len(labels))
    for _ in range(_MOST_STEPS):
        chances = expit(logits)
        others = expit(-logits)
        model = Nuisance(sizes, terms, np.maximum(chances * others, _LEAST_WEIGHT))
        # Firth's penalty gives each image half its leverage more of either outcome.
        extra = model.leverages / 2 if firth else 0
        counts = np.array([labels + extra, 1 - labels + extra])
        working = (counts[0] * others - counts[1] * chances) / model.weights
        step = working - model.residual(working)
        before = _log_likelihood(counts, logits)
        step /= 1 + 2 * np.max(extra)  # or it overshoots by the leverage, and swings for ever
        for _ in range(_MOST_HALVINGS):
            if (gain := _log_likelihood(counts, logits + step) - before) >= -_LEAST_GAIN:
                break
            step /= 2
        logits = logits + step
        if gain < _LEAST_GAIN:
            break
    return expit(logits)


def _log_likelihood(counts: Array, logits: Array) -> float:
    return counts[0] @ log_expit(logits) + counts[1] @ log_expit(-logits)


class LogisticDesign(Design):
    """Rao's test, by the saddlepoint approximation.

    Parameters
    ----------
    labels, means : ndarray of shape (n,)
        Zeros and ones, stratum by stratum, and their fitted probabilities.
    order : ndarray of shape (n,)
        The image that each label belongs to.
    sizes, terms
        As for `Nuisance`.
    """

    name = "logistic"
    two_classes = True
    of_changes = False  # as in `Outcome`

    def __init__(
        self, labels: Array, means: Array, order: Array, sizes: Array, terms: Array
    ) -> None:
        self.order = order
        self.outcomes = labels
        self.means = means
        self.unit = 1.0
        weights = means * (1 - means)
        self.nuisance = Nuisance(sizes, terms, weights)
        self.gains = np.ones(len(means))
        self.observed = weights * self.nuisance.residual((labels - means) / weights)
        # Fitted variances are too small by the factor 1 - leverage, which matters in small
        # studies and small groups. The statistic itself is left as it is.
        self.scales = 1 / self.nuisance.shrinkage
        self.variances = weights * self.scales**2

    def compress(self, tiles: Array) -> Array:
        return as_rows(tiles, self.scales)

    def bounds(self, values: Array, factor: Array) -> Array:
        """Given the fitted model, a voxel can do no more than have all its patients in one class.

        The law goes on beyond that, by way of the small values that the projection leaves in every
        other image, and would count the voxel as a test at levels that it cannot reach. Of changes,
        those that rise can be in one class, and those that fall in the other.
        """
        low = values.min(axis=0)
        high = values.max(axis=0).astype(float)
        weights = np.zeros((2, len(values)))
        fitted = self.outcomes - self.observed
        weights[:, self.order] = fitted, 1 - fitted
        above = np.zeros((2, len(factor)))
        for part in batches(len(values), 2 * CACHE_VALUES // len(factor)):
            above += weights[:, part] @ np.subtract(values[part], low, dtype=float)
        below = np.outer(weights.sum(axis=1), high - low) - above
        farthest = np.minimum(above, below[::-1])
        if self.of_changes:
            both_ways = weights @ np.maximum(values, 0) - weights[::-1] @ np.minimum(values, 0)
            farthest = np.minimum(farthest, both_ways)
        return farthest * factor * _SLACK

    def law(self, compressed: Array) -> Law:
        return Bernoulli(compressed, self.means, self.scales)

    def log_extreme(self, x: Array, sign: int) -> Array:
        return (sign * x > 0) @ np.log(self.means) + (sign * x < 0) @ np.log1p(-self.means)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        # Drawing whether each outcome changes gives mirrored draws for mirrored labels.
        changes = rng.random((size, len(self.means))) < np.abs(self.outcomes - self.means)
        return ((((self.outcomes > 0) ^ changes) - self.means) * self.scales).astype(np.float32)

    def standings(self, rng: np.random.Generator) -> Array:
        within = rng.random(len(self.means))
        return np.where(self.outcomes > 0, 1 - within * self.means, within * (1 - self.means))

    def deal(self, ranks: Array, rng: np.random.Generator) -> Array:
        positive = self.nuisance.uniform_at(ranks, rng) > 1 - self.means
        return ((positive - self.means) * self.scales).astype(np.float32)
