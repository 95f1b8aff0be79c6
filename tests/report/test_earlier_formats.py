"""The folders hold simulated data, as releases saved them. They must never be regenerated."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from tiltec_sk._spaces.maps import flat
from tiltec_sk.report import load_result, methods_paragraph, save_report, save_result

VERSION_1, VERSION_2, VERSION_3 = (
    Path(__file__).parent / f"simulated_format_{k}" for k in (1, 2, 3)
)
FOLDERS = [*(VERSION_1 / name for name in ("numpy", "nifti"))]
FOLDERS += [VERSION_2 / name for name in ("parts", "surface", "regions", "plane", "volume")]
FOLDERS += [VERSION_2 / name for name in ("widths", "finished", "population")]
OBLIQUE = nib.affines.from_matvec(
    nib.eulerangles.euler2mat(0.3, 0.1, 0.2) @ np.diag([-1.1, 2, 3]), [90.123456789, -20.1, 5]
)


def test_format_version_1_still_opens():
    array, brain = (load_result(VERSION_1 / name) for name in ("numpy", "nifti"))
    assert np.flatnonzero(array.p_map <= 0.05).tolist() == [0, 1, 2]
    assert array.mask.dtype == bool and array.clusters["size"].tolist() == [3]
    assert brain.clusters["peak_region"].tolist() == ["=NA"]
    assert np.allclose(brain.p_map.affine, OBLIQUE)
    assert brain.p_map.get_fdata().min() == brain.clusters["peak_p"][0]
    assert "40 images" in methods_paragraph(brain)
    assert array.effect_map is None and brain.effect_map is None


def test_format_version_2_still_opens():
    parts, surface, regions = map(load_result, FOLDERS[2:5])
    assert {part: list(maps) for part, maps in parts.p_map.items()} == {
        "line": [0, 2],
        "brain": [0],
    }
    assert parts.strongest[["part", "fwhm", "peak_0"]].tolist() == ["line", 0, 3]
    assert parts.effect_map["brain"][0].shape == (3, 2, 2)
    assert surface.clusters[["hemisphere", "vertex"]].to_numpy().tolist() == [["right", 2]]
    assert surface.tfce_map.data.parts["right"][2] == surface.clusters["peak_tfce"][0]
    assert len(surface.p_map.mesh.parts["left"].faces) == 8
    assert regions.clusters["region"].tolist() == ["middle"]
    assert regions.q_map.get_fdata()[1, 0, 0] == regions.clusters["peak_q"][0]


def test_lattices_of_format_version_2_still_open():
    plane, volume, widths, finished, population = map(load_result, FOLDERS[5:])
    assert plane.clusters.empty and plane.strongest["p"] == 0.457
    assert volume.strongest[["x", "y", "z"]].tolist() == [2, -1, 9]
    assert volume.label_map.get_fdata()[1, 1, 1] == 1
    assert list(widths.p_map) == [0, 2] and widths.label_map[0][4] == 1
    assert finished.threshold == pytest.approx(2.93222) and finished.effect_map is None
    assert "16 observers, with 75 trials each" in methods_paragraph(population)


def test_format_version_3_opens():
    found, joint = (load_result(VERSION_3 / name) for name in ("foci", "outcomes"))
    assert found.foci[["x", "y", "z"]].to_numpy().tolist() == [[2, 0, 2]]
    assert found.probability_map.get_fdata()[1, 0, 1] > 0.8 and "60 images" in methods_paragraph(
        found
    )
    assert sorted(joint.peaks()[["outcome", "peak_0"]].to_numpy().tolist()) == [
        ["errors", 8],
        ["naming", 3],
    ]
    assert "naming (n = 55" in methods_paragraph(joint)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_what_was_saved_can_be_listed_reported_and_saved_again(folder, tmp_path):
    result = load_result(folder)
    assert result.strongest["p"] == flat(result.p_map).min()
    assert result.peaks()["p"][:1].tolist() == result.clusters["peak_p"][:1].tolist()
    save_report(result, tmp_path / "report.html")
    assert result.description in (tmp_path / "report.html").read_text(encoding="utf-8")
    save_result(result, tmp_path / "again")
    assert load_result(tmp_path / "again") == result
