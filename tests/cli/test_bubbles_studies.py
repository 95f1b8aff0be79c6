"""Bands, searches, populations and finished maps from the command line."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import scipy.io
from skimage.io import imsave

from tiltec_sk import TiltedECThresholder, classification_images, datasets, theory
from tiltec_sk.report import load_result

LONG = "--x x --y y --index-base 0 --trial trial --outcome correct --out out --n-jobs 1"


def as_rows(trials, **columns):
    table = pd.DataFrame({"trial": range(len(trials)), **columns})
    table = table.loc[table.index.repeat(trials.counts)]
    return table.assign(y=trials.points[:, 0], x=trials.points[:, 1])


def test_five_bands(run):
    study = datasets.make_multiscale_experiment(600, size=32, random_state=0)
    rows = [
        as_rows(trials, band=band, correct=study.correct) for band, trials in study.trials.items()
    ]
    pd.concat(rows[::-1]).sort_values("trial", kind="stable").to_csv("bands.csv", index=False)
    imsave("face.png", (255 * study.stimulus).astype(np.uint8))
    line = f"bubbles bands.csv {LONG} --shape 32 32 --band-column band --band-sigma 0.75 1.5 3 6"
    assert "is for 4 bands, but there are 5" in run(line)[2]
    status, out, _ = run(f"{line} 12 --background face.png --adjust-total")
    expected = TiltedECThresholder(smoothing_fwhm=study.fwhm, adjust_total=True)
    expected = expected.fit_transform(study.trials, study.correct)
    pd.testing.assert_frame_equal(load_result("out").clusters, expected.clusters, rtol=1e-3)
    assert status == 0 and "28.26 in band 5" in out and len(expected.clusters)
    assert "each band only where it is significant" in Path("out/report.html").read_text()


@pytest.fixture
def observers(run, undrawn):
    """Twenty simulated observers in two blocks. Those of kind b use a spot more than a."""
    rng, who = np.random.default_rng(0), np.arange(2000) // 100
    trials = datasets.make_bubble_trials(
        2000, (12, 12), n_bubbles=4, poisson=False, random_state=rng
    )
    kind = np.where(who % 2, "b", "a")
    correct = trials.to_masks(4)[:, 3, 8] * np.where(who % 2, 4, 0.6) + rng.normal(size=2000) > 0.3
    columns = {"who": who, "kind": kind, "block": np.arange(2000) % 2, "correct": correct}
    as_rows(trials, **columns).to_csv("all.csv", index=False)
    return trials, correct, who


PEOPLE = f"bubbles all.csv {LONG} --shape 12 12 --fwhm 4"


def test_population_does_both_steps(run, observers):
    trials, correct, who = observers
    status, out, _ = run(f"{PEOPLE} --groups who --population")
    maps = classification_images(trials, correct, groups=who, smoothing_fwhm=4).maps
    expected = TiltedECThresholder(one_sample=True).fit_transform(maps)
    np.testing.assert_allclose(load_result("out").p_map, expected.p_map, rtol=1e-4)
    assert status == 0 and "20 observers, 2,000 trials" in out and expected.label_map[3, 8]
    assert "is about the population that" in Path("out/report.html").read_text()
    run(f"{PEOPLE} --groups who --overwrite")
    assert "It is not about a population" in Path("out/report.html").read_text()


@pytest.mark.allows("in the opposite direction", "related to each image's total")
def test_between_says_which_kind_is_which(run, observers):
    assert run(f"{PEOPLE} --groups who --between kind")[0] == 0
    result = load_result("out")
    assert result.settings["alternative"] == "two-sided" and result.thresholded_map[3, 8] > 0
    assert result.description.endswith("whose kind is b rather than a")
    run(f"{PEOPLE} --groups who --between kind --alternative less --overwrite")
    assert load_result("out").clusters.empty


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--population", "needs several observers"),
        ("--groups who block --population", "divided in several ways"),
        ("--groups who --between block", "block changes within"),
        ("--groups who --between kind --keep kind=a", "needs two kinds"),
        ("--search-fwhm 2 4", "set twice"),
        ("--band-sigma 2 4", "set twice"),
        ("--statistic z --calibrate", "leave out --calibrate"),
    ],
)
@pytest.mark.allows("and left out")
def test_doubt_is_refused(run, observers, flags, words):
    status, _, error = run(f"{PEOPLE} {flags}")
    assert status and words in error and not Path("out").exists()


@pytest.mark.allows("and left out", "too small to reach significance")
def test_blocks_divide_the_named_observer(run, observers):
    status, out, error = run(f"{PEOPLE} --groups block --population who --keep kind=b")
    assert status == 0 and "10 observers, 1,000 trials" in out and "1,000: kind is not b" in error
    few = f"{PEOPLE} --population who --overwrite --keep " + " ".join(
        f"who={k}" for k in range(1, 15, 2)
    )
    assert "Try --statistic z" in run(f"{few} --statistic score")[2]
    assert "too small" not in run(f"{few} --statistic z")[2]
    assert "maximum of Z was counted" in run(few)[1]
    assert load_result("out").p_map[3, 8] < 0.05


@pytest.mark.allows("too small to reach significance")
def test_an_observer_with_two_files_does_not_count_twice(run, observers):
    for (who, block), rows in pd.read_csv("all.csv").query("who < 3").groupby(["who", "block"]):
        rows.to_csv(f"sub-{who}_block{block}.csv", index=False)
    line = PEOPLE.replace("all.csv", "'sub-*.csv'")
    assert "are of one observer" in run(f"{line} --population")[2]
    assert "3 observers, 300 trials" in run(f"{line} --population who")[1]


def test_a_search(run, observers):
    assert run(PEOPLE.replace("--fwhm 4", "--search-fwhm 8 2 4.5"))[0] == 0
    assert list(load_result("out").p_map) == [2, 4.5, 8] and Path("out/p_map_fwhm-4.5.npy").exists()


@pytest.mark.allows("A forming p of", "not look like a Z map")
def test_stat4ci(run, real_data):
    image, mask = (real_data / "stat4ci" / name for name in ("GenderCi.tiff", "faceMask.tif"))
    line = f"map {image} --sigma 20 --mask {mask} --cluster-forming-z 2.7 --out out --overwrite"
    assert "with --standardize" in run(line)[2]
    status, out, error = run(f"{line} --standardize")
    assert status == 0 and "Z >= 3.30" in out and "look like" not in error
    assert load_result("out").clusters["size"].tolist() == [993, 932]


def test_maps_from_matlab_and_numpy(run, undrawn, noise):
    z = noise(1, 2, 40, 30)[0] + 6 * (np.arange(30) == 7)
    np.save("z.npy", z)
    scipy.io.savemat("z.mat", {"z": z, "sigma": 2, "other": -z})
    assert "Name the map with --variable" in run("map z.mat --sigma 2 --out a")[2]
    assert (
        run("map z.mat --variable z --sigma 2 --out a")[0] == run("map z.npy --sigma 2 --out b")[0]
    )
    assert load_result("a") == load_result("b") and len(load_result("a").clusters)


def test_one_map_a_person(run, undrawn, rng):
    data = rng.normal(size=(20, 5, 5, 5))
    data[:, 1, 2, 3] += 3
    for number, one in enumerate(data):
        nib.save(nib.Nifti1Image(one, np.eye(4)), f"sub-{number}_contrast.nii")
    assert "add --one-sample" in run("map 'sub-*.nii' --fwhm 2 --out out")[2]
    assert run("map 'sub-*.nii' --one-sample --out out")[0] == 0
    assert load_result("out").clusters[["x", "y", "z"]].values.tolist() == [[1, 2, 3]]


def test_a_planned_threshold_within_a_mask(run):
    imsave("mask.png", np.pad(np.full((40, 60), 255, np.uint8), 20))
    out = run("threshold --mask mask.png --fwhm 10 --trials 800 --bubbles 10 --accuracy 0.7")[1]
    design = {"volumes": (1, 100, 2400), "fwhm": 10, "bubbles_per_resel": 100, "p_correct": 0.7}
    assert f"Z >= {theory.bubbles_threshold(0.05, **design):.3f}" in out
