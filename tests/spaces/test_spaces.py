"""The lattice against scikit-image, and the statistics on a space that is no lattice."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.measure import euler_number, label

from tiltec_sk import PermutationThresholder, TiltedECThresholder, euler_table, measure_error_rate
from tiltec_sk._estimators import inputs
from tiltec_sk._spaces.base import Complex
from tiltec_sk._spaces.lattice import Grid, Lattice

seeds = st.integers(0, 10**6)


def random_lattice(seed, ndim):
    mask = np.random.default_rng(seed).random((6, 5, 4)[:ndim]) < 0.6
    return mask, Lattice(mask.ravel(), Grid(mask.shape))


@given(seeds, st.integers(2, 3))
def test_zeroth_curvature_is_the_euler_number(seed, ndim):
    mask, space = random_lattice(seed, ndim)
    found = space.euler_curve(np.ones(len(space)), np.array([1, 2]))
    assert found.tolist() == [euler_number(mask, connectivity=1), 0]


@given(seeds, st.integers(1, 3))
def test_pieces_join_by_faces_and_within_layers(seed, ndim):
    mask, space = random_lattice(seed, ndim)
    expected, positions = label(mask, connectivity=1)[mask] - 1, np.arange(len(space))
    np.testing.assert_array_equal(space.connect(positions), expected)
    twice = space.connect(np.tile(positions, 2), np.repeat([0, 1], len(space)))
    np.testing.assert_array_equal(twice, np.append(expected, expected + len(set(expected))))


@given(seeds, st.integers(1, 3), st.integers(1, 3))
def test_a_neighbour_lies_ahead_or_else_behind(seed, ndim, lag):
    mask, space = random_lattice(seed, ndim)
    locations, sides = space.neighbours(np.arange(len(space)), lag)
    padded = np.pad(mask, lag)
    for point, found, mine in zip(np.argwhere(mask), locations, sides, strict=True):
        for axis, step in enumerate(lag * np.eye(ndim, dtype=int)):
            side = next((s for s in (1, -1) if padded[tuple(point + lag + s * step)]), 0)
            assert mine[axis] == side
            assert found[1 + axis] == np.ravel_multi_index(point + side * step, mask.shape)


class Ring(Complex):
    """A whole space, for profiles over an angle."""

    spacing, units = np.ones(1), "steps"
    cells = ([], [0])  # a location alone, and the edge in direction 0

    def step(self, locations, direction, lag):
        return (locations + lag) % len(self.inside)

    def cell_minima(self, values):
        ring = self.spread(values, 0, values.dtype)
        return ring[self.inside], np.minimum(ring, np.roll(ring, -1))[self.inside]

    def curvatures(self, counts, measures):
        points, edges = counts
        return np.array([points - edges, edges * measures[1]]).sum(axis=-1)

    def describe(self, positions, pieces, peaks):
        return {"degrees": 360 * self.locations[positions[peaks]] / len(self.inside)}

    def off_centre(self, positions, pieces):
        return np.zeros(len(positions))  # on a plateau, any point will do as the peak

    def as_map(self, image):
        return image


@pytest.fixture
def on_a_ring(monkeypatch):
    """Lay one-dimensional images on a ring."""
    field = inputs.Field

    def with_ring(*parts, **more):
        built = field(*parts, **more)
        return replace(built, space=Ring(built.space.inside))

    monkeypatch.setattr(inputs, "Field", with_ring)


@pytest.mark.parametrize("kind", [TiltedECThresholder, PermutationThresholder])
@pytest.mark.parametrize("forming", [None, 0.001])
@pytest.mark.allows("related to each image's total")
def test_a_cluster_closes_round_a_ring(on_a_ring, noise, kind, forming):
    images = noise(100, 4, 120)
    result = kind(cluster_forming_p=forming).fit_transform(images, images[:, 0])
    assert result.clusters["degrees"].tolist() == [0]
    assert result.label_map[[-2, 0, 2, 60]].tolist() == [1, 1, 1, 0]


def test_a_ring_has_no_ends_and_holds_the_level(on_a_ring, noise):
    images = np.exp(noise(100, 8, 120))
    fitted = TiltedECThresholder().fit(images, np.arange(100) < 25)
    assert fitted.curvatures_[0] == 0 and euler_table(fitted)["observed_score"].min() == 0
    assert (
        0.04 < measure_error_rate(fitted, images, n_permutations=10_000, random_state=0).rate < 0.06
    )
