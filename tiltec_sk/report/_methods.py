"""What was done, in the words of a methods section."""

import math

from .._results import ThresholdResult, check_result
from .._results.calibrated import FEWEST_COUNTED
from .._results.wording import location_name
from ._methods_data import Settings, describe_fit

REFERENCE = (
    "Chamandy, N., Worsley, K. J., Taylor, J. and Gosselin, F. (2008). Tilted Euler "
    "characteristic densities for Central Limit random fields, with application to “bubbles”. "
    "Annals of Statistics 36, 2471–2507."
)
_DRAWS = {
    "sign flips": "flips of the images' signs",
    "label exchange": "permutations of the outcomes",
    "residual exchange": "permutations of the residuals",
    "logistic": "sets of outcomes drawn from the fitted model",
}


def methods_paragraph(result: ThresholdResult) -> str:
    """Describe the analysis behind a result, with its own settings.

    Parameters
    ----------
    result : ThresholdResult

    Returns
    -------
    str
        Plain text. It covers the fit, not how the images were made or who was excluded.

    Examples
    --------
    >>> import numpy as np
    >>> from tiltec_sk import TiltedECThresholder
    >>> images = np.random.default_rng(0).normal(size=(80, 12, 12))
    >>> result = TiltedECThresholder().fit_transform(images, images[:, 3, 4])
    >>> methods_paragraph(result)[:36]
    'We analysed 80 images with tiltec_sk'
    """
    check_result(result)
    settings, unit = result.settings, location_name(result)
    permuted = settings["estimator"] == "PermutationThresholder" or "n_relabellings" in settings
    sentences = [
        *describe_fit(result, unit),
        _clusters(settings),
        _permutation(settings, unit) if permuted else _theory(settings),
        _beyond_counts(settings),
        _decision(result, unit),
    ]
    return " ".join(filter(None, sentences))


def _level_name(settings: Settings) -> str:
    return "Z" if settings["null"] == "gaussian" or settings.get("statistic") == "z" else "score"


def _clusters(settings: Settings) -> str:
    forming = settings["cluster_forming_p"]
    if not forming:
        return ""
    tails = f" ({forming / 2:g} in each tail)" * (settings["alternative"] == "two-sided")
    normal = ", taking Z as standard normal" * (settings.get("statistic") == "z")
    return (
        f"Clusters were formed at an uncorrected p of {forming:g}{tails}{normal}, with face "
        "connectivity."
    )


def _expectation(settings: Settings) -> str:
    if settings["null"] == "gaussian":
        return "the expected Euler characteristic of a smooth Gaussian random field"
    return (
        "the expected Euler characteristic of the score's excursion sets, with tilted spectral "
        "moments (after Chamandy et al., 2008)"
    )


def _beyond_counts(settings: Settings) -> str:
    if not settings.get("calibrate") or settings["enumerated"] or settings["cluster_forming_p"]:
        return ""
    return (
        f"At levels that fewer than {FEWEST_COUNTED} of these reached, they were approximated by "
        f"{_expectation(settings)}."
    )


def _theory(settings: Settings) -> str:
    source = _expectation(settings)
    if not settings["cluster_forming_p"]:
        return f"Family-wise p-values were approximated by {source}."
    local = settings["null"] in ("empirical", "gaussian") and settings["design"] is not None
    smoothness = "local" if local else "overall"
    return (
        f"Each cluster's extent was measured relative to the {smoothness} smoothness. Its "
        "family-wise p-value was approximated by taking a power of the extent as exponential, and "
        f"the number of clusters as Poisson, with its mean from {source}."
    )


def _permutation(settings: Settings, unit: str) -> str:
    level = _level_name(settings)
    if not settings["cluster_forming_p"]:
        largest = {"greater": "largest", "less": "smallest", "two-sided": "largest absolute"}
        maximum = f"{largest[settings['alternative']]} {level}"
    elif settings.get("cluster_statistic") == "mass":
        maximum = f"largest cluster mass (the summed excess of the {level} over the forming level)"
    else:
        maximum = f"largest cluster extent (in {unit}s)"
    if settings["cluster_forming_p"] and (settings.get("parts") or settings.get("search_fwhm")):
        maximum += f", with each {unit} weighted by the roughness of its part or width,"
    count, design = f"{settings['n_relabellings']:,}", settings["design"]
    draws = f"all {count} distinct" if settings["enumerated"] else f"{count} random"
    seed = settings["random_state"]
    seeded = f" (seed {seed})" * (isinstance(seed, int) and not settings["enumerated"])
    caveat = "; with covariates this test is approximate" * (
        design in ("logistic", "residual exchange")
    )
    return (
        f"Family-wise p-values came from the distribution of the {maximum} over {draws} "
        f"{_DRAWS[design]}{seeded}{caveat}."
    )


def _decision(result: ThresholdResult, unit: str) -> str:
    settings, level = result.settings, result.threshold
    rate = f"a family-wise p of at most {settings['p']:g}"
    if settings["cluster_forming_p"]:
        return (
            f"Clusters with {rate} were significant; this locates an effect within a cluster, "
            f"not at each of its {unit}s."
        )
    if not math.isfinite(level):
        return f"No {unit} could reach {rate}."
    bound = {"greater": "", "less": "−", "two-sided": "±"}[settings["alternative"]]
    bound = f"{bound}{level:.2f}".replace("−-", "")
    return (
        f"{unit.capitalize()}s with {rate} were significant ({_level_name(settings)} threshold "
        f"{bound}), and were grouped into clusters with face connectivity."
    )
