"""Each compiled loop against plain NumPy and SciPy."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh_tridiagonal
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, softmax

from tiltec_sk import _kernels
from tiltec_sk._design.nuisance import Nuisance
from tiltec_sk._saddlepoint.permutation import PermutationLaw

seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("n_classes", [2, 5])
def test_the_solve_is_the_minimum_over_eta(rng, n_classes):
    nodes, counts = rng.normal(size=(6, 40)) / 8, rng.dirichlet(np.full(6, 5), 40).T * 90
    classes, sizes = rng.normal(size=(n_classes, 1)), np.full((n_classes, 1), 90 / n_classes)
    law, tilts = PermutationLaw(nodes, counts, classes, sizes), rng.uniform(-3, 3, 40)
    moments, state = law.tilt(tilts, law.tilt(tilts, law.start(), slice(None))[1], slice(None))

    def minimum(j, tilt):
        exponents = tilt * nodes[:, j] * classes - np.log(n_classes)

        def objective(eta):
            return counts[:, j] @ logsumexp(exponents + eta[:, None], axis=0) - sizes[:, 0] @ eta

        return minimize(objective, np.zeros(n_classes), method="SLSQP", tol=1e-14).fun

    for j in (0, 31, 39):  # in the first and the last lanes, and beyond them
        below, here, above = (minimum(j, tilts[j] + step) for step in (-0.02, 0, 0.02))
        expected = here, (above - below) / 0.04, (above - 2 * here + below) / 0.02**2
        np.testing.assert_allclose(moments[:3, j], expected, rtol=2e-3)
        eta = np.append(0, state[1:n_classes, j])[:, None]
        shares = softmax(tilts[j] * nodes[:, j] * classes + eta, axis=0)[1:]
        tilted = np.diag(shares @ counts[:, j]) - shares * counts[:, j] @ shares.T
        untilted = 90 / n_classes * (np.eye(n_classes - 1) - 1 / n_classes)
        log_ratio = np.log(np.linalg.det(tilted) / np.linalg.det(untilted))
        assert moments[3, j] == pytest.approx(log_ratio, abs=1e-3)


@given(seeds, st.integers(2, 6))
def test_tilted_scatter(seed, n_classes):
    rng = np.random.default_rng(seed)
    features, classes = rng.normal(size=(3, 4, 50)), rng.normal(size=(n_classes, 3))
    state = rng.normal(size=(2 * n_classes - 1, 3))
    eta = np.vstack([np.zeros(3), state[1:n_classes]])[..., None]
    shares = softmax((state[0] * classes)[..., None] * features[:, 0, 7:40] + eta, axis=0)
    means = (shares * classes[..., None]).sum(axis=0)
    expected = (shares * (classes[..., None] - means) ** 2).sum(axis=0)
    weights = _kernels.label_variances(features, 7, 40, state, classes)
    np.testing.assert_allclose(weights, expected, rtol=1e-4, atol=1e-12)
    each = zip(features[..., 7:40], weights, strict=True)
    scatter = [np.cov(x, aweights=w, ddof=0) * w.sum() for x, w in each]
    np.testing.assert_allclose(_kernels.scatter(features, 7, weights, True), scatter, atol=1e-10)


@given(seeds, st.floats(-400, 400))
def test_bernoulli_sums(seed, tilt):
    rng = np.random.default_rng(seed)
    x, logits = rng.normal(size=(3, 1300)).astype(np.float32), 3 * rng.normal(size=1300)
    found = _kernels.tilt_bernoulli(x, logits, np.array([tilt]), np.array([2]))[:3, 0]
    x = x[2].astype(float)
    t = logits + tilt * x
    expected = np.logaddexp(0, t).sum(), x @ expit(t), x**2 @ (expit(t) * expit(-t))
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@given(seeds, st.integers(1, 22))
def test_gauss_rule_is_the_eigensystem(seed, size):
    diagonal, beside = np.random.default_rng(seed).normal(size=(2, size, 1))
    nodes, weights = (part[:, 0] for part in _kernels.gauss_rule(diagonal, beside))
    values, vectors = eigh_tridiagonal(diagonal[:, 0], beside[1:, 0])
    found = nodes[nodes.argsort()], weights[nodes.argsort()]
    np.testing.assert_allclose(found, (values, vectors[0] ** 2), atol=1e-9)


@given(seeds)
def test_standardizing_is_weighted_least_squares(seed):
    rng = np.random.default_rng(seed)
    values, order = rng.integers(0, 255, (90, 5), np.uint8), rng.permutation(90)[:70]
    values[:, 0] = 7
    terms, (weights, variances, gains) = rng.normal(size=(70, 2)), rng.uniform(0.5, 2, (3, 70))
    rows, model = np.empty((5, 70)), Nuisance(np.array([30, 40]), terms, weights)
    _kernels.gather_rows(np.broadcast_to(values, values.shape), order, rows)
    slopes = _kernels.standardize(rows, model.projection, np.empty(0), variances, gains)
    columns = np.column_stack([terms, np.arange(70) < 30, np.arange(70) >= 30])
    x = values[order, 1:].astype(float)
    x -= columns @ np.linalg.solve(columns.T * weights @ columns, columns.T * weights @ x)
    spreads = np.sqrt(variances @ x**2)
    np.testing.assert_allclose(rows, [np.zeros(70), *(x / spreads).T], atol=1e-12)
    np.testing.assert_allclose(slopes, [0, *spreads / (gains @ x**2)])


def test_numba_loads_only_for_a_fit():
    code = (
        "import sys; from tiltec_sk import *; from tiltec_sk import io, report, theory, _cli;"
        "theory.SampleCGF([0, 1, 5])(1.0); assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_compiling_is_announced_once(caplog, monkeypatch):
    from tiltec_sk._kernels import base

    monkeypatch.setattr(base._Notice, "given", False)
    for _ in range(2):
        names = {"__name__": base.__name__}
        exec("def double(x): return 2 * x", names)  # without a file, it cannot be cached
        assert base.kernel(names["double"])(2) == 4
    assert caplog.text.count("compiling") == 1
