import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from tiltec_sk import PermutationThresholder, TiltecWarning, TiltedECThresholder
from tiltec_sk._design.logistic import fit_logistic


def residual(values, columns):
    columns = np.column_stack([np.ones(len(values)), columns])
    return values - columns @ np.linalg.lstsq(columns, values, rcond=None)[0]


def test_logistic_fit_agrees_with_scikit_learn(rng):
    confounds, groups = rng.normal(size=(300, 2)), np.arange(300) // 100
    y = rng.random(300) < expit(confounds[:, 0] + groups - 1)
    columns = np.column_stack([confounds, groups == 1, groups == 2])
    expected = LogisticRegression(C=1e12, tol=1e-10).fit(columns, y).predict_proba(columns)[:, 1]
    np.testing.assert_allclose(
        fit_logistic(y * 1.0, np.full(3, 100), confounds), expected, atol=1e-6
    )


def test_two_classes_give_the_score_statistic(rng):
    confound = rng.normal(size=(2000, 1))
    images = rng.normal(size=(2000, 6)) + confound
    y = rng.random(2000) < expit(confound[:, 0] + 0.3 * images[:, 0])
    means = LogisticRegression(C=1e12, tol=1e-10).fit(confound, y).predict_proba(confound)[:, 1]
    expected = []
    for x in images.T:
        columns = np.column_stack([x, np.ones(2000), confound])
        information = columns.T * (means * (1 - means)) @ columns
        expected.append(x @ (y - means) * np.sqrt(np.linalg.inv(information)[0, 0]))
    fitted = TiltedECThresholder().fit(images, y, confounds=confound)
    np.testing.assert_allclose(fitted.statistic_, expected, rtol=2e-3)


def test_scores_give_about_the_partial_correlation(rng):
    confound = rng.normal(size=1000)
    images = rng.normal(size=(1000, 6)) + confound[:, None]
    y = confound + 0.2 * images[:, 0] + rng.normal(size=1000)
    partial = np.corrcoef(residual(y, confound), residual(images, confound).T)[0, 1:]
    fitted = TiltedECThresholder().fit(images, y, confounds=confound)
    np.testing.assert_allclose(fitted.statistic_, np.sqrt(998) * partial, atol=0.5)


@pytest.mark.parametrize(("n", "two_classes"), [(150, True), (30, False)])
def test_level_holds_when_only_a_confound_matters(noise, rng, n, two_classes):
    estimators = [
        TiltedECThresholder(0.1),
        PermutationThresholder(0.1, n_permutations=99, random_state=0),
    ]
    errors, unadjusted = np.zeros(2), 0
    for draw in range(100):
        size = rng.normal(size=n)
        lesions = noise(n, 1.5, 10, 10) + 0.6 * size[:, None, None] > 1.2
        score = size + np.exp(0.5 * size) * (rng.gamma(2, size=n) - 2)
        y = rng.random(n) < expit(1.5 * size - 1.5) if two_classes else score
        errors += [
            len(e.fit_transform(lesions, y, confounds=size).clusters) > 0 for e in estimators
        ]
        unadjusted += draw < 20 and len(estimators[0].fit_transform(lesions, y).clusters) > 0
    assert errors.min() >= 1 and errors.max() <= 17
    assert unadjusted >= 5  # of 20


def test_observers_with_different_accuracies_make_no_effect(noise, rng):
    groups = np.arange(600) // 100
    images = noise(600, 2, 16, 16) + groups[:, None, None]
    y = rng.random(600) < 0.3 + 0.1 * groups
    with pytest.warns(TiltecWarning, match="adjust_total=True") as caught:
        assert TiltedECThresholder().fit_transform(images, y).label_map.all()
    assert len(caught) == 1 and caught[0].filename == __file__
    for options in ({}, {"adjust_total": True}):
        result = TiltedECThresholder(**options).fit_transform(images, y, groups=groups)
        assert result.clusters.empty and not result.warnings


def test_adjust_total_keeps_the_local_effect_only(noise, rng):
    size = rng.normal(size=500)
    lesions = noise(500, 1.5, 24, 24) + 0.7 * size[:, None, None] > 1
    y = np.tanh(size) + 1.5 * lesions[:, 5, 5] + rng.normal(size=500) / 2
    assert (TiltedECThresholder().fit_transform(lesions, y).label_map > 0).mean() > 0.9
    found = TiltedECThresholder(adjust_total=True).fit_transform(lesions, y).label_map > 0
    assert found[5, 5] and not found[12:].any()


