"""The sentences of a methods section that describe the ordinal family's fitted model."""

from tiltec_sk._results.settings import Settings
from tiltec_sk._results.wording import listed, total_name

ORDINAL_MODELS = ("ordinal model", "censored ordinal model")
ORDINAL_REFERENCE = (
    "Bi, W., Zhou, W., Dey, R., Mukherjee, B., Sampson, J. N. and Lee, S. (2021). Efficient mixed "
    "model approach for large-scale genome-wide association studies of ordinal categorical "
    "phenotypes. American Journal of Human Genetics 108, 825–839."
)


def describe_ordinal_model(settings: Settings, unit: str) -> list[str]:
    """Say what was fitted, what the statistic was, and what the null hypothesis."""
    sentences = []
    if not settings.classes:
        sentences.append(
            "Only the order of the outcome was used: it was cut at its quantiles into at most 20 "
            "ordered classes."
        )
    model = "A cumulative-logit (proportional odds) model was fitted without the images"
    if terms := _terms(settings):
        follows = "location" if settings.classes else "location and spread"
        model += f"; its {follows} followed {listed(terms, 'and')}"
    sentences.append(f"{model}.")
    if settings.n_groups > 2 or _has_classes(settings):
        sentences.append(
            "Groups and covariates with three or more classes had random effects in that model, "
            "and images were compared within their classes."
        )
    if settings.design == "censored ordinal model":
        sentences.append(
            "A censored time entered as the range of classes that it left open, and censoring "
            "followed a model of its own."
        )
    return [
        *sentences,
        f"The statistic Z at each {unit} was the model's score for adding the image value (after "
        "Bi et al., 2021), and effects were odds ratios.",
        "The null hypothesis was that outcomes were independent, with the model's probabilities.",
    ]


def _terms(settings: Settings) -> list[str]:
    terms = []
    if settings.confounds:
        terms.append("the covariates")
    if settings.total_adjusted:
        terms.append(f"the {total_name(settings)}")
    if settings.n_groups > 1:
        terms.append("the groups")
    return terms


def _has_classes(settings: Settings) -> bool:
    readings = [row["read as"] for row in settings.columns if row["use"] == "confound"]
    counts = [reading.split()[0] for reading in readings if reading.endswith(("classes", "grades"))]
    return any(count != "2" for count in counts)
