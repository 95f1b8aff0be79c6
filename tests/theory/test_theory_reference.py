"""Published values, and values from an independent implementation, to their printed digits."""

import numpy as np
import pytest

from tiltec_sk import theory

VARIANTS = [
    {"spectral": spectral, "hermite": hermite}
    for spectral in ("variance", "untilted")
    for hermite in ("tilted", "gaussian")
]
GAUSSIAN = {"bubbles_per_resel": np.inf, "p_correct": 0.5}


def square(side, fwhm, n, m, p_correct):
    return {
        "volumes": theory.box_volumes([side, side]),
        "fwhm": fwhm,
        "bubbles_per_resel": n * m * fwhm**2 / side**2,
        "p_correct": p_correct,
    }


def test_section_7_1_threshold_and_terms():
    design = square(256, 14.1, 3000, 16.5, 0.75)
    assert round(theory.bubbles_threshold(0.05, spectral="untilted", **design), 3) == 3.965
    cgf = theory.BubblesCGF(design["bubbles_per_resel"], 0.75)
    roughness = np.sqrt(4 * np.log(2)) / 14.1
    terms = [
        volume * roughness**k * theory.tilted_density(3.965, k, cgf, spectral="untilted")
        for k, volume in enumerate(design["volumes"])
    ]
    assert f"{terms[0]:.1e} {terms[1]:.5f} {terms[2]:.4f}" == "1.4e-05 0.00171 0.0484"


def test_figure_6_gaussian_thresholds():
    levels = theory.bubbles_threshold([0.05, 0.1], volumes=(1, 454, 227**2), fwhm=18.8, **GAUSSIAN)
    assert levels.round(2).tolist() == [3.92, 3.72]


@pytest.mark.parametrize(
    ("per_resel", "digits", "expected"), [(63.6, 3, [3.592, 3.426]), (322, 2, [3.76, 3.58])]
)
def test_figure_6_tilted_thresholds_follow_from_another_density(per_resel, digits, expected):
    design = square(227, 18.8, 3072, 3, 0.76) | {"bubbles_per_resel": per_resel}
    levels = theory.bubbles_threshold([0.05, 0.1], spectral="variance", **design)
    assert levels.round(digits).tolist() == expected


def test_help_text_of_stat4ci_bub_threshold():
    """That program reports the least of the paper's four variants, for each quantity."""
    region = {"volumes": (1, 620, 91200), "fwhm": 24.9766}
    design = {"bubbles_per_resel": 277.03, "p_correct": 0.6827}
    cgf = theory.BubblesCGF(**design)
    peaks = [theory.bubbles_threshold(0.05, **region, **design, **v) for v in VARIANTS]
    level = min(theory.uncorrected_threshold(0.001, cgf, hermite=v["hermite"]) for v in VARIANTS)
    extent = min(theory.extent_threshold(0.05, cgf, level=level, **region, **v) for v in VARIANTS)
    assert VARIANTS[np.argmin(peaks)] == {"spectral": "variance", "hermite": "gaussian"}
    assert (round(min(peaks), 4), round(level, 4)) == (3.8121, 3.0319)
    assert extent == pytest.approx(331.37, rel=1e-3)


@pytest.mark.allows("A forming p of")
def test_chauvin_2005():
    disc = theory.ball_volumes(np.sqrt(36798 / np.pi), 2)
    region = {"volumes": disc, "fwhm": 20 * np.sqrt(8 * np.log(2))}
    assert round(theory.bubbles_threshold(0.05, **region, **GAUSSIAN), 2) == 3.30
    extent = theory.extent_threshold(0.05, theory.GaussianCGF(), level=2.7, **region)
    assert extent == pytest.approx(861.7, rel=1e-3)


@pytest.mark.parametrize(
    ("design", "tail", "expected"),
    [
        ((256, 14.1, 3000, 16.5, 0.75), "upper", [3.916, 3.895, 3.965, 4.126]),
        ((256, 14.1, 3000, 16.5, 0.75), "lower", [-4.356, -4.390, -4.292, -4.126]),
        ((227, 18.8, 3072, 3, 0.76), "upper", [3.619, 3.592, 3.691, 3.916]),
        ((227, 18.8, 3072, 3, 0.76), "lower", [-4.252, -4.308, -4.145, -3.916]),
        ((208, 24, 100, 20, 0.75), "upper", [3.369, 3.347, 3.456, 3.738]),
        ((208, 24, 100, 20, 0.75), "lower", [-4.189, -4.276, -4.028, -3.738]),
    ],
)
def test_thresholds_for_each_spectral_moment(design, tail, expected):
    changes = [{}, {"spectral": "variance"}, {"spectral": "untilted"}, GAUSSIAN]
    levels = [theory.bubbles_threshold(0.05, tail=tail, **square(*design) | c) for c in changes]
    assert np.round(levels, 3).tolist() == expected


@pytest.mark.parametrize(
    ("spectral", "expected"), [("untilted", [0.74, 0.53, 0.39]), ("exact", [1.00, 0.98, 0.98])]
)
def test_chi2_density_ratios(spectral, expected):
    ratios = [
        theory.tilted_density(6, k, theory.ChiSquaredCGF(50), spectral=spectral)
        / (theory.chi2_density(50 + 6 * np.sqrt(50), k, 50) / 2**k)
        for k in (1, 2, 3)
    ]
    assert np.round(ratios, 2).tolist() == expected
