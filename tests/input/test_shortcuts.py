"""Work that is saved on the way in changes no result."""

from dataclasses import fields
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import find_objects

from tiltec_sk import (
    BubbleTrials,
    PermutationThresholder,
    TiltedECThresholder,
    classification_images,
)
from tiltec_sk._input.prepare import _signature
from tiltec_sk._nulls.field import Field
from tiltec_sk._spaces.lattice import Grid, Lattice
from tiltec_sk._stacks import base, smoothing
from tiltec_sk._stacks.base import ArrayStack
from tiltec_sk._stacks.patches import Patch, PatchStack
from tiltec_sk._stacks.survey import survey
from tiltec_sk._utils.arrays import bounding_box, nonzero_spans, pack_bits, split_evenly
from tiltec_sk._utils.parallel import Runner

pytestmark = pytest.mark.allows("")


@pytest.mark.parametrize("dtype", [bool, "i1", "u2", float])
@pytest.mark.parametrize("shape", [(37,), (9, 21), (5, 6, 19)])
def test_the_bounding_box_is_scipys_in_any_layout(rng, dtype, shape):
    assert bounding_box(np.zeros(shape, dtype)) is None
    for _ in range(20):
        image = np.zeros(shape, int)
        image.flat[rng.integers(0, image.size, 3)] = -1, 256, 2
        view = np.flip(image.astype(dtype).transpose(rng.permutation(len(shape))), 0)
        assert [bounding_box(view)] == find_objects((view != 0).astype(int))


@pytest.mark.parametrize("shape", [(37,), (9, 21), (5, 6, 19)])
@pytest.mark.parametrize("share", [0.02, 0.9])
def test_masks_held_as_bits_are_surveyed_as_arrays_are(rng, shape, share):
    masks, sets = (rng.random((9, *shape)) < share).astype("u1"), [np.array([1, 4, 5])]
    bits = PatchStack.from_patches(list(map(Patch.compact, masks)), shape)
    assert bits.holds_whole_masks
    ours, plain = (survey(stack, Runner(), sets) for stack in (bits, ArrayStack(masks)))
    assert ours.precision == plain.precision
    for name in {each.name for each in fields(ours)} - {"precision"}:
        both = (np.array(getattr(found, name), float) for found in (ours, plain))
        np.testing.assert_allclose(*both, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4", "f8"])
def test_columns_are_taken_from_any_view(rng, dtype):
    whole, columns = rng.integers(0, 99, (8, 6, 10)).astype(dtype), np.array([7, 0, 1, 2, 17, 7])
    for view in (whole, whole[::-1, :, ::-3], whole.T, np.broadcast_to(whole[0], whole.shape)):
        expected = view.reshape(len(view), -1)[:, columns]
        np.testing.assert_array_equal(ArrayStack(view).take(columns), expected)


@pytest.mark.parametrize("k", [1, 7])
def test_equal_voxels_share_their_work_and_keep_their_answers(rng, monkeypatch, k):
    masks = (rng.random((80, 6, 40)) < 0.2).take(rng.integers(0, 40, 60), axis=2)
    y = masks[:, 2, 9] + rng.gamma(2, size=80)
    test = PermutationThresholder(n_permutations=300, k=k, adjust_total=True, random_state=0)
    shared, maxima = test.fit_transform(masks, y), test.null_maxima_
    monkeypatch.setattr(Field, "twins", lambda f: (np.ones(360, bool), np.arange(360)))
    np.testing.assert_allclose(shared.score_map, test.fit_transform(masks, y).score_map, atol=1e-5)
    np.testing.assert_allclose(maxima, test.null_maxima_, atol=3e-5)


def test_images_are_smoothed_once_if_their_sample_is_foreseen(rng, monkeypatch):
    images, y, passes = rng.normal(size=(200, 90, 90)), rng.normal(size=200), []
    smooth = smoothing.SmoothedStack._smooth
    monkeypatch.setattr(
        smoothing.SmoothedStack, "_smooth", lambda *a: passes.append(1) or smooth(*a)
    )
    once = TiltedECThresholder(smoothing_fwhm=3).fit(images, y).threshold_
    assert len(passes) == 1
    monkeypatch.setattr("tiltec_sk._nulls.base._likely_sampled", lambda *_: np.arange(8100) < 999)
    assert TiltedECThresholder(smoothing_fwhm=3).fit(images, y).threshold_ == pytest.approx(once)
    assert len(passes) == 3


@pytest.mark.parametrize("form", ["centres", "smoothed", "list"])
@pytest.mark.parametrize("adjust", [False, True])
def test_each_observer_gets_the_scores_of_a_whole_fit(rng, monkeypatch, form, adjust):
    monkeypatch.setattr(base, "BLOCK_VALUES", 20_000)
    who = np.concatenate([np.full(90, 3), rng.integers(0, 2, 200), np.full(110, 2)])
    centres = [rng.integers(0, 14, (k, 2)) for k in rng.integers(1, 9, 400)]
    trials = BubbleTrials.from_centers(centres, (14, 14))
    masks = trials.to_masks(2)
    y, X = rng.random(400) < 0.5 + masks[:, 4, 4], {"centres": trials}.get(form, masks)
    options = {"smoothing_fwhm": None if form == "list" else 3, "adjust_total": adjust}
    found = classification_images(list(X) if form == "list" else X, y, groups=who, **options)
    for name, ours in zip(found.groups, found.maps, strict=True):
        alone = TiltedECThresholder(alternative="two-sided", **options)
        theirs = alone.fit_transform(X[who == name], y[who == name]).score_map
        np.testing.assert_allclose(ours, theirs, atol=1e-3)


def test_a_second_fit_replaces_the_maps_that_are_made_on_demand(rng):
    images, test = rng.normal(size=(60, 5, 5)), TiltedECThresholder()
    assert not hasattr(test, "statistic_")
    before = test.fit(images, images[:, 0, 0]).statistic_
    np.testing.assert_allclose(test.fit(images, -images[:, 0, 0]).statistic_, -before)


def test_sets_that_share_a_mixture_but_not_a_size_are_no_twins():
    surveyed = SimpleNamespace(
        signature=np.array([0.5, 0.7, 0.5, 0.5, 0.7, 0.9]), n_present=np.array([3, 2, 2, 3, 2, 1])
    )
    inside = np.array([True] * 5 + [False])
    space = Lattice(inside, Grid((6,)))
    field = Field(None, None, space, None, signature=_signature(surveyed, inside))
    is_first, ranks = field.twins()
    assert is_first.tolist() == [True, True, True, False, False]
    assert ranks.tolist() == [0, 1, 2, 0, 1]


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 200), st.floats(0, 1))
def test_even_boxes_cover_a_mask_once_within_their_limits(seed, n_axes, most, density):
    rng = np.random.default_rng(seed)
    mask = rng.random(rng.integers(1, 14, n_axes)) < density**2
    covered = np.zeros(mask.shape, int)
    for box in split_evenly(mask, most, 3 * most):
        covered[box] += 1
        assert 0 < mask[box].sum() <= most
        assert mask[box].size <= 3 * most
    assert covered.max() <= 1
    assert covered[mask].all()


