"""Signs in the data that the test which was asked for does not suit them."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import f as fisher
from scipy.stats import rankdata

from tiltec_sk._inference.decisions import Inference
from tiltec_sk._input.prepare import Images
from tiltec_sk._input.trials import BubbleTrials
from tiltec_sk._model.base import Design
from tiltec_sk._model.scatter import clear_skew
from tiltec_sk._results.settings import Settings
from tiltec_sk._spaces.parts import ByPart, Parts
from tiltec_sk._utils.arrays import TINY, Array
from tiltec_sk._utils.messages import UNADJUSTED, Message, advise, concerning, option, warn
from tiltec_sk._validation.outcomes import Labels

_CLEARLY_RELATED = 3.0  # in standard errors
_CLEARLY_SKEWED = 1e-3  # a p-value, over the images
_HARMLESS_SKEW = 0.05  # moves the error rate of twenty images by about a tenth of itself
_CLEAR_TREND = 1e-2  # a p-value, over the images
_HARMLESS_TREND = 0.003  # raises the error rate by about a fifth of itself
_FALSE_ALARMS = 0.005  # the share of studies without any effect that may be called reversed
_PILED_UP = 1 / 3  # with this share at one end, the residuals' shape follows the fitted value
_FEW_GRADES = 7  # all of Rankin's


def warn_of_coarse_outcome(labels: Labels, *, takes_family: bool) -> None:
    """Point out numbers that a linear model adjusts badly: with a floor, or of few grades."""
    counts = np.unique(labels.values, return_counts=True)[1]
    if counts.max() == 1:  # so few values come of few images, and are no grades
        return
    at_an_end = max(counts[0], counts[-1]) / counts.sum()
    ordinal = advise('Use {family:"ordinal"}, which models the order of the outcomes.')
    if at_an_end >= _PILED_UP:
        warn(
            f"{at_an_end:.0%} of the outcomes are at their floor or ceiling. A linear model "
            "adjusts such an outcome badly, and can give p-values that are too small. "
            + (ordinal if takes_family else "Test the two classes, at that end or not, instead.")
        )
    elif len(counts) <= _FEW_GRADES and takes_family:
        warn(
            f"The outcome has only {len(counts)} different values. A linear model adjusts such "
            "grades badly, and can miss effects. " + ordinal
        )


def relate_totals(design: Design, totals: dict[Any, Array]) -> dict[Any, float]:
    """Return the Z of the ranks of each part's totals, where it is clearly not zero."""
    if not totals:
        return {}
    ranks = rankdata(list(totals.values()), axis=1)
    statistics = zip(totals, design.standardize(ranks) @ design.observed, strict=True)
    return {part: z for part, z in statistics if abs(z) > _CLEARLY_RELATED}


def warn_of_totals(related: dict[Any, float], images: ByPart[Images]) -> None:
    """Name the part whose totals are closest to the labels.

    The sum of signed values is no amount of anything, and follows any location that matters.
    """
    amounts = [part for part in related if not images[part].survey.is_signed]
    if not amounts:
        return
    closest = max(amounts, key=lambda part: abs(related[part]))
    with concerning("part", closest):
        warn(
            "The labels are related to each image's total, such as its bubble count or lesion "
            f"volume (Z = {related[closest]:.1f}), so locations can be significant for that "
            + advise("reason alone. Set {adjust_total:True} to ask where the images matter more ")
            + "than elsewhere. That pushes all other locations the opposite way, so it suits a "
            "one-sided test."
        )


def warn_if_pushed(inference: Inference, statistic: Array, total_signs: dict[Any, int]) -> None:
    """Warn of findings that adjusting for a total may have made.

    For a given total, more in a place that matters means less elsewhere. So a real effect that
    the total shares gives the rest of the image the opposite sign.
    """
    if not any(-sign in inference.signs for sign in total_signs.values()):
        return
    scores = inference.pointwise.score(statistic)
    level = inference.peak_level()
    is_significant = inference.significant(statistic)
    parts = Parts.split(inference.space)
    start = 0
    for part, space in parts.items():
        own = slice(start, start + len(space))
        start = start + len(space)
        along = total_signs.get(part, 0) * scores[own]
        if along.max() >= level and (pushed := np.count_nonzero(is_significant[own] & (along < 0))):
            with concerning("part", part):
                warn(
                    f"{pushed:,} significant locations go against the images' total, while others "
                    "go clearly with it. Adjusting for a total pushes the rest of the image away "
                    "from a real effect, so those findings may be only that. They show that a "
                    "place matters less than others, not that it has the opposite effect: "
                    + UNADJUSTED
                    + " to see whether they remain."
                )


