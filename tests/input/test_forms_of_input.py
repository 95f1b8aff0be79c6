"""Every form of the same data gives the same result, and bad input is named."""

import dask.array as da
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.image import smooth_img
from scipy.ndimage import gaussian_filter
from skimage.io import ImageCollection, imsave

from tiltec_sk import BubbleTrials, TiltecWarning, TiltedECSelector, TiltedECThresholder
from tiltec_sk._stacks import base as stack
from tiltec_sk._utils.arrays import tile
from tiltec_sk.io import load_lesion_study
from tiltec_sk.theory import mask_volumes

RNG = np.random.default_rng(1)
MASKS = gaussian_filter(RNG.normal(size=(60, 10, 19)), 1.3, axes=(1, 2)) > 0.15
Y = MASKS[:, 4, 5] ^ (RNG.random(60) < 0.1)
AFFINE = np.diag([2.0, 3, 4, 1])


def run(X=MASKS, y=Y, **options):
    return TiltedECThresholder(**options).fit_transform(X, y)


def assert_same(first, second, atol=1e-4):
    for name in ("stat_map", "logp_map"):
        maps = [getattr(result, name) for result in (first, second)]
        values = [np.squeeze(getattr(image, "dataobj", image)) for image in maps]
        np.testing.assert_allclose(*values, atol=atol)


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr(stack, "BLOCK_VALUES", 60 * 45)


@pytest.mark.parametrize("fwhm", [None, 2.5])
@pytest.mark.filterwarnings("ignore:The plugin infrastructure")
@pytest.mark.allows("Inverted?")
def test_arrays_lists_and_pictures(tmp_path, fwhm):
    paths = [str(tmp_path / f"{k:02d}.png") for k in range(60)]
    for path, mask in zip(paths, MASKS, strict=True):
        imsave(path, mask.astype("u1") * 255, check_contrast=False)
    np.save(tmp_path / "stack.npy", MASKS)
    frozen = MASKS.astype(float)
    frozen.flags.writeable = False
    forms = [MASKS.astype(dtype) for dtype in ("i1", "u2", "i8", "f2", ">f4")]
    forms += [frozen, np.asfortranarray(MASKS), np.load(tmp_path / "stack.npy", mmap_mode="r")]
    forms += [list(MASKS), MASKS.tolist(), paths, ImageCollection(paths), MASKS[..., None]]
    for X in forms:
        assert_same(run(X, smoothing_fwhm=fwhm, n_jobs=2), run(smoothing_fwhm=fwhm))


def test_brain_images_in_any_orientation(noise, tmp_path):
    data = noise(60, 1, 7, 6, 5) + Y[:, None, None, None] * (np.indices((7, 6, 5)).sum(0) < 2)
    image = nib.Nifti1Image(np.moveaxis(data, 0, 3), AFFINE)
    volumes = nib.four_to_three(image)
    mixed = [
        v.as_reoriented([[1, -1], [0, 1], [2, 1]]) if k % 2 else v for k, v in enumerate(volumes)
    ]
    image.to_filename(tmp_path / "all.nii.gz")
    mixed[3].to_filename(tmp_path / "one.nii.gz")
    mixed[3] = tmp_path / "one.nii.gz"
    for X in (image, volumes, mixed, tmp_path / "all.nii.gz"):
        assert_same(run(X), run(data))
        assert_same(run(X, smoothing_fwhm=6), run(smooth_img(image, 6)))
    in_mm, in_voxels = (TiltedECThresholder().fit(X, Y).fwhm_ for X in (image, data))
    np.testing.assert_allclose(in_mm, in_voxels * [2, 3, 4])


def test_smoothing_is_scipys(rng):
    for shape, fwhm in (((9, 8, 7), (2, 0, 3)), ((1500,), 9)):
        images, sigma = rng.lognormal(size=(60, *shape)), np.array(fwhm) / np.sqrt(8 * np.log(2))
        smooth = gaussian_filter(images, sigma, mode="constant", axes=range(1, images.ndim))
        assert_same(run(images, smoothing_fwhm=fwhm, null="gaussian"), run(smooth, null="gaussian"))


