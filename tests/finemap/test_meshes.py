"""Foci on simulated surfaces: discs that are measured along the mesh."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from nilearn.surface import InMemoryMesh, PolyMesh, SurfaceImage
from scipy.spatial import Delaunay

from tiltec_sk import FineMapper, TiltedECThresholder
from tiltec_sk._compiled.focus_layout import RADIUS
from tiltec_sk._finemap.geometry.base import round_sites
from tiltec_sk.plotting import plot_result
from tiltec_sk.report import load_result, methods_paragraph, save_result

pytestmark = pytest.mark.allows("related to each image's total")
CAUSE = 100  # a vertex of the left globe


def arcs(globes, vertex):
    """Return the distance along the sphere from a vertex of the left globe to each of its own."""
    directions = (globes.parts["left"].coordinates + np.array([60, 0, 0])) / 50
    return 50 * np.arccos(np.clip(directions @ directions[vertex], -1, 1))


def weights_of(geometry, vertex, radius):
    site = round_sites(geometry.cells.owners[[vertex]])
    site[:, RADIUS] = geometry.law.number(radius)
    cover = geometry.cover(site)
    return geometry.interpolate(np.bincount(cover.cells, cover.weights, len(geometry.cells)))


def test_a_disc_on_a_sphere_is_a_cap(search_of, globes, on_globes, rng):
    geometry = search_of(on_globes(rng.normal(size=(1284, 9))), rng.normal(size=9)).geometry
    left, right = np.split(weights_of(geometry, CAUSE, 30), 2)
    expected = np.interp(arcs(globes, CAUSE) / 30, (0.65, 1.35), (1, 0))
    np.testing.assert_allclose(left, expected, atol=0.25)  # a few patches hold two vertices
    assert left.sum() == pytest.approx(expected.sum(), rel=0.08)
    assert not right.any()


def test_a_disc_does_not_cross_a_fold(search_of, rng):
    """A sheet of 120 by 60 mm is folded in half, with 1 mm between its leaves."""
    flat = 3.0 * np.indices((41, 21)).reshape(2, -1).T - [60, 30]
    faces = Delaunay(flat + np.outer(flat[:, 1], [0.01, 0])).simplices
    faces = faces[np.ptp(flat[faces], axis=1).max(axis=1) < 4]
    points = np.column_stack([-5 - np.abs(flat[:, 0]), flat[:, 1], np.sign(flat[:, 0]) / 2])
    mesh = PolyMesh(left=InMemoryMesh(points, faces))
    images = SurfaceImage(mesh, {"left": rng.normal(size=(len(flat), 9))})
    geometry = search_of(images, rng.normal(size=9)).geometry
    (centre,) = np.flatnonzero((flat == [36, 0]).all(axis=1))
    weights = weights_of(geometry, centre, 12)
    assert weights[np.linalg.norm(flat - [36, 0], axis=1) < 6].min() == 1
    assert not weights[flat[:, 0] < 0].any()


@pytest.fixture
def study(globes, on_globes, rng):
    masks = np.zeros((1284, 250), bool)
    for patient in range(250):
        masks[:642, patient] = arcs(globes, rng.integers(642)) < rng.uniform(25, 70)
    truth = np.append(arcs(globes, CAUSE) < 16, np.zeros(642, bool))
    y = 3 * masks[truth].mean(axis=0) + rng.normal(0, 0.5, 250)
    return on_globes(masks.astype(np.uint8)), y, truth


def test_a_planted_disc_is_found_saved_and_drawn(study, tmp_path):
    images, y, truth = study
    found = FineMapper().fit_transform(images, y)
    (focus,) = found.foci.itertuples()
    assert focus.hemisphere == "left"
    assert focus.radius == pytest.approx(16, abs=4)
    assert focus.effect == pytest.approx(3, abs=0.4)
    assert found.credible_map.data.parts["left"][CAUSE] == 1
    assert focus.credible_mm2 < 400

    def dice(result):
        labelled = np.concatenate(list(result.label_map.data.parts.values())) > 0
        return 2 * np.sum(labelled & truth) / (labelled.sum() + truth.sum())

    assert dice(found) > 0.8 > 0.3 > dice(TiltedECThresholder().fit_transform(images, y))
    assert "geodesic disc" in methods_paragraph(found)
    assert "1 focus" in plot_result(found, ax=Figure().subplots()).get_title()
    save_result(found, tmp_path / "saved")
    loaded = load_result(tmp_path / "saved")
    assert loaded == found
    assert np.corrcoef(loaded.predict(images), y)[0, 1] > 0.85
