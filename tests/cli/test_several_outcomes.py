import os
import shlex
from collections import Counter
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from tiltec_sk._cli.parser import parse
from tiltec_sk._formats import images
from tiltec_sk.report import load_result

pytestmark = pytest.mark.allows("and left out", "no lesioned", "related to each image's total")

LESIONS = "lesions masks patients.csv --n-jobs 1 --background none"


@pytest.fixture
def cohort(run, undrawn, rng):
    Path("masks").mkdir()
    masks = rng.random((40, 8, 6, 5)) < 0.1
    masks[:, 2:4, 2:4, 2:4] = (np.arange(40) % 2)[:, None, None, None]
    masks[38] = False
    for number, mask in enumerate(masks):
        nib.save(nib.Nifti1Image(mask * np.uint8(255), np.eye(4)), f"masks/sub-{number}.nii.gz")
    errors = 10 * masks[:, 2, 2, 2] + rng.normal(size=40)
    table = {"subject": [f"sub-{n}" for n in range(40)], "errors": errors, "naming": -errors}
    table = pd.DataFrame(table | {"<b>../noise": rng.normal(size=40), "constant": 1})
    table.loc[:4, "errors"] = table.loc[30:, "naming"] = np.nan
    table.to_csv("patients.csv", index=False)


def test_each_outcome_gets_the_result_of_a_run_of_its_own(run, cohort):
    status, out, _ = run(f"{LESIONS} --outcome errors naming --worse higher lower --out all")
    assert status == 0 and sorted(os.listdir("all")) == ["errors", "index.html", "naming"]
    for outcome, worse, count in (("errors", "higher", 35), ("naming", "lower", 30)):
        run(f"{LESIONS} --outcome {outcome} --worse {worse} --out {outcome}")
        result = load_result(f"all/{outcome}")
        assert result == load_result(outcome) and result.clusters["size"][0] == 8
        assert f"{count} patients." in out
        assert sorted(os.listdir(f"all/{outcome}")) == sorted(os.listdir(outcome))
    assert any("sub-38" in text for text in load_result("all/errors").warnings)
    assert not any("sub-38" in text for text in result.warnings)
    page = Path("all/index.html").read_text(encoding="utf-8")
    assert 'href="errors/report.html"' in page and 'href="naming/report.html"' in page
    assert "held for each outcome on its own" in page and "--joint" in page


def test_masks_are_read_once(run, cohort, monkeypatch):
    reads, read_volume = Counter(), images.read_volume

    def counting(path):
        reads[path.name] += 1
        return read_volume(path)

    monkeypatch.setattr(images, "read_volume", counting)
    assert run(f"{LESIONS} --outcome errors naming --two-sided --out all")[0] == 0
    assert len(reads) == 40 and set(reads.values()) == {1}


def test_names_stay_text_and_inside_the_folder_and_advice_names_flags(run, cohort):
    status, out, _ = run(f"{LESIONS} --outcome errors '<b>../noise' --worse higher --out all")
    assert status == 0 and sorted(os.listdir("all")) == ["b_noise", "errors", "index.html"]
    assert "<b>" not in Path("all/index.html").read_text(encoding="utf-8")
    for text in (out, Path("all/b_noise/report.html").read_text(encoding="utf-8")):
        assert "(--atlas with --regions); --calibrate;" in text and "mask=atlas" not in text


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("errors nameing --two-sided", 1, "nameing"),
        ("errors Errors --two-sided", 1, "names a column twice"),
        ("errors naming constant --worse higher lower", 2, "one for each"),
    ],
)
def test_a_mistake_is_found_before_anything_is_written(run, cohort, flags, status, words):
    found, _, error = run(f"{LESIONS} --outcome {flags} --out all")
    assert found == status and words in error and not Path("all").exists()


def test_one_outcome_that_fails_leaves_the_others(run, cohort):
    line = f"{LESIONS} --outcome naming errors --two-sided --min-overlap 16 --out all"
    status, _, error = run(line)
    assert status == 1 and "1 of 2 outcomes could not be analysed. naming:" in error
    assert len(load_result("all/errors").clusters) and not Path("all/naming").exists()
    assert "Not analysed" in Path("all/index.html").read_text(encoding="utf-8")


def test_a_page_of_the_users_is_kept(run, cohort):
    line = f"{LESIONS} --outcome errors naming --two-sided --out all"
    assert [run(f"{line} {flag}")[0] for flag in ("", "", "--overwrite")] == [0, 1, 0]
    Path("all/index.html").write_text("mine")
    assert run(f"{line} --overwrite")[0] == 1 and Path("all/index.html").read_text() == "mine"


