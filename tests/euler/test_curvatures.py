"""Curvatures against closed forms, and the expected Euler characteristic against simulation."""

import numpy as np
import pytest
from scipy.stats import norm
from skimage.measure import euler_number

from tiltec_sk import TiltedECThresholder, euler_table
from tiltec_sk._estimators.base import get_fits


def waves(shape, frequencies):
    """Images whose sample correlation is exactly the product of cos(frequency * distance)."""
    images = np.ones((1, *shape))
    for index, frequency in zip(np.indices(shape), frequencies, strict=True):
        images = np.concatenate([images * f(frequency * index) for f in (np.cos, np.sin)])
    return np.concatenate([images, -images])


def fit(mask, frequencies):
    images = waves(mask.shape, frequencies)
    return TiltedECThresholder(null="gaussian", mask=mask).fit(images, np.arange(len(images)))


def ball(radius, ndim):
    return ((np.indices((2 * radius + 3,) * ndim) - radius - 1) ** 2).sum(axis=0) <= radius**2


def test_box():
    frequencies = np.array([0.05, 0.1, 0.02])
    fitted = fit(np.ones((9, 12, 7), bool), frequencies)
    a, b, c = np.array([8, 11, 6]) * frequencies
    expected = [1, a + b + c, a * b + a * c + b * c, a * b * c]
    np.testing.assert_allclose(fitted.curvatures_, expected, rtol=2e-3)
    np.testing.assert_allclose(fitted.spectral_moments_, np.diag(frequencies**2), atol=1e-5)
    np.testing.assert_allclose(fitted.fwhm_, np.sqrt(4 * np.log(2)) / frequencies, rtol=1e-3)


# A lattice boundary is a staircase, and the excursion sets on it are those of the staircase. So its
# lengths and areas are those of the bounding box: 8r about a disc, 6 pi r^2 about a ball.
@pytest.mark.parametrize(
    ("mask", "volumes"),
    [
        (ball(60, 2), [1, 4 * 60, np.pi * 60**2]),
        (ball(60, 2) & ~np.pad(ball(25, 2), 35), [0, 4 * (60 + 25), np.pi * (60**2 - 25**2)]),
        (ball(40, 3), [1, 6 * 40, 3 * np.pi * 40**2, 4 / 3 * np.pi * 40**3]),
    ],
    ids=["disc", "ring", "ball"],
)
@pytest.mark.allows("too small to reach significance")
def test_round_masks(mask, volumes):
    found = fit(mask, [0.03] * mask.ndim).curvatures_ / 0.03 ** np.arange(mask.ndim + 1)
    np.testing.assert_allclose(found, volumes, rtol=0.06, atol=1e-9)


def test_expected_euler_characteristic_of_a_skewed_field(noise, rng):
    images, y = np.exp(noise(150, 2.5, 48, 48)), np.arange(150) < 30
    x = (images - images.mean(axis=0)) / images.std(axis=0) / 150**0.5
    fitted = TiltedECThresholder().fit(images, y)
    table = euler_table(fitted).set_index("level").loc[[2.0, 2.5, 3.0]]
    counts = []
    for _ in range(600):
        z = np.tensordot(rng.permutation(y - y.mean()) / y.std(ddof=1), x, 1)
        score = get_fits(fitted).plain.inference.pointwise.score(z.ravel()).reshape(z.shape)
        counts.append(
            [[euler_number(m >= u, connectivity=1) for u in table.index] for m in (score, z)]
        )
    of_score, of_statistic = np.mean(counts, axis=0)
    np.testing.assert_allclose(table["tilted"], of_score, rtol=0.12)
    assert of_statistic[-1] > 2 * table["gaussian"].iloc[-1]
    observed = fitted.transform().score_map >= 2
    assert table["observed_score"].iloc[0] == euler_number(observed, connectivity=1)


def test_white_noise_gives_bonferroni(rng):
    fitted = TiltedECThresholder().fit(rng.normal(size=(300, 30, 30)), np.arange(300) < 100)
    assert fitted.threshold_ == pytest.approx(norm.isf(0.05 / 900), abs=0.01)
