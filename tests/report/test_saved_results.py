import json
import os
import shutil
from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tiltec_sk import PermutationThresholder, TiltedECThresholder
from tiltec_sk.io import load_atlas
from tiltec_sk.report import load_result, name_regions, save_result
from tiltec_sk.report._files import from_tsv, to_tsv

pytestmark = pytest.mark.allows("related to each image's total")

OBLIQUE = nib.affines.from_matvec(
    nib.eulerangles.euler2mat(0.3, 0.1, 0.2) @ np.diag([-1.1, 2, 3]), [90.123456789, -20.1, 5]
)


def fit(shape=(6, 5), affine=None, effect=3, estimator=TiltedECThresholder, **options):
    rng = np.random.default_rng(0)
    images, labels = rng.normal(size=(40, *shape)), rng.normal(size=40)
    images.reshape(40, -1)[:, :3] += effect * labels[:, None]
    if affine is not None:
        images = nib.Nifti1Image(np.moveaxis(images, 0, -1), affine)
    return estimator(**options).fit_transform(images, labels)


@pytest.fixture(scope="module")
def result():
    return fit()


@pytest.fixture(scope="module")
def brain():
    return fit((4, 5, 3), np.eye(4))


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "options",
    [
        {"shape": (30,), "smoothing_fwhm": 2},
        {"effect": 0},
        {"shape": (4, 5, 3), "affine": OBLIQUE, "alternative": "two-sided"},
        {"shape": (4, 5, 1), "affine": OBLIQUE, "effect": 0},
        {"estimator": PermutationThresholder, "n_permutations": 99, "cluster_forming_p": 0.01},
        {"estimator": PermutationThresholder, "n_permutations": 5},
    ],
)
@pytest.mark.allows("too small to reach significance")
def test_loads_back_equal(tmp_path, options):
    saved = fit(**options)
    save_result(saved, tmp_path / "a" / "b")
    loaded = load_result(tmp_path / "a" / "b")
    json.loads((tmp_path / "a/b/result.json").read_text(), parse_constant=pytest.fail)
    assert os.listdir(tmp_path / "a") == ["b"]
    shutil.rmtree(tmp_path / "a")
    assert loaded == saved
    assert np.isinf(loaded.threshold) == (options.get("n_permutations") == 5)
    pd.testing.assert_frame_equal(loaded.clusters, saved.clusters, check_exact=True)
    for name in ("p_map", "label_map", "mask"):
        first, second = (
            getattr(getattr(r, name), "dataobj", getattr(r, name)) for r in (saved, loaded)
        )
        assert first.dtype == second.dtype


@pytest.mark.parametrize("name", ["NA", "n/a", "=cmd", "<b>", "'x", "007", 'a\t"b"\r\nc', "é"])
def test_region_names_load_back(tmp_path, brain, name):
    atlas = load_atlas(nib.Nifti1Image(np.ones((4, 5, 3)), np.eye(4)), {1: name})
    named = name_regions(brain, atlas)
    save_result(named, tmp_path)
    assert load_result(tmp_path) == named
    assert load_result(tmp_path).clusters["peak_region"].tolist() == [name]
    assert "peak_region" not in brain.clusters
    assert brain.p_map.get_filename() is None


@given(st.lists(st.text() | st.sampled_from(["n/a", "'n/a", "", "nan"]), max_size=4))
def test_any_text_survives_the_table(texts):
    table = pd.DataFrame({"=name": pd.Series(texts, dtype=str)})
    assert from_tsv(to_tsv(table), {"=name": "str"}).equals(table)


def test_formulas_are_text_and_negative_numbers_are_numbers():
    table = pd.DataFrame({"t": ["=1", "+1", "-1", "@a", " =1"], "x": -1.5})
    assert to_tsv(table).splitlines()[1:] == [f"'{text}\t-1.5" for text in table["t"]]


