"""Which folder holds the compiled kernels, and which old ones are removed."""

import os
import time
from types import SimpleNamespace

import pytest

from tiltec_sk._compiled import cache_folder
from tiltec_sk._compiled.cache_folder import open_folder, user_cache

STAMP = "a" * 64


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    for name in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.delenv(name, raising=False)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.mark.parametrize(
    ("platform", "usual", "variable"),
    [
        ("linux", ".cache", "XDG_CACHE_HOME"),
        ("darwin", "Library/Caches", "XDG_CACHE_HOME"),
        ("win32", "AppData/Local", "LOCALAPPDATA"),
    ],
)
def test_each_platform_has_its_convention(home, monkeypatch, platform, usual, variable):
    monkeypatch.setattr(cache_folder, "sys", SimpleNamespace(platform=platform))
    assert user_cache() == home / usual / "tiltec_sk"
    for no_place in ("", "relative"):
        monkeypatch.setenv(variable, no_place)
        assert user_cache() == home / usual / "tiltec_sk"
    monkeypatch.setenv(variable, str(home / "other"))
    assert user_cache() == home / "other" / "tiltec_sk"


def test_a_user_without_a_home_gets_no_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os.path, "expanduser", str)  # which leaves "~" as it is, for such a user
    assert open_folder(STAMP, chosen="") is None
    assert list(tmp_path.iterdir()) == []


def test_the_chosen_folder_comes_first_if_it_can_be_written(tmp_path, home):
    assert open_folder(STAMP, str(tmp_path / "chosen")).parent == tmp_path / "chosen"
    assert not home.exists()
    (tmp_path / "file").touch()
    assert open_folder(STAMP, str(tmp_path / "file")).parent == user_cache()


def test_only_our_own_folders_are_removed_and_only_after_long_disuse(tmp_path):
    def leave(folder, days):
        (folder / "code").touch()
        then = time.time() - days * 24 * 3600
        os.utime(folder, (then, then))

    reopened, recent, unused = (open_folder(digit * 64, str(tmp_path)) for digit in "abc")
    theirs = tmp_path / "tiltec_sk-results"
    theirs.mkdir()
    for folder in (reopened, unused, theirs):
        leave(folder, days=31)
    leave(recent, days=29)
    assert open_folder(STAMP, str(tmp_path)) == reopened
    assert {code.parent for code in tmp_path.glob("*/code")} == {reopened, recent, theirs}
    assert not unused.exists()
