"""FineMapper on simulated studies whose cause is known."""

import pickle

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.image import iter_img
from nilearn.maskers import NiftiMasker
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from tiltec_sk import FineMapper, TiltecWarning, TiltedECThresholder, datasets
from tiltec_sk.io import load_atlas

pytestmark = pytest.mark.allows("related to each image's total")
N, SIDE, FIRST, SECOND = 300, 24, (6, 7), (17, 16)
AFFINE = nib.affines.from_matvec(4 * np.eye(3), [-40, -40, 0])


def disc(centre, radius):
    return np.hypot(*(np.indices((SIDE, SIDE)).T - centre).T) <= radius


def load(masks, centre):
    return masks[:, disc(centre, 2)].mean(axis=1)


def dice(found, truth):
    return 2 * np.sum(found & truth) / (found.sum() + truth.sum())


def as_volumes(masks, repeat=1):
    data = np.moveaxis(masks, 0, 2)[:, :, None].repeat(2, axis=2)
    for axis in range(3):
        data = data.repeat(repeat, axis)
    shift = nib.affines.from_matvec(np.eye(3) / repeat, np.full(3, (1 / repeat - 1) / 2))
    return nib.Nifti1Image(data.astype(np.uint8), AFFINE @ shift)


@pytest.fixture(scope="module")
def masks(round_lesions):
    return round_lesions


@pytest.fixture(scope="module")
def y(masks):
    return 3 * load(masks, FIRST) + 2 * load(masks, SECOND) + noise_of(0.5)


@pytest.fixture(scope="module")
def mapper(masks, y):
    return FineMapper(adjust_total=True).fit(masks, y)


def noise_of(spread, seed=1):
    return np.random.default_rng(seed).normal(0, spread, N)


def test_two_foci_are_told_from_what_is_damaged_with_them(masks, y, mapper):
    found, truth = mapper.transform(), disc(FIRST, 2) | disc(SECOND, 2)
    association = TiltedECThresholder().fit_transform(masks, y).label_map > 0
    assert dice(found.label_map > 0, truth) > 0.7 > 0.3 > dice(association, truth)
    assert found.foci["focus"].tolist() == [1, 2] and found.foci["p"].max() < 1e-6
    assert np.abs(found.foci[["peak_0", "peak_1"]].to_numpy() - [FIRST, SECOND]).max() <= 1
    assert found.foci["effect"].tolist() == pytest.approx([3, 2], abs=0.4)
    assert found.foci["radius"].tolist() == pytest.approx([2, 2], abs=0.8)
    assert found.credible_map[FIRST] == found.label_map[FIRST] == 1
    assert found.credible_map[SECOND] == found.label_map[SECOND] == 2
    assert np.bincount(found.credible_map.ravel())[1:].tolist() == [*found.foci["credible_size"]]
    assert found.probability_map[FIRST] > 0.8 and found.probability_map[~truth].mean() < 0.1
    assert "assumes" in repr(found) and "2 foci" in found._repr_html_()


def test_what_adjusting_pushes_away_is_not_called_a_reversed_outcome(masks, y):
    result = TiltedECThresholder(adjust_total=True).fit_transform(masks, y)
    below, above = (np.sum(sign * result.score_map > result.threshold) for sign in (-1, 1))
    assert below > above and not result.warnings


def test_the_workers_and_the_outcomes_units_change_nothing(masks, y, mapper):
    found = mapper.transform()
    assert FineMapper(adjust_total=True, n_jobs=2).fit(masks, y).transform() == found
    mirrored = FineMapper(adjust_total=True, alternative="less").fit(masks, 9 - 4 * y).transform()
    assert (mirrored.foci["effect"] / found.foci["effect"]).tolist() == pytest.approx(
        [-4, -4], rel=0.05
    )
    assert dice(mirrored.label_map > 0, found.label_map > 0) > 0.85


def test_the_order_of_the_images_is_monte_carlo_error(masks, y, mapper, rng):
    order = rng.permutation(N)
    again = FineMapper(adjust_total=True).fit(masks[order], y[order]).transform()
    assert np.abs(again.probability_map - mapper.transform().probability_map).mean() < 0.02
    np.testing.assert_allclose(np.log(again.foci["p"]), np.log(mapper.transform().foci["p"]), 0.1)


def test_smaller_voxels_give_the_same_foci(masks, y):
    coarse, fine = (FineMapper().fit(as_volumes(masks, k), y).transform() for k in (1, 2))
    assert len(coarse.foci) == len(fine.foci) == 2
    assert np.abs(coarse.foci[["x", "y"]] - fine.foci[["x", "y"]]).max(axis=None) <= 4
    labels = np.asarray(coarse.label_map.dataobj), np.asarray(fine.label_map.dataobj)[::2, ::2, ::2]
    assert dice(labels[0] > 0, labels[1] > 0) > 0.7


