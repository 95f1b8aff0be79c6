from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from tiltec_sk import TiltedECThresholder, datasets, threshold_map
from tiltec_sk.plotting import plot_overlap, plot_result, plot_sensitivity, plot_stimulus


@pytest.fixture(scope="module")
def bands():
    study = datasets.make_multiscale_experiment(800, size=32, random_state=0)
    fitted = TiltedECThresholder(smoothing_fwhm=study.fwhm).fit(study.trials, study.correct)
    return study, fitted, fitted.transform()


def headings(ax):
    return [panel.get_title() for panel in ax.child_axes if panel.get_title()]


def test_a_panel_a_band_and_the_stimulus(bands):
    study, fitted, result = bands
    names = [f"Band {band}" for band in range(1, 6)]
    ax = plot_result(result, background=study.stimulus, ax=Figure().subplots())
    assert headings(ax) == [*names, "The stimulus, where significant"]
    for panel, labels in zip(ax.child_axes, result.label_map.values(), strict=False):
        np.testing.assert_array_equal(~np.ma.getmaskarray(panel.images[-1].get_array()), labels > 0)
    for plot, given in ((plot_result, result), (plot_overlap, fitted), (plot_sensitivity, fitted)):
        assert headings(plot(given, ax=Figure().subplots())) == names


def test_the_stimulus_shows_a_band_only_where_it_is_significant(bands):
    def rebuilt(picture, *shown):
        labels = {band: np.full((32, 32), int(band in shown)) for band in range(1, 6)}
        ax = plot_stimulus(replace(bands[2], label_map=labels), picture, ax=Figure().subplots())
        return np.asarray(ax.images[0].get_array())

    checks = np.indices((32, 32)).sum(axis=0) % 2.0
    smooth = [gaussian_filter(checks, sigma / 2) for sigma in (0.75, 1.5, 12)]
    np.testing.assert_allclose(rebuilt(checks), smooth[2], atol=1e-9)
    np.testing.assert_allclose(rebuilt(checks, 2), smooth[2] + smooth[0] - smooth[1], atol=1e-9)
    face = bands[0].stimulus
    np.testing.assert_allclose(
        rebuilt(face, 1, 2, 3, 4, 5), (face - face.min()) / np.ptp(face), atol=1e-9
    )
    own = {band: checks * (band == 4) for band in range(1, 6)}
    assert np.ptp(rebuilt(own, 4)) == pytest.approx(1) and np.ptp(rebuilt(own, 1, 2, 3, 5)) < 1e-9


def test_bands_on_their_own_grids_share_one_picture(rng):
    trials = {
        s: datasets.make_bubble_trials(200, (s, 2 * s), n_bubbles=3, random_state=rng)
        for s in (16, 8)
    }
    result = TiltedECThresholder(smoothing_fwhm=3).fit_transform(trials, rng.random(200) < 0.5)
    ax = plot_result(result, background=rng.random((32, 64, 3)), ax=Figure().subplots())
    assert [p.images[0].get_array().shape[:2] for p in ax.child_axes] == [
        (16, 32),
        (8, 16),
        (16, 32),
    ]
    with pytest.raises(ValueError, match="The background has shape"):
        plot_result(result, background=rng.random((32, 32)))


@pytest.mark.allows("related to each image's total")
def test_a_video_shows_frames(rng):
    trials = datasets.make_bubble_trials(400, (10, 10, 9), n_bubbles=6, random_state=rng)
    seen = trials.to_masks((4, 4, 2))[:, 3, 3, 6]
    result = TiltedECThresholder(smoothing_fwhm=(4, 4, 2)).fit_transform(trials, seen)
    ax = plot_result(result, background=rng.random((10, 10)), ax=Figure().subplots())
    assert "Frame 6" in [panel.get_xlabel() for panel in ax.child_axes]


@pytest.mark.allows("not look like a Z map")
def test_a_hemisphere_without_findings_is_dark_only_where_it_was_not_tested(on_globes):
    def brightness(tested):
        mask = on_globes(np.arange(1284) < tested)
        result = threshold_map(on_globes(np.where(np.arange(1284) < 9, 9, 0.1)), fwhm=9, mask=mask)
        ax = plot_result(result, ax=Figure().subplots())
        return [panel.collections[0].get_facecolor()[:, :3].mean() for panel in ax.child_axes[:4]]

    assert np.ptp(brightness(1284)) < 0.02
    assert np.subtract(brightness(1284), brightness(642)) == pytest.approx(
        [0, 0, 0.25, 0.25], abs=0.01
    )
