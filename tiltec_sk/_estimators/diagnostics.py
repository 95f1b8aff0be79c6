"""What a fitted thresholder could have found, and how well its theory fits."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from tiltec_sk._estimators.base import Thresholder, get_fits
from tiltec_sk._estimators.fits import Fit
from tiltec_sk._estimators.options import check_probability
from tiltec_sk._estimators.tilted import TiltedECThresholder
from tiltec_sk._euler.familywise import LEVELS, tests_per_curvature
from tiltec_sk._results.effects import as_effects
from tiltec_sk._utils.messages import check_choice

_CURVE = slice(50, 601, 5)  # levels 0.5 to 6


def sensitivity_map(thresholder: Thresholder, *, power: float = 0.8, units: str = "outcome") -> Any:
    """Map the smallest effect that each location could detect by its peak.

    A blank region is evidence of no effect only where this map is small. The effect is the one
    that moves the statistic's mean far enough past the critical value, taking its spread as normal.

    Parameters
    ----------
    thresholder : TiltedECThresholder or PermutationThresholder
        Fitted.
    power : float, default=0.8
        The chance of detection at that location.
    units : {"outcome", "correlation"}, default="outcome"
        The change in the outcome (for two classes, in the probability of the positive one) for one
        unit of image value, which for binary masks is lesioned against spared. Or the (partial)
        correlation between image value and outcome. With ``one_sample``, the first is the mean.
        For the ordinal family it is an odds ratio above one, whose inverse serves the lower tail.

    Returns
    -------
    map
        Positive, for the more sensitive tail tested. It is infinite where no effect could be
        significant, and NaN outside the mask.

    Examples
    --------
    A rarely lesioned location needs a larger effect:

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> lesions = rng.random((200, 2)) < [0.5, 0.05]
    >>> fitted = TiltedECThresholder().fit(lesions, rng.normal(size=200))
    >>> sensitivity_map(fitted).round(1)
    array([0.4, 1. ])
    """
    fits = get_fits(thresholder)
    if any(fit.inference.enhancer for fit in fits.values()):
        raise ValueError(
            "With TFCE, what a location can detect depends on its neighbours, so there is no such "
            'map. Fit with statistic="score" for that of the peak test.'
        )
    check_probability(power, "power")
    check_choice(units, "units", ("outcome", "correlation"))
    return fits.apply(lambda fit: _smallest_effects(fit, power, units)).plain


def _smallest_effects(fit: Fit, power: float, units: str) -> Any:
    needed = fit.inference.detectable(power)
    if units == "outcome":
        effect = as_effects(needed * fit.slopes, fit.settings)
    else:
        effect = needed / np.sqrt(fit.design.freedom)
        effect = np.where(np.isfinite(effect), np.minimum(effect, 1), np.inf)
    return fit.inference.space.spread(effect, np.nan)


def euler_table(thresholder: TiltedECThresholder) -> pd.DataFrame:
    """Set the observed Euler characteristic beside its expectations, in each tail tested.

    With no effect, the score's curve scatters about the tilted one. The statistic's curve would
    do so about the Gaussian one only if the field were Gaussian and smooth.

    Parameters
    ----------
    thresholder : TiltedECThresholder
        Fitted.

    Returns
    -------
    pandas.DataFrame
        One row a ``level``. Positive levels describe the set at or above them, and negative levels
        the set at or below. ``observed_score`` goes with ``tilted``, the fitted null's expectation,
        and ``observed_stat`` with ``gaussian``. Several outcomes are added up.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> fitted = TiltedECThresholder(smoothing_fwhm=4)
    >>> fitted = fitted.fit(rng.normal(size=(50, 32, 32)), rng.normal(size=50))
    >>> euler_table(fitted).columns.tolist()
    ['level', 'observed_score', 'tilted', 'observed_stat', 'gaussian']
    """
    if not isinstance(thresholder, TiltedECThresholder):
        raise TypeError("Only a TiltedECThresholder has an expected Euler characteristic.")
    tails = [tail for fit in get_fits(thresholder).values() for tail in _curves(fit)]
    return pd.concat(tails).groupby("level", as_index=False).sum()


def _curves(fit: Fit) -> list[pd.DataFrame]:
    levels = LEVELS[_CURVE]
    space = fit.inference.space
    score = fit.inference.pointwise.score(fit.statistic)
    gaussian = fit.curvatures @ tests_per_curvature(len(fit.curvatures))
    return [
        pd.DataFrame(
            {
                "level": sign * levels,
                "observed_score": space.euler_curve(sign * score, levels),
                "tilted": tests[_CURVE] * ndtr(-levels),
                "observed_stat": space.euler_curve(sign * fit.statistic, levels),
                "gaussian": gaussian[_CURVE] * ndtr(-levels),
            }
        )
        for sign, tests in fit.inference.expected_tests.items()
    ]
