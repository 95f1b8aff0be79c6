import re
import shlex

import pytest

from tiltec_sk._cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, request):
    """Run a command. As in Python, a warning that the test does not allow fails it."""
    monkeypatch.chdir(tmp_path)
    allowed = [words for mark in request.node.iter_markers("allows") for words in mark.args]

    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        for warning in re.findall("^tiltec: warning: (.*)", err, re.M):
            assert any(words in warning for words in allowed), warning
        return status, out, err

    return run


@pytest.fixture
def undrawn(monkeypatch):
    """Skip the slow figures where a test is about the numbers."""
    from tiltec_sk.report import _figures

    monkeypatch.setattr(_figures, "render", lambda *_: _figures.Picture(b"", 1, ""))
