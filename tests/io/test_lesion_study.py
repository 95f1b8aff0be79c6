import gzip
import pickle
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from PIL import Image

from tiltec_sk._utils.messages import TiltecWarning
from tiltec_sk.io import load_lesion_study, load_picture_study

pytestmark = pytest.mark.filterwarnings("error::tiltec_sk.TiltecWarning")
RAS = nib.affines.from_matvec(np.eye(3) * 2, [-7, -9, -5])
LEFT = np.zeros((8, 10, 6), dtype=np.uint8)
LEFT[:2, 2:6, 2:4] = 1


def load(folder, *masks, **options):
    for number, mask in enumerate(masks):
        image = nib.Nifti1Image(mask, RAS) if isinstance(mask, np.ndarray) else mask
        nib.save(image, folder / f"p{number}.nii.gz")
    table = pd.DataFrame({"id": range(len(masks)), "score": range(len(masks))})
    return load_lesion_study(folder, table, outcome="score", **options)


def test_every_spelling_of_a_mask_reads_the_same(tmp_path):
    image = nib.Nifti1Image(LEFT, RAS)
    study = load(
        tmp_path,
        LEFT,
        LEFT * 255,
        LEFT * np.float32(0.99999998),
        np.where(LEFT, 1.0, np.nan),
        LEFT + np.random.default_rng(0).normal(0, 1e-15, LEFT.shape),
        LEFT[..., None].astype(np.int16),
        nib.Nifti1Image(LEFT, RAS + np.diag([1e-5, 0, 0, 0])),
        image.as_reoriented([[0, -1], [1, 1], [2, 1]]),
        image.as_reoriented([[2, -1], [0, 1], [1, -1]]),
    )
    images = pickle.loads(pickle.dumps(study.images))
    assert isinstance(images, Sequence) and len(images[2:]) == 7
    with ThreadPoolExecutor(2) as pool:
        for read in pool.map(images.__getitem__, range(9)):
            np.testing.assert_array_equal(read.dataobj, LEFT, strict=True)
            np.testing.assert_array_equal(read.affine, RAS)


@pytest.mark.parametrize("other", [0.4, 2, -1, 3000, np.inf])
def test_a_graded_mask_needs_a_threshold(tmp_path, other):
    mask = LEFT.astype(np.float32)
    mask[5, 5, 5] = other
    with pytest.raises(ValueError, match=r"p0\.nii\.gz is not a binary mask.*threshold="):
        load(tmp_path, mask).images[0]
    np.testing.assert_array_equal(load(tmp_path, mask, threshold=0.5).images[0].dataobj, mask > 0.5)


@pytest.mark.parametrize(
    ("mask", "message", "size"),
    [(LEFT * 0, "no lesioned", 0), (LEFT * 1e-15, "no lesioned", 0), (1 - LEFT, "Inverted", 464)],
)
def test_doubtful_masks_are_kept_with_a_warning(tmp_path, mask, message, size):
    with pytest.warns(TiltecWarning, match=rf"p0\.nii\.gz.*{message}"):
        assert load(tmp_path, mask).images[0].get_fdata().sum() == size


def test_another_grid_needs_resampling(tmp_path):
    affine = nib.affines.from_matvec(np.eye(3), RAS[:3, 3] - 0.5)
    fine = nib.Nifti1Image(np.kron(LEFT, np.ones((2, 2, 2), np.uint8)), affine)
    masks = (fine.as_reoriented([[0, -1], [1, 1], [2, 1]]), LEFT, LEFT)
    with pytest.raises(ValueError, match=r"p0\.nii\.gz is on another grid"):
        load(tmp_path, *masks)
    np.testing.assert_array_equal(load(tmp_path, *masks, resample=True).images[0].dataobj, LEFT)
    finer = load(tmp_path, *masks, resample=fine).images[1]
    np.testing.assert_array_equal(finer.dataobj, fine.dataobj)
    with pytest.warns(TiltecWarning, match="50.0% of the lesion .* cut off"):
        load(tmp_path, *masks, resample=fine.slicer[:, 9:]).images[1]


def test_data_are_read_on_demand(tmp_path):
    study = load(tmp_path, LEFT)
    path = tmp_path / "p0.nii.gz"
    path.write_bytes(gzip.compress(gzip.decompress(path.read_bytes())[:-9]))
    with pytest.raises(ValueError, match=r"p0\.nii\.gz is truncated"):
        study.images[0]


