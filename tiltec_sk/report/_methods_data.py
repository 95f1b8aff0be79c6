"""The sentences of a methods section that describe the data, the statistic and its null."""

from collections.abc import Callable
from typing import Any

from tiltec_sk._input.prepare import FEWEST_A_SIDE
from tiltec_sk._results.layout import is_unordered
from tiltec_sk._results.questions import study_notes
from tiltec_sk._results.result import ThresholdResult
from tiltec_sk._results.settings import CHANGE_TOGETHER, Settings
from tiltec_sk._results.wording import describe_within, family, listed, plural, scope, total_name
from tiltec_sk.report._methods_ordinal import ORDINAL_MODELS, describe_ordinal_model

_IMAGES = {
    "damage": "lesion masks",
    "disconnection": "the shares of an atlas's tracts that lesions cut",
    "bubbles": "Bubbles trials",
}
_STATISTICS = {
    "label exchange": "the standardised correlation between image value and outcome",
    "rank exchange": "the standardised correlation between image value and the outcome's rank",
    "residual exchange": "the standardised, weighted partial covariance of image value and outcome",
    "sign flips": "the sum of the images' values over the root of their sum of squares",
    "flipped residuals": (
        "the difference between the classes' means over a standard error that let their spreads "
        "differ, as in Welch's test"
    ),
    "flipped scores": (
        "the sum of each person's share in the score for the tested term, over a standard error "
        "from those shares, corrected for leverage (after Hemerik et al., 2020)"
    ),
    "logistic": "Rao's statistic for adding the image value to a logistic model of the outcome",
}
_HYPOTHESES = {
    "sign flips": "the images were independent, and symmetric about zero",
    "flipped residuals": "the images were independent, and symmetric about one mean",
    "flipped scores": "those shares were independent, and symmetric about zero",
    "label exchange": "outcomes were exchangeable between images",
    "rank exchange": "outcomes were exchangeable between images",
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
_CONTRASTS = {
    "classes": "Each class was compared with all others together.",
    "pairs of classes": "Each pair of classes was compared on its own images.",
    "differences": (
        "Each pair's outcome was the difference of the two, each standardised among the images "
        "that had both."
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


def describe_fit(result: ThresholdResult, unit: str) -> list[str]:
    """Return the sentences that come before the correction."""
    settings = Settings.of(result)
    if settings.is_finished_map:
        return _finished_map(result, unit)
    if settings.by_outcome:
        return _several_outcomes(result, unit)
    return [*describe_data(result, unit), *study_notes(result), *_null(settings, unit)]


def _several_outcomes(result: ThresholdResult, unit: str) -> list[str]:
    settings = Settings.of(result)
    each = settings.each_outcome
    first = next(iter(each.values()))
    images = _IMAGES.get(settings.quantity, "images")
    counts = listed([f"{name} ({_sample(own)})" for name, own in each.items()], "and")
    nulls = {name: " ".join(_null(own, unit)) for name, own in each.items()}
    contrast = _CONTRASTS.get(str(settings.contrast), "")
    if settings.is_ordinal:
        contrast = contrast.replace("of the two,", "of the ranks of the two,")
    sentences = [
        f"We analysed {images} with {_program(settings)}, for {family(settings)}: {counts}.",
        contrast,
        f"The tests were for {result.description}.",
        "One error rate covered all of them." if len(each) > 1 else "",
        *_preparation(first | Settings(n_locations=settings.n_locations), unit, scope(settings)),
        *study_notes(result),
    ]
    for text in dict.fromkeys(nulls.values()):
        names = [name for name in nulls if nulls[name] == text]
        sentences.append(
            text if len(names) == len(nulls) else f"For {listed(names, 'and')}: {text}"
        )
    return sentences


def _sample(settings: Settings) -> str:
    text = f"n = {settings.n_images:,}"
    if settings.classes:
        text += f", of which {settings.n_positive:,} {settings.classes[1]}"
    if idle := settings.n_images - settings.n_informative:
        text += f", and {idle:,} without room to vary"
    return f"{text}; {'two' if len(settings.signs) > 1 else 'one'}-sided"


def describe_data(result: Any, unit: str) -> list[str]:
    """Return the sentences on the images, the outcome and the search region."""
    settings = Settings.of(result)
    data = _observers(result, settings.first_level, unit) if settings.first_level else _data(result)
    return [*data, *_preparation(settings, unit, scope(settings))]


def _preparation(settings: Settings, unit: str, extent: str) -> list[str]:
    return [
        _parts(settings),
        _smoothing(settings, unit),
        _locations(settings, unit),
        _region(settings, unit, extent),
        _total(settings),
    ]


def _locations(settings: Settings, unit: str) -> str:
    """Say what was tested, where that was not each point of an image."""
    if not is_unordered(unit):
        return ""
    if not settings.features:
        return "Each image was reduced to its mean over each region of an atlas."
    apart = f"No {unit} was taken as the neighbour of another."
    if settings.parts:
        return apart
    count = len(settings.features["names"])
    if unit == "region":
        return (
            f"Each image was a row of a table, with a value for each of {count:,} regions. {apart}"
        )
    tested = "Each connection was tested once"
    if settings.features["directed"]:
        tested = "The two directions of a connection, from row to column, were tested separately"
    return (
        f"Each image was a matrix of the connections among {count:,} regions, without its "
        f"diagonal. {tested}. {apart}"
    )


def _sides(result: ThresholdResult) -> str:
    sides = "two-sided" if Settings.of(result).alternative == "two-sided" else "one-sided"
    return f"The test was {sides}, for {result.description}."


def _program(settings: Settings) -> str:
    return f"tiltec_sk {settings.version}"


def _data(result: ThresholdResult) -> list[str]:
    settings = Settings.of(result)
    count = settings.n_images
    images = _IMAGES.get(settings.quantity, "images") + _classes(settings)
    data = f"{count:,} {images}"
    if settings.question:
        data = f"the {images} of {settings.n_people:,} people, in {settings.n_rows:,} rows,"
    sentences = [f"We analysed {data} with {_program(settings)}.", _sides(result)]
    if settings.n_events is not None:
        which = "" if settings.event == "event" else f" ({settings.event})"
        sentences.append(
            f"The outcome was the time of an event{which} in {settings.n_events:,}, "
            f"and was censored in {count - settings.n_events:,}."
        )
    if idle := count - settings.n_informative:
        sentences.append(
            f"Groups or covariates left the outcome of {idle:,} of the images no room to vary, so "
            "these did not contribute."
        )
    return sentences


def _classes(settings: Settings) -> str:
    if not settings.classes:
        return ""
    negative, positive = settings.classes
    ones = settings.n_positive
    others = settings.n_images - ones
    return f" ({settings.outcome} was {positive} in {ones:,} and {negative} in {others:,})"


def _observers(result: ThresholdResult, first: Settings, unit: str) -> list[str]:
    settings = Settings.of(result)
    counts = sorted({min(first.n_trials), max(first.n_trials)})
    link = describe_within(first)
    units = "These images"
    if first.conditions:
        units = "There was one for each condition, and the differences {1} − {0}".format(
            *first.conditions
        )
    return [
        f"We analysed {settings.n_images:,} observers{_classes(settings)}, with "
        f"{' to '.join(f'{count:,}' for count in counts)} trials each, with {_program(settings)}.",
        _smoothing(first, unit),
        f"Each observer's classification image held, at each {unit}, the standard normal score of "
        f"a saddlepoint test for {link}. {units} were the units of a random-effects test.",
        _sides(result),
    ]


def _finished_map(result: ThresholdResult, unit: str) -> list[str]:
    settings = Settings.of(result)
    law = "standard normal"
    if settings.null == "poisson":
        density = _by_part(settings.bubbles_per_resel, "{:.4g}".format)
        law = (
            f"the statistic of uniform Poisson bubbles (bubbles per resel: {density}; proportion "
            f"correct: {settings.p_correct:g}), and was converted to a standard normal score"
        )
    scaled = "It was standardised by its mean and standard deviation outside the mask."
    return [
        f"We thresholded a finished Z map with {_program(settings)}.",
        scaled if settings.standardized else "",
        _sides(result),
        _parts(settings),
        f"The search region was {settings.n_locations:,} {plural(unit)}.",
        "The map was taken to be stationary, and smoothed with a Gaussian kernel of FWHM "
        f"{_size(settings.fwhm, settings, unit)}. Z was taken as {law}.",
    ]


def _parts(settings: Settings) -> str:
    parts = settings.parts or []
    names = ", ".join(map(str, parts))
    return f"One error rate covered all {len(parts)} parts ({names})." if len(parts) > 1 else ""


def _by_part(value: Any, word: Callable[[Any], str]) -> str:
    if not isinstance(value, dict):
        return word(value)
    return ", ".join(f"{word(mine)} in part {name}" for name, mine in value.items())


def _size(fwhm: Any, settings: Settings, unit: str, between: str = " × ") -> str:
    def word(widths: Any) -> str:
        each = widths if isinstance(widths, list) else [widths or 0]
        return between.join(f"{width:.4g}" for width in each)

    # Parts may differ in their units, which are then a dict.
    ending = {"mm": " mm", "pixels": f" {plural(unit)}"}.get(str(settings.units), "")
    return _by_part(fwhm, lambda widths: word(widths) + ending)


def _smoothing(settings: Settings, unit: str) -> str:
    fwhm = settings.smoothing_fwhm
    bubbles = settings.quantity == "bubbles"
    if searched := settings.search_fwhm:
        size = _size(searched, settings, unit, ", ") + ", and one error rate covered all widths"
    elif any(fwhm) if isinstance(fwhm, list) else fwhm:
        size = _size(fwhm, settings, unit)
    else:
        return f"Bubble centres were counted in each {unit}, without smoothing." if bubbles else ""
    if bubbles:
        return f"Each trial's image was the unclamped sum of Gaussian bubbles of FWHM {size}."
    if unit == "vertex":
        return f"Images were smoothed along the surface by nilearn, to a nominal FWHM of {size}."
    return f"Images were smoothed with a Gaussian kernel of FWHM {size}."


def _region(settings: Settings, unit: str, extent: str) -> str:
    rules = []
    if settings.mask and (settings.features or unit != "region"):
        rules.append("lay within the given mask")
    if overlap := settings.min_overlap:
        share = _by_part(
            overlap, lambda n: f"{100 * n:g}%" if isinstance(n, float) else f"{n or 0:,}"
        )
        states = {"damage": "were lesioned", "bubbles": "held a bubble centre"}
        state = states.get(settings.quantity, "were non-zero")
        before = " before smoothing" if settings.is_smoothed else ""
        rules.append(f"{state} in at least {share} of the images{before}")
    if settings.n_excluded["non_finite"]:
        enough = "enough images" if settings.n_available else "every image"
        rules.append(f"were finite in {enough}")
    if settings.n_excluded.get("few_on_a_side"):
        rules.append(
            f"were non-zero in {FEWEST_A_SIDE} or more images on each side of the moderator"
        )
    rules.append("varied between images")
    tested = f"{settings.n_locations:,} {plural(unit)}{extent}"
    if extent.startswith(","):
        tested += ","
    return f"The search region was the {tested} that {listed(rules, 'and')}."


def _total(settings: Settings) -> str:
    if not settings.total_adjusted:
        return ""
    curve = _TOTAL_CURVE_0_1 if _is_from_0_1(settings) else _TOTAL_CURVE
    return f"The {total_name(settings)} entered as {curve}."


def _is_from_0_1(settings: Settings) -> bool:
    return settings.version == "0.1.0"


def _null(settings: Settings, unit: str) -> list[str]:
    if settings.design in ORDINAL_MODELS:
        sentences = describe_ordinal_model(settings, unit)
    else:
        sentences = _statistic_and_hypothesis(settings, unit)
    if settings.design == "flipped scores":
        sentences.insert(0, _scored_model(settings))
    if settings.null == "poisson":
        sentences[1] = "The null hypothesis was that outcomes were independent of the bubbles."
    if settings.null == "gaussian":
        return [*sentences, "Uncorrected p-values took Z as standard normal."]
    use = ", for uncorrected p-values only" if settings.statistic == "z" else ""
    return [
        *sentences,
        "Z was converted to a standard normal score by a saddlepoint approximation to "
        f"{_LAWS[settings.null]}{use}.",
    ]


def _scored_model(settings: Settings) -> str:
    model = "a cumulative-logit model" if settings.is_ordinal else "a linear model"
    if settings.question == CHANGE_TOGETHER:
        model += " with a level for each person"
    if not settings.is_interaction:
        return f"The tested term was the image value, in {model}."
    return (
        f"The tested term was the product of image value and {settings.moderator}, in {model} that "
        "held both, and the moderator's product with each covariate."
    )


def _statistic_and_hypothesis(settings: Settings, unit: str) -> list[str]:
    design = settings.design
    within = ""
    if settings.n_groups > 1:
        within = ", with an intercept for each group" if design == "logistic" else ", within groups"
    statistic = _STATISTICS[design]
    hypothesis = _HYPOTHESES[design]
    if design == "sign flips" and settings.confounds:
        statistic += ", once the centred covariates were regressed out"
        hypothesis = "the images were independent, and symmetric about those covariates' effects"
    if _is_from_0_1(settings):
        statistic, hypothesis = _VERSION_0_1.get(design, (statistic, hypothesis))
    return [
        f"The statistic Z at each {unit} was {statistic}{within}.",
        f"The null hypothesis was that {hypothesis}{within}.",
    ]
