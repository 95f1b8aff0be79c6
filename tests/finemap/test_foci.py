"""Cells, ellipsoids and the test of the balls, against plain NumPy and exact enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from tiltec_sk._compiled.focus_layout import OFFSET, RADIUS, STRETCH, STRETCH_SCALE, WAIST
from tiltec_sk._finemap.candidates import Candidates
from tiltec_sk._finemap.geometry.base import round_sites
from tiltec_sk._finemap.maps import best_cut, smallest_set
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.outcomes import Labels

seeds = st.integers(0, 10**6)


@given(seed=seeds, share=st.sampled_from([0.002, 0.5]), spared=st.sampled_from([0, 0.5, 1]))
def test_a_load_is_the_weighted_mean_over_a_soft_ellipsoid(search_of, seed, share, spared):
    rng = np.random.default_rng(seed)
    masks = rng.random((150, 12, 11, 10)) < share
    masks[0] = True  # so that every voxel is a cell
    search = search_of(masks, rng.normal(size=150))
    voxels = np.argwhere(masks[0])
    cell = rng.integers(len(voxels))
    shift = rng.uniform(-0.5, 0.5, 3)
    radius = rng.uniform(1.9, 2.7)
    stretch = rng.normal(0, 0.3, 3)
    site = round_sites(np.array([cell]))
    site[0, OFFSET:RADIUS] += shift
    site[0, RADIUS] = search.geometry.law.number(radius)
    site[0, STRETCH:WAIST] = expit(stretch / STRETCH_SCALE)
    site[0, WAIST] = (2 + spared) / 4

    length = np.linalg.norm(stretch)
    width = radius / np.exp(length / 3)
    offsets = voxels - voxels[cell] - shift
    along = offsets @ stretch / length
    distances = np.sqrt((offsets**2).sum(axis=1) - along**2 * (1 - np.exp(-2 * length))) / width
    weights = np.interp(distances, (0.65, 1.35), (1, 0))
    in_waist = np.interp(np.abs(along) / (0.4 * width * np.exp(length)), (0.65, 1.35), (1, 0))
    end = 0.7 * width * np.exp(length) * stretch / length
    ends = np.rint(voxels[cell] + shift + [end, -end])
    if ((ends >= 0) & (ends < masks.shape[1:])).all():
        weights *= 1 - spared * in_waist
    expected = masks.reshape(150, -1) @ weights / weights.sum()
    assert search.values.tiled.of_cells.any() == (share < 0.1)
    loads = search.values.loads(search.geometry.cover(site))
    np.testing.assert_allclose(loads[0], expected, atol=1e-5)


def test_cells_hold_the_means_of_boxes(search_of, rng):
    images = 1e6 + rng.normal(size=(8, 128, 128))
    values = search_of(images, rng.normal(size=8)).values.values
    means = images.reshape(8, 64, 2, 64, 2).mean(axis=(2, 4)).reshape(8, -1)
    np.testing.assert_allclose(values[:, :8], (means - means.mean(axis=0)).T, atol=1e-5)


@given(seeds)
def test_the_best_cut_beats_every_other_set(seed):
    probability = np.random.default_rng(seed).random(7) ** 2

    def expected_dice(chosen):
        return 2 * probability @ chosen / (np.sum(chosen) + probability.sum())

    best = max(map(expected_dice, itertools.product((0, 1), repeat=7)))
    assert expected_dice(best_cut(probability)) == pytest.approx(best)


def test_a_credible_set_is_the_smallest_that_holds_its_share():
    density = np.array([0.02, 0.5, 0.025, 0.4, 0.055])
    assert smallest_set(density).tolist() == [False, True, False, True, True]


@pytest.mark.parametrize("kind", ["skewed", "two classes"])
def test_the_test_of_the_balls_holds_its_level(kind, search_of, rng):
    masks = rng.random((60, 12, 12)) < np.linspace(0.02, 0.3, 12)
    search = search_of(masks, rng.normal(size=60))
    candidates = Candidates.of(search.geometry, search.values)
    p_values = []
    for seed in range(150):
        y = np.exp(2 * rng.normal(size=60))
        if kind == "two classes":
            y = (y > np.quantile(y, 0.85)).astype(float)
        design = replace(search.outcome, labels=Labels(y, "y", None)).fit()
        p_values.append(candidates.test(design, (1,), 0.25, seed, Runner()).p)
    assert np.mean(np.array(p_values) <= 0.25) == pytest.approx(0.25, abs=0.1)


def test_a_signal_begins_from_one_of_two_equally_strong_places(rng):
    here, there = rng.normal(size=(2, 400))
    loads = np.column_stack([here, there]).astype(np.float32)
    begun = Candidates(loads, np.array([[0, 1]])).likely_loads(np.array([5.01, 5.0]))
    assert np.corrcoef(begun, here)[0, 1] > 0.99
