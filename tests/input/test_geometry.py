"""Findings lie where the images say, in millimetres, and in the space that they name."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.maskers import NiftiMasker
from scipy.ndimage import find_objects
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from tiltec_sk import TiltecWarning, TiltedECSelector, TiltedECThresholder
from tiltec_sk._formats.volumes import read_volume
from tiltec_sk.io import load_lesion_study
from tiltec_sk.report import load_result, save_result

LAS = nib.affines.from_matvec(np.diag([-2.0, 2, 2]), [11, -9, -9])
VALUES = np.random.default_rng(0).normal(size=(12, 10, 10, 50)).astype("f4")
Y = VALUES[2, 4, 5]  # at (7, -1, 1) mm
strict = pytest.mark.filterwarnings("error::tiltec_sk.TiltecWarning")


def peak(result):
    return result.clusters.loc[0, ["x", "y", "z"]].astype(float).round(6).tolist()


def cohort(folder, images, name="sub-{}.nii.gz", **options):
    for number, image in enumerate(images, 1):
        nib.save(image, folder / name.format(number))
    table = pd.DataFrame(
        {"id": [f"sub-{n + 1}" for n in range(len(images))], "y": Y[: len(images)]}
    )
    return load_lesion_study(folder, table, outcome="y", **options)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("rows", [np.asarray, list])
@pytest.mark.parametrize(
    "target", [np.diag([2.0, 2, 2]), nib.affines.from_matvec(2 * np.eye(3)[:, ::-1], [-11, -9, -9])]
)
def test_columns_lie_on_the_grid_that_the_masker_resamples_to(target, rows):
    mask = nib.Nifti1Image(np.pad(np.ones((10, 8, 8), "u1"), 1), LAS)
    images, masker = (
        nib.Nifti1Image(VALUES, LAS),
        NiftiMasker(mask, target_affine=target, standardize=None),
    )
    assert peak(
        clone(make_pipeline(masker, TiltedECThresholder(mask=masker))).fit_transform(images, Y)
    ) == [7, -1, 1]
    columns = clone(masker).fit_transform(images)
    assert peak(TiltedECThresholder(mask=masker).fit_transform(rows(columns), Y)) == [7, -1, 1]
    assert peak(TiltedECThresholder(mask=masker).fit_transform(images, Y)) == [7, -1, 1]
    kept = TiltedECSelector(mask=masker).fit_transform(columns, Y)
    np.testing.assert_allclose(kept[:, 0], Y, atol=1e-4)
    assert not hasattr(masker, "mask_img_")


@pytest.mark.parametrize(
    "turn", [np.diag([-1, -1, 1]), np.diag([1, -1, -1]), np.diag([-1, 1, 1]), np.eye(3)[[1, 2, 0]]]
)
def test_forms_that_disagree_about_any_axis(turn):
    image = nib.Nifti1Image(VALUES[..., 0], LAS)
    image.header.set_qform(nib.affines.from_matvec(turn) @ LAS, 1)
    with pytest.warns(TiltecWarning, match="sform and qform.*LAS against"):
        assert read_volume(image).grid.codes == (2, 0)


@strict
def test_a_qform_from_before_registration_is_no_disagreement():
    image = nib.Nifti1Image(VALUES[..., 0], LAS)
    image.header.set_qform(nib.affines.from_matvec(nib.eulerangles.euler2mat(0.3, 0.2)) @ LAS, 1)
    np.testing.assert_array_equal(read_volume(image).grid.affine, LAS)


@strict
@pytest.mark.parametrize(("unit", "size"), [("micron", 1e3), ("meter", 1e-3), ("unknown", 1)])
def test_units_become_millimetres(tmp_path, unit, size):
    def in_units(data):
        image = nib.Nifti1Image(data, np.diag([size, size, size, 1]) @ LAS)
        image.header.set_xyzt_units(unit, "sec")
        return image

    estimator = TiltedECThresholder(
        smoothing_fwhm=2, mask=nib.Nifti1Image(np.ones((12, 10, 10)), LAS)
    )
    expected = estimator.fit_transform(nib.Nifti1Image(VALUES, LAS), Y)
    for X in (in_units(VALUES), [in_units(VALUES[..., k]) for k in range(50)]):
        pd.testing.assert_frame_equal(
            estimator.fit_transform(X, Y).clusters, expected.clusters, atol=1e-4
        )
    study = cohort(tmp_path, [in_units((VALUES[..., 0] > 1).astype("u1"))])
    np.testing.assert_allclose(study.images[0].affine, LAS, atol=1e-5)


def test_a_head_is_not_metres_wide():
    image = nib.Nifti1Image(VALUES[..., 0], LAS)
    image.header.set_xyzt_units("meter")
    with pytest.warns(TiltecWarning, match="read as millimetres"):
        np.testing.assert_array_equal(read_volume(image).grid.affine, LAS)


@pytest.mark.parametrize("codes", [(4, 4), (1, 2), (3, 0), (0, 1)])
@pytest.mark.parametrize("route", ["4-D", "files", "mask"])
def test_maps_keep_the_codes_of_the_space(tmp_path, codes, route):
    def coded(data):
        image = nib.Nifti1Image(data.astype("u1"), LAS)
        image.set_sform(LAS, codes[0])
        image.set_qform(LAS, codes[1])
        return image

    masks, estimator = VALUES > 1, TiltedECThresholder()
    if route == "mask":
        estimator, X = (
            TiltedECThresholder(mask=coded(masks[..., 0] | True)),
            masks.reshape(-1, 50).T,
        )
    else:
        X = (
            coded(masks)
            if route == "4-D"
            else cohort(tmp_path, [coded(m) for m in np.moveaxis(masks, 3, 0)]).images
        )
    save_result(result := estimator.fit_transform(X, Y), tmp_path / "out")
    saved = nib.load(tmp_path / "out" / "p_map.nii.gz")
    for image in (
        result.label_map,
        estimator.statistic_,
        saved,
        load_result(tmp_path / "out").mask,
    ):
        assert (image.header["sform_code"], image.header["qform_code"]) == codes
        np.testing.assert_allclose(image.header.get_best_affine(), LAS)


@strict
def test_resampling_keeps_every_voxel_of_cropped_masks(tmp_path, rng):
    corners = rng.integers(0, 8, (9, 3))
    masks = [
        np.pad(np.indices((4, 3, 3)).sum(0) % 3 == 0, [(c, 8 - c) for c in at]) for at in corners
    ]
    cropped = [nib.Nifti1Image(m.astype("u1"), LAS).slicer[find_objects(m * 1)[0]] for m in masks]
    for image, mask in zip(cohort(tmp_path, cropped, resample=True).images, masks, strict=True):
        found = nib.affines.apply_affine(image.affine, np.argwhere(image.get_fdata()))
        np.testing.assert_allclose(found, nib.affines.apply_affine(LAS, np.argwhere(mask)))


@strict
def test_an_empty_margin_does_not_grow_the_grid(tmp_path):
    mask = (VALUES[..., 0] > 1).astype("u1")
    wide = nib.Nifti1Image(np.pad(mask, 3), LAS @ nib.affines.from_matvec(np.eye(3), [-3] * 3))
    study = cohort(tmp_path, [wide, *[nib.Nifti1Image(mask, LAS)] * 2], resample=True)
    np.testing.assert_array_equal(study.images[0].dataobj, mask)


@pytest.mark.parametrize("sign", ["rotated", "shifted", "space-T1w"])
def test_masks_in_their_own_spaces_are_pointed_out(tmp_path, rng, sign):
    images = []
    for k in range(8):
        turn = nib.eulerangles.euler2mat(*rng.normal(0, 0.1, 3) * (sign == "rotated"))
        move = nib.affines.from_matvec(turn, rng.normal(0, 4, 3) * (sign == "shifted"))
        images.append(nib.Nifti1Image((VALUES[..., k] > 1).astype("u1"), move @ LAS))
    name = "sub-{}_space-T1w.nii" if "space" in sign else "sub-{}_space-MNI152.nii"
    with pytest.warns(TiltecWarning, match=f"not to be registered.*{sign}"):
        cohort(tmp_path, images, name, resample=True)
