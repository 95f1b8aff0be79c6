"""Calibration and findings on public data."""

import numpy as np
import pytest

from tiltec_sk import TiltedECThresholder, measure_error_rate
from tiltec_sk.io import load_bubbles_study, load_lesion_study

FWHM = 3 * np.sqrt(8 * np.log(2))


def faces(folder, pattern):
    options = {"shape": (128, 128), "outcome": "accuracy", "matlab_indices": "X.i"}
    return load_bubbles_study(folder / "bubbles_faces" / pattern, **options)


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_error_rate_of_one_observer(real_data, alternative):
    study, mask = faces(real_data, "sub_001.json"), real_data / "bubbles_faces" / "mask.tif"
    fitted = TiltedECThresholder(alternative=alternative, mask=mask, smoothing_fwhm=FWHM)
    fitted.fit(study.images, study.labels)
    error = measure_error_rate(fitted, study.images, n_permutations=10_000, random_state=0)
    assert fitted.mask_.sum() == 11_429 and 0.035 <= error.rate <= 0.06


def test_forty_observers_use_the_eyes(real_data):
    study, mask = faces(real_data, "*.json"), real_data / "bubbles_faces" / "mask.tif"
    estimator = TiltedECThresholder(mask=mask, smoothing_fwhm=FWHM, adjust_total=True, n_jobs=2)
    table = estimator.fit_transform(study.images, study.labels, groups=study.groups).clusters
    # The eyes lie on either side of the midline, two fifths of the way down.
    assert table["peak_0"].between(45, 58).all() and table["size"].sum() < 0.1 * 11_429
    assert sorted(table["peak_1"] > 64) == [False, True]


@pytest.mark.allows("related to each image's total")
def test_error_rate_on_lesions(real_data):
    folder = real_data / "lesymap"
    study = load_lesion_study(
        folder / "lesions", folder / "behavior.txt", outcome="score", match_by_order=True
    )
    masks = np.array([np.asarray(image.dataobj)[::2, ::2, ::2].copy() for image in study.images])
    fitted = TiltedECThresholder(alternative="less", min_overlap=10).fit(masks, study.labels)
    assert (
        0.02
        <= measure_error_rate(fitted, masks, n_permutations=10_000, random_state=0).rate
        <= 0.06
    )
