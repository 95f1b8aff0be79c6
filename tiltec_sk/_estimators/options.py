"""Checks of the estimators' options."""

import copy
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from tiltec_sk._messages import Message, option
from tiltec_sk._nulls import NULL_MODELS
from tiltec_sk._results.wording import SIGNS

DECISIVE = {"extent": "cluster_p", "mass": "mass_p"}
_FORMING_P = (1e-15, 0.05)  # stricter lies beyond the finely spaced levels, and laxer joins all
MOST_RELABELLINGS = 10**7  # a fit keeps three maxima for each
_CALIBRATING = 10_000  # relabellings, which give an error rate of 0.05 to within 0.002


def check_options(estimator: Any) -> None:
    """Refuse a bad option, before any image is read."""
    check_probability(estimator.p, "p")
    check_choice(estimator.alternative, "alternative", SIGNS)
    check_choice(estimator.null, "null", NULL_MODELS)
    if not isinstance(estimator.adjust_total, bool | np.bool_):
        raise ValueError(f"adjust_total must be True or False, got {estimator.adjust_total!r}.")
    forming, (strictest, laxest) = estimator.cluster_forming_p, _FORMING_P
    if forming is not None and not (_is_number(forming) and strictest <= forming <= laxest):
        raise ValueError(
            option("cluster_forming_p") + f" must be an uncorrected p-value from {strictest} to "
            f"{laxest}, such as 0.001; got {forming!r}."
        )
    fwhm = estimator.smoothing_fwhm
    widths = list(fwhm) if isinstance(fwhm, list | tuple) or np.ndim(fwhm) else [fwhm]
    if fwhm is not None and not (widths and all(_is_number(w) and 0 <= w < np.inf for w in widths)):
        raise ValueError(
            option("smoothing_fwhm")
            + f" must be a width of at least zero, or one such width an axis; "
            f"got {fwhm!r}."
        )
    overlap = estimator.min_overlap
    most = np.inf if isinstance(overlap, Integral) else 1
    if overlap is not None and not (_is_number(overlap) and 0 <= overlap <= most):
        raise ValueError(
            "min_overlap must be None, a number of images (an int, such as 10) or a share of them "
            f"(a float up to one, such as 0.1); got {overlap!r}."
        )
    jobs = estimator.n_jobs
    if jobs is not None and not (isinstance(jobs, Integral) and jobs != 0):
        raise ValueError(
            option("n_jobs") + f" must be a number of workers, or -1 for all; got {jobs!r}."
        )
    if hasattr(estimator, "calibrate") and relabellings_asked(estimator.calibrate):
        check_seed(estimator.random_state)
    if hasattr(estimator, "n_permutations"):
        check_choice(estimator.statistic, "statistic", ("score", "z"))
        check_choice(estimator.cluster_statistic, "cluster_statistic", DECISIVE)
        check_relabellings(estimator.n_permutations)
        check_seed(estimator.random_state)


def relabellings_asked(calibrate: Any) -> int:
    """Return how many relabellings `calibrate` stands for."""
    if isinstance(calibrate, bool | np.bool_):
        return _CALIBRATING if calibrate else 0
    check_relabellings(calibrate, "calibrate")
    return int(calibrate)


def check_seed(random_state: Any) -> None:
    """Refuse what cannot seed the draws, without using any of a generator's."""
    draw_seed(copy.deepcopy(random_state))


def check_probability(value: Any, name: str) -> None:
    """Refuse anything but a number strictly between zero and one."""
    if not (_is_number(value) and 0 < value < 1):
        raise ValueError(f"{name} must be a number strictly between 0 and 1, got {value!r}.")


def check_choice(value: Any, name: str, choices: Collection[str]) -> None:
    """Refuse anything but one of some words."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_relabellings(value: Any, name: str = "n_permutations") -> None:
    """Refuse anything but a feasible positive count."""
    if not (
        _is_number(value) and isinstance(value, Integral) and 0 < int(value) <= MOST_RELABELLINGS
    ):
        raise ValueError(
            option(name) + f" must be an integer from 1 to {MOST_RELABELLINGS:,}, got {value!r}."
        )


def draw_seed(random_state: Any) -> int:
    """Return a seed from None, an integer, a ``RandomState`` or a ``Generator``."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    try:
        return int(np.random.default_rng(random_state).integers(2**63 - 1))
    except (TypeError, ValueError):
        raise ValueError(
            option("random_state")
            + " must be a non-negative integer"
            + Message(", None or a NumPy generator", "")
            + f"; got {random_state!r}."
        ) from None


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
