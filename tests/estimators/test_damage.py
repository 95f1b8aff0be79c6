"""Where low values are the damage, an alternative is about them."""

import numpy as np
import pytest

from tiltec_sk import FineMapper, PermutationThresholder, TiltedECSelector, TiltedECThresholder


@pytest.fixture
def thinning(rng):
    thickness = rng.normal(2.5, 0.3, (80, 9, 9))
    return thickness, -10 * thickness[:, 3, 4] + rng.normal(size=80)


@pytest.mark.parametrize("kind", [TiltedECThresholder, PermutationThresholder, FineMapper])
def test_more_damage_is_a_lower_value(kind, thinning):
    by_damage = kind(damage="lower", random_state=0).fit_transform(*thinning)
    by_value = kind(alternative="less", random_state=0).fit_transform(*thinning)
    assert np.argwhere(by_damage.label_map).tolist() == [[3, 4]]
    assert by_damage.description == by_value.description
    assert (by_damage.settings["damage"], by_damage.settings["alternative"]) == ("lower", "less")


def test_the_selector_and_several_outcomes_take_it(thinning):
    thickness, deficit = thinning
    assert TiltedECSelector(damage="lower").fit(*thinning).get_support(indices=True) == [31]
    outcomes = {"errors": deficit, "correct": -deficit + thickness[:, 0, 0]}
    test = TiltedECThresholder(damage="lower", alternative={"errors": "greater", "correct": "less"})
    assert all(own[3, 4] for own in test.fit_transform(thickness, outcomes).label_map.values())


def test_another_word_is_refused(thinning):
    with pytest.raises(ValueError, match="damage must be one of"):
        TiltedECThresholder(damage="low").fit(*thinning)
