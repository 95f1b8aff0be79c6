"""Thresholds, critical values and clusters say the same as the p-values, in both tails."""

import itertools
from functools import partial

import numpy as np
import pytest
from scipy import stats

from tiltec_sk import PermutationThresholder, TiltedECThresholder, sensitivity_map

pytestmark = pytest.mark.allows("related to each image's total")
Permuted = partial(PermutationThresholder, n_permutations=200, random_state=0)


@pytest.mark.parametrize(
    "kind", [TiltedECThresholder, partial(TiltedECThresholder, calibrate=500), Permuted]
)
def test_two_sided_clusters_form_at_the_two_sided_p_value(kind, noise, rng):
    test = kind(alternative="two-sided", cluster_forming_p=0.001)
    test.fit(noise(60, 1, 300), rng.normal(size=60))
    slopes = np.concatenate([np.linspace(5, 0, 150), np.linspace(0, -5, 150)])
    result = test.transform(slopes)
    assert result.clusters["sign"].sum() == 0
    np.testing.assert_array_equal(result.label_map > 0, result.p_uncorrected_map <= 0.001)


def test_the_false_discovery_rate_of_grades_has_one_cutoff_on_every_scale(rng):
    masks = rng.random((90, 20)) < 0.3
    grades = rng.integers(0, 3, 90) + 2 * masks[:, 0] - 2 * masks[:, 1]
    fitted = TiltedECThresholder(alternative="two-sided", control="fdr").fit(masks, grades)
    result = fitted.transform()
    cutoff = 0.05 * np.count_nonzero(result.label_map) / 20
    assert 2 * stats.norm.sf(result.threshold) == pytest.approx(cutoff)
    for critical in fitted.critical_maps_:
        np.testing.assert_allclose(fitted.transform(critical).p_uncorrected_map, cutoff, rtol=1e-3)


def test_under_tfce_a_lone_location_is_significant_from_its_critical_value_on(noise, rng):
    fitted = Permuted(statistic="tfce").fit(noise(60, 1, 12), rng.normal(size=60))
    lone = np.where(np.arange(12) == 5, fitted.critical_maps_[1], -1)
    assert fitted.transform(1.01 * lone).label_map.any()
    assert not fitted.transform(0.99 * lone).label_map.any()


def test_the_data_and_their_relabellings_weigh_the_clusters_of_unlike_parts_alike(noise):
    parts = {"rough": noise(8, 1, 80), "smooth": noise(8, 6, 120)}
    test = Permuted(p=0.5, statistic="z", cluster_forming_p=0.05, cluster_statistic="mass")
    test.fit(parts, np.arange(8) < 4)
    p_values = []
    for chosen in itertools.combinations(range(8), 4):
        labels = stats.zscore(np.isin(np.arange(8), chosen) * 1.0)
        maps = {name: np.sqrt(7) / 8 * labels @ stats.zscore(x) for name, x in parts.items()}
        p_values += test.transform(maps).clusters["mass_p"][:1].tolist()
    np.testing.assert_allclose(np.sort(p_values), np.arange(1, 36) / 70)


def test_a_mask_is_undetectable_if_as_many_of_the_worst_patients_would_not_be_found(rng):
    y = np.linspace(1, 0, 200)
    the_worst = np.arange(200)[:, None] < np.arange(1, 9)
    anybody = rng.permuted(the_worst, axis=0)
    fitted = TiltedECThresholder(null="gaussian").fit(np.hstack([anybody, the_worst]), y)
    significant = fitted.transform().label_map[8:] > 0
    assert significant.tolist() == [False] * 2 + [True] * 6
    np.testing.assert_array_equal(np.isfinite(sensitivity_map(fitted)[:8]), significant)
