"""Surfaces, against closed forms, nipy, nilearn and plain relabelling."""

import itertools
import pickle

import numpy as np
import pytest
from nilearn.image import smooth_img
from nilearn.maskers import SurfaceMasker
from nilearn.surface import InMemoryMesh, PolyMesh, SurfaceImage
from nipy.algorithms.statistics import intvol
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from scipy.stats import norm
from sklearn.pipeline import make_pipeline

import tiltec_sk as tt
from tiltec_sk import PermutationThresholder, TiltedECThresholder, theory
from tiltec_sk._spaces.maps import map_data
from tiltec_sk._spaces.surface import Surface

BOTH = [TiltedECThresholder, lambda **k: PermutationThresholder(n_permutations=499, **k)]


@pytest.fixture
def points(globes):
    return np.vstack([part.coordinates for part in globes.parts.values()])


@pytest.fixture
def faces(globes):
    return np.vstack([globes.parts["left"].faces, globes.parts["right"].faces + 642])


@pytest.fixture
def field(points, rng):
    """Make (vertices, n) Gaussian fields of variance one, with a Gaussian correlation in space."""

    def make(n, fwhm):
        values, vectors = np.linalg.eigh(0.25 ** (cdist(points[:642], points[:642]) / fwhm) ** 2)
        root = vectors * np.sqrt(np.maximum(values, 0))
        return np.vstack([root @ rng.normal(size=(642, n)) for _ in range(2)])

    return make


@pytest.mark.allows("too small to reach significance")
def test_a_spheres_curvatures_have_their_closed_form(on_globes, points):
    # Each vertex's direction is a field whose metric is exactly that of the unit sphere.
    directions = (points - np.sign(points[:, :1]) * [60, 0, 0]) / 50
    X = on_globes(np.hstack([directions, -directions]))
    fitted = TiltedECThresholder(null="gaussian").fit(X, np.arange(6))
    np.testing.assert_allclose(fitted.curvatures_, [4, 0, 8 * np.pi], rtol=0.006, atol=1e-9)
    np.testing.assert_allclose(fitted.spectral_moments_, np.eye(2) / 50**2)
    one = TiltedECThresholder(null="gaussian", mask=np.arange(1284) < 642).fit(X, np.arange(6))
    np.testing.assert_allclose(one.curvatures_, fitted.curvatures_ / 2, atol=1e-9)


@pytest.mark.allows("too small to reach significance")
def test_curvatures_in_a_ragged_mask_agree_with_nipy(on_globes, field, faces, rng):
    values, mask = field(12, 30), rng.random(1284) < 0.8
    fitted = TiltedECThresholder(null="gaussian", mask=on_globes(mask))
    fitted.fit(on_globes(values), np.arange(12))
    x = values - values.mean(axis=1, keepdims=True)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    edges = np.unique(np.sort(faces[:, [0, 1, 1, 2, 0, 2]].reshape(-1, 2)), axis=0)
    edges, faces = (cells[mask[cells].all(axis=1)] for cells in (edges, faces))

    def total(measure, cells):
        return sum(measure(*(x[c] @ x[c].T)[np.triu_indices(len(c))]) for c in cells)

    expected = [
        mask.sum() - len(edges) + len(faces),
        total(intvol.mu1_edge, edges) - total(intvol.mu1_tri, faces),
        total(intvol.mu2_tri, faces),
    ]
    np.testing.assert_allclose(fitted.curvatures_, expected)
    rate = sum(L * theory.gaussian_density(fitted.threshold_, k) for k, L in enumerate(expected))
    assert rate == pytest.approx(0.05, rel=0.01)


@pytest.mark.parametrize("fwhm", [1, 15, 30, 70])
def test_the_expectation_is_the_mean_euler_characteristic(
    on_globes, field, faces, points, rng, fwhm
):
    values, y, mask = np.exp(field(80, fwhm) / 2), np.arange(80) < 25, points[:, 2] > -10
    fitted = TiltedECThresholder(mask=mask).fit(on_globes(values), y)
    x = values - values.mean(axis=1, keepdims=True)
    labels = rng.permuted(np.tile((y - y.mean()) / y.std(ddof=1), (6000, 1)), axis=1)
    z = (x / np.linalg.norm(x, axis=1, keepdims=True)) @ labels.T
    strict = TiltedECThresholder(mask=mask, p=0.5).fit(on_globes(values), y)
    above = z >= map_data(strict.critical_maps_[1])[:, None]
    edges = np.unique(np.sort(faces[:, [0, 1, 1, 2, 0, 2]].reshape(-1, 2)), axis=0)
    euler = above.sum() - above[edges].all(axis=1).sum() + above[faces].all(axis=1).sum()
    assert euler / 6000 == pytest.approx(np.log(2), rel=0.07)
    assert 0.039 < (z >= map_data(fitted.critical_maps_[1])[:, None]).any(axis=0).mean() < 0.058


