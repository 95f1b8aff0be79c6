import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tiltec_sk._design.streaming import stream_moments
from tiltec_sk._saddlepoint.quadrature import lobatto_rule
from tiltec_sk._saddlepoint.table import ScoreTable


@given(st.integers(0, 10**6), st.integers(4, 8), st.floats(0.1, 3))
def test_rule_keeps_moments_and_ends(seed, n_nodes, skew):
    x = np.random.default_rng(seed).lognormal(sigma=skew, size=(3, 90))
    x = (x - x.mean(axis=1, keepdims=True)) / np.linalg.norm(x, axis=1, keepdims=True)
    nodes, counts = lobatto_rule(x, n_nodes)
    for power in range(2 * n_nodes - 2):
        error = (counts * nodes**power).sum(axis=0) - (x**power).sum(axis=1)
        assert (np.abs(error) <= 1e-5 * (np.abs(x) ** power).sum(axis=1)).all()
    np.testing.assert_array_equal(nodes[[0, -1]], [x.min(axis=1), x.max(axis=1)])
    assert (counts[[0, -1]] > 1 - 1e-4).all()


def test_rule_is_exact_for_few_values():
    nodes, counts = lobatto_rule(np.repeat([[-1.0, 0.2, 3.0]], [30, 9, 1], axis=1), 6)
    used = counts[:, 0] > 1e-6
    np.testing.assert_allclose([nodes[used, 0], counts[used, 0]], [[-1, 0.2, 3], [30, 9, 1]])


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-10)])
def test_streamed_sums_match_direct_ones(rng, dtype, tolerance):
    values = (1e4 + rng.lognormal(size=(1500, 7))).astype(dtype)
    labels = rng.normal(size=1500)
    labels -= labels.mean()
    found = stream_moments(values, labels, 8, np.dtype(dtype))
    x = values - values.mean(axis=0, dtype=float)
    x /= np.linalg.norm(x, axis=0)
    expected = [(x**power).sum(axis=0) for power in range(2, 8)]
    np.testing.assert_allclose(found.sums[2:], expected, rtol=tolerance)
    np.testing.assert_allclose(found.statistic, labels @ x, atol=tolerance)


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
