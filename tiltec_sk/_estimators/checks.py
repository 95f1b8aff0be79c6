"""Check a thresholder's error rate on the user's own data, and compare methods there."""

import time
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import binomtest

from tiltec_sk._estimators.base import Thresholder, get_fits
from tiltec_sk._estimators.inputs import join_fields
from tiltec_sk._estimators.options import check_probability, check_relabellings, draw_seed
from tiltec_sk._estimators.permutation import PermutationThresholder
from tiltec_sk._estimators.tilted import TiltedECThresholder
from tiltec_sk._inference.corrections import ClusterTest
from tiltec_sk._inference.decisions import Inference
from tiltec_sk._inference.discoveries import n_discoveries
from tiltec_sk._model.study import GivenColumns
from tiltec_sk._relabelling.draws import Relabellings
from tiltec_sk._relabelling.maps import judge_relabellings
from tiltec_sk._relabelling.maxima import count_errors, null_maxima
from tiltec_sk._relabelling.target import Target
from tiltec_sk._relabelling.tfce import Enhancer, largest_of_all
from tiltec_sk._spaces.parts import Parts
from tiltec_sk._utils.arrays import Array
from tiltec_sk._utils.messages import TiltecWarning
from tiltec_sk._utils.parallel import Runner

# The options that all the compared methods share, and those of the tilted one alone.
_SHARED = (
    "damage",
    *("p", "alternative", "null", "mask", "smoothing_fwhm", "search_fwhm", "min_overlap"),
    *("family", "equal_var", "adjust_total", "one_sample", "pairwise", "n_jobs", "verbose"),
    "missing_locations",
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
    tests = [fit.inference for fit in get_fits(thresholder).values()]
    check_probability(confidence, "confidence")
    targets = _relabelling(thresholder, X, n_permutations, random_state)
    first = tests[0]
    if first.cluster_test:
        errors = _count_cluster_errors(
            targets, [cast(ClusterTest, t.cluster_test) for t in tests], first.p
        )
    elif first.enhancer:
        largest = partial(largest_of_all, [cast(Enhancer, test.enhancer) for test in tests])
        errors = np.sum(judge_relabellings(targets, largest) >= first.threshold)
    elif first.cutoff is not None:
        plain = [replace(target.unscored(), signs=(1, -1)) for target in targets]
        errors = np.sum(judge_relabellings(plain, partial(n_discoveries, tests)) > 0)
    elif first.k > 1:
        errors = np.sum(null_maxima(targets, first.k).peak >= first.threshold)
    else:
        errors = count_errors(targets, [[test.critical() for test in tests]])[0]
    return _error_rate(int(errors), targets[0].plan, first.p, confidence)


def _count_cluster_errors(targets: list[Target], tests: list[ClusterTest], p: float) -> Any:
    each = zip(targets, tests, strict=True)
    maxima = null_maxima([replace(own, forming=test.level, sizes=test.sizes) for own, test in each])
    p_values = tests[0].judge(maxima.extent, maxima.mass)[tests[0].decisive]
    return np.sum((maxima.extent > 0) & (p_values <= p))


def compare_methods(
    thresholder: Thresholder,
    X: Any,
    y: Any = None,
    *,
    confounds: Any = None,
    groups: Any = None,
    event: Any = None,
    moderator: Any = None,
    subjects: Any = None,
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
    y : array-like of shape (n,) or (n, n_outcomes)
        The outcome: classes or a number; or a table of outcomes.
    confounds : array-like or DataFrame of shape (n, n_confounds), optional
        Nuisance variables.
    groups : array-like of shape (n,), optional
        Strata, such as observers or sites, within which images are compared.
    event : array-like of shape (n,), optional
        True where `y` is the time of an event, and False where it is censored.
    moderator : array-like of shape (n,), optional
        Classes or a number, whose interaction with the image is tested.
    subjects : array-like of shape (n,), optional
        Who each image is of, if people have several rows.
    n_permutations : int, default=10000
        For the permutation test, and again for the error rates.
    random_state : int, RandomState or Generator, optional
        Seeds the relabellings.

    Returns
    -------
    pandas.DataFrame
        One row a method, with its ``threshold`` (on Z for Gaussian theory and for a small study's
        tilted fit, else on the score),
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
    columns = GivenColumns(y, confounds, groups, event, moderator, subjects)
    rows: dict[str, tuple[float, list[Array], float]] = {}
    with warnings.catch_warnings():
        for name, estimator in estimators.items():
            start = time.perf_counter()
            estimator.fit(X, **vars(columns))
            seconds = time.perf_counter() - start
            critical = [fit.inference.critical() for fit in get_fits(estimator).values()]
            rows[name] = estimator.threshold_, critical, seconds
            warnings.simplefilter("ignore", TiltecWarning)  # the first fit has said it all
        tilted = estimators["tilted"]
        targets = _relabelling(tilted, X, n_permutations, rng)
    fits = get_fits(tilted).values()
    rows["bonferroni"] = (*_bonferroni([fit.inference for fit in fits]), rows["tilted"][2])

    names = ["gaussian", "bonferroni", "tilted", "permutation"]
    table = []
    z = np.concatenate([fit.statistic for fit in fits])
    for name, errors in zip(names, count_errors(targets, [rows[n][1] for n in names]), strict=True):
        threshold, critical, seconds = rows[name]
        error = _error_rate(int(errors), targets[0].plan, tilted.p, 0.95)
        lower, upper = np.hstack(critical)
        n_significant = int(np.sum((z <= lower) | (z >= upper)))
        table.append((threshold, error.rate, error.low, error.high, n_significant, seconds))
    titles = ["threshold", "error_rate", "error_low", "error_high", "n_significant", "seconds"]
    return pd.DataFrame(table, index=pd.Index(names, name="method"), columns=titles)


def _bonferroni(tests: list[Inference]) -> tuple[float, list[Array]]:
    p = tests[0].p / sum(len(test.signs) * len(test.space) for test in tests)
    each = [test.critical() for test in tests]
    for test, critical in zip(tests, each, strict=True):
        for sign in test.signs:
            critical[int(sign > 0)] = test.pointwise.critical_for_tail(p, sign)
    return float(-ndtri(p)), each


def _relabelling(fitted: Thresholder, X: Any, count: int, random_state: Any) -> list[Target]:
    check_relabellings(count)
    fits = list(get_fits(fitted).values())
    runner = Runner(fitted.n_jobs, fitted.verbose)
    images = fits[0].images.reread(X, runner)
    targets = []
    # Plus one: the seed that fitted a permutation test must not repeat its relabellings.
    seed = draw_seed(random_state) + 1
    designs = [fit.design for fit in fits]
    for fit, plan in zip(
        fits, Relabellings.plan_each(designs, fits[0].groups, count, seed), strict=True
    ):
        test = fit.inference
        own = images.apply(lambda part, space: replace(part, space=space), Parts.split(test.space))
        field = join_fields(own, fit.design, runner)
        targets.append(Target(field, fit.factors, plan, test.maximised, test.signs))
    return targets


def _error_rate(errors: int, plan: Relabellings, nominal: float, confidence: float) -> ErrorRate:
    rate = low = high = errors / plan.count
    if plan.listed is None:
        low, high = map(float, binomtest(errors, plan.count).proportion_ci(confidence))
    return ErrorRate(rate, low, high, nominal, plan.count)