@pytest.mark.parametrize("options", [{"cluster_forming_p": 0.001}, {"null": "stationary"}])
def test_other_tests_hold_the_level(on_globes, field, options):
    X = on_globes(np.exp(field(80, 30) / 3))
    fitted = TiltedECThresholder(**options).fit(X, np.arange(80) < 25)
    assert (
        0.015 < tt.measure_error_rate(fitted, X, n_permutations=5000, random_state=0).rate < 0.062
    )


@pytest.mark.allows("no lesioned")
def test_masks_on_a_mesh_hold_the_level(on_globes, field):
    X = on_globes(field(60, 60) > 1)
    fitted = TiltedECThresholder().fit(X, np.arange(60) < 20)
    assert 0.02 < tt.measure_error_rate(fitted, X, n_permutations=5000, random_state=0).rate < 0.06
    assert fitted.transform().settings["quantity"] == "damage"


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize("forming", [None, 0.001])
@pytest.mark.allows("related to each image's total")
def test_clusters_follow_the_mesh(on_globes, field, points, faces, rng, kind, forming):
    values, y = field(60, 25), rng.normal(size=60)
    near = np.minimum(*(np.linalg.norm(points - (x, 0, 0), axis=1) for x in (-10, 10))) < 22
    values[near] += 2 * y  # two caps that face each other across the gap
    result = kind(cluster_forming_p=forming, p=0.01).fit_transform(on_globes(values), y)
    labels, table = map_data(result.label_map), result.clusters
    assert sorted(table["hemisphere"]) == ["left", "right"] and result.settings["n_images"] == 60
    edges = faces[:, [0, 1, 1, 2, 0, 2]].reshape(-1, 2)
    edges = edges[(labels[edges] > 0).all(axis=1)]
    pieces = connected_components(coo_array((np.ones(len(edges)), edges.T), (1284, 1284)))[1]
    assert len({*zip(pieces[labels > 0], labels[labels > 0], strict=True)}) == 2
    for row in table.itertuples():
        vertex = row.vertex + 642 * (row.hemisphere == "right")
        assert labels[vertex] == row.cluster and [row.x, row.y, row.z] == points[vertex].tolist()
        assert row.area_mm2 == pytest.approx(row.size * 4 * np.pi * 50**2 / 642, rel=0.1)


@pytest.mark.parametrize("design", ["groups", "classes", "scores", "one sample"])
def test_every_design_gives_the_scores_of_plain_columns(on_globes, field, rng, design):
    values, y = field(50, 30) + 0.1, rng.normal(size=50)
    options, given = {"adjust_total": True}, {"y": y, "confounds": rng.normal(size=50)}
    if design == "one sample":
        options, given = {"one_sample": True}, {}
    elif design != "scores":
        given = (
            given | {"y": y > 0} if design == "classes" else {"y": y, "groups": np.arange(50) % 3}
        )
    ours = TiltedECThresholder(**options).fit(on_globes(values), **given)
    plain = TiltedECThresholder(**options).fit(values.T, **given)
    np.testing.assert_allclose(
        map_data(ours.transform().score_map), plain.transform().score_map, atol=1e-4
    )
    assert 3.5 < ours.threshold_ < norm.isf(0.05 / 1284)


@pytest.mark.allows("related to each image's total")
def test_every_form_gives_one_result(on_globes, globes, field, points, rng):
    values, y, mask = field(30, 25), rng.normal(size=30), on_globes(points[:, 1] > -30)
    values[:100] += 1.5 * y
    before, X = values.copy(), on_globes(values)
    fitted = TiltedECThresholder(mask=mask).fit(X, y)
    expected, masker = fitted.transform(X), SurfaceMasker(mask_img=mask)
    for result in (
        TiltedECThresholder(mask=mask).fit_transform([on_globes(v) for v in values.T], y),
        TiltedECThresholder(mask=mask).fit_transform(values.T, y),
        make_pipeline(masker, TiltedECThresholder(mask=masker)).fit_transform(X, y),
        pickle.loads(pickle.dumps(fitted)).transform(fitted.statistic_),
    ):
        np.testing.assert_allclose(map_data(result.p_map), map_data(expected.p_map), rtol=1e-4)
    selector = make_pipeline(masker, tt.TiltedECSelector(mask=masker))
    assert selector.fit_transform(X, y).shape == (30, expected.clusters["size"].sum())
    np.testing.assert_array_equal(values, before)
    right = SurfaceImage({"right": globes.parts["right"]}, {"right": values[:642]})
    assert set(TiltedECThresholder().fit_transform(right, y).clusters["hemisphere"]) == {"right"}


