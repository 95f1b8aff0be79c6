"""Numbers that stand for a missing value are pointed out, and real ones are not."""

import numpy as np
import pandas as pd
import pytest

from tiltec_sk import TiltecWarning, TiltedECThresholder
from tiltec_sk._validation.codes import suspect_codes
from tiltec_sk.io import load_bubbles_study

RNG = np.random.default_rng(0)
RANKIN, NIHSS, AGE = RNG.integers(0, 7, 200), RNG.integers(0, 36, 200), RNG.integers(25, 95, 200)


@pytest.mark.parametrize(
    ("values", "name", "codes"),
    [
        (RANKIN, "y", [99, 99]),
        (RANKIN, "y", [9, 9]),
        (RANKIN, "y", [888, 999, 999]),
        (RANKIN, "y", [-9, -9, 99, 99]),
        (RANKIN, "y", [-1, -1]),
        (RANKIN, "y", [50, 50]),
        (RANKIN, "y", [999] * 300),
        (RANKIN, "mRS_90d", [7]),
        (RANKIN > 3, "y", [9]),
        (NIHSS, "y", [99]),
        (NIHSS, "NIHSS", [43, 43]),
        (AGE, "age", [-1]),
        (AGE, "y", [997, 998, 999]),
        (RNG.lognormal(-0.5, 0.3, 200), "y", [-99.9, -99.9]),
    ],
)
def test_codes_are_found(values, name, codes):
    assert suspect_codes(values * 1.0, name) == {}
    assert list(suspect_codes(np.append(values, codes) * 1.0, name)) == sorted(set(codes))


@pytest.mark.parametrize(
    ("values", "name"),
    [
        (np.append(AGE, [99, 99]), "age"),
        (AGE - 60, "age"),
        (RNG.integers(-1, 8, 200), "nihss_change"),
        (RNG.integers(-1, 2, 200), "y"),
        (RNG.lognormal(sigma=2, size=200), "volume"),
        (np.append(RNG.integers(60, 100, 200), [100] * 30), "y"),
        (np.repeat([0, 1, 10], 9), "dose"),
        (np.repeat([1, 2, 4, 8], 9), "dose"),
        (np.repeat([1, 99], 9), "y"),
    ],
)
def test_real_values_are_not(values, name):
    assert suspect_codes(values * 1.0, name) == {}


def test_a_fit_warns_of_the_outcome_and_of_a_confound(rng):
    y, age = np.append(RANKIN[:57], [99] * 3), np.append([-999] * 2, AGE[:58])
    with pytest.warns(TiltecWarning) as caught:
        TiltedECThresholder().fit(rng.normal(size=(60, 9)), y, confounds={"years": age})
    notes = " ".join(str(warning.message) for warning in caught)
    assert "missing=[99]" in notes and "'years' is -999" in notes and "missing=[-999]" in notes


@pytest.mark.allows("and left out", "holds centres only")
def test_a_reader_warns_the_result_keeps_it_and_the_advice_works():
    table = pd.DataFrame(
        {"at": RNG.integers(1, 17, (40, 2)).tolist(), "y": [*RANKIN[:37], 88, 99, 99]}
    )
    options = {"shape": (4, 4), "outcome": "y", "matlab_indices": "at"}
    with pytest.warns(TiltecWarning, match=r"missing=\[88, 99\]"):
        study = load_bubbles_study(table, **options)
    with pytest.warns(TiltecWarning, match=r"missing=\[88, 99\]"):
        notes = TiltedECThresholder().fit_transform(study.images, study.labels).warnings
    assert sum("missing=" in note for note in notes) == 1
    assert (
        load_bubbles_study(table, missing=[88, 99], **options).labels.tolist()
        == RANKIN[:37].tolist()
    )


@pytest.mark.parametrize("missing", [["mRS=9"], {"mrs": 9}])
@pytest.mark.allows("and left out", "far from every other value")
def test_a_code_for_one_column_spares_the_others(missing):
    table = pd.DataFrame({"at": [[1, 2]] * 3, "mrs": [9, 1, 2], "nihss": [3, 9, 4]})
    options = {"outcome": "mrs", "confounds": "nihss", "matlab_indices": "at", "missing": missing}
    assert load_bubbles_study(table, shape=(4, 4), **options).confounds["nihss"].tolist() == [9, 4]


@pytest.mark.parametrize(
    "error", ["#NULL!", "#DIV/0!", "#NAME?", "#WERT!", "#¡VALOR!", "#NV", "Err:502", "####"]
)
@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.allows("and left out")
def test_error_values_are_missing_in_every_kind_of_column(tmp_path, rng, error, dtype):
    good = {
        "sex": "FM",
        "y": (0.5, 2),
        "done": (True, False),
        "site": "AB",
        "at": ("[1, 2]", "[3]"),
    }
    table = pd.DataFrame({name: [*pair] * 5 for name, pair in good.items()}, dtype=object)
    for row, name in enumerate(good):
        table.loc[row, name] = error
    table.to_csv(tmp_path / "t.csv", index=False)
    options = {
        "outcome": "y",
        "confounds": ["sex", "done"],
        "groups": "site",
        "matlab_indices": "at",
    }
    for source in (tmp_path / "t.csv", table.astype({"sex": dtype})):
        study = load_bubbles_study(source, shape=(4, 4), **options)
        assert len(study.ids) == len(study.excluded) == 5 and set(study.confounds["sex"]) == {*"FM"}
    with pytest.raises(ValueError, match="is missing"):
        TiltedECThresholder().fit(
            rng.random((10, 3)), np.arange(10), confounds=table["sex"].astype(dtype)
        )


@pytest.mark.parametrize(
    ("name", "is_code"), [("size", True), ("z_size", False), ("sizeDiff", False)]
)
def test_only_a_derived_name_excuses_a_lone_negative_value(name, is_code):
    assert (-1 in suspect_codes(np.array([-1.0, -1, *range(9)]), name)) == is_code