def warn_of_damage(images: ByPart[Images], settings: Settings) -> None:
    """Warn where a test for more damage is run on a measure, whose low values may be the damage."""
    assumed = settings.each_image == "patient" and settings.damage is None
    if assumed and len(settings.signs) == 1 and any(p.is_measure for p in images.values()):
        warn(
            "These images hold a measure everywhere, and --worse took its higher values as the "
            "damage. If low values are the damage, as in thickness or anisotropy, the test went "
            "the wrong way: add --damage lower. Otherwise confirm it with --damage higher."
        )


def check_one_sample(X: Any, y: Any, groups: Any) -> None:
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
    if groups is not None:
        raise ValueError(
            "one_sample=True takes no groups: every person counts once. "
            "Give each image's person as subjects. For two conditions a person, turn one_sample "
            "off and give the condition as y."
        )


def warn_if_skewed(values: Array, signs: tuple[int, ...]) -> None:
    """Warn if ``(locations, images)`` values are skewed so that sign flips favour a tested tail."""
    residuals = values - values.mean(axis=1, keepdims=True, dtype=float)
    residuals /= residuals.std(axis=1, keepdims=True) + TINY
    skew = clear_skew(residuals, _CLEARLY_SKEWED)
    if abs(skew) > _HARMLESS_SKEW and -np.sign(skew) in signs:
        warn(
            f"The images' values are skewed ({skew:.2f}), but sign flips assume that they are "
            "symmetric, so p-values can be too small. Use normal scores, such as those of "
            "classification_images, rather than Z maps or raw values."
        )


def warn_if_spread_follows(values: Array, basis: Array) -> None:
    """Warn if the spread of one sample's standardised values follows a `basis` of its confounds.

    A large mean then goes with a large fitted effect of the confounds, and so with small residuals.
    """
    shares = (values * values).mean(axis=0)
    explained = np.sum((basis @ shares) ** 2)
    freedom = len(shares) - len(basis) - 1
    if explained <= _HARMLESS_TREND:
        return
    noise = (shares.var() * len(shares) - explained) / freedom
    if explained > noise * len(basis) * fisher.isf(_CLEAR_TREND, len(basis), freedom):
        warn(
            "The images' spread changes with the confounds, which can make p-values too small. "
            "Leave those confounds out: that tests the same mean, on the safe side."
        )


def warn_if_reversed(inference: Inference, statistic: Array, settings: Settings) -> None:
    """Warn if more locations pass the threshold in the direction that was not tested."""
    outcome = settings.of_trials.outcome
    if outcome is None or len(inference.signs) > 1:
        return
    if settings.contrast in ("classes", "levels"):  # more in one class is less in all the others
        return
    scores = inference.signs[0] * inference.pointwise.score(statistic)
    level = inference.peak_level()
    clear = -ndtri(ndtr(-level) * min(_FALSE_ALARMS / inference.p, 1))
    tested = np.count_nonzero(scores >= level)
    opposite = np.count_nonzero(-scores >= level)
    if settings.of_trials.total_adjusted:  # which pushes many locations away from a real peak
        clear = max(clear, scores.max())
    if opposite > tested and -scores.min() >= clear:
        flag = "--alternative"
        if settings.each_image == "patient":
            flag = "--worse" if settings.quantity == "damage" else "--damage, and --worse"
        warn(
            f"More locations have extreme scores in the opposite direction ({opposite:,}) than in "
            f"the one tested ({tested:,}). Check "
            + Message("alternative", flag)
            + f" against how {outcome} is coded; if it is right, keep it."
        )


def warn_too_small(n_images: int, p: float, remedy: str) -> None:
    """Say that nothing can be significant, and what would help."""
    warn(
        f"This design is too small to reach significance: with these {n_images} "
        f"images no location can reach p <= {p:g}, however strong the effect, so an "
        "empty result is no evidence of absence. " + remedy
    )


def what_would_help(inference: Inference, settings: Settings, images: ByPart[Images]) -> str:
    """Name only what could let a thresholder find something, where it now cannot."""
    reach = max(inference.pointwise.reach(sign).max() for sign in inference.signs)
    too_few_counted = inference.correction.p_value(np.array([np.inf]))[0] > inference.p
    if too_few_counted and not settings.enumerated:
        count = "calibrate" if settings.calibrate else "n_permutations"
        return "It needs " + option(count) + " well above 1 / p."
    if too_few_counted or ndtr(-reach) * len(inference.signs) > inference.p:
        return "It needs more images."
    others = "a smaller mask or more images."
    # Z tells a large effect from a huge one, but not in masks, whose values are all alike.
    if settings.statistic == "score" and any(part.mark is None for part in images.values()):
        return (
            Message('Try PermutationThresholder(statistic="z"), ', "Try --statistic z, ") + others
        )
    if not settings.n_relabellings:
        return advise("Try {calibrate:True}, ") + others
    return "It needs " + others
