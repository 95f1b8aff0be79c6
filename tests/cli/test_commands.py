import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from skimage.io import imsave

from tiltec_sk import TiltedECThresholder, datasets
from tiltec_sk._cli import main
from tiltec_sk._cli.parser import parse
from tiltec_sk.report import load_result

pytestmark = pytest.mark.allows("and left out", "no lesioned", "related to each image's total")

ROOT = Path(__file__).parents[2]
LESIONS = "lesions masks patients.csv --out out --n-jobs 1"
RAS = nib.affines.from_matvec(4 * np.eye(3), [-22, -10, -10])


def write_cohort(flipped=lambda patient: False):
    """Simulate patients, half of them impaired by a lesion at x = -14 and -10."""
    rng, impaired = np.random.default_rng(0), np.arange(40) < 20
    Path("masks").mkdir()
    for patient in range(40):
        mask = (rng.random((12, 6, 6)) < 0.1).astype(np.uint8) * (patient < 39)
        mask[2:4, 2:4, 2:4] = impaired[patient]
        image = nib.Nifti1Image(mask, RAS)
        las = image.as_reoriented([[0, -1], [1, 1], [2, 1]])
        nib.save(las if flipped(patient) else image, f"masks/sub-{patient}.nii")
    errors = 10 * impaired + rng.normal(size=40)
    table = {"errors": errors, "naming": -errors, "passed": 1 - impaired}
    table |= {"group": np.where(impaired, "aphasic", "fluent")}
    table = pd.DataFrame(table, index=pd.Index([f"sub-{n}" for n in range(40)], name="subject"))
    table.loc["=cmd"] = table.iloc[0]
    table.to_csv("patients.csv")


@pytest.mark.parametrize("flipped", [lambda n: False, lambda n: True, lambda n: n % 2])
def test_a_left_lesion_is_at_negative_x_from_ras_and_las_files(run, undrawn, flipped):
    write_cohort(flipped)
    assert run(f"{LESIONS} --outcome errors --worse higher")[0] == 0
    cluster = load_result("out").clusters.iloc[0]
    assert cluster["x"] in (-14, -10) and cluster["centroid_x"] == -12 and cluster["size"] == 8


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("naming --worse lower", "more damage where naming is lower"),
        ("passed --worse 0", "more damage where passed is 0 rather than 1"),
        ("passed --worse lower", "more damage where passed is 0 rather than 1"),
        ("group --worse Aphasic", "more damage where group is aphasic rather than fluent"),
        ("naming --two-sided --n-permutations 99", "more or less damage where naming is higher"),
    ],
)
def test_each_way_to_state_the_direction_finds_the_lesion(run, undrawn, flags, words):
    write_cohort()
    status, out, err = run(f"{LESIONS} --outcome {flags}")
    result = load_result("out")
    assert status == 0 and "opposite direction" not in err
    assert result.clusters["centroid_x"][0] == -12
    assert result.description == words and words in out
    assert ("n_relabellings" in result.settings) == ("permutations" in flags)


@pytest.mark.allows("too small to reach significance")
def test_calibration_is_suggested_only_where_it_would_help(run, undrawn):
    write_cohort()
    line = f"{LESIONS} --outcome errors --worse higher --overwrite"
    assert "--calibrate" not in run(f"{line} --p 1e-6")[1]
    p = np.asarray(load_result("out").p_map.dataobj).min()
    assert "8 voxels came near its threshold. Add --calibrate" in run(f"{line} --p {p / 2}")[1]
    assert "Add --calibrate" in run(f"{line} --cluster-forming-p 0.001")[1]
    for flags, expected in (("", (10_000, 0)), ("500 --random-state 3", (500, 3))):
        status, out, _ = run(f"{line} --cluster-forming-p 0.001 --calibrate {flags}")
        settings = load_result("out").settings
        assert status == 0 and "--calibrate" not in out
        assert (settings["n_relabellings"], settings["random_state"]) == expected


def test_a_reader_that_has_left_costs_no_result(run, undrawn, monkeypatch):
    write_cohort()
    for name in ("stdout", "stderr"):
        reading, writing = os.pipe()
        os.close(reading)
        monkeypatch.setattr(sys, name, os.fdopen(writing, "w"))
    assert main(shlex.split(f"{LESIONS} --outcome errors --worse higher")) == 0
    assert len(load_result("out").clusters)


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        (lambda data, rng: data * rng.uniform(0.5, 1, data.shape), "--graded"),
        (
            lambda data, rng: data + 2 * (rng.random(data.shape) < 0.1) * (1 - data),
            "--lesion-labels 1",
        ),
        (None, "--session 1"),
    ],
)
def test_the_advice_on_masks_can_be_followed(run, undrawn, rng, change, advice):
    write_cohort()
    for path in list(Path("masks").iterdir()):
        image = nib.load(path, mmap=False)
        if change:
            nib.save(nib.Nifti1Image(change(image.get_fdata(), rng), RAS), path)
        else:
            nib.save(image, path.with_stem(f"{path.stem}_ses-2"))
            path.rename(path.with_stem(f"{path.stem}_ses-1"))
    line = f"{LESIONS} --outcome errors --worse higher"
    status, _, err = run(line)
    assert status == 1 and advice in err.replace('"', "")
    assert run(f"{line} {advice}")[0] == 0 and load_result("out").clusters["size"][0] == 8


