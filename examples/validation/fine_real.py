"""Fine-mapping of real outcomes: what it finds, how well it predicts, and how long it takes."""

import numpy as np
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score

from examples.benchmarks.peers import median_seconds
from examples.benchmarks.studies import run_on_soop
from examples.studies import real_data
from examples.studies.real_data import header, row, run_tables
from tiltec_sk import FineMapper, TiltedECThresholder

OPTIONS = {"min_overlap": 10, "adjust_total": True, "n_jobs": -1}


def ridge_predictions(masks, y, folds):
    """Fit a curve in volume, unpenalised, and ridge regression to what it leaves of the masks."""
    volumes = masks.sum(axis=(1, 2, 3))
    curve = np.cbrt(volumes / volumes.max())[:, None] ** np.arange(4)
    voxels = masks[:, masks.sum(axis=0) >= OPTIONS["min_overlap"]].astype(np.float32)
    values, vectors = np.linalg.eigh((voxels @ voxels.T).astype(float))
    components = vectors * np.sqrt(values.clip(0))  # they give the same ridge regression
    both = np.column_stack([y, components])
    predicted = np.empty(len(y))
    for fold in np.unique(folds):
        kept = folds != fold
        fitted = curve @ np.linalg.lstsq(curve[kept], both[kept])[0]
        rest = both - fitted
        ridge = RidgeCV(np.logspace(2, 7, 16), cv=5).fit(rest[kept, 1:], rest[kept, 0])
        predicted[~kept] = fitted[~kept, 0] + ridge.predict(rest[~kept, 1:])
    return predicted


def nihss(_):
    """Predict NIHSS at 2 mm, out of fold."""
    image, masks, y = real_data.lesions("soop", "nihss")
    header("family", "R²", "ridge with volume, on the same folds")
    for family in (None, "ordinal"):
        checked = FineMapper(family=family, **OPTIONS).cross_validate(image, y)
        ridge = ridge_predictions(masks, y, checked.predictions["fold"].to_numpy())
        row(family, checked, f"{r2_score(y, ridge):.2f}")


def faces(observers):
    study, mask = real_data.faces(range(1, observers + 1))
    mapper = FineMapper(mask=mask, smoothing_fwhm=3 * real_data.FWHM_PER_SIGMA, adjust_total=True)
    print(mapper.fit(study.images, study.labels, groups=study.groups).transform())


def speed(seeds):
    """Time NIHSS at 2 mm. The sampler's length depends on its seed. Run it on an idle machine."""
    image, _, y = real_data.lesions("soop", "nihss")
    test = median_seconds(TiltedECThresholder(calibrate=True, **OPTIONS).fit_transform, image, y)
    header("seed", "seconds", f"times the test's {test:.2f} s")
    for seed in range(seeds):
        ours = median_seconds(FineMapper(random_state=seed, **OPTIONS).fit_transform, image, y)
        row(seed, f"{ours:.1f}", f"{ours / test:.1f}")


def command(_):
    """Time NIHSS at 1 mm, from the files to the report."""
    seconds, memory = run_on_soop("--fine-map")
    print(f"The command takes {seconds:.0f} s, in {memory:,.0f} MiB.")


if __name__ == "__main__":
    run_tables({nihss: 1, faces: 40, speed: 3, command: 1}, __doc__)
