"""Studies so small that the score has a low ceiling. All data are simulated."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.stats import permutation_test, ttest_1samp, ttest_ind
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import permutation_test_score
from sklearn.pipeline import make_pipeline

import tiltec_sk as tt
from tiltec_sk import PermutationThresholder, TiltecWarning, TiltedECSelector, TiltedECThresholder
from tiltec_sk.report import methods_paragraph


@pytest.mark.parametrize("calibrate", [False, True])
def test_four_against_four_is_scipys_exact_max_t_test(noise, calibrate):
    images = noise(8, 3, 101)
    images[:4, 40:60] += 15

    def largest_t(first, second):
        return np.abs(ttest_ind(images[first], images[second]).statistic).max()

    halves = np.arange(4), np.arange(4, 8)
    exact = permutation_test(halves, largest_t, alternative="greater").pvalue
    test = TiltedECThresholder(alternative="two-sided", calibrate=calibrate)
    result = test.fit_transform(images, np.arange(8) < 4)
    assert result.p_map.min() == pytest.approx(exact) == pytest.approx(2 / 70)
    assert result.label_map[40:60].all()
    assert result.settings["route"] == "max-z"
    assert "maximum of Z was counted" in repr(result)
    assert "maximum of Z was counted" in methods_paragraph(result)
    assert "Z threshold" in methods_paragraph(result)


@pytest.mark.allows("values are skewed")
def test_every_flip_of_a_small_sample_gives_the_rate_that_was_asked(noise):
    images = noise(6, 2, 30)
    test = TiltedECThresholder(0.1, one_sample=True)
    found = []
    for signs in itertools.product((-1, 1), repeat=6):
        found.append(test.fit_transform(images * np.array(signs)[:, None]).p_map.min() <= 0.1)
    assert sum(found) == 6


def test_the_route_does_not_follow_the_observed_map(noise, rng):
    for n in (16, 20, 24):
        images = noise(n, 3, 101)
        images[: n // 2, 40:60] += 3
        labels = np.arange(n) < n // 2
        routes = set()
        for own in (labels, rng.permutation(labels), rng.permutation(labels)):
            routes.add(TiltedECThresholder().fit_transform(images, own).settings["route"])
        assert routes == {"max-z" if n == 16 else "tilted"}


@pytest.mark.allows("differ in spread")
def test_a_rare_class_or_few_numbers_make_a_study_small(noise, rng):
    """The first has few relabellings and much freedom, and the second the opposite."""
    for labels in (np.arange(40) < 3, rng.normal(size=14)):
        result = TiltedECThresholder().fit_transform(noise(len(labels), 3, 101), labels)
        assert result.settings["route"] == "max-z"


@pytest.mark.allows("related to each image's total")
def test_masks_keep_the_score_and_count_it_only_where_the_curve_is_out_of_reach(rng):
    labels = np.arange(8) < 4
    masks = np.column_stack([labels] * 30 + [np.arange(8) % 2 == 0] * 30)[:, rng.permutation(60)]
    result = TiltedECThresholder().fit_transform(masks, labels)
    assert result.settings["route"] == "calibrated"
    assert result.p_map.min() == pytest.approx(2 / 70)  # either pattern, of 70
    assert "counted over relabellings instead" in methods_paragraph(result)
    assert TiltedECThresholder().fit_transform(masks + 1, labels).settings["route"] == "calibrated"
    fewer = TiltedECThresholder().fit_transform(masks[:, :1], labels)
    assert fewer.settings["route"] == "tilted"


def test_clusters_of_a_small_study_are_formed_by_students_t(noise):
    images = noise(9, 2, 80)
    images[:, 30:50] += 2.2
    test = TiltedECThresholder(one_sample=True, cluster_forming_p=0.001)
    result = test.fit_transform(images)
    beyond = ttest_1samp(images, 0, alternative="greater").pvalue <= 0.001
    in_cluster = result.label_map > 0
    assert in_cluster.any() and beyond[in_cluster].all()
    assert not beyond[np.convolve(in_cluster, [1, 1, 1], "same").astype(bool) & ~in_cluster].any()


def test_the_checks_take_a_small_study(noise):
    images = noise(10, 3, 60)
    fitted = TiltedECThresholder(one_sample=True).fit(images)
    assert tt.measure_error_rate(fitted, images).rate == pytest.approx(51 / 1024)
    assert np.isfinite(tt.sensitivity_map(fitted)).all()


def advice(test, *data):
    with pytest.warns(TiltecWarning, match="too small") as said:
        test.fit(*data)
    return next(str(w.message) for w in said if "too small" in str(w.message)).split("absence. ")[1]


def test_advice_names_only_what_can_help(noise):
    images = noise(8, 1, 101)
    labels = np.arange(8) < 4
    images[labels, 40:60] += 15
    assert 'statistic="z"' in advice(PermutationThresholder(), images, labels)
    assert PermutationThresholder(statistic="z").fit_transform(images, labels).label_map.any()
    assert "n_permutations" in advice(PermutationThresholder(n_permutations=9), images, labels)
    for test in (TiltedECThresholder(), PermutationThresholder()):
        assert advice(test, images[2:6], labels[2:6]) == "It needs more images."


@pytest.mark.allows("separation", "too small to reach")
def test_dummies_of_people_are_answered_with_groups(noise):
    person = np.arange(20) % 10
    after = np.arange(20) >= 10
    images = 5 * noise(10, 2, 40)[person] + noise(20, 2, 40)
    images[after, 10:15] += 4
    dummies = pd.get_dummies(person, dtype=float)
    with pytest.raises(ValueError, match="person as groups="):
        TiltedECThresholder().fit(images, after, confounds=dummies)
    for confounds in (dummies.iloc[:, 1:], [f"p{k}" for k in person]):
        with pytest.warns(TiltecWarning, match="person as groups="):
            TiltedECThresholder().fit(images, after, confounds=confounds)
    assert TiltedECThresholder().fit_transform(images, after, groups=person).label_map[10:15].all()


def test_the_selector_fills_up_with_the_strongest(rng):
    images = rng.normal(size=(60, 30))
    images[:, 0] = 1
    y = rng.normal(size=60)
    assert not TiltedECSelector().fit(images, y).get_support().any()
    strongest = np.argsort(np.corrcoef(images[:, 1:].T, y)[-1, :-1])[-3:] + 1
    kept = TiltedECSelector(min_features_to_select=3).fit(images, y).get_support(indices=True)
    assert set(kept) == set(strongest)
    assert TiltedECSelector(min_features_to_select=99).fit(images, y).get_support().sum() == 29
    with pytest.raises(ValueError, match="min_features_to_select must be"):
        TiltedECSelector(min_features_to_select=-1).fit(images, y)


@pytest.mark.allows("opposite direction")
def test_an_empty_fold_does_not_stop_a_permutation_test(rng):
    images = rng.normal(size=(60, 10))
    model = make_pipeline(TiltedECSelector(min_features_to_select=1), LogisticRegression())
    score, others, _ = permutation_test_score(
        model, images, images[:, 3] > 0, cv=2, n_permutations=4
    )
    assert score > 0.85 > others.max()


def test_the_selector_holds_the_false_discovery_rate(rng):
    y = rng.normal(size=80)
    images = rng.normal(size=(80, 60)) + 0.3 * y[:, None] * (np.arange(60) < 30)
    kept = TiltedECSelector(control="fdr").fit(images, y).get_support()
    result = TiltedECThresholder(control="fdr").fit_transform(images, y)
    assert kept.tolist() == (result.label_map > 0).tolist()
    assert kept.sum() > TiltedECSelector().fit(images, y).get_support().sum()
