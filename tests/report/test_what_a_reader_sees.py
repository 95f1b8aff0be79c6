import html
import os
import re

import nibabel as nib
import nilearn.plotting
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import comb

from tiltec_sk import (
    PermutationThresholder,
    TiltedECThresholder,
    datasets,
    plotting,
    sensitivity_map,
    threshold_map,
)
from tiltec_sk.io import load_atlas
from tiltec_sk.report import _figures, _viewer, save_report

AFFINE = np.diag([2.0, 2, 2, 1])


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Return the text of a report without its figures and its folded tables."""
    monkeypatch.setattr(_figures, "render", lambda *given: _figures.Picture(b"", 1, given[2]))

    def read(result, **options):
        save_report(result, tmp_path / "r.html", overwrite=True, viewer=False, **options)
        page = (tmp_path / "r.html").read_text(encoding="utf-8").partition("<body>")[2]
        return " ".join(html.unescape(re.sub(r"<details>.*?</details>|<.*?>", " ", page)).split())

    return read


@pytest.fixture
def small_study(rng):
    """Twenty patients, of whom 1 or 10 are lesioned in each of 30 and 10 voxels."""
    counts = np.repeat([1, 10], [30, 10])
    masks = np.array([rng.permutation(20) < count for count in counts], dtype=np.uint8)
    return nib.Nifti1Image(masks.reshape(4, 5, 2, 20), AFFINE), rng.normal(size=20)


@pytest.mark.allows("not look like a Z map")
def test_large_clusters_lead_and_specks_share_a_line(read):
    z = np.full((30, 30, 30), 0.1)
    z[2:12, 2:12, 2:22], z[5, 5, 4], z[5, 5, 18] = 7, 9, 8
    z[20, ::3, ::3], z[20, 1, 0] = 6, 6
    labels = 1 + (np.indices(z.shape)[2] > 10).astype(np.int16)
    atlas = load_atlas(nib.Nifti1Image(labels, AFFINE), {1: "lower", 2: "upper"})
    text = read(threshold_map(nib.Nifti1Image(z, AFFINE), fwhm=6), atlas=atlas)
    assert re.search(
        r"1 2,000 16,000 9.00 \S+ 10.0 10.0 8.0 lower 8.00 \S+ 10.0 10.0 36.0 up", text
    )
    assert "And 100 smaller clusters, of 101 voxels in all; the largest has 2." in text
    assert "upper 17,100 1,160 7% 8.00" in text and "lower 9,900 941 10% 9.00" in text


def test_a_null_result_says_what_could_never_have_been_found(read, small_study):
    fitted = TiltedECThresholder().fit(*small_study)
    result, best = fitted.transform(), fitted.transform().strongest
    # One lesioned patient allows no p below 1 / 20, and ten allow one below Bonferroni's.
    assert result.clusters.empty and 40 / comb(20, 10) < 0.05
    assert best["p"] == result.p_map.get_fdata().min()
    for text in (read(result, thresholder=fitted), repr(result)):
        assert f"x, y, z = {best['x']:g}, {best['y']:g}, {best['z']:g} mm" in text
        assert f"a corrected p of {best['p']:.2g}" in text
        assert "75% of the voxels tested (30 of 40) could never have been significant" in text
        assert "more patients; testing the regions of an atlas (mask=atlas); calibrate=True" in text
    assert "20 patients Tested:" in read(result)
    assert "which chance could explain" in read(result, thresholder=fitted)


@pytest.mark.parametrize("mark", [1, 255])
@pytest.mark.parametrize(
    "estimator",
    [
        TiltedECThresholder(adjust_total=True),
        TiltedECThresholder(adjust_total=True, alternative="less"),
        PermutationThresholder(statistic="z", n_permutations=500, random_state=0),
    ],
)
def test_one_patient_cannot_make_a_voxel_significant_in_any_test(small_study, estimator, mark):
    images, y = small_study
    fitted = estimator.fit(nib.Nifti1Image(images.dataobj * np.uint8(mark), AFFINE), y)
    assert fitted.transform().settings["n_undetectable"] == 30
    assert np.isinf(sensitivity_map(fitted).get_fdata()).ravel().tolist() == [1] * 30 + [0] * 10


@pytest.mark.parametrize("classes", [False, True])
@pytest.mark.parametrize("given", [None, "groups", "confounds"])
def test_nothing_that_is_significant_is_called_undetectable(rng, classes, given):
    y, other = rng.lognormal(size=40), rng.integers(3, size=40)
    masks = np.array([y >= cut for cut in y] + [y <= cut for cut in y]).T
    fitted = TiltedECThresholder(alternative="two-sided")
    fitted.fit(masks, y > 1 if classes else y, **{given: other} if given else {})
    found, blind = fitted.transform().label_map > 0, np.isinf(sensitivity_map(fitted))
    assert found.any() and blind.any() and not (found & blind).any()


def test_advice_is_not_given_twice_and_a_discovery_rate_is_called_q(read, small_study):
    counted = PermutationThresholder(n_permutations=500, random_state=0).fit_transform(*small_study)
    assert "calibrate=True" not in read(counted) and "could never have been" in read(counted)
    text = read(TiltedECThresholder(control="fdr", p=0.001).fit_transform(*small_study))
    assert " and q = " in text and "a corrected p of" not in text


def test_the_figure_of_a_null_result_has_no_outline(rng):
    mask = np.hypot(*np.indices((20, 20)) - 9.5) < 8
    images = rng.normal(size=(30, 20, 20))
    null, found = (
        TiltedECThresholder(mask=mask).fit_transform(images, y)
        for y in (rng.normal(size=30), images[:, 9, 9])
    )
    drawn = [
        plotting.plot_result(result, background=images[0], ax=Figure().subplots())
        for result in (null, found)
    ]
    assert null.clusters.empty
    assert [sum(len(each.get_paths()) for each in ax.collections) for ax in drawn] == [0, 4]


def test_a_bubbles_report_counts_observers_and_states_a_flat_sensitivity(read):
    study = datasets.make_bubbles_experiment(1500, size=32, random_state=0)
    fitted = TiltedECThresholder(smoothing_fwhm=study.fwhm, adjust_total=True)
    fitted.fit(study.trials, study.correct, groups=pd.Series(np.arange(1500) % 3, name="observer"))
    text = read(fitted.transform(), thresholder=fitted, background=study.stimulus)
    assert "3 observers, 1,500 trials" in text and "Every score, significant or not" in text
    stated = re.search(r"detected with 80% power is\D*(0\.\d+)", text)[1]
    assert float(stated) == pytest.approx((fitted.threshold_ + 0.84) / np.sqrt(1500), rel=0.1)
    assert "farther than chance explains" in text


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("block", "200 trials, in 4 groups by block"),
        ("observer / block", "2 observers, 200 trials"),
    ],
)
def test_blocks_are_not_counted_as_observers(read, name, words):
    study = datasets.make_bubbles_experiment(200, size=32, random_state=0)
    groups = [f"{k % 2} / {k % 4}" if "/" in name else k % 4 for k in range(200)]
    fitted = TiltedECThresholder(smoothing_fwhm=study.fwhm)
    assert words in read(
        fitted.fit_transform(study.trials, study.correct, groups=pd.Series(groups, name=name))
    )


def test_the_viewer_needs_no_network_and_keeps_text_out_of_scripts(tmp_path, small_study):
    images, y = small_study
    name = "</script><b>outcome"
    result = TiltedECThresholder().fit_transform(images, pd.Series(y, name=name))
    save_report(result, tmp_path / "report.html", title=name)
    assert sorted(os.listdir(tmp_path)) == ["report.html", "viewer.html"]
    outer, frame = (tmp_path / "viewer.html").read_text(encoding="utf-8").split('srcdoc="')
    inner = html.unescape(frame.partition('"')[0])
    assert "default-src 'none'" in outer and "<b>" not in outer and "<script" not in outer
    assert "brainsprite(" in inner and "outcome" not in inner
    elsewhere = re.findall(r"""<(\w+)\s[^<>]*(?:src|href)=["']https?:""", inner)
    assert set(elsewhere) <= {"a"}  # a link to follow loads nothing