@pytest.mark.allows("too small to reach significance")
def test_centres_equal_their_masks(rng):
    trials = BubbleTrials.from_centers(
        [rng.uniform(0, 23, (k % 7, 2)) for k in range(60)], (24, 24)
    )
    assert_same(run(trials, smoothing_fwhm=5), run(trials.to_masks(5)), atol=2e-3)
    with pytest.warns(TiltecWarning, match="Set smoothing_fwhm"):
        run(trials)


def test_masked_columns_and_masks_in_pieces():
    mask = np.indices((10, 19)).sum(axis=0) % 5 < 3
    assert_same(run(MASKS[:, mask], mask=mask), run(mask=mask * 255))
    assert (run(mask=mask).p_map[~mask] == 1).all()
    one = np.zeros((10, 19), bool)
    one[4, 6] = True
    single = run(mask=one)
    assert single.p_map[4, 6] == pytest.approx(single.p_uncorrected_map[4, 6], rel=0.1)


@pytest.mark.parametrize("overlap", [15, 0.25])
def test_min_overlap_counts_before_smoothing(overlap):
    mask = run(min_overlap=overlap, smoothing_fwhm=3).mask
    np.testing.assert_array_equal(mask, MASKS.sum(axis=0) >= 15)


@pytest.mark.parametrize("fwhm", [None, 2])
def test_background_is_counted_and_spoils_nothing(fwhm):
    images = np.pad(MASKS * 1.0, [(0, 0), (0, 0), (0, 12)], constant_values=7)
    images[:, :, 19:21] = np.nan
    before = images.copy()
    fitted = TiltedECThresholder(smoothing_fwhm=fwhm).fit(images, Y)
    np.testing.assert_allclose(
        fitted.statistic_[:, :19], run(smoothing_fwhm=fwhm).stat_map, atol=1e-5
    )
    constant = 90 if fwhm else 100
    assert fitted.n_excluded_ == {"non_finite": 20, "low_overlap": 0, "constant": constant}
    np.testing.assert_array_equal(images, before)
    images[3, 2, 2] = np.inf
    with pytest.warns(TiltecWarning, match="1 locations are NaN or infinite in some"):
        assert not run(images).mask[2, 2]


@pytest.mark.parametrize(
    "words",
    [
        (-1, 1),
        ("incorrect", "correct"),
        (" Wrong", "CORRECT"),
        ("no", "yes"),
        ("2", "10"),
        ("-1", "-0.5"),
    ],
)
def test_the_positive_class(words):
    y = [words[int(label)] for label in Y]
    for form in (y, np.array(y), pd.Categorical(y), pd.Series(y, index=RNG.permutation(60))):
        assert_same(run(y=form), run())


def test_pandas_inputs_in_different_orders_are_refused():
    y, age = pd.Series(Y), pd.Series(np.sin(np.arange(60)))
    for confounds in (age, {"age": age}):
        with pytest.raises(ValueError, match="different orders"):
            TiltedECThresholder().fit(MASKS, y.sample(frac=1, random_state=0), confounds=confounds)