def test_confounds_groups_and_volume_are_no_foci(masks, rng):
    site, age = load(masks, FIRST) > 0.5, 60 + 10 * load(masks, SECOND) + noise_of(3, seed=2)
    y = 2 * site + age / 5 + np.sqrt(masks.sum(axis=(1, 2))) / 5 + noise_of(0.5)
    counts = [
        len(FineMapper(adjust_total=total).fit(masks, y, **given).transform().foci)
        for total, given in (
            (True, {"confounds": age, "groups": site}),
            (True, {"confounds": age}),
            (True, {"groups": site}),
            (False, {"confounds": age, "groups": site}),
        )
    ]
    assert counts[0] == 0 and min(counts[1:]) > 0


def test_without_a_focus_the_confounds_predict(masks, rng):
    table = pd.DataFrame({"age": rng.normal(60, 9, N), "sex": rng.choice(["f", "m"], N)})
    coded = np.column_stack([table["age"], table["sex"] == "m"])
    y = coded @ [0.1, 2] + noise_of(1)
    mapper = FineMapper().fit(masks, y, confounds=table)
    found = mapper.transform()
    assert found.foci.empty and not found.probability_map.any() and "No focus" in repr(found)
    assert {"focus", "p", "radius", "effect", "credible_size"} <= set(found.foci)
    expected = LinearRegression().fit(coded, y).predict(coded)
    np.testing.assert_allclose(mapper.predict(masks, confounds=table), expected)
    np.testing.assert_allclose(mapper.predict(masks[:1], confounds=table[:1]), expected[:1])
    with pytest.warns(TiltecWarning, match="held at their means"):
        np.testing.assert_allclose(mapper.predict(masks[:3]), y.mean())
    with pytest.raises(ValueError, match="did not have the confound"):
        mapper.predict(masks[:1], confounds=table[:1].assign(sex="x"))
    with pytest.raises(ValueError, match="Give the same ones"):
        mapper.predict(masks, confounds=table[["age"]])


def test_two_classes_give_probabilities(masks):
    chances = 0.1 + 0.8 * load(masks, FIRST)
    y = np.where(np.random.default_rng(3).random(N) < chances, "impaired", "intact")
    mapper = FineMapper().fit(masks, y)
    predicted = mapper.predict(masks)
    assert mapper.transform().credible_map[disc(FIRST, 2)].any()
    assert 0 < predicted.min() < predicted.max() < 1 and np.abs(predicted - chances).mean() < 0.06
    assert mapper.score(masks, y) == pytest.approx(mapper.score(masks[::-1], y[::-1]))
    with pytest.raises(ValueError, match=r"classes of the fit|no evident order"):
        mapper.score(masks[:2], ["intact", "unsure"])


def test_two_places_that_must_both_be_damaged(masks):
    y = 4 * load(masks, (8, 7)) * load(masks, (15, 16)) + noise_of(0.2)
    with pytest.warns(TiltecWarning, match="only when both are damaged"):
        found = FineMapper().fit(masks, y).transform()
    assert found.label_map[8, 7] == found.label_map[15, 16] == 1 and not found.label_map[12, 12]


def test_a_focus_that_only_stood_in_for_two_others_is_dropped(rng):
    images = rng.normal(size=(400, 40))
    images[:, 20] = images[:, 5] + images[:, 35] + 0.6 * rng.normal(size=400)
    y = images[:, 5] + images[:, 35] + 0.5 * rng.normal(size=400)
    assert np.corrcoef(y, images.T)[0, 1:].argmax() == 20
    found = FineMapper().fit_transform(images, y)
    assert sorted(found.foci["peak_0"]) == [5, 35] and found.foci["p"].max() < 1e-9


def test_a_diffuse_effect_is_pointed_out(rng):
    images = rng.normal(size=(300, 200))
    with pytest.warns(TiltecWarning, match="related to the outcome, though in no one place"):
        FineMapper(p=1e-6, alternative="two-sided").fit(images, images @ rng.choice([-1, 1], 200))


@pytest.mark.allows("chains disagree")  # twelve causes fill the chains
def test_the_search_says_where_it_stops(rng):
    images = rng.normal(size=(400, 60))
    with pytest.warns(TiltecWarning, match="limit of 8 foci"):
        found = FineMapper().fit(images, images[:, ::5] @ np.geomspace(9, 1, 12)).transform()
    assert len(found.foci) == 8
    assert set(found.foci["peak_0"]) >= {0, 5, 10, 15}


