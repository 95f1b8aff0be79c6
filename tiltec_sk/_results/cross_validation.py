"""How well a fine map predicts outcomes that it has not seen."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tiltec_sk._results.records import as_html, as_text
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.parallel import batches

R2 = "R²"
AUC = "AUC"
_RESAMPLES = 2000  # give the ends of a 95% interval to a fortieth of its width
_COUNTS_AT_ONCE = 2**21
_ENDS = (0.025, 0.975)


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """What `FineMapper.cross_validate` found.

    Attributes
    ----------
    predictions : pandas.DataFrame
        One row an image, in their order: its ``fold``, its ``observed`` outcome, the one that was
        ``predicted`` without that fold, and the ``baseline``'s prediction. Two classes count as
        zero and one, and their predictions are probabilities.
    scores : pandas.DataFrame
        The rows ``foci``, ``baseline`` and their difference, ``gain``. Each has its ``estimate``
        over all folds together, and a 95% interval from ``low`` to ``high``. That is from
        resampling the images with their predictions, so it leaves out the luck of the fits.
    metric : str
        "R²", or for two classes "AUC".
    outcome : str
        Its name.
    classes : (str, str) or None
        The negative and the positive class.
    baseline : str
        What the baseline predicts from: the confounds, and the images' totals.

    Examples
    --------
    >>> import numpy as np
    >>> from tiltec_sk import FineMapper
    >>> rng = np.random.default_rng(0)
    >>> images = rng.normal(size=(200, 12, 12))
    >>> checked = FineMapper().cross_validate(images, images[:, 3, 4] > rng.normal(size=200))
    >>> checked.metric, bool(checked.scores.loc["gain", "low"] > 0)
    ('AUC', True)
    """

    predictions: pd.DataFrame
    scores: pd.DataFrame
    metric: str
    outcome: str
    classes: tuple[str, str] | None
    baseline: str

    def __repr__(self) -> str:
        return "CrossValidation: " + as_text([self._summary()], self.scores[:0])

    def _repr_html_(self) -> str:
        return as_html([self._summary()], self.scores[:0])

    def _summary(self) -> str:
        n_folds = self.predictions["fold"].nunique()
        return scores_in_words(self.scores.T.to_dict("list"), self.metric, n_folds, self.baseline)


def scores_in_words(scores: dict, metric: str, n_folds: int | None, baseline: str) -> str:
    """Give the estimate and the interval that `scores` has for each row of that table."""
    foci, alone, gain = (scores[name] for name in ("foci", "baseline", "gain"))
    return (
        f"Cross-validated {metric} over {n_folds} folds is {foci[0]:.2f} (95% interval "
        f"{foci[1]:.2f} to {foci[2]:.2f}), against {alone[0]:.2f} ({alone[1]:.2f} to "
        f"{alone[2]:.2f}) for {baseline} alone. The gain is {gain[0]:.2f} ({gain[1]:.2f} to "
        f"{gain[2]:.2f})."
    )


def score_table(predictions: pd.DataFrame, metric: str, seed: int) -> pd.DataFrame:
    """Return a `CrossValidation`'s scores. Both predictions get the same resamples."""
    observed = predictions["observed"].to_numpy()
    n_images = len(observed)
    measure = _areas if metric == AUC else _explained

    def scores_of(counts: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):  # a resample may hold one outcome
            foci = measure(observed, predictions["predicted"].to_numpy(), counts)
            baseline = measure(observed, predictions["baseline"].to_numpy(), counts)
            return np.array([foci, baseline, foci - baseline])

    rng = np.random.default_rng(seed)
    chances = np.full(n_images, 1 / n_images)
    resampled = np.empty((3, _RESAMPLES))
    for part in batches(_RESAMPLES, _COUNTS_AT_ONCE // n_images + 1):
        resampled[:, part] = scores_of(rng.multinomial(n_images, chances, part.stop - part.start))
    low, high = np.quantile(resampled[:, np.isfinite(resampled).all(axis=0)], _ENDS, axis=1)
    table = {"estimate": scores_of(np.ones((1, n_images)))[:, 0], "low": low, "high": high}
    return pd.DataFrame(table, index=["foci", "baseline", "gain"])


def _explained(observed: Array, predicted: Array, counts: Array) -> Array:
    """Return R² for each row of how often each image counts."""
    means = counts @ observed / len(observed)
    spreads = np.sum(counts * (observed - means[:, None]) ** 2, axis=1)
    return 1 - counts @ (observed - predicted) ** 2 / spreads


def _areas(observed: Array, predicted: Array, counts: Array) -> Array:
    """Return the chance that a positive image is predicted above a negative one. Ties halve."""
    order = np.argsort(predicted)
    starts = np.unique(predicted[order], return_index=True)[1]
    positives = np.add.reduceat((counts * observed)[:, order], starts, axis=1)
    negatives = np.add.reduceat((counts * (1 - observed))[:, order], starts, axis=1)
    below = np.cumsum(negatives, axis=1) - negatives / 2
    return np.sum(positives * below, axis=1) / (positives.sum(axis=1) * negatives.sum(axis=1))
