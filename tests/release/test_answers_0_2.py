"""Release 0.2.0's answers on small simulated studies still hold, in Python and from the command.

answers_0_2.npz was written by running this file with that release installed. It is never rewritten:
a correction is stated here.
"""

import contextlib
import io
import json
import tempfile
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.datasets import load_fsaverage
from nilearn.surface import InMemoryMesh, PolyMesh, SurfaceImage
from scipy.ndimage import gaussian_filter
from scipy.spatial import ConvexHull

import tiltec_sk as tt
from tiltec_sk._cli import main

# What is pinned is the numbers. These studies are small and odd on purpose, and draw remarks.
pytestmark = pytest.mark.filterwarnings("ignore::tiltec_sk.TiltecWarning")

RECORD = Path(__file__).with_name("answers_0_2.npz")
MAPS = ["p_map", "p_uncorrected_map", "score_map", "stat_map", "label_map", "mask", "effect_map"]
MAPS += ["tfce_map", "region_map"]
ATTRIBUTES = ["threshold_", "fwhm_", "curvatures_", "overlap_"]
Tilted, Permutation = tt.TiltedECThresholder, tt.PermutationThresholder
RNG = np.random.RandomState(0)  # whose stream is frozen


def field(n, *shape):
    noise = gaussian_filter(RNG.normal(size=(n, *shape)), 1.3, axes=range(1, len(shape) + 1))
    return noise / noise.std()


def two_hemispheres():
    points = load_fsaverage()["sphere"].parts["left"].coordinates[:162].astype(float) / 4
    faces = ConvexHull(points).simplices
    return PolyMesh(*(InMemoryMesh(points + np.array([x, 0, 0]), faces) for x in (-30, 30)))


