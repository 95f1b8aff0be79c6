"""Lower tails, far tails and the most extreme outcomes, against exact probabilities."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import comb

from tiltec_sk import BubbleTrials, TiltedECThresholder
from tiltec_sk._estimators import small_studies
from tiltec_sk._nulls import scan
from tiltec_sk._saddlepoint.walk import WHOLE_TAIL

pytestmark = pytest.mark.allows("related to each image's total", "too small")


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_a_mask_against_grades_gets_the_whole_atom_in_either_tail(alternative):
    grades = np.arange(24) % 3
    lesioned = np.isin(np.arange(24), [2, 5, 8, 11, 1, 4])
    sums = np.array([sum(chosen) for chosen in itertools.combinations(grades.tolist(), 6)])
    exact = np.mean(sums >= grades[lesioned].sum())
    y = grades if alternative == "greater" else -grades
    result = TiltedECThresholder(alternative=alternative).fit_transform(lesioned[:, None], y)
    assert result.p_uncorrected_map[0] == pytest.approx(exact, rel=0.1)


def test_classes_that_an_image_foretells_get_their_chance_under_the_logistic_model(rng):
    """With one binary confound, Firth's fit adds a half to each cell of the table."""
    exposed = np.arange(20) < 8
    y = np.isin(np.arange(20), [0, 1, 2, 3, 4, 5, 9, 10, 11])
    chances = np.where(exposed, 6.5 / 9, 3.5 / 13)
    image = y + rng.uniform(-0.05, 0.05, 20)
    fitted = TiltedECThresholder().fit(image[:, None], y, confounds=exposed)
    least = fitted.transform(np.array([50.0])).p_uncorrected_map[0]
    assert least >= 0.999 * np.where(y, chances, 1 - chances).prod()


def test_far_beyond_the_data_a_tail_errs_on_the_safe_side(rng):
    sizes = rng.integers(1, 10, 300)
    masses = np.ones(1)  # of the sum of the sizes whose sign is positive
    for size in sizes:
        masses = (np.pad(masses, (0, size)) + np.pad(masses, (size, 0))) / 2
    statistics = (2 * np.arange(len(masses)) - sizes.sum()) / np.linalg.norm(sizes)
    images = sizes * rng.choice([-1.0, 1.0], (4, 300))
    far = np.array([7.0, 8, 10, 12])
    result = TiltedECThresholder(one_sample=True).fit(images.T).transform(far)
    exact = np.array([masses[statistics >= z].sum() for z in far])
    assert (result.p_uncorrected_map > 0.9 * exact).all()
    assert (result.p_uncorrected_map < np.sqrt(exact)).all()


def test_a_pooled_tail_ends_at_the_geometric_mean_of_the_extremes_chances(rng):
    counts = np.array([3, 4, 6, 8])
    masks = rng.permuted(np.arange(40)[:, None] < counts, axis=0)
    fitted = TiltedECThresholder(null="stationary").fit(masks, np.arange(40) < 15)
    least = fitted.transform(np.full(4, 50.0)).p_uncorrected_map
    np.testing.assert_allclose(least, stats.gmean(comb(15, counts) / comb(40, counts)), rtol=0.01)


def test_the_poisson_null_takes_the_density_of_bubbles_inside_the_mask(rng):
    centres = [rng.integers(0, 40, (rng.poisson(8), 2)) for _ in range(400)]
    trials = BubbleTrials.from_centers(centres, (40, 40))
    mask = np.zeros((40, 40), bool)
    mask[10:30, 10:30] = True
    correct = np.arange(400) < 300
    skewness = {}
    for null in ("poisson", "empirical"):
        test = TiltedECThresholder(null=null, smoothing_fwhm=4, mask=mask).fit(trials, correct)
        skewness[null] = test.cumulants_[3]
    assert skewness["poisson"] == pytest.approx(skewness["empirical"][mask].mean(), rel=0.15)


def test_adjusting_for_the_total_leaves_nothing_of_a_location_that_follows_it(rng):
    images = rng.lognormal(size=(80, 1)) * rng.gamma(2, size=(80, 6))
    images[:, -1] = images[:, :-1].mean(axis=1)
    fitted = TiltedECThresholder(adjust_total=True).fit(images, rng.normal(size=80))
    assert fitted.mask_.tolist() == [True] * 5 + [False]


@pytest.mark.allows("opposite direction")
@pytest.mark.parametrize("n", [30, 100, 700])
@pytest.mark.parametrize("two_classes", [False, True])
def test_walks_that_stop_early_give_the_scores_of_whole_tails(n, two_classes, monkeypatch, rng):
    y = 1.0 * (np.arange(n) % 3 == 0) if two_classes else rng.normal(size=n)
    images = rng.lognormal(size=(n, 1, 1000)) + np.linspace(-2, 2, 1000) ** 3 * y[:, None, None]
    early = TiltedECThresholder().fit_transform(images, y)
    monkeypatch.setattr(scan, "_goal", lambda design, tested: WHOLE_TAIL)
    whole = TiltedECThresholder().fit_transform(images, y)
    np.testing.assert_allclose(early.score_map, whole.score_map, rtol=1e-7)
    assert early.threshold == pytest.approx(whole.threshold, rel=1e-9)


def test_the_ceiling_is_the_same_however_few_locations_are_tried_at_once(monkeypatch, rng):
    images = rng.integers(0, 3, (9, 20, 20)) * rng.integers(1, 3, (9, 20, 20))
    y = rng.normal(size=9)
    ceiling = small_studies._ceiling
    ceilings = []

    def both(euler):
        for at_once in (1, 10**6):
            monkeypatch.setattr(small_studies, "_TRIED_AT_ONCE", at_once)
            ceilings.append(ceiling(euler))
        return ceilings[-1]

    monkeypatch.setattr(small_studies, "_ceiling", both)
    TiltedECThresholder().fit(images, y)
    assert ceilings[0] == ceilings[1] < 5
