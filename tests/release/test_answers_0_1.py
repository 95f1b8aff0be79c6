"""Release 0.1.0's answers on small simulated studies still hold.

answers_0_1.npz was written by running this file with that release installed. It is never rewritten:
a correction is stated here, as a function of the released answer.
"""

import json
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from sklearn.base import clone

import tiltec_sk as tt

RECORD = Path(__file__).with_name("answers_0_1.npz")
MAPS = ["p_map", "logp_map", "p_uncorrected_map", "score_map", "stat_map", "thresholded_map"]
ATTRIBUTES = ["statistic_", "spectral_moments_", "fwhm_", "curvatures_", "mask_", "overlap_"]
Tilted, Permutation = tt.TiltedECThresholder, tt.PermutationThresholder


def simulate():
    """Return (estimator, X, y, fit parameters) by name. RandomState's stream is frozen."""
    rng = np.random.RandomState(0)

    def field(n, *shape):
        noise = gaussian_filter(rng.normal(size=(n, *shape)), 1.3, axes=range(1, len(shape) + 1))
        return noise / noise.std()

    plane, volume, line = field(90, 13, 11), field(70, 7, 6, 5), field(260, 40)
    skewed, binary = np.exp(plane), plane > 0.7
    score = 1.5 * plane[:, 5, 4] + rng.gamma(2, size=90)
    classes, groups = score > 2.8, np.arange(90) % 3
    disc = ((np.indices((13, 11)) - 5) ** 2).sum(axis=0) <= 27
    affine = nib.affines.from_matvec(np.diag([-2.0, 3, 2.5]), [8, -10, 4])
    brains = nib.Nifti1Image(np.moveaxis(volume > 0.5, 0, 3).astype(np.uint8), affine)
    deficit = 2 * volume[:, 3, 3, 2] + rng.normal(size=70)
    centres = [rng.uniform(0, 19, size=(rng.randint(2, 9), 2)) for _ in range(400)]
    trials = tt.BubbleTrials.from_centers(centres, (20, 20))
    seen = np.array([np.exp(-((c - 8) ** 2).sum(axis=1) / 8).sum() for c in centres])
    correct = seen + rng.normal(size=400) / 2 > 0
    age = rng.normal(size=90)
    seeded, clusters = {"n_permutations": 499, "random_state": 3}, {"cluster_forming_p": 1e-3}
    both, mass = {"alternative": "two-sided"}, {"cluster_statistic": "mass"}
    return {
        "two classes": (Tilted(), skewed, classes, {}),
        "two classes, binary": (Tilted(mask=disc, min_overlap=5), binary, classes, {}),
        "scores": (Tilted(**both), skewed, score, {}),
        "scores, binary": (Tilted(alternative="less"), binary, -score, {}),
        "ordinal": (Tilted(), np.rint(plane).clip(0, 2), np.rint(score / 3), {}),
        "profile": (Tilted(0.01), np.exp(line).astype("f4"), line[:, 9] > 0.5, {}),
        "groups": (Tilted(), binary, classes, {"groups": groups}),
        "small groups": (Tilted(), skewed, score, {"groups": np.arange(90) // 3}),
        "clusters": (Tilted(mask=disc, **clusters, **both), skewed, score, {}),
        "stationary": (Tilted(null="stationary", **clusters), skewed, classes, {}),
        "gaussian": (Tilted(null="gaussian", mask=disc, **clusters), plane, score, {}),
        "niimg": (Tilted(min_overlap=0.1), brains, deficit, {}),
        "niimg, smoothed": (Tilted(smoothing_fwhm=5, **clusters), brains, deficit > 1, {}),
        "bubbles": (Tilted(smoothing_fwhm=4.5), trials, correct, {}),
        "poisson": (Tilted(smoothing_fwhm=4.5, null="poisson", **clusters), trials, correct, {}),
        "permutation": (Permutation(**seeded), binary, score, {}),
        "permutation, z": (Permutation(statistic="z", **seeded, **both), skewed, classes, {}),
        "permutation, extent": (Permutation(**seeded, **clusters), brains, deficit, {}),
        "permutation, mass": (
            Permutation(**seeded, **clusters, **mass),
            skewed,
            score,
            {"groups": groups},
        ),
        "permutation, all": (Permutation(0.3), skewed[:11], score[:11] > 2, {}),
        "adjusted classes": (Tilted(adjust_total=True), binary, classes, {}),
        "adjusted scores": (Tilted(), skewed, score, {"confounds": age}),
    }


STUDIES = simulate()
# Adjusted answers depended on how confounds were coded, and jumped at certain sample sizes.
CORRECTED = ("adjusted classes", "adjusted scores")


def chance_of_any(expectation):
    """The correction: what the release gave as a p-value was the expected number of clumps."""
    return -np.expm1(-np.asarray(expectation))


def answers(name, clumped=False):
    """If `clumped`, ask for the error rate that the released threshold is now known to have."""
    estimator, X, y, fit_params = STUDIES[name]
    asked = estimator.p
    if clumped:
        estimator = clone(estimator).set_params(p=float(chance_of_any(asked)))
    result = estimator.fit_transform(X, y, **fit_params)
    error = tt.measure_error_rate(estimator, X, n_permutations=400, random_state=0)
    found = {key: getattr(result, key) for key in (*MAPS, "label_map", "mask", "threshold")}
    found |= {key: getattr(estimator, key) for key in ATTRIBUTES}
    found |= {f"cumulant {order}": value for order, value in estimator.cumulants_.items()}
    found |= dict(zip(("lower", "upper"), estimator.critical_maps_, strict=True))
    found |= {f"clusters {key}": column for key, column in result.clusters.items()}
    found |= {"sensitivity": tt.sensitivity_map(estimator), "error rate": error.rate}
    found |= {"affine": getattr(result.mask, "affine", 0), "error bounds": [error.low, error.high]}
    if isinstance(estimator, Tilted):
        found |= {f"euler {key}": column for key, column in tt.euler_table(estimator).items()}
    else:
        found["null_maxima_"] = estimator.null_maxima_
    facts = {key: value for key, value in result.settings.items() if key not in ("version", "fwhm")}
    facts |= {
        "p": asked,
        "description": result.description,
        "n_features_in_": estimator.n_features_in_,
    }
    facts |= {"n_excluded_": estimator.n_excluded_, "columns": list(result.clusters)}
    arrays = {key: np.asarray(getattr(value, "dataobj", value)) for key, value in found.items()}
    return arrays | {"facts": np.array(json.dumps(facts))}


def correct_p_values(released, now):
    """Correct the released p-values. Where they were cut off at one, they say only "at least"."""
    old, alone = released["p_map"], released["p_uncorrected_map"]
    new = np.maximum(chance_of_any(old), alone)
    released["p_map"] = np.where(old == 1, np.maximum(new, now["p_map"]), new)
    released["logp_map"] = -np.log10(released["p_map"])
    released["clusters peak_p"] = chance_of_any(released["clusters peak_p"])


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.allows("Inverted?", "related to each image's total", "differ in spread")
def test_the_released_answer_holds(name):
    with np.load(RECORD) as record:
        released = {k.split("/")[1]: record[k] for k in record if k.startswith(f"{name}/")}
    estimator = STUDIES[name][0]
    clumped = isinstance(estimator, Tilted) and estimator.null in ("empirical", "stationary")
    now = answers(name, clumped=clumped)
    facts, new_facts = (json.loads(each.pop("facts").item()) for each in (released, now))
    assert {key: new_facts.get(key) for key in facts} == facts
    if name in CORRECTED:
        assert np.corrcoef(now["stat_map"].ravel(), released["stat_map"].ravel())[0, 1] > 0.9
        return
    if clumped:
        correct_p_values(released, now)
    for key, expected in released.items():
        assert now[key].dtype == expected.dtype, key
        # Single-precision sums differ a little between processors. P-values are held relatively.
        least = 0 if key.startswith("p_") or key.endswith("_p") else 2e-4
        np.testing.assert_allclose(now[key], expected, rtol=1e-3, atol=least, err_msg=key)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tt.TiltecWarning)
    everything = {f"{name}/{k}": v for name in STUDIES for k, v in answers(name).items()}
    np.savez_compressed(RECORD, **everything)
