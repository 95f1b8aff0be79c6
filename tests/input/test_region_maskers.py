"""nilearn's maskers of regions as the mask, against their own means of simulated images."""

import nibabel as nib
import numpy as np
import pytest
from nilearn.maskers import (
    NiftiLabelsMasker,
    NiftiMapsMasker,
    NiftiSpheresMasker,
    SurfaceLabelsMasker,
)
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from tiltec_sk import FineMapper, TiltecWarning, TiltedECSelector, TiltedECThresholder

N = 30
Y = np.linspace(-1, 1, N)
LABELS = np.repeat([0, 7, 2, 5], 2)[:, None, None] * np.ones((8, 4, 4), "i2")
NAMES = ["Background", "insula", "cuneus", "putamen"]
DATA = np.random.default_rng(0).normal(size=(8, 4, 4, N)) + (LABELS == 5)[..., None] * Y * 2


def volume(data):
    return nib.Nifti1Image(data.astype("i2" if data.dtype.kind in "bi" else "f4"), np.eye(4))


def masker_of(kind=NiftiLabelsMasker, regions=None, **options):
    return kind(volume(LABELS) if regions is None else regions, standardize=None, **options)


def z_of(column):
    return np.sqrt(N - 1) * np.corrcoef(column, Y)[0, 1]


@pytest.mark.parametrize(
    ("options", "region"),
    [
        ({"labels": NAMES}, "cuneus"),
        ({}, "5"),
        ({"mask_img": volume(np.indices(LABELS.shape)[1] < 2)}, "5"),
        ({"background_label": 7}, "5"),
    ],
)
def test_images_and_columns_give_the_maskers_regions(options, region):
    masker = masker_of(**options)
    used = clone(masker)
    columns = used.fit_transform(volume(DATA))
    expected = z_of(columns[:, list(used.get_feature_names_out()).index(region)])
    for mask in (masker, used):
        for X in (volume(DATA), columns):
            result = TiltedECThresholder(mask=mask).fit_transform(X, Y)
            assert result.clusters["region"].tolist() == [region]
            assert result.clusters["peak_stat"][0] == pytest.approx(expected, rel=1e-4)
            assert result.settings["n_locations"] == 3
    assert not hasattr(masker, "lut_")


def test_in_pipelines():
    masker = masker_of()
    for first in (masker, clone(masker).set_output(transform="pandas")):
        pipeline = clone(make_pipeline(first, TiltedECThresholder(mask=masker)))
        assert pipeline.fit_transform(volume(DATA), Y).clusters["region"].tolist() == ["5"]
    selector = make_pipeline(masker, TiltedECSelector(mask=masker)).fit(volume(DATA), Y)[-1]
    assert selector.get_support().tolist() == [False, True, False]


@pytest.mark.filterwarnings("ignore:.*labels were removed")
def test_columns_that_the_masker_dropped_shift_no_name():
    masker = masker_of(labels=NAMES, mask_img=volume(LABELS != 2))
    test = TiltedECThresholder(mask=masker)
    with pytest.raises(ValueError, match="2 columns, but the masker has 3 regions"):
        test.fit(clone(masker).fit_transform(volume(DATA)), Y)
    table = clone(masker).set_output(transform="pandas").fit_transform(volume(DATA))
    assert test.fit_transform(table, Y).clusters["region"].tolist() == ["cuneus"]


def test_a_surface_masker_joins_the_sides_of_a_label(on_globes, rng):
    labels = np.arange(1284) % 642 // 200
    images = on_globes(rng.normal(size=(1284, N)) + (labels == 2)[:, None] * Y / 4)
    masker = masker_of(SurfaceLabelsMasker, on_globes(labels), labels=NAMES)
    columns = clone(masker).fit_transform(images)
    for X in (images, columns):
        clusters = TiltedECThresholder(mask=masker).fit_transform(X, Y).clusters
        assert clusters["region"].tolist() == ["cuneus"]
        assert clusters["peak_stat"][0] == pytest.approx(z_of(columns[:, 1]), rel=1e-4)


def test_overlapping_regions_are_tested_as_columns():
    maps = volume(np.stack([LABELS == 7, LABELS == 5], axis=-1))
    for masker in (
        masker_of(NiftiMapsMasker, maps),
        masker_of(
            NiftiSpheresMasker, [(2, 1, 1), (7, 1, 1)], radius=1.5, mask_img=volume(LABELS > 0)
        ),
    ):
        test = TiltedECThresholder(p=0.001, mask=masker)
        with pytest.raises(ValueError, match=r"may overlap.*fit_transform"):
            test.fit(volume(DATA), Y)
        clusters = test.fit_transform(masker.fit_transform(volume(DATA)), Y).clusters
        assert clusters["region"].tolist() == [masker.get_feature_names_out()[1]]


def test_a_masker_has_the_rules_of_an_atlas():
    with pytest.raises(ValueError, match="An atlas as mask"):
        TiltedECThresholder(mask=masker_of(), smoothing_fwhm=2).fit(volume(DATA), Y)
    with pytest.warns(TiltecWarning, match="not its strategy"):
        TiltedECThresholder(mask=masker_of(strategy="median")).fit(volume(DATA), Y)
    fine = FineMapper(mask=masker_of(labels=NAMES), random_state=0).fit_transform(volume(DATA), Y)
    assert fine.foci["region"].tolist() == ["cuneus"]
