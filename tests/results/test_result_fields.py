import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from tiltec_sk import PermutationThresholder, TiltecWarning, TiltedECThresholder

pytestmark = pytest.mark.allows("related to each image's total")


@given(
    seed=st.integers(0, 10**6),
    shape=st.sampled_from([(1,), (25,), (1, 1), (7, 9), (5, 1, 6), (5, 6, 5)]),
    kind=st.sampled_from(["binary", "counts", "skewed"]),
    two_classes=st.booleans(),
    grouped=st.booleans(),
    alternative=st.sampled_from(["greater", "less", "two-sided"]),
    estimator=st.sampled_from([TiltedECThresholder(), PermutationThresholder(n_permutations=199)]),
    p=st.sampled_from([0.01, 0.05, 0.3]),
)
@pytest.mark.allows("in the opposite direction", "differ in spread")
def test_every_view_selects_the_same_locations(
    seed, shape, kind, two_classes, grouped, alternative, estimator, p
):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=50)
    field = rng.normal(size=(50, *shape)) + np.multiply.outer(y, rng.normal(size=shape) / 2)
    images = {"binary": field > 0.6, "counts": np.rint(field), "skewed": np.exp(field)}[kind]
    estimator.set_params(p=p, alternative=alternative)
    result = estimator.fit_transform(
        images, y > 0.4 if two_classes else y, groups=np.arange(50) % 2 if grouped else None
    )
    lower, upper = estimator.critical_maps_
    significant = result.p_map <= p
    np.testing.assert_array_equal(significant, result.label_map > 0)
    np.testing.assert_array_equal(
        significant, (result.stat_map <= lower) | (result.stat_map >= upper)
    )
    np.testing.assert_array_equal(result.thresholded_map, result.score_map * significant)
    np.testing.assert_allclose(10**-result.logp_map, result.p_map)
    assert ((result.p_uncorrected_map > 0) & (result.p_uncorrected_map <= result.p_map)).all()
    assert result.clusters["peak_p"].is_monotonic_increasing
    for row in result.clusters.to_dict("records"):
        inside = result.label_map == row["cluster"]
        peak = tuple(row[f"peak_{axis}"] for axis in range(len(shape)))
        assert inside[peak] and inside.sum() == row["size"] and ndimage.label(inside)[1] == 1
        assert result.p_map[peak] == row["peak_p"] == result.p_map[inside].min()
        assert (np.sign(result.score_map[inside]) == row["sign"]).all()


def test_statistic_is_the_scaled_correlation(rng):
    for n in (40, 400):
        images, y = rng.lognormal(size=(n, 12)), rng.normal(size=n)
        images[:, :4] = images[:, :4] > 1
        expected = np.sqrt(n - 1) * np.corrcoef(y, images.T)[0, 1:]
        np.testing.assert_allclose(TiltedECThresholder().fit(images, y).statistic_, expected)


def test_peak_of_a_ring_shaped_plateau_lies_on_it(rng):
    y, images = rng.random(80) < 0.4, rng.random((80, 9, 9)) < 0.3
    ring = np.abs(np.indices((9, 9)) - 4).max(axis=0) == 2
    images[:, ring] = y[:, None]
    (top,) = TiltedECThresholder().fit_transform(images, y).clusters.itertuples()
    assert (top.centroid_0, top.centroid_1, top.size) == (4, 4, 16) and ring[top.peak_0, top.peak_1]


def test_touching_clusters_of_opposite_sign_stay_apart(rng):
    y = rng.normal(size=100)
    images = rng.normal(size=(100, 8)) + np.outer(y, [0, 0, 2, 2, -1, -1, 0, 0])
    result = TiltedECThresholder(alternative="two-sided").fit_transform(images, y)
    assert result.label_map.tolist() == [0, 0, 1, 1, 2, 2, 0, 0]
    assert result.clusters["sign"].tolist() == [1, -1]


@pytest.mark.parametrize("forming", [None, 0.001])
@pytest.mark.parametrize("kind", [TiltedECThresholder, PermutationThresholder])
def test_an_empty_table_has_the_same_columns(noise, kind, forming):
    images = noise(100, 2, 24, 24)
    fitted = kind(cluster_forming_p=forming).fit(images, images[:, 9, 9])
    full, empty = fitted.transform().clusters, fitted.transform(np.zeros((24, 24))).clusters
    assert len(full) and empty.empty and ("cluster_p" in full) == bool(forming)
    pd.testing.assert_series_equal(full.dtypes, empty.dtypes)


def test_result_is_frozen_and_says_what_was_tested(noise):
    images = noise(60, 1, 8, 8)
    result = TiltedECThresholder(alternative="less").fit_transform(
        images, pd.Series(-images[:, 2, 2], name="<b>speed")
    )
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.threshold = 0
    assert "lower image values where <b>speed is higher" in repr(result)
    assert "&lt;b&gt;speed" in result._repr_html_() and "<table" in result._repr_html_()


@pytest.mark.parametrize(("n", "k"), [(5, 2), (15, 1)])
def test_a_design_too_small_says_so(noise, n, k):
    with pytest.warns(TiltecWarning, match="too small.*needs more images"):
        fitted = TiltedECThresholder().fit(noise(n, 0.7, 20, 20, 20), np.arange(n) < k)
    assert np.isinf(fitted.critical_maps_[1]).all() and fitted.transform().clusters.empty
