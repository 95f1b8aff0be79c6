"""Masks give one result, and the same remarks, however they reach a fit."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

from tiltec_sk import (
    PermutationThresholder,
    TiltecWarning,
    TiltedECSelector,
    TiltedECThresholder,
    measure_error_rate,
)
from tiltec_sk._stacks import base as stack
from tiltec_sk._utils.values import Levels, as_binary
from tiltec_sk.io import load_lesion_study

RNG = np.random.default_rng(0)
MASKS = RNG.random((40, 6, 7, 5)) < 0.2
Y = 3 * MASKS[:, 2, 3, 1] + RNG.normal(size=40)
THIRD = (np.arange(40) % 3 == 0)[:, None, None, None]
SAVED_AS = {
    "255 and 1": MASKS * np.where(THIRD, 255, 1).astype("u1"),
    "rounded": MASKS * RNG.uniform(0.9995, 1, MASKS.shape),
    "dust": MASKS + 1e-7 * RNG.normal(size=MASKS.shape),
    "NaN background": np.where(MASKS, 1, np.nan),
    "all of these": np.where(
        MASKS, np.where(THIRD, 255, 0.99999998), np.where(THIRD, np.nan, 1e-9)
    ),
}


def files(values, folder, name="sub-{}.nii"):
    paths = [
        folder / name.format(number + 1, number // 2 + 1, number % 2 + 1)
        for number in range(len(values))
    ]
    for path, data in zip(paths, values, strict=True):
        nib.save(nib.Nifti1Image(data, np.eye(4)), path)
    return paths


def four_d_file(values, folder):
    nib.save(nib.Nifti1Image(np.moveaxis(values, 0, 3), np.eye(4)), folder / "all.nii.gz")
    return folder / "all.nii.gz"


def loaded(values, folder):
    table = pd.DataFrame({"id": [path.name for path in files(values, folder)], "y": Y})
    return load_lesion_study(folder, table, outcome="y").images


ROUTES = {
    "array": lambda values, _: values,
    "list": lambda values, _: list(values),
    "zarr": lambda values, folder: zarr.create_array(
        folder / "z", data=values, chunks=(40, 3, 4, 5)
    ),
    "paths": files,
    "4-D file": four_d_file,
    "loader": loaded,
}


def p_values(estimator, X):
    image = estimator.fit_transform(X, Y).p_map
    return np.asarray(getattr(image, "dataobj", image))


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("kind", SAVED_AS)
@pytest.mark.allows("marked by different values")
def test_masks_are_cleaned_on_every_route(tmp_path, monkeypatch, kind, route):
    monkeypatch.setattr(stack, "BLOCK_VALUES", 40 * 60)
    values, estimator = SAVED_AS[kind].copy(), TiltedECThresholder(min_overlap=6, adjust_total=True)
    expected, X = p_values(estimator, MASKS), ROUTES[route](values, tmp_path)
    np.testing.assert_allclose(p_values(estimator, X), expected, rtol=1e-9)
    np.testing.assert_array_equal(values, SAVED_AS[kind])
    told = any("255" in note for note in estimator.transform(X).warnings)
    assert expected.min() < 0.05 and told == (np.nanmax(values) > 2 and route != "loader")


@pytest.mark.allows("marked by different values")
def test_every_estimator_and_option_goes_through_the_door():
    mixed, region = SAVED_AS["255 and 1"], np.indices(MASKS.shape[1:]).sum(axis=0) > 2
    estimator = PermutationThresholder(
        n_permutations=200, random_state=0, smoothing_fwhm=2, mask=region
    )
    np.testing.assert_array_equal(p_values(estimator, MASKS), p_values(estimator, mixed))
    assert measure_error_rate(estimator, mixed, n_permutations=50).n_permutations == 50
    selectors = (TiltedECSelector(mask=region).fit(X[:, region], Y) for X in (MASKS, mixed))
    np.testing.assert_array_equal(*(selector.pvalues_ for selector in selectors))


@pytest.mark.parametrize("options", [{}, {"adjust_total": True, "smoothing_fwhm": 2}])
@pytest.mark.parametrize("scaled", [THIRD, ~THIRD, np.arange(40)[:, None, None, None] == 7])
def test_graded_images_on_two_scales(rng, scaled, options):
    graded = MASKS * rng.random(MASKS.shape)
    assert not any(
        "scales" in note
        for note in TiltedECThresholder(**options).fit_transform(graded, Y).warnings
    )
    with pytest.warns(TiltecWarning, match=f"different scales: {scaled.sum()} of them"):
        TiltedECThresholder(**options).fit(graded * np.where(scaled, 100, 1), Y)


@pytest.mark.parametrize("kind", ["weighted masks", "spikes", "flat", "one location"])
@pytest.mark.allows("is weighted by it")
def test_values_that_are_meant_are_kept(rng, kind):
    heights = rng.integers(1, 4, 40)[:, None]
    X = {
        "weighted masks": MASKS.reshape(40, -1) / np.sqrt(MASKS.sum(axis=(1, 2, 3)))[:, None],
        "spikes": np.eye(10)[np.arange(40) % 10] * heights,
        "flat": np.ones(10) * heights,
        "one location": heights - 1,
    }[kind]
    result = TiltedECThresholder().fit_transform(X, Y)
    assert result.stat_map[0] == pytest.approx(39**0.5 * np.corrcoef(X[:, 0], Y)[0, 1])
    assert any("weighted by it" in note for note in result.warnings) == (kind == "weighted masks")


@given(st.integers(0, 10**6))
def test_levels_of_blocks_agree_with_the_rule_for_a_file(seed):
    rng = np.random.default_rng(seed)
    images = rng.choice(
        [0, 1e-5, -1e-5, 0.4, 0.9995, 1, -1], (60, 9), p=[0.4, 0.1, 0.1, 0.04, 0.1, 0.24, 0.02]
    )
    images[:, 0] = 1
    images = rng.permuted(images, axis=1) * rng.choice([1, 255], (60, 1))
    levels = Levels.of(images[:, :2]).join(Levels.of(images[:, 2:5])).join(Levels.of(images[:, 5:]))
    assert levels.binary.tolist() == [as_binary(image) is not None for image in images]


def test_a_four_dimensional_file_is_checked_to_its_end(tmp_path):
    path = four_d_file(MASKS.astype("u1"), tmp_path)
    content = bytearray(path.read_bytes())
    content[-6] ^= 1  # in the checksum
    path.write_bytes(content)
    with pytest.raises(ValueError, match=r"all.nii.gz is truncated or damaged"):
        TiltedECThresholder().fit(path, Y)


def test_two_sessions_of_a_patient_among_paths(tmp_path):
    paths = files(MASKS.astype("u1"), tmp_path, "sub-{1}_ses-{2}.nii")
    for X in (paths, pd.Series(paths), [nib.load(path) for path in paths]):
        with pytest.raises(ValueError, match=r"sub-1_ses-1.nii and .*sub-1_ses-2.nii are of one"):
            TiltedECThresholder().fit(X, Y)
    paired = TiltedECThresholder().fit_transform(paths, Y, groups=np.arange(40) // 2)
    assert not any("one patient" in note for note in paired.warnings)
    with pytest.warns(TiltecWarning, match="one patient"):
        TiltedECThresholder().fit(paths[::2] * 2, Y)
