"""A connectivity matrix a person, in every form. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.io import savemat
from scipy.sparse import csc_array
from scipy.spatial.distance import squareform
from scipy.stats import norm

import tiltec_sk as tt
from tiltec_sk import plotting, report
from tiltec_sk.io import load_connections

RNG = np.random.default_rng(4)
N = 60
NAMES = ["thalamus", "insula", "left putamen", "caudate", "angular"]
EDGES = RNG.normal(size=(N, 10)).round(4)
MATRICES = np.array([squareform(own) + np.eye(5) for own in EDGES])
SCORE = MATRICES[:, 1, 3] + RNG.normal(size=N) / 2
DIRECTED = RNG.normal(size=(N, 5, 5))


def run(X, y=SCORE, **options):
    return tt.TiltedECThresholder(**options).fit_transform(X, y)


def framed(matrix):
    return pd.DataFrame(matrix, NAMES, NAMES)


def test_each_connection_is_tested_once_and_named():
    result = run([framed(own) for own in MATRICES])
    assert result.clusters[["region_a", "region_b"]].values.tolist() == [["insula", "caudate"]]
    assert result.settings["n_locations"] == 10
    np.testing.assert_allclose(result.stat_map, run(EDGES).stat_map, atol=1e-5)
    np.testing.assert_allclose(result.threshold, norm.isf(0.05 / 10), atol=0.02)
    assert "5 regions, without its diagonal" in report.methods_paragraph(result)
    selector = tt.TiltedECSelector().fit(load_connections(MATRICES, names=NAMES), SCORE)
    assert selector.get_feature_names_out().tolist() == ["insula -- caudate"]


@settings(max_examples=5)
@given(order=st.permutations(NAMES), other=st.permutations(NAMES))
def test_the_order_of_regions_changes_nothing(order, other):
    matrices = [framed(own).loc[order, order] for own in MATRICES]
    matrices[7] = framed(MATRICES[7]).loc[other, order]
    plain = tt.TiltedECThresholder(calibrate=400).fit([framed(own) for own in MATRICES], SCORE)
    mixed = run(matrices, calibrate=400)
    np.testing.assert_array_equal(mixed.table()["p"], plain.transform().table()["p"])
    assert set(mixed.clusters.loc[0, ["region_a", "region_b"]]) == {"insula", "caudate"}
    assert plain.transform(matrices) == plain.transform()


def titled(path, matrix):
    path.write_text("Connectome, by tractography\n\n" + framed(matrix).to_csv() + "\nThe end\n")


WRITERS = {
    "bare.csv": lambda path, m: np.savetxt(path, m, delimiter=","),
    "spaces.txt": lambda path, m: np.savetxt(path, m, "%9.4f", header="made by a program"),
    "closed.csv": lambda path, m: np.savetxt(path, m, delimiter=",", newline=",\r\n"),
    "upper.csv": lambda path, m: np.savetxt(path, np.triu(m), delimiter=","),
    "lower.npy": lambda path, m: np.save(path, np.where(np.tri(5, k=-1), m, np.nan)),
    "fisher.npy": lambda path, m: np.save(path, m + np.diag([np.inf] * 5)),
    "sparse.mat": lambda path, m: savemat(path, {"net": csc_array(m), "sizes": np.arange(5)}),
    "numbered.csv": lambda path, m: pd.DataFrame(m).to_csv(path),
    "numbered above.csv": lambda path, m: pd.DataFrame(m).to_csv(path, index=False),
    "named.csv": lambda path, m: framed(m).to_csv(path),
    "named above.tsv": lambda path, m: framed(m).to_csv(path, sep="\t", index=False),
    "named before.csv": lambda path, m: framed(m).to_csv(path, header=False),
    "named, rows numbered.csv": lambda path, m: pd.DataFrame(m, columns=NAMES).to_csv(path),
    "named by R.txt": lambda path, m: framed(m).to_csv(path, sep=" ", index_label=False),
    "named, then by R.csv": lambda path, m: (
        framed(m).rename(columns={"left putamen": "Left.putamen"}).to_csv(path)
    ),
    "named with commas.csv": lambda path, m: framed(m).to_csv(
        path, sep=";", decimal=",", encoding="utf-16"
    ),
    "named, no diagonal.csv": lambda path, m: framed(m + np.diag([np.nan] * 5)).to_csv(path),
    "named under a title.csv": titled,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_every_kind_of_file_gives_the_same_table(kind, tmp_path):
    for number in range(3):
        WRITERS[kind](tmp_path / f"{number + 9} {kind}", MATRICES[number])
    table = load_connections(tmp_path)
    np.testing.assert_allclose(table, EDGES[:3])
    assert table.index[0] == f"9 {kind}"
    first = {"nam": ("thalamus", "insula"), "num": ("0", "1")}.get(kind[:3], ("1", "2"))
    assert table.columns[0] == first


def test_counts_without_a_diagonal_are_not_taken_for_labels(tmp_path):
    (tmp_path / "a.csv").write_text(",9,4\n9,,7\n4,7,\n")
    assert load_connections(tmp_path).values.tolist() == [[9, 4, 7]]


def test_text_files_go_straight_into_a_fit(tmp_path):
    paths = [tmp_path / f"sub-{number}.csv" for number in range(N)]
    for path, matrix in zip(paths, MATRICES, strict=True):
        framed(matrix).to_csv(path)
    assert run(paths) == run(load_connections(MATRICES, names=NAMES))
    with pytest.raises(ValueError, match="is text, which is no format for an image"):
        tt.threshold_map(paths[0], fwhm=2)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "is empty"),
        ("1,2,3\n2,1,4\n", "2 rows of 3 cells"),
        ("0,2,3\n2,0,4\n3,4\n", "line 3, has 2 cells"),
        ("0,2,3\n2,0,x\n3,4,0\n", "line 2: 'x' is not a number"),
        ("0;1,200;3\n1,200;0;4\n3;4;0\n", "thousands or decimals"),
        ("0,2\n2,0\n", "has 2 regions, but"),
        ("0,2,3\n2,0,4\n3,4,0\n", "Only one of"),
        ("a,b,d\n0,2,3\n2,0,4\n3,4,0\n", "differ in the regions 'c', 'd'"),
        ("a,b,b\n0,2,3\n2,0,4\n3,4,0\n", "several regions named 'b'"),
        (",a,b,c\na,0,2,3\nb,2,0,4\nd,3,4,0\n", "name different regions"),
        ("a,b,c\n0,2,3\n0,0,4\n0,0,0\n", "one triangle only"),
    ],
)
def test_a_bad_matrix_is_named(text, said, tmp_path):
    (tmp_path / "1.csv").write_text("a,b,c\n0,2,3\n2,0,4\n3,4,0\n")
    (tmp_path / "2.csv").write_text(text)
    with pytest.raises(ValueError, match=said) as error:
        load_connections(tmp_path)
    assert "2.csv" in str(error.value)


def test_names_come_from_a_file_and_must_fit(tmp_path):
    (tmp_path / "names.txt").write_text("\n".join(f"{k + 1}\t{n}" for k, n in enumerate(NAMES)))
    table = load_connections(MATRICES, names=tmp_path / "names.txt")
    assert table.equals(load_connections(MATRICES, names=NAMES))
    with pytest.raises(ValueError, match="4 names for 5 regions"):
        load_connections(MATRICES, names=NAMES[1:])
    with pytest.raises(ValueError, match="the names given differ"):
        load_connections([framed(MATRICES[0])], names=NAMES[::-1])


def test_two_directions_are_two_tests_unless_averaged():
    with pytest.warns(tt.TiltecWarning, match="not symmetric.*symmetrize=True"):
        table = load_connections(DIRECTED, names=NAMES)
    result = run(table, DIRECTED[:, 3, 1])
    assert result.clusters[["from", "to"]].values.tolist() == [["caudate", "insula"]]
    assert result.settings["n_locations"] == 20
    mean = load_connections(DIRECTED, names=NAMES, symmetrize=True)
    expected = (DIRECTED[:, 3, 1] + DIRECTED[:, 1, 3]) / 2
    np.testing.assert_allclose(mean["insula", "caudate"], expected)


@pytest.mark.parametrize(
    ("arrays", "sign"),
    [
        (MATRICES, "are all symmetric"),
        (np.triu(MATRICES), "fill one triangle only"),
        (DIRECTED * (1 - np.eye(5)), "have the same diagonal"),
    ],
)
@pytest.mark.allows("not symmetric")
def test_bare_squares_stay_pictures_but_not_in_silence(arrays, sign):
    with pytest.warns(tt.TiltecWarning, match=f"{sign}.*load_connections"):
        pictures = run(arrays)
    np.testing.assert_array_equal(pictures.p_map, run(arrays, mask=np.ones((5, 5))).p_map)
    assert "connections tested" in repr(run(load_connections(arrays)))


@pytest.mark.parametrize("columns", [slice(None), [8, 5, 1]])
def test_saved_connections_are_drawn_where_they_belong(columns, tmp_path):
    result = run(load_connections(MATRICES, names=NAMES).iloc[:, columns])
    report.save_result(result, tmp_path / "saved")
    loaded = report.load_result(tmp_path / "saved")
    assert loaded == result and loaded.strongest["region_b"] == "caudate"
    ax = plotting.plot_result(loaded, ax=Figure().subplots())
    names = [label.get_text() for label in ax.get_yticklabels()]
    dots = {(names[int(x)], names[int(y)]) for x, y in ax.collections[0].get_offsets()}
    assert dots == {("insula", "caudate"), ("caudate", "insula")}
    cell = ax.images[0].get_array()[names.index("caudate"), names.index("insula")]
    assert cell == result.score_map.max()
