import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from tiltec_sk import theory

SAMPLE = np.random.default_rng(0).lognormal(size=40)
LAWS = {
    "gaussian": theory.GaussianCGF(3.0),
    "series": theory.CumulantCGF([2.0, 0.3, 0.4]),
    "chi2": theory.ChiSquaredCGF(7),
    "poisson": theory.PoissonCGF(2.0, ndim=3),
    "bubbles": theory.BubblesCGF(0.5, 0.9),
    "sample": theory.SampleCGF(SAMPLE),
    "sum": theory.WeightedSumCGF(theory.SampleCGF(SAMPLE), [2.0, -1.0, -1.0, 0.0]),
    "mixed": theory.WeightedSumCGF([theory.ChiSquaredCGF(3), theory.GaussianCGF()], [-1, 2]),
}


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("order", range(5))
def test_derivatives_match_finite_differences(name, order):
    cgf, tilt, step = LAWS[name], np.array([-0.4, -1e-3, 0.0, 0.05, 0.5]), 1e-5
    slope = (cgf(tilt + step, order) - cgf(tilt - step, order)) / (2 * step)
    assert_allclose(cgf(tilt, order + 1), slope, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("ndim", [1, 2, 3, 5])
def test_bubbles_cumulants_are_equation_7_5(ndim):
    per_resel, p, q, j = 12.0, 0.8, 0.2, np.arange(2, 21)
    labels = (p ** (1.0 - j) + (-1) ** j * q ** (1.0 - j)) / (1 / p + 1 / q) ** (j / 2)
    sparsity = ((4 * np.log(2) / np.pi) ** (ndim / 2) / per_resel) ** (j / 2 - 1)
    cgf = theory.BubblesCGF(per_resel, p, ndim)
    expected = (2 ** (j / 2) / j) ** (ndim / 2) * labels * sparsity
    assert_allclose([cgf.cumulant(order) for order in j], expected, rtol=1e-9)


def test_poisson_cgf_is_an_exponential_integral_in_two_dimensions():
    per_kernel = 0.4 * np.pi / (4 * np.log(2))
    s = np.array([-1e8, -1e3, -30, -1, 0.5, 10, 100, 250])
    expected = per_kernel * (special.expi(s) - np.log(np.abs(s)) - np.euler_gamma - s)
    assert_allclose(theory.PoissonCGF(0.4)(s * np.sqrt(per_kernel / 2)), expected, rtol=1e-9)


def test_sample_cumulants_are_those_of_the_sample():
    cgf = LAWS["sample"]
    assert cgf.variance == pytest.approx(SAMPLE.var())
    assert cgf.cumulant(3) / cgf.variance**1.5 == pytest.approx(stats.skew(SAMPLE))
    assert cgf.cumulant(4) / cgf.variance**2 == pytest.approx(stats.kurtosis(SAMPLE))


def test_sum_of_coin_flips_has_the_binomial_rate():
    n, p, k = 50, 0.2, np.array([1, 9, 25, 49])
    cgf = theory.WeightedSumCGF(theory.SampleCGF([0, 0, 0, 0, 1]), np.ones(n))
    rate = theory.solve_saddlepoint((k - n * p) / np.sqrt(n), cgf).rate
    assert_allclose(rate, special.rel_entr(k, n * p) + special.rel_entr(n - k, n - n * p))


def test_sums_reproduce_the_closed_forms():
    u, p = np.array([-2.0, 0.0, 1.0, 8.0]), 0.75
    squares = theory.WeightedSumCGF(theory.ChiSquaredCGF(1), np.ones(9))
    weights = np.array([1 / p] * 3 + [-1 / (1 - p)]) / np.sqrt(1 / p + 1 / (1 - p))
    trials = theory.WeightedSumCGF(theory.PoissonCGF(5), weights)
    for built, closed in ((squares, theory.ChiSquaredCGF(9)), (trials, theory.BubblesCGF(20, p))):
        assert_allclose(theory.tilted_density(u, 3, built), theory.tilted_density(u, 3, closed))


def test_chi2_saddlepoint_is_that_of_section_6():
    n, u = 9, np.array([[-2.999, -1.0, 0.0], [1e-3, 4.0, 1e4]])
    point = theory.solve_saddlepoint(u, theory.ChiSquaredCGF(n))
    assert_allclose(point.tilt, 3 * u / (2 * (u + 3)))
    assert_allclose(point.rate, 3 * u / 2 - n / 2 * np.log1p(u / 3))
    assert_allclose(point.standardized_tilt, u / np.sqrt(2))


@given(st.sampled_from(sorted(LAWS)), st.floats(-0.999999, 0.999999))
def test_solver_finds_the_root_across_the_support(name, fraction):
    cgf = LAWS[name]
    low, high = np.clip(cgf.support, -1e4, 1e4)
    u = fraction * (high if fraction > 0 else -low)
    assert cgf(theory.solve_saddlepoint(u, cgf).tilt, 1) == pytest.approx(u, rel=1e-9, abs=1e-30)


@pytest.mark.parametrize("per_resel", [1e-4, 0.1, 60, 1e12])
@pytest.mark.parametrize("p_correct", [1e-3, 0.5, 0.999])
def test_solver_survives_extreme_designs(per_resel, p_correct):
    cgf, u = theory.BubblesCGF(per_resel, p_correct), np.sinh(np.linspace(-15, 15, 61))
    assert_allclose(cgf(theory.solve_saddlepoint(u, cgf).tilt, 1), u, rtol=1e-9)


def test_series_is_refused_beyond_its_convex_stretch():
    cgf = theory.CumulantCGF([1.0, -0.25])
    assert theory.solve_saddlepoint(1.5, cgf).tilt == pytest.approx(2.0)
    for law, level in ((cgf, 2.1), (-cgf, -2.1), (theory.CumulantCGF([1, -1.5, 1]), 50.0)):
        with pytest.raises(ValueError, match="not convex"):  # The last is convex again out there.
            theory.tail_probability([0.1, level], law)


def test_a_vanishing_last_cumulant_changes_nothing():
    assert theory.CumulantCGF([1.0, -0.25, 1e-300, 0.0]).support[1] == pytest.approx(2.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.CumulantCGF([0, 1, 0.2]), "Leave out the mean"),
        (lambda: theory.SampleCGF([2, 2]), "two different"),
        (lambda: theory.SampleCGF([1, np.nan]), "finite"),
        (lambda: theory.WeightedSumCGF(LAWS["chi2"], [0, 0]), "not zero"),
        (lambda: theory.WeightedSumCGF([LAWS["chi2"]], [1, 1]), "one term for each"),
        (lambda: theory.solve_saddlepoint(50, LAWS["sample"]), "own range"),
        (lambda: theory.solve_saddlepoint(-3, LAWS["chi2"]), "above -sqrt"),
        (lambda: theory.tilted_density(1, 2, LAWS["sum"]), 'spectral="variance"'),
        (lambda: LAWS["chi2"](5.0), "lie between"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()
