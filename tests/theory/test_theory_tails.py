import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from tiltec_sk import theory

# The largest relative error against chi-squared with 30 degrees of freedom, in either tail.
TOLERANCES = {
    "robinson": 0.1,
    "signed-root": 0.35,
    "daniels": 0.03,
    "lugannani-rice": 2e-3,
    "lugannani-rice-second": 1e-4,
    "integrated": 7e-3,
    "integrated-second": 1e-4,
    "normalized": 1e-8,
}
LEVELS = np.array([-3.0, -1.0, -1e-3, -1e-12, 0.0, 1e-200, 1e-7, 0.01, 0.03, 1.0, 6.0])


@pytest.mark.parametrize("method", TOLERANCES)
def test_both_tails_of_chi2_through_zero(method):
    cgf, y = theory.ChiSquaredCGF(30), 30 + np.sqrt(30) * LEVELS
    upper = theory.tail_probability(LEVELS, cgf, method=method)
    lower = theory.tail_probability(-LEVELS, -cgf, method=method)
    assert_allclose(upper, stats.chi2.sf(y, 30), rtol=TOLERANCES[method])
    assert_allclose(lower, stats.chi2.cdf(y, 30), rtol=TOLERANCES[method])


@pytest.mark.parametrize("method", TOLERANCES)
def test_every_method_is_exact_for_a_gaussian_field(method):
    u = np.array([-8.0, -0.5, 0.0, 1e-3, 2.0, 200.0])
    log_p = theory.tail_probability(u, theory.GaussianCGF(4.0), method=method, log=True)
    assert_allclose(log_p, stats.norm.logsf(u / 2), rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("method", [m for m in TOLERANCES if m.startswith(("r", "s", "d", "l"))])
def test_tail_is_smooth_across_zero(method):
    u = np.linspace(-0.05, 0.05, 201)
    steps = np.diff(theory.tail_probability(u, theory.BubblesCGF(10, 0.8), method=method))
    assert steps.max() < 0
    assert np.abs(np.diff(steps)).max() < 1e-3 * np.abs(steps).min()


def test_bubbles_tails_match_the_inverted_characteristic_function():
    per_kernel, p, u = 10 * np.pi / (4 * np.log(2)), 0.75, np.array([-4.0, -1.0, 0.0, 2.0, 3.5])
    shares = np.array([p, 1 - p])
    peaks = [1, -1] / shares / np.sqrt(per_kernel / 2 * np.sum(1 / shares))

    def gil_pelaez(t):
        sine, cosine = special.sici(t * np.abs(peaks))
        real = cosine - np.log(t * np.abs(peaks)) - np.euler_gamma
        exponent = per_kernel * shares @ (real + 1j * np.sign(peaks) * sine)
        return np.exp(exponent - 1j * t * u).imag / (np.pi * t)

    exact = 0.5 + integrate.quad_vec(gil_pelaez, 0, 200, epsabs=1e-10)[0]
    cgf = theory.BubblesCGF(10, p)
    for method in ("lugannani-rice", "integrated-second", "normalized"):
        assert_allclose(theory.tail_probability(u, cgf, method=method), exact, rtol=0.03)
    assert_allclose(theory.normal_score(u, cgf), stats.norm.isf(exact), atol=0.01)


def test_score_matches_chi2_quantiles_far_out():
    u = np.r_[LEVELS, 100.0]
    expected = stats.norm.isf(stats.chi2.sf(30 + np.sqrt(30) * u, 30))
    assert_allclose(theory.normal_score(u, theory.ChiSquaredCGF(30)), expected, atol=1e-3)


@pytest.mark.parametrize("method", ["lugannani-rice", "normalized"])
def test_log_tail_does_not_underflow(method):
    log_p = theory.tail_probability(2000.0, theory.ChiSquaredCGF(4), method=method, log=True)
    assert log_p == pytest.approx(np.log(2003) - 2002, abs=0.3)  # (1 + y/2) exp(-y/2)


def test_uncorrected_threshold_inverts_the_tail_near_a_bound():
    cgf, p = -theory.ChiSquaredCGF(10), np.array([0.9, 0.5, 1e-3, 1e-12])
    assert_allclose(theory.tilted_density(theory.uncorrected_threshold(p, cgf), 0, cgf), p, 1e-6)


def test_an_expansion_that_is_no_probability_is_refused():
    with pytest.raises(ValueError, match="not a probability"):
        theory.tail_probability(0.0, theory.ChiSquaredCGF(0.05))


def test_a_density_cut_short_is_not_integrated():
    with pytest.raises(ValueError, match="cannot be integrated"):
        theory.tail_probability(1.0, theory.CumulantCGF([1, -0.25]), method="integrated")
