"""Both routes of the engine against a matrix product in double precision."""

import numpy as np
import pytest
from scipy import ndimage

from tiltec_sk import TiltedECThresholder
from tiltec_sk._estimators.base import get_fits
from tiltec_sk._estimators.checks import _relabelling
from tiltec_sk._relabelling import draws, maxima, search, sums
from tiltec_sk._relabelling.target import Target
from tiltec_sk._stacks import base as stack

N = 150


def lesions(rng):
    centres, radii = rng.uniform(0, 40, (2, N, 1, 1)), rng.uniform(2, 13, (N, 1, 1))
    return np.hypot(*(np.indices((40, 40))[:, None] - centres)) < radii


STACKS = {
    "masks": lesions,
    "inverted": lambda rng: (255 - 200 * lesions(rng)).astype(np.uint8),
    "fading": lambda rng: ndimage.gaussian_filter(lesions(rng) * 1e90, 0.4, axes=(1, 2)),
    "dense": lambda rng: rng.lognormal(size=(N, 40, 40)),
}
DESIGNS = {
    "scores": lambda rng: (rng.lognormal(size=N), {}),
    "classes in groups": lambda rng: (
        np.arange(N) < 41,
        {"groups": np.minimum(np.arange(N) % 7, 3)},
    ),
    "adjusted scores": lambda rng: (rng.gamma(2, size=N), {"confounds": rng.normal(size=(N, 2))}),
    "adjusted classes": lambda rng: (rng.random(N) < 0.3, {"confounds": rng.normal(size=N)}),
}


def set_up(images, y, fit_params, count=300):
    fitted = TiltedECThresholder(alternative="two-sided").fit(images, y, **fit_params)
    (target,) = _relabelling(fitted, images, count, 0)
    field, plan = target.field, target.plan
    starts = range(0, count, plan._batch)
    labels = np.vstack(
        [
            field.design.draw(np.random.default_rng([plan.seed, k]), min(plan._batch, count - k))
            for k in starts
        ]
    )
    z = labels.astype(float) @ field.design.standardize(images[:, fitted.mask_].T).T
    return fitted, field, plan, z


@pytest.fixture
def routes(monkeypatch):
    """Note, for each block, whether it went by differences."""
    taken, encode = [], sums.Recipe.by_differences

    def spy(*arguments):
        taken.append((found := encode(*arguments)) is not None)
        return found

    monkeypatch.setattr(sums.Recipe, "by_differences", spy)
    return taken


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("kind", STACKS)
def test_peaks_clusters_and_errors(rng, monkeypatch, routes, kind, design):
    monkeypatch.setattr(stack, "BLOCK_VALUES", N * 600)
    monkeypatch.setattr(search, "_USUAL_HITS", 3)
    fitted, field, plan, z = set_up(STACKS[kind](rng), *DESIGNS[design](rng))
    fit, signs, forming = get_fits(fitted).plain, (1, -1), 2.5
    scores = fit.inference.pointwise
    target = Target(field, fit.factors, plan, scores, signs, forming)
    found = maxima.null_maxima([target])
    assert set(routes) == {kind != "dense"}

    def largest(tolerance):
        best, level = np.zeros((3, len(z))), np.zeros((40, 40))
        for k, sign in np.ndindex(len(z), 2):
            level[fitted.mask_] = signs[sign] * scores.score(z[k] + signs[sign] * tolerance)
            pieces = ndimage.label(level >= forming)[0].ravel()
            totals = [np.bincount(pieces, w)[1:] for w in (None, level.ravel() - forming)]
            best[:, k] = np.maximum(best[:, k], [level.max(), *(t.max(initial=0) for t in totals)])
        return best

    # Each statistic gets the tolerance for ties, and may err by a third of it.
    ours = np.array([found.peak, found.extent, found.mass])
    assert (largest(0.67 * search.TIE) <= ours).all()
    assert (ours <= largest(1.33 * search.TIE) + 1e-4).all() and found.extent.any()
    rules = [
        [-np.full(z.shape[1], np.inf), rng.uniform(2.5, 7, z.shape[1])],
        fit.inference.critical(),
    ]
    expected = [((z <= lower) | (z >= upper)).any(axis=1).sum() for lower, upper in rules]
    assert maxima.count_errors([target], [[rule] for rule in rules]).tolist() == expected
    assert expected[0] > 0


def test_rounds_change_nothing(rng, monkeypatch):
    fitted, field, plan, z = set_up(lesions(rng), *DESIGNS["scores"](rng), count=2200)
    fit, found = get_fits(fitted).plain, []
    for most in (2**25, 1):
        monkeypatch.setattr(draws, "_ROUND_VALUES", most)
        target = Target(field, fit.factors, plan, fit.inference.pointwise, (1,), 3)
        found.append(maxima.null_maxima([target]))
        bounds = np.array([[-3.9], [4.1]]).repeat(z.shape[1], axis=1)
        expected = ((z <= -3.9) | (z >= 4.1)).any(axis=1).sum()
        assert maxima.count_errors([target], [[bounds]]) == expected
    assert len(plan.rounds(np.inf)) == 3
    np.testing.assert_array_equal(*(list(vars(each).values()) for each in found))


@pytest.mark.allows("too small to reach significance")
def test_peaks_too_low_for_any_gate(rng):
    images = np.eye(N, 1600).reshape(N, 40, 40)[:, :1, :3] > 0
    fitted, field, plan, z = set_up(images, np.arange(N) < 100, {})
    fit = get_fits(fitted).plain
    target = Target(field, fit.factors, plan, fit.inference.pointwise, (1,))
    found = maxima.null_maxima([target]).peak
    expected = [fit.inference.pointwise.score(row).max() for row in z]
    np.testing.assert_allclose(found, expected, atol=2e-3)
    assert found.max() < 1 and len(np.unique(found.round(3))) > 1


def test_a_sum_restarts_before_rounding_shows(rng):
    """Huge values leave rounding in a running sum that would swamp the small ones after them."""
    values = (rng.random((N, 128)) < 0.03) * np.where(np.arange(128) % 16 < 8, 1e6, 1)
    values[0] = values.max(axis=0, initial=1)
    factors = 1 / np.linalg.norm(values - values.mean(axis=0), axis=0)
    recipe, labels = sums.Recipe.by_differences(values, factors, True), rng.normal(size=N)
    labels, running, found = (labels - labels.mean()).astype("f4"), np.float32(0), []
    for j, factor in enumerate(recipe.factors):
        steps = recipe.sums.take(slice(*recipe.ends[j : j + 2]))
        for entries, weights, carried, _ in zip(*steps, strict=True):
            running = running * carried + weights @ labels[entries]
        found.append(running * factor)
    np.testing.assert_allclose(found, labels @ values * factors, atol=2e-5)
