"""A folder holds the old run or the new one, whole, beside the user's own files."""

import errno
import itertools
import json
import os
import shutil
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from tiltec_sk import TiltecWarning, threshold_map
from tiltec_sk.report import _figures, _swap, load_result, save_report, save_result
from tiltec_sk.report._folder import Contents, saving_run
from tiltec_sk.report._index import index_entry, render_index

SIMULATED = Path(__file__).parent
CHANGES = ("mkdir", "rmdir", "rename", "replace", "fsync")  # every step of a save ends in one
MINE = {"notes.txt": b"1", "a/notes.txt": b"2", "a/fine_map/mask.nii.gz": b"3", "x/mask.npy": b"4"}
needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs links")


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(_swap, "_PATIENCE", 0)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    monkeypatch.setattr(_figures, "render", lambda *_: _figures.Picture(b"", 1, ""))


@pytest.fixture(scope="module")
def old():
    return threshold_map(np.linspace(-1, 1, 9), fwhm=2)


@pytest.fixture(scope="module")
def new():
    return threshold_map(np.linspace(1, -1, 11), fwhm=2)


def save(result, folder, outcomes="", fine=False, overwrite=True):
    """Save as the command does: in the folder itself, or in a sub-folder for each letter."""
    inner = {"fine_map": Contents(result)} if fine else {}
    contents = Contents(result, {"report.html": result.p_map.tobytes()}, inner)
    with saving_run(folder, overwrite) as run:
        for name in outcomes or [""]:
            run.add_result(contents, folder / name)
        if outcomes:
            run.add_index(render_index([index_entry(n, n, result) for n in outcomes], 0.05))


def files(folder, hidden=True):
    paths = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*")}
    return {
        name: path.read_bytes()
        for name, path in paths.items()
        if path.is_file() and (hidden or not name.startswith("."))
    }


def put(folder, contents):
    for name, content in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def before_each_change(patch, act):
    """Call `act` before each change to the disk, but for those that it makes itself."""
    acting = threading.RLock()
    depth = []

    def watched(real):
        def change(*arguments, **options):
            with acting:
                if not depth:
                    depth.append(None)
                    try:
                        act()
                    finally:
                        depth.pop()
            return real(*arguments, **options)

        return change

    for name in CHANGES:
        patch.setattr(os, name, watched(getattr(os, name)))


SHAPES = [("", False), ("", True), ("ab", True), ("ac", False), ("cd", False)]


@pytest.mark.parametrize(("first", "second"), list(itertools.product(SHAPES, SHAPES)))
def test_a_second_run_leaves_what_it_would_in_a_new_folder(tmp_path, old, new, first, second):
    save(new, tmp_path / "fresh", *second)
    save(old, tmp_path / "out", *first)
    for name in ("fresh", "out"):
        put(tmp_path / name, MINE)
    save(new, tmp_path / "out", *second)
    assert files(tmp_path / "out") == files(tmp_path / "fresh")
    assert sorted(os.listdir(tmp_path / "out")) == sorted(os.listdir(tmp_path / "fresh"))


@pytest.mark.parametrize(
    ("first", "second", "error"),
    [("ab", "", KeyboardInterrupt()), ("", "ab", OSError(errno.EIO, "Input/output error"))],
)
def test_a_failure_at_each_step(tmp_path, old, new, first, second, error):
    save(new, tmp_path / "fresh", second)
    after = files(tmp_path / "fresh") | MINE
    start = tmp_path / "start"
    save(old, start, first)
    put(start, MINE)
    before = files(start)
    n_undone = 0
    for failing in itertools.count():
        out = shutil.copytree(start, tmp_path / str(failing))
        places = set(out.rglob("*"))
        steps = itertools.count()

        def fail(steps=steps, failing=failing):
            if next(steps) == failing:
                raise error

        has_failed = True
        with pytest.MonkeyPatch.context() as patch, suppress(type(error)):
            before_each_change(patch, fail)
            save(new, out, second)
            has_failed = False
        if files(out, hidden=False) == after:  # the step was harmless, or only tidied up
            assert not has_failed or isinstance(error, KeyboardInterrupt)
        else:
            assert has_failed and files(out) == before and set(out.rglob("*")) == places
            n_undone += 1
        if next(steps) <= failing:
            break
    assert n_undone > 60