@pytest.mark.parametrize("one_sample", [False, True])
def test_smoothing_is_nilearns(on_globes, rng, one_sample):
    X, y = on_globes(rng.normal(0.2, size=(1284, 20))), None if one_sample else rng.normal(size=20)
    ours = TiltedECThresholder(smoothing_fwhm=25, one_sample=one_sample).fit(X, y)
    theirs = TiltedECThresholder(one_sample=one_sample).fit(smooth_img(X, 25), y)
    np.testing.assert_allclose(map_data(ours.statistic_), map_data(theirs.statistic_), atol=1e-4)
    with pytest.warns(tt.TiltecWarning, match="too narrow"):
        TiltedECThresholder(smoothing_fwhm=2, one_sample=one_sample).fit(X, y)


def test_a_finished_map_on_spheres(on_globes, field):
    result = tt.threshold_map(on_globes(field(1, 30)[:, 0]), fwhm=30)
    volumes = 4, 0, 8 * np.pi * 50**2
    expected = theory.expected_euler(
        result.threshold, theory.GaussianCGF(), volumes=volumes, fwhm=30
    )
    assert expected == pytest.approx(0.05, rel=0.01)


def test_refusals(on_globes, globes, rng):
    X, y, left = on_globes(rng.normal(size=(1284, 6))), np.arange(6), globes.parts["left"]
    other = {"left": InMemoryMesh(left.coordinates, 641 - left.faces), "right": left}
    odd = SurfaceImage(other, {side: np.ones(642) for side in other})
    for images, options, words in [
        (X, {"search_fwhm": [5, 10]}, "one width"),
        (X, {"smoothing_fwhm": (5, 5)}, "one width"),
        (X, {"mask": odd}, "other triangles"),
        ([on_globes(np.ones(1284))] * 5 + [odd], {}, r"X\[5\] is on another mesh"),
        ([X] * 6, {}, "must be one map"),
        (on_globes(np.ones(1284)), {}, "1 sample"),
    ]:
        with pytest.raises(ValueError, match=words):
            TiltedECThresholder(**options).fit(images, y)


def test_vertices_without_neighbours_cost_what_bonferroni_says(on_globes, field, rng):
    # The first twelve vertices of a globe are the corners of its icosahedron.
    fitted = TiltedECThresholder(mask=on_globes(np.arange(1284) % 642 < 12))
    fitted.fit(on_globes(field(80, 30)), rng.normal(size=80))
    assert fitted.threshold_ == pytest.approx(norm.isf(-np.log(0.95) / 24), abs=1e-3)


def test_vertices_that_can_never_be_significant_cost_nothing(on_globes, field, rng):
    common, y = rng.random(1284) < 0.3, rng.normal(size=100)
    masks = np.where(
        common[:, None], field(100, 40) > 0.5, np.eye(100)[rng.integers(100, size=1284)]
    )
    whole, useful = (
        TiltedECThresholder(mask=mask).fit(on_globes(masks), y).threshold_
        for mask in (None, on_globes(common))
    )
    assert whole == pytest.approx(useful, abs=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_repeated_and_flat_faces_count_once_and_not_at_all(seed):
    rng = np.random.default_rng(seed)
    given = rng.integers(0, 12, (60, 3))
    given = np.vstack([given, given[:20, ::-1]])
    surface = Surface.from_mesh(PolyMesh(left=InMemoryMesh(rng.normal(size=(14, 3)), given)))
    triangles = sorted({tuple(sorted(face)) for face in given.tolist() if len(set(face)) == 3})
    sides = sorted({side for face in triangles for side in itertools.combinations(face, 2)})
    np.testing.assert_array_equal(surface.faces, triangles)
    np.testing.assert_array_equal(surface.edges, sides)
    for vertex, wedges in enumerate(surface.wedges):
        ends = surface.neighbours[vertex][wedges[wedges[:, 0] >= 0]]
        spanned = sorted(tuple(sorted([vertex, *pair])) for pair in ends.tolist())
        assert spanned == [face for face in triangles if vertex in face]


def test_the_number_of_workers_changes_nothing_on_a_mesh(on_globes, field, rng):
    images = on_globes(field(40, 30))
    y = rng.normal(size=40)
    alone, together = (
        TiltedECThresholder(smoothing_fwhm=20, n_jobs=n_jobs).fit_transform(images, y)
        for n_jobs in (1, 2)
    )
    assert alone.threshold == together.threshold
    np.testing.assert_array_equal(map_data(alone.p_map), map_data(together.p_map))
