"""What a fine map's p-values, sets and probabilities promise, against closed forms."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tiltec_sk import FineMapper
from tiltec_sk._compiled.focus_layout import CELL, FOCUS_SIZE, NOWHERE, PARTNER, WAIST
from tiltec_sk._finemap.foci import Draws, Reported
from tiltec_sk._finemap.maps import map_foci
from tiltec_sk._finemap.signals import Signals
from tiltec_sk.io import load_atlas

pytestmark = pytest.mark.allows("related to each image's total")
N = 200
N_REGIONS = 6
N_DRAWS = 2000


@pytest.fixture
def unrelated(rng):
    """Columns of variance one with no correlation at all: one a region, and then the noise."""
    columns = stats.zscore(rng.normal(size=(N, N_REGIONS + 1)))
    return np.linalg.qr(columns)[0] * np.sqrt(N)


def map_regions(loads, y, **options):
    labels = np.arange(1, N_REGIONS + 1, dtype=np.int16).reshape(-1, 1, 1)
    names = {k + 1: f"region {k}" for k in range(N_REGIONS)}
    atlas = load_atlas(nib.Nifti1Image(labels, np.eye(4)), names)
    images = nib.Nifti1Image(loads.T[:N_REGIONS, None, None], np.eye(4))
    return FineMapper(mask=atlas, **options).fit_transform(images, y)


def slope_with(p, n_tests):
    """Return the slope, in units of the noise, to which Šidák's correction gives a p-value."""
    return stats.t.isf(1 - (1 - p) ** (1 / n_tests), N - 2) / np.sqrt(N - 2)


@pytest.mark.parametrize(("p", "n_foci"), [(0.03, 1), (0.08, 0)])
def test_a_first_focus_needs_a_family_wise_p_within_the_level(p, n_foci, unrelated):
    y = slope_with(p, N_REGIONS) * unrelated[:, 0] + unrelated[:, -1]
    fine_map = map_regions(unrelated, y, p=0.05)
    assert fine_map.settings["p_any_focus"] == pytest.approx(p, abs=0.015)  # 2,000 are counted
    assert len(fine_map.foci) == n_foci


def with_a_stand_in(unrelated, p):
    """On its own the third region is the strongest. Given the first two, it has this p-value."""
    loads = unrelated.copy()
    loads[:, 2] = unrelated[:, 0] + unrelated[:, 1] + unrelated[:, 2]
    own_part = slope_with(p, N_REGIONS - 2) * unrelated[:, 2]
    return loads, 2 * unrelated[:, 0] + 2 * unrelated[:, 1] + own_part + unrelated[:, -1]


@pytest.mark.parametrize(("p", "kept"), [(0.015, [0, 1, 2]), (0.12, [0, 1])])
def test_a_third_focus_needs_such_a_p_given_the_other_two(p, kept, unrelated):
    assert sorted(map_regions(*with_a_stand_in(unrelated, p)).foci["peak_0"]) == kept


def test_a_focus_that_the_others_make_needless_is_pruned(unrelated, search_of):
    loads, y = with_a_stand_in(unrelated, 0.12)
    search = search_of(pd.DataFrame(loads[:, :N_REGIONS]).add_prefix("region "), y)
    draws = search.draws_to_predict_from()
    signals = Signals.none(search.geometry, search.values, search._regression, draws)
    for region in range(3):
        signals = signals.with_one_like(loads[:, region])
    kept, p_values = search._prune(signals, np.zeros(3))
    assert np.argmax(kept.terms @ unrelated[:, :3], axis=1).tolist() == [0, 1]
    assert p_values.max() < 1e-20


def test_a_later_focus_is_no_surer_than_the_test_that_let_it_in(unrelated):
    """Two causes hide each other. Together they are plain, but one had to pass alone first."""
    loads = unrelated.copy()
    loads[:, 1] = (unrelated[:, 1] - 2 * unrelated[:, 0]) / np.sqrt(5)
    fine_map = map_regions(loads, 0.75 * (loads[:, 0] + 1.15 * loads[:, 1]) + unrelated[:, -1])
    assert sorted(fine_map.foci["peak_0"]) == [0, 1]
    assert fine_map.foci["p"].min() == fine_map.settings["p_any_focus"] > 1e-4


@pytest.mark.allows("unexplained", "direction")
def test_a_stronger_effect_in_the_direction_not_tested_draws_no_focus(unrelated):
    y = unrelated[:, 0] - 2 * unrelated[:, 1] + unrelated[:, -1]
    foci = map_regions(unrelated, y).foci
    assert foci["peak_0"].tolist() == [0]
    assert foci["effect"].tolist() == pytest.approx([1], rel=0.01)


def test_without_a_focus_the_totals_predict(rng):
    shares = rng.uniform(0.05, 0.6, (300, 1))
    masks = rng.random((300, 40)) < shares
    expected = np.sqrt(masks.sum(axis=1))
    mapper = FineMapper(adjust_total=True).fit(masks[:200], rng.normal(expected[:200], 0.1))
    assert mapper.transform().foci.empty
    assert np.abs(mapper.predict(masks[200:]) - expected[200:]).mean() < 0.05


@pytest.fixture(scope="module")
def geometry(search_of):
    rng = np.random.default_rng(0)
    return search_of(rng.normal(size=(9, 40, 40)), rng.normal(size=9)).geometry


def foci_at(centres):
    """Return round foci of the usual size, without partners."""
    foci = np.full((N_DRAWS, FOCUS_SIZE), 1 / 2)
    foci[:, CELL] = np.rint(centres) @ [40, 1]
    foci[:, PARTNER + CELL] = NOWHERE
    foci[:, WAIST] = 0
    return foci


def summarise(geometry, reported, other=None, share=0):
    """Map one focus, and in a share of the draws another that is not reported."""
    is_held = np.column_stack([np.ones(N_DRAWS, bool), np.arange(N_DRAWS) < share * N_DRAWS])
    foci = np.stack([reported, reported if other is None else other], axis=1)[is_held]
    draws = Draws(foci, is_held.sum(axis=1), np.arange(N_DRAWS) % 16)
    numbers = np.tile([1, 0], (N_DRAWS, 1))[is_held]
    return map_foci(geometry, Reported(np.array([0.001]), draws, numbers))


def test_the_credible_set_of_a_normal_posterior_is_its_ellipse(geometry, rng):
    middle = np.array([20, 18])
    spreads = np.array([4, 3])
    credible = summarise(geometry, foci_at(rng.normal(middle, spreads, (N_DRAWS, 2)))).credible == 1
    density = stats.multivariate_normal(middle, spreads**2).pdf(np.argwhere(np.ones((40, 40))))
    assert 0.94 < density[credible].sum() < 0.975  # smoothing the draws widens it a little
    assert credible.sum() == pytest.approx(np.pi * spreads.prod() * stats.chi2.ppf(0.95, 2), 0.15)


@pytest.mark.parametrize("share", [0.05, 0.5, 0.95])
def test_a_focus_that_is_not_reported_has_its_probability_and_no_number(share, geometry):
    maps = summarise(geometry, foci_at([8, 8]), foci_at([30, 30]), share)
    probability = maps.probability.reshape(40, 40)
    assert probability[8, 8] == pytest.approx(1)
    assert probability[30, 30] == pytest.approx(share)
    labelled = np.argwhere(maps.labels.reshape(40, 40))
    assert 3 <= np.linalg.norm(labelled - 8, axis=1).max() < 4
