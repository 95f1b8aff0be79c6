"""Check a thresholder's error rate on the user's own data, and compare methods there."""

import time
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import binomtest

from tiltec_sk._estimators.base import Thresholder, get_fit
from tiltec_sk._estimators.inputs import join_fields
from tiltec_sk._estimators.options import check_probability, check_relabellings, draw_seed
from tiltec_sk._estimators.permutation import PermutationThresholder
from tiltec_sk._estimators.tilted import TiltedECThresholder
from tiltec_sk._inference.decisions import Inference
from tiltec_sk._nulls.field import JointField
from tiltec_sk._nulls.pointwise import Pointwise
from tiltec_sk._relabelling.draws import Relabellings
from tiltec_sk._relabelling.maxima import count_errors, judge_relabellings, null_maxima
from tiltec_sk._spaces.parts import Parts
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import TiltecWarning
from tiltec_sk._utils.parallel import Runner

# The options that all the compared methods share, and those of the tilted one alone.
_SHARED = (
    *("p", "alternative", "null", "mask", "smoothing_fwhm", "search_fwhm", "min_overlap"),
    *("adjust_total", "one_sample", "n_jobs", "verbose"),
)
_CALIBRATION = ("calibrate", "random_state")


@dataclass(frozen=True)
class ErrorRate:
    """A measured family-wise error rate.

    Attributes
    ----------
    rate : float
        The share of relabellings in which anything was significant.
    low, high : float
        Its Clopper-Pearson interval; equal to the rate if every relabelling was tried.
    nominal : float
        The rate that was asked for.
    n_permutations : int
        The number of relabellings that were tried.
    """

    rate: float
    low: float
    high: float
    nominal: float
    n_permutations: int


def measure_error_rate(
    thresholder: Thresholder,
    X: Any,
    *,
    n_permutations: int = 2000,
    confidence: float = 0.95,
    random_state: Any = None,
) -> ErrorRate:
    """Measure a fitted thresholder's family-wise error rate by relabelling.

    Labels are redrawn as `PermutationThresholder` redraws them. With confounds that is under the
    fitted model, so this checks the threshold and not the model. With ``cluster_forming_p`` set,
    the cluster test is measured, and with ``k`` the chance of that many false locations. Where
    nothing matters, the false discovery rate is the family-wise one.

    Parameters
    ----------
    thresholder : TiltedECThresholder or PermutationThresholder
        Fitted.
    X : images
        The stack that it was fitted on, which it does not keep.
    n_permutations : int, default=2000
        The number of relabellings.
    confidence : float, default=0.95
        Of the interval.
    random_state : int, RandomState or Generator, optional
        Seeds the relabellings.

    Returns
    -------
    ErrorRate

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> images = rng.lognormal(size=(60, 16, 16))
    >>> fitted = TiltedECThresholder().fit(images, np.arange(60) < 15)
    >>> error = measure_error_rate(fitted, images, random_state=0)
    >>> error.low < 0.05 < error.high
    True
    """
    fit = get_fit(thresholder)
    inference = fit.inference
    check_probability(confidence, "confidence")
    field, plan = _relabelling(thresholder, X, n_permutations, random_state)
    maxima = partial(null_maxima, field, fit.factors, plan, inference.maximised, inference.signs)
    judge = partial(judge_relabellings, field, fit.factors, plan)
    if test := inference.cluster_test:
        found = maxima(test.level, test.sizes)
        p = test.judge(found.extent, found.mass)[test.decisive]
        errors = np.sum((found.extent > 0) & (p <= inference.p))
    elif enhancer := inference.enhancer:
        errors = np.sum(judge(inference.maximised, enhancer.largest) >= inference.threshold)
    elif inference.cutoff is not None:
        errors = np.sum(judge(Pointwise.normal(len(field.space)), inference.n_discoveries) > 0)
    elif inference.k > 1:
        errors = np.sum(maxima(k=inference.k).peak >= inference.threshold)
    else:
        errors = count_errors(field, fit.factors, plan, [inference.critical()])[0]
    return _error_rate(int(errors), plan, inference.p, confidence)


