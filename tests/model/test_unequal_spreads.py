"""Classes that scatter differently, against SciPy, statsmodels and simulation."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_ind
from statsmodels.api import OLS

import tiltec_sk as tt
from tiltec_sk import PermutationThresholder, TiltecWarning, TiltedECThresholder
from tiltec_sk._cli import main
from tiltec_sk._estimators.base import get_fits
from tiltec_sk._relabelling.together import Donors
from tiltec_sk.report import load_result, methods_paragraph

PATIENT = np.arange(50) < 10
WIDER = np.where(PATIENT, 2.0, 1.0)[:, None]


def welch(**options):
    return TiltedECThresholder(equal_var=False, alternative="two-sided", **options)


def test_the_score_is_that_of_welchs_test(rng):
    images = rng.normal(size=(50, 2000)) * WIDER
    result = welch(calibrate=400).fit_transform(images, PATIENT)
    other = ttest_ind(images[PATIENT], images[~PATIENT], equal_var=False)
    assert np.corrcoef(result.score_map, other.statistic)[0, 1] > 0.995
    assert result.stat_map.var() == pytest.approx(1, abs=0.07)
    for p in (0.01, 0.05):
        assert np.mean(result.p_uncorrected_map <= p) == pytest.approx(p, rel=0.35)
    assert "Welch" in methods_paragraph(result) and "unequal spreads" in result.description


def test_z_with_confounds_and_groups_follows_a_robust_regression(rng):
    labels = np.arange(200) % 5 == 0
    age = rng.normal(size=200) + labels
    site = np.arange(200) // 50
    images = rng.normal(size=(200, 20)) * (1 + 2 * labels[:, None]) + (age + site)[:, None]
    result = welch().fit_transform(images, labels, confounds=age, groups=site)
    terms = np.column_stack([labels, age, site[:, None] == np.arange(4)])
    robust = [OLS(values, terms).fit(cov_type="HC2").tvalues[0] for values in images.T]
    np.testing.assert_allclose(result.score_map, robust, atol=0.2)


def test_the_effect_is_the_defaults(rng):
    images = 3 * rng.normal(size=(50, 30))
    plain = TiltedECThresholder().fit_transform(images, PATIENT).effect_map
    np.testing.assert_allclose(welch().fit_transform(images, PATIENT).effect_map, plain, rtol=1e-4)


@pytest.mark.parametrize("dense", [True, False])
def test_the_counted_maxima_are_those_of_plain_flips(rng, dense):
    """Images that change seldom along an axis go by another route to the same sums."""
    labels = np.arange(10) < 4
    images = rng.normal(size=(10, 8)).repeat(1 if dense else 40, axis=1)
    test = PermutationThresholder(equal_var=False, statistic="z").fit(images, labels)
    weights = get_fits(test).plain.design.nuisance.weights
    shares = weights / weights.sum()
    terms = (labels - labels.mean())[:, None] * (images - shares @ images)
    terms /= np.sqrt(1 - shares)[:, None]
    flips = 1 - 2 * (np.arange(1024)[:, None] >> np.arange(10) & 1)
    maxima = np.max(flips @ terms / np.linalg.norm(terms, axis=0), axis=1)
    np.testing.assert_allclose(test.null_maxima_, np.sort(maxima), atol=1e-3)


def test_several_classes_are_flipped_together_and_each_has_its_own_spread(rng):
    classes = np.repeat(list("abc"), (10, 20, 30))
    images = (
        rng.normal(size=(60, 1500))
        * np.select([classes == "a", classes == "b"], [3, 2], 1)[:, None]
    )
    fitted = welch(calibrate=400).fit(images, classes)
    for z in fitted.statistic_.values():
        assert z.var() == pytest.approx(1, abs=0.1)
    designs = [fit.design for fit in get_fits(fitted).values()]
    precisions = designs[0].nuisance.weights
    assert precisions[-1] / precisions[10] == pytest.approx(4, rel=0.15)
    donors = Donors.of_each(designs, np.zeros(60, int), 0)
    flips = [a.draw(b, np.random.default_rng(1), 5) for a, b in zip(donors, designs, strict=True)]
    assert (flips[0] == flips[1]).all() and (flips[0] == -1).any()


def test_every_space_gives_the_same_z(rng, on_globes):
    values = rng.normal(size=(50, 1284)) * WIDER + 0.1
    expected = welch(calibrate=400).fit(values, PATIENT).statistic_
    volumes = nib.Nifti1Image(values.T.reshape(12, 107, 1, 50), np.eye(4))
    table = pd.DataFrame(values).add_prefix("region ")
    for images in (on_globes(values.T), volumes, table):
        fit = get_fits(welch(calibrate=400).fit(images, PATIENT)).plain
        np.testing.assert_allclose(np.sort(fit.statistic), np.sort(expected), atol=1e-3)


def test_the_default_warns_and_the_advice_mends_it(noise):
    images = noise(50, 3, 101) * WIDER
    with pytest.warns(TiltecWarning, match="too small. Set equal_var=False"):
        TiltedECThresholder().fit(images, PATIENT)
    with pytest.warns(TiltecWarning, match="too strict. Set equal_var=False"):
        TiltedECThresholder().fit(images / WIDER**2, PATIENT)
    assert not welch().fit_transform(images, PATIENT).warnings


@pytest.mark.parametrize("option", [{"family": "ordinal"}, {"null": "stationary"}])
def test_the_advice_names_the_options_that_stand_in_its_way(noise, option):
    with pytest.warns(TiltecWarning, match="equal_var=False, and leave family= and null= at their"):
        TiltedECThresholder(**option).fit(noise(50, 3, 101) * WIDER, PATIENT)


@pytest.mark.allows("related to each image's total", "opposite direction")
def test_no_warning_for_a_mean_alone_equal_classes_or_masks(noise, rng):
    images = noise(50, 3, 101)
    masks = rng.random((50, 101)) < 0.1 + 0.3 * PATIENT[:, None]
    halves = np.arange(50) < 25
    for own, labels in (
        (images + 3 * PATIENT[:, None], PATIENT),
        (images * (1 + halves[:, None]), halves),
        (masks, PATIENT),
        (masks + 1, PATIENT),
        (masks * rng.uniform(0.5, 1, masks.shape) + 1e-6, PATIENT),
    ):
        said = TiltedECThresholder(calibrate=400).fit_transform(own, labels).warnings
        assert not any("spread" in text for text in said)


def test_skew_is_named_and_logarithms_mend_it(noise):
    images = np.exp(noise(50, 3, 101) * np.sqrt(WIDER))
    with pytest.warns(TiltecWarning, match="skewed.*logarithms"):
        welch().fit(images, PATIENT)
    assert not welch().fit_transform(np.log(images), PATIENT).warnings


@pytest.mark.allows("related to each image's total")
def test_where_it_changes_nothing_it_says_so(noise, rng):
    labels = np.arange(50) < 25
    for images, groups in (
        (rng.random((50, 40)) < 0.3, None),
        (noise(50, 2, 40), np.arange(50) % 25),
    ):
        with pytest.warns(TiltecWarning, match="changes nothing"):
            result = welch().fit_transform(images, labels, groups=groups)
        plain = TiltedECThresholder(alternative="two-sided").fit_transform(
            images, labels, groups=groups
        )
        np.testing.assert_array_equal(result.p_map, plain.p_map)


@pytest.mark.parametrize(
    ("options", "y", "said"),
    [
        ({}, np.linspace(0, 1, 50), "is a number"),
        ({}, np.arange(50) < 2, "3 images or more"),
        ({"family": "ordinal"}, PATIENT, "does not go with"),
        ({"one_sample": True}, None, "does not go with"),
        ({"null": "stationary"}, PATIENT, "does not go with"),
    ],
)
def test_what_it_cannot_do_is_refused(noise, options, y, said):
    with pytest.raises(ValueError, match=said):
        welch(**options).fit(noise(50, 2, 20), y)


def test_the_command_names_its_flag_and_takes_it(noise, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    images = noise(50, 1, 60) * WIDER
    table = pd.DataFrame(images).add_prefix("region_").assign(patient=PATIENT)
    table.to_csv("people.csv", index_label="id")
    table.drop(columns="patient").to_csv("regions.csv", index_label="id")
    words = ["map", "regions.csv", "--table", "people.csv", "--outcome", "patient"]
    words += ["--n-jobs", "1"]
    assert main([*words, "--out", "pooled"]) == 0
    assert "Set --no-equal-var" in capsys.readouterr().err
    assert main([*words, "--no-equal-var", "--out", "welch"]) == 0
    result = load_result("welch")
    assert result.settings["equal_var"] is False and not result.warnings
    expected = tt.TiltedECSelector(equal_var=False).fit(images, PATIENT).scores_
    np.testing.assert_allclose(np.abs(np.ravel(result.score_map)), np.abs(expected), atol=1e-3)
