"""Shares against plain geometry, and what the estimators make of them."""

import copy
import pickle

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.image import concat_imgs, iter_img
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from tiltec_sk import (
    Disconnection,
    FineMapper,
    PermutationThresholder,
    TiltecWarning,
    TiltedECSelector,
    TiltedECThresholder,
)
from tiltec_sk._estimators.base import get_fits
from tiltec_sk._spaces.tracts import Tracts
from tiltec_sk.io import load_atlas, load_tracts

pytestmark = pytest.mark.allows("no lesioned voxel", "beyond the images")
AFFINE = np.array([[0, -2, 0, 7], [1.5, 0, 0.3, -4], [0, 0, 3, -6], [0, 0, 0, 1]])
SHAPE = 6, 7, 5


def as_tracts(lines, bundles):
    names = [f"b{k}" for k in range(max(bundles) + 1)]
    return Tracts.of_streamlines(names, np.vstack(lines), list(map(len, lines)), np.array(bundles))


def as_image(masks, affine=AFFINE):
    return nib.Nifti1Image(np.moveaxis(masks, 0, 3).astype(np.uint8), affine)


def entered(line):
    """Clip each segment to each voxel's three slabs."""
    points = nib.affines.apply_affine(np.linalg.inv(AFFINE), line + 1e-4 * np.sqrt([1, 2, 3]))
    centres = np.indices(SHAPE).reshape(3, -1).T[:, None]
    steps = np.diff(points, axis=0)
    faces = np.sort([(centres + side - points[:-1]) / steps for side in (-0.5, 0.5)], axis=0)
    return (faces[0].max(axis=2).clip(0) < faces[1].min(axis=2).clip(None, 1)).any(axis=1)


def random_study(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 5, 12)
    voxels = [rng.uniform(-1, SHAPE, (size, 3)) for size in sizes]  # far apart, and some outside
    lines = [nib.affines.apply_affine(AFFINE, own).astype(np.float32) for own in voxels]
    masks = rng.random((70, *SHAPE)) < 0.03
    paths = np.array([entered(line) for line in lines])
    return as_tracts(lines, np.arange(12) % 3), masks, paths


@given(st.integers(0, 10**6))
def test_a_streamline_is_cut_wherever_its_path_enters_a_lesion(seed):
    tracts, masks, paths = random_study(seed)
    is_cut = masks.reshape(70, -1) @ paths.T
    shares = Disconnection(tracts).transform(as_image(masks))
    np.testing.assert_allclose(shares, is_cut.reshape(70, 4, 3).mean(axis=1))
    assert list(shares) == ["b0", "b1", "b2"]

    maps = Disconnection(tracts, output="maps").transform(as_image(masks))
    expected = is_cut.astype(int) @ paths / np.maximum(paths.sum(axis=0), 1)
    np.testing.assert_allclose([own.get_fdata().ravel() for own in maps], expected, atol=1e-6)


def test_points_on_faces_and_edges_fall_alike_however_the_grid_is_stored(rng):
    lines = [rng.integers(0, 10, (3, 3)) / 2 for _ in range(60)]
    masks = rng.random((40, 6, 6, 6)) < 0.02
    image = as_image(masks, np.eye(4))
    turned = image.as_reoriented([[2, -1], [0, 1], [1, -1]])
    cut = Disconnection(as_tracts(lines, range(60)))
    pd.testing.assert_frame_equal(cut.transform(image), cut.transform(turned))


@pytest.mark.parametrize("mark", [1, 255, 0.99999998])
def test_one_mask_alone_is_read_as_it_is_among_others(cohort, tracts, shares, mark):
    mask = cohort.images.slicer[..., 4]
    alone = nib.Nifti1Image(mask.get_fdata() * mark, mask.affine)
    found = Disconnection(tracts).transform([alone])
    np.testing.assert_array_equal(found.iloc[0], shares.iloc[4])
    assert found.attrs["lesion_volume_mm3"] == pytest.approx([1000 * cohort.volumes[4]])
    empty = nib.Nifti1Image(np.zeros(mask.shape), mask.affine)
    assert not Disconnection(tracts).transform([empty]).to_numpy().any()


@pytest.mark.parametrize("finer", [1, 2])
def test_volumes_give_the_lesioned_share_of_their_probability(rng, finer):
    volumes = rng.random((*SHAPE, 3)) * (rng.random((*SHAPE, 3)) < 0.5)
    tracts = load_tracts(nib.Nifti1Image(100 * volumes, np.diag([2, 2, 2, 1])), list("abc"))
    masks = rng.random((9, *(finer * np.array(SHAPE)))) < 0.2
    affine = nib.affines.from_matvec(2 / finer * np.eye(3), [1 / finer - 1] * 3)
    weights = np.kron(volumes, np.ones((finer, finer, finer, 1))).reshape(-1, 3)
    expected = masks.reshape(9, -1) @ weights / weights.sum(axis=0)
    np.testing.assert_allclose(Disconnection(tracts).transform(as_image(masks, affine)), expected)
    with pytest.raises(ValueError, match="follows streamlines"):
        Disconnection(tracts, output="maps").fit()


