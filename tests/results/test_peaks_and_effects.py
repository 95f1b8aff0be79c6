import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.special import expit
from scipy.stats import linregress

from tiltec_sk import PermutationThresholder, TiltedECThresholder, datasets, threshold_map
from tiltec_sk.io import load_atlas
from tiltec_sk.report import region_table

AFFINE = nib.affines.from_matvec(np.diag([-2.0, 3, 4]), [10, -20, 5])


def hills(seed, shape=(14, 12, 10)):
    smooth = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1)
    return 4 * smooth / smooth.std()


def brain_result(z, **options):
    return threshold_map(nib.Nifti1Image(z, AFFINE), fwhm=8, **options)


@given(
    st.integers(0, 99),
    st.sampled_from([0, 8, 15]),
    st.integers(1, 6),
    st.sampled_from(["greater", "less", "two-sided"]),
)
@pytest.mark.allows("not look like a Z map")
def test_peaks_are_the_highest_local_maxima_that_lie_apart(seed, distance, most, alternative):
    z = hills(seed)
    result = brain_result(z, alternative=alternative)
    labels, expected = np.asarray(result.label_map.dataobj), []
    faces = ndimage.generate_binary_structure(3, 1)
    for cluster in range(1, labels.max() + 1):
        height = np.where(labels == cluster, np.abs(z), 0)
        tops = np.argwhere(
            (height == ndimage.maximum_filter(height, footprint=faces)) & (height > 0)
        )
        kept = []
        for top in sorted(tops, key=lambda voxel: -height[tuple(voxel)]):
            point = nib.affines.apply_affine(AFFINE, top)
            if all(np.linalg.norm(point - other[2:]) >= distance for other in kept):
                kept.append([cluster, z[tuple(top)], *point])
        expected += kept[:most]
    found = result.peaks(distance, most)
    assert len(expected) and np.allclose(found[["cluster", "score", "x", "y", "z"]], expected)
    voxels = tuple(found[["peak_0", "peak_1", "peak_2"]].to_numpy().T)
    assert np.array_equal(found["p"], result.p_map.get_fdata()[voxels])


@pytest.mark.allows("not look like a Z map")
def test_a_plateau_is_one_peak_and_a_shelf_is_none():
    z = np.array([0, 6, 6, 6, 6, 6, 7, 9, 9, 9, 9, 9, 7, 8, 8, 8, 0, 0.0])
    result = threshold_map(z, fwhm=2)
    peaks = result.peaks(min_distance=0, n_per_cluster=20)
    assert peaks["score"].tolist() == [9, 8]
    assert peaks["peak_0"][0] == result.clusters["peak_0"][0] == result.strongest["peak_0"]


@pytest.mark.parametrize(("alternative", "where"), [("greater", 2), ("less", 5), ("two-sided", 5)])
def test_the_strongest_location_of_a_null_result_is_in_the_tail_tested(alternative, where):
    z = np.array([0, 0.5, 1.2, 0, -1, -1.4, 0, 1.9])
    result = threshold_map(z, fwhm=2, mask=np.arange(8) < 7, alternative=alternative)
    best = result.strongest
    assert result.clusters.empty and result.peaks().empty
    assert list(best.index) == list(result.peaks().columns)
    assert (best["cluster"], best["peak_0"], best["p"]) == (0, where, result.p_map[where])
    assert best["score"] == pytest.approx(z[where])


def test_the_strongest_location_may_lie_outside_the_significant_clusters():
    z = np.zeros((40, 40))
    z[5:15, 5:15], z[30, 30] = 3.3, 3.6
    result = threshold_map(z, fwhm=4, cluster_forming_p=0.001)
    assert result.clusters["size"].tolist() == [100]
    assert result.strongest[["cluster", "peak_0", "peak_1"]].tolist() == [0, 30, 30]


@pytest.mark.allows("related to each image's total")
def test_peaks_name_their_part_width_or_vertex(rng, on_globes):
    y, images = rng.normal(size=60), rng.normal(size=(60, 1284))
    images[:, 700] += 3 * y
    parts = {"line": images[:, :20], "other": images[:, 690:710]}
    best = TiltedECThresholder(search_fwhm=[0, 4]).fit_transform(parts, y).strongest
    assert best[["part", "fwhm", "peak_0"]].tolist() == ["other", 0, 10]
    peaks = TiltedECThresholder().fit_transform(on_globes(images.T), y).peaks()
    assert peaks[["hemisphere", "vertex"]].iloc[0].tolist() == ["right", 58]


@pytest.mark.parametrize(
    "options", [{"min_distance": -1}, {"min_distance": np.nan}, {"n_per_cluster": 0}]
)
def test_bad_options_of_peaks_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        threshold_map(np.zeros(9), fwhm=2).peaks(**options)


