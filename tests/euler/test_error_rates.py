"""The family-wise error rate on simulated images, by relabelling."""

import numpy as np
import pytest

from tiltec_sk import TiltecWarning, TiltedECThresholder, measure_error_rate, theory
from tiltec_sk.datasets import make_bubble_trials


def two(n, k):
    return np.arange(n) < k


def with_outlier(rng, value):
    return np.append(rng.normal(size=59), value)


# name: (images, labels, least rate), from the noise maker and a generator
CASES = {
    "skewed": lambda f, r: (np.exp(f(40, 2, 16, 16, 16)), two(40, 12), 0.035),
    "small": lambda f, r: (f(20, 2, 32, 32), r.normal(size=20), 0.035),
    "profile": lambda f, r: (f(50, 4, 300), r.lognormal(size=50), 0.035),
    "large": lambda f, r: (np.exp(f(1100, 2, 24, 24)).astype("f4"), two(1100, 100), 0.035),
    "anticorrelated": lambda f, r: (np.diff(r.normal(size=(100, 32, 33))), two(100, 30), 0.035),
    "diagonal": lambda f, r: (f(100, 1, 64)[:, np.indices((32, 32)).sum(0)], two(100, 30), 0.035),
    "binary": lambda f, r: (f(80, 2, 40, 40) > 1.2, two(80, 20), 0.02),
    "binary, few": lambda f, r: (f(40, 2, 40, 40) > 1.2, two(40, 12), 0.01),
    "binary, score": lambda f, r: (f(130, 2, 40, 40) > 1.8, r.lognormal(size=130), 0.02),
    "binary, ordinal": lambda f, r: (
        r.permuted(np.tile(two(60, 6), (100, 1)), axis=1).T,
        np.repeat([0, 1, 2], [40, 18, 2]),
        0.005,
    ),
    "one incorrect": lambda f, r: (f(300, 3, 10, 10), two(300, 1), 0.01),
    "label 1e3": lambda f, r: (f(60, 2, 32, 32), with_outlier(r, 1e3), 0.005),
    "label 1e4": lambda f, r: (f(60, 6, 40, 40), with_outlier(r, 1e4), 0.005),
    "label 1e9": lambda f, r: (f(60, 2, 32, 32), with_outlier(r, 1e9), 0),
    "image 1e3": lambda f, r: (
        f(60, 2, 32, 32) * (1 + 1e3 * two(60, 1))[:, None, None],
        two(60, 20),
        0.02,
    ),
}


def error_rate(images, labels, groups=None, **options):
    fitted = TiltedECThresholder(**options).fit(images, labels, groups=groups)
    return measure_error_rate(fitted, images, n_permutations=8000, random_state=0).rate


@pytest.mark.parametrize("name", CASES)
@pytest.mark.allows(
    "of the variance of y", "on different scales", "too small to reach significance"
)
@pytest.mark.allows("square arrays are all symmetric", "differ in spread")
def test_error_rate(name, noise, rng):
    images, labels, least = CASES[name](noise, rng)
    assert least <= error_rate(images, labels) <= 0.06


def test_measured_rate_agrees_with_a_plain_relabelling(noise, rng):
    images, y = np.exp(noise(60, 2, 24, 24)), two(60, 12)
    x = ((images - images.mean(axis=0)) / images.std(axis=0) / 60**0.5).reshape(60, -1)
    z = rng.permuted(np.tile((y - y.mean()) / y.std(ddof=1), (8000, 1)), axis=1) @ x
    rates = {}
    for null, alternative in (("empirical", "two-sided"), ("gaussian", "greater")):
        fitted = TiltedECThresholder(null=null, alternative=alternative).fit(images, y)
        lower, upper = (bound.ravel() for bound in fitted.critical_maps_)
        rates[null] = ((z <= lower) | (z >= upper)).any(axis=1).mean()
        error = measure_error_rate(fitted, images, confidence=0.999, random_state=0)
        assert error.low < rates[null] < error.high
    assert 0.035 < rates["empirical"] < 0.06 < rates["gaussian"]


