"""Classes that scatter differently: when to allow for it, and when to warn.

The warning tests whether the images that weigh most in the difference have larger mean squares than
the others.
"""

from dataclasses import replace

import numpy as np
from scipy.stats import t as student

from tiltec_sk._input.prepare import Images
from tiltec_sk._model.adjustment import Adjustment
from tiltec_sk._model.base import NothingToTestError
from tiltec_sk._model.families.welch import welch_design
from tiltec_sk._model.nuisance import varying
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._model.scatter import Scatter, clear_skew
from tiltec_sk._spaces.parts import ByPart
from tiltec_sk._stacks.base import cut_blocks
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import advise, warn
from tiltec_sk._utils.parallel import Runner

_SAMPLED = 2000  # locations of each part; they give a variance to a few percent
_FEWEST_A_CLASS = 3  # images; a variance from two says next to nothing
# The share of studies with equal spreads that may be warned of a lax test, and of a strict one.
_FALSE_ALARMS = {1: 0.025, -1: 0.005}
_HARMLESS = 1.4  # the factor by which the error rate may be off
_CLEARLY_SKEWED = 0.01  # a p-value, over the images
_UNEQUAL = advise("{equal_var:False}")


def with_own_spreads(
    outcome: Outcome, images: ByPart[Images], rows: Array, runner: Runner
) -> Outcome:
    """Let the classes of an outcome, which the images in `rows` have, scatter differently."""
    if outcome.labels.classes is None:
        raise ValueError(
            _UNEQUAL + f" lets classes scatter differently, but {outcome.labels.name} is a number. "
            "Leave it out, or give the classes as words."
        )
    if all(part.are_masks for part in images.values()):
        warn("Masks with equal means scatter alike, so " + _UNEQUAL + " changes nothing.")
        return outcome
    if _is_paired(outcome):
        warn("A paired test does not assume equal spreads, so " + _UNEQUAL + " changes nothing.")
        return outcome
    if (fewest := _smallest_class(outcome)) < _FEWEST_A_CLASS:
        raise NothingToTestError(
            _UNEQUAL + f" needs {_FEWEST_A_CLASS} images or more in each class, but one has "
            f"{fewest}. Leave that class out, or leave the option out to assume equal spreads."
        )
    sample = np.vstack([_sample(part, runner)[:, rows] for part in images.values()])
    return replace(outcome, family=welch_design, sample=sample)


def has_classes_to_compare(outcome: Outcome) -> bool:
    """Tell whether an outcome has classes of different images, with enough of them for a spread."""
    if outcome.labels.classes is None or _is_paired(outcome):
        return False
    return _smallest_class(outcome) >= _FEWEST_A_CLASS


def warn_of_spreads(
    outcome: Outcome, values: Array, level: float, signs: tuple[int, ...], *, can_weigh: bool
) -> None:
    """Warn where ``(locations, images)`` measures scatter in a way that misleads the test.

    `level` is about the score at which a location is significant. `can_weigh` says whether the
    other options go with ``equal_var=False``.
    """
    order = varying(outcome.labels.values, outcome.groups)
    try:
        scatter = Scatter.of(outcome, Adjustment.of(outcome, order, len(order)), values)
    except NothingToTestError:  # another family's terms fit, and these do not
        return
    if not len(scatter.residuals):
        return
    if outcome.family is welch_design:
        _warn_if_skewed(scatter, level, signs)
    else:
        _warn_if_unequal(scatter, level, can_weigh)


def _warn_if_unequal(scatter: Scatter, level: float, can_weigh: bool) -> None:
    """Test whether the images that weigh most in the difference have other mean squares."""
    side = 1 if scatter.inflation > 1 else -1
    log_factor = level**2 / 2 * (1 - 1 / scatter.inflation)  # in the normal tail at that level
    if abs(log_factor) < np.log(_HARMLESS):
        return
    # Cube roots of mean squares are nearly normal (Wilson and Hilferty, 1931).
    correlation = np.corrcoef(np.cbrt(scatter.squares), scatter.contrast**2)[0, 1]
    freedom = len(scatter.classes) - 2
    limit = student.isf(_FALSE_ALARMS[side], freedom)
    if side * correlation < limit / np.sqrt(freedom + limit**2):
        return
    ratio = np.sqrt(scatter.variances.max() / scatter.variances.min())
    harm = "that can pass for a difference in the mean, with p-values that are too small"
    if side < 0:
        harm = "that makes the test too strict"
    fix = "Set " + _UNEQUAL + "."
    if not can_weigh:
        fix = "Set " + _UNEQUAL + advise(", and leave {family} and {null} at their defaults.")
    warn(
        f"The classes' images differ in spread: one class scatters {ratio:.2g} times as much as "
        f"another. In classes of unequal size {harm}. " + fix
    )


def _warn_if_skewed(scatter: Scatter, level: float, signs: tuple[int, ...]) -> None:
    """Warn if skewed values, which the two classes do not cancel, favour a tested tail."""
    deviations = np.sqrt(scatter.variances)
    skew = clear_skew(scatter.residuals / deviations, _CLEARLY_SKEWED)
    if not skew:
        return
    weights = scatter.contrast * deviations
    of_difference = skew * np.sum(weights**3) / np.sum(weights**2) ** 1.5
    # A studentised mean's tail grows by exp(-skew * level**3 / 3), against the skew.
    if max(-sign * of_difference for sign in signs) * level**3 / 3 > np.log(_HARMLESS):
        warn(
            f"The images' values are skewed ({skew:.2f}), and with " + _UNEQUAL + " that makes "
            "p-values too small, since the classes differ in size or spread. Transform the values "
            "so that they are symmetric, as by logarithms."
        )


def _is_paired(outcome: Outcome) -> bool:
    return bool(np.bincount(outcome.groups).max() <= 2)


def _smallest_class(outcome: Outcome) -> int:
    return int(np.unique(outcome.class_codes, return_counts=True)[1].min())


def _sample(images: Images, runner: Runner) -> Array:
    """Read evenly spaced locations, ``(locations, images)``."""
    locations = images.space.locations
    inside = np.zeros_like(images.space.inside)
    inside[locations[:: -(-len(locations) // _SAMPLED)]] = True
    blocks = cut_blocks(images.stack, inside)
    return np.hstack(list(runner.run([block.read for block in blocks], "Sampling"))).T
