"""Long work shows how far it has come, and short work says nothing."""

import sys

import pytest

from tiltec_sk._cli import messages
from tiltec_sk._utils.progress import track


@pytest.fixture
def work(monkeypatch, capsys):
    """Take steps of a second each on a made-up clock, then warn, and return standard error."""

    def work(seconds, on_terminal):
        now = [0.0]
        monkeypatch.setattr(messages, "_LOGGED_AFTER", 10)
        monkeypatch.setattr(messages.time, "monotonic", lambda: now[0])
        monkeypatch.setattr(sys.stderr, "isatty", lambda: on_terminal)
        with messages.showing_progress():
            for _ in track(range(seconds), seconds, "Fitting"):
                now[0] += 1
            messages.say("warning", "Done")
        return capsys.readouterr().err

    return work


@pytest.mark.parametrize("on_terminal", [False, True])
def test_short_work_is_silent(work, on_terminal):
    assert work(2, on_terminal) == "tiltec: warning: Done\n"


def test_a_log_gets_a_line_every_ten_seconds(work):
    lines = [f"tiltec: progress: Fitting, {done} of 25" for done in (10, 20)]
    assert work(25, False).splitlines() == [*lines, "tiltec: warning: Done"]


def test_a_terminal_gets_one_bar_that_other_text_wipes_out(work):
    *bars, blank, last = work(25, True).split("\r")
    assert "3/25" in bars[0] and "25/25" in bars[-1] and "\n" not in "".join(bars)
    assert blank == " " * len(bars[-1]) and last == "tiltec: warning: Done\n"


def test_the_command_reports_its_stages(run, undrawn, monkeypatch):
    monkeypatch.setattr(messages, "_LOGGED_AFTER", 0)
    assert "tiltec: progress: Fitting, 1 of" in run("demo --out demo")[2]