@pytest.mark.allows("in the opposite direction")
def test_warnings_reach_the_terminal_the_report_and_the_result(run):
    write_cohort()
    nib.save(nib.Nifti1Image(np.ones((2, 2, 2)), RAS), "atlas.nii")
    Path("atlas.txt").write_text("1 corner\n")
    status, _, err = run(
        f"{LESIONS} --n-jobs 2 --outcome naming --worse higher --atlas atlas.nii atlas.txt"
    )
    result = load_result("out")
    assert status == 0 and result.clusters.empty and "peak_region" in result.clusters
    for text in (err, Path("out/report.html").read_text("utf-8"), " ".join(result.warnings)):
        assert "left out 1" in text and "sub-39.nii" in text and "opposite direction" in text
    assert "'=cmd\t" in Path("out/excluded.tsv").read_text()


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("", 2, "COMMAND"),
        (f"{LESIONS} --outcome errors", 2, "--worse higher"),
        (f"{LESIONS} --outcome errors --worse high", 1, "'higher' or 'lower'"),
        (f"{LESIONS} --outcome group --worse higher", 1, "'aphasic' or 'fluent'"),
        (f"{LESIONS} --outcome eror --worse higher", 1, "eror"),
        (f"{LESIONS} --outcome errors --two-sided --min-overlap 0.1", 2, "10%"),
        (f"{LESIONS} --outcome errors --two-sided --min-overlap 90%", 1, "--min-overlap"),
        (f"{LESIONS} --outcome errors --two-sided --background t1.nii", 1, "t1.nii"),
        (f"{LESIONS} --outcome errors --two-sided --out patients.csv/x", 1, "not a folder"),
        (
            f"{LESIONS} --outcome errors --two-sided --calibrate --n-permutations 9",
            2,
            "not allowed",
        ),
        ("bubbles patients.csv --outcome passed --out out", 2, "--shape"),
        ("bubbles masks --table patients.csv --sigma 3 --outcome passed --out out", 2, "centres"),
        ("threshold --shape 9 9 --fwhm 2 --trials 9 --bubbles 9 --accuracy 75", 2, "0 and 1"),
    ],
)
def test_a_mistake_gives_one_line(run, line, status, words):
    write_cohort()
    found, out, err = run(line)
    (error,) = [text for text in err.splitlines() if not text.startswith("tiltec: warning:")]
    assert (found, out) == (status, "") and words in error
    assert not Path("out").exists()


def test_demo_and_its_output_folder(run, monkeypatch, request):
    status, out, _ = run("demo --out out")
    assert status == 0 and "Simulated" in out and len(load_result("out").clusters) == 3
    assert Path("out/figure.png").read_bytes().startswith(b"\x89PNG")
    Path("out/notes.txt").write_text("mine")
    write_cohort()
    request.getfixturevalue("undrawn")
    assert run(f"{LESIONS} --outcome errors --two-sided --overwrite")[0] == 0
    assert Path("out/notes.txt").exists() and not list(Path("out").glob("*.npy"))
    monkeypatch.setattr(TiltedECThresholder, "fit", lambda *_, **__: pytest.fail("fitted"))
    for line in ("demo --out out", f"{LESIONS} --outcome errors --two-sided"):
        status, _, err = run(line)
        assert status == 1 and "--overwrite." in err


def test_bubbles_agrees_with_the_library(run, undrawn):
    experiment = datasets.make_bubbles_experiment(150, size=32, random_state=0)
    pairs = [str((centers[:, ::-1] + 1).tolist()) for centers in experiment.trials.centers]
    pd.DataFrame({"at": pairs, "hit": experiment.correct}).to_csv("trials.csv", index=False)
    line = "bubbles trials.csv --outcome hit --shape 32 32 --sigma 2 --centers at --order xy"
    assert run(f"{line} --index-base 1 --adjust-total --alternative two-sided --out out")[0] == 0
    expected = TiltedECThresholder(
        smoothing_fwhm=4.70964, adjust_total=True, alternative="two-sided"
    )
    expected = expected.fit_transform(experiment.trials, experiment.correct)
    assert np.allclose(load_result("out").logp_map, expected.logp_map, atol=1e-3)
    assert np.allclose(load_result("out").stat_map, expected.stat_map, atol=1e-4)


def test_bubbles_from_pictures(run):
    pictures = np.random.default_rng(0).integers(0, 255, (40, 6, 8), dtype=np.uint8)
    Path("masks").mkdir()
    for number, picture in enumerate(pictures):
        imsave(f"masks/trial{number}.png", picture)
    pd.DataFrame({"n": range(40), "rt": pictures[:, 1, 6]}).to_csv("trials.csv", index=False)
    line = "bubbles masks --table trials.csv --id-column n --outcome rt --out out"
    assert run(f"{line} --background masks/trial0.png")[0] == 0
    assert load_result("out").clusters[["peak_0", "peak_1"]].values.tolist()[0] == [1, 6]


def test_threshold_of_a_planned_design(run):
    line = "threshold --shape 256 256 --fwhm 14.1 --trials 3000 --bubbles 16.5 --accuracy 0.75"
    assert "Z >= 3.916" in run(line)[1]
    assert re.findall(r"Z .= (\S+)", run(f"{line} --p 0.1 --alternative two-sided")[1]) == [
        "3.916",
        "-4.356",
    ]


def test_defaults_and_repeated_flags():
    args = parse(
        shlex.split("lesions a b --outcome c --two-sided --confounds d --confounds e --out f")
    )
    assert (args.n_jobs, args.confounds) == (-1, ["d", "e"])


def test_documented_commands_parse():
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    blocks = "".join(re.findall(r"```sh\n(.*?)```", pages, re.DOTALL)).replace("\\\n", " ")
    lines = re.findall(r"^tiltec (.*)", blocks, re.MULTILINE)
    commands = {
        parse(shlex.split(line, comments=True)).command for line in lines if "--help" not in line
    }
    assert commands == {"demo", "bubbles", "lesions", "map", "predict", "threshold"}


def test_runs_as_a_module():
    assert b"lesions" in subprocess.check_output([sys.executable, "-m", "tiltec_sk", "--help"])