def test_the_viewer_is_given_each_score_in_its_place(monkeypatch):
    given = []
    view_img = nilearn.plotting.view_img
    monkeypatch.setattr(
        nilearn.plotting, "view_img", lambda *a, **k: given.append(a[0]) or view_img(*a, **k)
    )
    scores = np.zeros((20, 20, 20))
    scores[1, 9, 17] = 4
    scores[6, 12, 19] = -5
    _viewer._frame(scores, nib.Nifti1Image(np.ones_like(scores), AFFINE), None, [2, 18, 34])
    shown = given[0].get_fdata()
    assert shown[shown != 0].tolist() == [4, -5]
    np.testing.assert_array_equal(
        nib.affines.apply_affine(given[0].affine, np.argwhere(shown)),
        nib.affines.apply_affine(AFFINE, np.argwhere(scores)),
    )


def test_the_viewer_keeps_all_anatomy_and_all_tests_in_their_places():
    anatomy, tested = np.zeros((2, 40, 40, 40), dtype=np.float32)
    anatomy[20:24, 20:24, 20:24], tested[5, 15, 11] = 1, 1  # the latter at (10, 30, 22) mm
    shown = _viewer._crop(nib.Nifti1Image(anatomy, np.eye(4)), nib.Nifti1Image(tested, AFFINE))
    first, last = nib.affines.apply_affine(shown.affine, [(0, 0, 0), np.subtract(shown.shape, 1)])
    assert (first <= (10, 20, 20)).all() and (last >= (23, 30, 23)).all()
    assert max(shown.shape) < 25
    kept = nib.affines.apply_affine(shown.affine, np.argwhere(shown.get_fdata()))
    np.testing.assert_array_equal(kept, np.argwhere(anatomy))


def test_a_viewer_never_replaces_another_file(tmp_path, small_study):
    result = TiltedECThresholder().fit_transform(*small_study)
    (tmp_path / "a_viewer.html").write_text("mine")
    with pytest.warns(UserWarning, match="has no viewer"):
        save_report(result, tmp_path / "a.html", overwrite=True)
    assert (tmp_path / "a_viewer.html").read_text() == "mine"
    assert "viewer.html" not in (tmp_path / "a.html").read_text(encoding="utf-8")