@pytest.mark.parametrize("estimator", [TiltedECThresholder(), PermutationThresholder(0.05)])
@pytest.mark.parametrize("classes", [False, True])
def test_on_masks_the_effect_is_lesioned_minus_spared(rng, estimator, classes):
    masks, y = rng.random((80, 9)) < 0.3, 100 + 7 * rng.normal(size=80)
    masks[:, 8], y = False, y > 103 if classes else y
    expected = [y[lesioned].mean() - y[~lesioned].mean() for lesioned in masks.T[:8]]
    assert np.allclose(estimator.fit_transform(masks, y).effect_map, [*expected, 0], atol=1e-4)


@pytest.mark.allows("in the opposite direction")
def test_the_effect_of_bubbles_is_that_of_their_masks():
    study = datasets.make_bubbles_experiment(200, size=32, random_state=0)
    thresholder = TiltedECThresholder(smoothing_fwhm=study.fwhm, alternative="less")
    effect = thresholder.fit_transform(study.trials, study.correct).effect_map
    slope = linregress(study.trials.to_masks(study.fwhm)[:, 12, 9], study.correct).slope
    assert effect[12, 9] == pytest.approx(slope, rel=1e-3)


@pytest.mark.allows("related to each image's total")
def test_with_groups_the_effect_is_that_within_them(rng):
    groups = np.arange(90) % 3
    images = 50 * rng.normal(size=(90, 4)) + 40 * groups[:, None]
    y = 0.1 * images[:, 0] - 9 * groups + rng.normal(size=90)
    slopes = [np.linalg.lstsq(np.c_[x, np.eye(3)[groups]], y)[0][0] for x in images.T]
    effect = TiltedECThresholder().fit_transform(images, y, groups=groups).effect_map
    assert np.allclose(effect, slopes, atol=1e-5)


@pytest.mark.parametrize("classes", [False, True])
@pytest.mark.allows("related to each image's total")
def test_an_adjusted_effect_is_free_of_the_confound(rng, classes):
    age = rng.normal(size=6000)
    masks = rng.random((6000, 2)) < expit(1.5 * age)[:, None]
    if classes:
        cost, y = 0.2, rng.random(6000) < 0.2 + 0.4 * expit(1.5 * age) + 0.2 * masks[:, 0]
    else:
        cost, y = 5, 5 * masks[:, 0] + 8 * age + np.exp(age / 3) * rng.normal(size=6000)
    adjusted = TiltedECThresholder().fit_transform(masks, y, confounds=age).effect_map
    assert np.allclose(adjusted / cost, [1, 0], atol=0.15)
    assert TiltedECThresholder().fit_transform(masks, y).effect_map[1] > cost / 2


def test_the_effect_of_one_sample_is_its_mean_and_a_given_map_has_none(rng):
    images = 30 * rng.normal(size=(25, 7))
    fitted = TiltedECThresholder(one_sample=True).fit(images)
    assert np.allclose(fitted.transform().effect_map, images.mean(axis=0), atol=1e-4)
    assert fitted.transform(np.zeros(7)).effect_map is None
    assert threshold_map(np.zeros(7), fwhm=2).effect_map is None


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_the_region_table_counts_each_regions_voxels(alternative):
    z, labels = hills(1), np.arange(14)[:, None, None] // 3 + np.zeros((14, 12, 10), np.int16)
    inside = np.indices(z.shape).sum(axis=0) % 7 > 0
    inside[labels == 4], z[labels == 3] = False, z[labels == 3] / 20
    mask = nib.Nifti1Image(inside.astype(np.uint8), AFFINE)
    result = brain_result(z, mask=mask, alternative=alternative)
    flipped = nib.Nifti1Image(labels.astype(np.int16), AFFINE).as_reoriented(
        [[0, -1], [1, 1], [2, 1]]
    )
    table = region_table(result, load_atlas(flipped, {1: "a", 2: "b", 3: "quiet", 4: "untested"}))
    assert sorted(table["region"]) == ["a", "b", "quiet"]
    assert table["n_significant"].is_monotonic_decreasing and table["share"].iloc[-1] == 0
    height = {"greater": z, "less": -z, "two-sided": np.abs(z)}[alternative]
    for number, name in enumerate(["a", "b", "quiet"], 1):
        row, own = table.set_index("region").loc[name], inside & (labels == number)
        significant = result.p_map.get_fdata()[own] <= 0.05
        top = np.unravel_index(np.where(own, height, -np.inf).argmax(), z.shape)
        assert (row["n_tested"], row["n_significant"]) == (own.sum(), significant.sum())
        assert row["share"] == significant.mean() and row["peak_score"] == pytest.approx(z[top])
        assert np.allclose(row[["x", "y", "z"]], nib.affines.apply_affine(AFFINE, top))


@pytest.mark.allows("not look like a Z map")
def test_a_peak_on_a_plateau_has_one_address_in_all_tables():
    z = np.zeros((9, 9, 9))
    z[2:7, 2:7, 2:7] = 8
    result = brain_result(z)
    atlas = load_atlas(nib.Nifti1Image(np.ones((9, 9, 9)), AFFINE), {1: "all"})
    for table in (result.clusters, result.peaks(), region_table(result, atlas)):
        assert table[["x", "y", "z"]].to_numpy().tolist() == [[2, -8, 21]]