def test_a_kill_at_each_step(tmp_path, old, new):
    """A copy taken during a save is what a kill would leave."""
    out = tmp_path / "out"
    save(old, out, "ab")
    put(out, MINE)
    before = files(out)
    copies = []

    def copy():
        if (out / ".tiltec-swap").exists():
            copies.append(shutil.copytree(out, tmp_path / str(len(copies))))
        else:
            assert files(out, hidden=False) == before or load_result(out) == new

    with pytest.MonkeyPatch.context() as patch:
        before_each_change(patch, copy)
        save(new, out)
    after = files(out)
    assert len(copies) > 30
    for killed in copies:
        left = files(killed, hidden=False)
        assert left.items() <= before.items() or left.items() <= after.items()
        if "index.html" in left or "result.json" in left:
            assert left in (before, after)
        else:
            with pytest.raises(FileNotFoundError, match="was killed"):
                load_result(killed)
        with pytest.raises(FileExistsError, match="not empty"):
            save_result(new, killed)
        assert files(killed) == before


def test_a_file_written_after_a_kill_is_kept(tmp_path, old, new):
    out = tmp_path / "out"
    killed = tmp_path / "killed"
    save(old, out)

    def copy():
        if (out / ".tiltec-swap").exists():
            shutil.rmtree(killed, ignore_errors=True)
            shutil.copytree(out, killed)

    with pytest.MonkeyPatch.context() as patch:
        before_each_change(patch, copy)
        save(new, out)
    put(killed, {"mask.npy": b"mine"})
    os.utime(killed / "mask.npy", (0, 0))
    with pytest.raises(FileExistsError, match=r"Move these out of it: mask\.npy"):
        save_result(new, killed, overwrite=True)
    assert (killed / "mask.npy").rename(tmp_path / "moved").read_bytes() == b"mine"
    save_result(new, killed, overwrite=True)
    assert load_result(killed) == new


def test_another_save_may_move_the_files_that_one_is_looking_at(tmp_path, old, new, monkeypatch):
    out = tmp_path / "out"
    save(new, out, "ab")
    os.utime(out, (0, 0))

    def read_too_late(index):
        monkeypatch.undo()
        save(new, out)
        return index.read_text()

    monkeypatch.setattr("tiltec_sk.report._ownership.linked_folders", read_too_late)
    save(old, out)
    assert load_result(out) == old


def test_saves_at_the_same_time_do_not_mix(tmp_path, old, new, monkeypatch):
    monkeypatch.setattr(_swap, "_PATIENCE", 60)
    save(old, tmp_path / "one")
    save(new, tmp_path / "two", "ab")
    out = tmp_path / "out"
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(save, [old, new] * 6, [out] * 12, ["", "ab"] * 6))
    assert files(out) in (files(tmp_path / "one"), files(tmp_path / "two"))


@pytest.mark.parametrize("name", ["index.html", "a/mask.npy", "a/report.html", "c", "c/p_map.npy"])
def test_a_users_file_in_the_place_of_ours_is_never_lost(tmp_path, old, new, name):
    save(old, tmp_path, "ab")
    put(tmp_path, {name: b"mine"})
    before = files(tmp_path)
    with pytest.raises(FileExistsError, match=f"{Path(name).name} is no part of a saved run"):
        save(new, tmp_path, "ac")
    assert files(tmp_path) == before
    save(new, tmp_path)
    assert files(tmp_path)[name] == b"mine" and load_result(tmp_path) == new


def test_a_result_saved_beside_a_run_stays(tmp_path, old, new):
    save_result(old, tmp_path)
    for name in ("mine", "fine_map"):
        save_result(old, tmp_path / name)
    with pytest.raises(FileExistsError, match="fine_map is no part"):
        save(new, tmp_path, fine=True)
    save(new, tmp_path, "ab")
    assert load_result(tmp_path / "mine") == load_result(tmp_path / "fine_map") == old


def test_outcomes_replace_their_namesakes_without_an_index(tmp_path, old, new):
    save(old, tmp_path, "ab")
    (tmp_path / "index.html").unlink()
    save(new, tmp_path, "ac")
    assert load_result(tmp_path / "a") == new and load_result(tmp_path / "b") == old