def compare_methods(
    thresholder: Thresholder,
    X: Any,
    y: Any = None,
    *,
    confounds: Any = None,
    groups: Any = None,
    n_permutations: int = 10_000,
    random_state: Any = None,
) -> pd.DataFrame:
    """Set Gaussian theory, Bonferroni, the tilted method and permutation side by side.

    All four test peaks. Bonferroni corrects the saddlepoint (or exact) pointwise p-values, and
    permutation maximises the score. Error rates come from a second set of relabellings.

    Parameters
    ----------
    thresholder : TiltedECThresholder or PermutationThresholder
        Gives the options, except ``cluster_forming_p``, ``control``, ``k`` and ``statistic``. It
        need not be fitted, and is not changed.
    X : array, list, Niimg, SurfaceImage, BubbleTrials or dict
        The n images, or a dict of named parts of them.
    y : array-like of shape (n,)
        The outcome: two classes or a number.
    confounds : array-like or DataFrame of shape (n, n_confounds), optional
        Nuisance variables.
    groups : array-like of shape (n,), optional
        Strata, such as observers or sites, within which images are compared.
    n_permutations : int, default=10000
        For the permutation test, and again for the error rates.
    random_state : int, RandomState or Generator, optional
        Seeds the relabellings.

    Returns
    -------
    pandas.DataFrame
        One row a method, with its ``threshold`` (on Z for Gaussian theory, else on the score),
        ``error_rate`` and its 95% interval ``error_low`` to ``error_high``, ``n_significant``
        locations and ``seconds``. Bonferroni shares the tilted fit, and its time.

    Examples
    --------
    >>> import numpy as np
    >>> images = np.random.default_rng(0).lognormal(size=(60, 16, 16))
    >>> table = compare_methods(TiltedECThresholder(), images, np.arange(60) < 15, random_state=0)
    >>> table.index.tolist()
    ['gaussian', 'bonferroni', 'tilted', 'permutation']
    """
    check_relabellings(n_permutations)
    rng = np.random.default_rng(draw_seed(random_state))
    given = thresholder.get_params(deep=False)
    options = {name: given[name] for name in _SHARED if name in given}
    calibration = {name: given[name] for name in _CALIBRATION if "calibrate" in given}
    if options["null"] == "gaussian":
        options["null"] = "empirical"
    estimators: dict[str, Thresholder] = {
        "tilted": TiltedECThresholder(**options, **calibration),
        "gaussian": TiltedECThresholder(**options).set_params(null="gaussian"),
        "permutation": PermutationThresholder(
            n_permutations=n_permutations, random_state=rng, **options
        ),
    }
    rows: dict[str, tuple[float, Array, float]] = {}
    with warnings.catch_warnings():
        for name, estimator in estimators.items():
            start = time.perf_counter()
            estimator.fit(X, y, confounds=confounds, groups=groups)
            seconds = time.perf_counter() - start
            rows[name] = estimator.threshold_, get_fit(estimator).inference.critical(), seconds
            warnings.simplefilter("ignore", TiltecWarning)  # the first fit has said it all
        tilted = estimators["tilted"]
        field, plan = _relabelling(tilted, X, n_permutations, rng)
    rows["bonferroni"] = (*_bonferroni(get_fit(tilted).inference), rows["tilted"][2])

    names = ["gaussian", "bonferroni", "tilted", "permutation"]
    table, z = [], get_fit(tilted).statistic
    counts = count_errors(field, get_fit(tilted).factors, plan, [rows[n][1] for n in names])
    for name, errors in zip(names, counts, strict=True):
        threshold, (lower, upper), seconds = rows[name]
        error = _error_rate(int(errors), plan, tilted.p, 0.95)
        found = int(np.sum((z <= lower) | (z >= upper)))
        table.append((threshold, error.rate, error.low, error.high, found, seconds))
    columns = ["threshold", "error_rate", "error_low", "error_high", "n_significant", "seconds"]
    return pd.DataFrame(table, index=pd.Index(names, name="method"), columns=columns)


def _bonferroni(inference: Inference) -> tuple[float, Array]:
    p = inference.p / (len(inference.signs) * len(inference.space))
    critical = inference.critical()
    for sign in inference.signs:
        critical[int(sign > 0)] = inference.pointwise.critical_for_tail(p, sign)
    return float(-ndtri(p)), critical


def _relabelling(
    fitted: Thresholder, X: Any, count: int, random_state: Any
) -> tuple[JointField, Relabellings]:
    check_relabellings(count)
    fit, runner = get_fit(fitted), Runner(fitted.n_jobs, fitted.verbose)
    images, tested = fit.images.reread(X, runner), Parts.split(fit.inference.space)
    images = images.apply(lambda part, space: replace(part, space=space), tested)
    field = join_fields(images, fit.design, runner)
    # Plus one: the seed that fitted a permutation test must not repeat its relabellings.
    return field, Relabellings.plan(field.design, count, draw_seed(random_state) + 1)


def _error_rate(errors: int, plan: Relabellings, nominal: float, confidence: float) -> ErrorRate:
    rate = low = high = errors / plan.count
    if plan.listed is None:
        low, high = map(float, binomtest(errors, plan.count).proportion_ci(confidence))
    return ErrorRate(rate, low, high, nominal, plan.count)
