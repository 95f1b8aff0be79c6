"""What a fine map's p-values, sets and probabilities promise, against closed forms."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from scipy import stats

from tiltec_sk import FineMapper
from tiltec_sk._estimators.new_data import ImageCoding
from tiltec_sk._finemap import foci as shapes
from tiltec_sk._finemap.maps import map_foci
from tiltec_sk._finemap.sampler import Posterior
from tiltec_sk._finemap.search import FocusSearch, Found
from tiltec_sk._input.image_options import ImageOptions
from tiltec_sk._input.prepare import prepare_images
from tiltec_sk._utils.parallel import Runner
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


def test_a_focus_that_the_search_should_not_have_added_is_pruned(unrelated, monkeypatch):
    """Only chains that are stuck add one, so here the search is made laxer than the pruning."""
    prune = FocusSearch._prune

    def prune_strictly(search, chains, first):
        assert len(chains) == 3
        return prune(replace(search, level=0.05), chains, first)

    monkeypatch.setattr(FocusSearch, "_prune", prune_strictly)
    fine_map = map_regions(*with_a_stand_in(unrelated, 0.12), p=0.2)
    assert sorted(fine_map.foci["peak_0"]) == [0, 1]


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
def cells():
    images = np.random.default_rng(0).normal(size=(5, 40, 40))
    options = ImageOptions()
    return ImageCoding.fit(prepare_images(images, options, Runner()), options, Runner())[1].cells


def draws_at(cells, centres):
    """Return round foci of the usual size, without partners."""
    foci = np.full((N_DRAWS, shapes.N_NUMBERS), 1 / 2)
    foci[:, shapes.PAIRED] = 0
    foci[:, shapes.CENTRE] = 0
    foci[:, np.flatnonzero(cells.long_axes)] = centres
    return foci


def summarise(cells, reported, spare, gain):
    gains = np.full((N_DRAWS, 2), gain)
    slopes = np.ones((N_DRAWS, 2))
    posterior = Posterior(np.stack([reported, spare], axis=1), slopes, gains, slopes[:, :1])
    return map_foci(cells, Found(None, [0.001], posterior))


def test_the_credible_set_of_a_normal_posterior_is_its_ellipse(cells, rng):
    middle = np.array([20, 18])
    spreads = np.array([4, 3])
    draws = draws_at(cells, rng.normal(middle, spreads, (N_DRAWS, 2)))
    credible = summarise(cells, draws, draws, gain=0.0).credible == 1
    density = stats.multivariate_normal(middle, spreads**2).pdf(np.argwhere(np.ones((40, 40))))
    assert 0.94 < density[credible].sum() < 0.975  # smoothing the draws widens it a little
    assert credible.sum() == pytest.approx(np.pi * spreads.prod() * stats.chi2.ppf(0.95, 2), 0.15)


@pytest.mark.parametrize("likelihood_ratio", [1, 20, 180])
def test_a_spare_focus_is_as_probable_as_bayes_rule_makes_it(likelihood_ratio, cells):
    reported = draws_at(cells, [8, 8])
    spare = draws_at(cells, [30, 30])
    maps = summarise(cells, reported, spare, gain=np.log(likelihood_ratio))
    probability = maps.probability.reshape(40, 40)
    assert probability[8, 8] == pytest.approx(1)
    assert probability[30, 30] == pytest.approx(likelihood_ratio / (likelihood_ratio + 20))
