"""Looking coarsely and then closely, against the full product on the same relabellings."""

import numpy as np
import pytest
from nilearn.datasets import load_fsaverage
from nilearn.surface import PolyMesh, SurfaceImage
from scipy.ndimage import gaussian_filter

from tiltec_sk import TiltedECThresholder
from tiltec_sk._relabelling import counted, maxima, screening
from tiltec_sk._stacks import base

N = 80
DRAWS = 4000
ROUNDING = 1e-3


def smooth(rng, shape=(64, 64), sigma=3):
    images = gaussian_filter(rng.normal(size=(N, *shape)), (0, *[sigma] * len(shape)), mode="wrap")
    return images / images.std()


@pytest.fixture
def compare(monkeypatch):
    """Fit, and return the full peaks, the screened ones, and the share of the map looked into."""

    def run(images, y, given=None, **options):
        seen = {}
        shares = []
        look = screening.Peaks.add_districts

        def looking(self, x, weights, districts, chosen):
            shares.append(districts.count_looks(chosen) / len(weights) / len(x))
            look(self, x, weights, districts, chosen)

        def both(targets, k, screen):
            seen["full"] = maxima.null_maxima(targets, k).peak
            screened = maxima.null_maxima(targets, k, screen)
            seen["screened"] = screened.peak
            return screened

        monkeypatch.setattr(screening.Peaks, "add_districts", looking)
        monkeypatch.setattr(counted, "null_maxima", both)
        TiltedECThresholder(calibrate=DRAWS, **options).fit(images, y, **(given or {}))
        return seen["full"], seen["screened"], shares

    return run


def assert_as_good(full, screened, shares):
    assert shares and max(shares) < 0.2
    top = full > np.quantile(full, 0.9)
    np.testing.assert_allclose(screened[top], full[top], atol=ROUNDING)
    missed = full > screened + ROUNDING
    assert np.mean(missed[full > np.quantile(full, 0.75)]) <= 0.002
    levels = np.quantile(full, [0.2, 0.5, 0.7])
    np.testing.assert_allclose(
        np.mean(screened[:, None] > levels, axis=0), [0.8, 0.5, 0.3], atol=0.02
    )


@pytest.mark.parametrize(
    "case",
    ["plain", "less", "two-sided", "far from zero", "adjusted", "nearly explained", "one sample",
     "unequal spreads", "ordinal", "two outcomes", "volume", "several blocks", "gaps",
     "two classes, adjusted", "moderator"],
)  # fmt: skip
def test_screened_peaks_are_the_full_ones(case, compare, monkeypatch, rng):
    images = smooth(rng, (24, 24, 24), 2.5) if case == "volume" else smooth(rng)
    y = rng.lognormal(sigma=0.5, size=N)
    age = rng.normal(size=N)
    options = {}
    given = {}
    if case in ("less", "two-sided"):
        options["alternative"] = case
    elif case == "far from zero":
        images += 1e9
    elif case == "adjusted":
        given = {"confounds": age, "groups": np.arange(N) % 2}
    elif case == "nearly explained":
        images += 1e5 * age[:, None, None]
        given = {"confounds": age}
    elif case == "one sample":
        y = None
        options["one_sample"] = True
    elif case == "unequal spreads":
        y = np.arange(N) < 30
        options["equal_var"] = False
    elif case == "ordinal":
        options["family"] = "ordinal"
    elif case == "two outcomes":
        y = np.column_stack([y, age])
    elif case == "gaps":
        images[:15, :20] = np.nan
        options["missing_locations"] = "available"
    elif case == "two classes, adjusted":
        y = y + age > 1
        given = {"confounds": age}
    elif case == "moderator":
        images = smooth(rng, sigma=6)
        given = {"moderator": age}
    elif case == "several blocks":
        monkeypatch.setattr(base, "BLOCK_LOCATIONS", 1400)
    assert_as_good(*compare(images, y, given, **options))


@pytest.mark.allows("no lesioned voxel")
def test_smoothed_masks_leave_out_the_patients_without_damage(compare, rng):
    points = np.moveaxis(np.indices((28, 28, 28)), 0, -1)
    centres = rng.uniform(0, 28, (N, 1, 1, 1, 3))
    masks = np.linalg.norm(points - centres, axis=-1) < rng.uniform(4, 9, (N, 1, 1, 1))
    masks[::7] = False
    assert_as_good(*compare(masks, rng.normal(size=N), smoothing_fwhm=5, min_overlap=4))


def test_a_mesh_is_cut_into_blocks_of_neighbours(compare, monkeypatch, rng):
    # The first 2,562 vertices of fsaverage5 are a coarser mesh, so no two of them are neighbours.
    monkeypatch.setattr(base, "BLOCK_LOCATIONS", 2562)
    mesh = PolyMesh(left=load_fsaverage()["pial"].parts["left"])
    images = SurfaceImage(mesh, {"left": rng.normal(size=(mesh.n_vertices, N))})
    full, screened, shares = compare(images, rng.normal(size=N), smoothing_fwhm=25)
    assert len(shares) == 4
    assert_as_good(full, screened, shares)


@pytest.mark.allows("of the variance of y")
@pytest.mark.parametrize("seed", range(4))
def test_a_spike_too_rare_for_the_full_relabellings_is_found(compare, seed):
    rng = np.random.default_rng(seed)
    n = 400
    images = gaussian_filter(rng.normal(size=(n, 32, 32)), (0, 6, 6), mode="wrap")
    images /= images.std()
    images[0, 20, 20] += 7  # it counts only when the one far label falls on this image
    y = rng.normal(size=n)
    y[1] = 12
    full, screened, _ = compare(images, y)
    top = full > np.quantile(full, 0.9)
    np.testing.assert_allclose(screened[top], full[top], atol=ROUNDING)


def test_rough_images_get_the_full_product(compare, rng):
    full, screened, shares = compare(rng.normal(size=(N, 40, 40)), rng.normal(size=N))
    assert not shares
    np.testing.assert_array_equal(screened, full)


def test_a_threshold_below_the_level_is_found_again_in_full(compare, rng):
    full, screened, shares = compare(smooth(rng), rng.normal(size=N), p=0.4)
    assert shares
    np.testing.assert_array_equal(screened, full)


def test_the_number_of_workers_changes_nothing(compare, monkeypatch, rng):
    monkeypatch.setattr(base, "BLOCK_LOCATIONS", 1400)
    images = smooth(rng)
    y = rng.normal(size=N)
    np.testing.assert_array_equal(compare(images, y)[1], compare(images, y, n_jobs=3)[1])
