import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import ndimage

from tiltec_sk import theory
from tiltec_sk._utils.messages import TiltecWarning

DESIGN = {"volumes": (1, 454, 227**2), "fwhm": 18.8, "bubbles_per_resel": 63.6, "p_correct": 0.76}

designs = st.fixed_dictionaries(
    {
        "volumes": st.lists(st.floats(0, 300), min_size=1, max_size=3).map(theory.box_volumes),
        "fwhm": st.floats(2, 60),
        "bubbles_per_resel": st.floats(-1, 5).map(lambda power: 10**power),
        "p_correct": st.floats(0.02, 0.98),
        "spectral": st.sampled_from(["exact", "variance", "untilted"]),
        "hermite": st.sampled_from(["tilted", "gaussian"]),
    }
)


@given(designs)
@example({"volumes": [1, 2], "fwhm": 2, "bubbles_per_resel": 1, "p_correct": 1 / 32})
def test_pvalue_is_a_falling_probability(design):
    log_p = theory.bubbles_pvalue(np.sinh(np.linspace(-4, 6, 150)), log=True, **design)
    assert np.isfinite(log_p).all()
    assert log_p.max() <= 0
    assert np.diff(log_p).max() <= 1e-9


@given(designs, st.floats(-100, -0.5), st.sampled_from(["upper", "lower"]))
def test_threshold_inverts_pvalue(design, power, tail):
    u = theory.bubbles_threshold(10**power, tail=tail, **design)
    log_p = theory.bubbles_pvalue(u, tail=tail, log=True, **design)
    assert log_p == pytest.approx(power * np.log(10), rel=1e-7)


def test_lower_tail_is_the_upper_tail_of_swapped_labels():
    u = np.array([-1.0, 3.0, 4.5, 30.0])
    swapped = theory.bubbles_pvalue(u, **DESIGN | {"p_correct": 0.24})
    assert_allclose(theory.bubbles_pvalue(-u, tail="lower", **DESIGN), swapped)


def test_pvalue_is_one_where_the_expected_ec_is_negative_and_never_zero():
    p = theory.bubbles_pvalue([-1.0, 0.0, 1e3], **DESIGN)
    assert p[0] == p[1] == 1
    assert 0 < p[2] < 1e-300


def test_holes_cannot_push_the_pvalue_below_the_pointwise_one():
    sieve = DESIGN | {"volumes": (-50, 1, 1)}
    pointwise = theory.tilted_density(3.0, 0, theory.BubblesCGF(63.6, 0.76))
    assert theory.bubbles_pvalue(3.0, **sieve) == pytest.approx(pointwise)


def test_many_bubbles_approach_gaussian_theory():
    levels = [
        theory.bubbles_threshold(0.05, **DESIGN | {"bubbles_per_resel": b}) for b in (1e12, np.inf)
    ]
    assert levels[0] == pytest.approx(levels[1], abs=1e-5)


def test_ratios_7_11_and_7_13():
    u, design = 3.5, {"bubbles_per_resel": 63.6, "p_correct": 0.76}
    point = theory.solve_saddlepoint(u, theory.BubblesCGF(**design))
    ratio = np.exp(u**2 / 2 - point.rate) * point.tilt / (np.sqrt(point.tilted_variance) * u)
    assert theory.bubbles_ratio(u, spectral="untilted", **design) == pytest.approx(ratio)
    tilted = theory.bubbles_ratio(u, spectral="variance", **design)
    assert tilted == pytest.approx(point.tilted_variance * ratio)


def test_error_rates_on_simulated_sparse_bubbles():
    side, fwhm, per_resel, p = 48, 6.0, 3.0, 0.75
    sigma, torus, per_pixel = fwhm / np.sqrt(8 * np.log(2)), 60, per_resel / fwhm**2
    rng, size = np.random.default_rng(0), (4000, torus, torus)
    signed = rng.poisson(per_pixel * p, size) / p - rng.poisson(per_pixel * (1 - p), size) / (1 - p)
    z = ndimage.gaussian_filter(signed, sigma, mode="wrap", axes=(1, 2))[:, :side, :side]
    z /= z.std()
    design = {"volumes": theory.box_volumes([side, side]), "fwhm": fwhm, "p_correct": p}

    def rate(tail, b):
        u = theory.bubbles_threshold(0.05, tail=tail, bubbles_per_resel=b, **design)
        return (z >= u if tail == "upper" else z <= u).any(axis=(1, 2)).mean()

    assert 0.035 < rate("upper", per_resel) < 0.06
    assert 0.035 < rate("lower", per_resel) < 0.06
    assert rate("lower", np.inf) > 0.3

    cgf = theory.BubblesCGF(per_resel, p)
    level = theory.uncorrected_threshold(0.001, cgf)
    extent = theory.extent_threshold(0.05, cgf, level=level, volumes=design["volumes"], fwhm=fwhm)
    sizes = (np.bincount(ndimage.label(field >= level)[0].ravel())[1:] for field in z)
    assert 0.025 < np.mean([(size >= extent).any() for size in sizes]) < 0.06


@pytest.mark.parametrize("sides", [[500], [200, 100], [60, 60, 60]])
def test_extent_pvalue_inverts_its_threshold(sides):
    cgf, p = theory.BubblesCGF(20, 0.7, len(sides)), np.array([0.05, 1e-4, 1e-200])
    options = {"level": 3.0, "volumes": theory.box_volumes(sides), "fwhm": 5}
    extent = theory.extent_threshold(p, cgf, **options)
    assert_allclose(theory.extent_pvalue(extent, cgf, **options), p)
    assert_allclose(theory.extent_pvalue(extent, cgf, log=True, **options), np.log(p))
    assert -np.inf < theory.extent_pvalue(1e9, cgf, log=True, **options) < -1000


def test_extent_at_very_high_and_low_forming_levels():
    cgf, region = theory.GaussianCGF(), {"volumes": theory.box_volumes([50] * 3), "fwhm": 5}
    assert theory.extent_threshold(0.05, cgf, level=50, **region) == 0
    with pytest.warns(TiltecWarning, match="clusters merge"):
        theory.extent_threshold(0.05, cgf, level=theory.uncorrected_threshold(0.002, cgf), **region)
    with pytest.raises(ValueError, match="Raise level"):
        theory.extent_threshold(0.05, cgf, level=0.001, **region)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"p": 5}, "not a percentage"),
        ({"p_correct": 75}, "not a percentage"),
        ({"p_correct": 1}, "strictly between"),
        ({"volumes": 51529}, "box_volumes"),
        ({"volumes": [51529]}, "box_volumes"),
        ({"volumes": [1, 2, -3]}, "no region"),
        ({"fwhm": 0}, "positive"),
        ({"fwhm": [5, 100]}, "one number"),
        ({"bubbles_per_resel": np.nan}, "finite"),
        ({"spectral": "tilted"}, "one of"),
        ({"hermite": "u"}, "one of"),
        ({"tail": "both"}, "one of"),
    ],
)
def test_bad_designs_are_explained(change, message):
    with pytest.raises(ValueError, match=message):
        theory.bubbles_threshold(**{"p": 0.05} | DESIGN | change)


def test_a_shape_given_as_volumes_is_pointed_out():
    with pytest.warns(TiltecWarning, match="image's shape"):
        theory.bubbles_threshold(0.05, **DESIGN | {"volumes": (227, 227)})
