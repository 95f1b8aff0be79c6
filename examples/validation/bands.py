"""Error rates, power and time of five simulated bands, and of a search over widths.

Error rates take only the critical maps from the library, and relabel with NumPy alone.
"""

import time

import numpy as np
from scipy.special import expit

from examples.studies import real_data
from examples.studies.real_data import header, rate, row
from tiltec_sk import TiltedECThresholder, datasets

TAILS = ("greater", "less")
BATCH = 500  # relabellings at once


def standardized(trials, widths, masks):
    """Return ``(trials, locations)`` values of unit length, for all parts or widths."""
    x = np.hstack([trials[k].to_masks(widths[k])[:, masks[k]] for k in widths])
    x -= x.mean(axis=0)
    x /= np.linalg.norm(x, axis=0)
    return x


def bounds(fit):
    critical = fit.critical_maps_[fit.alternative == "greater"]
    return np.concatenate([critical[k][mask] for k, mask in fit.mask_.items()]).astype(np.float32)


def error_rates(fits, trials, widths, y, total):
    x, limits = standardized(trials, widths, fits[0].mask_), [bounds(fit) for fit in fits]
    labels = ((y - y.mean()) / y.std(ddof=1)).astype(np.float32)
    rng, errors = np.random.default_rng(1), np.zeros(len(fits), dtype=int)
    for _ in range(total // BATCH):
        z = rng.permuted(np.tile(labels, (BATCH, 1)), axis=1) @ x
        for k, (fit, limit) in enumerate(zip(fits, limits, strict=True)):
            errors[k] += (z >= limit if fit.alternative == "greater" else z <= limit).any(1).sum()
    return [rate(count, total) for count in errors]


def bands(total):
    header("simulated trials", "bubbles a trial", "upper tail", "lower tail")
    for n_trials, n_bubbles in ((3000, 20), (1000, 40), (300, 100)):
        study = datasets.make_multiscale_experiment(
            n_trials, n_bubbles=n_bubbles, effect=0, random_state=n_trials
        )
        given = study.trials, study.correct
        fits = [
            TiltedECThresholder(smoothing_fwhm=study.fwhm, alternative=tail).fit(*given)
            for tail in TAILS
        ]
        row(n_trials, n_bubbles, *error_rates(fits, study.trials, study.fwhm, given[1], total))


def totals(draws):
    """Responses follow each band's number of bubbles, and not where they fall."""
    rng, errors = np.random.default_rng(0), np.zeros(2, dtype=int)
    for _ in range(draws):
        study = datasets.make_multiscale_experiment(600, size=32, effect=0, random_state=rng)
        drive = sum((t.counts - t.counts.mean()) / t.counts.std() for t in study.trials.values())
        correct = rng.random(600) < 0.5 + 0.5 * expit(drive / 2)
        for adjust in (False, True):
            thresholder = TiltedECThresholder(smoothing_fwhm=study.fwhm, adjust_total=adjust)
            errors[int(adjust)] += (
                len(thresholder.fit_transform(study.trials, correct).clusters) > 0
            )
    header("unadjusted", "adjust_total")
    row(*(rate(count, draws) for count in errors))


def planted(draws):
    header("band with the effect", "found there", "anything found in another band")
    spot = np.zeros((64, 64), bool)
    spot[20:26, 18:26] = True
    for band in (1, 3, 5):
        rng, found = np.random.default_rng(band), np.zeros(2, dtype=int)
        for _ in range(draws):
            study = datasets.make_multiscale_experiment(
                1000, size=64, regions={band: spot}, random_state=rng
            )
            thresholder = TiltedECThresholder(smoothing_fwhm=study.fwhm)
            result = thresholder.fit_transform(study.trials, study.correct)
            found += result.label_map[band][spot].any(), (result.clusters["part"] != band).any()
        row(band, *(f"{count} of {draws}" for count in found))


def search(total):
    names = ("upper tail", "lower tail")
    header("observers", "widths", *names, "calibrated, upper", "threshold", "as separate parts")
    cases = [([n], [7, 10, 14, 20]) for n in (1, 2, 5)]
    cases += [([1], [7, 14, 28, 56]), ([1], [4, 8, 16, 32]), (range(1, 11), [4, 8, 16, 32])]
    for observers, widths in cases:
        study, mask = real_data.faces(observers)
        trials, y = study.images, study.labels.to_numpy()
        variants = [*({"alternative": tail} for tail in TAILS), {"calibrate": True}]
        fits = [TiltedECThresholder(search_fwhm=widths, mask=mask, **v) for v in variants]
        fits = [fit.fit(trials, y) for fit in fits]
        each, sizes = dict.fromkeys(widths, trials), {width: width for width in widths}
        apart = TiltedECThresholder(smoothing_fwhm=sizes, mask=mask).fit(each, y)
        name = observers[0] if len(observers) == 1 else "1 to 10 pooled"
        thresholds = (f"{fit.threshold_:.3f}" for fit in (fits[0], apart))
        rates = error_rates(fits, each, sizes, y, total)
        row(name, ", ".join(map(str, widths)), *rates, *thresholds)


def power(draws):
    """Plant effects of several widths in real bubbles, and count a finding near the spot."""
    (study, mask), widths, spot = real_data.faces([1]), [7, 14, 28, 56], (64, 64)
    trials, y, rng = study.images, study.labels.to_numpy(), np.random.default_rng(0)
    searched = TiltedECThresholder(search_fwhm=widths, mask=mask).fit(trials, y)
    singles = [TiltedECThresholder(smoothing_fwhm=w, mask=mask).fit(trials, y) for w in widths]
    header("width of the effect", *(f"at {width} alone" for width in widths), "search")
    for true in (7, 20, 56):
        seen = trials.to_masks(true)[:, spot[0], spot[1]]
        latent = 0.4 * (seen - seen.mean()) / seen.std() + rng.normal(size=(draws, len(y)))
        labels = np.sort(y)[latent.argsort(axis=1).argsort(axis=1)]  # as many correct as before
        labels = ((labels - y.mean()) / y.std(ddof=1)).astype(np.float32)
        near = mask & (
            np.hypot(*(np.indices(mask.shape) - np.reshape(spot, (2, 1, 1)))) <= true / 2
        )
        alone, together = [], False
        for width, single in zip(widths, singles, strict=True):
            z = labels @ standardized({width: trials}, {width: width}, {width: near})
            alone.append((z >= single.critical_maps_[1][near]).any(axis=1).mean())
            together |= (z >= searched.critical_maps_[1][width][near]).any(axis=1)
        row(true, *(f"{share:.2f}" for share in (*alone, together.mean())))


def speed(repeats):
    study = datasets.make_multiscale_experiment(random_state=0)

    def seconds(X, fwhm, adjust):
        thresholder = TiltedECThresholder(smoothing_fwhm=fwhm, adjust_total=adjust, n_jobs=2)
        times = []
        for _ in range(repeats):
            start = time.perf_counter()
            thresholder.fit_transform(X, study.correct)
            times.append(time.perf_counter() - start)
        return min(times)

    header("adjust_total", "one band (mean of the five)", "five bands", "ratio")
    for adjust in (False, True):
        one = np.mean([seconds(study.trials[b], study.fwhm[b], adjust) for b in study.trials])
        five = seconds(study.trials, study.fwhm, adjust)
        row(adjust, f"{one:.2f} s", f"{five:.2f} s", f"{five / one:.1f}")


if __name__ == "__main__":
    sizes = {bands: 10_000, totals: 400, planted: 60, search: 10_000, power: 4000, speed: 3}
    real_data.run_tables(sizes, __doc__)
