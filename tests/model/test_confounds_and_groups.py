import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from tiltec_sk import PermutationThresholder, TiltecWarning, TiltedECThresholder
from tiltec_sk._model.families.logistic import fit_logistic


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
    np.testing.assert_allclose(fitted.statistic_, expected, rtol=3e-3, atol=1e-3)


def test_scores_give_about_the_partial_correlation(rng):
    confound = rng.normal(size=1000)
    images = rng.normal(size=(1000, 6)) + confound[:, None]
    y = confound + 0.2 * images[:, 0] + rng.normal(size=1000)
    partial = np.corrcoef(residual(y, confound), residual(images, confound).T)[0, 1:]
    fitted = TiltedECThresholder().fit(images, y, confounds=confound)
    np.testing.assert_allclose(fitted.statistic_, np.sqrt(998) * partial, atol=0.5)


def test_observers_with_different_accuracies_make_no_effect(noise, rng):
    groups = np.arange(600) // 100
    images = 5 + noise(600, 2, 16, 16) + groups[:, None, None]
    y = rng.random(600) < 0.3 + 0.1 * groups
    with pytest.warns(TiltecWarning, match="adjust_total=True") as caught:
        assert TiltedECThresholder().fit_transform(images, y).label_map.all()
    assert len(caught) == 1 and caught[0].filename == __file__
    for options in ({}, {"adjust_total": True}):
        result = TiltedECThresholder(**options).fit_transform(images, y, groups=groups)
        assert result.clusters.empty and not result.warnings


@pytest.mark.allows("related to each image's total")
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


@pytest.mark.allows("A linear model adjusts")
def test_a_stratum_at_the_floor_is_reported(noise):
    with pytest.warns(TiltecWarning, match="10 images .* floor or ceiling"):
        fitted = TiltedECThresholder().fit(
            noise(40, 1, 6, 6), np.maximum(AGE + Y / 9, 0), confounds=AGE
        )
    assert fitted.transform().settings["n_informative"] == 30


@pytest.mark.parametrize("two_classes", [True, False])
def test_a_curved_confound_is_named_and_the_advice_works(rng, two_classes):
    table = pd.DataFrame(rng.normal(size=(300, 2)), columns=["age", "days"])
    y = (table["age"] ** 2 + 2 * table["days"] + rng.logistic(size=300)).to_numpy()
    images, y = rng.normal(size=(300, 5)), y > 1 if two_classes else y
    with pytest.warns(TiltecWarning, match="confound 'age' along a curve.*Add its square"):
        TiltedECThresholder().fit(images, y, confounds=table)
    mended = table.assign(square=table["age"] ** 2)
    assert TiltedECThresholder().fit_transform(images, y, confounds=mended).warnings == ()


def test_options_that_do_nothing_say_so(rng):
    images = rng.permuted(np.tile(np.arange(30) < 9, (40, 1)), axis=1)
    with pytest.warns(TiltecWarning, match="same total, so adjust_total=True changes nothing"):
        TiltedECThresholder(adjust_total=True).fit(images, Y)
    with pytest.warns(TiltecWarning, match="does nothing without clusters.*cluster_forming_p"):
        PermutationThresholder(n_permutations=99, cluster_statistic="mass").fit(images, Y)


@pytest.mark.allows("A forming p of", "too small to reach significance")
def test_no_advice_calls_an_adjusted_permutation_test_exact(noise):
    estimator = TiltedECThresholder(cluster_forming_p=0.01)
    notes = estimator.fit_transform(noise(40, 1, 6, 6), Y, confounds=AGE).warnings
    notes += TiltedECThresholder(1e-30).fit_transform(noise(40, 1, 6, 6), Y, confounds=AGE).warnings
    advice = [note for note in notes if "too small" in note]
    assert len(advice) == 2 and not any("exact" in note for note in advice)


@pytest.mark.parametrize("n", range(6, 22, 3))
@pytest.mark.allows("too small to reach significance")
def test_the_smallest_studies_are_fitted_with_the_freedom_that_they_have(noise, rng, n):
    confounds = rng.normal(size=(n, n - 4))
    result = TiltedECThresholder().fit_transform(
        noise(n, 1, 6, 6), rng.normal(size=n), confounds=confounds
    )
    assert result.settings["n_informative"] == n and np.isfinite(result.score_map).all()
