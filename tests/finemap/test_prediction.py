"""Cross-validation, and fine maps that predict once they are saved. All studies are simulated."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import sklearn
from matplotlib.figure import Figure
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.model_selection import KFold, LeaveOneGroupOut, ShuffleSplit, cross_val_score

from tiltec_sk import FineMapper, TiltecWarning
from tiltec_sk._results.cross_validation import AUC, R2, score_table
from tiltec_sk.plotting import plot_predictions
from tiltec_sk.report import load_result, save_result

pytestmark = pytest.mark.allows("related to each image's total")
N = 150
RNG = np.random.RandomState(2)  # whose stream is frozen, since a saved fine map was fitted to it
MASKS = RNG.uniform(size=(N, 4, 5, 6)) < RNG.uniform(0.15, 0.35, (N, 1, 1, 1))
PEOPLE = pd.DataFrame({"age": RNG.uniform(30, 90, N), "sex": RNG.choice(["f", "m"], N)})
SITE = np.array(["north", "south", "west"])[np.arange(N) % 3]
EXPECTED = 3 * MASKS[:, 1, 2, 3] + PEOPLE["age"] / 10 + (PEOPLE["sex"] == "m")
SCORE = (EXPECTED + RNG.normal(0, 0.7, N)).rename("score")
SAVED = Path(__file__).parents[1] / "report"
FOLDS = KFold(3)


def brains(masks):
    return [nib.Nifti1Image(mask.astype(np.uint8), np.diag([3.0, 4, 5, 1])) for mask in masks]


@pytest.fixture(scope="module")
def by_hand():
    """Each patient's prediction, from a plain fit without their fold."""
    predicted = np.empty(N)
    for kept, left_out in FOLDS.split(MASKS):
        mapper = FineMapper().fit(MASKS[kept], SCORE[kept], confounds=PEOPLE.loc[kept])
        predicted[left_out] = mapper.predict(MASKS[left_out], confounds=PEOPLE.loc[left_out])
    return predicted


@pytest.fixture(scope="module")
def found():
    return FineMapper(adjust_total=True).fit_transform(brains(MASKS), SCORE, confounds=PEOPLE)


def test_cross_validate_is_a_fit_without_each_fold(by_hand):
    checked = FineMapper().cross_validate(MASKS, SCORE, confounds=PEOPLE, folds=FOLDS)
    table = checked.predictions
    np.testing.assert_allclose(table["predicted"], by_hand, atol=0.1)
    assert table["fold"].tolist() == np.repeat([1, 2, 3], 50).tolist()
    estimates = checked.scores["estimate"]
    assert estimates["foci"] == pytest.approx(r2_score(SCORE, table["predicted"]))
    assert estimates["baseline"] == pytest.approx(r2_score(SCORE, table["baseline"]))
    assert checked.scores.loc["gain", "low"] > 0.15
    assert "age, sex" in repr(checked)
    (points,) = plot_predictions(checked, ax=Figure().subplots()).collections
    assert sorted(points.get_offsets()[:, 1]) == sorted(SCORE)


def test_a_patients_own_outcome_plays_no_part_in_their_prediction():
    changed = SCORE.where(SITE != "west", SCORE[::-1].to_numpy() + 1)
    predictions = []
    for y in (SCORE, changed):
        checked = FineMapper().cross_validate(MASKS, y, groups=SITE, folds="groups")
        assert checked.predictions["fold"].tolist() == SITE.tolist()
        predictions.append(checked.predictions[["predicted", "baseline"]][SITE == "west"])
    pd.testing.assert_frame_equal(*predictions)


def test_a_splitter_gets_the_groups():
    checked = FineMapper().cross_validate(MASKS, SCORE, groups=SITE, folds=LeaveOneGroupOut())
    assert checked.predictions["fold"].tolist() == [1, 2, 3] * 50


@pytest.mark.parametrize(
    ("folds", "words"),
    [
        (1, "from 2 to the 150 images"),
        ("groups", "together with groups"),
        (np.zeros(N), "one fold"),
        (ShuffleSplit(3, random_state=0), "each image out once"),
    ],
)
def test_folds_that_cannot_be_used_are_refused(folds, words):
    with pytest.raises(ValueError, match=words):
        FineMapper().cross_validate(MASKS, SCORE, folds=folds)


def test_routing_brings_the_confounds_to_the_score(by_hand):
    expected = [r2_score(SCORE[rows], by_hand[rows]) for _, rows in FOLDS.split(MASKS)]
    given = {"cv": FOLDS, "params": {"confounds": PEOPLE}}
    with pytest.warns(TiltecWarning, match="none were given here.*enable_metadata_routing=True"):
        assert cross_val_score(FineMapper(), MASKS, SCORE, **given).mean() < 0.5
    with sklearn.config_context(enable_metadata_routing=True):
        np.testing.assert_allclose(cross_val_score(FineMapper(), MASKS, SCORE, **given), expected)


