"""Sessions, other formats, and masks that are graded or labelled."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from tiltec_sk import TiltecWarning, TiltedECThresholder
from tiltec_sk.io import load_lesion_study

AFFINE = nib.affines.from_matvec(np.diag([-2.0, 2, 3]), [5, -4, -6])
TABLE = pd.DataFrame({"participant_id": ["sub-01", "sub-02", "sub-03"], "y": [3.0, 1, 2]})


def mask(size, level=1, dtype="u1"):
    data = np.zeros((5, 6, 4), dtype)
    data.flat[:size] = level
    return data


def write(folder, name, data):
    (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
    kind = nib.MGHImage if ".mg" in name else nib.Nifti1Image
    nib.save(kind(data, AFFINE), path)
    return path


def sizes(study):
    return [image.get_fdata().sum() for image in study.images]


@pytest.fixture(
    params=[
        "sub-0{0}_ses-0{1}_mask.nii",
        "sub-0{0}/ses-0{1}/anat/mask.nii",
        "ses-0{1}/sub-0{0}.nii",
    ]
)
def sessions(tmp_path, request):
    pairs = [(patient, session) for patient in (1, 2, 3) for session in (1, 2)]
    return [
        write(tmp_path, request.param.format(*pair), mask(10 * pair[1] + pair[0])) for pair in pairs
    ]


@pytest.mark.parametrize("ids", ["files", "patients", "a session column"])
@pytest.mark.allows("and left out")
def test_two_sessions_are_refused_until_one_is_chosen(tmp_path, sessions, ids):
    long = TABLE.loc[TABLE.index.repeat(2)].assign(y=np.arange(6.0))
    table, expected = {
        "files": (long.assign(participant_id=[str(path) for path in sessions]), [1, 3, 5]),
        "patients": (TABLE, [3, 1, 2]),
        "a session column": (long.assign(session_id=["ses-01", "ses-02"] * 3), [1, 3, 5]),
    }[ids]
    with pytest.raises(ValueError, match="session="):
        load_lesion_study(sessions, table, outcome="y")
    for session in (2, "02", "ses-02"):
        study = load_lesion_study(sessions, table, outcome="y", session=session)
        assert sizes(study) == [21, 22, 23] and study.labels.tolist() == expected
        assert set(study.excluded["reason"]) == {"another session"}
    with pytest.raises(ValueError, match="sessions are '1', '2'"):
        load_lesion_study(sessions, table, outcome="y", session=3)


def test_sessions_may_be_compared_within_each_patient(sessions):
    table = pd.DataFrame(
        {"file": map(str, sessions), "y": np.arange(6.0), "who": [*"aabbcc"], "site": [*"aaaabb"]}
    )
    assert (
        len(load_lesion_study(sessions, table, outcome="y", groups="who", id_column="file").ids)
        == 6
    )
    with pytest.raises(ValueError, match="one patient"):
        load_lesion_study(sessions, table, outcome="y", groups="site", id_column="file")


@pytest.mark.filterwarnings("error::tiltec_sk.TiltecWarning")
@pytest.mark.parametrize("joint", "-_")
def test_a_site_in_the_label_makes_no_repeat(tmp_path, joint):
    ids = [f"sub-{site}{joint}{number}" for site in "AB" for number in (1, 2)]
    for name in ids:
        write(tmp_path, f"{name}_lesion.nii", mask(3))
    assert (
        load_lesion_study(tmp_path, pd.DataFrame({"id": ids, "y": range(4)}), outcome="y").ids
        == ids
    )


def test_one_label_at_two_sites_is_only_pointed_out(tmp_path):
    files = [write(tmp_path, f"{name}.nii", mask(3)) for name in ("a/sub-1", "b/sub-1", "b/sub-2")]
    with pytest.warns(TiltecWarning, match="may be of one patient"):
        load_lesion_study(
            files, pd.DataFrame({"file": map(str, files), "y": [1, 2, 3]}), outcome="y"
        )


@pytest.mark.parametrize("suffix", [".mgz", ".mgh", ".nii.bz2"])
@pytest.mark.allows("too small to reach significance")
def test_what_nibabel_reads(tmp_path, suffix):
    files = [write(tmp_path, f"sub-0{n}{suffix}", mask(n, dtype="f4")) for n in (1, 2, 3)]
    write(tmp_path, "sub-02.nii", mask(7))  # a converted twin is the one that is used
    study = load_lesion_study(tmp_path, TABLE, outcome="y")
    assert sizes(study) == [1, 7, 3] and study.excluded.empty
    np.testing.assert_allclose(study.images[0].affine, AFFINE)
    for X in (files, [nib.load(file) for file in files]):
        assert TiltedECThresholder().fit(X, [1, 2, 4]).overlap_.get_fdata().sum() == 6
    files[0].write_bytes(files[0].read_bytes()[:30])
    with pytest.raises(ValueError, match=r"sub-01.*damaged"):
        TiltedECThresholder().fit(files, [1, 2, 4])


@pytest.mark.parametrize("suffix", [".nrrd", ".seg.nrrd", ".mha"])
def test_itk_formats_get_a_way_to_convert(tmp_path, suffix):
    files = [tmp_path / f"sub-0{n}{suffix}" for n in (1, 2, 3)]
    for file in files:
        file.write_bytes(b"NRRD0004")
    for call in (
        lambda: load_lesion_study(tmp_path, TABLE, outcome="y"),
        lambda: TiltedECThresholder().fit(files, [1, 2, 4]),
        lambda: TiltedECThresholder(mask=files[0]).fit(np.eye(3), [1, 2, 4]),
    ):
        with pytest.raises(ValueError, match=r"Convert it to NIfTI.*SimpleITK"):
            call()


@pytest.mark.filterwarnings("error::tiltec_sk.TiltecWarning")
def test_graded_maps_keep_their_values(tmp_path, rng):
    maps = rng.random((3, 5, 6, 4)).astype("f4")
    maps[0, 0] = np.nan
    for name, data in zip(TABLE["participant_id"], maps, strict=True):
        write(tmp_path, f"{name}.nii", data)
    with pytest.raises(ValueError, match="graded=True to keep the values"):
        load_lesion_study(tmp_path, TABLE, outcome="y").images[0]
    study = load_lesion_study(tmp_path, TABLE, outcome="y", graded=True)
    np.testing.assert_array_equal([image.dataobj for image in study.images], maps)
    with pytest.raises(ValueError, match="not whole-number labels"):
        load_lesion_study(tmp_path, TABLE, outcome="y", lesion_labels=1).images[0]
    with pytest.raises(ValueError, match="only one of"):
        load_lesion_study(tmp_path, TABLE, outcome="y", graded=True, threshold=0.5)


@pytest.mark.parametrize("scale", [1, 0.99999])
def test_labels_are_picked(tmp_path, scale):
    for n in (1, 2, 3):
        write(tmp_path, f"sub-0{n}.nii", (mask(n, 2) + mask(10) + mask(15)) * np.float32(scale))
    with pytest.raises(ValueError, match=r"lesion_labels=\[1\] to choose among its labels 1, 2, 4"):
        load_lesion_study(tmp_path, TABLE, outcome="y").images[0]
    assert sizes(load_lesion_study(tmp_path, TABLE, outcome="y", lesion_labels=4)) == [1, 2, 3]
    assert sizes(load_lesion_study(tmp_path, TABLE, outcome="y", lesion_labels=[1, 4])) == [6, 7, 8]
