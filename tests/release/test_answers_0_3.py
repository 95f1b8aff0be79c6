"""Release 0.3.0's answers still hold, for every design under every kind of test.

answers_0_3.json.gz was written by running this file with that release installed. It is never
rewritten: a correction is stated here. All the studies are simulated.
"""

import contextlib
import dataclasses
import gzip
import io
import json
import tempfile
import warnings
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.surface import InMemoryMesh, PolyMesh, SurfaceImage
from scipy.ndimage import gaussian_filter
from scipy.spatial import Delaunay

import tiltec_sk as tt
from tiltec_sk._cli import main

# What is pinned is the numbers. These studies are small and odd on purpose, and draw remarks.
pytestmark = pytest.mark.filterwarnings("ignore::tiltec_sk.TiltecWarning")

RECORD = Path(__file__).with_name("answers_0_3.json.gz")
RNG = np.random.RandomState(3)  # whose stream is frozen
N = 180  # enough for a knot in the curve of the totals, and for five strata


def blurred(*shape):
    """Smooth enough that the Euler characteristic decides, and not Bonferroni's bound."""
    noise = gaussian_filter(RNG.normal(size=(N, *shape)), (0, *[1.4] * len(shape)), mode="constant")
    return noise / noise.std()


def on_a_dome(values):
    """Lay images of 8 by 6 on one curved sheet of triangles."""
    points = 3.0 * np.indices((8, 6)).reshape(2, -1).T
    points[:, 0] += points[:, 1] / 4  # sheared, so that only one triangulation is Delaunay's
    points[:, 1] -= (points[:, 1] - 7) ** 2 / 100
    heights = np.sqrt(900 - (points**2).sum(axis=1))
    mesh = InMemoryMesh(np.column_stack([-1 - heights, points]), Delaunay(points).simplices)
    return SurfaceImage(PolyMesh(left=mesh), {"left": values.reshape(N, -1).T})