PLANE, VOLUME, LINE = field(90, 13, 11), field(160, 7, 6, 5), field(90, 30)
SKEWED, BINARY = np.exp(PLANE), PLANE > 0.7
SCORE = 1.5 * PLANE[:, 5, 4] + RNG.gamma(2, size=90)
CLASSES, GROUPS, AGE = SCORE > 2.8, np.arange(90) % 3, RNG.normal(size=90)
DISC = ((np.indices((13, 11)) - 5) ** 2).sum(axis=0) <= 27
AFFINE = nib.affines.from_matvec(np.diag([-2.0, 3, 2.5]), [8, -10, 4])
MASKS = (VOLUME > 0.5).astype(np.uint8)
BRAINS = nib.Nifti1Image(np.moveaxis(MASKS, 0, 3), AFFINE)
DEFICIT = np.maximum(np.rint(3 * MASKS[:, 3, 3, 2] + 2 * RNG.normal(size=160)), 0)
LABELS = nib.Nifti1Image(
    (np.indices((7, 9, 7)).sum(axis=0) // 3).astype(np.int16),
    nib.affines.from_matvec(2 * np.eye(3), [-5, -11, 3]),
)
NAMES = {k: f"region {k}" for k in range(1, 7)}
CENTRES = [RNG.randint(0, 20, size=(RNG.randint(2, 9), 2)) for _ in range(1200)]
TRIALS = tt.BubbleTrials.from_centers(CENTRES, (20, 20))
SEEN = np.array([np.exp(-((c - 8) ** 2).sum(axis=1) / 8).sum() for c in CENTRES])
CORRECT, OBSERVERS = SEEN + RNG.normal(size=1200) / 2 > 0, np.arange(1200) // 75
VERTICES = np.exp(RNG.normal(size=(324, 90)) + np.outer(np.arange(324) == 7, SCORE))
SURFACES = SurfaceImage(two_hemispheres(), {"left": VERTICES[:162], "right": VERTICES[162:]})
CONTRASTS, Z = PLANE[:20] + 1.5 * DISC, PLANE[0] + 4 * DISC

COUNTED, SEEDED = {"calibrate": 999}, {"n_permutations": 499, "random_state": 3}
TOTAL, CLUSTERS = {"adjust_total": True}, {"cluster_forming_p": 1e-3}
BOTH = {"alternative": "two-sided"}
ATLAS = tt.io.load_atlas(LABELS, NAMES)
FITS = {
    "default": (Tilted(), SKEWED, SCORE, {}),
    "default, calibrated": (Tilted(calibrate=True), BINARY, CLASSES, {}),
    "adjusted classes": (Tilted(**TOTAL), BINARY, CLASSES, {}),
    "adjusted scores": (Tilted(**BOTH), SKEWED, SCORE, {"confounds": AGE}),
    "adjusted groups": (Tilted(**TOTAL), BINARY, SCORE, {"confounds": AGE, "groups": GROUPS}),
    "adjusted floor": (Tilted(min_overlap=5, **TOTAL), BRAINS, DEFICIT, {}),
    "both": (Tilted(**TOTAL, **COUNTED), BRAINS, DEFICIT, {}),
    "both, classes": (Tilted(**TOTAL, **COUNTED, **BOTH), BRAINS, DEFICIT > 1, {}),
    "both, smoothed": (Tilted(smoothing_fwhm=5, **TOTAL, **COUNTED), BRAINS, DEFICIT, {}),
    "calibrated clusters": (Tilted(mask=DISC, **COUNTED, **CLUSTERS), SKEWED, SCORE, {}),
    "calibrated bubbles": (Tilted(smoothing_fwhm=4.5, **TOTAL, **COUNTED), TRIALS, CORRECT, {}),
    "centres": (Tilted(**TOTAL), TRIALS[:300], CORRECT[:300], {}),
    "permutation, adjusted": (Permutation(**SEEDED, **TOTAL), BINARY, SCORE, {"confounds": AGE}),
    "k": (Permutation(k=5, **SEEDED), SKEWED, SCORE, {}),
    "tfce": (Permutation(statistic="tfce", **SEEDED, **BOTH), SKEWED, SCORE, {}),
    "fdr": (Tilted(control="fdr"), BINARY, SCORE, {}),
    "one sample": (Tilted(one_sample=True), CONTRASTS, None, {}),
    "one sample, z": (Permutation(statistic="z", one_sample=True), CONTRASTS[:9], None, {}),
    "widths": (Tilted(search_fwhm=[0, 2, 4], **CLUSTERS), SKEWED, SCORE, {}),
    "parts": (Tilted(**TOTAL, **COUNTED), {"plane": BINARY, "line": np.exp(LINE)}, SCORE, {}),
    "surface": (Tilted(), SURFACES, SCORE, {}),
    "surface, clusters": (Tilted(smoothing_fwhm=12, **COUNTED, **CLUSTERS), SURFACES, SCORE, {}),
    "regions": (Tilted(mask=ATLAS, **TOTAL), BRAINS, DEFICIT, {}),
}
LESIONS = "lesions lesions patients.csv --outcome deficit"
BUBBLES = "bubbles trials.csv --outcome correct --centers at --order yx --index-base 0 --sigma 2"
BUBBLES += " --shape 20 20"
COMMANDS = {
    "tiltec lesions": f"{LESIONS} --worse higher --adjust-total --calibrate 999 --min-overlap 5",
    "tiltec lesions, lower": f"{LESIONS.replace('deficit', 'skill')} --worse lower --confounds age",
    "tiltec lesions, regions": f"{LESIONS} --two-sided --atlas atlas.nii names.txt --regions",
    "tiltec bubbles": f"{BUBBLES} --groups observer --adjust-total",
    "tiltec bubbles, population": f"{BUBBLES} --population observer",
    "tiltec bubbles, between": f"{BUBBLES} --population observer --between kind",
    "tiltec map": "map z.npy --fwhm 3 --mask disc.png --standardize --cluster-forming-z 3.1",
    "tiltec map, one sample": "map maps --one-sample --n-permutations 499",
}


def write_files():
    """Save the studies in the working folder."""
    from PIL import Image

    for folder in ("lesions", "maps"):
        Path(folder).mkdir()
    for number, mask in enumerate(MASKS[:90]):
        nib.save(nib.Nifti1Image(mask, AFFINE), f"lesions/sub-{number + 1}.nii")
    for number, contrast in enumerate(CONTRASTS):
        np.save(f"maps/sub-{number + 1}.npy", contrast)
    patients = {"id": range(1, 91), "deficit": DEFICIT[:90], "skill": 9 - DEFICIT[:90], "age": AGE}
    pd.DataFrame(patients).to_csv("patients.csv", index=False)
    trials = {"at": [each.tolist() for each in CENTRES], "correct": CORRECT, "observer": OBSERVERS}
    kinds = np.where(OBSERVERS % 2, "patient", "control")
    pd.DataFrame(trials | {"kind": kinds}).to_csv("trials.csv", index=False)
    nib.save(LABELS, "atlas.nii")
    Path("names.txt").write_text("".join(f"{k}\t{name}\n" for k, name in NAMES.items()))
    Image.fromarray(DISC).save("disc.png")
    np.save("z.npy", Z)


def values(maps):
    if isinstance(maps, dict):
        return np.concatenate([values(each) for each in maps.values()])
    if isinstance(maps, SurfaceImage):
        return values(maps.data.parts)
    return np.ravel(getattr(maps, "dataobj", maps))


def of_result(result):
    found = {name: getattr(result, name) for name in (*MAPS, "threshold")}
    for title, table in {"clusters": result.clusters, "peaks": result.peaks()}.items():
        found |= {f"{title} {name}": column.tolist() for name, column in table.items()}
    facts = {name: value for name, value in result.settings.items() if name != "version"}
    for name in ("fwhm", "critical_z"):
        found[f"setting {name}"] = values(facts.pop(name, [])).astype(float)
    facts |= {"description": result.description, "columns": list(result.clusters)}
    arrays = {name: values(value) for name, value in found.items() if value is not None}
    return arrays | {"facts": np.array(json.dumps(facts))}


def of_fit(name):
    estimator, X, y, fit_params = FITS[name]
    found = of_result(estimator.fit_transform(X, y, **fit_params))
    found |= {name: values(getattr(estimator, name)) for name in ATTRIBUTES}
    error = tt.measure_error_rate(estimator, X, n_permutations=200, random_state=0)
    found["error rate"] = values(error.rate)
    if name != "tfce":
        found["sensitivity"] = values(tt.sensitivity_map(estimator))
    return found


def of_command(name):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_files()
        with contextlib.redirect_stdout(io.StringIO()):
            assert main([*COMMANDS[name].split(), "--out", "out", "--n-jobs", "1"]) == 0
        return of_result(tt.report.load_result("out"))


def of_finished_map(name):
    bubbles = {"bubbles_per_resel": 40, "p_correct": 0.75} if "bubbles" in name else {}
    return of_result(tt.threshold_map(Z, fwhm=3, **bubbles, **CLUSTERS))


def of_observers(name):
    found = tt.classification_images(TRIALS, CORRECT, groups=OBSERVERS, smoothing_fwhm=4.5, **TOTAL)
    population = Tilted(one_sample=True).fit_transform(found.maps)
    return {"maps": values(found.maps), "p_map": values(population.p_map)}


def of_selector(name):
    selector = tt.TiltedECSelector(mask=DISC, **TOTAL).fit(BINARY[:, DISC], SCORE)
    return {"scores": selector.scores_, "p_map": selector.pvalues_, "kept": selector.get_support()}


STUDIES = dict.fromkeys(FITS, of_fit) | dict.fromkeys(COMMANDS, of_command)
STUDIES |= dict.fromkeys(["finished map", "finished map of bubbles"], of_finished_map)
STUDIES |= {"observers": of_observers, "selector": of_selector}


def within(released, now):
    """Return what is now said under the released keys. Later releases may add others."""
    if not (isinstance(released, dict) and isinstance(now, dict)):
        return now
    return {key: within(value, now[key]) for key, value in released.items() if key in now}


@pytest.mark.parametrize("name", STUDIES)
def test_the_released_answer_holds(name):
    with np.load(RECORD) as record:
        released = {k.split("/")[1]: record[k] for k in record if k.startswith(f"{name}/")}
    now = STUDIES[name](name)
    assert released
    for key, expected in released.items():
        if key == "facts":
            facts = json.loads(expected.item())
            assert within(facts, json.loads(now[key].item())) == facts
        elif expected.dtype.kind == "f":
            # Single-precision sums differ a little between processors. P-values are relative.
            least = 0 if key.startswith("p_") or key.endswith(("_p", " p")) else 2e-4
            np.testing.assert_allclose(now[key], expected, rtol=1e-3, atol=least, err_msg=key)
        else:
            np.testing.assert_array_equal(now[key], expected, err_msg=key, strict=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tt.TiltecWarning)
    everything = {f"{n}/{k}": v for n, answers in STUDIES.items() for k, v in answers(n).items()}
    with RECORD.open("xb") as file:
        np.savez_compressed(file, **everything)
