"""The tilted test, with its p-values counted as far as relabellings reach."""

import itertools

import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tiltec_sk import (
    PermutationThresholder,
    TiltecWarning,
    TiltedECSelector,
    TiltedECThresholder,
    compare_methods,
    measure_error_rate,
)
from tiltec_sk._euler.familywise import LEVELS, EulerCorrection
from tiltec_sk._inference.corrections import CalibratedCorrection
from tiltec_sk._relabelling.counted import CountedCorrection
from tiltec_sk._stacks import base as stack
from tiltec_sk.report import load_result, methods_paragraph, save_result

pytestmark = pytest.mark.allows("related to each image's total")


@pytest.fixture(scope="module")
def study():
    """Ragged lesions, on which the Euler characteristic overcounts, and a strong effect."""
    rng = np.random.default_rng(0)
    centres, radii = rng.uniform(0, 36, (2, 160, 1, 1)), rng.uniform(4, 16, (160, 1, 1))
    distances = np.hypot(*(np.indices((36, 36))[:, None] - centres))
    lesions = distances < radii + rng.normal(size=distances.shape)
    return lesions, 3 * lesions[:, 15, 15] + rng.gamma(2, size=160)


def test_the_level_by_independent_relabellings(study, rng):
    lesions, y = study
    x = stats.zscore(lesions.reshape(160, -1) * 1.0) / 160**0.5
    z = rng.permuted(np.tile(stats.zscore(y, ddof=1), (20_000, 1)), axis=1) @ x
    plain, calibrated = (
        (z >= TiltedECThresholder(calibrate=c).fit(*study).critical_maps_[1].ravel()).any(1).mean()
        for c in (False, True)
    )
    assert plain < 0.04 and calibrated == pytest.approx(0.05, abs=0.007)


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
@pytest.mark.parametrize("design", ["plain", "groups", "scores", "classes"])
def test_it_counts_as_the_permutation_test_does_and_then_goes_on(study, design, alternative):
    lesions, y = study[0], study[1] > 3 if design == "classes" else study[1]
    options = {"alternative": alternative, "adjust_total": design in ("scores", "classes")}
    groups = np.arange(160) % 3 if design == "groups" else None
    fitted = TiltedECThresholder(calibrate=2000, **options)
    counted = PermutationThresholder(n_permutations=2000, random_state=0, **options)
    ours, theirs, plain = (
        estimator.fit_transform(lesions, y, groups=groups)
        for estimator in (fitted, counted, TiltedECThresholder(**options))
    )
    near, far = theirs.p_map > 25 / 2000, theirs.p_map == 1 / 2001
    np.testing.assert_array_equal(ours.p_map[near], theirs.p_map[near])
    np.testing.assert_allclose(ours.logp_map[far], plain.logp_map[far])
    np.testing.assert_array_equal(ours.label_map > 0, theirs.label_map > 0)
    assert ours.p_map.min() < 1e-5 and ours.threshold == theirs.threshold
    assert (ours.p_map >= ours.p_uncorrected_map).all()
    lower, upper = fitted.critical_maps_
    beyond = (ours.stat_map <= lower) | (ours.stat_map >= upper)
    np.testing.assert_array_equal(beyond, ours.p_map <= 0.05)


def test_clusters_are_counted(study):
    fitted = TiltedECThresholder(cluster_forming_p=0.001, calibrate=True).fit(*study)
    counted = PermutationThresholder(cluster_forming_p=0.001, random_state=0).fit_transform(*study)
    columns = ["size", "cluster_p", "mass_p"]
    assert len(counted.clusters) and fitted.transform().clusters[columns].equals(
        counted.clusters[columns]
    )
    error = measure_error_rate(fitted, study[0], n_permutations=10_000, random_state=0)
    assert error.rate == pytest.approx(0.05, abs=0.01)


def test_few_relabellings_are_all_tried(rng):
    images, y = rng.lognormal(size=(10, 7)), np.arange(10) < 4
    images[:4, 2] += 50
    images[[4, 5, 6, 7, 8, 9, 4], np.arange(7)] = 0  # amounts, which keep the score however few
    fitted = TiltedECThresholder(calibrate=True).fit(images, y)
    x = stats.zscore(images) / 10**0.5
    every = [np.isin(range(10), ones) * 1.0 for ones in itertools.combinations(range(10), 4)]
    scores = np.array([fitted.transform(stats.zscore(a, ddof=1) @ x).score_map for a in every])
    exact = (scores.max(axis=1)[:, None] >= scores[0] - 1e-9).mean(axis=0)
    np.testing.assert_allclose(fitted.transform().p_map, exact)


