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
    assert "held for each outcome on its own" in page and "--p 0.025" in page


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
