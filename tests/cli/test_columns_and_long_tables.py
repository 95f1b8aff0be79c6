"""What the command says of columns, and tables with several rows a person. Data are simulated."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from tiltec_sk import TiltecWarning, TiltedECThresholder
from tiltec_sk.report import load_result

N = 18
RNG = np.random.default_rng(2)
MAPS = RNG.normal(size=(N, 2, 5, 5, 5)).astype("f4")
PEOPLE = np.repeat([f"sub-{k + 1:02}" for k in range(N)], 2)
LONG = pd.DataFrame(
    {
        "participant_id": PEOPLE,
        "session": np.tile([1, 2], N),
        "phase": np.tile(["post", "pre"], N),
        "kind": np.repeat([1, 2, 3], 2 * N // 3),
        "score": RNG.normal(size=N).round(2).repeat(2),
    }
)
pytestmark = pytest.mark.usefixtures("undrawn")
left_out = pytest.mark.allows("and left out")


def save(form="{participant_id}_ses-{session:02}"):
    Path("maps").mkdir()
    names = [form.format(**row) + ".nii" for row in LONG.to_dict("records")]
    for name, values in zip(names, MAPS.reshape(-1, 5, 5, 5), strict=True):
        nib.save(nib.Nifti1Image(values, np.eye(4)), f"maps/{name}")
    LONG.assign(scan=names).sample(frac=1, random_state=0).to_csv("t.csv", index=False)
    return "map maps --table t.csv --out out --n-jobs 1"


def saved_z():
    return load_result("out").stat_map.get_fdata()


def z_of(images, y=None, **options):
    return TiltedECThresholder(one_sample=y is None).fit(images, y, **options).statistic_


@pytest.mark.parametrize(
    "form",
    [
        "{participant_id}_ses-{session:02}",
        "{participant_id}_{phase}",
        "session{session}_{participant_id}",
    ],
)
def test_a_long_table_gives_a_paired_test(run, form):
    assert run(f"{save(form)} --outcome session --groups participant_id")[0] == 0
    expected = z_of(MAPS.reshape(-1, 5, 5, 5), LONG["session"], groups=PEOPLE)
    np.testing.assert_allclose(saved_z(), expected, atol=1e-5)


@left_out
def test_a_person_who_repeats_is_refused_and_the_advice_works(run):
    line = f"{save()} --outcome score"
    status, _, err = run(line)
    assert status and "counts twice" in err and '--session "1"' in err
    for choice in ("--session 2", "--keep phase=pre --overwrite"):
        assert run(f"{line} {choice}")[0] == 0
        np.testing.assert_allclose(saved_z(), z_of(MAPS[:, 1], LONG["score"][::2]), atol=1e-5)


@pytest.mark.allows("counts twice")
def test_file_names_as_identifiers_hide_no_repeat(run):
    err = run(
        f"{save('{participant_id[4]}{participant_id[5]}{phase}')} --outcome score --id-column scan"
    )[2]
    assert "'participant_id' repeats" in err


def test_people_who_repeat_in_the_index_of_y():
    images = [nib.Nifti1Image(values, np.eye(4)) for values in MAPS.reshape(-1, 5, 5, 5)]
    table = LONG.set_index("participant_id")
    with pytest.warns(TiltecWarning, match="'participant_id', repeats"):
        TiltedECThresholder().fit(images, table["score"])
    TiltedECThresholder().fit(images, table["session"], groups=table.index)


@left_out
@pytest.mark.parametrize("choice", ["--session 1", "--table t.csv --keep session=1"])
def test_the_mean_of_some_maps(run, choice):
    save()
    assert run(f"map maps --one-sample {choice} --out out")[0] == 0
    np.testing.assert_allclose(saved_z(), z_of(MAPS[:, 0]), atol=1e-5)
    excluded = pd.read_csv("out/excluded.tsv", sep="\t")
    assert len(excluded) == N and excluded["file"].str.contains("ses-02").all()


@pytest.mark.allows("and left out", "too small")
def test_numbered_classes_in_pairs_and_the_table_of_columns(run):
    status, out, _ = run(f"{save()} --session 1 --outcome kind --categorical kind --pairwise")
    assert status == 0
    assert "  participant_id  identifier  an identifier: 18 different\n" in out
    assert "  kind            outcome     3 classes: 1, 2, 3\n" in out
    assert "3 classes</td>" in Path("out/report.html").read_text(encoding="utf-8")
    result = load_result("out")
    assert list(result.stat_map) == ["1 - 2", "1 - 3", "2 - 3"]
    assert result.settings["alternative"] == "two-sided"
    expected = z_of(MAPS[:12, 0], np.arange(12) < 6)
    np.testing.assert_allclose(result.stat_map["1 - 2"].get_fdata(), expected, atol=1e-5)
