"""The object that a family is given."""

import numpy as np
import pandas as pd
import pytest

from tiltec_sk._model.contrasts import one_contrast
from tiltec_sk._model.families import default_design
from tiltec_sk._model.outcome import Outcome
from tiltec_sk._model.study import CheckedStudy, GivenColumns

N = 48
SITES = np.repeat(["north", "south", "east", "west"], N // 4)


def outcome_of(y, rng):
    confounds = pd.DataFrame(
        {"site": SITES, "age": rng.uniform(40, 80, N), "hand": np.tile(["left", "right"], N // 2)}
    )
    study = CheckedStudy.read(GivenColumns(y, confounds), N, several=False)
    return Outcome.of(one_contrast(study.columns.outcomes[None]).plain, study, default_design)


def indicators(outcome):
    return [[outcome.names[k] for k in factor] for factor in outcome.factors]


def test_factors_name_the_indicators_of_each_confound(rng):
    outcome = outcome_of(rng.normal(size=N), rng)
    sites = ["'site' (south)", "'site' (east)", "'site' (west)"]
    assert indicators(outcome) == [sites, ["'hand' (right)"]]
    assert outcome.unadjusted().factors == []


@pytest.mark.parametrize(
    ("kept", "expected"),
    [
        (["north", "east", "west"], [["'site' (east)", "'site' (west)"]]),
        (["south", "east", "west"], [["'site' (south)", "'site' (east)"]]),
        (["east"], []),
    ],
)
def test_factors_follow_the_terms_that_are_kept(kept, expected, rng):
    rows = np.flatnonzero(np.isin(SITES, kept))
    some = outcome_of(rng.normal(size=N), rng).among(rows)
    assert indicators(some) == [*expected, ["'hand' (right)"]]
    assert some.confounds[:, some.factors[-1][0]].tolist() == (rows % 2).tolist()


@pytest.mark.allows("floor or ceiling")
def test_a_number_with_two_values_among_some_images_stays_a_number(rng):
    y = np.where(SITES == "north", rng.normal(size=N), rng.choice([3.0, 5.0], N))
    some = outcome_of(y, rng).among(np.flatnonzero(SITES != "north"))
    assert some.fit().name == "residual exchange"