def test_main_region_is_the_largest_share_on_another_grid(brain):
    labels = np.full((4, 5, 3), 2, dtype=np.uint8)
    labels[..., brain.clusters["peak_2"][0]] = 1
    flipped = nib.Nifti1Image(labels, np.eye(4)).as_reoriented([[0, -1], [1, 1], [2, -1]])
    table = name_regions(brain, load_atlas(flipped, {1: "peak", 2: "rest"})).clusters
    assert table[["peak_region", "main_region", "main_share"]].values.tolist() == [
        ["peak", "rest", 2 / 3]
    ]


def test_regions_of_an_empty_result_and_of_arrays(tmp_path, result):
    atlas = load_atlas(nib.Nifti1Image(np.ones((2, 2, 2)), np.eye(4)), {1: "a"})
    empty = name_regions(fit((4, 5, 3), np.eye(4), effect=0), atlas)
    save_result(empty, tmp_path)
    assert empty.clusters.empty and load_result(tmp_path) == empty
    with pytest.raises(ValueError, match="coordinates in mm"):
        name_regions(result, atlas)


def test_overwrites_only_when_asked_and_only_its_own_files(tmp_path, result, brain):
    save_result(result, tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "report.html").write_text("mine too")
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        save_result(brain, tmp_path)
    assert contents(tmp_path) == before
    save_result(brain, tmp_path, overwrite=True)
    assert load_result(tmp_path) == brain
    assert not list(tmp_path.glob("*.npy")) and not list(tmp_path.glob(".*"))
    assert all(contents(tmp_path)[name] == before[name] for name in ("notes.txt", "report.html"))


@pytest.mark.parametrize("name", ["mask.nii.gz", "result.json"])
def test_a_users_file_with_one_of_our_names_is_kept(tmp_path, brain, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises((FileExistsError, ValueError), match=name):
        save_result(brain, tmp_path, overwrite=True)
    assert contents(tmp_path) == {name: b"{}"}


def edit(folder, **changes):
    path = folder / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_a_manifest_cannot_claim_other_files(tmp_path, result):
    folder = tmp_path / "out"
    save_result(result, folder)
    (tmp_path / "thesis.tex").touch()
    edit(folder, files=[*os.listdir(folder), "../thesis.tex"])
    save_result(result, folder, overwrite=True)
    assert (tmp_path / "thesis.tex").exists()


@pytest.mark.parametrize("failing", [1, 6, 12, 20])
def test_an_interrupted_overwrite_changes_nothing(tmp_path, result, brain, monkeypatch, failing):
    save_result(result, tmp_path)
    before, calls, move = contents(tmp_path), [], os.replace

    def interrupt(source, target):
        calls.append(source)
        if len(calls) == failing:
            raise KeyboardInterrupt
        move(source, target)

    monkeypatch.setattr(os, "replace", interrupt)
    with pytest.raises(KeyboardInterrupt):
        save_result(brain, tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_a_full_disk_leaves_nothing(tmp_path, result, monkeypatch):
    def refuse(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.raises(OSError, match="No space"):
        save_result(result, tmp_path / "out")
    assert not os.listdir(tmp_path)


def test_refuses_what_would_not_load_back(tmp_path, result):
    dated = result.clusters.assign(day=pd.Timestamp("2020-01-01"))
    for change in ({"clusters": dated}, {"settings": result.settings | {"a": (1, 2)}}):
        with pytest.raises(ValueError, match="would not load back"):
            save_result(replace(result, **change), tmp_path)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("name", ["clusters.tsv", "p_map.npy", "result.json"])
def test_a_truncated_file_is_refused(tmp_path, result, name):
    save_result(result, tmp_path)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes().split(b"\n")[0] + b"\n")
    with pytest.raises(ValueError, match="damaged"):
        load_result(tmp_path)


def test_a_newer_format_is_refused(tmp_path, result):
    save_result(result, tmp_path)
    edit(tmp_path, format_version=5)
    with pytest.raises(ValueError, match=r"format version 5.*Upgrade"):
        load_result(tmp_path)
