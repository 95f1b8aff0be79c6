"""Sign flips against enumeration and other libraries, and tests across observers."""

import itertools

import nibabel as nib
import numpy as np
import pytest
from nilearn.mass_univariate import permuted_ols
from scipy.ndimage import gaussian_filter
from scipy.stats import binom, ttest_1samp
from sklearn.pipeline import make_pipeline

import tiltec_sk as tt
from tiltec_sk import PermutationThresholder, TiltedECThresholder, classification_images, datasets

pytestmark = pytest.mark.allows("related to each image's total")


def all_flips(X):
    signs = np.array(list(itertools.product((1, -1), repeat=len(X))), dtype=float)
    return signs @ X / np.linalg.norm(X, axis=0)


def test_the_statistic_is_a_function_of_t(rng):
    X = rng.normal(0.3, size=(25, 40)) * 10.0 ** rng.integers(-100, 100, size=40)
    z = TiltedECThresholder(one_sample=True).fit(X).statistic_
    np.testing.assert_allclose(z * np.sqrt(24 / (25 - z**2)), ttest_1samp(X, 0).statistic)


def test_the_saddlepoint_follows_all_sign_flips(rng):
    X = rng.standard_t(4, size=(16, 60)) + np.linspace(0, 1.3, 60)
    z = all_flips(X)
    exact = (z >= z[0] - 1e-9).mean(axis=0)
    p = TiltedECThresholder(one_sample=True).fit_transform(X).p_uncorrected_map
    assert exact.min() < 1e-4 and (p >= 0.999 / 2**16).all()
    np.testing.assert_allclose(p[exact > 5e-4], exact[exact > 5e-4], rtol=0.15)


def test_differences_of_masks_get_about_the_sign_test(rng):
    X = rng.choice([-1, 0, 1], p=[0.1, 0.6, 0.3], size=(60, 50))
    exact = binom.sf((X > 0).sum(axis=0) - 1, (X != 0).sum(axis=0), 0.5)
    p = TiltedECThresholder(one_sample=True).fit_transform(X).p_uncorrected_map
    np.testing.assert_allclose(p[exact > 1e-4], exact[exact > 1e-4], rtol=0.15)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_few_images_are_flipped_in_every_way(rng, alternative, sparse):
    X = rng.normal(0.5, size=(9, 200))
    if sparse:  # neighbours that hardly differ, and whose usual value is not zero
        X = np.repeat(rng.choice([2, 2, 2, -1, 3], size=(9, 10)), 20, axis=1) * 1.0
        X = X[:, np.ptp(X, axis=0) > 0]
    z = {"greater": np.positive, "less": np.negative, "two-sided": np.abs}[alternative](
        all_flips(X)
    )
    test = PermutationThresholder(one_sample=True, statistic="z", alternative=alternative)
    result = test.fit_transform(X)
    assert result.settings["enumerated"] and result.settings["n_relabellings"] == 512
    np.testing.assert_allclose(result.p_map, (z.max(axis=1)[:, None] >= z[0] - 1e-4).mean(axis=0))


def test_contrast_maps_agree_with_nilearn(rng):
    data = rng.normal(size=(6, 5, 4, 24)) + 0.25
    maps = [nib.Nifti1Image(data[..., k], np.eye(4)) for k in range(24)]
    test = PermutationThresholder(one_sample=True, statistic="z", alternative="two-sided")
    ours = make_pipeline(test.set_params(random_state=0)).fit_transform(maps).p_map.get_fdata()
    theirs = permuted_ols(
        np.ones((24, 1)), data.reshape(-1, 24).T, n_perm=4000, random_state=0, output_type="dict"
    )
    np.testing.assert_allclose(ours.ravel(), 10 ** -theirs["logp_max_t"][0], atol=0.03)


def test_smoothing_keeps_the_mean(rng):
    X = rng.normal(0.4, size=(20, 50))
    smoothed = gaussian_filter(X, 2, mode="constant", axes=1)
    ours = TiltedECThresholder(one_sample=True, smoothing_fwhm=2 * 2.354820045).fit(X).statistic_
    np.testing.assert_allclose(ours, smoothed.sum(0) / np.linalg.norm(smoothed, axis=0), rtol=1e-6)


@pytest.mark.parametrize("n", [20, 60])
@pytest.mark.parametrize("options", [{}, {"calibrate": True}])
def test_sign_flips_hold_the_level(noise, rng, n, options):
    X = np.sinh(noise(n, 2.5, 40, 40)) * rng.lognormal(0, 0.3, size=(n, 1, 1))
    critical = TiltedECThresholder(one_sample=True, **options).fit(X).critical_maps_[1].ravel()
    x = X.reshape(n, -1)
    z = rng.choice([-1.0, 1], size=(8000, n)) @ (x / np.linalg.norm(x, axis=0))
    assert 0.037 < (z >= critical).any(axis=1).mean() < 0.06


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"y": np.arange(9)}, "takes no y"),
        ({"groups": np.arange(9) // 3}, "takes no groups"),
        ({"confounds": np.eye(9)[:, :7]}, "too few for 7 confound terms"),
        ({"X": datasets.make_bubble_trials(9, (8, 8))}, "classification_images"),
    ],
)
def test_what_would_be_ignored_is_refused(rng, arguments, words):
    with pytest.raises(ValueError, match=words):
        TiltedECThresholder(one_sample=True).fit(**{"X": rng.normal(size=(9, 4))} | arguments)