def test_everyone_left_out_is_listed(tmp_path):
    for name in ("s1.hdr", "s2.nii", "s3.nii", "s4.nii", "._s1.nii"):
        nib.save(nib.Nifti1Image(LEFT * 1, RAS), tmp_path / name)
    table = pd.DataFrame(
        {
            "subject": ["s3", "s2", "s9", None, "s1"],
            "score": [3, None, "withdrew", 5, 1],
            "arm": pd.Categorical(["a", "c", "a", "a", "b"]),
            "site": [1.0, 1, 1, 1, 2],
        }
    )
    before = table.copy()
    with pytest.warns(TiltecWarning, match="Kept 2 and left out 4"):
        study = load_lesion_study(tmp_path, table, outcome="score", confounds="arm", groups="site")
    assert study.ids == ["s3", "s1"]
    pd.testing.assert_series_equal(study.labels, pd.Series([3.0, 1], name="score"))
    pd.testing.assert_frame_equal(
        study.confounds, pd.DataFrame({"arm": ["a", "b"]}, dtype="category")
    )
    assert study.groups.tolist() == ["1", "2"]
    assert dict(zip(study.excluded["id"], study.excluded["reason"], strict=True)) == {
        "s2": "missing score",
        "s9": "no file",
        "position 3": "no identifier",
        "s4.nii": "no row in the table",
    }
    pd.testing.assert_frame_equal(table, before)


def test_the_column_of_identifiers_is_not_guessed(tmp_path):
    load(tmp_path, LEFT, LEFT)
    with pytest.raises(ValueError, match="never matched by order"):
        load_lesion_study(tmp_path, pd.DataFrame({"sex": [0, 1], "y": [1, 2]}), outcome="y")
    table = pd.DataFrame({"id": [0, 1], "code": ["p1", "p0"], "y": [1, 2]})
    with pytest.raises(ValueError, match="different ways"):
        load_lesion_study(tmp_path, table, outcome="y")
    assert load_lesion_study(tmp_path, table, outcome="y", id_column="code").ids == ["p1", "p0"]


def test_order_is_used_only_on_request(tmp_path):
    load(tmp_path, LEFT, LEFT, LEFT)
    scores = tmp_path / "scores.txt"
    scores.write_text("0,5\n-1,25\n2\n\n")
    with pytest.raises(ValueError, match="match_by_order=True"):
        load_lesion_study(tmp_path, scores, outcome="y")
    study = load_lesion_study(tmp_path, scores, outcome="y", match_by_order=True)
    assert study.ids == ["p0.nii.gz", "p1.nii.gz", "p2.nii.gz"]
    assert study.labels.tolist() == [0.5, -1.25, 2]
    with pytest.raises(ValueError, match="3 lines for 2 masks"):
        load_lesion_study(tmp_path / "p[01]*", scores, outcome="y", match_by_order=True)
    (tmp_path / "p1.nii.gz").rename(tmp_path / "p10.nii.gz")
    with pytest.raises(ValueError, match="10 before 2"):
        load_lesion_study(tmp_path, scores, outcome="y", match_by_order=True)


def test_pictures_are_matched_by_name(tmp_path):
    for trial, suffix in ((2, "png"), (10, "TIF")):
        Image.new("L", (4, 3), trial).save(tmp_path / f"mask_{trial}.{suffix}")
    table = pd.DataFrame({"trial": [10, 2], "hit": [1, 0]})
    study = load_picture_study(tmp_path, table, outcome="hit", id_column="trial")
    assert study.images.shape == (2, 3, 4) and study.images[:, 0, 0].tolist() == [10, 2]
    Image.new("I;16", (4, 3)).save(tmp_path / "mask_2.png")
    with pytest.raises(ValueError, match=r"mask_2\.png is .* uint16"):
        load_picture_study(tmp_path, table, outcome="hit", id_column="trial")


def test_soop(real_data):
    folder = real_data / "soop"
    with pytest.warns(TiltecWarning, match="240: no file; 184: no row"):
        study = load_lesion_study(folder / "lesions", folder / "participants.tsv", outcome="nihss")
    assert len(study.images) == 944
    assert [p.name for p in study.images.paths] == [f"bwsr{i}_lesion.nii.gz" for i in study.ids]
    table = pd.read_csv(folder / "participants.tsv", sep="\t", index_col=0)
    assert study.labels.tolist() == table.loc[study.ids, "nihss"].tolist()


def test_mricron(real_data):
    folder = real_data / "mricron"
    study = load_lesion_study(folder, folder / "continuous.val", outcome="cancel")
    assert study.ids == [f"{n}.voi" for n in range(1, 25)]
    stored = nib.Nifti1Image.from_bytes(gzip.decompress((folder / "10.voi").read_bytes()))
    np.testing.assert_array_equal(study.images[9].dataobj, stored.get_fdata() > 0)


def test_lesymap(real_data):
    folder = real_data / "lesymap"
    study = load_lesion_study(
        folder / "lesions", folder / "behavior.txt", outcome="score", match_by_order=True
    )
    np.testing.assert_array_equal(study.labels, np.loadtxt(folder / "behavior.txt"))
    assert (sum(image.dataobj for image in study.images) >= 14).sum() == 326_828
