"""Pictures, files and pages of several outcomes, and a profile in its own units."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import tiltec_sk as tt
from tiltec_sk import datasets, plotting, report
from tiltec_sk.io import load_atlas
from tiltec_sk.report import _figures

pytestmark = pytest.mark.allows("related to each image's total", "in the opposite direction")


def test_brain_maps_are_named_saved_and_reported(rng, tmp_path, monkeypatch):
    monkeypatch.setattr(_figures, "_DPI", 30)
    cohort = datasets.make_lesion_cohort(80, resolution=8, random_state=0)
    table = pd.DataFrame({"<b>naming": -cohort.score, "=noise": rng.normal(size=80)})
    table.iloc[:9, 1] = np.nan
    test = tt.TiltedECThresholder(alternative={"<b>naming": "less", "=noise": "greater"})
    atlas = load_atlas(cohort.region, {1: "planted"})
    result = report.name_regions(test.fit_transform(cohort.images, table), atlas)
    assert result.clusters["main_region"][0] == "planted"
    assert report.region_table(result, atlas)["outcome"].tolist() == list(table)
    report.save_result(result, tmp_path / "saved")
    assert report.load_result(tmp_path / "saved") == result
    assert (tmp_path / "saved/p_map_outcome-noise.nii.gz").exists()
    assert json.loads((tmp_path / "saved/result.json").read_text())["format_version"] == 3
    report.save_report(result, tmp_path / "report.html", thresholder=test, atlas=atlas)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page and "=noise: 71 patients" in page
    assert "One error rate covered all of them" in page


@pytest.mark.parametrize("shape", [(20,), (7, 6), (5, 6, 7)])
@pytest.mark.parametrize(
    "options",
    [
        {"pairwise": True, "alternative": "two-sided", "calibrate": 400},
        {"search_fwhm": [0, 2], "control": "fdr"},
        {"cluster_forming_p": 0.001, "p": 1e-9},
    ],
)
def test_every_kind_of_array(shape, options, rng, tmp_path, monkeypatch):
    monkeypatch.setattr(_figures, "_DPI", 30)
    images = rng.normal(size=(80, *shape))
    y = 2 * images.reshape(80, -1)[:, [3, 15]] + rng.normal(size=(80, 2))
    result = tt.TiltedECThresholder(**options).fit_transform(images, y)
    report.save_result(result, tmp_path / "saved")
    assert report.load_result(tmp_path / "saved") == result
    report.save_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("a double dissociation" in page) == ("pairwise" in options)
    assert ("drawn for all outcomes together" in page) == ("calibrate" in options)


def test_a_profile_shows_its_effect_on_the_axis_that_was_named(rng):
    hertz = pd.Index(100 * 2 ** (np.arange(12) / 2), name="Frequency (Hz)")
    kernels = pd.DataFrame(rng.normal(size=(30, 12)) + 3 * (hertz == 800), columns=hertz)
    result = tt.TiltedECThresholder(one_sample=True).fit_transform(kernels)
    ax = plotting.plot_result(result, effect="Kernel (dB)", ax=Figure().subplots())
    np.testing.assert_allclose(ax.lines[0].get_data(), [hertz, kernels.mean()])
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xscale()) == (hertz.name, "Kernel (dB)", "log")
    assert ax.patches[0].get_x() == pytest.approx(800 / 2**0.25)
    times = pd.Index(np.arange(12) * 50, name="Time (ms)")
    ax = plotting.plot_result(result, axis=times, ax=Figure().subplots())
    np.testing.assert_allclose(ax.lines[0].get_data(), [times, result.score_map])
    assert (ax.get_xlabel(), ax.get_xscale()) == ("Time (ms)", "linear")
    with pytest.raises(ValueError, match="12 numbers that rise"):
        plotting.plot_result(result, axis=[1, 2], ax=Figure().subplots())
