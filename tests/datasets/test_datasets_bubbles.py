import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from tiltec_sk import datasets, theory


def statistic(experiment):
    masks = experiment.trials.to_masks(experiment.fwhm)
    labels = (experiment.correct - experiment.correct.mean()) / experiment.correct.std()
    return np.tensordot(labels.astype(np.float32), masks, 1) / masks.std(axis=0) / len(masks) ** 0.5


def threshold(experiment, p):
    size, fwhm = len(experiment.region), experiment.fwhm
    return theory.bubbles_threshold(
        p,
        volumes=theory.box_volumes([size, size]),
        fwhm=fwhm,
        bubbles_per_resel=experiment.trials.counts.sum() * (fwhm / size) ** 2,
        p_correct=experiment.correct.mean(),
    )


def test_default_experiment_reveals_each_planted_feature():
    experiment = datasets.make_bubbles_experiment(random_state=0)
    z, (features, n_features) = statistic(experiment), ndimage.label(experiment.region)
    assert n_features == 3
    assert min(ndimage.maximum(z, features, [1, 2, 3])) > threshold(experiment, 0.001)
    assert 0 <= experiment.stimulus.min() < experiment.stimulus.max() <= 1


def test_no_effect_is_the_null():
    experiment = datasets.make_bubbles_experiment(size=64, effect=0, random_state=0)
    assert statistic(experiment).max() < threshold(experiment, 0.01)


def test_seed_fixes_the_experiment():
    a, b, c = (datasets.make_bubbles_experiment(60, size=32, random_state=s) for s in (1, 1, 2))
    assert_array_equal(a.trials.points, b.trials.points)
    assert_array_equal(a.correct, b.correct)
    assert not np.array_equal(a.correct, c.correct)


def test_centres_are_poisson_and_fill_the_mask():
    mask = np.zeros((6, 9), bool)
    mask[1:3, 4:] = True
    trials = datasets.make_bubble_trials(5000, (6, 9), n_bubbles=2, mask=mask, random_state=0)
    assert_allclose([trials.counts.mean(), trials.counts.var()], 2, rtol=0.06)
    assert_array_equal(np.unique(trials.points, axis=0), np.argwhere(mask))


@pytest.mark.parametrize(("accuracy", "chance"), [(0.6, 0.5), (0.9, 0.5), (0.4, 0.125)])
def test_observer_meets_the_target_and_guesses_when_the_region_is_hidden(accuracy, chance):
    rng, region = np.random.default_rng(0), np.zeros((8, 8), bool)
    region[3, 4] = True
    trials = datasets.make_bubble_trials(8000, (8, 8), n_bubbles=6, random_state=rng)
    correct = datasets.make_responses(
        trials, region, fwhm=3, accuracy=accuracy, chance=chance, effect=50, random_state=rng
    )
    hidden = np.argsort(trials.to_masks(3)[:, 3, 4])[:800]
    assert correct.mean() == pytest.approx(accuracy, abs=0.015)
    assert correct[hidden].mean() == pytest.approx(chance, abs=0.05)


def test_scales_reveal_equal_areas_and_bands_add_up():
    image, sigmas = np.random.default_rng(0).random((64, 80)), np.array([1.0, 2.0, 4.0])
    trial = datasets.make_multiscale_stimulus(image, 20_000, sigmas=sigmas, random_state=0)
    areas = sigmas**2 * [len(centers) for centers in trial.centers]
    assert_allclose(areas, areas.mean(), rtol=0.08)
    assert trial.masks.max() == 1
    assert_allclose(trial.stimulus, image - ndimage.gaussian_filter(image, 2), atol=1e-6)


def test_a_lone_bubble_has_the_stated_width():
    trial = datasets.make_multiscale_stimulus(np.eye(40), 1, sigmas=[3], random_state=0)
    squared = ((np.indices((40, 40)).T - trial.centers[0][0]) ** 2).sum(axis=-1).T
    assert_allclose(trial.masks[0], np.exp(-squared / 18), atol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: datasets.make_bubbles_experiment(10, accuracy=75), "percentage"),
        (lambda: datasets.make_bubbles_experiment(10, accuracy=0.4), "below accuracy"),
        (lambda: datasets.make_bubbles_experiment(0), "n_trials"),
        (lambda: datasets.make_bubble_trials(10**9, (8, 8)), "GiB"),
        (lambda: datasets.make_bubble_trials(3, (8, 8), n_bubbles=2.5, poisson=False), "whole"),
        (lambda: datasets.make_bubble_trials(3, (8, 8), mask=np.zeros((8, 8))), "one True"),
        (lambda: datasets.make_multiscale_stimulus(np.ones((9, 9, 3)), 5), "rgb2gray"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()
