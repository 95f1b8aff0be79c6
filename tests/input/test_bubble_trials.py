import json
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from tiltec_sk._formats.pictures import read_picture
from tiltec_sk._input.trials import BubbleTrials
from tiltec_sk._stacks.bubbles import axis_profiles
from tiltec_sk._utils.messages import TiltecWarning
from tiltec_sk._validation.centres import warn_of_strays

SHAPE = (9, 14)
ragged = st.lists(
    st.lists(st.tuples(st.integers(0, 8), st.integers(0, 13)), max_size=4), min_size=1, max_size=6
)


@given(ragged)
def test_matlab_indices_are_one_based_and_column_major(centers):
    indices = [[np.ravel_multi_index(c, SHAPE, order="F") + 1 for c in t] for t in centers]
    trials = BubbleTrials.from_matlab_indices(indices, SHAPE)
    assert [list(map(tuple, trial)) for trial in trials.centers] == centers


@given(ragged, st.floats(0.3, 6))
def test_masks_agree_with_scipy(centers, sigma):
    masks = BubbleTrials.from_centers(centers, SHAPE).to_masks(sigma * np.sqrt(8 * np.log(2)))
    peak = ndimage.gaussian_filter(np.ones((1, 1)), sigma, mode="constant").item()
    for mask, trial in zip(masks, centers, strict=True):
        impulses = np.zeros(SHAPE)
        for center in trial:
            impulses[center] += 1
        expected = ndimage.gaussian_filter(impulses, sigma, mode="constant") / peak
        np.testing.assert_allclose(mask, expected, rtol=1e-5)


@given(st.lists(st.integers(1, 40), min_size=1, max_size=3), st.integers(0, 2**32 - 1))
def test_masks_are_gaussians_on_any_grid(shape, seed):
    rng = np.random.default_rng(seed)
    centers = [rng.uniform(-0.5, shape, (count, len(shape))) for count in (3, 0, 1)]
    sigmas = rng.uniform(0.3, min(3 * max(shape), 6), len(shape))
    masks = BubbleTrials.from_centers(centers, shape).to_masks(sigmas * np.sqrt(8 * np.log(2)))
    pixels = np.moveaxis(np.indices(shape), 0, -1)
    for mask, trial in zip(masks, centers, strict=True):
        offsets = pixels[..., None, :] - trial
        near = (np.abs(offsets) <= np.floor(4 * sigmas + 0.5)).all(axis=-1)
        expected = np.exp(-((offsets / sigmas) ** 2).sum(axis=-1) / 2) * near
        np.testing.assert_allclose(mask, expected.sum(axis=-1), rtol=1e-5)


@given(ragged, st.data())
def test_indexing_selects_whole_trials(centers, data):
    trials, n = BubbleTrials.from_centers(centers, SHAPE), len(centers)
    flags = st.lists(st.booleans(), min_size=n, max_size=n)
    key = data.draw(st.slices(n) | st.lists(st.integers(-n, n - 1)) | flags)
    expected = [centers[i] for i in np.arange(n)[key]] + centers
    joined = BubbleTrials.concatenate([trials[key], trials])
    assert [list(map(tuple, trial)) for trial in joined.centers] == expected


def test_fractions_bare_values_and_clamping():
    trials = BubbleTrials.from_centers([(2.5, 3), [], [(1, 1), (1, 1)]], SHAPE)
    masks = trials.to_masks(1.0)
    assert masks.dtype == np.float32
    np.testing.assert_allclose(masks[0, 2:4, 3], 0.5)
    assert masks.max(axis=(1, 2)).tolist() == [0.5, 0, 2]
    assert trials.to_masks(1.0, clamp=True).max() == 1
    assert BubbleTrials.from_matlab_indices([10, []], SHAPE).points.tolist() == [[0, 1]]
    assert np.flatnonzero(axis_profiles([10.5], range(20), 1.0)).tolist() == list(range(7, 15))


def test_trials_are_immutable_and_own_their_data():
    centers = np.ones((2, 3, 2))
    trials = BubbleTrials.from_centers(centers, SHAPE)
    centers[:] = 5
    for copy in (trials, pickle.loads(pickle.dumps(trials))):
        assert (copy.points == 1).all()
        with pytest.raises(ValueError, match="read-only"):
            copy.centers[0][0] = 2
        with pytest.raises(AttributeError):
            copy.shape = (3, 3)


@pytest.mark.parametrize(
    ("centers", "message"),
    [
        ([(1, 1), [], (9, 14)], "Trial 2 .* 1-based"),
        ([(13, 0)], "swapped"),
        ([(-4, 2)], "middle of the image"),
        ([(np.nan, 2)], "padding"),
        ([[1, 2, 3]], "from_matlab_indices"),
        ([None], "not a regular array"),
        ([["1", "2"]], "not a regular array"),
        ([], "no trials"),
    ],
)
def test_bad_centers(centers, message):
    with pytest.raises(ValueError, match=message):
        BubbleTrials.from_centers(centers, SHAPE)


@pytest.mark.parametrize("index", [0, 127, 1.5, np.nan, np.inf])
def test_bad_indices(index):
    with pytest.raises(ValueError, match=r"Trial 1 .* from 1 to 126"):
        BubbleTrials.from_matlab_indices([[1], [index]], SHAPE)


def test_absurd_requests_are_refused():
    trials = BubbleTrials.from_centers([[]] * 1000, (10_000, 10_000))
    with pytest.raises(ValueError, match="GiB"):
        trials.to_masks(3)
    with pytest.raises(ValueError, match="fwhm=inf"):
        trials.to_masks(np.inf)
    with pytest.raises(ValueError, match="different grids"):
        BubbleTrials.concatenate([trials, BubbleTrials.from_centers([[]], SHAPE)])


def check_readings(points, face):
    def check(centers, mask):
        warn_of_strays(BubbleTrials.from_centers([centers], face.shape).points, mask)

    eye = np.zeros_like(face)
    eye[45:55, 35:50] = True
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for mask in (face, eye, ndimage.binary_erosion(face), np.ones_like(face)):
            check(points, mask)
    with pytest.warns(TiltecWarning, match="0 do with x and y swapped"):
        check(points[:, ::-1], face)
    with pytest.warns(TiltecWarning, match="1 is subtracted"):
        check(points[points.max(axis=1) < 127] + 1, face)
    with pytest.warns(TiltecWarning, match="though it covers"):
        check(points, ~face)


def test_mask_check_tells_a_mistake_from_a_region_of_interest():
    row, column = np.indices((128, 128)) - 63.5
    face = (row / 60) ** 2 + (column / 57) ** 2 < 1
    check_readings(np.random.default_rng(0).choice(np.argwhere(face), 5000), face)


def test_mask_check_on_real_faces(real_data):
    blocks = json.loads((real_data / "bubbles_faces/sub_001.json").read_text())["block"]
    trials = BubbleTrials.from_matlab_indices([t for b in blocks for t in b["X"]["i"]], (128, 128))
    check_readings(trials.points, read_picture(real_data / "bubbles_faces/mask.tif"))
