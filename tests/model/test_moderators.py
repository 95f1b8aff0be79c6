"""Interactions, against statsmodels, plain sign flips and simulation."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.api import OLS, Logit, add_constant

import tiltec_sk as tt
from tiltec_sk import PermutationThresholder, TiltecWarning, TiltedECThresholder
from tiltec_sk._estimators.base import get_fits
from tiltec_sk.report import load_result, methods_paragraph, save_result

N = 120
WOMAN = np.arange(N) % 2


def both_ways(**options):
    return TiltedECThresholder(alternative="two-sided", **options)


def regress(y, *columns):
    return OLS(y, add_constant(np.column_stack(columns))).fit()


@pytest.mark.parametrize("is_number", [False, True])
def test_effect_and_z_are_those_of_a_robust_regression(rng, is_number):
    images = rng.normal(size=(N, 4))
    site = np.arange(N) // 40
    age = rng.normal(size=N)
    m = 50 + 9 * rng.normal(size=N) if is_number else WOMAN
    y = images[:, 0] * (1 + (m - m.mean()) / m.std()) + age + site + rng.normal(size=N)
    result = both_ways().fit_transform(images, y, moderator=m, confounds=age, groups=site)
    shared = np.column_stack([age, site == 1, site == 2])
    terms = np.column_stack([shared, m, shared * m[:, None]])
    leverages = regress(y, terms).get_influence().hat_matrix_diag
    for k, x in enumerate(images.T):
        assert result.effect_map[k] == pytest.approx(regress(y, terms, x, x * m).params[-1])
        shares = regress(x * m, terms, x).resid * regress(y, terms, x).resid
        z = shares.sum() / np.sqrt(np.sum(shares**2 / (1 - leverages)))
        assert result.stat_map[k] == pytest.approx(z)
    assert result.label_map[0] and not result.label_map[1:].any()


def test_the_effect_at_each_level_is_that_of_its_own_regression(rng):
    masks = rng.random((N, 12)) < 0.4
    y = 3 * masks[:, 5] * WOMAN + masks[:, 5] + rng.normal(size=N)
    sex = pd.Series(np.where(WOMAN, "woman", "man"), name="sex")
    row = both_ways().fit(masks, y, moderator=sex).effects().iloc[0]
    assert (row.peak_0, row.moderator_low, row.moderator_high) == (5, "man", "woman")
    slopes = [regress(y[own], masks[own, 5] * 1.0).params[1] for own in (WOMAN == 0, WOMAN == 1)]
    assert [row.effect_at_low, row.effect_at_high] == pytest.approx(slopes)
    assert row.effect == pytest.approx(slopes[1] - slopes[0])


def test_the_counted_maxima_are_those_of_plain_flips(rng):
    masks = np.tile(np.arange(12)[:, None] // 2 % 2, 5) * rng.uniform(1, 2, (12, 5))
    test = PermutationThresholder(statistic="z", n_permutations=2**12)
    test.fit(masks, rng.normal(size=12), moderator=WOMAN[:12])
    terms = get_fits(test).plain.design.standardize(masks.T)
    signs = 1 - 2 * (np.arange(2**12)[:, None] >> np.arange(12) & 1)
    expected = np.sort((signs @ terms.T).max(axis=1))
    np.testing.assert_allclose(test.null_maxima_, expected, atol=2e-4)


@pytest.mark.allows("related to each image's total")
@pytest.mark.parametrize("family", [None, "ordinal"])
def test_the_few_terms_of_sparse_images_give_the_maxima_of_the_full_product(rng, family):
    masks = (rng.random((800, 70)) < 0.04) * rng.uniform(1, 300, (800, 70))
    age = rng.normal(size=800)
    y = masks[:, 0] / 50 + age + rng.normal(size=800)
    test = PermutationThresholder(statistic="z", n_permutations=64, family=family, random_state=0)
    given = {
        "moderator": age + rng.normal(size=800),
        "confounds": age,
        "groups": np.arange(800) % 2,
    }
    sparse = test.fit(masks, y, **given).null_maxima_
    assert get_fits(test).plain.design.sparse_terms(masks, masks.size / 4) is not None
    np.testing.assert_allclose(sparse, test.fit(masks + 1, y, **given).null_maxima_, atol=1e-4)


@pytest.mark.allows("related to each image's total")
@pytest.mark.parametrize("options", [{}, {"smoothing_fwhm": 3}])
def test_relabellings_of_masks_take_no_shortcut_that_needs_a_sum(rng, options):
    masks = np.repeat(rng.random((N, 6)) < 0.2, 40, axis=1)
    test = TiltedECThresholder(calibrate=2000, **options)
    test.fit(masks, rng.normal(size=N), moderator=WOMAN)
    uncounted = TiltedECThresholder(**options).fit(masks, rng.normal(size=N), moderator=WOMAN)
    assert test.threshold_ == pytest.approx(uncounted.threshold_, abs=0.25)


def test_two_classes_interact_on_the_scale_of_log_odds(rng):
    x = rng.random(4000) < 0.5
    m = rng.random(4000) < 0.5
    y = rng.logistic(size=4000) < -1.5 + 0.6 * x + 1.2 * m + 0.4 * x * m
    images = np.column_stack([x, rng.random(4000) < 0.5]) * 1.0
    result = both_ways().fit_transform(images, y, moderator=m)
    expected = Logit(y, add_constant(np.column_stack([x, m, x * m]) * 1.0)).fit(disp=0)
    assert np.log(result.effect_map[0]) == pytest.approx(expected.params[-1], abs=0.1)
    assert "log odds" in repr(result)


@pytest.mark.allows("related to each image's total")
def test_a_floor_makes_an_interaction_that_the_advised_family_does_not(rng):
    m = np.arange(3000) % 2
    images = (rng.random((3000, 2)) < 0.5) * 1.0
    y = np.maximum(0.6 * images[:, 0] + 2 * m + rng.logistic(size=3000) / 2 - 1.2, 0)
    with pytest.warns(TiltecWarning, match='at its floor.*family="ordinal"'):
        assert both_ways().fit_transform(images, y, moderator=m).p_map[0] < 1e-4
    ordinal = both_ways(family="ordinal").fit_transform(images, y, moderator=m)
    assert ordinal.p_map[0] > 0.05
    recoded = both_ways(family="ordinal").fit_transform(images, np.exp(y), moderator=m)
    np.testing.assert_array_equal(recoded.p_map, ordinal.p_map)


def test_an_effect_that_fades_in_large_lesions_is_no_interaction_with_who_has_them(rng):
    size = rng.uniform(0.1, 0.9, 3000)
    masks = rng.random((3000, 60)) < size[:, None]
    m = rng.random(3000) < size
    y = masks[:, 0] * (1 - masks.mean(axis=1)) * 4 + rng.normal(size=3000)
    assert both_ways(adjust_total=True).fit_transform(masks, y, moderator=m).p_map[0] > 0.05


def test_only_locations_with_enough_damage_on_each_side_are_tested(rng):
    masks = rng.random((N, 8)) < 0.4
    masks[WOMAN == 1, :3] = np.arange(N // 2)[:, None] < [2, 3, N // 2 - 2]
    for options in ({}, {"smoothing_fwhm": 2}):
        test = both_ways(**options).fit(masks, rng.normal(size=N), moderator=WOMAN)
        assert test.mask_[:3].tolist() == [False, True, False]
        assert test.n_excluded_["few_on_a_side"] == 2
    assert "That left 6 of 8" in repr(test.transform())
    assert "That left 6 of 8" in methods_paragraph(test.transform())


def test_several_classes_get_a_map_each_or_one_for_each_pair(rng, tmp_path):
    images = rng.normal(size=(N, 6))
    kind = np.array(["embolic", "lacunar", "other"])[np.arange(N) % 3]
    y = 3 * images[:, 2] * (kind == "lacunar") + rng.normal(size=N) + 4 * (kind == "other")
    each = TiltedECThresholder(calibrate=500).fit(images, y, moderator=kind)
    result = each.transform()
    assert result.clusters[["outcome", "peak_0"]].values.tolist() == [["lacunar", 2]]
    assert each.effects()["moderator_high"].tolist() == ["lacunar"]
    save_result(result, tmp_path)
    assert load_result(tmp_path) == result and "lacunar" in methods_paragraph(result)

    pairs = both_ways(pairwise=True).fit_transform(images, y, moderator=kind)
    two = kind != "other"
    alone = both_ways().fit_transform(images[two], y[two], moderator=kind[two] == "embolic")
    np.testing.assert_allclose(pairs.stat_map["embolic - lacunar"], alone.stat_map)
    table = pd.DataFrame({"speech": y, "grip": rng.normal(size=N)})
    assert "speech, lacunar" in both_ways().fit_transform(images, table, moderator=kind).p_map


def test_units_order_and_listing_it_twice_change_nothing(rng):
    images = rng.normal(size=(N, 42))
    y = rng.normal(size=N)
    m = rng.normal(size=N)
    z = both_ways().fit(images, y, moderator=m).statistic_
    order = rng.permutation(N)
    moved = both_ways().fit(1e6 + 30 * images[order], 7 * y[order], moderator=2e3 - m[order] / 9)
    np.testing.assert_allclose(moved.statistic_, -z, atol=1e-6)
    selector = tt.TiltedECSelector(alternative="two-sided").fit(images, y, moderator=m)
    np.testing.assert_allclose(selector.thresholder_.statistic_, z)
    twice = both_ways().fit(images, y, moderator=WOMAN, confounds=WOMAN).statistic_
    np.testing.assert_allclose(twice, both_ways().fit(images, y, moderator=WOMAN).statistic_)


def test_words_without_an_order_are_named_when_the_direction_matters(rng):
    images = rng.normal(size=(N, 4))
    y = rng.normal(size=N)
    sex = np.where(WOMAN, "F", "M")
    with pytest.warns(TiltecWarning, match="'M' was taken as the higher"):
        guessed = TiltedECThresholder().fit(images, y, moderator=sex)
    told = TiltedECThresholder().fit(images, y, moderator=sex == "M")
    np.testing.assert_array_equal(guessed.statistic_, told.statistic_)
    timed = TiltedECThresholder().fit(images, y, moderator=np.where(WOMAN, "Pre", "Post"))
    np.testing.assert_array_equal(timed.statistic_, told.statistic_)


@pytest.mark.parametrize(
    ("options", "given", "said"),
    [
        ({}, {"moderator": np.ones(N)}, "constant"),
        ({}, {"moderator": np.where(WOMAN, np.nan, 1)}, "moderator is missing"),
        ({}, {"moderator": WOMAN[1:]}, "119 values of moderator"),
        ({}, {"moderator": np.arange(N) < 2}, "on each side"),
        ({}, {"moderator": np.arange(N)}, "explain the outcome exactly"),
        ({"null": "stationary"}, {"moderator": WOMAN}, "own sign flips"),
        ({"one_sample": True}, {"y": None, "moderator": WOMAN}, "give it as the outcome"),
    ],
)
def test_what_cannot_be_tested_is_refused(rng, options, given, said):
    with pytest.raises(ValueError, match=said):
        TiltedECThresholder(**options).fit(rng.normal(size=(N, 4)), **{"y": np.arange(N)} | given)


def test_the_total_as_a_moderator_needs_no_adjusting(rng):
    images = rng.random((N, 40))
    given = images, rng.normal(size=N)
    with pytest.raises(ValueError, match="turn adjust_total off"):
        TiltedECThresholder(adjust_total=True).fit(*given, moderator=images.sum(axis=1))
    assert TiltedECThresholder().fit(*given, moderator=images.sum(axis=1)).mask_.all()
