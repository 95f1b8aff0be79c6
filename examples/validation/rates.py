"""Atlas regions, the false discovery rate, k-FWER and TFCE on real lesions."""

import time

import nibabel as nib
import numpy as np
from nilearn.maskers import NiftiMasker
from nilearn.mass_univariate import permuted_ols
from scipy import stats

from examples.studies import real_data
from examples.studies.real_data import header, rate, row
from tiltec_sk import (
    PermutationThresholder,
    TiltedECThresholder,
    measure_error_rate,
    sensitivity_map,
)
from tiltec_sk.io import load_atlas

RANKIN = "gs_rankin_6isdeath"


def measured(fit, images, total):
    error = measure_error_rate(fit, images, n_permutations=total, random_state=1)
    return rate(round(error.rate * total), total)


def regions(total):
    root = real_data.folder("soop") / "atlas"
    atlas = load_atlas(next(root.glob("*.nii*")), next(root.glob("*.txt")))
    image, masks, nihss = real_data.lesions("soop", "nihss")
    header("patients", "tests", "number", "can never be significant", "tilted", "calibrated")
    for n in (27, len(nihss)):
        chosen = np.random.default_rng(0).permutation(len(nihss))[:n]
        images = nib.Nifti1Image(np.moveaxis(masks[chosen], 0, 3), image.affine)
        for name, mask in (("voxels", None), ("regions", atlas))[n > 27 :]:
            fits = [TiltedECThresholder(mask=mask, calibrate=c) for c in (False, True)]
            fits = [fit.fit(images, nihss[chosen]) for fit in fits]
            result, blind = fits[0].transform(), np.isinf(sensitivity_map(fits[0]).get_fdata())
            count = result.settings["n_locations"]
            never = (
                blind.sum()
                if mask is None
                else len(np.unique(result.region_map.get_fdata()[blind]))
            )
            row(
                n,
                name,
                f"{count:,}",
                f"{never / count:.0%}",
                *(measured(f, images, total) for f in fits),
            )


def discoveries(draws):
    """Let the outcome follow the load in a box. Outside it, the masks are other patients'."""
    _, masks, rankin = real_data.lesions("soop", RANKIN, 4)
    rng, n = np.random.default_rng(0), len(rankin)
    centre = np.unravel_index(masks.sum(axis=0).argmax(), masks.shape[1:])
    box = np.abs(np.indices(masks.shape[1:]).T - centre).max(axis=-1).T <= 4
    load = stats.zscore(masks[:, box].mean(axis=1))
    header("outcome", "effect", "ours", "its power", "with a t-test's p-values")
    for name, y in (("Rankin > 4", (rankin > 4) * 1.0), ("lognormal", rng.lognormal(size=n))):
        fit = TiltedECThresholder(control="fdr").fit(masks, y)
        x, true = stats.zscore(masks[:, fit.mask_].astype(np.float32)) / np.sqrt(n), box[fit.mask_]
        for effect in (0, 0.3, 0.5):
            latent = effect * load + rng.normal(size=(draws, n))
            labels = np.sort(stats.zscore(y, ddof=1))[latent.argsort().argsort()].astype(np.float32)
            zs, shares = np.where(true, labels @ x, rng.permuted(labels, axis=1) @ x), []
            for z in zs:
                statistic = np.zeros(box.shape)
                statistic[fit.mask_] = z
                p = stats.t.sf(z * np.sqrt((n - 2) / (n - 1 - z**2)), n - 2)
                ours = fit.transform(statistic).label_map[fit.mask_] > 0
                found = np.array([ours, stats.false_discovery_control(p) <= 0.05])
                false = found[:, ~true | (not effect)].sum(axis=1) / np.maximum(
                    found.sum(axis=1), 1
                )
                shares.append([false[0], ours[true].mean(), false[1]])
            means, errors = np.mean(shares, axis=0), stats.sem(shares)
            cells = [f"{mean:.3f} ± {error:.3f}" for mean, error in zip(means, errors, strict=True)]
            row(name, effect, cells[0], f"{means[1]:.2f}" * bool(effect), cells[2])


def level(total):
    image, _, rankin = real_data.lesions("soop", RANKIN)
    header("test", "threshold", "error rate", "seconds for 10,000 relabellings")
    for options in ({"k": 1}, {"k": 10}, {"k": 100}, {"k": 1000}, {"statistic": "tfce"}):
        fit = PermutationThresholder(min_overlap=10, random_state=0, n_jobs=2, **options)
        start = time.perf_counter()
        fit.fit(image, rankin > 4)
        seconds = time.perf_counter() - start
        row(options, f"{fit.threshold_:.2f}", measured(fit, image, total), f"{seconds:.1f}")


def speed(count):
    """Time nilearn at two numbers of permutations, so that its fixed cost drops out."""
    image, masks, rankin = real_data.lesions("soop", RANKIN)
    inside, y = masks.sum(axis=0) >= 10, (rankin > 4) * 1.0
    masker = NiftiMasker(nib.Nifti1Image(inside.astype(np.uint8), image.affine)).fit()
    x, seconds = masks[:, inside].astype(float), []
    for n_perm in (2, count + 2):
        options = {"masker": masker, "tfce": True, "two_sided_test": False, "n_jobs": 2}
        start = time.perf_counter()
        permuted_ols(y[:, None], x, n_perm=n_perm, random_state=0, verbose=0, **options)
        seconds.append(time.perf_counter() - start)
    ours = PermutationThresholder(statistic="tfce", n_permutations=2000, min_overlap=10, n_jobs=2)
    start = time.perf_counter()
    ours.fit_transform(image, y)
    theirs, mine = np.diff(seconds)[0] / count, (time.perf_counter() - start) / 2000
    header("nilearn, ms a permutation", "ours, with the whole fit", "ratio")
    row(f"{1000 * theirs:.0f}", f"{1000 * mine:.1f}", f"{theirs / mine:.0f}")


if __name__ == "__main__":
    sizes = {regions: 10_000, discoveries: 1000, level: 4000, speed: 40}
    real_data.run_tables(sizes, __doc__)
