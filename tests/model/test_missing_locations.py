"""Locations that some images lack, against fits of the images that have them."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.stats import pearsonr, ttest_1samp
from statsmodels.api import OLS

import tiltec_sk as tt
from tiltec_sk import TiltecWarning, TiltedECThresholder
from tiltec_sk.report import load_result, methods_paragraph, save_result

N = 90
SITE = np.arange(N) // 30


def available(**options):
    return TiltedECThresholder(missing_locations="available", alternative="two-sided", **options)


def cropped(images):
    """Site 0 lacks the first two locations, and every fifth image the second and third."""
    images = images.astype(float)
    images[SITE == 0, :2] = np.nan
    images[::5, 1:3] = np.nan
    return images


def test_z_and_the_effect_are_those_of_the_images_that_have_the_location(rng, tmp_path):
    images = cropped(rng.normal(size=(N, 6)) + 10)
    y = rng.normal(size=N) * (1 + SITE)
    result = available().fit_transform(images, y)
    mean = available(one_sample=True).fit_transform(images - 10)
    for k, x in enumerate(images.T):
        known = ~np.isnan(x)
        r = pearsonr(x[known], y[known]).statistic
        assert result.stat_map[k] == pytest.approx(r * np.sqrt(known.sum() - 1))
        assert result.effect_map[k] == pytest.approx(np.polyfit(x[known], y[known], 1)[0])
        assert result.n_map[k] == known.sum()
        z = mean.stat_map[k]
        t = z * np.sqrt((known.sum() - 1) / (known.sum() - z**2))
        assert t == pytest.approx(ttest_1samp(x[known] - 10, 0).statistic)
        assert mean.effect_map[k] == pytest.approx(x[known].mean() - 10)
    assert "on the images that have it: 48 to 90" in methods_paragraph(result)
    save_result(result, tmp_path)
    assert load_result(tmp_path) == result


@pytest.mark.allows("related to each image's total")
@pytest.mark.parametrize("kind", ["linear", "logistic", "ordinal", "welch", "moderated"])
def test_what_the_confounds_predict_of_a_location_never_shows(rng, kind):
    """However a gap is filled, adding a confound's or a site's effect must change nothing."""
    age = rng.normal(size=N)
    images = cropped(rng.normal(size=(N, 6)))
    y = age + SITE / 2 + 2 * rng.normal(size=N)
    if kind in ("logistic", "welch"):
        y = y > 0.5
    options = {"ordinal": {"family": "ordinal"}, "welch": {"equal_var": False}}.get(kind, {})
    given = {"confounds": age, "groups": SITE}
    if kind == "moderated":
        given["moderator"] = np.arange(N) % 2
    test = available(calibrate=400, **options)
    z = test.fit(images, y, **given).statistic_
    if kind == "moderated":
        known = ~np.isnan(images[:, 1])
        alone = TiltedECThresholder().fit(
            images[known, 1:2], y[known], **{name: own[known] for name, own in given.items()}
        )
        assert z[1] == pytest.approx(alone.statistic_[0], rel=0.2, abs=0.1)
        return
    shifted = images + (5 * age + 9 * SITE)[:, None]
    np.testing.assert_allclose(test.fit(shifted, y, **given).statistic_, z, atol=1e-4)


@pytest.mark.allows("related to each image's total")
def test_a_pair_of_classes_is_not_filled_in_from_a_third(rng):
    kind = np.array(["a", "b", "c"])[SITE]
    images = rng.normal(size=(N, 4)) + 50 * (kind == "c")[:, None]
    images[:15, 0] = np.nan
    z = available(pairwise=True).fit(images, kind).statistic_["a - b"][0]
    assert z == pytest.approx(pearsonr(images[15:60, 0], kind[15:60] == "a")[0] * np.sqrt(44))


def test_within_people_a_missing_visit_is_left_out(rng):
    who = np.arange(N) // 3
    images = cropped(rng.normal(size=(N, 4)))
    y = rng.normal(size=N)
    result = available().fit_transform(images, y, subjects=who)
    known = ~np.isnan(images[:, 1])
    terms = np.column_stack([np.eye(30)[who][:, 10:], images[:, 1]])[known]
    assert result.effect_map[1] == pytest.approx(OLS(y[known], terms).fit().params[-1])
    between = available().fit_transform(images, y[::3][who], subjects=who)
    assert between.n_map[1] == known.reshape(30, 3).all(axis=1).sum()


@pytest.mark.parametrize("options", [{}, {"smoothing_fwhm": 3}, {"search_fwhm": [0, 3]}])
def test_the_error_rate_holds_and_the_default_advises_it(noise, rng, options):
    images = cropped(noise(N, 2, 30))
    y = rng.normal(size=N)
    with pytest.warns(TiltecWarning, match='missing_locations="available"'):
        dropped = TiltedECThresholder(**options).fit_transform(images, y)
    test = available(**options).fit(images, y)
    assert dropped.n_map is None
    assert test.transform(images).settings["n_locations"] > dropped.settings["n_locations"]
    assert 0.03 < tt.measure_error_rate(test, images, random_state=0).rate < 0.07


def test_no_location_need_be_complete_and_totals_ignore_the_cropping(rng):
    images = 100 + rng.normal(size=(N, 30))
    images[np.arange(N), np.arange(N) % 30] = np.nan
    images[SITE == 0, :10] = np.nan
    images[2:, 29] = np.nan
    test = available().fit(images, SITE == 0)  # which would warn of totals that follow the gaps
    assert test.mask_.tolist() == [False] * 10 + [True] * 19 + [False]


def test_in_brain_masks_nan_beside_zeros_is_a_gap_and_regions_need_half(rng):
    masks = (rng.random((N, 4, 4, 4)) < 0.3) * 1.0
    masks[:10, :2, :, :3] = np.nan
    masks[:20, 2:, :, :1] = np.nan
    y = 3 * np.nan_to_num(masks[:, 0, 0, 0]) + rng.normal(size=N)
    image = nib.Nifti1Image(np.moveaxis(masks, 0, 3), np.eye(4))
    test = available().fit(image, y)
    row = test.effects().iloc[0]
    assert (row.n_damaged, row.n_spared) == (masks[10:, 0, 0, 0].sum(), 80 - row.n_damaged)
    labels = nib.Nifti1Image(1 + (np.indices((4, 4, 4))[0] >= 2).astype(np.int16), np.eye(4))
    atlas = tt.io.load_atlas(labels, {1: "front", 2: "back"})
    counts = available(mask=atlas).fit_transform(image, y).n_map.get_fdata()
    assert (counts[0, 0, 0], counts[3, 0, 0]) == (80, 90)
    masks[50][masks[50] == 0] = np.nan
    with pytest.raises(ValueError, match=r"positions \[50\], hold NaN but no zero"):
        available().fit(masks, y)


def test_named_features_and_surfaces_take_gaps(rng, on_globes):
    values = cropped(rng.normal(size=(N, 1284)))
    y = rng.normal(size=N)
    z = available().fit(values, y).statistic_
    table = available().fit(pd.DataFrame(values).add_prefix("area of "), y)
    np.testing.assert_allclose(table.statistic_, z)
    surface = available().fit_transform(on_globes(values.T), y)
    np.testing.assert_allclose(np.concatenate(list(surface.stat_map.data.parts.values())), z)


def test_a_pooled_null_and_a_wrong_word_are_refused(rng):
    given = rng.normal(size=(N, 4)), rng.normal(size=N)
    with pytest.raises(ValueError, match="its own images"):
        available(null="stationary").fit(*given)
    with pytest.raises(ValueError, match="missing_locations must be one of"):
        TiltedECThresholder(missing_locations="fill").fit(*given)
