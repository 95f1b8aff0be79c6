"""Release 0.4.0's answers still hold, for the designs that it added.

answers_0_4.json was written by running this file with that release installed. It is never
rewritten: a correction is stated here. All the studies are simulated.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter

from tiltec_sk import TiltedECThresholder

# What is pinned is the numbers. These studies are small and odd on purpose, and draw remarks.
pytestmark = pytest.mark.filterwarnings("ignore::tiltec_sk.TiltecWarning")

RECORD = Path(__file__).with_name("answers_0_4.json")
N = 120
RNG = np.random.default_rng(4)
FIELDS = gaussian_filter(RNG.normal(size=(N, 32, 32)), (0, 2.5, 2.5), mode="wrap")
FIELDS /= FIELDS.std()
MASKS = FIELDS > 0.6
AGE = RNG.normal(size=N)
LATENT = 1.5 * MASKS[:, 10, 20] + 0.3 * AGE + RNG.normal(size=N)
GRADES = np.clip(np.rint(LATENT), 0, 3)
SITE = np.arange(N) % 3
PERSON = np.arange(N) // 3
CROPPED = np.where((SITE == 0)[:, None, None] & (np.arange(32) < 6), np.nan, FIELDS)
REGIONS = pd.DataFrame(FIELDS[:, 10, ::4], columns=list("hgfedcba"))

# The images, the outcome, the options and what else goes to the fit.
DESIGNS = {
    "ordinal": (MASKS, GRADES, {"family": "ordinal"}, {"confounds": AGE, "groups": SITE}),
    "censored": (MASKS, np.exp(LATENT), {}, {"event": AGE < 0.7}),
    "unequal spreads": (FIELDS, LATENT > 1, {"equal_var": False}, {}),
    "moderator": (MASKS, LATENT, {}, {"moderator": AGE > 0}),
    "visits": (MASKS[3 * PERSON], LATENT, {}, {"subjects": PERSON}),
    "change": (MASKS[3 * PERSON], LATENT, {}, {"subjects": PERSON, "moderator": SITE * 1.0}),
    "gaps": (CROPPED, LATENT, {"missing_locations": "available"}, {"groups": SITE}),
    "regions": (REGIONS, LATENT, {}, {}),
    "damage": (-FIELDS, LATENT, {"damage": "lower"}, {}),
    "screened": (FIELDS, LATENT, {"calibrate": 2000}, {}),
}


def answers(design):
    images, y, options, given = DESIGNS[design]
    result = TiltedECThresholder(**options).fit_transform(images, y, **given)
    return {
        "threshold": result.threshold,
        "scores": np.ravel(result.score_map)[::37].tolist(),
        "effects": np.ravel(result.effect_map)[::37].tolist(),
        "significant": int(np.count_nonzero(result.label_map)),
    }


@pytest.mark.parametrize("design", DESIGNS)
def test_the_answer_is_as_released(design):
    released = json.loads(RECORD.read_text(encoding="utf-8"))[design]
    for name, value in answers(design).items():
        np.testing.assert_allclose(value, released[name], rtol=1e-3, atol=1e-3, err_msg=name)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record = {design: answers(design) for design in DESIGNS}
    with RECORD.open("x", encoding="utf-8") as file:
        file.write(json.dumps(record) + "\n")
