"""The false discovery rate, k-FWER and TFCE, against enumeration, SciPy and nilearn."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.stats import false_discovery_control, fisher_exact

import tiltec_sk as tt
from tiltec_sk import PermutationThresholder, TiltedECThresholder, measure_error_rate
from tiltec_sk._spaces.maps import map_data
from tiltec_sk._stacks import base as stack
from tiltec_sk.plotting import plot_result
from tiltec_sk.report import methods_paragraph

Y = np.arange(10) < 4
TAILS = {"greater": np.positive, "less": np.negative, "two-sided": np.abs}


def every_z(X):
    """Return Z under all 210 relabellings, the data's first."""
    labels = np.array([np.isin(range(10), ones) for ones in itertools.combinations(range(10), 4)])
    x = (X - X.mean(axis=0)).reshape(10, -1)
    z = (labels - 0.4) / Y.std(ddof=1) @ (x / np.linalg.norm(x, axis=0))
    return z.reshape(-1, *X.shape[1:])


def plain_tfce(values, label=lambda above: ndimage.label(above)[0], weights=1.0):
    """Integrate from each distinct height to the next, labelling the clusters anew."""
    total, heights = np.zeros(values.shape), np.unique(np.append(values[values > 0], 0))
    for low, high in itertools.pairwise(heights):
        labels = label(above := values >= high)
        extents = np.bincount(labels[above], np.broadcast_to(weights, values.shape)[above])
        total[above] += np.sqrt(extents[labels[above]]) * (high**3 - low**3) / 3
    return total


@pytest.mark.allows("related to each image's total")
def test_fdr_is_benjamini_hochberg_on_exact_p_values(rng):
    y = np.arange(80) < 20
    X = rng.random((80, 150)) < np.where(y[:, None] & (np.arange(150) < 30), 0.45, 0.1)
    tables = ([[np.sum(a & b) for b in (y, ~y)] for a in (x, ~x)] for x in X.T)
    q = false_discovery_control([fisher_exact(t, "greater").pvalue for t in tables])
    fitted, strict = TiltedECThresholder(control="fdr").fit(X, y), TiltedECThresholder().fit(X, y)
    result = fitted.transform()
    np.testing.assert_allclose(result.q_map, q)
    np.testing.assert_array_equal(result.label_map > 0, q <= 0.05)
    np.testing.assert_array_equal(fitted.statistic_ >= fitted.critical_maps_[1], q <= 0.05)
    np.testing.assert_array_equal(result.p_map, strict.transform().p_map)
    np.testing.assert_array_equal(result.q_map, strict.transform().q_map)
    assert (
        np.sum(q <= 0.05) > np.sum(result.p_map <= 0.05)
        and (result.clusters["peak_q"] <= 0.05).all()
    )


@pytest.mark.parametrize("kind", [TiltedECThresholder, PermutationThresholder])
def test_fdr_counts_only_the_locations_tested(rng, kind):
    y, mask = rng.normal(size=60), np.arange(400) < 300
    X = rng.normal(size=(60, 400)) + np.outer(y, np.resize([0.5, -0.5, 0, 0, 0], 400))
    fitted = kind(control="fdr", alternative="two-sided", mask=mask).fit(X, y)
    result = fitted.transform()
    q = false_discovery_control(result.p_uncorrected_map[mask])
    np.testing.assert_array_equal(result.q_map, np.append(q, np.ones(100)))
    np.testing.assert_array_equal(
        np.abs(result.score_map) >= result.threshold, result.label_map > 0
    )
    assert fitted.transform(0 * result.stat_map).threshold > result.threshold == fitted.threshold_
    assert 0.03 < tt.measure_error_rate(fitted, X, random_state=0).rate < 0.065


@pytest.mark.parametrize("alternative", TAILS)
@pytest.mark.parametrize("k", [2, 7, 150])
@pytest.mark.allows("is so large")
def test_k_fwer_takes_the_kth_highest(noise, monkeypatch, alternative, k):
    monkeypatch.setattr(stack, "BLOCK_LOCATIONS", 64)  # so that the highest lie in several blocks
    X = noise(10, 1.5, 20, 15)
    z = TAILS[alternative](every_z(X)).reshape(210, -1)
    kth = np.sort(z, axis=1)[:, -k]
    fitted = PermutationThresholder(k=k, statistic="z", alternative=alternative).fit(X, Y)
    result = fitted.transform()
    np.testing.assert_allclose(fitted.null_maxima_, np.sort(kth), atol=2e-4)
    counted = np.where(z[0] > 0, (kth[:, None] >= z[0] - 1e-4).mean(axis=0), 1)
    np.testing.assert_allclose(result.p_map.ravel(), counted, atol=0.005)
    usual = PermutationThresholder(statistic="z", alternative=alternative).set_params(k=1)
    assert (result.p_uncorrected_map >= usual.fit_transform(X, Y).p_uncorrected_map).all()
    assert tt.measure_error_rate(fitted, X).rate == pytest.approx(10 / 210)


