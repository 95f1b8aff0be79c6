import nibabel as nib
import numpy as np
import pytest
from scipy.stats import norm
from skimage.io import imread

from tiltec_sk import TiltecWarning, theory, threshold_map
from tiltec_sk.report import methods_paragraph

SIGMA, FWHM = 4, 4 * 2.354820045
DESIGN = {"volumes": theory.box_volumes((96, 96)), "fwhm": FWHM}


@pytest.fixture
def z(noise):
    bump = np.exp(-((np.indices((96, 96)) - 30) ** 2).sum(axis=0) / 60)
    return noise(1, SIGMA, 96, 96)[0] + 5 * bump - 6 * bump[::-1]


@pytest.mark.allows("A forming p of")
def test_the_published_stat4ci_analysis(real_data):
    image, mask = (real_data / "stat4ci" / name for name in ("GenderCi.tiff", "faceMask.tif"))
    data, outside = imread(image).astype(float), imread(mask) == 0
    z, options = (data - data[outside].mean()) / data[outside].std(), {"mask": mask, "fwhm": 47.096}
    result = threshold_map(z, cluster_forming_p=norm.sf(2.7), **options)
    assert round(result.threshold, 2) == 3.30 and result.clusters["size"].tolist() == [993, 932]
    with pytest.warns(TiltecWarning, match="does not look like a Z map"):
        threshold_map(image, **options)


@pytest.mark.parametrize("per_resel", [np.inf, 40])
@pytest.mark.parametrize(("alternative", "tail"), [("greater", "upper"), ("less", "lower")])
def test_p_values_are_the_theorys(z, per_resel, alternative, tail):
    law = {"bubbles_per_resel": per_resel, "p_correct": 0.75}
    result = threshold_map(z, fwhm=FWHM, alternative=alternative, **law if per_resel < 99 else {})
    expected = theory.bubbles_pvalue(z, tail=tail, **DESIGN, **law)
    small = expected < 0.5
    assert small.any() and not result.warnings
    np.testing.assert_allclose(result.p_map[small], expected[small], rtol=0.01)
    critical = theory.bubbles_threshold(0.05, tail=tail, **DESIGN, **law)
    assert result.settings["critical_z"] == [pytest.approx(critical, abs=0.002)]
    assert "finished Z map" in methods_paragraph(result)


def test_cluster_p_values_are_the_theorys(z):
    one = threshold_map(z, fwhm=FWHM, cluster_forming_p=0.001).clusters
    expected = theory.extent_pvalue(
        one["size"], theory.GaussianCGF(), level=norm.isf(0.001), **DESIGN
    )
    np.testing.assert_allclose(one["cluster_p"], expected, rtol=1e-6)
    two = threshold_map(z, fwhm=FWHM, cluster_forming_p=0.002, alternative="two-sided").clusters
    np.testing.assert_allclose(two[two["sign"] > 0]["cluster_p"], 2 * expected, rtol=0.01)


def test_two_parts_share_the_rate(z):
    joint = threshold_map({"a": z, "b": -z}, fwhm=FWHM)
    assert joint.threshold == pytest.approx(threshold_map(z, fwhm=FWHM, p=0.025).threshold)


def test_a_brain_map_is_measured_in_mm_without_its_background(noise):
    data = np.pad(noise(1, 2, 20, 24, 16)[0], 5)
    data[10, 10, 10] = 0
    result = threshold_map(nib.Nifti1Image(data, np.diag([2.0, 3, 4, 1])), fwhm=12)
    volumes = theory.box_volumes((40, 72, 64))
    expected = theory.expected_euler(
        result.threshold, theory.GaussianCGF(), volumes=volumes, fwhm=12
    )
    assert expected == pytest.approx(0.05, rel=0.01) and result.settings["n_locations"] == 7680


@pytest.mark.parametrize(
    "spoil", [lambda z: z / 20, lambda z: 8 * z, lambda z: z + 9, norm.sf, abs]
)
@pytest.mark.allows("not look like a Z map")
def test_other_maps_are_pointed_out(z, spoil):
    assert "does not look like a Z map" in threshold_map(spoil(z), fwhm=FWHM).warnings[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fwhm": 0}, "positive width"),
        ({"fwhm": (3, 4, 5)}, "each of the map's 2 axes"),
        ({"fwhm": 5, "p_correct": 0.7}, "or neither"),
        ({"fwhm": 5, "mask": np.ones((9, 9), bool)}, "The mask has shape"),
    ],
)
def test_refusals(z, options, words):
    with pytest.raises(ValueError, match=words):
        threshold_map(z, **options)
