"""The chains, against a posterior that is integrated directly, and against their own prior."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

from tiltec_sk import FineMapper, TiltecWarning
from tiltec_sk._compiled.focus_layout import CELL, FOCUS_SIZE, NOWHERE, PARTNER, RADIUS
from tiltec_sk._finemap import sampler
from tiltec_sk._finemap.agreement import check_agreement, map_error
from tiltec_sk._finemap.foci import Draws, Reported, is_paired
from tiltec_sk._finemap.regression import Regression
from tiltec_sk._finemap.signals import NO_SIGNAL, match

pytestmark = pytest.mark.allows("related to each image's total")
PLACES = [(4, 5), (15, 14), (4, 17)]


def chains_of(search, guide):
    """Guide the chains badly, which may slow them but must not bias them."""
    regression = Regression.of(search.outcome)
    rng = np.random.default_rng(1)
    promise = guide / guide.sum()
    model = search.geometry, search.values, regression, (1, -1)
    return sampler.Chains(*model, promise, rng, search.runner)


def integrate(x, y, rng):
    """Weigh draws from the prior. Return the chance of each region, and that of only one focus."""
    n = len(y)
    x = x - x.mean(axis=0)
    x /= np.linalg.norm(x, axis=0)
    y = y - y.mean()
    counts = rng.geometric(1 / 2, 20_000)
    owners = np.arange(len(counts)).repeat(counts)
    # From 16 upwards, and one in four is above n.
    variances = 16 * rng.random(len(owners)) ** (-np.log(n / 16) / np.log(4))
    spreads = np.zeros((len(counts), x.shape[1]))
    np.add.at(spreads, (owners, rng.integers(x.shape[1], size=len(owners))), variances)
    # The outcome's covariance is I + x S x', by Sylvester's and Woodbury's identities.
    inner = np.eye(x.shape[1]) + spreads[:, :, None] * (x.T @ x)
    slopes = np.linalg.solve(inner, (spreads * (y @ x))[..., None])[..., 0]
    left = 1 - slopes @ (y @ x) / (y @ y)
    weights = np.linalg.det(inner) ** -0.5 * left ** (-(n - 1) / 2)
    weights /= weights.sum()
    return weights @ (spreads > 0), weights @ (counts == 1)


def test_the_chains_draw_from_the_posterior(search_of, rng):
    x = rng.normal(size=(60, 1)) + 0.8 * rng.normal(size=(60, 3))
    y = x @ [0.5, 0.3, 0] + rng.normal(size=60)
    chains = chains_of(search_of(pd.DataFrame(x, columns=list("abc")), y), np.array([0, 0, 1.0]))
    draws = chains._run(800, 16)
    is_in = np.zeros((len(draws.counts), 3), bool)
    is_in[np.arange(len(is_in)).repeat(draws.counts), draws.foci[:, CELL].astype(int)] = True

    chances, alone = integrate(x, y, rng)
    assert np.sum((chances > 0.1) & (chances < 0.9)) >= 2
    np.testing.assert_allclose(is_in.mean(axis=0), chances, atol=0.025)
    assert np.mean(draws.counts == 1) == pytest.approx(alone, abs=0.025)


@pytest.mark.parametrize("space", ["picture", "mesh"])
def test_without_the_likelihood_they_draw_from_the_prior(space, search_of, on_globes, rng):
    images = rng.normal(size=(40, 9, 9))
    if space == "mesh":
        images = on_globes(rng.normal(size=(1284, 40)))
    search = search_of(images, rng.normal(size=40))
    amounts = search.geometry.cells.amounts
    is_favoured = np.arange(len(amounts)) < len(amounts) / 4
    draws = chains_of(search, 1.0 * is_favoured)._run(600, 16, heat=0.0)
    assert draws.counts.mean() == pytest.approx(2, abs=0.2)  # of a geometric law with odds of 1/2
    share = np.average(is_favoured, weights=amounts)
    assert is_favoured[draws.foci[:, CELL].astype(int)].mean() == pytest.approx(share, abs=0.04)
    quartiles = np.quantile(draws.foci[:, RADIUS], [0.25, 0.5, 0.75])
    np.testing.assert_allclose(quartiles, [0.25, 0.5, 0.75], atol=0.03)


def test_without_the_likelihood_one_focus_in_ten_has_a_partner(search_of, rng):
    search = search_of(rng.random((200, 9, 9)) < 0.6, rng.normal(size=200))
    draws = chains_of(search, np.arange(81.0))._run(1000, 16, heat=0.0)
    assert is_paired(draws.foci).mean() == pytest.approx(0.1, abs=0.025)


def test_each_signal_goes_to_at_most_one_focus_of_a_draw():
    shares = np.array([[0.9, 0.0], [0.8, 0.6], [0.1, 1.0], [0.2, 0.3], [1.0, 0.0]])
    assert match(shares, np.array([2, 3])).tolist() == [0, 1, 1, NO_SIGNAL, 0]


def one_focus_each(cells):
    foci = np.full((len(cells), FOCUS_SIZE), 1 / 2)
    foci[:, CELL] = cells
    foci[:, PARTNER + CELL] = NOWHERE
    counts = np.ones(len(cells), int)
    draws = Draws(foci, counts, np.arange(len(cells)) % sampler.N_CHAINS)
    return Reported(np.array([0.001]), draws, counts)


def test_chains_that_each_keep_to_one_place_are_pointed_out(search_of, rng):
    geometry = search_of(rng.normal(size=(9, 30, 30)), rng.normal(size=9)).geometry
    stuck = np.tile(np.repeat([95, 455, 805, 815], 4), 200)
    with pytest.warns(TiltecWarning, match="chains disagree on the probability map"):
        assert check_agreement(geometry, one_focus_each(stuck)) < 0.9
    assert check_agreement(geometry, one_focus_each(rng.permutation(stuck))) > 0.99


def test_the_error_between_chains_is_that_between_runs(search_of, rng):
    x = pd.DataFrame(rng.normal(size=(9, 200))).add_prefix("region ")
    geometry = search_of(x, rng.normal(size=9)).geometry
    draws = one_focus_each(rng.integers(200, size=1600)).draws
    # Each region's count has a mean and a variance of 8.
    assert map_error(geometry, draws) == pytest.approx(8 / (8 + 8**2), rel=0.15)


def test_seeds_agree_on_three_foci_of_which_one_is_weak(round_lesions):
    loads = [round_lesions[:, a : a + 4, b : b + 4].mean(axis=(1, 2)) for a, b in PLACES]
    y = np.dot([2, 1.5, 1.1], loads) + np.random.default_rng(4).normal(0, 0.8, 300)
    runs = [FineMapper(random_state=seed).fit_transform(round_lesions, y) for seed in range(3)]
    for run in runs:
        assert sorted(run.credible_map[a + 2, b + 2] for a, b in PLACES) == [1, 2, 3]
        assert run.settings["seed_correlation"] > 0.98
    sizes = np.sort([run.foci["credible_size"] for run in runs], axis=1)
    assert (sizes.max(axis=0) <= 1.5 * sizes.min(axis=0)).all()
    assert np.corrcoef([run.probability_map.ravel() for run in runs]).min() > 0.98


def test_the_number_of_workers_changes_nothing(round_lesions):
    y = round_lesions[:, 4:8, 5:9].mean(axis=(1, 2)) + np.random.default_rng(4).normal(0, 0.5, 300)
    one, two = (FineMapper(n_jobs=n).fit_transform(round_lesions, y) for n in (1, 2))
    np.testing.assert_array_equal(one.probability_map, two.probability_map)
    pd.testing.assert_frame_equal(one.foci, two.foci)


def test_a_cell_in_two_sites_of_a_draw_counts_once(search_of, rng):
    geometry = search_of(rng.normal(size=(9, 30, 30)), rng.normal(size=9)).geometry
    sites = one_focus_each([455, 456, 95]).draws.foci[:, :PARTNER].copy()
    cover = geometry.cover(sites)
    first, second, third = csr_array(cover[::-1], (3, 900)).toarray()
    expected = 1 - (1 - first) * (1 - second) + third
    np.testing.assert_allclose(geometry.count_covered(sites, np.array([2, 1])), expected, atol=1e-6)
