"""What was done, in the words of a methods section."""

import math

from tiltec_sk._inference.corrections import FEWEST_COUNTED
from tiltec_sk._results.finemap import FineMap
from tiltec_sk._results.layout import is_unordered, location_name
from tiltec_sk._results.result import ThresholdResult, check_result
from tiltec_sk._results.settings import CALIBRATED, MAX_Z, Settings
from tiltec_sk._results.wording import plural, route
from tiltec_sk.report._methods_data import describe_fit
from tiltec_sk.report._methods_foci import describe_fine_map
from tiltec_sk.report._methods_ordinal import ORDINAL_MODELS

REFERENCE = (
    "Chamandy, N., Worsley, K. J., Taylor, J. and Gosselin, F. (2008). Tilted Euler "
    "characteristic densities for Central Limit random fields, with application to “bubbles”. "
    "Annals of Statistics 36, 2471–2507."
)
_CONDITIONED = "with coefficients refitted so that each set gave about the data's estimates"
_DRAWS = {
    "sign flips": "flips of the images' signs",
    "flipped residuals": "flips of the residuals' signs",
    "flipped scores": "flips of the signs of people's shares",
    "label exchange": "permutations of the outcomes",
    "residual exchange": "permutations of the residuals",
    "logistic": "sets of outcomes drawn from the fitted model",
    "rank exchange": "permutations of the outcomes",
    "ordinal model": f"sets of outcomes drawn from the fitted model, {_CONDITIONED}",
    "censored ordinal model": (
        f"sets of times and of censoring drawn from the fitted models, {_CONDITIONED}"
    ),
}


