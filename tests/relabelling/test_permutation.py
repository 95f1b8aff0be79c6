import itertools

import numpy as np
import pytest
from nilearn.mass_univariate import permuted_ols
from scipy import ndimage, stats

from tiltec_sk import (
    PermutationThresholder,
    TiltecWarning,
    TiltedECThresholder,
    compare_methods,
    sensitivity_map,
)
from tiltec_sk._relabelling import maxima
from tiltec_sk._stacks import base as stack


def statistics(images, labels):
    x = (images - images.mean(axis=0)) / images.std(axis=0) / len(images) ** 0.5
    return np.tensordot(stats.zscore(labels * 1.0, axis=-1, ddof=1), x, 1)


def all_labels(n, k):
    return np.array([np.isin(range(n), ones) for ones in itertools.combinations(range(n), k)])


@pytest.mark.parametrize("statistic", ["z", "score"])
@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.allows("too small to reach significance")
def test_peaks_against_enumeration(noise, statistic, alternative, binary):
    labels, images = all_labels(11, 4), np.exp(noise(11, 1, 30))
    images = (images > np.median(images, axis=0)) * 1.0 if binary else images
    fitted = PermutationThresholder(statistic=statistic, alternative=alternative).fit(
        images, labels[0]
    )
    levels = statistics(images, labels)
    if statistic == "score":
        levels = np.array([fitted.transform(z).score_map for z in levels])
    levels = {"greater": levels, "less": -levels, "two-sided": np.abs(levels)}[alternative]
    exact = (levels.max(axis=1)[:, None] >= levels[0] - 1e-9).mean(axis=0)
    result = fitted.transform()
    assert result.settings["enumerated"] and len(fitted.null_maxima_) == 330
    assert (result.p_map >= exact - 1e-12).all()
    np.testing.assert_allclose(result.p_map, exact, atol=1.01 / 330)


def test_clusters_against_enumeration(noise, monkeypatch):
    monkeypatch.setattr(stack, "BLOCK_VALUES", 12 * 20)
    monkeypatch.setattr(maxima, "_MOST_HITS", 1)
    labels, images = all_labels(13, 6), noise(13, 1.5, 12, 12)
    images[:6, 2:7, 2:7] += 1.5
    forming, largest = stats.norm.isf(0.05), []
    for z in statistics(images, labels):
        clusters = ndimage.label(z >= forming)[0].ravel()
        sums = [np.bincount(clusters, w)[1:] for w in (None, z.ravel() - forming)]
        largest.append([values.max(initial=0) for values in sums])
    exact = (np.array(largest) >= largest[0]).mean(axis=0)
    estimator = PermutationThresholder(0.5, statistic="z", cluster_forming_p=0.05)
    top = estimator.fit_transform(images, labels[0]).clusters.iloc[0]
    np.testing.assert_allclose(top[["size", "mass"]].astype(float), largest[0])
    np.testing.assert_allclose(top[["cluster_p", "mass_p"]].astype(float), exact, atol=2e-3)


def test_groups_are_enumerated_within_themselves(rng):
    y, groups = np.arange(12) % 3, np.arange(12) % 4
    images = rng.normal(size=(12, 3)) + 50 * y[:, None]
    fitted = PermutationThresholder(statistic="z").fit(images, y, groups=groups)
    np.testing.assert_allclose(fitted.transform().p_map, 1 / 6**4)


def test_z_agrees_with_nilearn(noise, rng):
    images = noise(50, 2, 100)
    y = images[:, 30] + 1.5 * rng.normal(size=50)
    theirs = permuted_ols(
        y, images, n_perm=4000, two_sided_test=False, random_state=0, output_type="dict"
    )
    ours = PermutationThresholder(statistic="z", random_state=0).fit_transform(images, y)
    assert ours.p_map.min() < 0.05
    np.testing.assert_allclose(ours.p_map, 10 ** -theirs["logp_max_t"][0], atol=0.03)


def test_seeded_with_the_plus_one_whatever_the_blocks(noise, monkeypatch, capsys):
    images = noise(60, 1, 10, 10)
    estimator = PermutationThresholder(n_permutations=999, random_state=1, verbose=1)
    first = estimator.fit_transform(images, images[:, 2, 2])
    assert first.p_map.min() == 1 / 1000 and "Relabelling" in capsys.readouterr().err
    monkeypatch.setattr(stack, "BLOCK_VALUES", 60 * 30)
    again = estimator.set_params(n_jobs=2).fit_transform(images, images[:, 2, 2])
    np.testing.assert_array_equal(first.p_map, again.p_map)
    other = estimator.set_params(random_state=2).fit_transform(images, images[:, 2, 2])
    assert other.threshold != first.threshold


@pytest.mark.allows("related to each image's total", "differ in spread")
def test_compare_methods(noise, rng):
    images = np.exp(noise(100, 2, 24, 24))
    y = images[:, 5, 5] + rng.normal(size=100) > 3
    table = compare_methods(TiltedECThresholder(), images, y, n_permutations=4000, random_state=0)
    rates = table["error_rate"]
    assert rates["bonferroni"] < 0.03 < rates["tilted"] < 0.06 < rates["gaussian"]
    assert rates["permutation"] == pytest.approx(0.05, abs=0.012)
    result = TiltedECThresholder().fit_transform(images, y)
    assert table.loc["tilted", "n_significant"] == result.clusters["size"].sum() > 0
    assert table.loc["bonferroni", "threshold"] == pytest.approx(stats.norm.isf(0.05 / 576))


def test_sensitivity_is_the_effect_found_with_that_power(rng):
    lesions = rng.random((400, 60)) < np.linspace(0.1, 0.4, 60)
    lesions[:, 0] = np.arange(400) == 0
    fitted = TiltedECThresholder().fit(lesions, 3 * stats.zscore(rng.normal(size=400)))
    effects = sensitivity_map(fitted)
    assert effects[0] == np.inf
    for k in (1, 59):
        outcomes = effects[k] * lesions[:, k] + 3 * rng.normal(size=(4000, 400))
        power = np.mean(statistics(lesions[:, k] * 1.0, outcomes) >= fitted.critical_maps_[1][k])
        assert power == pytest.approx(0.8, abs=0.04)


def test_bonferronis_error_rate_on_a_lattice(rng):
    lesions, y = rng.random((100, 200)) < 0.1, np.arange(100) < 15
    table = compare_methods(TiltedECThresholder(), lesions, y, n_permutations=4000, random_state=0)
    hits = rng.permuted(np.tile(y * 1.0, (4000, 1)), axis=1) @ lesions
    tails = stats.hypergeom.sf(np.arange(16)[:, None] - 1, 100, 15, lesions.sum(axis=0))
    expected = (hits >= (tails > 0.05 / 200).sum(axis=0)).any(axis=1).mean()
    assert table.loc["bonferroni", "error_rate"] == pytest.approx(expected, abs=0.008)


def test_too_few_permutations_for_a_cluster_test_warn(noise):
    estimator = PermutationThresholder(n_permutations=10, cluster_forming_p=0.01)
    with pytest.warns(TiltecWarning, match="too small.*n_permutations"):
        estimator.fit(noise(12, 2, 20, 20), np.arange(12) < 6)
