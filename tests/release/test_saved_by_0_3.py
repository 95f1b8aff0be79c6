"""Results of simulated studies, as release 0.3.0 saved them. They must never be regenerated."""

from pathlib import Path

import pytest

from tiltec_sk.report import load_result, methods_paragraph, save_result

FORMAT_3 = Path(__file__).parents[1] / "report" / "simulated_format_3"


def test_pairs_of_classes_open_whole():
    result = load_result(FORMAT_3 / "pairs_of_classes")
    assert list(result.p_map) == ["anomic - fluent", "anomic - global", "fluent - global"]
    assert result.clusters[["outcome", "region"]].to_numpy().tolist() == [
        ["fluent - global", "parcel 4"]
    ]
    p_values = result.p_map["fluent - global"].get_fdata()
    assert p_values[2, 0, 1] == pytest.approx(0.034771, abs=1e-6)
    assert "fluent - global (n = 119, of which 63 fluent; two-sided)" in methods_paragraph(result)


def test_a_fine_map_of_regions_opens_whole():
    fine_map = load_result(FORMAT_3 / "foci_of_regions")
    assert fine_map.foci["region"].tolist() == ["parcel 4"]
    assert fine_map.foci["effect"].tolist() == pytest.approx([8.466254])
    in_region = fine_map.region_map.get_fdata() == 4
    assert in_region.sum() == 8
    assert (fine_map.credible_map.get_fdata() == in_region).all()


@pytest.mark.parametrize("name", ["pairs_of_classes", "foci_of_regions", "foci", "outcomes"])
def test_each_can_be_saved_again(name, tmp_path):
    result = load_result(FORMAT_3 / name)
    save_result(result, tmp_path / "again")
    assert load_result(tmp_path / "again") == result
