"""Effects at peaks, against hand counts, closed forms and simulation."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import linregress, norm

from tiltec_sk import PermutationThresholder, TiltedECThresholder
from tiltec_sk._inference import selection

pytestmark = pytest.mark.allows("related to each image's total", "opposite direction")


@pytest.fixture
def study(rng):
    masks = rng.random((150, 30)) < 0.3
    masks[:, 5] = masks[:, 4]
    return masks, 2 * masks[:, 4] - 2 * masks[:, 20] + rng.normal(size=150)


@pytest.mark.parametrize(
    "test",
    [
        TiltedECThresholder(),
        TiltedECThresholder(search_fwhm=[0, 3]),
        TiltedECThresholder(control="fdr", family="ordinal"),
        TiltedECThresholder(cluster_forming_p=0.001, smoothing_fwhm=3, calibrate=400),
        PermutationThresholder(statistic="tfce", n_permutations=200),
    ],
)
def test_there_is_a_row_for_each_peak_and_the_interval_holds_both_estimates(study, test):
    test.set_params(alternative="two-sided").fit(*study)
    effects = test.effects()
    peaks = test.transform().peaks()
    pd.testing.assert_frame_equal(effects[list(peaks)], peaks)
    assert set(np.sign(peaks["score"])) == {-1, 1}
    for name in ("effect", "effect_corrected"):
        assert effects[name].between(effects.effect_low, effects.effect_high).all()
    none = 1 if test.family else 0
    assert ((effects.effect_corrected - none).abs() <= (effects.effect - none).abs()).all()
    assert (test.effects(0.5).effect_low > effects.effect_low).all()
    assert effects.n_damaged.tolist() == study[0].sum(axis=0)[effects.peak_0].tolist()


def test_parts_outcomes_and_nothing_significant(study, rng):
    masks, y = study
    for X, outcome in (
        ({"near": masks[:, :9], "far": masks[:, 9:]}, y),
        (masks, {"naming": y, "errors": -y, "mood": rng.normal(size=150)}),
        (masks, rng.normal(size=150)),
    ):
        test = TiltedECThresholder(0.001, alternative="two-sided").fit(X, outcome)
        peaks = test.transform().peaks()
        effects = pickle.loads(pickle.dumps(test)).effects()
        pd.testing.assert_frame_equal(effects[list(peaks)], peaks)
        assert (effects.n_damaged + effects.n_spared == 150).all()
    assert effects.empty
    with pytest.raises(ValueError, match="level must be"):
        test.effects(95)


def test_medians_are_in_the_outcomes_own_units(study):
    masks, y = study
    row = TiltedECThresholder(family="ordinal").fit(masks, np.exp(y)).effects().iloc[0]
    assert row.median_damaged == np.median(np.exp(y[masks[:, 4]]))
    assert row.median_spared == np.median(np.exp(y[~masks[:, 4]]))
    row = TiltedECThresholder().fit(masks, y > 0).effects().iloc[0]
    assert row.share_damaged == pytest.approx(np.mean(y[masks[:, 4]] > 0))


def test_the_median_of_censored_times_is_kaplan_and_meiers(rng):
    masks = rng.random((4000, 8)) < 0.5
    times = rng.exponential(1 + 2 * masks[:, 0])
    ends = rng.exponential(3, 4000)
    test = TiltedECThresholder().fit(masks, np.minimum(times, ends), event=times < ends)
    assert test.effects().median_damaged[0] == pytest.approx(3 * np.log(2), rel=0.1)


def test_an_overwhelming_effect_keeps_its_size_and_the_usual_interval(rng):
    images = rng.normal(size=(200, 10))
    y = 2 * images[:, 3] + rng.normal(size=200)
    row = TiltedECThresholder().fit(images, y).effects(0.9).iloc[0]
    line = linregress(images[:, 3], y)
    margin = norm.isf(0.05) * line.stderr
    expected = line.slope, line.slope - margin, line.slope + margin
    assert [row.effect_corrected, row.effect_low, row.effect_high] == pytest.approx(expected, 3e-3)


def test_the_two_corrections_match_their_closed_forms(rng):
    def likelihood(truth):
        return norm.pdf(4.6 - truth) / norm.sf(4.2 - truth)

    mean = quad(lambda truth: truth * likelihood(truth), 0, 15)[0] / quad(likelihood, 0, 15)[0]
    found = selection._given_the_threshold(np.array([4.6]), np.array([4.2]))
    assert found[0] == pytest.approx(mean, abs=0.01)
    t = np.sqrt(1 + 4) * rng.normal(size=100_000)  # true values of variance four, and noise
    assert selection._given_the_map(t, np.array([-3.0, 5.0])) == pytest.approx([-2.4, 4], abs=0.1)


def test_picked_effects_are_corrected_and_covered(rng):
    images = rng.normal(size=(200, 4000))
    truths = np.abs(rng.normal(size=4000)) * 0.14
    effects = (
        TiltedECThresholder(one_sample=True)
        .fit(pd.DataFrame(images + truths).add_prefix("r"))
        .effects()
    )
    true = truths[effects.peak_0]
    assert effects.effect.sum() / true.sum() > 1.2
    assert effects.effect_corrected.sum() / true.sum() == pytest.approx(1, abs=0.1)
    assert np.mean((effects.effect_low <= true) & (true <= effects.effect_high)) > 0.93
