"""Measure the family-wise error rate when the outcome depends on a confound and on no location.

Every outcome is simulated, and the thresholder is fitted again to each one.
"""

import argparse
import warnings

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import scale

from examples.studies import real_data
from examples.studies.real_data import FWHM_PER_SIGMA, header, rate, row
from tiltec_sk import BubbleTrials, TiltedECThresholder

OUTCOMES = {"rare": 5, "common": 2}  # the Rankin score that each exceeds


def finds(estimator, X, y, **fit_params):
    try:
        return len(estimator.fit_transform(X, y, **fit_params).clusters) > 0
    except ValueError as error:
        if not real_data.is_refusal(error):
            raise
        return False  # a small study can draw labels that the library refuses to test


def log_terms(totals):
    logs = scale(np.log(totals + 1.0))
    return np.column_stack([logs, logs**2])


def outcomes_from_totals(totals, real, rng):
    """Return a function that draws from a logistic model of the log total and its square."""
    terms = log_terms(totals)
    chances = LogisticRegression(C=1e9).fit(terms, real).predict_proba(terms)[:, 1]
    return lambda: rng.random(len(chances)) < chances


def soop(arguments, rng):
    from nilearn.mass_univariate import permuted_ols

    header("outcome", "draws", "tilted, adjust_total", "nilearn permuted_ols")
    for name in arguments.outcomes:
        image, masks, values = real_data.lesions("soop", "gs_rankin_6isdeath", arguments.step)
        volumes, impaired = masks.reshape(len(masks), -1).sum(axis=1), values > OUTCOMES[name]
        draw = outcomes_from_totals(volumes, impaired, rng)
        name += f" binary, {impaired.mean():.0%}"
        voxels = masks[:, masks.sum(axis=0) >= 10].astype(float, order="F")
        estimator = TiltedECThresholder(min_overlap=10, adjust_total=True, n_jobs=arguments.jobs)
        ours = theirs = 0
        for seed in range(arguments.draws):
            y = draw()
            ours += finds(estimator, image, y)
            if arguments.peer_permutations:
                options = {
                    "n_perm": arguments.peer_permutations,
                    "two_sided_test": False,
                    "random_state": seed,
                }
                peer = permuted_ols(y * 1.0, voxels, log_terms(volumes), **options)
                theirs += peer["logp_max_t"].max() >= -np.log10(0.05) - 1e-9
        peer_rate = rate(theirs, arguments.draws) if arguments.peer_permutations else "not run"
        row(name, arguments.draws, rate(ours, arguments.draws), peer_rate)


def faces(arguments, rng):
    study, mask = real_data.faces(range(1, 41))
    trials, groups = study.images, study.groups
    options = {"mask": mask, "smoothing_fwhm": 3 * FWHM_PER_SIGMA, "n_jobs": arguments.jobs}
    adjusted = TiltedECThresholder(adjust_total=True, **options)
    header("real accuracy", "share of the face found", "peaks (row, column)")
    for name, estimator, fit_params in (
        ("pooled", TiltedECThresholder(**options), {}),
        ("groups", TiltedECThresholder(**options), {"groups": groups}),
        ("groups and adjust_total", adjusted, {"groups": groups}),
    ):
        table = estimator.fit_transform(trials, study.labels, **fit_params).clusters
        peaks = table[["peak_0", "peak_1"]].head(4).to_numpy().tolist()
        row(name, f"{table['size'].sum() / mask.sum():.1%}", peaks)

    # Accuracy rises steeply with the count, so that a failure to adjust would show.
    chances = 0.5 + 0.5 * expit(1.5 * log_terms(trials.counts)[:, 0])
    # Every second pixel is enough for bubbles this wide, and takes a quarter of the time.
    halved = BubbleTrials.from_centers([points / 2 for points in trials.centers], (64, 64))
    adjusted.set_params(mask=mask[::2, ::2], smoothing_fwhm=1.5 * FWHM_PER_SIGMA)
    errors = sum(
        finds(adjusted, halved, rng.random(len(trials)) < chances, groups=groups)
        for _ in range(arguments.draws)
    )
    print(f"\nAccuracy from the bubble count alone, {arguments.draws} draws: ", end="")
    print(rate(errors, arguments.draws))


def main():
    parts = {"soop": soop, "faces": faces}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--step", type=int, default=4, help="soop: take every step-th voxel")
    parser.add_argument("--peer-permutations", type=int, default=19, help="soop: for nilearn")
    parser.add_argument("--outcomes", choices=OUTCOMES, nargs="+", default=list(OUTCOMES))
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    real_data.quiet()
    warnings.filterwarnings("ignore", module="nilearn")
    parts[arguments.part](arguments, np.random.default_rng(0))


if __name__ == "__main__":
    main()
