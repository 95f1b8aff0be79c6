import nibabel as nib
import numpy as np
import pytest
from nilearn.image import resample_to_img
from nilearn.maskers import NiftiLabelsMasker
from scipy.stats import norm

import tiltec_sk as tt
from tiltec_sk import PermutationThresholder, TiltedECThresholder
from tiltec_sk.io import load_atlas

AFFINE = nib.affines.from_matvec(2 * np.eye(3), [-7, -5, -5])
LABELS = (1 + np.indices((8, 6, 6))[0] // 2 + 10 * (np.indices((8, 6, 6))[1] // 3)).astype(np.int16)
LABELS[..., 0] = 0
NAMES = {int(label): f"area {label}" for label in np.unique(LABELS)[1:]}
ATLAS = load_atlas(nib.Nifti1Image(LABELS, AFFINE), NAMES)


@pytest.fixture
def cohort(rng):
    masks = rng.random((8, 6, 6, 40)) < rng.uniform(0, 0.3, size=(15, 40))[LABELS]
    loads = np.array([masks[label == LABELS].mean(axis=0) for label in NAMES]).T
    y = 30 * (loads[:, 1] + loads[:, 2]) + rng.normal(size=40)
    return nib.Nifti1Image(masks.astype(np.uint8), AFFINE), loads, y


def by_region(image):
    values = [np.unique(np.asarray(image.dataobj)[label == LABELS]) for label in NAMES]
    return np.concatenate(values)


def test_each_load_is_one_test_without_neighbours(cohort):
    images, loads, y = cohort
    fitted = TiltedECThresholder(mask=ATLAS).fit(images, y)
    result, plain = fitted.transform(images), TiltedECThresholder().fit_transform(loads, y)
    np.testing.assert_allclose(by_region(result.score_map), plain.score_map)
    np.testing.assert_allclose(by_region(result.q_map), plain.q_map)
    np.testing.assert_allclose(
        loads,
        NiftiLabelsMasker(ATLAS.image, keep_masked_labels=False).fit_transform(
            nib.Nifti1Image(images.get_fdata(), AFFINE)
        ),
        atol=1e-6,
    )
    assert result.threshold == pytest.approx(norm.isf(-np.log(0.95) / 8), abs=1e-3)
    table = result.clusters.sort_values("region")
    assert table[["region", "size", "volume_mm3"]].values.tolist() == [
        ["area 2", 1, 240],
        ["area 3", 1, 240],
    ]
    assert ATLAS.names_at(table[["x", "y", "z"]]) == ["area 2", "area 3"]
    assert (result.p_map.get_fdata()[..., 0] == 1).all() and "2 of the 8 regions" in repr(result)
    np.testing.assert_array_equal(by_region(fitted.overlap_), (loads > 0).sum(axis=0))
    assert fitted.transform(fitted.statistic_).clusters.equals(result.clusters)


@pytest.mark.parametrize("given", ["groups", "confounds"])
@pytest.mark.parametrize("classes", [False, True])
def test_relabelling_regions_is_relabelling_their_loads(cohort, given, classes):
    images, loads, y = cohort
    y, extra = y > np.median(y) if classes else y, {given: np.arange(40) % 3}
    test = PermutationThresholder(n_permutations=300, random_state=0)
    plain = test.fit_transform(loads, y, **extra).p_map
    ours = test.set_params(mask=ATLAS).fit_transform(images, y, **extra).p_map
    np.testing.assert_allclose(by_region(ours), plain)


def test_the_total_is_the_whole_lesions(cohort):
    images, _, y = cohort
    half = load_atlas(nib.Nifti1Image(LABELS * (LABELS < 3), AFFINE), NAMES)
    few, every = (
        TiltedECThresholder(mask=a, adjust_total=True).fit(images, y) for a in (half, ATLAS)
    )
    np.testing.assert_allclose(by_region(few.statistic_)[:2], by_region(every.statistic_)[:2])


@pytest.mark.parametrize("size", [1, 3.1])
def test_the_atlas_may_lie_on_another_grid(cohort, size):
    images, _, y = cohort
    affine = nib.affines.from_matvec(np.diag([-size, size, size]), [11.2, -9.3, -9.4])
    grid = nib.Nifti1Image(np.zeros([int(24 / size)] * 3), affine)
    nearest = {"interpolation": "nearest", "force_resample": True, "copy_header": True}
    moved = resample_to_img(ATLAS.image, grid, **nearest)
    back = resample_to_img(moved, ATLAS.image, **nearest)
    first, second = (
        TiltedECThresholder(mask=load_atlas(a, NAMES)).fit_transform(images, y)
        for a in (moved, back)
    )
    assert first == second and len(first.clusters)


def test_regions_that_are_left_out_are_named_or_counted(cohort):
    images, loads, y = cohort
    with pytest.warns(tt.TiltecWarning, match=r"2 regions .* \['area 4', 'area 14'\]"):
        TiltedECThresholder(mask=ATLAS).fit(images.slicer[:6], y)
    counts = (loads > 0).sum(axis=0)
    fitted = TiltedECThresholder(mask=ATLAS, min_overlap=int(counts.max())).fit(images, y)
    assert fitted.n_excluded_["low_overlap"] == np.sum(counts < counts.max()) > 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cluster_forming_p": 0.001}, "no neighbours"),
        ({"statistic": "tfce"}, "no neighbours"),
        ({"smoothing_fwhm": 4}, "an average already"),
        ({"search_fwhm": [4, 8]}, "an average already"),
    ],
)
def test_refusals(cohort, options, words):
    images, loads, y = cohort
    with pytest.raises(ValueError, match=words):
        PermutationThresholder(mask=ATLAS, **options).fit(images, y)
    with pytest.raises(ValueError, match="needs whole brain volumes"):
        TiltedECThresholder(mask=ATLAS).fit(loads, y)


@pytest.mark.parametrize("axis", range(3))
def test_a_voxel_between_two_regions_gets_one_label_however_the_atlas_is_stored(rng, axis):
    between = nib.affines.from_matvec(2 * np.eye(3), [-6, -4, -4])
    images, y = nib.Nifti1Image(rng.normal(size=(7, 5, 5, 20)), between), rng.normal(size=20)
    flipped = ATLAS.image.as_reoriented([[k, -1 if k == axis else 1] for k in range(3)])
    first, second = (
        TiltedECThresholder(mask=atlas).fit_transform(images, y)
        for atlas in (ATLAS, load_atlas(flipped, NAMES))
    )
    assert first == second
