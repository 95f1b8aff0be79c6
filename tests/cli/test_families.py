"""--family and --event, on a simulated study."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from tiltec_sk import TiltedECThresholder, io
from tiltec_sk.report import load_result

pytestmark = pytest.mark.usefixtures("study", "undrawn")
LESIONS = "lesions masks table.csv --worse lower --n-jobs 1 --out out"
BUBBLES = "bubbles trials.csv --shape 9 9 --fwhm 2 --outcome days --out out"


@pytest.fixture
def study(tmp_path, rng):
    masks = rng.permuted(np.tile(np.arange(64) < 20, (60, 1)), axis=1).reshape(60, 4, 4, 4)
    (tmp_path / "masks").mkdir()
    for number, mask in enumerate(masks):
        image = nib.Nifti1Image(mask.astype(np.uint8), np.diag([2.0, 2, 2, 1]))
        nib.save(image, tmp_path / f"masks/sub-{number}.nii")
    table = {
        "id": [f"sub-{number}" for number in range(60)],
        "days": rng.uniform(10, 100, 60) + 200 * ~masks[:, 1, 2, 2],
        "status": rng.choice(["dead", "alive"], 60, p=[0.8, 0.2]),
    }
    pd.DataFrame(table).to_csv(tmp_path / "table.csv", index=False)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{LESIONS} --outcome days --event status --fine-map", "cannot allow for censored"),
        (f"{LESIONS} --outcome days age --event status", "one --outcome"),
        (f"{BUBBLES} --population --family ordinal", "leave out --family"),
        (f"{BUBBLES} --population --event status", "leave out --event"),
        ("map masks --one-sample --family ordinal --out out", "--family needs --outcome"),
        ("map masks --one-sample --event status --out out", "needs --table"),
    ],
)
def test_flags_that_do_not_go_together(run, line, words):
    status, _, err = run(line)
    assert status == 2
    assert words in err


@pytest.mark.allows("tested as two outcomes")
def test_a_time_and_its_event_in_two_folders_are_pointed_out(run):
    _, _, err = run(f"{LESIONS} --outcome days status")
    assert "the other by --event" in err


@pytest.mark.parametrize(
    "command", [LESIONS, "map masks --table table.csv --alternative less --n-jobs 1 --out out"]
)
def test_the_command_gives_the_answer_of_the_library(run, command, tmp_path):
    status, out, _ = run(f"{command} --outcome days --event status")
    assert status == 0
    assert "False 'alive', True 'dead'" in out
    study = io.load_lesion_study("masks", "table.csv", outcome="days", event="status")
    test = TiltedECThresholder(alternative="less")
    expected = test.fit_transform(study.images, study.labels, event=study.event)
    saved = load_result("out")
    assert saved.settings["n_events"] == study.event.sum()
    ratios = saved.effect_map.get_fdata()
    np.testing.assert_allclose(ratios, expected.effect_map.get_fdata(), rtol=1e-5)
    assert "censored" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_a_fine_map_takes_the_family(run):
    status, _, _ = run(f"{LESIONS} --outcome days --family ordinal --fine-map")
    assert status == 0
    assert load_result("out/fine_map").settings["family"] == "ordinal"
    assert load_result("out").settings["design"] == "rank exchange"