@pytest.mark.parametrize("classes", [(False, True), ("intact", "impaired")])
def test_two_classes_are_scored_by_their_auc(classes):
    """The positive class is the second of the first pair when sorted, and the first of the next."""
    is_impaired = MASKS[:, 1, 2, 3] ^ (np.arange(N) % 10 == 0)
    y = np.array(classes)[1 * is_impaired]
    assert cross_val_score(FineMapper(), MASKS, y, cv=FOLDS, scoring="roc_auc").min() > 0.8
    mapper = FineMapper().fit(MASKS, y)
    column = mapper.classes_.tolist().index(classes[1])
    np.testing.assert_allclose(mapper.predict_proba(MASKS)[:, column], mapper.predict(MASKS))
    checked = mapper.cross_validate(MASKS, y, folds=3)
    area = roc_auc_score(is_impaired, checked.predictions["predicted"])
    assert checked.scores.loc["foci", "estimate"] == pytest.approx(area)


def test_the_interval_of_an_auc_has_the_width_that_theory_gives(rng):
    """Without any signal, the variance is that of Mann and Whitney's statistic."""
    guesses = {"predicted": rng.random(400), "baseline": np.zeros(400)}
    table = pd.DataFrame({"observed": np.arange(400) % 2.0, **guesses})
    scores = score_table(table, AUC, seed=0)
    error = np.sqrt(401 / (12 * 200 * 200))
    assert scores.loc["foci", "high"] - scores.loc["foci", "low"] == pytest.approx(
        3.92 * error, 0.1
    )
    assert scores.loc["baseline"].tolist() == [0.5] * 3


def test_the_interval_of_r2_has_the_width_that_theory_gives(rng):
    """For normal values it is 4 r² (1 - r²)² / n."""
    predicted = rng.normal(size=2000)
    observed = predicted + rng.normal(size=2000)
    table = pd.DataFrame({"observed": observed, "predicted": predicted, "baseline": 0.0})
    _, low, high = score_table(table, R2, seed=0).loc["foci"]
    assert high - low == pytest.approx(3.92 * np.sqrt(0.5 / 2000), rel=0.1)


def test_named_columns_are_matched_by_name():
    regions = pd.DataFrame(MASKS[:, 1].reshape(N, -1) * 1.0).add_prefix("region ")
    mapper = FineMapper().fit(regions, SCORE, confounds=PEOPLE)
    turned = mapper.predict(regions.iloc[:, ::-1], confounds=PEOPLE.iloc[:, ::-1])
    np.testing.assert_allclose(turned, mapper.predict(regions, confounds=PEOPLE))
    np.testing.assert_allclose(turned, EXPECTED, atol=0.4)


def test_a_class_may_be_written_in_another_case(found):
    shouted = PEOPLE.assign(sex=PEOPLE["sex"].str.upper())
    expected = found.predict(brains(MASKS), confounds=PEOPLE)
    np.testing.assert_array_equal(found.predict(brains(MASKS), confounds=shouted), expected)


def test_a_grid_that_is_stored_otherwise_is_turned(found):
    stored = brains(MASKS[:20])
    turned = [image.as_reoriented([[1, -1], [0, 1], [2, -1]]) for image in stored]
    expected = found.predict(stored, confounds=PEOPLE[:20])
    np.testing.assert_allclose(found.predict(turned, confounds=PEOPLE[:20]), expected, rtol=1e-6)


def test_a_saved_fine_map_predicts_alike_and_holds_nobodys_data(found, tmp_path):
    save_result(found, tmp_path / "saved")
    loaded = load_result(tmp_path / "saved")
    expected = found.predict(brains(MASKS), confounds=PEOPLE)
    np.testing.assert_array_equal(loaded.predict(brains(MASKS), confounds=PEOPLE), expected)

    numbers = []
    json.loads((tmp_path / "saved/result.json").read_text(), parse_float=numbers.append)
    with np.load(tmp_path / "saved/predictor.npz") as arrays:
        for array in arrays.values():
            assert N not in array.shape
            numbers += array.ravel().tolist()
    stored = np.unique(np.array(numbers, float))
    for private in (PEOPLE["age"], SCORE):
        assert not np.isclose(stored[:, None], private.to_numpy(), rtol=1e-9).any()


def test_a_changed_predictor_is_refused(found, tmp_path):
    save_result(found, tmp_path / "saved")
    np.savez(tmp_path / "saved/predictor.npz", cells=[10**9])
    with pytest.raises(ValueError, match="not the file that was saved"):
        load_result(tmp_path / "saved")


def test_a_fine_map_of_format_4_still_predicts():
    """It was saved from the fixture `found`, and must never be regenerated."""
    saved = load_result(SAVED / "simulated_format_4/foci")
    predicted = saved.predict(brains(MASKS), confounds=PEOPLE)
    np.testing.assert_allclose(predicted, EXPECTED, atol=0.6)
    np.testing.assert_allclose(predicted[:3], [6.953773, 9.477930, 6.561050], rtol=1e-5)


def test_one_of_format_3_says_why_it_cannot():
    with pytest.raises(ValueError, match="Fit and save it again"):
        load_result(SAVED / "simulated_format_3/foci").predict(brains(MASKS))
