"""The methods section of a fine map."""

from tiltec_sk._finemap.sampler import N_CHAINS
from tiltec_sk._finemap.search import MOST_FOCI
from tiltec_sk._results.finemap import ABOUT_TRACTS, CREDIBLE_LEVEL, FineMap
from tiltec_sk._results.layout import is_unordered, location_name
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.wording import plural
from tiltec_sk.report._methods_data import describe_data

REFERENCE = (
    "Wang, G., Sarkar, A., Carbonetto, P. and Stephens, M. (2020). A simple new approach to "
    "variable selection in regression, with application to genetic fine mapping. Journal of the "
    "Royal Statistical Society B 82, 1273–1300."
)


def describe_fine_map(fine_map: FineMap) -> str:
    """Return the whole paragraph."""
    sentences = [*describe_data(fine_map, location_name(fine_map)), describe_foci(fine_map)]
    return " ".join(filter(None, sentences))


def describe_foci(fine_map: FineMap) -> str:
    """Return the sentences that follow those on the data."""
    settings = Settings.of(fine_map)
    unit = location_name(fine_map)
    candidates = f"{'discs' if unit == 'vertex' else 'balls'} of several sizes"
    if is_unordered(unit):
        candidates = plural(unit)
    if settings.tracts:
        candidates += " and all bundles"
    outcome = "the latent value of an ordinal outcome" if settings.is_ordinal else "the outcome"
    sentences = [
        f"For fine-mapping (after Wang et al., 2020), {outcome} was modelled as the covariates' "
        "part, plus the effects of a few foci, plus noise.",
        _model(settings, unit),
        _bundles(settings),
        _sampling(settings, unit) if len(fine_map.foci) else "",
        f"Foci were reported, up to {MOST_FOCI}, for as long as the strongest of all {candidates} "
        f"had a family-wise p of at most {settings.p:g} given the foci so far, and were kept if "
        "that held given all the others. These p-values came from saddlepoint scores, corrected "
        "by relabelling or, where they were very small, by Bonferroni's bound.",
        f"A credible set is the smallest set of {plural(unit)} that holds a focus's centre with "
        f"posterior probability {CREDIBLE_LEVEL:g}.",
        _validation(settings),
    ]
    return " ".join(filter(None, sentences))


def _bundles(settings: Settings) -> str:
    if not settings.tracts:
        return ""
    share = "the share of its streamlines whose path entered the lesion"
    if not settings.has_streamlines:
        share = "the share of its summed probability that lay in the lesion"
    return (
        f"With equal prior probability, a focus was instead one of {settings.n_bundles:,} fibre "
        f"bundles, and its effect rose in the same way with {share}. {ABOUT_TRACTS}"
    )


def _sampling(settings: Settings, unit: str) -> str:
    has_waists = unit != "vertex" and not is_unordered(unit)
    seed = f" (seed {settings.random_state})" if isinstance(settings.random_state, int) else ""
    if settings.seed_correlation is None:  # as release 0.3 made it
        return (
            f"The foci were sampled by Markov chain Monte Carlo{seed} under a normal likelihood, "
            "together with 3 further foci that were too weak to report."
        )
    waists = " A large ellipsoid's waist could be spared." if has_waists else ""
    scores = " for the ordinal model's scores" if settings.is_ordinal else ""
    return (
        f"The number of foci, their places and their shapes were sampled by {N_CHAINS} independent "
        f"reversible-jump Markov chains{seed}, under a normal likelihood{scores}. By their spread, "
        f"the probability maps of two runs would correlate at {settings.seed_correlation:.2f}."
        f"{waists}"
    )


def _validation(settings: Settings) -> str:
    if settings.cross_validated_r2 is None:
        return ""
    how = f"{settings.n_folds}-fold cross-validation"
    if settings.folds_are_groups:
        how = f"leaving out each of the {settings.n_folds} groups in turn"
    text = f"Prediction was measured by {how}, with the foci found afresh in each fold."
    if settings.validation_scores is None:
        return text
    return f"{text} Its intervals are bootstrap percentiles over the out-of-fold predictions."


def _model(settings: Settings, unit: str) -> str:
    if is_unordered(unit):
        text = f"Each focus was one {unit}"
    else:
        length = "mm" if settings.units == "mm" else plural(unit)
        shape = "ellipsoid of any size and orientation, on a grid of cells"
        if unit == "vertex":
            shape = "geodesic disc, on patches of the mesh"
        text = f"Each focus was a soft-edged {shape} of about {settings.cell_size:.2g} {length}"
    if not settings.are_masks:
        return f"{text}, with an effect in proportion to its mean image value."
    return (
        f"{text}, with an effect that rose along a ramp in the share of it that was marked, or in "
        "the product of that share and another place's."
    )
