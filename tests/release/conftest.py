import pytest

from tiltec_sk._results.settings import Settings


@pytest.fixture(autouse=True)
def confounds_by_number(monkeypatch):
    """The releases described an array of confounds as "0, 1", where we now say "2 confounds"."""
    monkeypatch.setattr(Settings, "adjusted_for", property(lambda self: list(self.confounds)))
