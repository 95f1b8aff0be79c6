"""What was done, in the words of a methods section."""

import math
from typing import Any

from .._results import ThresholdResult, check_result
from .._results.calibrated import FEWEST_COUNTED
from .._results.wording import location_name, total_name

Settings = dict[str, Any]

REFERENCE = (
    "Chamandy, N., Worsley, K. J., Taylor, J. and Gosselin, F. (2008). Tilted Euler "
    "characteristic densities for Central Limit random fields, with application to “bubbles”. "
    "Annals of Statistics 36, 2471–2507."
)
_IMAGES = {"damage": "lesion masks", "bubbles": "Bubbles trials"}
_STATISTICS = {
    "label exchange": "the standardised correlation between image value and outcome",
    "residual exchange": "the standardised, weighted partial covariance of image value and outcome",
    "logistic": "the score statistic for adding the image value to a logistic model of the outcome",
}
_HYPOTHESES = {
    "label exchange": "outcomes were exchangeable between images",
    "residual exchange": (
        "the residuals of a linear model of the outcome on the covariates (and on a spline in the "
        "fitted value), each divided by its fitted spread, were exchangeable within strata of the "
        "fitted value (one to five, as the sample size allowed)"
    ),
    "logistic": (
        "outcomes were independent, with the probabilities fitted by a logistic model of the "
        "covariates (with Firth's penalty)"
    ),
}
_TOTAL_CURVE = "a cubic spline in its cube root, with up to six knots as the sample size allowed"
# A result that version 0.1.0 saved was adjusted in another way, and must be described as it was.
_VERSION_0_1 = {
    "logistic": (_STATISTICS["logistic"], _HYPOTHESES["logistic"].partition(" (")[0]),
    "residual exchange": (
        _STATISTICS["residual exchange"].replace(", weighted", ""),
        _HYPOTHESES["residual exchange"].replace("one to five", "one to eight"),
    ),
}
_TOTAL_CURVE_0_1 = "a linear term and a natural cubic spline in its logarithm"
_LAWS = {
    "empirical": "its null distribution at that location",
    "stationary": "one null distribution, pooled over the search region",
    "poisson": "its distribution for bubbles that fall as a uniform Poisson process",
}
_DRAWS = {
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
        *_data(result),
        _smoothing(settings, unit),
        _region(settings, unit),
        _total(settings),
        *_null(settings, unit),
        _clusters(settings),
        _permutation(settings, unit) if permuted else _theory(settings),
        _beyond_counts(settings),
        _decision(result, unit),
    ]
    return " ".join(filter(None, sentences))


def _data(result: ThresholdResult) -> list[str]:
    settings = result.settings
    count, classes = settings["n_images"], ""
    if settings["classes"]:
        (negative, positive), ones = settings["classes"], settings["n_positive"]
        classes = f" ({settings['outcome']} was {positive} in {ones:,}"
        classes += f" and {negative} in {count - ones:,})"
    sides = "two-sided" if settings["alternative"] == "two-sided" else "one-sided"
    sentences = [
        f"We analysed {count:,} {_IMAGES.get(settings['quantity'], 'images')}{classes} with "
        f"tiltec_sk {settings.get('version', '')}".rstrip()
        + ".",
        f"The test was {sides}, for {result.description}.",
    ]
    if idle := count - settings["n_informative"]:
        sentences.append(
            f"Groups or covariates left the outcome of {idle:,} of the images no room to vary, so "
            "these did not contribute."
        )
    return sentences


def _smoothing(settings: Settings, unit: str) -> str:
    fwhm = settings["smoothing_fwhm"]
    widths = fwhm if isinstance(fwhm, list) else [fwhm]
    if not any(widths):
        bubbles = settings["quantity"] == "bubbles"
        return f"Bubble centres were counted in each {unit}, without smoothing." * bubbles
    size = " × ".join(f"{width:.4g}" for width in widths)
    size += " mm" if settings["units"] == "mm" else f" {unit}s"
    if settings["quantity"] == "bubbles":
        return f"Each trial's image was the unclamped sum of Gaussian bubbles of FWHM {size}."
    return f"Images were smoothed with a Gaussian kernel of FWHM {size}."


def _region(settings: Settings, unit: str) -> str:
    rules = ["lay within the given mask"] * settings["mask"]
    if overlap := settings["min_overlap"]:
        share = f"{overlap:,}" if isinstance(overlap, int) else f"{100 * overlap:g}%"
        states = {"damage": "were lesioned", "bubbles": "held a bubble centre"}
        state = states.get(settings["quantity"], "were non-zero")
        before = " before smoothing" * bool(settings["smoothing_fwhm"])
        rules.append(f"{state} in at least {share} of the images{before}")
    rules += ["were finite in every image"] * bool(settings["n_excluded"]["non_finite"])
    rules.append("varied between images")
    listed = " and ".join(filter(None, [", ".join(rules[:-1]), rules[-1]]))
    return f"The search region was the {settings['n_locations']:,} {unit}s that {listed}."


def _total(settings: Settings) -> str:
    if not settings.get("total_adjusted", settings["adjust_total"]):
        return ""
    curve = _TOTAL_CURVE_0_1 if _is_from_0_1(settings) else _TOTAL_CURVE
    return f"The {total_name(settings)} entered as {curve}."


def _is_from_0_1(settings: Settings) -> bool:
    return bool(settings.get("version", "0.1.0") == "0.1.0")


def _null(settings: Settings, unit: str) -> list[str]:
    design, grouped = settings["design"], settings["n_groups"] > 1
    within = ", with an intercept for each group" if design == "logistic" else ", within groups"
    statistic, hypothesis = _STATISTICS[design], _HYPOTHESES[design]
    if _is_from_0_1(settings):
        statistic, hypothesis = _VERSION_0_1.get(design, (statistic, hypothesis))
    sentences = [
        f"The statistic Z at each {unit} was {statistic}{within * grouped}.",
        f"The null hypothesis was that {hypothesis}{within * grouped}.",
    ]
    if settings["null"] == "poisson":
        sentences[1] = "The null hypothesis was that outcomes were independent of the bubbles."
    if settings["null"] == "gaussian":
        return [*sentences, "Uncorrected p-values took Z as standard normal."]
    use = ", for uncorrected p-values only" * (settings.get("statistic") == "z")
    return [
        *sentences,
        "Z was converted to a standard normal score by a saddlepoint approximation to "
        f"{_LAWS[settings['null']]}{use}.",
    ]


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
    smoothness = "local" if settings["null"] in ("empirical", "gaussian") else "overall"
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
    count, design = f"{settings['n_relabellings']:,}", settings["design"]
    draws = f"all {count} distinct" if settings["enumerated"] else f"{count} random"
    seed = settings["random_state"]
    seeded = f" (seed {seed})" * (isinstance(seed, int) and not settings["enumerated"])
    caveat = "; with covariates this test is approximate" * (design != "label exchange")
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
