"""Each compiled loop against plain NumPy and SciPy. Those of the rule and of relabelling have
tests of that kind in tests/saddlepoint and tests/relabelling."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize
from scipy.special import expit, logsumexp, softmax

from tiltec_sk import _compiled
from tiltec_sk._compiled.layout import as_rows, padded, strided, tiled, untiled
from tiltec_sk._model.families import default_design
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._relabelling.districts import Districts
from tiltec_sk._saddlepoint.independent import Bernoulli
from tiltec_sk._saddlepoint.law import scatter
from tiltec_sk._saddlepoint.permutation import PermutationLaw
from tiltec_sk._saddlepoint.table import ScoreTable
from tiltec_sk._stacks.base import ArrayStack, cut_blocks
from tiltec_sk._stacks.patches import Patch, PatchStack
from tiltec_sk._stacks.survey import survey
from tiltec_sk._utils.arrays import whole
from tiltec_sk._utils.parallel import Runner
from tiltec_sk._validation.outcomes import Labels

seeds, EVERY = st.integers(0, 10**6), slice(None)
ROWS = {
    "in a run": np.arange(3, 38),
    "from the first": np.r_[0:33, 40, 35],
    "a run with two swapped": np.r_[3:7, 8, 7, 9:38],
    "shuffled": np.random.default_rng(0).permutation(50)[:35],
}


def design_of(labels, groups=None, confounds=None):
    confounds = np.empty((len(labels), 0)) if confounds is None else confounds
    groups = np.zeros(len(labels), int) if groups is None else groups
    names = list("abcdefgh"[: confounds.shape[1]])
    return Outcome(Labels(labels, "y", None), default_design, confounds, names, groups).fit()


@pytest.mark.parametrize("n_classes", [2, 5])
def test_the_solve_is_the_minimum_over_eta(rng, n_classes):
    nodes, counts = rng.normal(size=(6, 40)) / 8, rng.dirichlet(np.full(6, 5), 40).T * 90
    classes, sizes = rng.normal(size=(n_classes, 1)), np.full((n_classes, 1), 90 / n_classes)
    law = PermutationLaw(nodes[None], counts[None], classes[None], sizes[None])
    tilts = rng.uniform(-3, 3, 40)
    moments, state = law.tilt(tilts, law.tilt(tilts, law.start(), EVERY)[1], EVERY)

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


def test_strata_add_up_whatever_their_classes_and_companions(rng):
    nodes, counts = rng.normal(size=(3, 5, 37)) / 8, np.full((3, 5, 37), 12.0)
    classes, sizes = (
        rng.normal(size=(3, 4, 1)),
        np.array([[30, 15, 10, 5], [40, 20, 0, 0], [20] * 3 + [0]])[..., None],
    )
    tilts, some = rng.uniform(-3, 3, 37), np.array([36, 2, 17])
    law = PermutationLaw(nodes, counts, classes, sizes)
    found = law.tilt(tilts[some], law.start()[:, some], some)[0]
    expected, cumulants = 0, 0
    for s, k in enumerate((4, 2, 3)):
        alone = PermutationLaw(nodes[[s]], counts[[s]], classes[[s], :k], sizes[[s], :k])
        expected += alone.tilt(tilts, alone.start(), EVERY)[0][:, some]
        cumulants += alone.cumulants()
    np.testing.assert_allclose(found, expected, atol=1e-10)
    np.testing.assert_allclose(law.cumulants(), cumulants)


@given(seeds, st.integers(2, 6))
def test_tilted_covariance(seed, n_classes):
    rng = np.random.default_rng(seed)
    features, classes = rng.normal(size=(19, 4, 70)), rng.normal(size=(2, n_classes, 19))
    bounds, state = np.array([[7, 40], [45, 70]]), rng.normal(size=(4 * n_classes - 3, 19))
    expected = np.zeros((19, 4, 4))
    for mine, etas, part in zip(classes, np.split(state[1:], 4), bounds, strict=False):
        eta, x = np.vstack([np.zeros(19), etas])[..., None], features[..., slice(*part)]
        shares = softmax((state[0] * mine)[..., None] * x[:, 0] + eta, axis=0)
        means = (shares * mine[..., None]).sum(axis=0)
        variances = (shares * (mine[..., None] - means) ** 2).sum(axis=0)
        expected += [
            np.cov(v, aweights=w, ddof=0) * w.sum() for v, w in zip(x, variances, strict=True)
        ]
    ones = np.ones(classes.shape)
    law = PermutationLaw(ones, ones, classes, ones, bounds)
    np.testing.assert_allclose(
        law.covariance(features, state[0], state, EVERY), expected, atol=1e-8
    )


@pytest.mark.parametrize("n_features", [1, 3, 4, 9])
def test_scatter_about_zero_with_shared_weights(rng, n_features):
    features, weights = rng.normal(size=(35, n_features, 50)), rng.random(50)
    np.testing.assert_allclose(
        scatter(features, weights[:, None]), features * weights @ features.mT
    )


@given(seeds, st.floats(-400, 400))
def test_bernoulli_sums(seed, tilt):
    rng = np.random.default_rng(seed)
    x, logits = rng.normal(size=(3, 17_003)).astype(np.float32), 3 * rng.normal(size=17_003)
    means = expit(logits)
    scales = 2.0 ** rng.integers(-1, 2, len(means))
    law = Bernoulli(as_rows(tiled(x.T, np.arange(len(means))), scales)[:3], means, scales)
    x = x[2] * scales
    found = law.tilt(np.array([tilt]), law.start(), np.array([2]))[0][:3, 0]
    t = logits + tilt * x
    value = (np.logaddexp(0, t) - np.logaddexp(0, logits) - tilt * x * means).sum()
    expected = value, x @ (expit(t) - means), x**2 @ (expit(t) * expit(-t))
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-6)
    moments = [means * (1 - means) ** k + (1 - means) * (-means) ** k for k in (2, 3, 4)]
    expected = x**3 @ moments[1], x**4 @ (moments[2] - 3 * moments[0] ** 2)
    np.testing.assert_allclose(law.cumulants()[:, 2], expected)


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4", "f8"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("rows", ROWS)
def test_tiles_hold_the_rows(rng, dtype, order, rows):
    values = np.array(rng.integers(-200, 250, (50, 37)), order=order).astype(dtype)
    tiles = tiled(values, ROWS[rows])
    expected = values[ROWS[rows]][:, np.minimum(np.arange(48), 36)]
    np.testing.assert_array_equal(untiled(tiles), expected)

    scales = rng.random(35)
    turned = np.pad(expected.T * scales, [(0, 0), (0, 13)])
    np.testing.assert_array_equal(as_rows(tiles, scales), turned.astype(np.float32))


@pytest.mark.parametrize("dtype", ["u1", "f4", "f8"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("rows", ROWS)
def test_each_location_is_laid_in_a_row(rng, dtype, order, rows):
    values = np.array(rng.uniform(0, 250, (50, 299)), dtype, order=order)
    usual, factors = rng.random((2, 299))
    room = np.full((301, 48), np.nan, np.float32)
    scaling = padded(usual), padded(factors), 0.5
    _compiled.lay_rows(strided(values), ROWS[rows], *scaling, np.empty((16, 16)), room[:299])
    expected = (values[ROWS[rows]] - usual) * factors + 0.5
    np.testing.assert_allclose(room[:299], np.pad(expected.T, [(0, 0), (0, 13)]), rtol=1e-6)
    assert np.isnan(room[299:]).all()


def test_a_district_has_its_rows_mean_and_each_row_strays_from_it(rng):
    rows = rng.normal(size=(30, 48)).astype(np.float32)
    numbers = rng.permutation(30) % 4
    districts = Districts.numbered(numbers)
    means = districts.average(rows)
    np.testing.assert_allclose(means, [rows[numbers == k].mean(0) for k in range(4)], atol=1e-6)
    farthest = np.abs(rows - means[numbers]).max(axis=1)
    np.testing.assert_array_equal(districts.strays(rows, means), farthest)
    products = (rows * means[numbers]).sum(axis=1)
    np.testing.assert_allclose(districts.products(rows, means), products, atol=1e-5)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("level", [1, 2.5, np.inf])
def test_masks_come_back_from_their_bits_at_any_columns(rng, order, level):
    masks = np.where(rng.random((4, 5, 6, 21)) < 0.4, level, 0)
    masks[1, :, :, :11] = 0
    patches = [Patch.compact(np.array(mask, order=order)) for mask in masks]
    box = slice(1, 5), slice(0, 4), slice(3, 10)
    stack = PatchStack.from_patches(patches, masks.shape[1:])
    np.testing.assert_array_equal(stack.read(), masks)
    columns = rng.permutation(4 * 4 * 7)[:40]
    expected = masks[:, *box].reshape(4, -1)[:, columns]
    np.testing.assert_array_equal(stack.crop(box).take(columns), expected)


@given(seeds, st.booleans())
def test_standardizing_is_weighted_least_squares(seed, two_classes):
    rng = np.random.default_rng(seed)
    values, confounds = rng.integers(0, 255, (120, 21), np.uint8), rng.normal(size=(120, 6))
    values[:, 0], labels = 7, rng.normal(size=120)
    design = design_of((labels > 0) * 1.0 if two_classes else labels, np.arange(120) % 2, confounds)
    model, x = design.nuisance, values[design.order, 1:].astype(float)
    strata = np.eye(len(model.sizes)).repeat(model.sizes, axis=0)
    columns, weights = np.hstack([strata, model.basis.T]), model.weights
    x -= columns @ np.linalg.solve(columns.T * weights @ columns, columns.T * weights @ x)
    gain = design.gains @ x**2
    if not two_classes:
        x -= strata @ np.linalg.lstsq(strata, x)[0]
    spreads, found = np.sqrt(design.variances @ x**2), design.summarize(values, False)
    np.testing.assert_allclose(
        design.standardize(values.T), [0 * x[:, 0], *(x / spreads).T], atol=1e-10
    )
    expected = design.observed @ x / spreads, design.unit * spreads / gain, 1 / spreads
    np.testing.assert_allclose(found[:3], np.insert(expected, 0, 0, axis=1), atol=1e-10)
    draws = design.draw(rng, 5)
    by_weights = design.weigh(draws) @ values[design.order] * found.factor
    np.testing.assert_allclose(by_weights[:, 1:], draws @ x / spreads, atol=1e-9)


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_the_survey(rng, dtype):
    values = (rng.integers(1, 9, (45, 7, 6)) * (rng.random((45, 7, 6)) < 0.1)).astype(dtype)
    values[:, 3] += 5
    good, clean = np.ones((7, 6), dtype=bool), values.copy()
    if dtype == "f4":
        values[0, 1, 1], values[9, 2, 5], values[8:11, 6, 5] = np.nan, -np.inf, np.nan
        good[[1, 2, 6], [1, 5, 5]] = False
    found = survey(ArrayStack(values), Runner())
    np.testing.assert_array_equal(found.low, np.where(good, clean.min(axis=0), np.nan))
    np.testing.assert_array_equal(found.high, np.where(good, clean.max(axis=0), np.nan))
    np.testing.assert_array_equal(found.n_present, np.count_nonzero(clean, axis=0) * good)
    np.testing.assert_array_equal(found.n_missing, (~np.isfinite(values)).sum(axis=0))
    np.testing.assert_allclose(found.totals, (clean - clean.min(axis=0))[:, good].sum(axis=1))


@given(seeds, st.sampled_from([(37,), (9, 21), (5, 6, 19)]), st.booleans())
def test_masks_kept_as_bits_come_back(seed, shape, graded):
    rng = np.random.default_rng(seed)

    def some_box(shape):
        return tuple(slice(*np.sort(rng.choice(side + 1, 2, replace=False))) for side in shape)

    images = np.zeros((8, *shape), np.uint8)
    for image, level in zip(images, [1, 0, 255, 1, 7, 1, 1, 1], strict=True):
        image[some_box(shape)] = level
    images *= rng.random(images.shape) < 0.4
    images[3] *= rng.integers(1, 2 + 5 * graded, shape, np.uint8)
    box = some_box(shape)
    stack = PatchStack.from_patches([Patch.compact(image) for image in images], shape).crop(box)
    expected = images[:, *box]
    columns = rng.integers(expected[0].size, size=12)
    for form in (stack, pickle.loads(pickle.dumps(stack))):
        np.testing.assert_array_equal(form.read(), expected)
        np.testing.assert_array_equal(form.read(slice(2, 5)), expected[2:5])
        np.testing.assert_array_equal(form.take(columns), expected.reshape(8, -1)[:, columns])


@given(seeds, st.sampled_from([-1, 1]))
def test_the_chance_of_the_extreme_with_ties(seed, sign):
    rng = np.random.default_rng(seed)
    labels, groups = rng.permutation([0, 0, 1, 3, 3, 3, 7]), np.repeat([0, 1], 7)
    design = design_of(np.append(labels, rng.permutation(7) // 2) * 1.0, groups)
    x, orders, expected = rng.integers(0, 4, 14) * 1.0, list(itertools.permutations(range(7))), 0
    for part in (slice(7), slice(7, 14)):
        sums = sign * design.pool[part][np.array(orders)] @ x[part]
        expected += np.log(np.mean(sums > sums.max() - 1e-9))
    assert design.log_extreme(x[None], sign)[0] == pytest.approx(expected, abs=1e-12)


def test_the_extreme_of_a_large_study_does_not_underflow(rng):
    x = np.arange(900.0)
    expected = -np.log(np.arange(1, 901)).sum()
    assert design_of(rng.permutation(x)).log_extreme(x[None], 1)[0] == pytest.approx(expected)


@given(seeds)
def test_the_spline_is_gregory_and_delbourgos(seed):
    z, w = np.cumsum(np.random.default_rng(seed).uniform(0.5, 1.5, (2, 6)), axis=1) - 3
    table = ScoreTable.from_knots(z[:, None], w[:, None])
    # At each knot, the slope of the parabola z(w) through it and its two neighbours.
    slopes = [
        1 / np.polyval(np.polyder(np.polyfit(w[k - 1 : k + 2], z[k - 1 : k + 2], 2)), w[k])
        for k in (2, 3)
    ]
    chord = (w[3] - w[2]) / (z[3] - z[2])

    def spline(value):
        t = (value - z[2]) / (z[3] - z[2])
        above = chord * t**2 + slopes[0] * t * (1 - t)
        return w[2] + (w[3] - w[2]) * above / (chord + (sum(slopes) - 2 * chord) * t * (1 - t))

    values, middle = np.linspace(z[2], z[3], 9), (w[2] + w[3]) / 2
    np.testing.assert_allclose(table.score(values, np.zeros(9, int)), spline(values), atol=1e-5)
    root = brentq(lambda value: spline(value) - middle, z[2], z[3])
    assert table.critical(middle, 1)[0] == pytest.approx(root, abs=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("lowest", [0.001, 1])
def test_a_gate_lies_under_every_critical_value(rng, sign, lowest):
    knots = rng.lognormal(size=(2, 12, 300)).cumsum(axis=1)
    table = ScoreTable.from_knots(*(knots - knots[:, 5:6]))
    offsets, slopes = table.lines(sign, lowest, 5.0)
    levels = np.linspace(lowest, 5, 200)
    room = [sign * table.critical(u, sign) - slopes * u - np.minimum(offsets, 1e9) for u in levels]
    assert np.min(room) > -1e-5 and np.median(np.min(room, axis=0)) < 0.5


@pytest.mark.parametrize("as_bits", [False, True])
@pytest.mark.parametrize("share", [1, 0.7])
def test_a_block_read_to_and_fro_keeps_each_column_with_its_position(rng, as_bits, share):
    masks = (rng.random((6, 3, 4, 5)) < 0.4).astype(np.uint8)
    stack = ArrayStack(masks)
    if as_bits:
        stack = PatchStack(list(map(Patch.compact, masks)), whole(stack.shape), masks.dtype)
    inside = rng.random(60) < share
    (block,) = cut_blocks(stack, inside)
    turned = block.to_and_fro()
    expected = masks.reshape(6, 60)[:, inside][:, turned.positions]
    np.testing.assert_array_equal(turned.read(), expected)
    assert sorted(turned.positions) == list(range(inside.sum()))
    if inside.all():
        assert turned.columns[:12].tolist() == [0, 1, 2, 3, 4, 9, 8, 7, 6, 5, 10, 11]
