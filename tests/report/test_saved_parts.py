import json
import os

import nibabel as nib
import numpy as np
import pytest

from tiltec_sk import TiltedECThresholder, threshold_map
from tiltec_sk.report import load_result, methods_paragraph, save_report, save_result

pytestmark = pytest.mark.allows("related to each image's total")


def fit(names, effect=3, **options):
    rng = np.random.default_rng(0)
    y = rng.normal(size=40)
    line, brain = rng.normal(size=(40, 12)), rng.normal(size=(4, 5, 3, 40))
    line[:, 3] += effect * y
    brain[1, 2, 0] += effect * y
    X = dict(zip(names, (line, nib.Nifti1Image(brain, np.eye(4))), strict=False)) or line
    return TiltedECThresholder(**options).fit_transform(X, y)


@pytest.mark.parametrize("effect", [0, 3])
@pytest.mark.parametrize(
    ("names", "options"),
    [
        (("fine", "coarse"), {"smoothing_fwhm": {"fine": 2, "coarse": None}}),
        ((2, 1), {"min_overlap": {1: 0.5, 2: 3}}),
        ((np.float64(0.5), 4), {"search_fwhm": {0.5: [0, 2], 4: [1.5, 3]}}),
        (("../=a", "..\\=A"), {}),
        (("é", "<b>"), {"cluster_forming_p": 0.001, "calibrate": 500}),
        ((), {"search_fwhm": np.array([3, 1])}),
    ],
)
@pytest.mark.allows("leaves nothing out")
def test_parts_and_widths_load_as_they_were(tmp_path, names, options, effect):
    result = fit(names, effect, **options)
    save_result(result, tmp_path / "out")
    loaded = load_result(tmp_path / "out")
    assert loaded == result and list(loaded.p_map) == list(result.p_map)
    assert os.listdir(tmp_path) == ["out"] and methods_paragraph(loaded)


def test_overwriting_leaves_no_map_of_the_earlier_parts(tmp_path):
    save_result(fit("ab"), tmp_path)
    (tmp_path / "p_map_part-mine.npy").write_text("mine")
    save_result(threshold_map(np.zeros(9), fwhm=2), tmp_path, overwrite=True)
    assert [name for name in os.listdir(tmp_path) if "part" in name] == ["p_map_part-mine.npy"]


def test_a_manifest_cannot_name_other_files(tmp_path):
    save_result(fit("ab"), tmp_path)
    manifest = json.loads((tmp_path / "result.json").read_text())
    manifest["entries"][0]["tag"] = "/../p_map"
    (tmp_path / "result.json").write_text(json.dumps(manifest))
    with pytest.raises(ValueError, match="is not the name of a map"):
        load_result(tmp_path)


def test_names_of_parts_stay_text_in_the_report(tmp_path):
    save_report(fit(("<script>", "$x^$")), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page and "<script>" not in page