@pytest.mark.parametrize(("part", "page"), [("a", "index.html"), ("a/fine_map", "report.html")])
def test_saving_into_part_of_a_run_names_the_outdated_page(tmp_path, old, new, part, page):
    save(old, tmp_path, "ab", fine=True)
    with pytest.warns(TiltecWarning, match=f"{page} describes another run"):
        save_result(new, tmp_path / part, overwrite=True)


def test_a_report_leaves_with_its_result(tmp_path, old, new):
    report = tmp_path / "report.html"
    save_result(old, tmp_path)
    save_report(load_result(tmp_path), report)
    save_report(old, tmp_path / "first_try.html")
    save_result(old, tmp_path, overwrite=True)
    assert report.exists()
    save_result(new, tmp_path, overwrite=True)
    assert not report.exists() and (tmp_path / "first_try.html").exists()
    save_report(old, report)
    save_result(old, tmp_path, overwrite=True)
    assert report.exists()


def test_a_viewer_leaves_with_its_report(tmp_path, old):
    brain = load_result(SIMULATED / "simulated_format_2" / "volume")
    save_report(brain, tmp_path / "report.html", background=None)
    assert sorted(os.listdir(tmp_path)) == ["report.html", "viewer.html"]
    save_report(old, tmp_path / "report.html", overwrite=True)
    assert os.listdir(tmp_path) == ["report.html"]


@pytest.mark.parametrize(
    "saved", sorted(SIMULATED.glob("simulated_format_*/*")), ids=lambda path: path.name
)
def test_folders_of_earlier_releases_are_replaced_whole(tmp_path, new, saved):
    out = shutil.copytree(saved, tmp_path / "out")
    save(new, out, "ab")
    assert sorted(os.listdir(out)) == ["a", "b", "index.html"]


def test_an_index_as_earlier_releases_wrote_it(tmp_path, new):
    shutil.copytree(SIMULATED / "simulated_format_2" / "plane", tmp_path / "größe")
    (tmp_path / "index.html").write_text(
        '<!DOCTYPE html><meta name="generator" content="tiltec_sk">\n<h1>2 outcomes</h1>\n'
        '<p class="tested">The error rate of 0.05 is held for each outcome on its own</p>\n'
        '<h2><a href="gr%C3%B6%C3%9Fe/report.html">size</a></h2>\n<h2>other</h2>'
    )
    save_result(new, tmp_path, overwrite=True)
    assert not (tmp_path / "größe").exists() and not (tmp_path / "index.html").exists()


def test_a_folder_in_which_an_earlier_release_was_killed(tmp_path, new):
    out = shutil.copytree(SIMULATED / "simulated_format_2" / "volume", tmp_path / "out")
    (out / ".tiltec-previous-0").mkdir()
    for name in json.loads((out / "result.json").read_bytes())["files"][:3]:
        (out / name).rename(out / ".tiltec-previous-0" / name)
    put(out, {"figure.png": b"mine"})
    save_result(new, out, overwrite=True)
    save_result(new, tmp_path / "fresh")
    assert files(out) == files(tmp_path / "fresh") | {"figure.png": b"mine"}


@needs_posix
@pytest.mark.parametrize("name", [".", "../link"])
def test_the_folder_itself_stays(tmp_path, old, new, monkeypatch, name):
    (tmp_path / "out").mkdir()
    (tmp_path / "link").symlink_to("out")
    monkeypatch.chdir(tmp_path / "out")
    save(old, Path(name), "ab", overwrite=False)
    save(new, Path(name))
    assert load_result(".") == load_result(tmp_path / "out") == new
    assert (tmp_path / "link").is_symlink() and not Path("a").exists()


@needs_posix
def test_a_link_out_of_the_folder_is_not_followed(tmp_path, old, new):
    out = tmp_path / "out"
    save(old, out, "ab")
    (out / "a").symlink_to((out / "a").rename(tmp_path / "archive"))
    with pytest.raises(FileExistsError, match="a is no part"):
        save(new, out, "ab")
    save(new, out)
    assert load_result(tmp_path / "archive") == old