def test_each_focus_of_an_atlas_is_one_region(masks):
    labels = (np.indices((SIDE, SIDE, 2))[:2] // 6).T @ [4, 1] + 1
    names = {k: f"region {k}" for k in range(1, 17)}
    atlas = load_atlas(nib.Nifti1Image(labels.T.astype("i2"), AFFINE), names)
    y = 3 * masks[:, 6:12, 6:12].mean(axis=(1, 2)) + noise_of(0.5)
    mapper = FineMapper(mask=atlas).fit(as_volumes(masks), y)
    found = mapper.transform()
    assert found.foci["region"].tolist() == ["region 6"] and found.foci["credible_size"][0] == 1
    np.testing.assert_array_equal(np.asarray(found.label_map.dataobj), labels.T == 6)
    assert mapper.score(as_volumes(masks), y) > 0.7


def test_bubbles_find_the_eyes_and_the_mouth():
    experiment = datasets.make_bubbles_experiment(2000, size=48, random_state=0)
    mapper = FineMapper(p=0.001, smoothing_fwhm=experiment.fwhm, adjust_total=True)
    found = mapper.fit(experiment.trials, experiment.correct).transform()
    peaks = found.foci[["peak_0", "peak_1"]].to_numpy()
    assert len(peaks) == 3 and (experiment.region[*peaks.T] > 0).all()
    with pytest.raises(ValueError, match="BubbleTrials in both"):
        mapper.predict(experiment.trials[:9].to_masks(experiment.fwhm))
    by_rows = make_pipeline(FunctionTransformer(experiment.trials.__getitem__), mapper)
    assert cross_val_score(by_rows, np.arange(2000), experiment.correct, cv=2).min() > 0


def test_prediction_in_pipelines_and_on_new_images(masks, y, mapper):
    volumes, mask = as_volumes(masks), nib.Nifti1Image(np.ones((SIDE, SIDE, 2), "u1"), AFFINE)
    pipeline = make_pipeline(NiftiMasker(mask, standardize=None), FineMapper(mask=mask))
    assert cross_val_score(pipeline, list(iter_img(volumes)), y, cv=2).min() > 0.75
    predicted, copy = mapper.predict(masks), pickle.loads(pickle.dumps(mapper))
    np.testing.assert_allclose(copy.predict(255 * masks[7:8]), predicted[7:8], atol=1e-5)
    assert abs(mapper.predict(np.zeros((1, SIDE, SIDE)))[0]) < 0.4


def test_new_images_must_be_like_the_fitted_ones(masks, y, mapper, rng):
    with pytest.raises(ValueError, match="another grid"):
        mapper.predict(masks[:, 1:])
    with pytest.raises(ValueError, match="not binary"):
        mapper.predict(rng.random(masks.shape))
    with pytest.raises(ValueError, match="no confounds"):
        mapper.predict(masks, confounds=y)
    volumes = as_volumes(masks)
    on_brains = FineMapper().fit(volumes, y)
    with pytest.raises(ValueError, match="another grid"):
        on_brains.predict(nib.Nifti1Image(volumes.dataobj, np.diag([4.0, 4, 4, 1])))


def test_parts_and_classes_are_refused_with_the_reason(masks, y):
    with pytest.raises(ValueError, match="Fine-map one class against the rest"):
        FineMapper().fit(masks, np.tile(["Broca", "anomic", "global"], N // 3))
    with pytest.raises(ValueError, match="not parts or bands"):
        FineMapper().fit({"a": masks, "b": masks}, y)


NOT_ROWS = "transform returns one result for the images that were fitted, not a row for each"
EXPECTED = {
    "check_transformer_general": NOT_ROWS,
    "check_transformer_data_not_an_array": NOT_ROWS,
    "check_estimators_pickle": "every feature of its data is NaN in some row",
    "check_pipeline_consistency": NOT_ROWS,
    "check_methods_sample_order_invariance": NOT_ROWS,
    "check_methods_subset_invariance": NOT_ROWS,
    "check_n_features_in_after_fitting": NOT_ROWS,
    "check_fit_idempotent": NOT_ROWS,
    "check_fit2d_predict1d": NOT_ROWS,
    "check_supervised_y_2d": "one column of outcomes is read without a warning",
}


@parametrize_with_checks([FineMapper()], expected_failed_checks=lambda _: EXPECTED)
@pytest.mark.allows("in the opposite direction", "clear pattern unexplained")
def test_scikit_learn_checks(estimator, check):
    check(estimator)
