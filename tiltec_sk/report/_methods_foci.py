"""The methods section of a fine map."""

from tiltec_sk._finemap.search import MOST_FOCI, N_SPARE
from tiltec_sk._results.finemap import CREDIBLE_LEVEL, FineMap
from tiltec_sk._results.layout import is_unordered, location_name
from tiltec_sk._results.settings import Settings
from tiltec_sk._results.wording import plural
from tiltec_sk.report._methods_data import describe_data

REFERENCE = (
    "Wang, G., Sarkar, A., Carbonetto, P. and Stephens, M. (2020). A simple new approach to "
    "variable selection in regression, with application to genetic fine mapping. Journal of the "
    "Royal Statistical Society B 82, 1273–1300."
)


def describe_fine_map(found: FineMap) -> str:
    """Return the whole paragraph."""
    sentences = [*describe_data(found, location_name(found)), describe_foci(found)]
    return " ".join(filter(None, sentences))


def describe_foci(found: FineMap) -> str:
    """Return the sentences that follow those on the data."""
    settings, unit = Settings.of(found), location_name(found)
    candidates = plural(unit) if is_unordered(unit) else "balls of several sizes"
    seed = f" (seed {settings.random_state})" if isinstance(settings.random_state, int) else ""
    sentences = [
        "For fine-mapping (after Wang et al., 2020), the outcome was modelled as the covariates' "
        "part, plus the effects of a few foci, plus noise.",
        _model(settings, unit),
        f"Foci were added, up to {MOST_FOCI}, for as long as the strongest of all {candidates} had "
        f"a family-wise p of at most {settings.p:g} given the foci so far, and were kept if that "
        "held given all the others. These p-values came from saddlepoint scores, corrected by "
        "relabelling or, where they were very small, by Bonferroni's bound.",
        f"The foci were then sampled by Markov chain Monte Carlo{seed} under a normal likelihood, "
        f"together with {N_SPARE} further foci that were too weak to report. A credible set is the "
        f"smallest set of {plural(unit)} that holds a focus's centre with posterior probability "
        f"{CREDIBLE_LEVEL:g}.",
    ]
    if settings.cross_validated_r2 is not None:
        sentences.append(
            f"Prediction was measured by {settings.n_folds}-fold cross-validation, with the foci "
            "found afresh in each fold."
        )
    return " ".join(sentences)


def _model(settings: Settings, unit: str) -> str:
    if is_unordered(unit):
        text = f"Each focus was one {unit}"
    else:
        length = "mm" if settings.units == "mm" else plural(unit)
        text = (
            "Each focus was a soft-edged ellipsoid of any size and orientation, on a grid of cells "
            f"of about {settings.cell_size:.2g} {length}"
        )
    if not settings.are_masks:
        return f"{text}, with an effect in proportion to its mean image value."
    return (
        f"{text}, with an effect that rose along a ramp in the share of it that was marked, or in "
        "the product of that share and another place's."
    )
