"""Relabelling and then smoothing gives what a product with the smoothed images gives."""

import joblib
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter

from tiltec_sk import BubbleTrials, PermutationThresholder, TiltedECThresholder, measure_error_rate
from tiltec_sk._relabelling import blur, pieces

N, COUNT = 300, 150
pytestmark = pytest.mark.allows("")


def balls(rng, *shape):
    centres = rng.uniform(0, shape, (N, len(shape))).T.reshape(-1, N, *[1] * len(shape))
    distances = np.linalg.norm(np.indices(shape)[:, None] - centres, axis=0)
    return distances < rng.uniform(2, max(shape) / 3, (N, *[1] * len(shape)))


def bubbles(rng, step=1.0, shape=(29, 34)):
    places = [rng.uniform(0, np.subtract(shape, 1), (k, 2)) for k in rng.integers(0, 9, N)]
    return BubbleTrials.from_centers([np.round(own / step) * step for own in places], shape)


def with_holes(rng):
    images = 3.0 + 2 * balls(rng, 30, 30)
    images[:, 10:13, 8] = np.nan
    return images


def islands(rng):
    """Masks with nothing in a wide margin, nor in bands across each axis."""
    masks = balls(rng, 26, 24, 28)
    for axis in (1, 2, 3):
        np.moveaxis(masks, axis, 0)[[*range(5), 11, 12, 13, -3, -2, -1]] = False
    return masks & (np.indices(masks.shape[1:]).sum(axis=0) < 45)


def brains(rng):
    masks = np.moveaxis(balls(rng, 21, 14, 17), 0, 3).astype("u1")
    return nib.Nifti1Image(masks, np.diag([1.0, 2, 1.5, 1]))


IMAGES = {
    "centres": (bubbles, {"smoothing_fwhm": 5}),
    "centres between pixels": (lambda rng: bubbles(rng, 0.5), {"smoothing_fwhm": (3, 6)}),
    "profiles": (lambda rng: balls(rng, 200), {"smoothing_fwhm": 6}),
    "one axis": (lambda rng: balls(rng, 40, 31), {"smoothing_fwhm": (0, 4)}),
    "a floor and holes": (with_holes, {"smoothing_fwhm": 3}),
    "islands": (islands, {"smoothing_fwhm": 3}),
    "brains": (brains, {"smoothing_fwhm": 4, "min_overlap": 8}),
    "a mask": (bubbles, {"smoothing_fwhm": 5, "mask": np.tri(29, 34, -6) > 0}),
    "widths": (bubbles, {"search_fwhm": [3, 4, 6]}),
    "bands": (
        lambda rng: {"fine": bubbles(rng), "coarse": bubbles(rng, shape=(15, 20))},
        {"smoothing_fwhm": {"fine": 3, "coarse": 6}},
    ),
}


@pytest.fixture
def both_ways(monkeypatch):
    """Call a function with smoothing last, see that it came last, and call it again without."""
    monkeypatch.setattr(blur, "_SLAB_LOCATIONS", 100)  # so that the rings go round
    smoothed = pieces._smoothed

    def call(function):
        taken = []
        monkeypatch.setattr(pieces, "_smoothed", lambda *a: taken.append(smoothed(*a)) or taken[-1])
        last = function()
        assert taken and all(taken)
        monkeypatch.setattr(pieces, "_smoothed", lambda *_: [])
        return last, function()

    return call


def permutation(**options):
    return PermutationThresholder(n_permutations=COUNT, random_state=0, **options)


@pytest.mark.parametrize("kind", IMAGES)
def test_maxima(rng, both_ways, kind):
    make, options = IMAGES[kind]
    X, y = make(rng), rng.lognormal(size=N)
    test = permutation(alternative="two-sided", adjust_total=True, **options)
    groups = np.where(np.arange(N) < 3, -np.arange(N), np.arange(N) % 3 + 1)
    found = both_ways(lambda: test.fit(X, y, groups=groups).null_maxima_)
    np.testing.assert_allclose(*found, atol=3e-5)


@pytest.mark.parametrize("options", [{"k": 40}, {"statistic": "tfce"}, {"statistic": "z"}])
def test_other_statistics_of_several_outcomes(rng, both_ways, options):
    X, table = bubbles(rng), pd.DataFrame(rng.normal(size=(N, 2))).mask(rng.random((N, 2)) < 0.1)
    test = permutation(smoothing_fwhm=5, **options)
    np.testing.assert_allclose(*both_ways(lambda: test.fit(X, table).null_maxima_), rtol=1e-4)


def test_clusters(rng, both_ways):
    X = bubbles(rng)
    y = X.to_masks(5)[:, 14, 14] + rng.normal(size=N) / 2
    test = permutation(p=0.9, smoothing_fwhm=5, cluster_forming_p=0.01)
    pd.testing.assert_frame_equal(*both_ways(lambda: test.fit_transform(X, y).clusters))
    assert len(test.transform().clusters) > 1


def test_measured_rates(rng, both_ways):
    X, y = bubbles(rng), rng.random(N) < 0.7
    fitted = TiltedECThresholder(p=0.3, smoothing_fwhm=5).fit(X, y)
    last, first = both_ways(
        lambda: measure_error_rate(fitted, X, n_permutations=600, random_state=0)
    )
    assert last == first and last.rate > 0.1


def test_against_scipys_smoothing(rng):
    masks, y = balls(rng, 40, 31), rng.normal(size=N)
    ours = permutation(smoothing_fwhm=4, statistic="z").fit(masks, y)
    sigma = 4 / np.sqrt(8 * np.log(2))
    smoothed = gaussian_filter(masks.astype(float), sigma, axes=(1, 2), mode="constant")
    theirs = permutation(statistic="z").fit(smoothed, y)
    np.testing.assert_allclose(ours.null_maxima_, theirs.null_maxima_, atol=3e-5)


def test_a_sum_that_would_lose_precision_is_not_smoothed_last(rng, monkeypatch):
    images = balls(rng, 40, 31) * 1.0
    images[1:, 20:] += 1e5  # all but one, so that the floor cannot remove it
    X, y, groups = images, rng.normal(size=N), np.arange(N) > 0
    ours = permutation(smoothing_fwhm=3, statistic="z").fit(X, y, groups=groups).null_maxima_
    monkeypatch.setattr(pieces, "_smoothed", lambda *_: [])
    plain = permutation(smoothing_fwhm=3, statistic="z").fit(X, y, groups=groups).null_maxima_
    np.testing.assert_allclose(ours, plain, atol=3e-5)


@pytest.mark.parametrize("smoothing", [None, 4])
@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_change_nothing(rng, backend, smoothing):
    X, y = balls(rng, 40, 31), rng.normal(size=N)
    test = TiltedECThresholder(smoothing_fwhm=smoothing, calibrate=700)
    alone = test.fit_transform(X, y)
    with joblib.parallel_config(backend=backend):
        assert test.set_params(n_jobs=2).fit_transform(X, y) == alone
