import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tiltec_sk._compiled.layout import tiled
from tiltec_sk._saddlepoint.permutation import lobatto_rule
from tiltec_sk._saddlepoint.table import ScoreTable


def rule_of(x, n_nodes):
    tiles, whole = tiled(x.T, np.arange(x.shape[1])), np.array([[0, x.shape[1]]])
    return lobatto_rule(tiles, n_nodes, whole)[:, 0, :, : len(x)]


@given(st.integers(0, 10**6), st.integers(4, 8), st.floats(0.1, 3))
def test_rule_keeps_moments_and_ends(seed, n_nodes, skew):
    x = np.random.default_rng(seed).lognormal(sigma=skew, size=(3, 90))
    x = (x - x.mean(axis=1, keepdims=True)) / np.linalg.norm(x, axis=1, keepdims=True)
    nodes, counts = rule_of(x, n_nodes)
    for power in range(2 * n_nodes - 2):
        error = (counts * nodes**power).sum(axis=0) - (x**power).sum(axis=1)
        assert (np.abs(error) <= 1e-5 * (np.abs(x) ** power).sum(axis=1)).all()
    np.testing.assert_array_equal(nodes[[0, -1]], [x.min(axis=1), x.max(axis=1)])
    assert (counts[[0, -1]] > 1 - 1e-4).all()


def test_rule_is_exact_for_few_values():
    nodes, counts = rule_of(np.repeat([[-1.0, 0.2, 3.0]], [30, 9, 1], axis=1), 6)
    used = counts[:, 0] > 1e-6
    np.testing.assert_allclose([nodes[used, 0], counts[used, 0]], [[-1, 0.2, 3], [30, 9, 1]])


@given(st.integers(0, 10**6), st.integers(3, 12))
def test_inner_nodes_are_those_of_a_gauss_rule(seed, n_nodes):
    x = np.sort(np.random.default_rng(seed).uniform(-1, 2, 80))
    nodes, counts = (part[:, 0] for part in rule_of(x[None], n_nodes))
    # Orthonormal polynomials for the weights (high - x) (x - low), by a QR decomposition.
    roots = np.sqrt((x[-1] - x) * (x - x[0]))
    basis = np.linalg.qr(roots[:, None] * np.polynomial.legendre.legvander(x - 0.5, n_nodes - 3))[0]
    places, vectors = np.linalg.eigh(basis.T * x @ basis)
    expected = vectors[0] ** 2 * (roots @ roots) / ((x[-1] - places) * (places - x[0]))
    order = 1 + np.argsort(nodes[1:-1])
    np.testing.assert_allclose([nodes[order], counts[order]], [places, expected], atol=1e-6)


def test_each_stratum_gets_its_own_rule(rng):
    x, bounds = rng.lognormal(size=(21, 70)), np.array([[0, 3], [3, 40], [50, 70]])
    x[4, 3:40] = 2
    nodes, counts = lobatto_rule(tiled(x.T, np.arange(70)), 5, bounds)[..., :21]
    for power in range(8):
        expected = [(x[:, start:stop] ** power).sum(axis=1) for start, stop in bounds]
        np.testing.assert_allclose((counts * nodes**power).sum(axis=1), expected, rtol=1e-7)


@given(st.integers(0, 10**6), st.sampled_from([-1, 1]))
def test_table_is_monotone_and_inverts(seed, sign):
    statistics, scores = np.cumsum(np.random.default_rng(seed).lognormal(size=(2, 9, 1)), axis=1)
    table = ScoreTable.from_knots(statistics - statistics[4], scores - scores[4])
    z = np.linspace(-60, 60, 2001)
    assert (np.diff(table.score(z, np.zeros(len(z), int))) >= 0).all()
    reach = abs(table.reach[int(sign > 0), 0])
    critical = table.critical(0.7 * reach, sign)
    assert table.score(critical, np.zeros(1, int)) == pytest.approx(sign * 0.7 * reach)
    assert table.critical(1.01 * reach, sign) == sign * np.inf
