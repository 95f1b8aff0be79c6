import shlex

import pytest

from tiltec_sk._cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def undrawn(monkeypatch):
    """Skip the slow figures where a test is about the numbers."""
    from tiltec_sk.report import _figures

    monkeypatch.setattr(_figures, "_render", lambda *_: _figures.Picture(b"", 1, ""))
