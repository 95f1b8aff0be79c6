"""People with several rows, against summary measures by hand, SciPy and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, ttest_1samp, ttest_ind
from statsmodels.api import OLS

import tiltec_sk as tt
from tiltec_sk import TiltecWarning, TiltedECThresholder
from tiltec_sk._estimators.base import get_fits
from tiltec_sk.report import load_result, methods_paragraph, save_result

PEOPLE = 40
WHO = np.arange(PEOPLE).repeat(3)
VISIT = np.tile([0, 1, 3], PEOPLE)
ILL = np.arange(PEOPLE) % 2


def both_ways(**options):
    return TiltedECThresholder(alternative="two-sided", **options)


def means(values):
    return values.reshape(PEOPLE, 3, *values.shape[1:]).mean(axis=1)


def slopes(values):
    by_visit = values.reshape(PEOPLE, 3, -1).swapaxes(0, 1).reshape(3, -1)
    return np.polyfit(VISIT[:3], by_visit, 1)[0].reshape(PEOPLE, *values.shape[1:])


def as_t(z, freedom):
    return z * np.sqrt((freedom - 1) / (freedom - z**2))


@pytest.mark.allows("related to each image's total")
@pytest.mark.parametrize("family", [None, "ordinal"])
@pytest.mark.parametrize(("reduce", "moderator"), [(means, None), (slopes, VISIT)])
def test_one_image_a_person_is_tested_against_the_mean_or_the_slope(rng, family, reduce, moderator):
    masks = rng.random((PEOPLE, 9)) < 0.4
    y = 2 * masks[WHO, 4] * (1 + VISIT) + rng.normal(size=len(WHO))
    age = rng.normal(size=PEOPLE)
    result = both_ways(family=family).fit_transform(
        masks[WHO], y, confounds=age[WHO], groups=WHO // 20, subjects=WHO, moderator=moderator
    )
    scored = pd.Series(y).rank().to_numpy() if family else y
    by_hand = both_ways(family=family).fit_transform(
        masks, reduce(scored).round(6), confounds=age, groups=np.arange(PEOPLE) // 20
    )
    np.testing.assert_allclose(result.p_map, by_hand.p_map, rtol=1e-3)
    assert result.stat_map.argmax() == 4
    assert "Each of the 40 people counted once" in repr(result)
    assert "40 people, in 120 rows" in methods_paragraph(result)


@pytest.mark.parametrize(("reduce", "moderator"), [(means, None), (slopes, VISIT)])
def test_repeated_images_give_the_t_tests_of_their_means_or_slopes(noise, rng, reduce, moderator):
    images = noise(len(WHO), 2, 30)
    order = rng.permutation(len(WHO))
    given = {"subjects": WHO[order], "moderator": None if moderator is None else moderator[order]}
    reduced = reduce(images)
    z = both_ways().fit(images[order], ILL[WHO][order], **given).statistic_
    expected = ttest_ind(reduced[ILL == 1], reduced[ILL == 0]).statistic
    np.testing.assert_allclose(as_t(z, PEOPLE - 1), expected, atol=1e-4)
    z = both_ways(one_sample=True).fit(images[order], **given).statistic_
    np.testing.assert_allclose(as_t(z, PEOPLE), ttest_1samp(reduced, 0).statistic, atol=1e-4)
    for options in ({"smoothing_fwhm": 4}, {"equal_var": False}):
        own = both_ways(**options).fit(images[order], ILL[WHO][order], **given).statistic_
        by_hand = both_ways(**options).fit(reduced, ILL).statistic_
        np.testing.assert_allclose(own, by_hand, atol=1e-3)


def test_change_together_is_a_regression_with_a_level_and_an_error_for_each_person(rng):
    images = rng.normal(size=(len(WHO), 5)) + 3 * rng.normal(size=(PEOPLE, 5))[WHO] + VISIT[:, None]
    y = images[:, 0] + 5 * means(images)[WHO, 1] + VISIT + rng.normal(size=len(WHO))
    confounds = pd.DataFrame({"visit": VISIT, "age": rng.normal(size=PEOPLE)[WHO]})
    result = both_ways().fit_transform(images, y, subjects=WHO, confounds=confounds)
    terms = np.column_stack([np.eye(PEOPLE)[WHO], VISIT])
    for k, x in enumerate(images.T):
        full = OLS(y, np.column_stack([terms, x])).fit()
        assert result.effect_map[k] == pytest.approx(full.params[-1])
        shares = np.bincount(WHO, OLS(x, terms).fit().resid * OLS(y, terms).fit().resid)
        z = shares.sum() / np.sqrt(np.sum(shares**2) / (1 - 1 / PEOPLE))
        assert result.stat_map[k] == pytest.approx(z)
    assert np.flatnonzero(result.label_map).tolist() == [0]
    assert result.settings["question"] == "change together"
    ordinal = both_ways(family="ordinal").fit_transform(images, y, subjects=WHO, confounds=VISIT)
    assert ordinal.stat_map.argmax() == 0 and ordinal.effect_map[0] > 1


def test_those_whose_masks_never_change_have_no_share(rng):
    masks = (WHO < 12) & (VISIT[None] >= rng.integers(1, 4, (3, PEOPLE))[:, WHO])
    y = VISIT + rng.normal(size=len(WHO))
    z = both_ways().fit(masks.T, y, subjects=WHO, confounds=VISIT).statistic_
    left = OLS(y, np.column_stack([np.eye(PEOPLE)[WHO], VISIT])).fit().resid
    shares = np.array([np.bincount(WHO, mask * left) for mask in masks])
    np.testing.assert_allclose(z, shares.sum(axis=1) / np.linalg.norm(shares, axis=1))


@pytest.mark.parametrize("images_vary", [False, True])
@pytest.mark.parametrize("outcome_varies", [False, True])
def test_a_moderator_that_is_fixed_in_people_interacts(rng, images_vary, outcome_varies):
    who = np.arange(100).repeat(3)
    woman = who % 2
    images = rng.normal(size=(100, 4))[who] + images_vary * rng.normal(size=(300, 4))
    y = 3 * images[:, 2] * (2 * woman - 1) + rng.normal(size=300)
    if not outcome_varies:
        y = (np.bincount(who, y) / 3)[who]
    test = TiltedECThresholder().fit(images, y, subjects=who, moderator=woman)
    row = test.effects().iloc[0]
    assert row.peak_0 == 2 and row.effect == pytest.approx(6, abs=1)
    assert [row.effect_at_low, row.effect_at_high] == pytest.approx([-3, 3], abs=0.7)


def test_copies_of_a_row_add_nothing_and_single_rows_change_nothing(noise, rng):
    images = noise(PEOPLE, 2, 30)
    y = rng.normal(size=PEOPLE)
    once = both_ways().fit_transform(images, y)
    copies = np.arange(PEOPLE).repeat(rng.integers(1, 6, PEOPLE))
    for rows in (copies, np.arange(PEOPLE)):
        result = both_ways().fit_transform(images[rows], y[rows], subjects=rows)
        np.testing.assert_allclose(result.p_map, once.p_map)


def test_those_who_drop_out_do_not_pass_for_an_effect(rng):
    """Everybody improves, and those with a certain lesion were seen only at first."""
    masks = rng.random((200, 6)) < 0.4
    counts = np.where(rng.random(200) < np.where(masks[:, 0], 0.85, 0.15), 1, 4)
    who = np.arange(200).repeat(counts)
    visit = np.concatenate([np.arange(count) for count in counts])
    y = visit + rng.normal(size=len(who))
    result = both_ways().fit_transform(masks[who], y, subjects=who)
    assert result.clusters.empty and "how often each person was seen" in result.description
    plain_means = np.bincount(who, y) / counts
    assert both_ways().fit_transform(masks, plain_means).p_map[0] < 1e-6


@pytest.mark.allows("too small", "changes within only")
def test_a_few_changes_in_either_direction_can_reach_no_more_than_their_own_classes(rng):
    """Two masks grow and two shrink. At best that is one way in sixteen to class four people."""
    masks = np.zeros((len(WHO), 1))
    masks[[2, 5, 6, 9]] = 1
    age = rng.normal(size=PEOPLE)[WHO]
    test = both_ways().fit(masks, ILL[WHO], subjects=WHO, moderator=VISIT, confounds=age)
    assert get_fits(test).plain.inference.pointwise.reach(1)[0] < norm.isf(1 / 100)


def test_where_a_mask_never_changes_there_is_no_slope_to_test(rng):
    masks = (rng.random((PEOPLE, 10)) < 0.5)[WHO]
    masks[:, :4] = rng.random((len(WHO), 4)) < 0.5
    days = VISIT + rng.random(len(WHO))
    test = both_ways().fit(masks, ILL[WHO], subjects=WHO, moderator=days)
    assert test.mask_.tolist() == [True] * 4 + [False] * 6


@pytest.mark.allows("related to each image's total")
def test_people_with_one_visit_are_named_and_the_effect_is_given_at_two_visits(rng):
    masks = rng.random((PEOPLE, 5)) < 0.5
    y = -4 * masks[WHO, 1] * VISIT + 0.2 * rng.normal(size=len(WHO))
    seen = (WHO >= 3) | (VISIT == 0)
    test = TiltedECThresholder(alternative="less")
    with pytest.warns(TiltecWarning, match="3 of the 40 people have one value of the moderator"):
        test.fit(masks[WHO][seen], y[seen], subjects=WHO[seen], moderator=VISIT[seen])
    row = test.effects().iloc[0]
    assert row.n_damaged == masks[3:, 1].sum() and row.n_spared == 37 - row.n_damaged
    assert row.median_damaged == pytest.approx(-4, abs=0.1)
    expected = -4 * row.moderator_low, -4 * row.moderator_high
    assert [row.effect_at_low, row.effect_at_high] == pytest.approx(expected, abs=0.3)
    assert test.transform().settings["n_people"] == 37


def test_each_visit_as_a_class_and_each_outcome_get_their_own_reduction(noise, rng):
    images = noise(len(WHO), 2, 30)
    names = np.array(["acute", "early", "", "late"])[VISIT]
    test = both_ways(pairwise=True, calibrate=400)
    z = test.fit(images, ILL[WHO], subjects=WHO, moderator=names).statistic_
    change = images[VISIT == 1] - images[VISIT == 3]
    np.testing.assert_allclose(
        z["early - late"], both_ways().fit(change, ILL).statistic_, atol=1e-4
    )

    table = pd.DataFrame({"ill": ILL[WHO], "age": rng.normal(size=PEOPLE)[WHO]})
    table.loc[WHO < 5, "age"] = np.nan
    z = both_ways(calibrate=400).fit(images, table, subjects=WHO).statistic_
    by_hand = both_ways().fit(means(images)[5:], table["age"][15::3].to_numpy()).statistic_
    np.testing.assert_allclose(z["age"], by_hand, atol=1e-4)


@pytest.mark.allows("different values", "floor or ceiling", "classes without an order")
def test_classes_that_change_become_each_persons_share_of_them(noise, rng):
    state = pd.Series(rng.choice(["awake", "drowsy", "asleep"], len(WHO)), name="state")
    result = both_ways().fit_transform(noise(PEOPLE, 2, 30)[WHO], state, subjects=WHO)
    assert "the mean of state being drowsy" in result.description


def test_the_fit_knows_its_images_again_and_its_result_is_saved(noise, tmp_path):
    images = noise(len(WHO), 2, 30)
    test = both_ways(calibrate=2000).fit(images, ILL[WHO], subjects=WHO, moderator=VISIT)
    assert test.transform(images) == test.transform()
    assert 0.03 < tt.measure_error_rate(test, images, random_state=0).rate < 0.07
    save_result(test.transform(), tmp_path)
    assert load_result(tmp_path) == test.transform()
    table = tt.compare_methods(both_ways(), images, ILL[WHO], subjects=WHO, n_permutations=200)
    assert table["error_rate"].max() < 0.15


def test_a_slip_that_changes_the_question_is_pointed_out(noise):
    y = ILL[WHO]
    y[1] = 1 - y[1]
    with pytest.warns(TiltecWarning, match="changes within only 1 of the 40 people"):
        both_ways().fit(noise(len(WHO), 2, 30), y, subjects=WHO)


def test_controls_who_were_seen_once_are_compared_by_the_advised_test(noise):
    seen = (ILL[WHO] == 1) | (VISIT == 0)
    given = noise(len(WHO), 2, 30)[seen], ILL[WHO][seen]
    with pytest.raises(ValueError), pytest.warns(TiltecWarning, match="equal_var=False compares"):
        both_ways().fit(*given, subjects=WHO[seen])
    assert both_ways(equal_var=False).fit(*given, subjects=WHO[seen]).mask_.all()


@pytest.mark.parametrize(
    ("same_image", "given", "said"),
    [
        (False, {"subjects": np.zeros(len(WHO))}, "of one person"),
        (False, {"groups": VISIT}, "rows in several groups"),
        (False, {"y": VISIT + 1.0, "event": WHO > 5}, "first event"),
        (False, {"y": {"ill": ILL[WHO], "mood": VISIT + WHO}}, "different questions"),
        (True, {"moderator": VISIT}, "no change to explain"),
        (True, {"y": VISIT}, "is the same in all"),
    ],
)
@pytest.mark.allows("event")
def test_what_cannot_be_valid_is_refused(noise, same_image, given, said):
    images = noise(PEOPLE, 2, 30)[WHO] if same_image else noise(len(WHO), 2, 30)
    with pytest.raises(ValueError, match=said):
        both_ways().fit(images, **{"y": ILL[WHO], "subjects": WHO} | given)
