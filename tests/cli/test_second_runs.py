import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tiltec_sk._cli import bubbles
from tiltec_sk.report import load_result, save_result

BUBBLES = "bubbles t.csv --shape 16 16 --sigma 2 --x x --y y --index-base 0 --n-jobs 1 --overwrite"


@pytest.fixture(autouse=True)
def trials(run, undrawn, rng):
    x, y = rng.uniform(0, 15, (2, 150, 6)).round(1)
    near = np.exp(-((x - 8) ** 2 + (y - 8) ** 2) / 18).sum(axis=1)
    table = pd.DataFrame({"x": map(str, x.tolist()), "y": map(str, y.tolist())})
    for name in "abc":
        table[name] = near + rng.normal(0, 0.2, 150)
    table.to_csv("t.csv", index=False)


def files(folder):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def test_runs_of_each_shape_follow_one_another_beside_the_inputs(run):
    for outcomes, expected in [
        ("a b", {"index.html", "a", "b"}),
        ("a b --joint", {"result.json"}),
        ("b c", {"index.html", "b", "c"}),
        ("a b", {"index.html", "a", "b"}),
        ("a", {"result.json"}),
    ]:
        assert run(f"{BUBBLES} --out . --outcome {outcomes}")[0] == 0
        assert set(os.listdir()) & {"index.html", "result.json", *"abc"} == expected
    assert set(os.listdir()) > {"t.csv"} and not list(Path().glob(".*"))


@pytest.mark.parametrize(
    ("error", "n_finished", "status"), [(KeyboardInterrupt, 1, 130), (ValueError, 0, 1)]
)
def test_a_run_that_ends_early_changes_nothing(run, monkeypatch, error, n_finished, status):
    run(f"{BUBBLES} --out out --outcome a b")
    before = files(".")
    fit = bubbles.fit_trials
    calls = []

    def failing(*arguments, **options):
        calls.append(None)
        if len(calls) > n_finished:
            raise error("stopped")
        return fit(*arguments, **options)

    monkeypatch.setattr(bubbles, "fit_trials", failing)
    for folder in ("out", "new"):
        calls.clear()
        assert run(f"{BUBBLES} --out {folder} --outcome a b --p 0.01")[0] == status
        assert files(".") == before


@pytest.mark.parametrize("name", ["index.html", "b/figure.png"])
def test_a_file_in_the_way_is_found_before_any_fit(run, monkeypatch, name):
    Path("out/b").mkdir(parents=True)
    Path("out", name).write_text("mine")
    monkeypatch.setattr(bubbles, "fit_trials", lambda *_, **__: pytest.fail("fitted"))
    status, _, error = run(f"{BUBBLES} --out out --outcome a b")
    assert status == 1 and f"{Path('out', name)} is no part" in error


@pytest.mark.allows("does not look like a Z map")
def test_a_map_is_thresholded_again_in_its_own_folder(run):
    run(f"{BUBBLES} --out out --outcome a")
    line = "map out/score_map.npy --fwhm 4.7 --overwrite --out"
    assert run(f"{line} elsewhere")[0] == 0
    save_result(load_result("out"), "out/first")
    status, said, _ = run(f"{line} out")
    assert status == 0 and load_result("out") == load_result("elsewhere")
    assert f"Kept {Path('out/first')}" in said


def test_an_earlier_runs_maps_are_not_taken_for_people(run, noise):
    Path("maps").mkdir()
    for number, image in enumerate(noise(20, 2, 16, 16)):
        np.save(f"maps/sub-{number}.npy", image)
    flags = "--one-sample --n-jobs 1 --overwrite --out maps"
    assert run(f"map maps {flags}")[0] == 0
    first = load_result("maps")
    status, _, error = run(f"map maps {flags}")
    assert status == 1 and "an earlier run wrote it" in error
    assert run(f"map maps/sub-*.npy {flags}")[0] == 0 and load_result("maps") == first
