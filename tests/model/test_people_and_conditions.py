"""One sample with confounds, and two conditions in the same people."""

import itertools

import numpy as np
import pandas as pd
import pytest
from nilearn.mass_univariate import permuted_ols

import tiltec_sk as tt
from tiltec_sk.report import methods_paragraph


def test_one_sample_with_confounds_is_the_test_of_the_intercept(noise, rng):
    age, sex = rng.uniform(20, 80, 30), np.resize(["f", "m", "m"], 30)
    maps = noise(30, 1.5, 16, 16) + 0.1 * (age - age.mean())[:, None, None]
    maps[:, 4:7, 4:7] += 1.2
    test = tt.TiltedECThresholder(one_sample=True, calibrate=4000)
    result = test.fit_transform(maps, confounds=pd.DataFrame({"age": age, "sex": sex}))
    centred = np.column_stack([age, sex == "m"])
    theirs = permuted_ols(
        np.ones(30),
        maps.reshape(30, -1),
        centred - centred.mean(axis=0),
        model_intercept=False,
        n_perm=2000,
        two_sided_test=False,
        random_state=0,
    )
    z = result.stat_map.ravel()
    np.testing.assert_allclose(z * np.sqrt(27 / (28 - z**2)), theirs["t"][0], rtol=0.02)
    np.testing.assert_allclose(result.p_map.ravel(), 10 ** -theirs["logp_max_t"][0], atol=0.06)
    np.testing.assert_allclose(result.effect_map, maps.mean(axis=0))
    assert len(result.clusters) and test.fit_transform(maps).clusters.empty
    assert "adjusted for age, sex" in result.description
    assert "regressed out" in methods_paragraph(result)


def test_listed_flips_are_those_of_freedman_and_lane(rng):
    age, maps = rng.normal(size=9), rng.normal(0.7, 1, (9, 3))
    model = np.column_stack([np.ones(9), age - age.mean()])
    residuals = maps - model[:, 1:] @ np.linalg.lstsq(model[:, 1:], maps)[0]
    cosines = []
    for signs in itertools.product((1, -1), repeat=9):
        left = signs - model[:, 1:] @ np.linalg.lstsq(model[:, 1:], signs)[0]
        cosines.append(left @ residuals / np.linalg.norm(left) / np.linalg.norm(residuals, axis=0))
    expected = np.mean(np.max(cosines, axis=1)[:, None] >= cosines[0] - 1e-9, axis=0)
    test = tt.PermutationThresholder(one_sample=True, statistic="z")
    np.testing.assert_allclose(test.fit_transform(maps, confounds=age).p_map, expected, atol=0.003)


def test_many_confounds_keep_the_uncorrected_level(rng):
    test = tt.TiltedECThresholder(one_sample=True)
    result = test.fit_transform(rng.normal(size=(20, 20_000)), confounds=rng.normal(size=(20, 5)))
    assert np.mean(result.p_uncorrected_map <= 0.05) == pytest.approx(0.05, abs=0.007)


def test_the_paired_test_is_that_of_the_differences(rng):
    before = 5 * rng.normal(size=(10, 1, 1)) + rng.normal(size=(10, 6, 5))
    after = before + rng.normal(size=before.shape)
    after[:, 2, 3] += 3
    maps, is_after = np.concatenate([before, after]), np.arange(20) >= 10
    test = tt.PermutationThresholder(statistic="z")
    paired = test.fit_transform(maps, is_after, groups=np.arange(20) % 10)
    differences = test.set_params(one_sample=True).fit_transform(after - before)
    for name in ("stat_map", "p_map"):
        np.testing.assert_allclose(getattr(paired, name), getattr(differences, name))
    assert paired.settings["n_pairs"] == 10 and paired.label_map[2, 3] == 1


@pytest.fixture
def trials(rng):
    images, observers = rng.random((8000, 6, 6)) < 0.3, np.arange(8000) // 400
    task = np.resize(["identity", "emotion"], 8000)
    used = images[:, 1, 1] + np.where(task == "identity", images[:, 4, 4], 0)
    return images, rng.random(8000) < 0.3 + 0.3 * used, observers, task


@pytest.mark.allows("related to each image's total")
def test_each_observer_gets_the_difference_of_two_conditions(trials):
    images, correct, observers, task = trials
    found = tt.classification_images(images, correct, groups=observers, conditions=task)
    first, second = (
        tt.classification_images(images[rows], correct[rows], groups=observers[rows]).maps
        for rows in (task == "identity", task == "emotion")
    )
    np.testing.assert_allclose(found.maps, first - second)
    result = tt.TiltedECThresholder(one_sample=True).fit_transform(found.maps)
    assert result.clusters[["peak_0", "peak_1"]].values.tolist() == [[4, 4]]
    assert "in identity than in emotion" in result.description
    assert "differences identity − emotion" in methods_paragraph(result)


@pytest.mark.allows("related to each image's total")
def test_conditions_must_be_two_and_done_by_all_and_equally_often(trials):
    images, correct, observers, task = trials

    def run(conditions):
        tt.classification_images(images, correct, groups=observers, conditions=conditions)

    with pytest.raises(ValueError, match="compares two conditions"):
        run(np.where(np.arange(8000) == 3, "emotoin", task))
    with pytest.raises(ValueError, match="but 0 did one only"):
        run(np.where(observers == 0, "emotion", task))
    with pytest.warns(tt.TiltecWarning, match="Scores grow with that number"):
        run(np.arange(8000) % 3 == 0)