def test_connections_are_those_of_the_regions_at_the_two_ends():
    labels = np.zeros((9, 9, 9))
    labels[0], labels[8, :4], labels[8, 5:] = 3, 7, 8
    atlas = load_atlas(nib.Nifti1Image(labels, np.eye(4)), {3: "a", 7: "b", 8: "c"})
    ends = [
        [(0, 1, 1), (8, 1, 1)],
        [(8, 2, 2), (0, 2, 2)],  # the other way round
        [(0, 7, 7), (8, 7, 7)],
        [(0, 1, 1), (4, 1, 1), (0, 5, 1)],  # back to its own region
        [(0, 1, 1), (6, 1, 1)],  # to none
    ]
    masks = np.zeros((2, 9, 9, 9))
    masks[0, 4, 1, 1] = masks[1, 4, 7, 7] = 1
    cut = Disconnection(as_tracts(ends, [0] * 5), output="connections", atlas=atlas)
    table = cut.transform(as_image(masks, np.eye(4)))
    assert table.to_dict("list") == {("a", "b"): [0.5, 0], ("a", "c"): [0, 1]}
    assert cut.get_feature_names_out().tolist() == ["a -- b", "a -- c"]


def test_what_cannot_be_cut_is_refused(cohort, tracts, lines_of):
    in_voxels = as_tracts(
        [np.add(line, (98, 134, 72)) for line in lines_of(tracts)], tracts.bundles
    )
    graded = nib.Nifti1Image(np.random.default_rng(0).random((9, 9, 9, 3)), AFFINE)
    faults = {
        "outside the images' space": (Disconnection(in_voxels), cohort.images),
        "not binary": (Disconnection(tracts), graded),
        "as brain volumes": (Disconnection(tracts), np.ones((3, 9, 9, 9))),
        "needs the regions": (Disconnection(tracts, output="connections"), cohort.images),
        "used only by": (Disconnection(tracts, atlas="atlas.nii"), cohort.images),
        "load_tracts returns": (Disconnection("atlas.trk"), cohort.images),
        "no mask": (Disconnection(tracts), []),
    }
    for words, (cut, images) in faults.items():
        with pytest.raises((ValueError, TypeError), match=words):
            cut.transform(images)


def test_cropped_images_are_pointed_out_and_cut_the_same(cohort, tracts, shares):
    with pytest.warns(TiltecWarning, match="beyond the images"):
        left = Disconnection(tracts).transform(cohort.images.slicer[:20])
    pd.testing.assert_frame_equal(left, shares)


@pytest.fixture
def by_volume(cohort, rng):
    return np.cbrt(cohort.volumes) + rng.normal(0, 0.5, len(cohort.volumes))


def residuals(X, y):
    (fit,) = get_fits(TiltedECThresholder(adjust_total=True).fit(X, y)).values()
    return fit.design.observed


def test_adjusting_uses_the_lesions_volume(cohort, tracts, shares, by_volume, tmp_path):
    expected = residuals(cohort.images, by_volume)
    maps = Disconnection(tracts, output="maps").transform(cohort.images)
    files = [tmp_path / f"sub-{number}.nii" for number in range(len(maps))]
    for image, file in zip(maps, files, strict=True):
        image.to_filename(file)
    kept = pickle.loads(pickle.dumps(shares)), copy.deepcopy(shares)
    for X in (shares, *kept, np.sqrt(shares), shares.filter(like="_L"), maps, files):
        np.testing.assert_allclose(residuals(X, by_volume), expected, atol=1e-6)
    assert np.abs(residuals(shares.to_numpy(), by_volume) - expected).max() > 0.1

    rows = np.arange(149, 40, -1)
    masks = [cohort.images.slicer[..., row] for row in rows]
    some = residuals(shares.iloc[rows], by_volume[rows])
    np.testing.assert_allclose(some, residuals(masks, by_volume[rows]), atol=1e-6)


def test_volumes_that_are_lost_are_not_replaced_by_sums(cohort, tracts, shares, by_volume):
    shuffled = shares.sample(frac=1, random_state=0).reset_index(drop=True)
    masks = list(iter_img(cohort.images))
    joined = pd.concat([Disconnection(tracts).transform(own) for own in (masks[:50], masks[50:])])
    maps = concat_imgs(Disconnection(tracts, output="maps").transform(masks))
    for X in (shuffled, joined, maps):
        with pytest.raises(ValueError, match="do not carry it"):
            TiltedECThresholder(adjust_total=True).fit(X, by_volume)


def test_the_shares_go_into_every_estimator(cohort, tracts, shares, by_volume):
    y = by_volume + 4 * shares["arcuate_L"].to_numpy()
    test = make_pipeline(Disconnection(tracts), TiltedECThresholder(adjust_total=True))
    result = clone(test).fit_transform(cohort.images, y)
    assert result.clusters["region"][0] == "arcuate_L"
    assert (
        result.description
        == "more disconnection where the label is higher, adjusted for lesion volume"
    )
    permuted = PermutationThresholder(adjust_total=True, n_permutations=199, random_state=0)
    assert "arcuate_L" in set(permuted.fit_transform(shares, y).clusters["region"])
    selector = TiltedECSelector(adjust_total=True).fit(shares, y)
    assert selector.thresholder_.transform().description == result.description

    mapper = FineMapper(adjust_total=True).fit(shares, y)
    assert mapper.transform().foci["region"].tolist() == ["arcuate_L"]
    assert mapper.score(shares.iloc[50:], y[50:]) > 0.8
    with pytest.raises(ValueError, match="do not carry it"):
        mapper.predict(shares.to_numpy())


def test_a_person_with_several_rows_has_their_mean_volume(cohort, shares, by_volume):
    people = np.arange(150) // 2
    y = by_volume[::2].repeat(2)
    fits = [
        get_fits(TiltedECThresholder(adjust_total=True).fit(X, y, subjects=people))[None]
        for X in (shares, cohort.images)
    ]
    np.testing.assert_allclose(fits[0].design.observed, fits[1].design.observed, atol=1e-5)
