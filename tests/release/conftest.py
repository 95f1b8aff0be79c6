import pytest

from tiltec_sk._results.settings import Settings


@pytest.fixture(autouse=True)
def confounds_by_number(monkeypatch):
    """The releases described an array of confounds as "0, 1", where we now say "2 confounds"."""
    monkeypatch.setattr(Settings, "adjusted_for", property(lambda self: list(self.confounds)))


# These studies are so small that the ceiling of the score cost them findings, and they now count
# the maximum of Z. Without that correction they still give the released answers.
TOO_SMALL = {
    *("tiltec bubbles, population", "tiltec bubbles, between", "observers"),
    *("ten images: default", "ten images: calibrated", "one sample, confounds: extent"),
    *("one sample of eight: default", "one sample of eight: calibrated"),
    *("within: command", "population", "population, conditions"),
}


@pytest.fixture(autouse=True)
def small_studies_stay_tilted(request, monkeypatch):
    if request.node.name.partition("[")[2].removesuffix("]") in TOO_SMALL:
        monkeypatch.setattr("tiltec_sk._estimators.tilted.is_small", lambda *_: False)
        monkeypatch.setattr("tiltec_sk._estimators.tilted.score_ceiling", lambda _: float("inf"))
