import nibabel as nib
import numpy as np
import pytest

from tiltec_sk.io import load_atlas

LAS = nib.affines.from_matvec(np.diag([-2, 2, 2]), [2, 0, 0])
IMAGE = nib.Nifti1Image(np.array([2, 0, 1], np.float32).reshape(3, 1, 1), LAS)


@pytest.mark.parametrize(
    "text",
    [
        "1|A|Area 4|7\r\n2|B|Area 6|8\r\n",
        "index\tname\tcolor\n0\tnone\t#000000\n1\tArea 4\t#ff0000\n2\tArea 6\t#00ff00\n",
        "Name,lobe,size,ID\nArea 4,frontal lobe,5,1\n\nArea 6,frontal lobe,9,2\n",
        "My atlas\n1;Area 4\n2;Area 6\n",
        "1 Area 4\n2   Area 6\n",
        "# colours\n1 Area 4 255 0 0 0\n2 Area 6 0 255 0 0\n",
        '1 255 0 0 1 1 1 "Area 4"\n2 0 255 0 1 1 1 "Area 6"\n',
    ],
)
def test_label_files(tmp_path, text):
    (tmp_path / "labels.txt").write_bytes(text.encode("utf-16"))
    assert load_atlas(IMAGE, tmp_path / "labels.txt").names == {1: "Area 4", 2: "Area 6"}


def test_names_at_millimetres():
    atlas = load_atlas(IMAGE, {0: "background", 1: "left", 2: "right"})
    points = [(x, 0, 0) for x in (-9, -2.9, -0.9, 1.1, 4)]
    assert atlas.names_at(points) == [None, "left", None, "right", None]
    assert atlas.names_at(np.empty((0, 3))) == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 a\n1 b\n", "no name for the labels 2"),
        ("1 a\n1 b\n2 c\n", "twice"),
        ("a\nb\nc\n", "cannot be paired"),
        ("", "a label and a name"),
    ],
)
def test_bad_label_files(tmp_path, text, message):
    (tmp_path / "labels.txt").write_text(text)
    with pytest.raises(ValueError, match=message):
        load_atlas(IMAGE, tmp_path / "labels.txt")


def test_probabilities_are_refused():
    with pytest.raises(ValueError, match="whole-number"):
        load_atlas(nib.Nifti1Image(np.full((2, 2, 2), 0.6), LAS), {1: "a"})


def test_arterial_territories(real_data):
    stem = real_data / "soop/atlas/ArterialAtlas136"
    left, right = load_atlas(f"{stem}.nii.gz", f"{stem}.txt").names_at([(-40, 0, 9), (40, 0, 9)])
    assert left.endswith("middle cerebral artery left")
    assert right.endswith("middle cerebral artery right")
