"""A dict of outcomes is paired with the images by position, as everything else is."""

import pandas as pd
import pytest

from tiltec_sk import TiltedECThresholder


@pytest.fixture
def study(rng):
    images = rng.normal(size=(40, 8, 8))
    ids = [f"p{number}" for number in range(40)]  # which do not sort into this order
    return images, pd.DataFrame({"a": images[:, 2, 2], "b": images[:, 5, 5]}, index=ids)


def test_unlike_indexes_do_not_move_the_rows(study):
    images, table = study
    y = {"a": table["a"], "b": table["b"].rename({"p0": "q0"})}
    test = TiltedECThresholder()
    assert test.fit_transform(images, y) == test.fit_transform(images, table)


def test_a_shorter_outcome_is_refused(study):
    images, table = study
    with pytest.raises(ValueError, match=r"outcome 'b' has shape \(39,\).*NaN"):
        TiltedECThresholder().fit(images, {"a": table["a"], "b": table["b"].iloc[1:]})


def test_one_entry_is_one_outcome(study):
    images, table = study
    test = TiltedECThresholder()
    assert test.fit_transform(images, {"a": table["a"]}) == test.fit_transform(images, table["a"])