# Images
PLANE = blurred(8, 6)
SKEWED = np.exp(PLANE / 2)
BINARY = PLANE > 0.5
PROFILE = np.exp(blurred(14))
SURFACE = on_a_dome(SKEWED)
AFFINE = nib.affines.from_matvec(np.diag([-3.0, 3, 4]), [6, -9, 2])
MASKS = (blurred(5, 4, 4) + RNG.normal(size=(N, 1, 1, 1)) / 3 > 0.5).astype(np.uint8)
BRAINS = nib.Nifti1Image(np.moveaxis(MASKS, 0, 3), AFFINE)
PARCELS = nib.Nifti1Image(np.arange(80, dtype=np.int16).reshape(5, 4, 4) // 8, AFFINE)
ATLAS = tt.io.load_atlas(PARCELS, {k: f"parcel {k}" for k in range(1, 10)})

# People
AGE = RNG.uniform(30, 85, N)
SITE = RNG.choice(["north", "south", "west"], N)
PEOPLE = pd.DataFrame({"age": AGE, "sex": RNG.choice(["female", "male"], N), "site": SITE})
SCANNED = pd.DataFrame({"on": pd.to_datetime(RNG.randint(15000, 18000, N), unit="D")})

# Outcomes
CAUSE = 1.5 * PLANE[:, 2, 2] + 2.5 * MASKS[:, 2, 1, 1]
NUMBER = CAUSE + AGE / 30 + (SITE == "west") + RNG.gamma(2, size=N) * AGE / 60
TWO = np.quantile(NUMBER, 0.65) < NUMBER
FLOOR = np.maximum(np.rint(2 * (NUMBER - np.median(NUMBER))), 0)
GRADES = pd.qcut(NUMBER, 4, labels=["none", "mild", "moderate", "severe"])
KINDS = np.where(TWO, "fluent", RNG.choice(["anomic", "global"], N))
SEVERAL = pd.DataFrame(
    {
        "errors": NUMBER,
        "naming": RNG.normal(size=N) - NUMBER / 2 - PLANE[:, 6, 4],
        "neglect": (PLANE[:, 5, 1] + RNG.normal(size=N) > 0.5).astype(float),
    }
)
GAPS = SEVERAL.mask(RNG.uniform(size=SEVERAL.shape) < [0, 0.2, 0.1])
DEFICITS = {"errors": "greater", "naming": "less", "neglect": "greater"}

# Two conditions in each of 20 people
PERSON = np.arange(40) % 20
AFTER = np.arange(40) >= 20
VISITS = PLANE[PERSON] + PLANE[40:80]
VISITS[AFTER, 3:5, 2:4] += 1.5
CHANGES = VISITS[AFTER] - VISITS[~AFTER]

# Bubbles: 12 observers, each with 50 trials in either of two conditions
CENTRES = [RNG.randint(0, 12, size=(RNG.randint(2, 7), 2)) for _ in range(1200)]
TRIALS = tt.BubbleTrials.from_centers(CENTRES, (12, 12))
SHOWN = np.array([np.exp(-((each - 5) ** 2).sum(axis=1) / 5).sum() for each in CENTRES])
CORRECT = SHOWN + RNG.normal(size=1200) / 2 > 0.1
OBSERVER = np.array([f"observer {k // 100}" for k in range(1200)])
LIGHT = np.tile(["bright", "dim"], 600)


@dataclasses.dataclass
class Study:
    X: object
    y: object
    options: dict = dataclasses.field(default_factory=dict)
    confounds: object = None
    groups: object = None

    def fit(self, kind, **more):
        estimator = kind(**self.options | more)
        return estimator.fit(self.X, self.y, confounds=self.confounds, groups=self.groups)


TOTAL = {"adjust_total": True}
BOTH = {"alternative": "two-sided"}
PAIRWISE = {"pairwise": True}
ONE_SAMPLE = {"one_sample": True}
DESIGNS = {
    "two classes": Study(BINARY, TWO),
    "two words": Study(SKEWED, np.where(TWO, "yes", "no"), BOTH),
    "ten images": Study(SKEWED[:10], np.arange(10) < 4),
    "number": Study(SKEWED, NUMBER),
    "number, less": Study(BINARY, -NUMBER, {"alternative": "less"}),
    "grades": Study(BINARY, GRADES),
    "groups": Study(BINARY, NUMBER, groups=SITE),
    "groups, classes": Study(BINARY, TWO, groups=SITE),
    "small groups": Study(SKEWED[:60], TWO[:60], groups=np.arange(60) // 4),
    "paired": Study(VISITS, AFTER, BOTH, groups=PERSON),
    "one sample": Study(CHANGES, None, ONE_SAMPLE),
    "one sample of eight": Study(CHANGES[:8], None, ONE_SAMPLE | BOTH),
    "one sample, confounds": Study(CHANGES, None, ONE_SAMPLE, PEOPLE[["age", "sex"]][:20]),
    "confounds": Study(SKEWED, NUMBER, BOTH, PEOPLE),
    "confounds, few images": Study(SKEWED[:22], NUMBER[:22], {}, AGE[:22]),
    "confounds, dates": Study(BINARY, NUMBER, {}, SCANNED),
    "confounds, groups": Study(SKEWED, NUMBER, TOTAL, AGE, SITE),
    "logistic": Study(BINARY, TWO, BOTH, PEOPLE),
    "logistic, groups": Study(SKEWED, TWO, TOTAL, AGE, SITE),
    "logistic, separated": Study(BINARY, TWO & (SITE != "north"), {}, PEOPLE),
    "floor": Study(BRAINS, FLOOR, TOTAL | {"min_overlap": 45}),
    "floor, groups": Study(BINARY, FLOOR, TOTAL, AGE, SITE),
    "classes": Study(BINARY, KINDS),
    "classes, adjusted": Study(BINARY, KINDS, TOTAL, AGE),
    "classes, pairwise": Study(BINARY, KINDS, PAIRWISE | BOTH, groups=SITE),
    "outcomes": Study(SKEWED, SEVERAL, {"alternative": DEFICITS}),
    "outcomes, gaps": Study(BINARY, GAPS, TOTAL | {"alternative": DEFICITS}, AGE, SITE),
    "outcomes, pairwise": Study(SKEWED, GAPS, PAIRWISE | {"alternative": DEFICITS}, AGE),
    "parts": Study({"plane": BINARY, "profile": PROFILE}, NUMBER, TOTAL, AGE),
    "widths": Study(BINARY, TWO, {"search_fwhm": [0, 3]}),
    "smoothed": Study(BRAINS, TWO, TOTAL | {"smoothing_fwhm": 6}),
    "surface": Study(SURFACE, NUMBER, {"smoothing_fwhm": 4}, PEOPLE),
    "surface, outcomes": Study(SURFACE, GAPS[["errors", "naming"]], BOTH),
    "regions": Study(BRAINS, FLOOR, TOTAL | {"mask": ATLAS}, AGE),
    "regions, classes": Study(BRAINS, KINDS, {"mask": ATLAS}),
    "bubbles": Study(TRIALS, CORRECT, {"smoothing_fwhm": 3.5}),
    "bubbles, observers": Study(TRIALS, CORRECT, TOTAL | {"smoothing_fwhm": 3.5}, groups=OBSERVER),
}

TILTED = tt.TiltedECThresholder
PERMUTED = partial(tt.PermutationThresholder, n_permutations=299, random_state=1)
CLUSTERS = {"cluster_forming_p": 0.001}
# Every design meets these two.
USUAL_TESTS = {"default": TILTED, "calibrated": partial(TILTED, calibrate=499)}
# One design of each family meets these too.
FAMILIES = ["two classes", "one sample, confounds", "confounds", "logistic", "outcomes, gaps"]
OTHER_TESTS = {
    "gaussian": partial(TILTED, null="gaussian"),
    "stationary": partial(TILTED, null="stationary"),
    "extent": partial(TILTED, **CLUSTERS),
    "fdr": partial(TILTED, control="fdr"),
    "permuted": PERMUTED,
    "permuted z": partial(PERMUTED, statistic="z"),
    "permuted k": partial(PERMUTED, k=3),
    "permuted mass": partial(PERMUTED, cluster_statistic="mass", **CLUSTERS),
    "tfce": partial(PERMUTED, statistic="tfce"),
}
TESTS = USUAL_TESTS | OTHER_TESTS | {"poisson": partial(TILTED, null="poisson")}
PAIRINGS = [(design, test) for design in DESIGNS for test in USUAL_TESTS]
PAIRINGS += [(design, test) for design in FAMILIES for test in OTHER_TESTS]
PAIRINGS.remove(("one sample, confounds", "stationary"))  # which is refused
PAIRINGS += [(design, "permuted mass") for design in ("parts", "widths", "surface", "paired")]
PAIRINGS += [("surface", "tfce"), ("surface", "extent"), ("regions", "fdr"), ("bubbles", "poisson")]

FINE_MAPS = {
    "number": Study(PLANE, 2 * PLANE[:, 2, 2] - PLANE[:, 6, 4] + PROFILE[:, 0] / 2, BOTH),
    "adjusted": Study(BRAINS, NUMBER + 3 * MASKS[:, 2, 1, 1], TOTAL, AGE, SITE),
    "two classes": Study(BINARY, BINARY[:, 3, 3] ^ (AGE > 80), {}, AGE),
    "regions": Study(BRAINS, NUMBER + 6 * MASKS[:, 2, :2].mean(axis=(1, 2)), {"mask": ATLAS}),
    "no focus": Study(BINARY, NUMBER[::-1], TOTAL, PEOPLE),
}
# Of the largest value: half as much again as other seeds move them, or more.
MONTE_CARLO = {"effects": 0.03, "probabilities": 0.33, "predictions": 0.1}
# Corrected: 0.3 fixed the number of foci in a draw, and was too sure of those it did not report.
# One such voxel of "adjusted", which is no cause, had 0.56 and has about 0.06.
LESS_SURE = {
    "adjusted: fine map": {"probabilities": 0.6, "predictions": 0.15},
    "two classes: fine map": {"predictions": 0.15},
}

LESIONS = "lesions masks people.csv --outcome"
MAPS = "map visits --table visits.csv"
BUBBLES = "bubbles trials.csv --outcome correct --centers at --order yx --index-base 0 --fwhm 3.5"
COMMANDS = {
    "pairwise": f"{LESIONS} errors naming --worse higher lower --pairwise --confounds age sex",
    "classes": f"{LESIONS} kind --worse each --groups site --adjust-total",
    "paired": f"{MAPS} --outcome after --groups person",
    "one sample": f"{MAPS} --one-sample --confounds age --statistic z --n-permutations 299",
    "within": f"{BUBBLES} --shape 12 12 --population observer --within light",
}


def plain(value):
    """Turn maps, tables and records into nested dicts of flat lists, as JSON holds them."""
    if dataclasses.is_dataclass(value):
        value = dataclasses.asdict(value)
    elif isinstance(value, SurfaceImage):
        value = value.data.parts
    elif isinstance(value, nib.Nifti1Image):
        value = value.get_fdata()
    if isinstance(value, dict | pd.DataFrame):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | pd.Series | np.generic):
        return np.ravel(value).tolist()
    return value


def fields(record, names):
    return {name: plain(getattr(record, name)) for name in names.split()}


def settings_of(result):
    return {name: value for name, value in result.settings.items() if name != "version"}


def result_answers(result):
    maps = "logp_map p_uncorrected_map stat_map effect_map label_map tfce_map"
    answers = fields(result, f"{maps} clusters threshold description")
    return answers | {"settings": settings_of(result)}


def fit_answers(design, test):
    fitted = DESIGNS[design].fit(TESTS[test])
    answers = result_answers(fitted.transform()) | fields(fitted, "curvatures_")
    if test != "default":  # these maps differ little from test to test, and would fill the record
        del answers["stat_map"], answers["effect_map"]
    return answers


def check_answers(design):
    study = DESIGNS[design]
    fitted = study.fit(TILTED)
    rate = tt.measure_error_rate(fitted, study.X, n_permutations=300, random_state=2)
    return fields(fitted, "cumulants_") | {
        "error rate": plain(rate),
        "sensitivity": plain(tt.sensitivity_map(fitted)),
        "critical": plain(fitted.critical_maps_[1]),
    }


def selector_answers(design):
    selector = DESIGNS[design].fit(tt.TiltedECSelector, calibrate=499)
    return fields(selector, "scores_ pvalues_") | {"kept": plain(selector.get_support())}


def population_answers(**options):
    people = tt.classification_images(
        TRIALS, CORRECT, groups=OBSERVER, smoothing_fwhm=3.5, **options
    )
    return result_answers(TILTED(one_sample=True).fit_transform(people))


def fine_map_answers(design):
    study = FINE_MAPS[design]
    mapper = study.fit(tt.FineMapper)
    fine_map = mapper.transform()
    places = fine_map.foci.filter(regex="^(peak_.|region)$")
    return {
        "settings": settings_of(fine_map),
        "places": plain(places),
        "sampled": {
            "effects": plain(fine_map.foci["effect"]),
            "probabilities": plain(fine_map.probability_map),
            "predictions": plain(mapper.predict(study.X, confounds=study.confounds)),
        },
    }


def save_studies():
    """Write the commands' files into the working folder."""
    Path("masks").mkdir()
    for number, mask in enumerate(MASKS):
        nib.Nifti1Image(mask, AFFINE).to_filename(f"masks/sub-{number + 1}.nii")
    people = pd.concat([PEOPLE, GAPS], axis=1).assign(kind=KINDS)
    people.set_axis(range(1, N + 1)).to_csv("people.csv", index_label="id")

    Path("visits").mkdir()
    files = [f"scan-{number + 1}.npy" for number in range(len(VISITS))]
    for file, visit in zip(files, VISITS, strict=True):
        np.save(f"visits/{file}", visit)
    visits = {"file": files, "person": [f"p{k}" for k in PERSON], "after": AFTER, "age": AGE[:40]}
    pd.DataFrame(visits).to_csv("visits.csv", index=False)

    trials = pd.DataFrame({"correct": CORRECT, "observer": OBSERVER, "light": LIGHT})
    trials.assign(at=[each.tolist() for each in CENTRES]).to_csv("trials.csv", index=False)


def command_answers(command):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        save_studies()
        with contextlib.redirect_stdout(io.StringIO()):
            status = main([*COMMANDS[command].split(), "--n-jobs", "1", "--out", "result"])
        assert status == 0
        return result_answers(tt.report.load_result("result"))


ANSWERS = {f"{design}: {test}": partial(fit_answers, design, test) for design, test in PAIRINGS}
ANSWERS |= {f"{design}: checks": partial(check_answers, design) for design in FAMILIES}
ANSWERS |= {f"{name}: selector": partial(selector_answers, name) for name in FAMILIES[2:]}
ANSWERS |= {f"{design}: fine map": partial(fine_map_answers, design) for design in FINE_MAPS}
ANSWERS |= {f"{command}: command": partial(command_answers, command) for command in COMMANDS}
ANSWERS |= {
    "population": partial(population_answers, confounds=np.sqrt(np.arange(1200) % 100), **TOTAL),
    "population, conditions": partial(population_answers, conditions=LIGHT),
}

# Where adjusted outcomes are relabelled together, images in different strata tie in their
# standings. Rounding orders them, so another processor draws other relabellings from one seed.
COUNTING = ["calibrated", "permuted", "permuted z", "permuted k", "permuted mass", "tfce"]
REDRAWN = [f"outcomes, gaps: {test}" for test in (*COUNTING, "selector", "checks")]
REDRAWN += ["outcomes, pairwise: calibrated"]
STILL_COMPARED = ["description", "curvatures_", "cumulants_", "sensitivity", "critical", "tfce_map"]
STILL_COMPARED += ["scores_", "threshold"]  # the last, to within its Monte Carlo error


def is_numeric(value):
    return isinstance(value, int | float) and not isinstance(value, bool)


def compare(released, now, path):
    """Require all that was released. Later releases may add keys."""
    where = " / ".join(path)
    if isinstance(released, dict):
        assert released.keys() <= now.keys(), where
        for key, value in released.items():
            compare(value, now[key], [*path, key])
    elif isinstance(released, list) and any(isinstance(each, dict) for each in released):
        for was, each in zip(released, now, strict=True):
            compare(was, each, path)
    elif is_numeric(released) or (isinstance(released, list) and any(map(is_numeric, released))):
        assert np.shape(now) == np.shape(released), where
        np.testing.assert_allclose(now, released, err_msg=where, **tolerance(released, path))
    else:
        assert now == released, where


def tolerance(released, path):
    """Single-precision sums differ a little between processors, and then so do Markov chains."""
    if "sampled" in path:
        shares = MONTE_CARLO | LESS_SURE.get(path[0], {})
        return {"rtol": 0, "atol": shares[path[-1]] * np.abs(released).max()}
    if path[0] in REDRAWN and path[1] == "threshold":
        return {"rtol": 0.1}
    if any(key.startswith("p_") or key.endswith("_p") for key in path):
        return {"rtol": 1e-3}
    return {"rtol": 1e-3, "atol": 2e-4}


def on_any_processor(study, answers):
    """Leave out what rounding decides."""
    if study in REDRAWN:
        return {key: answers[key] for key in STILL_COMPARED if key in answers}
    if study.startswith("two classes:") and "clusters" in answers:  # two of which tie for first
        columns = {name: sorted(column) for name, column in answers["clusters"].items()}
        return answers | {"clusters": columns, "label_map": np.sign(answers["label_map"]).tolist()}
    if "by_outcome" in answers.get("settings", {}):  # which lists a width only if they differ
        for settings in (answers["settings"], *answers["settings"]["by_outcome"]):
            settings.pop("fwhm", None)
    return answers


@pytest.fixture(scope="module")
def record():
    return json.loads(gzip.decompress(RECORD.read_bytes()))


def test_every_recorded_study_is_still_run(record):
    assert list(record) == list(ANSWERS)


@pytest.mark.parametrize("study", ANSWERS)
def test_the_released_answer_holds(study, record):
    now = json.loads(json.dumps(ANSWERS[study]()))
    compare(on_any_processor(study, record[study]), on_any_processor(study, now), [study])


if __name__ == "__main__":
    warnings.simplefilter("ignore", tt.TiltecWarning)
    exact = json.dumps({study: answer() for study, answer in ANSWERS.items()})
    rounded = json.loads(exact, parse_float=lambda digits: float(f"{float(digits):.5g}"))
    with gzip.open(RECORD, "xt", encoding="utf-8") as file:
        json.dump(rounded, file, separators=(",", ":"))
