import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.spatial.transform import Rotation
from skimage.measure import euler_number

from tiltec_sk import theory


def grid(sides, spacing=1.0):
    return (np.moveaxis(np.indices(sides), 0, -1) - np.array(sides) / 2 + 0.3) * spacing


def test_box_and_ball_obey_the_tube_formula():
    r, unit_balls = 0.7, np.array([4 * np.pi / 3, np.pi, 2, 1])
    tube = unit_balls * r ** np.arange(3, -1, -1)
    assert tube @ theory.ball_volumes(2, 3) == pytest.approx(4 * np.pi / 3 * (2 + r) ** 3)
    rounded_box = 24 + 52 * r + 9 * np.pi * r**2 + 4 * np.pi / 3 * r**3
    assert tube @ theory.box_volumes([2, 3, 4]) == pytest.approx(rounded_box)


@given(array_shapes(max_dims=3, max_side=9), st.integers(0, 2))
def test_masks_of_boxes_are_exact(sides, margin):
    spacing = np.array([0.5, 2.0, 3.0])[: len(sides)]
    volumes = theory.mask_volumes(np.pad(np.ones(sides, bool), margin), spacing)
    assert_allclose(volumes, theory.box_volumes(spacing * sides))


def test_separate_boxes_add():
    mask = np.zeros((12, 12, 12), np.uint8)
    mask[:3, :4, :5] = mask[5:, 6:, 2:] = 255
    expected = theory.box_volumes([3, 4, 5]) + theory.box_volumes([7, 6, 10])
    assert_allclose(theory.mask_volumes(mask), expected)


@pytest.mark.parametrize(
    ("sides", "spacing", "tolerance"),
    [
        ((50, 50), 1, 0.01),
        ((100, 25), [0.5, 2], 0.05),
        ((50,) * 3, 1, 0.025),
        ((50, 50, 25), [1, 1, 2], 0.04),
    ],
)
def test_balls_have_no_staircase_bias(sides, spacing, tolerance):
    ball = np.linalg.norm(grid(sides, np.array(spacing)), axis=-1) <= 21
    expected = theory.ball_volumes(21, len(sides))
    assert_allclose(theory.mask_volumes(ball, spacing), expected, rtol=tolerance)


@pytest.mark.parametrize("degrees", [2, 10, 22, 45])
def test_turned_rectangles(degrees):
    turn = Rotation.from_euler("z", degrees, degrees=True).as_matrix()[:2, :2]
    mask = (np.abs(grid((160, 160)) @ turn) <= [60, 40]).all(axis=-1)
    assert_allclose(theory.mask_volumes(mask), theory.box_volumes([120, 80]), rtol=0.015)


def test_turned_box():
    turn = Rotation.from_euler("xyz", [20, 35, 50], degrees=True).as_matrix()
    mask = (np.abs(grid((76,) * 3) @ turn) <= [25, 20, 15]).all(axis=-1)
    error = theory.mask_volumes(mask) / theory.box_volumes([50, 40, 30]) - 1
    assert (np.abs(error) <= [0, 0.08, 0.03, 0.001]).all()


def test_ring_and_torus():
    radius = np.linalg.norm(grid((90, 90)), axis=-1)
    ring = theory.mask_volumes((radius <= 40) & (radius >= 20))
    assert_allclose(ring, [0, np.pi * 60, np.pi * 1200], rtol=0.01)
    x, y, z = np.moveaxis(grid((76, 76, 26)), -1, 0)
    torus = theory.mask_volumes(np.hypot(np.hypot(x, y) - 25, z) <= 10)
    assert_allclose(torus, 2 * np.pi * 25 * np.array([0, 1, np.pi * 10, np.pi * 100]), rtol=0.04)


@given(
    arrays(
        np.int8,
        array_shapes(min_dims=2, max_dims=3, max_side=7),
        elements=st.integers(0, 4),
        fill=st.nothing(),
    )
)
def test_curve_matches_skimage_with_ties(image):
    levels = [3, -1, 0, 0.5, 1, 2, 4, 5]
    expected = [euler_number(image >= level, connectivity=1) for level in levels]
    assert_array_equal(theory.euler_curve(image, levels), expected)


@pytest.mark.parametrize("shape", [(40, 50), (14, 15, 16)])
def test_curve_matches_skimage_inside_a_mask(shape):
    rng = np.random.default_rng(0)
    image, mask = ndimage.gaussian_filter(rng.normal(size=shape), 1), rng.random(shape) < 0.9
    levels = np.r_[-np.inf, np.quantile(image, np.linspace(0, 1, 15)), np.inf]
    expected = [euler_number((image >= level) & mask, connectivity=1) for level in levels]
    image[~mask] = np.nan
    image.flags.writeable = False
    assert_array_equal(theory.euler_curve(image, levels, mask), expected)


def test_curve_counts_runs_on_a_line_and_nothing_in_an_empty_mask():
    assert theory.euler_curve([2, 0, 1, 1, 0, 3], [0, 1, 2, 3]).tolist() == [1, 3, 2, 1]
    assert theory.euler_curve([2, 0], 1, mask=[False, False]) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.euler_curve([1, np.nan], 0), "mask=~np.isnan"),
        (lambda: theory.euler_curve([1, 2], 0, mask=[True]), "its shape"),
        (lambda: theory.mask_volumes(np.zeros((3, 3))), "empty"),
        (lambda: theory.mask_volumes([0.2, 0.9]), "Threshold it"),
        (lambda: theory.mask_volumes(np.ones((2,) * 4)), "1, 2 or 3"),
        (lambda: theory.mask_volumes(np.ones((2, 2)), [1, 1, 1]), "spacing"),
        (lambda: theory.box_volumes([3, -1]), "one length"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()
