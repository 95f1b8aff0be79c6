import numpy as np
import pytest

import tiltec_sk as tt
from tiltec_sk import BubbleTrials, TiltedECThresholder, datasets

CASES = [((90,), 6), ((14, 12), (3, 6)), ((12, 10, 8), (4, 4, 2.5))]


def drawn(trials, fwhm):
    """Draw every bubble at every pixel by the formula, without cutting it off."""
    pixels = np.moveaxis(np.indices(trials.shape), 0, -1)[..., None, :]
    heights = (0.5 ** ((2 * (pixels - c) / fwhm) ** 2).sum(axis=-1) for c in trials.centers)
    return np.array([each.sum(axis=-1) for each in heights])


@pytest.mark.parametrize(("shape", "fwhm"), CASES)
def test_centres_give_the_result_of_their_masks(rng, shape, fwhm):
    centres = [rng.uniform(0, shape, size=(n, len(shape))) for n in rng.integers(0, 9, size=150)]
    trials, y = BubbleTrials.from_centers(centres, shape), rng.random(150) < 0.7
    masks = trials.to_masks(fwhm)
    np.testing.assert_allclose(masks, drawn(trials, np.array(fwhm)), atol=3e-3)
    ours = TiltedECThresholder(smoothing_fwhm=fwhm).fit_transform(trials, y)
    theirs = TiltedECThresholder().fit_transform(masks, y)
    np.testing.assert_allclose(ours.score_map, theirs.score_map, atol=2e-3)
    assert ours.threshold == pytest.approx(theirs.threshold, abs=2e-3)


@pytest.mark.allows("too small to reach significance")
def test_frames_without_a_width_stay_apart():
    trials = BubbleTrials.from_centers([[(4, 4, 1.2)], [(2, 2, 2)], [], [(3, 3, 1)]], (9, 9, 3))
    mask = TiltedECThresholder(smoothing_fwhm=(4, 4, 0)).fit(trials, [1, 0, 1, 0]).mask_
    assert mask.any(axis=(0, 1)).tolist() == [False, True, True]


@pytest.mark.parametrize(("shape", "fwhm"), [((400,), 10), ((24, 24, 16), (8, 8, 5))])
def test_the_closed_form_holds_in_time_and_video(shape, fwhm):
    trials = datasets.make_bubble_trials(600, shape, n_bubbles=25, random_state=0)
    fitted = TiltedECThresholder(smoothing_fwhm=fwhm, null="poisson").fit(
        trials, np.arange(600) < 450
    )
    assert 0.025 < tt.measure_error_rate(fitted, trials, random_state=0).rate < 0.065


def test_other_forms_of_centres():
    line = BubbleTrials.from_centers([[1, 2.5], 7, [], [[3]]], (10,))
    assert line.counts.tolist() == [2, 1, 0, 1] and line.points.ravel().tolist() == [1, 2.5, 7, 3]
    video = BubbleTrials.from_matlab_indices([[1, 2, 5, 13]], (4, 3, 2))
    assert video.points.tolist() == [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]
    with pytest.raises(ValueError, match=r"one \(row, column, frame\) a bubble"):
        BubbleTrials.from_centers([[(1, 2)]], (4, 3, 2))
    with pytest.raises(ValueError, match="1-based"):
        BubbleTrials.from_centers([[1, 10]], (10,))