def test_categories_equal_their_indicators(noise, rng):
    images, y = noise(90, 1, 8, 8), rng.random(90) < 0.4
    table = pd.DataFrame({"site": rng.choice(list("abc"), 90), "age": rng.normal(size=90)})
    forms = [
        table,
        table.astype({"site": "category"}),
        pd.get_dummies(table).iloc[:, :3].to_numpy(float),
    ]
    maps = [TiltedECThresholder().fit_transform(images, y, confounds=c).score_map for c in forms]
    np.testing.assert_allclose(maps[1:], [maps[0]] * 2, atol=1e-3)


AGE = np.sin(np.arange(40.0))
Y = np.arange(40) % 3 == 0


@pytest.mark.parametrize(
    ("fit_params", "message"),
    [
        (
            {"confounds": pd.DataFrame({"age": AGE, "months": 12 * AGE + 1})},
            "'months' is collinear",
        ),
        ({"confounds": pd.DataFrame({"age": AGE, "one": 1})}, "'one' is constant"),
        ({"confounds": np.where(Y, np.nan, AGE)}, "missing"),
        ({"confounds": AGE[:39]}, "40 images but 39"),
        ({"confounds": AGE / 9 + Y}, "complete separation"),
        (
            {"confounds": pd.Series([*map(str, range(39)), "89+"])},
            r"numbers as text, such as '89\+'",
        ),
        ({"confounds": np.arange(40) // 20, "groups": np.arange(40) // 20}, "within every group"),
        ({"groups": Y}, "do not vary within any group"),
        ({"groups": ["a", "A "] * 20}, "Spell them alike"),
        ({"groups": ["a", None] * 20}, "missing"),
    ],
)
def test_bad_designs_are_named(noise, fit_params, message):
    with pytest.raises(ValueError, match=message):
        TiltedECThresholder().fit(noise(40, 1, 6, 6), Y, **fit_params)


def test_a_category_without_events_is_reported_and_changes_nothing(noise):
    images, rare = noise(40, 1, 6, 6), np.isin(np.arange(40), [1, 2, 4])
    with pytest.warns(TiltecWarning, match="3 images with certainty"):
        fitted = TiltedECThresholder().fit(images, Y, confounds=np.column_stack([AGE, rare]))
    without = TiltedECThresholder().fit(images[~rare], Y[~rare], confounds=AGE[~rare])
    np.testing.assert_allclose(fitted.statistic_, without.statistic_, atol=1e-6)


def test_a_floor_in_the_score_does_not_bias_the_statistic(rng):
    means = []
    for _ in range(20):
        confound = rng.normal(size=1600)
        images = rng.random((1600, 60)) < expit(confound - 2)[:, None]
        y = np.maximum(np.rint(2 * confound + rng.normal(size=1600) - 1), 0)
        fitted = TiltedECThresholder(null="gaussian").fit(images, y, confounds=confound)
        means.append(fitted.statistic_.mean())
    assert abs(np.mean(means)) < 0.1


def test_numbered_categories_stay_categories(rng):
    site = np.arange(90) % 3
    images, y = (
        rng.normal(size=(90, 20)) + 3 * (site == 1)[:, None],
        rng.normal(size=90) + (site == 1),
    )
    expected = TiltedECThresholder().fit(images, y, confounds=np.eye(3)[site, 1:]).statistic_
    for form in (pd.Categorical(site), pd.CategoricalIndex(site), {"site": pd.Categorical(site)}):
        np.testing.assert_allclose(
            TiltedECThresholder().fit(images, y, confounds=form).statistic_, expected
        )


def test_a_floor_in_a_small_study_warns(noise):
    with pytest.warns(TiltecWarning, match="floor or ceiling"):
        TiltedECThresholder().fit(
            noise(40, 1, 6, 6), np.maximum(np.arange(40) - 20, 0), confounds=AGE
        )


def test_a_voxel_reaches_no_further_than_all_its_patients_in_one_class(rng):
    confound = rng.normal(size=300)
    y = rng.random(300) < expit(confound)
    lesions = np.zeros((300, 2), bool)
    lesions[np.flatnonzero(y)[:8], 0] = lesions[np.flatnonzero(~y)[:8], 1] = True
    fitted = TiltedECThresholder(alternative="two-sided").fit(lesions, y, confounds=confound)
    scores = [fitted.transform(k * fitted.statistic_).score_map for k in (0.9, 1, 3)]
    assert (np.abs(scores[0]) < np.abs(scores[1]) - 0.1).all()
    np.testing.assert_allclose(scores[2], scores[1], atol=1e-3)