def methods_paragraph(result: ThresholdResult | FineMap) -> str:
    """Describe the analysis behind a result, with its own settings.

    Parameters
    ----------
    result : ThresholdResult or FineMap
        From a fit, `tiltec_sk.threshold_map` or `load_result`.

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
    if isinstance(result, FineMap):
        return describe_fine_map(result)
    check_result(result)
    settings = Settings.of(result)
    unit = location_name(result)
    sentences = [
        *describe_fit(result, unit),
        _route(settings),
        _clusters(settings, unit),
        _enhancement(settings, unit),
        _permutation(settings, unit) if settings.n_relabellings else _theory(settings),
        _beyond_counts(settings),
        _decision(result, unit),
    ]
    return " ".join(filter(None, sentences))


def _route(settings: Settings) -> str:
    text = route(settings)
    return text and text + " The images and the design decided this, and not the observed map."


def _level_name(settings: Settings) -> str:
    if settings.statistic == "tfce":
        return "TFCE"
    return "Z" if settings.null == "gaussian" or settings.statistic == "z" else "score"


def _connectivity(unit: str) -> str:
    return "along the edges of the mesh" if unit == "vertex" else "with face connectivity"


def _enhancement(settings: Settings, unit: str) -> str:
    if settings.statistic != "tfce":
        return ""
    return (
        "The score was transformed by threshold-free cluster enhancement (TFCE; Smith and Nichols, "
        f"2009), with E = 0.5 and H = 2, integrated exactly, {_connectivity(unit)}."
    )


def _clusters(settings: Settings, unit: str) -> str:
    forming = settings.cluster_forming_p
    if not forming:
        return ""
    text = f"Clusters were formed at an uncorrected p of {forming:.3g}"
    if settings.alternative == "two-sided":
        text += f" ({forming / 2:g} in each tail)"
    if settings.route == MAX_Z:
        text += ", by Student's t"
    elif settings.statistic == "z":
        text += ", taking Z as standard normal"
    return f"{text}, {_connectivity(unit)}."


def _expectation(settings: Settings) -> str:
    if (settings.regions or settings.features) and not settings.parts:
        units = "connections" if "directed" in (settings.features or ()) else "regions"
        return f"the expected number of {units} beyond each level, as in Bonferroni's bound"
    if settings.null == "gaussian":
        return "the expected Euler characteristic of a smooth Gaussian random field"
    return (
        "the expected Euler characteristic of the score's excursion sets, with tilted spectral "
        "moments (after Chamandy et al., 2008)"
    )


def _beyond_counts(settings: Settings) -> str:
    calibrated = settings.route == CALIBRATED if settings.route else settings.calibrate
    if not calibrated or settings.enumerated or settings.cluster_forming_p:
        return ""
    return (
        f"At levels that fewer than {FEWEST_COUNTED} of these reached, they were approximated by "
        f"{_expectation(settings)}."
    )


def _theory(settings: Settings) -> str:
    source = _expectation(settings)
    if not settings.cluster_forming_p:
        return f"Family-wise p-values were approximated by {source}."
    local = settings.null in ("empirical", "gaussian") and not settings.is_finished_map
    smoothness = "local" if local else "overall"
    return (
        f"Each cluster's extent was measured relative to the {smoothness} smoothness. Its "
        "family-wise p-value was approximated by taking a power of the extent as exponential, and "
        f"the number of clusters as Poisson, with its mean from {source}."
    )


def _permutation(settings: Settings, unit: str) -> str:
    level = _level_name(settings)
    k = settings.k
    if not settings.cluster_forming_p:
        largest = {"greater": "largest", "less": "smallest", "two-sided": "largest absolute"}
        maximum = f"{largest.get(str(settings.alternative), 'most extreme')} {level}"
        if k > 1:
            maximum = f"k-th {maximum}"
    elif settings.cluster_statistic == "mass":
        maximum = f"largest cluster mass (the summed excess of the {level} over the forming level)"
    else:
        maximum = f"largest cluster extent (in {'area' if unit == 'vertex' else plural(unit)})"
    if settings.cluster_forming_p and (settings.parts or settings.search_fwhm):
        maximum += f", with each {unit} weighted by the roughness of its part or width,"
    count = f"{settings.n_relabellings:,}"
    designs = [own.design for own in settings.each_outcome.values()]
    draws = f"all {count} distinct" if settings.enumerated else f"{count} random"
    draws += " " + " or ".join(dict.fromkeys(_DRAWS[design] for design in designs))
    if isinstance(settings.random_state, int) and not settings.enumerated:
        draws += f" (seed {settings.random_state})"
    if settings.by_outcome:
        draws += ", drawn for all outcomes together so as to keep their dependence"
    if settings.confounds or settings.total_adjusted:
        draws += "; with covariates this test is approximate"
    elif any(
        design in (*ORDINAL_MODELS, "flipped residuals", "flipped scores") for design in designs
    ):
        draws += "; this test is approximate"
    return (
        f"{'Family-wise' if k == 1 else 'Corrected'} p-values came from the distribution of the "
        f"{maximum} over {draws}."
    )


def _decision(result: ThresholdResult, unit: str) -> str:
    settings = Settings.of(result)
    level = result.threshold
    rate = f"a family-wise p of at most {settings.p:g}"
    k = settings.k
    grouped = f", and were grouped into clusters {_connectivity(unit)}"
    if is_unordered(unit):
        grouped = ""
    if settings.is_fdr:
        return (
            f"They did not decide significance: {plural(unit)} were significant at a false "
            f"discovery rate of {settings.p:g} (Benjamini and Hochberg, 1995) on their "
            f"uncorrected p-values{grouped}."
        )
    if k > 1:
        rate = f"a k-FWER p of at most {settings.p:g} (for k = {k:,} or more false findings)"
    if settings.cluster_forming_p:
        return (
            f"Clusters with {rate} were significant; this locates an effect within a cluster, "
            f"not at each of its {plural(unit)}."
        )
    if not math.isfinite(level):
        return f"No {unit} could reach {rate}."
    bound = {"greater": "", "less": "−", "two-sided": "±"}.get(str(settings.alternative), "")
    bound = f"{bound}{level:.2f}".replace("−-", "")
    return (
        f"{plural(unit).capitalize()} with {rate} were significant "
        f"({_level_name(settings)} threshold {bound}){grouped}."
    )
