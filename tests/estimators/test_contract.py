"""The estimators among scikit-learn, scikit-image and nilearn."""

import pickle
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest
from nilearn.maskers import NiftiMasker
from skimage.filters import gaussian
from skimage.measure import regionprops
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from tiltec_sk import PermutationThresholder, TiltedECSelector, TiltedECThresholder

NOT_ROWS = "transform returns one result for the whole stack, not a row for each image"
FITTED_ONLY = "transform takes only the fitted stack, not other rows"
ROW_WISE = {
    "check_transformer_general": NOT_ROWS,
    "check_transformer_data_not_an_array": NOT_ROWS,
    "check_transformer_preserve_dtypes": NOT_ROWS,
    "check_estimators_pickle": NOT_ROWS,
    "check_pipeline_consistency": NOT_ROWS,
    "check_methods_sample_order_invariance": FITTED_ONLY,
    "check_methods_subset_invariance": FITTED_ONLY,
    "check_fit2d_predict1d": "one row of a one-dimensional field is taken as a statistic map",
    "check_fit_idempotent": FITTED_ONLY,
}


@parametrize_with_checks(
    [TiltedECThresholder(), PermutationThresholder(n_permutations=50), TiltedECSelector()],
    expected_failed_checks=lambda e: {} if isinstance(e, TiltedECSelector) else ROW_WISE,
)
@pytest.mark.filterwarnings("ignore:No features were selected")
@pytest.mark.allows("in the opposite direction", "related to each image's total")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.fixture
def study(noise, rng):
    images = noise(300, 1.2, 12, 10, 8)
    return images, images[:, 3, 4, 5] + rng.normal(size=300) > 0


def test_masker_pipeline_keeps_the_geometry(study):
    images, y = study
    affine = np.diag([-2.0, 3, 4, 1])
    affine[:3, 3] = 10, -20, 5
    image = nib.Nifti1Image(np.moveaxis(images, 0, 3), affine)
    mask = nib.Nifti1Image((np.indices(images.shape[1:]).sum(axis=0) > 5).astype("u1"), affine)
    pipeline = make_pipeline(NiftiMasker(mask, standardize=None), TiltedECThresholder(mask=mask))
    result = clone(pipeline).fit(image, y).transform(image)
    direct = TiltedECThresholder(mask=NiftiMasker(mask)).fit_transform(image, y)
    np.testing.assert_allclose(result.p_map.get_fdata(), direct.p_map.get_fdata(), atol=1e-4)
    np.testing.assert_array_equal(result.p_map.affine, affine)
    assert result.p_map.get_fdata()[0, 0, 0] == 1
    judged = pipeline.fit(image, y).transform(result.stat_map)
    np.testing.assert_allclose(judged.p_map.get_fdata(), result.p_map.get_fdata(), atol=1e-4)
    with pytest.raises(ValueError, match="not the stack"):
        TiltedECThresholder().fit(image, y).transform(
            nib.Nifti1Image(image.dataobj, np.abs(affine))
        )
    with pytest.raises(TypeError, match="NiftiMasker"):
        TiltedECSelector().fit(image, y)
    top = result.clusters.iloc[0]
    assert (top.x, top.y, top.z, top.volume_mm3) == (4, -8, 25, 24 * top["size"])


def test_logp_map_goes_into_nilearn(study):
    from nilearn.plotting import plot_stat_map

    images = [nib.Nifti1Image(image, np.eye(4)) for image in study[0]]
    result = TiltedECThresholder().fit_transform(images, study[1])
    display = plot_stat_map(result.logp_map, bg_img=None, threshold=1.3)
    np.testing.assert_allclose(display.cut_coords, (3, 4, 5), atol=1.5)
    display.close()


def test_filter_pipeline_and_regionprops(study):
    images, y = study
    blur = FunctionTransformer(
        gaussian, kw_args={"sigma": 1, "channel_axis": 0, "mode": "constant"}
    )
    result = (
        make_pipeline(blur, TiltedECThresholder())
        .set_output(transform="default")
        .fit(images, y)
        .transform(images)
    )
    direct = TiltedECThresholder(smoothing_fwhm=np.sqrt(8 * np.log(2))).fit_transform(images, y)
    np.testing.assert_allclose(result.stat_map, direct.stat_map, atol=1e-9)
    regions = regionprops(result.label_map, result.score_map)
    assert regions and [r.area for r in regions] == result.clusters["size"].tolist()
    centroids = result.clusters[["centroid_0", "centroid_1", "centroid_2"]]
    np.testing.assert_allclose([r.centroid for r in regions], centroids)


@pytest.mark.parametrize("adjust", [False, True])
def test_pickles_without_the_stack(study, adjust):
    images, y = study
    fitted = TiltedECThresholder(adjust_total=adjust).fit(images, y)
    stored = pickle.dumps(fitted)
    assert len(stored) < images.nbytes / 4
    assert pickle.loads(stored).transform(images) == fitted.transform()


def test_transform_takes_the_fitted_stack_or_one_map(study):
    images, y = study
    with pytest.raises(NotFittedError):
        TiltedECThresholder().transform()
    fitted = TiltedECThresholder().fit(images, y)
    assert fitted.transform(list(images)) == fitted.transform()
    np.testing.assert_array_equal(
        fitted.transform(fitted.statistic_).p_map, fitted.transform().p_map
    )
    assert fitted.transform(np.zeros(images.shape[1:])).clusters.empty
    for other in (images[::-1], images[:200], images[:1], images[:, :5], images + (images > 3)):
        with pytest.raises(ValueError, match="fit_transform"):
            fitted.transform(other)
    with pytest.raises(ValueError, match="NaN"):
        fitted.transform(np.full(images.shape[1:], np.nan))


def test_selector_keeps_the_significant_locations(study):
    images, y = study
    mask = np.indices(images.shape[1:]).sum(axis=0) > 5
    found = TiltedECThresholder(mask=mask).fit_transform(images, y).label_map > 0
    for X in (images, images[:, mask]):
        np.testing.assert_array_equal(
            TiltedECSelector(mask=mask).fit_transform(X, y), images[:, found]
        )
    model = make_pipeline(TiltedECSelector(), LogisticRegression())
    assert cross_val_score(model, images, y, cv=3).mean() > 0.65


def test_import_loads_neither_nilearn_nor_matplotlib():
    code = (
        "import sys, numpy; from tiltec_sk import *;"
        "TiltedECThresholder().fit_transform(numpy.eye(30), numpy.arange(30));"
        "assert not {'nilearn', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True)
