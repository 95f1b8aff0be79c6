"""Names come out as written, against the right labels."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from sklearn.utils import Bunch

from tiltec_sk.io import load_atlas

NAMES = ["Left area 44", "NA", "Gyrus,upper"]


def image_of(*labels):
    return nib.Nifti1Image(np.array([0, *labels], "i2").reshape(-1, 1, 1), np.eye(4))


def read(folder, text, labels=(1, 2, 3)):
    (folder / "names.txt").write_text(text)
    return [load_atlas(image_of(*labels), folder / "names.txt").names[label] for label in labels]


@pytest.mark.parametrize("separator", ",\t;")
@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"ROI Label": [1, 2, 3, 4], "ROI Name": [*NAMES, "x"]}),
        pd.DataFrame({"code": [0, 1, 2, 3], "name": ["background", *NAMES]}, [1, 2, 3, 4]),
        pd.DataFrame({"code": [3, 2, 1], "area": NAMES[::-1], "network": "Visual network, dorsal"}),
        pd.DataFrame({"name": NAMES}),
        pd.DataFrame({"name": NAMES, "size": [70, 80, 90]}, [1, 2, 3]),
        pd.DataFrame({"x": ["Background", *NAMES]}, [1, 2, 3, 4]),
        pd.DataFrame({"name": NAMES[::-1]}, [3, 2, 1]),
        pd.DataFrame({"label": [1, 2, 3], "name": NAMES}).reset_index(),
        pd.Series(NAMES),
    ],
)
def test_exports_with_their_row_numbers(tmp_path, table, separator):
    for quoting in (0, 2):  # as pandas and as R quote
        assert read(tmp_path, table.to_csv(sep=separator, quoting=quoting)) == NAMES
    assert [load_atlas(image_of(1, 2, 3), table).names[label] for label in (1, 2, 3)] == NAMES


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"roi" "name"\n"1" 0 "none"\n"2" 1 "a b"\n"3" 2 "c"\n"4" 3 "d"\n', ["a b", "c", "d"]),
        (
            "1 Left area 44\n2 Right area 44\n3 Left BA 45\n",
            ["Left area 44", "Right area 44", "Left BA 45"],
        ),
        ("1 Area 4\n2 BA 44\n3 V 1\n", ["Area 4", "BA 44", "V 1"]),
        ("1 Pre_L 2001\n2 Pre_R 2002\n3 Sup_L 2101\n", ["Pre_L", "Pre_R", "Sup_L"]),
        (
            "1 0.47 0.07 0.5 Vis 1\n2 1 0 0 Vis 2\n3 0.4 0.1 0.5 Vis_3\n",
            ["Vis 1", "Vis 2", "Vis_3"],
        ),
        ("1 Area 4 9 9 9\n2 Area 6 8 8 8\n3 Area 8 7 7 7\n", ["Area 4", "Area 6", "Area 8"]),
        ('index,name\n1,"Precentral\ngyrus"\n2,b\n3,c\n', ["Precentral gyrus", "b", "c"]),
        ("index,name\n1,44\n2,45\n3,6\n", ["44", "45", "6"]),
        ("1,a,b\n2,c, d\n3,e\n", ["a,b", "c, d", "e"]),
        ("1|501|Pre_L|1\n2|502|Pre_R|1\n3|Fornix|3|2\n", ["Pre_L", "Pre_R", "Fornix"]),
        ("1|501|Pre_L|1\n2|Fornix_L|2|2\n3|Fornix_R|3|2\n", ["Pre_L", "Fornix_L", "Fornix_R"]),
        (
            "1|A|Precentral|1\n2|B|Postcentral|1\n3|Fornix|3|2\n",
            ["Precentral", "Postcentral", "Fornix"],
        ),
        ("1,44,frontal\n2,V1,occipital\n3,V2,occipital\n", ["44", "V1", "V2"]),
        ("Pre_L\nArea 4\n7Networks_Vis_1\n", ["Pre_L", "Area 4", "7Networks_Vis_1"]),
        ('"Name"\n"Background"\n"a b"\n\n"c, d"\n"e"\n', ["a b", "c, d", "e"]),
    ],
)
def test_text_files(tmp_path, text, expected):
    assert read(tmp_path, text) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("index,name,side\n1,,L\n2,,L\n3,,R\n", "no name for the labels 1, 2, 3"),
        ("index,label,name\n0,1,a\n1,2,b\n2,3,c\n3,4,d\n", "could be any of 'index', 'label'"),
        (",name\n0,a\n1,b\n2,c\n3,d\n", "cannot be paired"),
        ("a\nb\nc\nd\n", "4 names without their labels"),
        ("a 3\nb 2\nc 1\n", "a label and a name on every line"),
    ],
)
def test_what_is_in_doubt_is_refused(tmp_path, text, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, text)


@pytest.mark.parametrize("labels", [(1, 2, 3), (2001, 2002, 2101)])
@pytest.mark.allows("labels have gaps")
def test_nilearns_atlases_and_lists(labels):
    image, listed = image_of(*labels), ["Background", *NAMES]
    lut = pd.DataFrame({"index": [0, *labels], "name": listed})
    for given in (
        (image, listed),
        (image, np.array([name.encode() for name in NAMES])),
        (Bunch(maps=image, labels=listed),),
        (Bunch(maps=image, labels=NAMES[::-1], indices=[str(n) for n in labels[::-1]]),),
        (image, Bunch(maps=None, labels=[], lut=lut)),
    ):
        assert load_atlas(*given).names == dict(zip(labels, NAMES, strict=True))


def test_a_list_with_a_region_that_the_image_lacks():
    assert load_atlas(image_of(1, 2), ["Background", *NAMES]).names[2] == NAMES[1]
    assert load_atlas(image_of(1, 3), NAMES).names[3] == NAMES[2]
    assert load_atlas(image_of(1, 3, 4), ["Background", "a", "b", "c", "d"]).names[3] == "c"


def test_minus_one_is_unlabelled_and_shifts_no_name():
    image = image_of(-1, 1, 2, 4)
    for names in (["unknown", *"abcd"], list("abcd"), dict(enumerate("abcd", 1))):
        atlas = load_atlas(image, names)
        assert atlas.names == {1: "a", 2: "b", 3: "c", 4: "d"}
        assert np.ravel(atlas.image.dataobj).tolist() == [0, 0, 1, 2, 4]
    assert np.min(image.dataobj) == -1
    assert load_atlas(image_of(-1, 1), {-1: "a", 1: "b"}).names_at((1, 0, 0)) == ["a"]
    with pytest.raises(ValueError, match="cannot be paired"):
        load_atlas(image_of(-1, 1, 2), list("abc"))


@pytest.mark.parametrize("count", [12, 116])
def test_labels_stored_with_a_scale(tmp_path, count):
    image = nib.Nifti1Image(np.arange(count + 1.0).reshape(-1, 1, 1), np.eye(4))
    image.set_data_dtype("u1")
    nib.save(image, tmp_path / "a.nii")
    atlas = load_atlas(tmp_path / "a.nii", {n: "a" for n in range(count + 1)})
    np.testing.assert_array_equal(np.ravel(atlas.image.dataobj), np.arange(count + 1))