def test_k_fwer_on_masks_holds_its_level(noise):
    X, y = noise(80, 3, 40, 40) > 1, np.arange(80) < 25
    fitted = PermutationThresholder(k=20, n_permutations=3000, random_state=0).fit(X, y)
    x = (X - X.mean(axis=0))[:, fitted.mask_]
    labels = np.random.default_rng(1).permuted(np.tile(y / y.std(ddof=1), (3000, 1)), axis=1)
    false = labels @ (x / np.linalg.norm(x, axis=0)) >= fitted.critical_maps_[1][fitted.mask_]
    assert 0.035 < (false.sum(axis=1) >= 20).mean() < 0.065 < false.any(axis=1).mean()


@given(st.integers(0, 10**6), st.sampled_from([(30,), (7, 6), (5, 5, 5)]), st.booleans())
@pytest.mark.allows("too small to reach significance", "differ in spread")
def test_tfce_is_the_integral(seed, shape, tied):
    rng = np.random.default_rng(seed)
    X = ndimage.gaussian_filter(rng.normal(size=(10, *shape)), 0.8, axes=range(1, len(shape) + 1))
    test = PermutationThresholder(statistic="tfce", alternative="two-sided", n_permutations=1)
    result = test.set_params(mask=rng.random(shape) < 0.8).fit_transform(X > 0 if tied else X, Y)
    expected = plain_tfce(result.score_map) - plain_tfce(-result.score_map)
    np.testing.assert_allclose(result.tfce_map, expected, atol=1e-10)


@pytest.mark.allows("too small to reach significance")
def test_tfce_is_the_limit_of_fine_steps(noise):
    test = PermutationThresholder(statistic="tfce", n_permutations=1)
    result, total = test.fit_transform(noise(10, 1.5, 12, 12, 12), Y), 0
    for height in np.arange(0.002, result.score_map.max(), 0.004):
        labels = ndimage.label(result.score_map >= height)[0]
        total += (labels > 0) * np.sqrt(np.bincount(labels.ravel()))[labels] * height**2 * 0.004
    np.testing.assert_allclose(result.tfce_map, total, atol=0.004 * total.max())


@pytest.mark.parametrize("alternative", TAILS)
def test_tfce_p_values_count_every_relabelling(noise, monkeypatch, alternative):
    monkeypatch.setattr(
        "tiltec_sk._relabelling.maps._MAP_VALUES", 1
    )  # so that the maps come in several sets
    X = noise(10, 1.5, 40)
    test = PermutationThresholder(statistic="tfce", alternative=alternative, null="gaussian")
    result = test.fit_transform(X, Y)
    levels = TAILS[alternative](
        np.array([plain_tfce(z) - plain_tfce(-z) for z in every_z(X)])
    ).clip(0)
    np.testing.assert_allclose(test.null_maxima_, np.sort(levels.max(axis=1)), rtol=1e-3, atol=1e-6)
    expected = (levels.max(axis=1)[:, None] >= levels[0] * (1 - 1e-9)).mean(axis=0)
    np.testing.assert_allclose(result.p_map, expected, atol=0.005)
    assert result.p_map.min() >= 1 / 210


def test_the_data_tie_with_their_own_relabelling(noise):
    X = noise(10, 2, 60) > 0.3
    X[:, 20:30] = Y[:, None]
    result = PermutationThresholder(statistic="tfce", p=0.005).fit_transform(X, Y)
    assert result.p_map.min() == 1 / 210 and len(result.clusters) == 1
    test = PermutationThresholder(statistic="tfce").fit(X, Y)
    assert test.null_maxima_[-1] >= result.tfce_map.max()


