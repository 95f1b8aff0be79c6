"""What is refused, and what is advised, before any ordinal model is fitted. Data are simulated."""

import numpy as np
import pandas as pd
import pytest

import tiltec_sk as tt

RNG = np.random.default_rng(0)
N = 60
IMAGES = RNG.normal(size=(N, 5, 5))
AGE = RNG.normal(size=N)
RANKS = RNG.permutation(N)
DIED = RNG.random(N) < 0.6
DAYS = RNG.uniform(10, 400, N)


@pytest.mark.parametrize(
    ("y", "confounds", "words"),
    [
        (np.maximum(RANKS, 19), AGE, "33% of the outcomes are at their floor or ceiling"),
        (np.minimum(RANKS, 40), AGE, "33% of the outcomes are at their floor or ceiling"),
        (np.maximum(RANKS // 10, 2), AGE, "50% of the outcomes"),
        (RANKS % 7, AGE, "only 7 different values"),
        (np.maximum(RANKS, 18), AGE, None),
        (RANKS % 8, AGE, None),
        (RANKS % 2, AGE, None),
        (np.maximum(RANKS, 30), None, None),
    ],
)
@pytest.mark.allows("A linear model adjusts")
def test_an_adjusted_floor_or_scale_is_told_of_the_ordinal_family_once(y, confounds, words):
    notes = tt.TiltedECThresholder().fit_transform(IMAGES, y, confounds=confounds).warnings
    assert len(notes) == (words is not None)
    for note in notes:
        assert words in note
        assert 'family="ordinal"' in note
        assert '--family "ordinal"' in note.command


def test_a_fine_map_is_advised_the_family_too():
    floor = np.maximum(RANKS, 25)
    with pytest.warns(tt.TiltecWarning, match='family="ordinal"'):
        tt.FineMapper().fit(IMAGES, floor, confounds=AGE)
    assert not tt.FineMapper(family="ordinal").fit_transform(IMAGES, floor, confounds=AGE).warnings


@pytest.mark.parametrize("family", ["Ordinal", "cox", ["ordinal"], True])
def test_an_unknown_family_is_refused(family):
    with pytest.raises(ValueError, match="family must be one of"):
        tt.TiltedECThresholder(family=family).fit(IMAGES, DAYS)


@pytest.mark.parametrize(
    ("options", "y", "event", "words"),
    [
        ({"one_sample": True}, None, DIED, "one_sample=True does not go with event="),
        ({"null": "poisson"}, DAYS, DIED, "poisson.* does not go with event="),
        ({}, np.column_stack([DAYS, AGE]), DIED, "goes with one outcome"),
        ({}, DIED, DIED, "must hold those times"),
        ({}, np.tile(["a", "b", "c"], N // 3), DIED, "must hold those times"),
        ({}, DIED, DAYS, "who had the event"),
        ({}, DAYS, np.zeros(N), "Nobody had the event"),
        ({}, DAYS, DIED[1:], "59 values of event"),
        ({}, DAYS, [None, *DIED[1:]], "event is missing"),
        ({}, pd.Series(DAYS), pd.Series(DIED)[::-1], "different orders"),
    ],
)
def test_an_event_that_cannot_be_used_is_refused(options, y, event, words):
    with pytest.raises(ValueError, match=words):
        tt.TiltedECThresholder(**options).fit(IMAGES, y, event=event)


@pytest.mark.parametrize(
    ("first", "second", "warns"),
    [
        ("survival_days", "died", True),
        ("time", "Status", True),
        ("fu_months", "censored", True),
        ("nihss_change", "died", False),
        ("days", "aphasic", False),
    ],
)
@pytest.mark.allows("tested as two outcomes")
def test_a_time_and_its_event_as_two_outcomes_are_pointed_out(first, second, warns):
    y = pd.DataFrame({first: DAYS, second: DIED * 1})
    notes = tt.TiltedECThresholder().fit_transform(IMAGES, y).warnings
    assert any("event=" in note for note in notes) == warns
