"""``tiltec map`` on a table of regions and on a matrix a person. All data are simulated."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.spatial.distance import squareform

from tiltec_sk import TiltedECThresholder
from tiltec_sk.io import load_connections
from tiltec_sk.report import load_result

pytestmark = pytest.mark.usefixtures("undrawn")

RNG = np.random.default_rng(6)
N = 40
NAMES = ["lh_insula", "rh_insula", "lh_putamen", "rh_putamen", "brain stem"]
REGIONS = pd.DataFrame(RNG.normal(size=(N, 5)).round(4), columns=NAMES)
MATRICES = np.array([squareform(own) for own in RNG.normal(size=(N, 10)).round(4)])
PEOPLE = pd.DataFrame(
    {
        "participant_id": [f"sub-{k + 1:02}" for k in range(N)],
        "naming": (REGIONS["rh_insula"] + RNG.normal(size=N) / 2).round(3),
        "fluency": (MATRICES[:, 0, 2] + RNG.normal(size=N) / 2).round(3),
        "age": RNG.uniform(40, 80, N).round(1),
    }
)
STUDY = PEOPLE.drop(columns="fluency").join(REGIONS)


def expected(X, y, **nuisance):
    return TiltedECThresholder().fit_transform(X, y, **nuisance)


def assert_saved(result, folder="out"):
    saved = load_result(folder)
    np.testing.assert_allclose(saved.p_map, result.p_map, rtol=1e-3)
    assert saved.settings["features"] == result.settings["features"]


@pytest.mark.parametrize("identified", [True, False])
def test_one_table_holds_everything(run, identified):
    table = STUDY if identified else STUDY.drop(columns="participant_id")
    table.assign(notes="fine").to_csv("study.csv", sep=";", decimal=",")
    status, out, _ = run("map study.csv --outcome naming --confounds age --out out")
    assert status == 0 and "Testing 5 columns as regions" in out and "numbers: 'notes'" in out
    assert re.search(r"1 of the 5 regions.*\n.*rh_insula", out, re.DOTALL)
    assert_saved(expected(REGIONS, PEOPLE["naming"], confounds=PEOPLE["age"]))
    assert sorted(pd.read_csv("out/regions.tsv", sep="\t")["region"]) == sorted(NAMES)


@pytest.mark.allows("and left out")
def test_two_tables_are_matched_by_identifier(run):
    regions = REGIONS.set_axis(PEOPLE["participant_id"]).rename_axis("lh.aparc.thickness")
    regions[:0:-1].to_csv("regions.tsv", sep="\t")
    PEOPLE.to_csv("people.csv", index=False)
    assert run("map regions.tsv --table people.csv --outcome naming --out out")[0] == 0
    assert_saved(expected(REGIONS[1:], PEOPLE["naming"][1:]))
    assert pd.read_csv("out/excluded.tsv", sep="\t")["id"].tolist() == ["sub-01"]
    REGIONS.to_csv("unnamed.csv")
    err = run("map unnamed.csv --table people.csv --outcome naming --out other")[2]
    assert "needs a column with a different identifier" in err


@pytest.mark.allows("and left out")
def test_a_row_of_means_and_an_empty_row_are_nobody(run):
    table = STUDY.drop(columns="age")
    table.loc[0, NAMES] = np.nan
    table.loc[N] = ["Mean", *table.mean(numeric_only=True)]
    table.to_csv("study.csv", index=False)
    assert run("map study.csv --outcome naming --out out")[0] == 0
    assert_saved(expected(REGIONS[1:], PEOPLE["naming"][1:]))
    assert pd.read_csv("out/excluded.tsv", sep="\t")["id"].tolist() == ["sub-01", "Mean"]


@pytest.mark.allows("does not sound like one")
def test_a_column_that_is_no_region_is_pointed_out(run):
    STUDY.to_csv("study.csv", index=False)
    line = "map study.csv --outcome naming --overwrite --out out"
    advice = re.search(r"with (--skip-columns \S+),", run(line)[2])[1]
    assert run(f"{line} {advice}")[::2] == (0, "")
    assert_saved(expected(REGIONS, PEOPLE["naming"]))
    assert run(f"{line} --columns '?H_*'")[::2] == (0, "")
    assert_saved(expected(REGIONS[NAMES[:4]], PEOPLE["naming"]))
    assert "matches 'pons'" in run(f"{line} --columns pons")[2]


def test_numbered_columns_are_a_profile_unless_they_are_regions(run):
    REGIONS.set_axis(range(11, 16), axis=1).join(PEOPLE["naming"]).to_csv("t.csv", index=False)
    line = "map t.csv --outcome naming --overwrite --out out"
    assert "If they are regions, add --regions" in run(line)[1]
    assert load_result("out").settings["axis"]["values"] == [11, 12, 13, 14, 15]
    assert run(f"{line} --regions")[0] == 0
    assert load_result("out").clusters["region"].tolist() == ["12"]
    assert "--smoothing-fwhm needs neighbours" in run(f"{line} --regions --smoothing-fwhm 2")[2]


@pytest.mark.allows("counts twice")
def test_two_rows_a_person_make_a_paired_test(run):
    later = REGIONS + RNG.normal(size=REGIONS.shape) / 4 + np.array([0, 0, 0.5, 0, 0])
    both = pd.concat([REGIONS, later], ignore_index=True)
    design = pd.DataFrame({"subject": [*PEOPLE["participant_id"]] * 2, "visit": [1] * N + [2] * N})
    design.join(both).to_csv("long.csv", index=False)
    assert "--groups" in run("map long.csv --outcome visit --out first")[2]
    assert run("map long.csv --outcome visit --groups subject --out out")[::2] == (0, "")
    assert_saved(expected(both, design["visit"], groups=design["subject"]))
    assert load_result("out").clusters["region"].tolist() == ["lh_putamen"]


def test_the_mean_of_each_region(run):
    (REGIONS + np.array([0, 0, 0, 1, 0])).to_csv("changes.csv", index=False)
    assert run("map changes.csv --one-sample --out out")[0] == 0
    assert load_result("out").clusters["region"].tolist() == ["rh_putamen"]


def save_matrices(suffix, write, matrices=MATRICES):
    Path("nets").mkdir()
    for name, matrix in zip(PEOPLE["participant_id"], matrices, strict=True):
        write(f"nets/{name}{suffix}", matrix)
    PEOPLE[::-1].to_csv("nets/people.csv", index=False)
    Path("names.txt").write_text("\n".join(NAMES))
    return "map nets --table nets/people.csv --outcome fluency --overwrite --out out"


@pytest.mark.parametrize(
    ("suffix", "write", "flags"),
    [
        (".csv", lambda path, m: pd.DataFrame(m, NAMES, NAMES).to_csv(path), ""),
        ("_net.txt", np.savetxt, "--region-names names.txt"),
        (".npy", np.save, "--matrices --region-names names.txt"),
        (
            ".mat",
            lambda path, m: savemat(path, {"count": m, "length": m**2}),
            "--matrices --variable count --region-names names.txt",
        ),
    ],
)
def test_a_matrix_a_person(run, suffix, write, flags):
    status, out, _ = run(f"{save_matrices(suffix, write)} {flags}")
    assert status == 0 and re.search(r"1 of the 10 connections.*lh_insula +lh_putamen", out, re.S)
    assert_saved(expected(load_connections(MATRICES, names=NAMES), PEOPLE["fluency"]))


@pytest.mark.allows("taken as pictures", "are not symmetric")
def test_the_advice_on_square_arrays_works(run):
    directed = MATRICES + RNG.normal(size=MATRICES.shape) * (1 - np.eye(5)) / 9
    line = save_matrices(".npy", np.save, directed)
    assert "add --matrices" in run(line)[2]
    _, out, err = run(f"{line} --matrices")
    assert "2 of the 20 connections" in out and "add --symmetrize" in err
    _, out, err = run(f"{line} --matrices --symmetrize")
    assert "1 of the 10 connections" in out and not err


def test_the_mean_of_each_connection(run):
    save_matrices(".npy", np.save, MATRICES + squareform(2.0 * (np.arange(10) == 9)))
    assert run("map 'nets/*.npy' --matrices --one-sample --out out")[0] == 0
    assert load_result("out").clusters[["region_a", "region_b"]].values.tolist() == [["4", "5"]]
    err = run("map nets/sub-01.npy --matrices --one-sample --out other")[2]
    assert "a file for each person" in err
