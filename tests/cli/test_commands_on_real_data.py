import shlex

import pandas as pd
import pytest

from tiltec_sk._cli import main
from tiltec_sk.report import load_result


@pytest.fixture
def run(real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(real_data)

    def run(line):
        assert main([*shlex.split(line), "--out", str(tmp_path)]) == 0
        assert (tmp_path / "report.html").read_bytes().count(b"<img") >= 2
        return load_result(tmp_path)

    return run


def test_observers_of_faces_use_the_eyes(run):
    result = run(
        "bubbles 'bubbles_faces/sub_*.json' --shape 128 128 --sigma 3 --matlab-indices X.i "
        "--outcome accuracy --mask bubbles_faces/mask.tif --adjust-total"
    )
    assert (result.settings["n_groups"], result.settings["n_locations"]) == (40, 11_429)
    assert result.clusters["peak_0"].between(40, 62).all()
    assert set(result.clusters["peak_1"] < 64) == {True, False}


def test_soop_keeps_944_patients(run, tmp_path):
    result = run(
        "lesions soop/lesions soop/participants.tsv --outcome nihss --worse higher "
        "--min-overlap 100 --background none "
        "--atlas soop/atlas/ArterialAtlas136.nii.gz soop/atlas/ArterialAtlas136.txt"
    )
    assert result.settings["n_images"] == 944
    assert len(pd.read_csv(tmp_path / "excluded.tsv", sep="\t")) == 1449 - 944 + 240
    strongest = result.clusters.iloc[0]
    assert strongest["x"] < 0 and strongest["peak_region"].endswith("left")


def test_lesymap_keeps_326828_voxels(run):
    result = run(
        "lesions lesymap/lesions lesymap/behavior.txt --match-by-order --outcome score "
        "--worse lower --min-overlap 10%"
    )
    assert result.settings["n_locations"] == 326_828
    assert len(result.clusters) and (result.clusters["x"] < 0).all()


def test_mricron_voi_files(run):
    result = run(
        "lesions mricron mricron/continuous.val --outcome Cancel --worse lower --background none"
    )
    assert result.settings["n_images"] == 24
    assert len(result.clusters)
