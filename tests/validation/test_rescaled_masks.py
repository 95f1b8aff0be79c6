"""Simulated masks that were standardised are pointed out, and other images are not."""

import nibabel as nib
import numpy as np
import pytest
from nilearn.maskers import NiftiMasker
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler, scale

from tiltec_sk import TiltecWarning, TiltedECSelector, TiltedECThresholder

RNG = np.random.default_rng(5)
MASKS = (RNG.random((100, 120)) < np.linspace(0.01, 0.25, 120)).astype(float)
LOADS = MASKS * RNG.random(MASKS.shape)
SCORE = 3 * MASKS[:, -1] + RNG.normal(size=100)
FREQUENT = MASKS.sum(axis=0) >= 10


@pytest.mark.parametrize(
    ("images", "said"),
    [
        (scale(MASKS), "standardised or centred at each location"),
        (scale(MASKS)[:70], "standardised or centred at each location"),
        (scale(MASKS, with_std=False).astype("f4"), "standardised or centred at each location"),
        (scale(LOADS), "standardised or centred at each location"),
        (scale(MASKS, with_mean=False), "rescaled at each location"),
        (scale(MASKS, axis=1), "one by one"),
        (2 * MASKS - 1, "at most locations none is zero"),
        (MASKS + 1, "at most locations none is zero"),
    ],
)
@pytest.mark.allows("related to each image's total")
def test_the_change_is_named(images, said):
    with pytest.warns(TiltecWarning, match=said):
        TiltedECThresholder(min_overlap=10).fit(images, SCORE[: len(images)])


@pytest.mark.parametrize(
    "images",
    [
        255 * MASKS,
        MinMaxScaler().fit_transform(MASKS),
        LOADS,
        RNG.poisson(0.05, MASKS.shape),
        scale(RNG.normal(size=MASKS.shape)),
        RNG.choice([-1, 1], MASKS.shape) + np.linspace(0, 5, 120),
        scale(RNG.choice([-1.0, 1], MASKS.shape)),
    ],
)
@pytest.mark.allows("related to each image's total")
def test_other_images_draw_no_remark(images):
    warnings = TiltedECThresholder().fit_transform(images, SCORE).warnings
    assert not any("standardised" in text or "rescaled" in text for text in warnings)


def test_the_advice_on_a_scaler_works():
    with pytest.warns(TiltecWarning, match="put any scaler after the selector"):
        make_pipeline(StandardScaler(), TiltedECSelector(min_overlap=10)).fit(MASKS, SCORE)
    model = make_pipeline(TiltedECSelector(min_overlap=10), StandardScaler()).fit(MASKS, SCORE)
    np.testing.assert_array_equal(model[0].thresholder_.mask_, FREQUENT)


@pytest.mark.parametrize("standardize", ["zscore_sample", "psc"])
@pytest.mark.filterwarnings("ignore:psc standardization", "ignore::RuntimeWarning")
def test_the_advice_on_a_masker_works(standardize):
    images = nib.Nifti1Image(MASKS.T.reshape(4, 5, 6, 100), np.eye(4))
    mask = nib.Nifti1Image(np.ones((4, 5, 6), "u1"), np.eye(4))

    def fit(standardize):
        test = TiltedECThresholder(mask=mask, min_overlap=10, adjust_total=True)
        return make_pipeline(NiftiMasker(mask, standardize=standardize), test).fit(images, SCORE)

    with pytest.warns(TiltecWarning, match="a masker with standardize=None"):
        fit(standardize)
    np.testing.assert_array_equal(fit(None)[-1].mask_.get_fdata().ravel(), FREQUENT)