@pytest.mark.parametrize("n", range(6, 15, 2))
@pytest.mark.allows("related to each image's total")
@pytest.mark.allows("too small to reach significance")
def test_tfce_ties_with_the_mirror_image_of_extreme_data(n):
    y = np.arange(n) < n // 2
    result = PermutationThresholder(statistic="tfce", alternative="two-sided").fit_transform(
        np.outer(y, np.ones(5)), y
    )
    assert result.p_map.min() == pytest.approx(2 / math.comb(n, n // 2))


@pytest.mark.allows("too small to reach significance")
def test_tfce_on_a_mesh_adds_up_areas(on_globes, globes, rng):
    test = PermutationThresholder(statistic="tfce", n_permutations=1, smoothing_fwhm=20)
    result, side = (
        test.fit_transform(on_globes(rng.normal(size=(1284, 10))), Y),
        globes.parts["left"],
    )
    a, b, c = side.coordinates[side.faces.T]
    areas = np.bincount(
        side.faces.ravel(), np.linalg.norm(np.cross(b - a, c - a), axis=1).repeat(3)
    )
    edges = side.faces[:, [0, 1, 1, 2, 0, 2]].reshape(-1, 2)

    def label(above):
        kept = edges[above[edges].all(axis=1)]
        return connected_components(coo_array((np.ones(len(kept)), kept.T), (642, 642)))[1]

    expected = plain_tfce(map_data(result.score_map)[642:], label, areas / areas.mean())
    np.testing.assert_allclose(map_data(result.tfce_map)[642:], expected, atol=1e-9)


@pytest.mark.parametrize("design", ["groups", "classes", "scores", "one sample"])
@pytest.mark.parametrize("options", [{"statistic": "tfce"}, {"k": 5}, {"control": "fdr"}])
@pytest.mark.allows("related to each image's total")
def test_every_design_finds_an_effect_and_holds_its_level(noise, rng, design, options):
    X, y = {"a": noise(60, 1.5, 14, 14), "b": noise(60, 2, 50)}, rng.normal(size=60)
    given = {"y": y > 0 if design == "classes" else y}
    given |= (
        {"groups": np.arange(60) % 3} if design == "groups" else {"confounds": rng.normal(size=60)}
    )
    given = {} if design == "one sample" else given
    X["b"][:, 20:28] += given.get("y", np.ones(60))[:, None] * (2 if design == "classes" else 1)
    test = PermutationThresholder(
        n_permutations=1000, random_state=0, one_sample=not given, **options
    )
    assert test.fit_transform(X, **given).label_map["b"][20:28].all()
    assert 0.015 < tt.measure_error_rate(test, X, n_permutations=1000, random_state=0).rate < 0.08


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"control": "fdr"}, "false discovery rate"),
        ({"k": 3}, "k-FWER"),
        ({"statistic": "tfce"}, "TFCE"),
    ],
)
def test_every_text_names_the_rate(noise, options, words):
    X = noise(40, 2, 60)
    result = PermutationThresholder(n_permutations=200, **options).fit_transform(X, X[:, 9])
    ax = plot_result(result, ax=Figure().subplots())
    texts = [
        *repr(result).splitlines()[:2],
        methods_paragraph(result),
        ax.get_title().replace("\n", " "),
    ]
    texts.append(ax.get_legend().get_texts()[0].get_text())
    assert all(words.casefold() in text.casefold() for text in texts)
    assert words == "TFCE" or not any(
        "family-wise" in text.casefold() for text in texts[:2] + texts[3:]
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"control": "fdr", "k": 2}, "each sets the error rate"),
        ({"control": "fdr", "cluster_forming_p": 0.001}, "not clusters"),
        ({"control": "fdr", "statistic": "tfce"}, "own p-value"),
        ({"k": 2, "cluster_forming_p": 0.001}, "not clusters"),
        ({"k": 2, "statistic": "tfce"}, "own height"),
        ({"statistic": "tfce", "cluster_forming_p": 0.001}, "takes the place"),
        ({"k": 11}, "more than the 10 locations"),
        ({"k": 1.5}, "must be an integer"),
        ({"control": "FDR"}, "must be one of"),
    ],
)
def test_what_makes_no_sense_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        PermutationThresholder(**options).fit(np.eye(10), Y)


@pytest.mark.allows("")
def test_a_lax_false_discovery_rate_is_measured_on_the_untested_tail_too(rng):
    """For independent tests, Benjamini and Hochberg's rule errs exactly as often as its level."""
    images, y = rng.normal(size=(200, 10)), rng.normal(size=200)
    fitted = TiltedECThresholder(p=0.7, control="fdr").fit(images, y)
    assert measure_error_rate(fitted, images, random_state=0).rate == pytest.approx(0.7, abs=0.05)
