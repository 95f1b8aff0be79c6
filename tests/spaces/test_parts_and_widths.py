"""Parts and widths, against fits of each alone and against plain relabelling."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter
from scipy.special import expit
from skimage.measure import euler_number, label

import tiltec_sk as tt
from tiltec_sk import PermutationThresholder, TiltedECThresholder, datasets
from tiltec_sk._relabelling.counted import CountedClusters, CountedCorrection
from tiltec_sk._spaces.lattice import Grid, Widths

BOTH = [TiltedECThresholder, lambda **k: PermutationThresholder(n_permutations=499, **k)]


@pytest.fixture
def parts(noise):
    return {"plane": np.exp(noise(120, 1.5, 20, 20)), "line": noise(120, 2, 70) > 1}


def expected_count(p_map):
    return -np.log1p(-p_map)


def test_expectations_of_parts_add(parts, rng):
    y = rng.normal(size=120)
    joint = TiltedECThresholder().fit(parts, y)
    alone = {name: TiltedECThresholder().fit(X, y) for name, X in parts.items()}
    # At the joint threshold, the parts' own expectations share the rate between them.
    z = {name: np.minimum(joint.critical_maps_[1][name], 9) for name in parts}
    p = {name: np.median(alone[name].transform(z[name]).p_map) for name in parts}
    assert sum(map(expected_count, p.values())) == pytest.approx(expected_count(0.05), rel=0.02)
    for name, fit in alone.items():
        result = joint.transform()
        np.testing.assert_allclose(result.score_map[name], fit.transform().score_map)
        np.testing.assert_allclose(joint.fwhm_[name], fit.fwhm_)


def test_each_part_keeps_its_exact_tests(rng):
    y, masks = np.arange(60) < 20, {k: rng.random((60, 9 + k)) < 0.2 for k in (1, 2)}
    joint = TiltedECThresholder().fit_transform({0: rng.normal(size=(60, 4))} | masks, y)
    for k, X in masks.items():
        alone = TiltedECThresholder().fit_transform(X, y).p_uncorrected_map
        np.testing.assert_allclose(joint.p_uncorrected_map[k], alone)


def test_permutation_takes_the_maximum_over_parts(parts, rng):
    y, seeded = rng.normal(size=120), PermutationThresholder(statistic="z", random_state=1)
    seeded.set_params(n_permutations=300)
    joint = seeded.fit_transform(parts, y)
    columns = np.hstack([X.reshape(120, -1) for X in parts.values()])
    together = np.concatenate([p.ravel() for p in joint.p_map.values()])
    np.testing.assert_array_equal(together, seeded.fit_transform(columns, y).p_map)


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize("forming", [None, 0.001])
@pytest.mark.allows("related to each image's total")
def test_no_cluster_spans_two_parts(noise, kind, forming):
    X = noise(150, 3, 60)
    result = kind(cluster_forming_p=forming).fit_transform(
        {"a": X[:, :30], "b": X[:, 30:]}, X[:, 30]
    )
    assert set(result.clusters["part"]) == {"a", "b"}
    assert 0 != result.label_map["a"][-1] != result.label_map["b"][0] != 0
    assert result.clusters.set_index("part").loc["b", "peak_0"] == 0


@pytest.mark.parametrize("options", [{}, {"cluster_forming_p": 0.001}])
def test_parts_hold_the_level(noise, options):
    X = {k: np.exp(noise(80, k, 32, 32) / 2) for k in (1.5, 2, 4)}
    fitted = TiltedECThresholder(**options).fit(X, np.arange(80) < 25)
    rate = tt.measure_error_rate(fitted, X, n_permutations=6000, random_state=0).rate
    assert (0.015 if options else 0.04) < rate < 0.058


def test_counted_clusters_of_unlike_parts_hold_their_level(noise):
    X = {"rough": noise(100, 1, 40, 40), "smooth": noise(100, 12, 40, 40)}
    test = PermutationThresholder(cluster_forming_p=0.01, n_permutations=499, random_state=0)
    y = X["rough"][:, 10:16, 10:16].mean(axis=(1, 2))
    assert test.fit_transform(X, y).clusters["part"].tolist() == ["rough"]
    assert 0.03 < tt.measure_error_rate(test, X, random_state=0).rate < 0.08


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize("design", ["plain", "groups", "confounds", "scores"])
def test_an_effect_is_found_in_its_band_alone(kind, design, rng):
    spot = np.zeros((32, 32), bool)
    spot[8:12, 20:24] = True
    study = datasets.make_multiscale_experiment(700, size=32, regions={2: spot}, random_state=1)
    y = study.correct + rng.normal(size=700) / 4 if design == "scores" else study.correct
    extra = {"groups": np.arange(700) % 3} if design == "groups" else {}
    extra |= {"confounds": rng.normal(size=700)} if design in ("confounds", "scores") else {}
    test = kind(p=0.01, smoothing_fwhm=study.fwhm, adjust_total=bool(extra), random_state=0)
    result = test.fit_transform(study.trials, y, **extra)
    assert set(result.clusters["part"]) == {2} and result.label_map[2][spot].any()


@pytest.mark.allows("in the opposite direction")
def test_each_parts_total_is_adjusted_for(rng):
    """The totals act in opposite ways, so their sum would adjust for neither."""
    rates = rng.uniform(0.1, 0.5, size=(2, 500, 1))
    X = {name: rng.random((500, 100)) < rate for name, rate in zip("ab", rates, strict=True)}
    y = rng.random(500) < expit((X["a"].sum(axis=1) - X["b"].sum(axis=1)) / 8)
    with pytest.warns(tt.TiltecWarning, match="In part '.': The labels are related"):
        plain = TiltedECThresholder().fit(X, y).statistic_
    adjusted = TiltedECThresholder(adjust_total=True).fit(X, y).statistic_
    assert min(abs(z.mean()) for z in plain.values()) > 2
    assert max(abs(z.mean()) for z in adjusted.values()) < 0.1


def test_options_and_grids_go_by_part(rng):
    brain = nib.Nifti1Image(rng.normal(size=(5, 6, 4, 50)), 2 * np.eye(4) - np.diag([0, 0, 0, 1]))
    X, y = {"line": rng.normal(size=(50, 30)), "brain": brain}, brain.get_fdata()[1, 2, 3]
    options = {"mask": {"brain": None, "line": np.arange(30) < 9}}
    fitted = TiltedECThresholder(**options, smoothing_fwhm={"brain": None, "line": 3}).fit(X, y)
    result = fitted.transform(X)
    assert result.mask["line"].sum() == 9 and result.mask["brain"].shape == (5, 6, 4)
    assert result.clusters[["part", "x", "y", "z"]].values.tolist() == [["brain", 2, 4, 6]]
    assert fitted.transform(dict(reversed(fitted.statistic_.items()))).clusters.equals(
        result.clusters
    )
    assert len(tt.euler_table(fitted)) and set(tt.sensitivity_map(fitted)) == set(X)


@pytest.mark.parametrize(
    ("X", "options", "words"),
    [
        ({}, {}, "one or more parts"),
        ({1: np.eye(9), "b": np.eye(9)}, {}, "all by text or all by numbers"),
        ({"a": np.eye(9), "b": np.eye(8)}, {}, "different numbers of images"),
        ({"a": np.eye(9), "b": np.ones((9, 3))}, {}, "In part 'b': No location varies"),
        ({"a": np.eye(9)}, {"smoothing_fwhm": {"b": 2}}, r"has the keys \['b'\]"),
        ({"a": np.eye(9)}, {"min_overlap": {"a": -1}}, "min_overlap must be"),
        (np.eye(9), {"mask": {"a": None}}, "no parts"),
        (np.eye(9), {"search_fwhm": [2, 2.0]}, "different widths"),
        (np.eye(9), {"search_fwhm": 4}, "must list"),
        (np.eye(9), {"search_fwhm": [2, 40]}, "search_fwhm=40 is wider"),
        (np.eye(9), {"search_fwhm": [2, 4], "smoothing_fwhm": 2}, "Give one"),
        (np.eye(9), {"search_fwhm": [2, 4], "null": "stationary"}, "each width has its own"),
    ],
)
def test_refusals(X, options, words):
    with pytest.raises(ValueError, match=words):
        TiltedECThresholder(**options).fit(X, np.arange(9))


@given(st.integers(0, 10**6), st.booleans())
def test_widths_are_one_more_axis_in_either_direction(seed, back):
    mask = np.random.default_rng(seed).random((3, 5, 4)) < 0.7
    space = Widths(mask.ravel(), Grid((5, 4)), (1, 2, 3), back)
    assert space.euler_curve(np.ones(len(space)), np.ones(1)) == euler_number(mask, connectivity=1)
    pieces = space.connect(np.arange(len(space)))
    np.testing.assert_array_equal(pieces, label(mask, connectivity=1)[mask] - 1)


@pytest.mark.parametrize("shape", [(200,), (30, 30), (12, 12, 12)])
def test_a_search_holds_its_level_and_costs_less_than_parts(rng, shape):
    X, y, widths = rng.normal(size=(60, *shape)), np.arange(60) % 2, [3, 4, 5, 6.5]
    fitted = TiltedECThresholder(search_fwhm=widths[::-1]).fit(X, y)
    apart = TiltedECThresholder(smoothing_fwhm={w: w for w in widths})
    assert fitted.threshold_ < apart.fit(dict.fromkeys(widths, X), y).threshold_ - 0.05
    assert fitted.threshold_ > TiltedECThresholder(smoothing_fwhm=3).fit(X, y).threshold_
    labels = rng.permuted(np.tile((y - 0.5) / y.std(ddof=1), (6000, 1)), axis=1)
    errors = np.zeros(6000, bool)
    for width in widths:
        x = gaussian_filter(X, width / 2.35482, mode="constant", axes=range(1, X.ndim))
        x = (x - x.mean(axis=0)).reshape(60, -1)
        z = labels @ (x / np.linalg.norm(x, axis=0))
        errors |= (z >= fitted.critical_maps_[1][width].ravel()).any(axis=1)
    assert list(fitted.mask_) == widths and 0.036 < errors.mean() < 0.058


def test_a_search_holds_its_level_in_the_heavy_tail():
    trials = datasets.make_bubble_trials(200, (48, 48), n_bubbles=6, random_state=0)
    test = TiltedECThresholder(search_fwhm=[5, 7, 10, 14], alternative="less")
    test.fit(trials, np.arange(200) < 160)
    rate = tt.measure_error_rate(test, trials, n_permutations=30_000, random_state=0).rate
    assert 0.042 < rate < 0.057


@pytest.mark.parametrize("kind", BOTH)
def test_a_cluster_spans_widths_and_names_that_of_its_peak(rng, kind):
    X = rng.normal(size=(16, 16, 16, 150)).astype(np.float32)
    y = gaussian_filter(X, 1.7, axes=(0, 1, 2))[8, 8, 8]  # an FWHM of 8 mm
    images = nib.Nifti1Image(X, np.diag([2.0, 2, 2, 1]))
    fitted = kind(search_fwhm=[0, 5, 8, 14], p=0.01).fit(images, y)
    result = fitted.transform(images)
    first = result.clusters.iloc[0]
    assert first[["fwhm", "x", "y", "z"]].tolist() == [8, 16, 16, 16]
    members = np.array([image.get_fdata() == 1 for image in result.label_map.values()])
    assert members.sum() == first["size"] and 8 * members.any(axis=0).sum() == first["volume_mm3"]
    assert members[1:].any(axis=(1, 2, 3)).all()
    assert fitted.transform(fitted.statistic_).clusters.equals(result.clusters)
    with pytest.raises(ValueError, match="one map for each"):
        fitted.transform(fitted.statistic_[8])


@pytest.mark.parametrize("kind", [lambda **k: TiltedECThresholder(calibrate=999, **k), BOTH[1]])
@pytest.mark.allows("related to each image's total")
def test_a_smooth_part_does_not_drown_the_clusters_of_a_rough_one(noise, rng, kind):
    y, rough = rng.normal(size=80), noise(80, 0.7, 24, 24)
    rough[:, 5:9, 5:9] += y[:, None, None]
    test = kind(cluster_forming_p=0.01, random_state=0)
    result = test.fit_transform({"rough": rough, "smooth": noise(80, 6, 64, 64)}, y)
    assert result.label_map["rough"][5:9, 5:9].all()


def test_equal_extents_tie_in_whatever_order_they_were_added():
    null = CountedCorrection(np.array([0.1, 0.3 + 0.2 + 0.1]), extra=0)
    extent = np.array([0.1 + 0.2 + 0.3])
    assert extent[0] > null.maxima[-1]
    test = CountedClusters(3, replace(null, maxima=null.maxima[[0, 1, 1, 1]]), null, "cluster_p")
    assert test.judge(extent, extent)["cluster_p"] == 3 / 4
