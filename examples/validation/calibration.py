"""Measure the family-wise error rate by relabelling, on real and simulated images.

The library gives only the critical maps. The smoothing, the statistic and the relabelling are
done again here, with SciPy and NumPy alone. The exit status is non-zero if a row misses its bounds.
"""

import argparse
import sys

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.stats import binomtest

from examples.studies import real_data
from examples.studies.real_data import FWHM_PER_SIGMA, header, rate, row
from tiltec_sk import TiltedECThresholder

LEVELS = (0.05, 0.01, 0.001)
MOST, CALIBRATED = 0.06, (0.045, 0.055)


def bubbles_cases(rng):
    """Yield (data, labels, least rate, X, options, smoothed stack, y)."""
    rows = [("1", [1], 3, False), ("2", [2], 3, True), ("5", [5], 6, False)]
    for name, observers, sigma, clamp in [*rows, ("1 to 10 pooled", range(1, 11), 3, False)]:
        study, mask = real_data.faces(observers)
        fwhm = sigma * FWHM_PER_SIGMA
        drawn = study.images.to_masks(fwhm, clamp=clamp)
        X, options = (drawn, {}) if clamp else (study.images, {"smoothing_fwhm": fwhm})
        name = f"bubbles_faces {name}, σ {sigma}" + ", clamped" * clamp
        options["mask"] = mask
        for tail, alternative in (("upper", "greater"), ("lower", "less")):
            given = options | {"alternative": alternative}
            yield name, f"correct, {tail} tail", 0.035, X, given, drawn, study.labels.to_numpy()
        if observers == [1]:
            yield name, "lognormal", 0.035, X, options, drawn, rng.lognormal(size=len(drawn))


def lesion_cases(rng):
    for name, outcome in (("soop", "gs_rankin_6isdeath"), ("lesymap", "score")):
        image, masks, values = real_data.lesions(name, outcome)
        skewed = rng.lognormal(size=len(values))
        for fwhm in (0, 4, 8):
            sigma = fwhm / 2 / FWHM_PER_SIGMA
            stack = gaussian_filter(masks, sigma, output=np.float32, axes=(1, 2, 3))
            if name == "soop":
                outcomes = [("Rankin > 4", 0.02, values > 4)]
            else:
                outcomes = [("worst quarter", 0.02, values < np.quantile(values, 0.25))]
                if fwhm != 4:  # lower is worse, so the sign is turned
                    outcomes += [("its outcome", 0.02, -values), ("lognormal", 0, skewed)]
            for labels, least, y in outcomes:
                options = {"smoothing_fwhm": fwhm, "min_overlap": 10}
                yield f"{name}, FWHM {fwhm} mm", labels, least, image, options, stack, y


def field_cases(rng):
    def smooth_noise(n):
        noise = gaussian_filter(rng.normal(size=(n, 32, 32, 32)), 2, mode="wrap", axes=(1, 2, 3))
        return noise / noise.std()

    stack = np.exp(smooth_noise(40))
    name = "simulated 32³ lognormal field, σ 2, n = 40"
    yield name, "12 against 28", 0.035, stack, {}, stack, np.arange(40) < 12
    stack = smooth_noise(20)
    name = "simulated 32³ Gaussian field, σ 2, n = 20"
    yield name, "Gaussian", 0.035, stack, {}, stack, rng.normal(size=20)


def count_errors(stack, y, fits, n_relabellings, rng):
    """Count, for each fit, the relabellings in which the statistic passes a critical map."""

    def values(image):
        return np.asarray(getattr(image, "dataobj", image))

    mask = values(fits[0].mask_) > 0
    x = stack[:, mask].astype(np.float32)
    x -= x.mean(axis=0)
    x /= np.linalg.norm(x, axis=0)
    sign = -1 if fits[0].alternative == "less" else 1
    labels = (sign * (y - np.mean(y)) / np.std(y, ddof=1)).astype(np.float32)
    bounds = [sign * values(fit.critical_maps_[sign > 0])[mask].astype(np.float32) for fit in fits]
    errors = np.zeros(len(fits), dtype=int)
    for start in range(0, n_relabellings, 250):
        shuffled = rng.permuted(np.tile(labels, (min(250, n_relabellings - start), 1)), axis=1)
        z = shuffled @ x
        errors += [(z >= bound).any(axis=1).sum() for bound in bounds]
    return errors


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    cases = {"bubbles": bubbles_cases, "lesions": lesion_cases, "fields": field_cases}
    parser.add_argument("--only", choices=cases, nargs="+", default=list(cases))
    parser.add_argument("--relabellings", type=int, default=10_000)
    arguments = parser.parse_args()
    real_data.quiet()
    total, missed = arguments.relabellings, []
    header("data", "labels", "Gaussian, 0.05", *(f"tilted, {p}" for p in LEVELS), "calibrated")
    for kind in arguments.only:
        for data, labels, least, X, options, stack, y in cases[kind](np.random.default_rng(0)):
            variants = [{"null": "gaussian"}, *({"p": p} for p in LEVELS), {"calibrate": True}]
            fits = [TiltedECThresholder(n_jobs=-1, **options, **v).fit(X, y) for v in variants]
            errors = count_errors(stack, y, fits, total, np.random.default_rng(1))
            rates = [
                rate(count, total, d) for count, d in zip(errors, (3, 3, 4, 4, 3), strict=True)
            ]
            row(data, labels, *rates)
            too_high = binomtest(int(errors[1]), total).proportion_ci().low > MOST
            low, high = binomtest(int(errors[-1]), total).proportion_ci()
            if low > CALIBRATED[1] or high < CALIBRATED[0]:
                missed.append(f"{data}, {labels}, calibrated")
            if too_high or errors[1] / total < least:
                missed.append(f"{data}, {labels}")
    if missed:
        sys.exit(f"Outside the bounds at nominal 0.05: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