@given(st.integers(0, 10**6), st.floats(0, 8), st.integers(5, 3000))
def test_the_curve(seed, log_tests, count):
    """It holds whether the expectation lies far above the counts or far below them."""
    maxima = np.sort(np.random.default_rng(seed).normal(size=(count, 50)).max(axis=1).round(2))
    counted = CountedCorrection(maxima, 1)
    tests = np.full(len(LEVELS), np.exp(log_tests))
    expected = EulerCorrection.from_tests(tests, 1, 10**5, clumped=True)
    curve, levels = CalibratedCorrection(counted, expected), np.linspace(-1, 12, 2601)
    p, beyond = curve.p_value(levels), (maxima >= levels[:, None]).sum(axis=1)
    assert (np.diff(p) <= 0).all() and (p >= beyond / (count + 1) * (1 - 1e-12)).all()
    assert (p >= np.minimum(counted.p_value(levels), expected.p_value(levels)) * (1 - 1e-12)).all()
    np.testing.assert_array_equal(p[beyond >= 20], (beyond[beyond >= 20] + 1) / (count + 1))
    assert p[-1] == pytest.approx(expected.p_value(levels[-1]), rel=1e-9, abs=0)
    np.testing.assert_allclose(curve.log_p(levels), np.log(p), atol=1e-12)
    for wanted in (0.3, 0.05, 0.004, 0.001, 1e-6):
        threshold = curve.threshold(wanted)
        assert curve.p_value(threshold + 1e-6) <= wanted < curve.p_value(threshold - 1e-6)


def test_a_far_p_value_is_never_below_the_exact_uncorrected_one():
    y, lesions = np.arange(300) < 100, np.zeros((300, 1))
    lesions[:50] = lesions[-5:] = 1
    result = TiltedECThresholder(calibrate=True).fit_transform(lesions, y)
    exact = stats.hypergeom.sf(49, 300, 100, 55)
    assert result.p_map[0] == pytest.approx(exact, rel=1e-6, abs=0)
    assert result.p_uncorrected_map[0] == pytest.approx(exact, rel=1e-6, abs=0)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_one_answer_on_any_workers(study, monkeypatch, backend):
    monkeypatch.setattr(stack, "BLOCK_VALUES", 160 * 300)
    estimator = TiltedECThresholder(calibrate=1500, cluster_forming_p=0.001, adjust_total=True)
    alone = estimator.fit_transform(*study)
    with joblib.parallel_config(backend=backend):
        assert estimator.set_params(n_jobs=2).fit_transform(*study) == alone
    assert estimator.set_params(random_state=1).fit(*study).threshold_ != alone.threshold


def test_the_selector_and_the_comparison_calibrate_too(study):
    options = {"calibrate": 3000, "random_state": 4}
    result = TiltedECThresholder(**options).fit_transform(*study)
    np.testing.assert_array_equal(
        TiltedECSelector(**options).fit(*study).pvalues_, result.p_map.ravel()
    )
    table = compare_methods(TiltedECThresholder(**options), *study, n_permutations=200)
    assert table.loc["tilted", "threshold"] == result.threshold


def test_it_is_described_and_saved(study, tmp_path):
    result = TiltedECThresholder(calibrate=True).fit_transform(*study)
    text = methods_paragraph(result)
    assert "10,000 random permutations of the outcomes (seed 0)" in text
    assert "fewer than 20 of these reached" in text and "Euler" in text
    save_result(result, tmp_path / "result")
    assert load_result(tmp_path / "result") == result


def test_too_few_relabellings_for_p_warn(study):
    with pytest.warns(TiltecWarning, match="not calibrated. Set calibrate=20000"):
        TiltedECThresholder(0.001, calibrate=True).fit(*study)
    assert not any(
        "too few" in text
        for text in TiltedECThresholder(0.001, calibrate=20_000).fit_transform(*study).warnings
    )


@pytest.mark.parametrize(
    "options",
    [{"calibrate": v} for v in (0, -5, 0.5, "yes", None, 10**8)]
    + [{"calibrate": True, "random_state": "a"}],
)
def test_bad_options_are_refused_before_reading(options):
    with pytest.raises(ValueError, match=f"^{list(options)[-1]}"):
        TiltedECThresholder(**options).fit("no such file", [0, 1])
