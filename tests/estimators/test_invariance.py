"""What must not change a result."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from tiltec_sk import TiltedECThresholder
from tiltec_sk._stacks import base as stack

pytestmark = pytest.mark.allows("related to each image's total", "differ in spread")

RNG = np.random.default_rng(3)
FIELD = gaussian_filter(RNG.normal(size=(70, 14, 11)), 1.5, axes=(1, 2)) * 5
SCORE = RNG.gamma(2, size=70) + FIELD[:, 4, 4]
GROUPS = RNG.integers(2, size=70)
DESIGNS = {
    "classes": (np.exp(FIELD), SCORE > 3, {}, {}),
    "score": (np.exp(FIELD), SCORE, {"alternative": "two-sided"}, {}),
    "binary": (FIELD > 0.7, SCORE > 3, {}, {}),
    "groups": (FIELD > 0.7, SCORE > 3, {}, {"groups": GROUPS}),
    "logistic": (np.exp(FIELD), SCORE > 2, {"adjust_total": True}, {}),
    "residuals": (np.exp(FIELD), SCORE, {"adjust_total": True}, {}),
    "smoothed": (FIELD > 0.7, SCORE, {"smoothing_fwhm": 3, "cluster_forming_p": 1e-3}, {}),
}
designs = st.sampled_from(list(DESIGNS))


def run(name, images=None, y=None, order=slice(None), **more):
    given_images, given_y, options, fit_params = DESIGNS[name]
    images, y = given_images if images is None else images, given_y if y is None else y
    fit_params = {key: value[order] for key, value in fit_params.items()}
    return TiltedECThresholder(**options | more).fit_transform(
        images[order], y[order], **fit_params
    )


def assert_same(first, second, tolerance=1e-3):
    np.testing.assert_allclose(first.score_map, second.score_map, atol=tolerance)
    np.testing.assert_allclose(first.logp_map, second.logp_map, atol=5 * tolerance)
    assert first.threshold == pytest.approx(second.threshold, abs=tolerance)


@given(designs, st.permutations(range(70)))
def test_trial_order(name, order):
    assert_same(run(name), run(name, order=np.array(order)))


@given(designs, st.integers(-12, 12), st.integers(-12, 12), st.floats(-50, 50))
def test_scale_and_shift(name, image_power, label_power, shift):
    images, y = DESIGNS[name][:2]
    moved = run(name, (images + shift) * 10.0**image_power, (y - shift) * 10.0**label_power)
    assert_same(run(name), moved)


@pytest.mark.parametrize("name", DESIGNS)
def test_block_size_and_workers(name, monkeypatch):
    whole = run(name)
    monkeypatch.setattr(stack, "BLOCK_VALUES", 70 * 17)
    blocks = run(name)
    assert_same(whole, blocks)
    assert run(name, n_jobs=2) == blocks


@pytest.mark.parametrize("name", DESIGNS)
def test_flips_and_transposition(name):
    result, turned = run(name), run(name, DESIGNS[name][0][:, ::-1, ::-1].mT)
    np.testing.assert_allclose(turned.score_map.T[::-1, ::-1], result.score_map, atol=1e-3)
    assert turned.threshold == pytest.approx(result.threshold, abs=0.03)


@pytest.mark.parametrize("name", DESIGNS)
def test_less_is_greater_with_the_labels_turned(name):
    less = run(name, alternative="less", y=-1.0 * DESIGNS[name][1])
    greater = run(name, alternative="greater")
    np.testing.assert_allclose(less.logp_map, greater.logp_map, atol=0.02)
    np.testing.assert_allclose(less.stat_map, -greater.stat_map, atol=1e-6)


@pytest.mark.parametrize("n", [70, 1200])
@pytest.mark.parametrize("fwhm", [None, 2])
def test_single_precision_with_a_large_offset_or_a_tiny_scale(rng, n, fwhm):
    counts, y = rng.poisson(5, size=(n, 6, 6)), rng.random(n) < 0.3
    fit = TiltedECThresholder(smoothing_fwhm=fwhm).fit_transform
    for images in (counts + 1e7, counts * 1e-12, counts * 1e12):
        assert_same(fit(images.astype(np.float32), y), fit(counts, y))
