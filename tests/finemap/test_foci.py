"""Cells, ellipsoids and the sampler, against plain NumPy and exact enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

from tiltec_sk._estimators.new_data import ImageCoding
from tiltec_sk._finemap import foci as shapes
from tiltec_sk._finemap.candidates import Candidates
from tiltec_sk._finemap.maps import _best_cut, _smallest_set
from tiltec_sk._finemap.sampler import Chains
from tiltec_sk._input.image_options import ImageOptions
from tiltec_sk._input.prepare import prepare_images
from tiltec_sk._model.families import default_design
from tiltec_sk._model.nuisance import Nuisance
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.outcomes import Labels

seeds = st.integers(0, 10**6)


def foci_of(images):
    options = ImageOptions()
    return ImageCoding.fit(prepare_images(images, options, Runner()), options, Runner())[1]


def design_of(y):
    nothing = np.empty((len(y), 0))
    return Outcome(Labels(y, "y", None), default_design, nothing, [], np.zeros(len(y), int)).fit()


@given(seeds, st.sampled_from([0.03, 0.5]))
def test_a_load_is_the_weighted_mean_over_a_soft_ellipsoid(seed, share):
    rng = np.random.default_rng(seed)
    masks = rng.random((150, 9, 8, 7)) < share
    foci = foci_of(masks)
    centre, radius, stretch = rng.uniform(0, 6, 3), rng.uniform(2, 4), rng.normal(0, 0.4, 3)
    cover = shapes.cover_ellipsoids(foci.cells, centre[None], np.array([radius]), stretch[None])

    length = np.linalg.norm(stretch)
    width, offsets = radius / np.exp(length / 3), np.argwhere(np.ones((9, 8, 7))) - centre
    along = offsets @ stretch / length
    distances = np.sqrt((offsets**2).sum(axis=1) - along**2 * (1 - np.exp(-2 * length))) / width
    weights = np.interp(distances, (0.65, 1.35), (1, 0)) * masks.any(axis=0).ravel()
    expected = masks.reshape(150, -1) @ weights / weights.sum()
    assert bool(foci._sparse) == (share < 0.1)
    np.testing.assert_allclose(foci.loads(cover)[0], expected, atol=1e-5)


def test_cells_hold_the_means_of_boxes(rng):
    images = 1e6 + rng.normal(size=(5, 128, 128))
    foci = foci_of(images)
    means = images.reshape(5, 64, 2, 64, 2).mean(axis=(2, 4)).reshape(5, -1)
    np.testing.assert_allclose(foci.values[:, :5], (means - means[0]).T, atol=1e-5)


@given(seeds)
def test_the_best_cut_beats_every_other_set(seed):
    probability = np.random.default_rng(seed).random(7) ** 2

    def expected_dice(chosen):
        return 2 * probability @ chosen / (np.sum(chosen) + probability.sum())

    best = max(map(expected_dice, itertools.product((0, 1), repeat=7)))
    assert expected_dice(_best_cut(probability)) == pytest.approx(best)


def test_a_credible_set_is_the_smallest_that_holds_its_share():
    density = np.array([0.02, 0.5, 0.025, 0.4, 0.055])
    assert _smallest_set(density).tolist() == [False, True, False, True, True]


def test_the_chains_draw_from_the_exact_posterior(rng):
    """Cells without an extent are regions, so the posterior can be listed."""
    n = 40
    images = rng.normal(size=(n, 1)) + 0.5 * rng.normal(size=(n, 2))
    y = images @ [0.6, 0.2] + rng.normal(size=n)
    foci, design = foci_of(images), design_of(y)
    foci = replace(foci, cells=replace(foci.cells, extent=0.0))
    candidates = Candidates.of(foci)
    chains = Chains(foci, y, np.arange(n), Nuisance(np.array([n]), np.empty((n, 0))), (1,), rng)
    chains.add(candidates, np.array([0.0, 4.0]))  # a guide that points to the wrong one
    chains.settle(9, align=False)
    draws = chains.sample(900, chains.contributions()).foci[:, 0, shapes.CENTRE]

    correlations = np.corrcoef(y, images.T)[0, 1:]
    exact = softmax(-design.freedom / 2 * np.log1p(-n / (n + 1) * correlations**2))
    assert 0.55 < exact[0] < 0.95
    assert np.mean(foci.cells.at(draws) == 0) == pytest.approx(exact[0], abs=0.03)


@pytest.mark.parametrize("kind", ["skewed", "two classes"])
def test_the_test_of_the_balls_holds_its_level(kind, rng):
    masks = rng.random((60, 12, 12)) < np.linspace(0.02, 0.3, 12)
    candidates, p_values = Candidates.of(foci_of(masks)), []
    for seed in range(150):
        y = np.exp(2 * rng.normal(size=60))
        y = y if kind == "skewed" else (y > np.quantile(y, 0.85)).astype(float)
        p_values.append(candidates.test(design_of(y), (1,), 0.25, seed, Runner()).p)
    assert np.mean(np.array(p_values) <= 0.25) == pytest.approx(0.25, abs=0.1)
