"""What a result says when little or nothing can be found. All data are simulated."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from tiltec_sk import PermutationThresholder, TiltecWarning, TiltedECThresholder, sensitivity_map
from tiltec_sk.io import load_atlas
from tiltec_sk.plotting import plot_result
from tiltec_sk.report import save_report


@pytest.mark.parametrize(
    "options",
    [{"statistic": "z"}, {"statistic": "tfce"}, {"statistic": "z", "cluster_forming_p": 0.05}],
)
def test_five_maps_can_never_be_significant_in_two_tails(rng, options):
    maps = rng.normal(size=(5, 8)) + 100 * (np.arange(8) > 3)
    test = PermutationThresholder(one_sample=True, alternative="two-sided", **options)
    with pytest.warns(TiltecWarning, match="too small"):
        result = test.fit_transform(maps)
    assert result.p_map.min() >= 2 / 32 and result.settings["n_undetectable"] == 8
    assert "could have made any" not in str(result)


def test_a_large_k_finds_nothing_in_the_untested_direction(rng):
    test = PermutationThresholder(k=100, n_permutations=500, random_state=0)
    with pytest.warns(TiltecWarning, match="k=100 is so large"):
        result = test.fit_transform(rng.normal(size=(40, 116)), rng.normal(size=40))
    assert result.threshold > 0 and (result.p_map[result.score_map <= 0] == 1).all()
    assert np.array_equal(result.label_map > 0, result.score_map >= result.threshold)


@pytest.mark.parametrize(("statistic", "name"), [("z", "stat"), ("tfce", "tfce")])
def test_figures_and_tables_show_the_statistic_that_decided(noise, statistic, name):
    maps = noise(10, 2, 24, 24) + 4 * np.exp(-((np.indices((24, 24)) - 12) ** 2).sum(0) / 80)
    result = PermutationThresholder(one_sample=True, statistic=statistic).fit_transform(maps)
    decided, peak = getattr(result, f"{name}_map"), result.strongest
    assert np.array_equal(
        plot_result(result, ax=Figure().subplots()).images[0].get_array(), decided
    )
    assert peak[name] == decided[peak["peak_0"], peak["peak_1"]]


def test_a_null_result_gives_the_effect_that_it_could_detect(rng):
    images, y = rng.random((200, 9)) < 0.3, rng.normal(size=200)
    fitted = TiltedECThresholder().fit(images, y)
    size = fitted.transform().settings["detectable_effect"]
    assert size == pytest.approx(np.median(sensitivity_map(fitted)))
    assert f"a change of {size:.2g} in" in str(fitted.transform())


def test_a_null_result_lists_its_regions_and_the_report_stays_small(rng, tmp_path):
    labels = nib.Nifti1Image(np.arange(1, 5, dtype="i2").repeat(9).reshape(4, 3, 3), np.eye(4))
    atlas = load_atlas(labels, ["caudate", "putamen", "insula", "pons"])
    images = nib.Nifti1Image(rng.normal(size=(4, 3, 3, 40)), np.eye(4))
    result = TiltedECThresholder(p=0.001, mask=atlas).fit_transform(images, rng.normal(size=40))
    excluded = pd.DataFrame({"id": range(50_000), "reason": "phase is not test"})
    save_report(result, tmp_path / "report.html", excluded=excluded, viewer=False)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert result.clusters.empty and page.count("<tr") < 600 and "50,000" in page
    assert all(name in str(result) and f"<td>{name}<" in page for name in atlas.names.values())


def test_slices_go_to_the_large_cluster(rng):
    y, images = rng.normal(size=60), rng.normal(size=(60, 16, 16, 40))
    images[..., :14] += y[:, None, None, None]
    images[:, :6, :6, 20::5] += 2 * y[:, None, None, None]
    result = TiltedECThresholder().fit_transform(images, y)
    ax = plot_result(result, ax=Figure().subplots())
    cuts = [int(inset.get_xlabel()[7:-1]) for inset in ax.child_axes if inset.images]
    assert sum(cut < 14 for cut in cuts) == 4 and result.clusters.loc[0, "peak_2"] in cuts


def test_signed_noise_is_not_advised_to_adjust_and_is_warned_if_it_does(rng):
    noise = rng.normal(size=(2000, 8))
    chosen = noise[:, 2] + 0.7 * rng.normal(size=2000) > 0
    test = TiltedECThresholder(alternative="two-sided")
    assert test.fit_transform(noise, chosen).warnings == ()
    with pytest.warns(TiltecWarning, match="may be only that"):
        test.set_params(adjust_total=True).fit(noise, chosen)


@pytest.mark.parametrize(
    ("options", "parts"), [({"search_fwhm": range(33)}, 1), ({"n_jobs": 10**6}, 1), ({}, 101)]
)
def test_widths_workers_and_parts_are_limited(options, parts):
    with pytest.raises(ValueError, match=r"the limit is|up to 1,024"):
        TiltedECThresholder(**options).fit(dict.fromkeys(range(parts), np.eye(40)), range(40))
