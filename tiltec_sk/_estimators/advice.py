"""Signs in the data that the test which was asked for does not suit them."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from scipy.stats import t as student

from tiltec_sk._design.base import Design
from tiltec_sk._inference.decisions import Inference
from tiltec_sk._input.trials import BubbleTrials
from tiltec_sk._results.settings import Settings
from tiltec_sk._spaces.parts import ByPart
from tiltec_sk._utils.arrays import TINY, Array
from tiltec_sk._utils.messages import Message, advise, concerning, warn

_CLEARLY_RELATED = 3.0  # in standard errors
_CLEARLY_CURVED = 3.5  # stricter, since each confound is another chance of a false alarm
_CLEARLY_SKEWED = 1e-3  # a p-value, over the images
_HARMLESS_SKEW = 0.05  # moves the error rate of twenty images by about a tenth of itself
_FALSE_ALARMS = 0.005  # the share of studies without any effect that may be called reversed


def warn_of_curves(design: Design, confounds: Array, names: list[str]) -> None:
    """Test each confound's squared rank against what the design leaves of the labels."""
    ranks = pd.DataFrame(confounds).rank().to_numpy()
    statistics = design.standardize((ranks - ranks.mean(axis=0)).T ** 2) @ design.observed
    for name, statistic in zip(names, statistics, strict=True):
        if abs(statistic) > _CLEARLY_CURVED:
            warn(
                f"The labels follow confound {name} along a curve that the model lacks "
                f"(Z = {abs(statistic):.1f}), so p-values can be too small. Add its square as "
                "another confound, or cut it into categories."
            )


def warn_of_totals(design: Design, totals: dict[Any, Array]) -> None:
    """Test the ranks of each part's totals against the labels, and name the closest."""
    if not totals:
        return
    ranks = pd.DataFrame(list(totals.values())).rank(axis=1).to_numpy()
    statistics = design.standardize(ranks) @ design.observed
    if abs(statistic := statistics[closest := np.abs(statistics).argmax()]) > _CLEARLY_RELATED:
        with concerning("part", list(totals)[closest]):
            warn(
                "The labels are related to each image's total, such as its bubble count or lesion "
                f"volume (Z = {statistic:.1f}), so locations can be significant for that reason "
                "alone. "
                + advise(
                    "Set {adjust_total:True} to ask where the images matter beyond their total."
                )
            )


def check_one_sample(X: Any, y: Any, confounds: Any, groups: Any) -> None:
    """Refuse what a one-sample test would otherwise ignore."""
    if any(isinstance(part, BubbleTrials) for part in ByPart.of(X).values()):
        raise ValueError(
            "one_sample=True tests one map a person, not trials. Make those maps with "
            "classification_images(trials, correct, groups=observers)."
        )
    if y is not None:
        raise ValueError(
            "one_sample=True tests the images' mean against zero, and takes no y. Call fit(X), or "
            "turn one_sample off to relate the images to y."
        )
    if confounds is not None:
        raise ValueError(
            "one_sample=True takes no confounds: the mean at their average is the plain mean. "
            "Leave them out, or test one of them as y."
        )
    if groups is not None:
        raise ValueError(
            "one_sample=True takes no groups: every image must come from another person. "
            "Average each person's images first, or leave groups out."
        )


def warn_if_skewed(values: Array, signs: tuple[int, ...]) -> None:
    """Warn if ``(locations, images)`` values are skewed so that sign flips favour a tested tail.

    Locations are correlated but images are not, so each image's mean cube is one observation.
    """
    residuals = values - values.mean(axis=1, keepdims=True, dtype=float)
    residuals /= residuals.std(axis=1, keepdims=True) + TINY
    cubes = (residuals * residuals * residuals).mean(axis=0)
    skew, error = cubes.mean(), cubes.std(ddof=1) / np.sqrt(len(cubes))
    clear = abs(skew) > max(error * student.isf(_CLEARLY_SKEWED, len(cubes) - 1), _HARMLESS_SKEW)
    if clear and -np.sign(skew) in signs:
        warn(
            f"The images' values are skewed ({skew:.2f}), but sign flips assume that they are "
            "symmetric, so p-values can be too small. Use normal scores, such as those of "
            "classification_images, rather than Z maps or raw values."
        )


def warn_if_reversed(inference: Inference, statistic: Array, settings: Settings) -> None:
    """Warn if more locations pass the threshold in the direction that was not tested."""
    outcome = settings.of_trials.outcome
    if outcome is None or len(inference.signs) > 1:
        return
    scores = inference.signs[0] * inference.pointwise.score(statistic)
    level = inference.peak_level()
    clear = -ndtri(ndtr(-level) * min(_FALSE_ALARMS / inference.p, 1))
    tested, opposite = np.count_nonzero(scores >= level), np.count_nonzero(-scores >= level)
    if opposite > tested and -scores.min() >= clear:
        flag = "--worse" if settings.each_image == "patient" else "--alternative"
        warn(
            f"More locations have extreme scores in the opposite direction ({opposite:,}) than in "
            f"the one tested ({tested:,}). Check "
            + Message("alternative", flag)
            + f" against how {outcome} is coded; if it is right, keep it."
        )
