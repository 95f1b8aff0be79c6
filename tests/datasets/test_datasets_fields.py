import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tiltec_sk import datasets, theory


def mean_curve(make, shape, levels, n_fields, **options):
    rng = np.random.default_rng(0)
    fields = (make(shape, random_state=rng, **options) for _ in range(n_fields))
    return np.mean([theory.euler_curve(field, levels) for field in fields], axis=0)


def test_chi2_field_has_the_exact_expected_ec():
    df, fwhm, u = 6, 8.0, np.array([-1.0, 1.0, 3.0, 5.0])
    observed = mean_curve(datasets.make_chi2_field, (201, 201), u, 60, df=df, fwhm=fwhm)
    roughness = np.sqrt(4 * np.log(2) / 2) / fwhm
    expected = sum(
        volume * roughness**k * theory.chi2_density(df + np.sqrt(df) * u, k, df)
        for k, volume in enumerate(theory.box_volumes([200, 200]))
    )
    assert_allclose(observed, expected, rtol=0.08)


@pytest.mark.parametrize(("sides", "fwhm", "n_fields"), [([300] * 2, 8, 60), ([70] * 3, 6, 30)])
def test_poisson_field_follows_the_tilted_ec_and_not_the_gaussian(sides, fwhm, n_fields):
    u, region = np.array([3.0, 4.0]), {"volumes": theory.box_volumes(sides), "fwhm": fwhm}
    observed = mean_curve(
        datasets.make_poisson_field, np.add(sides, 1), u, n_fields, points_per_resel=5, fwhm=fwhm
    )
    tilted = theory.expected_euler(u, theory.PoissonCGF(5, len(sides)), **region)
    assert (np.abs(observed - tilted) < 3 * np.sqrt(tilted / n_fields)).all()  # nearly Poisson
    assert observed[-1] > 5 * theory.expected_euler(u[-1], theory.GaussianCGF(), **region)


def test_fields_are_seeded_and_stationary_to_the_edge():
    def line(seed):
        return datasets.make_poisson_field([9], points_per_resel=30, fwhm=5, random_state=seed)

    assert_array_equal(line(1), line(1))
    assert_allclose(np.var([line(seed) for seed in range(2000)], axis=0), 1, atol=0.1)


def test_a_margin_too_large_is_refused():
    with pytest.raises(ValueError, match="margin for this fwhm"):
        datasets.make_chi2_field((8, 8, 8), df=1, fwhm=1000)
