import pickle

import numpy as np
import pandas as pd
import pytest

from tiltec_sk import PermutationThresholder, TiltedECThresholder, classification_images, datasets
from tiltec_sk.datasets import make_bubbles_experiment
from tiltec_sk.report import methods_paragraph

RNG = np.random.default_rng(0)
IMAGES, SCORE = RNG.normal(size=(60, 6, 6)), pd.Series(RNG.normal(size=60), name="naming")
AGE = pd.DataFrame({"age": RNG.normal(size=60)})


def tilted(**options):
    return TiltedECThresholder(**options)


def permuted(n_permutations=99, **options):
    return PermutationThresholder(n_permutations=n_permutations, random_state=7, **options)


@pytest.mark.parametrize(
    ("estimator", "inputs", "said", "unsaid"),
    [
        (
            tilted(),
            {},
            "60 images|one-sided|naming is higher|36 pixels|at that location|Chamandy",
            "smoothed|permutations|spline|group;",
        ),
        (tilted(null="gaussian"), {}, "Gaussian random field|Z threshold", "saddlepoint|tilted"),
        (tilted(null="stationary"), {}, "pooled", "at that location"),
        (tilted(alternative="less", p=0.01), {}, "lower image|threshold −|at most 0.01", "0.05"),
        (
            tilted(smoothing_fwhm=(2, 3), min_overlap=0.1),
            {},
            "2 × 3 pixels|10% of the images before",
            "mm",
        ),
        (
            tilted(),
            {"confounds": AGE},
            "for age|partial|strata of the fitted value",
            "logistic|logarithm",
        ),
        (
            tilted(adjust_total=True),
            {"y": SCORE > 0},
            "logistic|spline|was True in",
            "exchangeable",
        ),
        (tilted(), {"groups": np.arange(60) % 3}, "3 groups|images, within groups", "residuals"),
        (
            tilted(cluster_forming_p=0.001, alternative="two-sided"),
            {},
            "0.0005 in each tail|local smoothness",
            "threshold",
        ),
        (
            permuted(),
            {},
            "largest score over 99 random permutations of the outcomes (seed 7)",
            "Euler|is approximate",
        ),
        (permuted(statistic="z"), {}, "largest Z|uncorrected p-values only", "score threshold"),
        (
            permuted(),
            {"y": SCORE > 0, "confounds": AGE},
            "drawn from|is approximate",
            "permutations",
        ),
        (permuted(), {"confounds": AGE}, "permutations of the residuals|is approximate", "drawn"),
        (permuted(cluster_forming_p=0.01), {}, "cluster extent (in pixels)", "mass|Poisson"),
        (permuted(cluster_forming_p=0.01, cluster_statistic="mass"), {}, "cluster mass", "extent"),
        (permuted(5), {}, "No pixel could reach", "inf"),
        (permuted(), {"X": IMAGES[:8], "y": np.arange(8) < 4}, "all 70 distinct", "seed|random"),
        (
            tilted(adjust_total=True),
            {"X": IMAGES - IMAGES.mean((1, 2), keepdims=True)},
            "between images",
            "spline",
        ),
    ],
)
@pytest.mark.allows("too small to reach significance")
@pytest.mark.allows("has the same total")
@pytest.mark.allows("leaves nothing out")
def test_says_what_was_done_and_nothing_else(estimator, inputs, said, unsaid):
    text = methods_paragraph(estimator.fit_transform(**{"X": IMAGES, "y": SCORE} | inputs))
    assert [words for words in said.split("|") if words not in text] == []
    assert [words for words in unsaid.split("|") if words in text] == []


@pytest.mark.parametrize(
    ("y", "now", "then"),
    [(SCORE, "one to five", "one to eight"), (SCORE > 0, "Firth", "logistic")],
)
def test_a_result_of_the_first_release_is_described_as_it_was_adjusted(y, now, then):
    result = tilted(adjust_total=True).fit_transform(IMAGES, y)
    assert now in methods_paragraph(result) and "cube root" in methods_paragraph(result)
    result.settings["version"] = "0.1.0"
    text = methods_paragraph(result)
    assert then in text and "logarithm" in text and now not in text and "weighted" not in text


def test_poisson_bubbles():
    experiment = datasets.make_bubbles_experiment(100, size=32, random_state=0)
    result = tilted(null="poisson", smoothing_fwhm=3).fit_transform(
        experiment.trials, experiment.correct
    )
    text = methods_paragraph(result)
    assert "bubbles of FWHM 3 pixels" in text and "uniform Poisson process" in text
    assert f"threshold {result.threshold:.2f}" in text
    assert "exchangeable" not in text


def test_a_population_fitted_in_python_has_its_observers_trials_and_smoothing():
    study, who = make_bubbles_experiment(1200, size=32, random_state=0), np.arange(1200) // 60
    found = classification_images(
        study.trials, study.correct, groups=who, smoothing_fwhm=4, adjust_total=True
    )
    test = TiltedECThresholder(one_sample=True)
    for X in (found.maps, found, pickle.loads(pickle.dumps(found)).maps):
        text = methods_paragraph(test.fit_transform(X))
        assert "20 observers, with 60 trials each" in text and "FWHM 4 pixels" in text

    found.maps[0] *= 2  # no longer what was made
    assert methods_paragraph(test.fit_transform(found.maps)).startswith("We analysed 20 images")
