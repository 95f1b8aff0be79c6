import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tiltec_sk import theory

pytestmark = pytest.mark.filterwarnings("ignore:In the future extra properties:FutureWarning")


@pytest.fixture(scope="module")
def rft():
    return pytest.importorskip("nipy.algorithms.statistics.rft")


@pytest.mark.parametrize("k", range(6))
def test_gaussian_densities_match_nipy(rft, k):
    u = np.linspace(-4.1, 7, 12)
    expected = rft.Gaussian().density(u, k)
    assert_allclose(theory.gaussian_density(u, k), expected, rtol=1e-10)
    assert_allclose(theory.gaussian_density(2 * u, k, variance=4), expected / 2**k, rtol=1e-10)
    assert_allclose(theory.tilted_density(2 * u, k, theory.GaussianCGF(4)), expected / 2**k, 1e-10)


@pytest.mark.parametrize("k", range(5))
@pytest.mark.parametrize("df", [1, 2, 5, 20])
def test_chi2_densities_match_nipy(rft, k, df):
    y = np.linspace(0.3, 60, 12)
    assert_allclose(theory.chi2_density(y, k, df), rft.ChiSquared(df).density(y, k), 1e-8, 1e-12)


@pytest.mark.parametrize("k", range(4))
def test_logs_do_not_underflow(k):
    """Chi-squared with one degree of freedom is the two tails of a Gaussian field."""
    z = np.array([3.0, 30.0, 40.0, 500.0])
    expected = np.log(2) + theory.gaussian_density(z, k, log=True)
    assert np.isfinite(expected).all()
    assert_allclose(theory.chi2_density(z**2, k, 1, log=True), expected, rtol=1e-12)


def test_negative_densities_have_no_log_and_chi2_has_no_negative_levels():
    assert np.isnan(theory.gaussian_density(-1, 2, log=True))
    assert [theory.chi2_density(-1, k, 3) for k in range(3)] == [1, 0, 0]


def test_chi2_density_keeps_its_digits_at_high_order_and_many_components():
    n = 10**8
    density = theory.chi2_density(n + 6 * np.sqrt(n), 7, n) / 2**7
    assert density == pytest.approx(theory.gaussian_density(6, 7, variance=2), rel=0.01)


def log_ratios(approximation, k, alpha):
    """Compare with the exact chi-squared density along u = 4 n^(1/2 - alpha)."""
    sizes, ratios = 10 ** np.arange(5, 9), []
    for n in sizes:
        u = 4 * n ** (0.5 - alpha)
        exact = theory.chi2_density(n + np.sqrt(n) * u, k, n, log=True) - k * np.log(2)
        ratios.append(approximation(u, k, n) - exact)
    return np.array(ratios), np.polyfit(np.log(sizes), np.log(np.abs(ratios)), 1)[0]


def tilted(u, k, n):
    return theory.tilted_density(u, k, theory.ChiSquaredCGF(n), spectral="untilted", log=True)


def gaussian(u, k, n):
    return theory.gaussian_density(u, k, variance=2, log=True)


@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.parametrize("alpha", [0.28, 1 / 3, 0.4, 0.5])
def test_theorem_4(k, alpha):
    """Without mixed skewness the rate is n^-alpha (section 6), within the general bound."""
    _, slope = log_ratios(tilted, k, alpha)
    assert slope == pytest.approx(-alpha, abs=0.02)
    assert slope <= 0.5 - 2 * alpha + 0.02


@pytest.mark.parametrize("method", ["robinson", "signed-root"])
@pytest.mark.parametrize("alpha", [0.28, 0.4, 0.5])
def test_proposition_6(method, alpha):
    def tail(u, k, n):
        return theory.tail_probability(u, theory.ChiSquaredCGF(n), method=method, log=True)

    assert log_ratios(tail, 0, alpha)[1] <= -alpha + 0.02