@pytest.mark.parametrize("options", [{"null": "stationary"}, {"adjust_total": True}])
def test_options_that_would_break_it_are_refused(rng, options):
    with pytest.raises(ValueError, match=r"own sign flips|would remove"):
        TiltedECThresholder(one_sample=True, **options).fit(rng.normal(size=(9, 4)))


@pytest.mark.allows("differ in sign", "too small to reach significance", "values are skewed")
def test_unsuitable_samples_are_pointed_out(noise):
    def warnings(X, **options):
        return " ".join(TiltedECThresholder(one_sample=True, **options).fit_transform(X).warnings)

    X = noise(25, 1, 40, 40)
    skewed = np.exp(X / 4) - np.exp(1 / 32)
    assert warnings(X) == warnings(skewed) == ""
    assert "skewed" in warnings(skewed, alternative="less") and "skewed" in warnings(-skewed)
    assert "differ in sign" in warnings(X + 10)
    assert warnings(X[:8]) == "" and "needs more images" in warnings(X[:4])


@pytest.fixture(scope="module")
def observers():
    """Twenty simulated observers, with how much each trial shows of one spot."""
    trials = datasets.make_bubble_trials(4000, (16, 16), n_bubbles=4, random_state=0)
    seen = trials.to_masks(5)[:, 8, 4]
    return trials, (seen - seen.mean()) / seen.std(), np.arange(4000) % 20


@pytest.mark.parametrize("adjust", [False, True])
def test_each_map_is_that_of_its_observer_alone(observers, rng, adjust):
    trials, _, who = (each[:900] for each in observers)
    names, y = np.array(["c", "a", "b"])[who % 3], rng.random(900) < 0.8
    block = np.where(names == "a", "first", rng.choice(["first", "second"], size=900))
    options = {"smoothing_fwhm": 5, "adjust_total": adjust, "mask": np.tri(16) > 0}
    found = classification_images(
        trials, y, groups=names, confounds=block if adjust else None, **options
    )
    assert found.groups == ["c", "a", "b"] and found.maps.shape == (3, 16, 16)
    for name, ours in zip(found.groups, found.maps, strict=True):
        mine = names == name
        confounds = block[mine] if adjust and name != "a" else None
        alone = TiltedECThresholder(alternative="two-sided", **options)
        alone = alone.fit_transform(trials[mine], y[mine], confounds=confounds)
        np.testing.assert_allclose(ours, alone.score_map, atol=0.01)


def test_one_observer_drives_groups_and_not_the_population(observers, rng):
    trials, seen, who = observers
    noise, options = rng.normal(size=4000), {"smoothing_fwhm": 5}
    for y, everyone in ((np.where(who == 0, 2 * seen, noise), False), (noise + seen / 8, True)):
        pooled = TiltedECThresholder(**options).fit_transform(trials, y, groups=who)
        maps = classification_images(trials, y, groups=who, **options).maps
        population = TiltedECThresholder(one_sample=True).fit_transform(maps)
        assert pooled.label_map[8, 4] and bool(population.label_map[8, 4]) == everyone


def test_bands_of_two_populations_are_compared(observers, rng):
    trials, seen, who = observers
    y, bands = (
        rng.normal(size=4000) + seen * (who < 10) / 2,
        {"fine": trials, "coarse": trials[::-1]},
    )
    found = classification_images(bands, y, groups=who, smoothing_fwhm={"fine": 5, "coarse": 9})
    result = TiltedECThresholder().fit_transform(found.maps, np.array(found.groups) < 10)
    assert set(result.clusters["part"]) == {"fine"} and result.label_map["fine"][8, 4]


def test_brain_images_give_a_brain_stack(rng):
    images = nib.Nifti1Image(rng.normal(size=(4, 5, 6, 60)), np.diag([2.0, 2, 2, 1]))
    maps = classification_images(images, rng.normal(size=60), groups=np.arange(60) % 3).maps
    assert maps.shape == (4, 5, 6, 3) and (maps.affine == images.affine).all()


def test_no_observer_is_dropped_in_silence(observers):
    trials, seen, who = observers
    with pytest.raises(ValueError, match=r"does not vary within 1 of the groups, \[3\]"):
        classification_images(trials, (seen > 0) | (who == 3), groups=who, smoothing_fwhm=5)
    with pytest.warns(tt.TiltecWarning, match="related to each image's total"):
        classification_images(
            trials[:400], trials.counts[:400] > 4, groups=who[:400] % 2, smoothing_fwhm=5
        )


@pytest.mark.parametrize("n", [4, 7, 12])
@pytest.mark.allows("differ in sign", "too small to reach significance")
def test_no_p_value_is_below_the_chance_that_all_signs_agree(rng, n):
    maps = 1 + rng.uniform(size=(n, 200)) * np.geomspace(0.01, 100, 200)
    result = TiltedECThresholder(one_sample=True).fit_transform(maps)
    assert result.p_uncorrected_map.min() == pytest.approx(2.0**-n, rel=1e-3)


@pytest.mark.allows("spread changes with the confounds")
@pytest.mark.parametrize(("growth", "warned"), [(0, False), (0.2, False), (1, True), (-1, True)])
def test_a_spread_that_follows_a_confound_is_pointed_out(noise, growth, warned):
    age = np.linspace(-1, 1, 40)
    maps = noise(40, 1, 24, 24) * 2 ** (growth * age[:, None, None])
    result = TiltedECThresholder(one_sample=True).fit_transform(maps, confounds=age)
    assert any("spread changes" in text for text in result.warnings) == warned