@pytest.mark.parametrize(
    ("line", "more"),
    [
        ("--outcome a m t --worse higher", []),
        ("--outcome a --worse higher m t", []),
        ("m t --outcome a b c --worse higher", ["b", "c"]),
        ("m t --outcome=a b --two-sided", ["b"]),
    ],
)
def test_files_may_still_follow_a_single_outcome(line, more):
    args = parse(shlex.split(f"lesions {line} --out o"))
    assert (list(map(str, args.files)), str(args.table)) == (["m"], "t")
    assert (args.outcome, args.more_outcome) == ("a", more)


def test_joint_holds_one_rate_and_keeps_each_outcomes_patients(run, cohort):
    status, out, _ = run(
        f"{LESIONS} --outcome errors naming --worse higher lower --joint --out all"
    )
    run(f"{LESIONS} --outcome naming --worse lower --out naming")
    joint, single = load_result("all"), load_result("naming")
    assert status == 0 and "errors: 35 patients; naming: 30 patients" in out
    np.testing.assert_allclose(joint.stat_map["naming"].dataobj, single.stat_map.dataobj)
    assert joint.threshold > single.threshold and single.description in joint.description


def test_pairwise_turns_each_outcome_towards_its_deficit(run, cohort):
    table = pd.read_csv("patients.csv")
    table["speech"] = table["<b>../noise"] - table["errors"]
    table.to_csv("patients.csv", index=False)
    line = f"{LESIONS} --outcome errors speech --pairwise --overwrite --out out --worse higher"
    assert "Nothing is significant" in run(f"{line} lower")[1]
    assert "errors - reversed speech" in load_result("out").description
    assert "The outcomes dissociate" in run(f"{line} higher")[1]


def test_three_classes(run, cohort):
    table = pd.read_csv("patients.csv").assign(
        kind=np.resize(["anomic", "Broca", "global", "broca"], 40)
    )
    table.to_csv("patients.csv", index=False)
    assert "--worse each" in run(f"{LESIONS} --outcome kind --worse Broca --out out")[2]
    assert run(f"{LESIONS} --outcome kind --worse each --out out")[0] == 0
    assert load_result("out").clusters["outcome"][0] == "Broca"
    assert run(f"{LESIONS} --outcome kind --pairwise --out pairs")[0] == 0
    assert list(load_result("pairs").mask) == [
        "Broca - anomic",
        "Broca - global",
        "anomic - global",
    ]


def test_maps_with_a_table(run, undrawn, rng):
    Path("maps").mkdir()
    age, rows = rng.uniform(20, 80, 24), []
    for person, visit in np.ndindex(24, 2):
        name, values = f"sub-{person}_ses-{visit}.npy", rng.normal(size=(6, 5)) + age[person] - 50
        values[2, 3] += 4 * visit
        np.save(f"maps/{name}", values)
        rows.append((name, f"p{person}", ("before", "later")[visit], age[person]))
    pd.DataFrame(rows[::-1], columns=["file", "who", "visit", "age"]).to_csv("t.csv", index=False)
    out = run("map maps --table t.csv --outcome visit --groups who --out paired")[1]
    assert "This is a paired test" in out and "later rather than before" in out
    assert np.argwhere(load_result("paired").label_map).tolist() == [[2, 3]]
    run("map maps --table t.csv --keep visit=later --one-sample --confounds age --out mean")
    assert load_result("mean").strongest[["peak_0", "peak_1", "cluster"]].tolist() == [2, 3, 1]


def test_bubbles_of_several_outcomes_and_of_two_conditions(run, undrawn, rng):
    centres, task = rng.integers(0, 12, (4000, 6, 2)), np.resize(["a", "b"], 4000)
    near = (np.abs(centres - 3).max(axis=2) <= 1).any(axis=1)
    table = pd.DataFrame({"at": centres.tolist(), "who": np.arange(4000) // 400, "task": task})
    table["correct"] = rng.random(4000) < 0.4 + 0.5 * (near & (task == "b"))
    table["rt"] = np.where(table["correct"], 5 + rng.normal(size=4000), np.nan)
    table.to_csv("t.csv", index=False)
    line = "bubbles t.csv --centers at --order yx --index-base 0 --shape 12 12 --fwhm 2"
    run(f"{line} --outcome correct rt --joint --out joint")
    assert load_result("joint").settings["by_outcome"][1]["n_images"] == table["correct"].sum()
    out = run(f"{line} --outcome correct --population who --within task --statistic z --out o")[1]
    assert "in b than in a" in out and load_result("o").label_map[3, 3] == 1