@pytest.mark.parametrize("size", [2, 4, 10])
def test_a_hundred_groups(noise, size):
    number = np.arange(100 * size)
    images = np.exp(noise(len(number), 2, 20, 20))
    assert 0.03 <= error_rate(images, number % size == 0, number // size) <= 0.06


@pytest.mark.parametrize("null", ["empirical", "stationary", "poisson"])
@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_bubbles(null, alternative):
    trials = make_bubble_trials(600, (48, 48), n_bubbles=8, random_state=0)
    options = {"null": null, "alternative": alternative, "smoothing_fwhm": 6}
    assert 0.025 <= error_rate(trials, two(600, 450), **options) <= 0.06
    assert 0.015 <= error_rate(trials, two(600, 450), cluster_forming_p=1e-3, **options) <= 0.06


@pytest.mark.allows("Inverted?", "no lesioned")
def test_extent_on_rough_masks_with_long_correlations(noise):
    masks = noise(200, 5, 24, 24, 24) + 0.25 * noise(200, 0.3, 24, 24, 24) > 1
    assert 0 < error_rate(masks, two(200, 50), cluster_forming_p=1e-3) <= 0.06


def test_lax_forming_level_warns(noise):
    with pytest.warns(TiltecWarning, match="laxer"):
        TiltedECThresholder(cluster_forming_p=0.01).fit(noise(40, 2, 16, 16), two(40, 20))


@pytest.mark.parametrize(("alternative", "tail"), [("greater", "upper"), ("less", "lower")])
def test_poisson_null_is_the_closed_form(alternative, tail):
    trials = make_bubble_trials(400, (64, 64), n_bubbles=6, poisson=False, random_state=0)
    fitted = TiltedECThresholder(null="poisson", alternative=alternative, smoothing_fwhm=8)
    fitted.fit(trials, two(400, 300))
    design = {"volumes": (1, 128, 64**2), "fwhm": 8, "bubbles_per_resel": 2400 * 8**2 / 64**2}
    expected = theory.bubbles_threshold(0.05, p_correct=0.75, tail=tail, **design)
    np.testing.assert_allclose(fitted.critical_maps_[tail == "upper"], expected, atol=2e-3)
    assert fitted.transform().warnings == ()


def test_the_default_approaches_the_papers_densities_as_trials_grow():
    mask, gaps = np.pad(np.ones((96, 96), bool), 10), []  # bubbles fall in a margin too
    for n, n_bubbles in ((1000, 12), (3000, 12), (3000, 60)):
        trials = make_bubble_trials(n, mask.shape, n_bubbles=n_bubbles, random_state=0)
        default, paper = (
            TiltedECThresholder(null=null, smoothing_fwhm=10, mask=mask).fit(
                trials, two(n, 0.75 * n)
            )
            for null in ("empirical", "poisson")
        )
        gaps.append(np.mean(paper.critical_maps_[1][mask] - default.critical_maps_[1][mask]))
    np.testing.assert_allclose(gaps, [0.076, 0.040, 0.027], atol=0.005)


@pytest.mark.parametrize("null", ["empirical", "stationary"])
def test_large_p_values_are_those_of_independent_locations(rng, null):
    images = rng.normal(size=(2000, 60))
    images = np.linalg.qr(images - images.mean(axis=0))[0]
    fitted = TiltedECThresholder(0.6, null=null).fit(images, rng.normal(size=2000))
    result = fitted.transform(np.linspace(1.7, 3.5, 60))
    np.testing.assert_allclose(result.p_map, 1 - (1 - result.p_uncorrected_map) ** 60, rtol=0.04)
    np.testing.assert_array_equal(result.p_map <= 0.6, result.score_map >= result.threshold)


def test_one_location_needs_no_correction(rng):
    result = TiltedECThresholder(0.2).fit_transform(rng.normal(size=(50, 1)), rng.normal(size=50))
    assert result.threshold == pytest.approx(0.8416212)
    assert result.p_map == pytest.approx(result.p_uncorrected_map)


def test_stationary_null_pools_the_cumulants(noise):
    images, y = np.exp(noise(200, 1.5, 24, 24) / 2), two(200, 40)
    pooled, local = (
        TiltedECThresholder(null=k).fit(images, y) for k in ("stationary", "empirical")
    )
    assert pooled.cumulants_[3] == pytest.approx(local.cumulants_[3].mean())
    assert np.ptp(pooled.critical_maps_[1]) == 0 and pooled.transform().warnings == ()


@pytest.mark.parametrize("null", ["stationary", "poisson"])
def test_stationary_nulls_warn_when_bubbles_crowd_on_one_side(null):
    side = np.broadcast_to(np.arange(48) < 20, (48, 48))
    trials = make_bubble_trials(400, (48, 48), n_bubbles=8, mask=side, random_state=0)
    with pytest.warns(TiltecWarning, match="not stationary"):
        TiltedECThresholder(null=null, smoothing_fwhm=8).fit(trials, two(400, 300))