@pytest.mark.parametrize("k", range(4))
@pytest.mark.parametrize("alpha", [0.28, 1 / 3, 0.4, 0.5])
def test_corollary_5(k, alpha):
    """The Gaussian error goes as n^(1 - 3 alpha): it falls, stalls at 1/3, then diverges."""
    ratios, slope = log_ratios(gaussian, k, alpha)
    assert slope == pytest.approx(1 - 3 * alpha, abs=0.02)
    if alpha <= 1 / 3:
        assert ratios[-1] == pytest.approx(-(4**3) / 6 * 1e8 ** (1 - 3 * alpha), rel=0.03)


def test_refinements_match_a_gradient_with_a_small_drift():
    """(4.6) and (4.7) stand for a normal gradient with the mean E[Z^2 Z_i] tilt^2 / 2."""
    cgf, mixed = theory.ChiSquaredCGF(40), np.array([0.2, -0.3, 1e-3])
    drift = mixed * theory.solve_saddlepoint(4.0, cgf).tilt ** 2 / 2
    upcrossing = stats.norm(drift[-1]).expect(lb=0) / stats.norm.expect(lb=0)
    stationary = np.prod(stats.norm.pdf(drift[:-1]) / stats.norm.pdf(0))
    plain, first, second = (
        theory.tilted_density(4.0, 3, cgf, mixed_skewness=m) for m in (None, mixed[-1], mixed)
    )
    assert first / plain - 1 == pytest.approx(upcrossing - 1, rel=1e-3)
    assert second / first == pytest.approx(stationary)
    with pytest.raises(ValueError, match="k numbers"):
        theory.tilted_density(4.0, 2, cgf, mixed_skewness=mixed)


def test_rectangle_is_a_stretched_isotropic_box():
    cgf, u, sides = theory.PoissonCGF(4, 3), np.array([-1.0, 2.0, 5.0]), np.array([9.0, 20, 31])
    widths = np.array([2.0, 3.0, 7.0])
    moments = np.diag(4 * np.log(2) / widths**2)
    expected = theory.expected_euler(u, cgf, volumes=theory.box_volumes(sides / widths), fwhm=1)
    assert_allclose(theory.rectangle_euler(u, cgf, sides=sides, spectral_moments=moments), expected)


def test_rectangle_takes_correlated_gradients_tilted_level_by_level():
    u, moments = np.array([1.0, 3.0]), np.array([[4.0, 3.0], [3.0, 9.0]])
    curvatures = [1, 5 * 2 + 7 * 3, 35 * np.sqrt(27)]
    expected = sum(c * theory.gaussian_density(u, k) for k, c in enumerate(curvatures))
    result = theory.rectangle_euler(u, theory.GaussianCGF(), sides=[5, 7], spectral_moments=moments)
    assert_allclose(result, expected)

    cgf, tilted_moments = theory.ChiSquaredCGF(4), np.multiply.outer(1 + u / 2, moments)
    given = {"spectral_moments": tilted_moments, "spectral": "untilted"}
    assert_allclose(
        theory.rectangle_euler(u, cgf, sides=[5, 7], **given),
        theory.rectangle_euler(u, cgf, sides=[5, 7], spectral_moments=moments),
    )


def test_expected_maxima_is_the_leading_term_of_the_exact_chi2_density():
    n, u, roughness = 400, 30.0, 0.3
    exact = 1e3 * (roughness / 2) ** 3 * theory.chi2_density(n + np.sqrt(n) * u, 3, n)
    moments = roughness**2 * np.eye(3)
    maxima = theory.expected_maxima(
        u, theory.ChiSquaredCGF(n), volume=1e3, spectral_moments=moments
    )
    assert maxima / exact == pytest.approx(1, abs=0.01)


def test_spectral_moments_must_be_a_covariance():
    with pytest.raises(ValueError, match="positive definite"):
        theory.expected_maxima(3, theory.GaussianCGF(), volume=1, spectral_moments=[[1, 2], [2, 1]])