@pytest.mark.allows("Inverted?")
def test_warnings_from_workers_reach_the_result(tmp_path):
    for k, mask in enumerate(MASKS):
        nib.Nifti1Image(mask[..., None] * np.uint8(k != 30), AFFINE).to_filename(
            tmp_path / f"{k}.nii"
        )
    study = load_lesion_study(tmp_path, pd.DataFrame({"id": range(60), "y": Y}), outcome="y")
    with pytest.warns(TiltecWarning, match="30.nii"):
        result = run(study.images, study.labels, n_jobs=2)
    assert any("30.nii" in note for note in result.warnings)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": Y[:-1]}, "60 images but 59"),
        ({"y": np.ones(60)}, "one class"),
        ({"y": np.where(Y, 1, np.nan)}, "missing"),
        ({"y": ["correct", "incorrect", np.nan] * 20}, "missing"),
        ({"y": pd.Categorical(["correct", "incorrect"] * 30, ordered=True)}, "against the evident"),
        ({"y": ["male", "female"] * 30}, "no evident order"),
        ({"y": ["1", "2", "89+"] * 20}, "mixes numbers"),
        ({"y": np.ones((60, 2, 2))}, "one value an image"),
        ({"X": [*MASKS[:-1], MASKS[0].T]}, r"X\[59\] has shape"),
        ({"X": MASKS[..., None].repeat(3, -1)}, "colour axis"),
        ({"X": np.zeros((60, 5, 5))}, "No location varies"),
        ({"X": np.full((60, 5), np.nan)}, "Every location is NaN"),
        ({"X": np.arange(60.0)}, "Reshape"),
        ({"X": nib.Nifti1Image(np.ones((4, 4, 60)), AFFINE)}, "one brain image"),
        ({"X": np.broadcast_to(0.0, (60, 999, 999, 999))}, "the limit is"),
        ({"X": MASKS.reshape(60, -1), "mask": MASKS[0]}, "190 columns"),
        ({"mask": np.zeros((10, 19), bool)}, "mask is empty"),
        ({"mask": np.ones((19, 10), bool)}, "mask has shape"),
        ({"mask": MASKS.mean(axis=0)}, "not binary"),
        ({"min_overlap": 59}, "Lower it"),
        ({"min_overlap": 10.0}, "min_overlap must"),
        ({"p": 5}, "p must"),
        ({"alternative": "two_sided"}, "'two-sided'"),
        ({"null": "poisson"}, "needs the bubble centres"),
        ({"smoothing_fwhm": -1}, "smoothing_fwhm must"),
        ({"smoothing_fwhm": 1e9}, "wider than the images"),
        ({"cluster_forming_p": 3.1}, "cluster_forming_p must"),
        ({"adjust_total": "no"}, "True or False"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        run(**arguments)


@given(
    st.lists(st.tuples(st.integers(1, 30), st.integers(1, 40)), min_size=1, max_size=3),
    st.integers(1, 500),
)
def test_tiles_cover_the_grid_once_within_the_budget(axes, most):
    shape, unit = zip(*axes, strict=True)
    covered = np.zeros(shape, int)
    for box in tile(shape, unit, most):
        covered[box] += 1
        assert covered[box].size <= most
    assert (covered == 1).all()


@pytest.mark.allows("NaN or infinite in some")
def test_masked_entries_are_missing_on_every_path():
    hidden = np.zeros(MASKS.shape, bool)
    hidden[Y, 0, 0] = True
    images = np.ma.masked_array(np.where(hidden, 9999.0, MASKS), hidden)
    for X in (images, list(images), da.from_array(images)):
        assert not run(X).mask[0, 0]
        assert not TiltedECSelector().fit(X, Y).get_support()[0]
    assert run(mask=np.ma.masked_array(np.ones((10, 19)), ~MASKS[0])).mask.sum() == MASKS[0].sum()


@pytest.mark.parametrize(("other", "binary"), [(0.9995, True), (5e-4, True), (0.99, False)])
def test_every_reader_of_a_mask_has_one_idea_of_binary(tmp_path, other, binary):
    data = np.ones((4, 4, 4), np.float32) * (np.arange(4) < 2)
    data[0, 0, 0] = other
    nib.save(nib.Nifti1Image(data, AFFINE), tmp_path / "1.nii")
    study = load_lesion_study(tmp_path, pd.DataFrame({"id": [1], "y": [0]}), outcome="y")
    images = np.random.default_rng(0).normal(size=(60, 4, 4, 4))
    for read in (
        lambda: np.sum(study.images[0].dataobj),
        lambda: run(images, mask=data).mask.sum(),
        lambda: mask_volumes(data)[-1],
    ):
        if binary:
            assert read() == np.sum(data > 0.5)
        else:
            with pytest.raises(ValueError, match=r"binary|grey"):
                read()


@pytest.mark.parametrize("word", ["n.a.", "#N/A", "<NA>"])
def test_the_readers_words_for_missing_are_no_group(word):
    with pytest.raises(ValueError, match="missing"):
        TiltedECThresholder().fit(MASKS, Y, groups=["+", "-", word] * 20)
    assert TiltedECThresholder().fit(MASKS, Y, groups=["+", "-", "-"] * 20).threshold_ > 0


@pytest.mark.parametrize("dtype", [">i2", ">f4", "<f2", "<u8", np.longdouble])
def test_any_byte_order_and_alignment_reaches_the_compiled_loops(dtype):
    counts = np.random.default_rng(0).poisson(3, size=(60, 5, 4))
    shifted = np.frombuffer(b"\0" + counts.astype(dtype).tobytes(), dtype, offset=1)
    found = run(shifted.reshape(counts.shape), adjust_total=True)
    np.testing.assert_allclose(found.p_map, run(counts, adjust_total=True).p_map, rtol=1e-3)
