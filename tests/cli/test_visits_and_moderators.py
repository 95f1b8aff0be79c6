"""Long tables, BIDS sessions and runs, moderators and gaps, from files. Data are simulated."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from tiltec_sk import TiltecWarning, TiltedECThresholder, io
from tiltec_sk.report import load_result, save_report

N = 36
RNG = np.random.default_rng(4)
MASKS = (RNG.random((N, 4, 4, 4)) < 0.35).astype("u1")
WHO = np.arange(N).repeat(3)
VISIT = np.tile([1, 2, 3], N)
LONG = pd.DataFrame(
    {
        "participant_id": [f"sub-{k + 1:02}" for k in WHO],
        "session": VISIT,
        "sex": np.where(WHO % 2, "F", "<M>"),
        "score": ((3 - 3 * MASKS[WHO, 1, 1, 1].astype(float)) * VISIT + RNG.normal(size=3 * N)),
    }
)
MAPS = RNG.normal(size=(3 * N, 2, 4, 4, 4)).astype("f4")  # two runs of each session
pytestmark = pytest.mark.allows("related to each image's total", "and left out")


def save(images, names):
    for values, name in zip(images, names, strict=True):
        Path("in", name).parent.mkdir(parents=True, exist_ok=True)
        nib.save(nib.Nifti1Image(values, np.eye(4)), Path("in", name))


def save_masks():
    save(MASKS, [f"{name}_lesion.nii" for name in LONG.participant_id[::3]])


def save_runs():
    rows = LONG.to_dict("records")
    form = "{participant_id}/ses-{session:02}/{participant_id}_ses-{session:02}_run-{run}.nii"
    save(MAPS.reshape(-1, 4, 4, 4), [form.format(run=k, **row) for row in rows for k in (1, 2)])


def saved_z():
    return load_result("out").stat_map.get_fdata()


def test_recovery_from_a_long_table_with_its_effects_and_who_was_studied(run):
    save_masks()
    table = LONG.assign(score=LONG.score.mask(LONG.index == 4))
    absent = pd.DataFrame({"participant_id": "sub-99", "session": [1, 2], "score": [70, 80]})
    pd.concat([table, absent]).sample(frac=1, random_state=0).to_csv("t.csv", index=False)
    status, out, _ = run(
        "lesions in t.csv --outcome score --worse lower --subjects participant_id "
        "--moderator session --out out --n-jobs 1"
    )
    assert status == 0 and "36 people, in 107 rows" in out
    assert "more damage where the change in score with session is lower" in out
    kept = LONG.index != 4
    test = TiltedECThresholder(alternative="less")
    test.fit(MASKS[WHO][kept], LONG.score[kept], subjects=WHO[kept], moderator=VISIT[kept])
    np.testing.assert_allclose(saved_z(), test.statistic_, atol=1e-6)
    saved = pd.read_csv("out/effects.tsv", sep="\t")
    np.testing.assert_allclose(saved.effect_corrected, test.effects().effect_corrected, rtol=1e-4)
    page = Path("out/report.html").read_text()
    assert "The outcome at the main peaks" in page and "95% interval" in page
    assert "<th>left out</th>" in page.replace(' class="text"', "") and "70: 1 (50%)" in page


@pytest.mark.usefixtures("undrawn")
def test_sessions_and_runs_come_from_the_table_or_from_the_names(run):
    save_runs()
    LONG.to_csv("long.csv", index=False)
    LONG[::3].drop(columns="session").to_csv("people.csv", index=False)
    command = "map in/*/*/*.nii --subjects participant_id --out out --overwrite --n-jobs 1"
    given = {"subjects": WHO.repeat(2)}
    images = MAPS.reshape(-1, 4, 4, 4)
    mask = np.ones((4, 4, 4), bool)

    assert run(f"{command} --table long.csv --outcome score")[0] == 0
    together = TiltedECThresholder(mask=mask).fit(images, LONG.score.to_numpy().repeat(2), **given)
    np.testing.assert_allclose(saved_z(), together.statistic_, atol=1e-5)
    assert run(f"{command} --table people.csv --one-sample --moderator session")[0] == 0
    change = TiltedECThresholder(mask=mask, one_sample=True)
    change.fit(images, moderator=VISIT.repeat(2), **given)
    np.testing.assert_allclose(saved_z(), change.statistic_, atol=1e-5)
    assert "mean change in image values with session" in load_result("out").description


@pytest.mark.usefixtures("undrawn")
def test_the_advice_for_a_long_table_leads_through(run):
    save_masks()
    LONG.to_csv("t.csv", index=False)
    command = "lesions in t.csv --outcome score --two-sided --out out --n-jobs 1"
    status, _, err = run(command)
    assert status and "--subjects" in err
    assert run(f"{command} --subjects participant_id --moderator sex")[0] == 0
    assert load_result("out").settings["question"] == "mean outcome"
    page = Path("out/report.html").read_text()
    assert "&lt;M&gt;: 18 (50%)" in page and "<M>" not in page
    assert "leave out --subjects" in run(f"{command} --subjects participant_id --fine-map")[2]


@pytest.mark.usefixtures("undrawn")
def test_a_long_table_of_regions_and_trials_by_observer(run):
    values = MAPS[:, 0, 0, 0]
    pd.DataFrame(values, columns=["insula", "cuneus", "pons", "pole"]).join(
        LONG.drop(columns="sex")
    ).to_csv("t.csv", index=False)
    flags = "--subjects participant_id --out out --overwrite --n-jobs 1"
    assert run(f"map t.csv --outcome score --confounds session {flags}")[0] == 0
    expected = TiltedECThresholder().fit(values, LONG.score, subjects=WHO, confounds=VISIT)
    np.testing.assert_allclose(load_result("out").stat_map, expected.statistic_, atol=1e-5)

    trials = pd.DataFrame({"who": np.arange(1200) // 60, "trial": np.arange(1200) % 60 // 3})
    trials[["x", "y"]] = RNG.integers(12, size=(1200, 2))
    trials["correct"] = (RNG.random(400) < 0.6).repeat(3)
    trials.to_csv("b.csv", index=False)
    where = "--shape 12 12 --fwhm 3 --x x --y y --index-base 0 --trial trial"
    _, out, _ = run(
        f"bubbles b.csv --outcome correct {where} {flags.replace('participant_id', 'who')}"
    )
    assert "20 people, in 400 rows" in out


@pytest.mark.usefixtures("undrawn")
def test_gaps_in_masks_need_graded_and_are_mapped(run):
    masks = MASKS.astype("f4")
    masks[:6, 3] = np.nan
    save(masks, [f"{name}.nii" for name in LONG.participant_id[::3]])
    LONG[::3].to_csv("t.csv", index=False)
    command = "lesions in t.csv --outcome score --two-sided --missing-locations available --out out"
    assert "add --graded" in run(command)[2]
    assert run(f"{command} --graded --n-jobs 1")[0] == 0
    assert set(nib.load("out/n_map.nii.gz").get_fdata()[:, 0, 0]) == {30, 36}


@pytest.mark.parametrize(
    ("names", "table", "said"),
    [
        (["sub-1_ses-1", "sub-1_ses-2"], {"id": ["sub-1"] * 2, "wave": [1, 2]}, "which belongs"),
        (["sub-1_lesion", "sub-1_flair"], {"id": ["sub-1"]}, "more than a session or a run"),
        (["sub-1_mask", "sub-2_mask"], {"id": ["sub-1", "sub-01"]}, "several identifiers"),
        (["a", "b"], {"id": ["Ann", "Bo"], "file": ["a.nii", "a.nii"]}, "count as two people"),
    ],
)
def test_rows_and_files_that_cannot_be_paired_are_refused(
    tmp_path, monkeypatch, names, table, said
):
    monkeypatch.chdir(tmp_path)
    save(MASKS[:2], [f"{name}.nii" for name in names])
    with pytest.raises(ValueError, match=said):
        io.load_lesion_study("in", pd.DataFrame(table).assign(y=1.5), outcome="y", subjects="id")


def test_the_reader_gives_what_fit_takes_and_the_report_its_exclusions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_masks()
    with pytest.warns(TiltecWarning, match="left out 36"):
        study = io.load_lesion_study(
            "in",
            LONG,
            outcome="score",
            subjects="participant_id",
            moderator="session",
            keep=["session<3"],
        )
    assert repr(study).endswith("moderator 'session', 36 people)")
    test = TiltedECThresholder(alternative="less")
    test.fit(study.images, study.labels, moderator=study.moderator, subjects=study.subjects)
    save_report(test.transform(), "r.html", excluded=study.excluded, viewer=False, background=None)
    assert "3: 36 (100%)" in Path("r.html").read_text()