def test_even_boxes_share_a_ball_out_evenly():
    ball = np.linalg.norm(np.indices((60, 60, 60)) - 29.5, axis=0) < 30
    shares = [ball[box].sum() for box in split_evenly(ball, ball.sum() // 10, ball.size)]
    assert len(shares) == 12
    assert max(shares) < 1.2 * min(shares)


@pytest.mark.parametrize("fwhm", [None, 3])
def test_masks_in_many_even_boxes_give_the_result_of_one(fwhm, monkeypatch, rng):
    points = np.moveaxis(np.indices((18, 16, 14)), 0, -1)
    centres = rng.uniform(3, 12, (60, 1, 1, 1, 3))
    masks = np.linalg.norm(points - centres, axis=-1) < rng.uniform(2, 5, (60, 1, 1, 1))
    images = [nib.Nifti1Image(mask.astype(np.uint8), np.eye(4)) for mask in masks]
    y = rng.normal(size=60) + masks[:, 8, 8, 8]
    test = TiltedECThresholder(smoothing_fwhm=fwhm, min_overlap=3, calibrate=200, random_state=0)
    whole = test.fit_transform(images, y)
    monkeypatch.setattr(base, "BLOCK_LOCATIONS", 150)
    cut = test.fit_transform(images, y)
    assert cut.threshold == pytest.approx(whole.threshold, abs=1e-4)
    np.testing.assert_allclose(cut.score_map.get_fdata(), whole.score_map.get_fdata(), atol=1e-4)


@pytest.mark.parametrize("bitorder", ["big", "little"])
@pytest.mark.parametrize("order", "CF")
def test_bits_are_packed_as_numpy_packs_them(rng, bitorder, order):
    flags = np.array(rng.random((3, 4, 21)) < 0.5, order=order)
    expected = np.packbits(flags, axis=-1, bitorder=bitorder)
    np.testing.assert_array_equal(pack_bits(flags, bitorder), expected)


def test_a_span_runs_from_the_first_value_to_the_last():
    rows = np.array([[0, 2, 0, 1, 0], [0, 0, 0, 0, 0], [3, 3, 3, 3, 3]])
    assert nonzero_spans(rows).tolist() == [[1, 4], [0, 0], [0, 5]]
