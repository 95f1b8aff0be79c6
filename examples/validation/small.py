"""Small studies, and classes that scatter differently. Run with --help for the tables.

All images are simulated: smooth Gaussian noise on a curve, on a picture, or in a brain at 4 mm.
"""

import os
import warnings

import numpy as np
from joblib import Parallel, delayed
from scipy import ndimage
from scipy.stats import nct
from scipy.stats import t as student

from examples.studies import real_data
from examples.studies.real_data import header, row
from tiltec_sk import TiltedECThresholder

P = 0.05
FIRST_SEED = int(os.environ.get("TILTEC_SEED", 100_000))  # the methods were chosen on lower ones
REFERENCE_DRAWS = 1999
SIZES = (6, 10, 15, 20, 30)
DESIGNS = ("one sample", "paired", "two classes", "a number")
# The standard deviation of the smoothing, and the half width of a planted effect, in locations.
SPACES = {"curves": (3.0, 2), "pictures": (2.0, 1), "brain": (0.85, 0)}


def region(space):
    if space == "brain":
        return real_data.brain_at_4_mm()
    return np.ones((101,) if space == "curves" else (24, 24), bool)


def noise(rng, n, space):
    """Return n images of variance one."""
    white = rng.standard_normal((n, *region(space).shape), np.float32)
    axes = range(1, white.ndim)
    smooth = ndimage.gaussian_filter(white, SPACES[space][0], mode="wrap", axes=axes)
    return smooth / smooth.std()


def run(function, draws, *cell):
    jobs = (delayed(function)(FIRST_SEED + k, *cell) for k in range(draws))
    return np.mean(Parallel(int(os.environ.get("TILTEC_JOBS", -1)))(jobs), axis=0)


def max_z_finds(values, labels, flips, cause, rng):
    """Tell whether a plain max-Z relabelling test of ``(n, locations)`` values finds the cause."""
    if flips:
        drawn = rng.choice([-1.0, 1.0], (REFERENCE_DRAWS, len(labels)))
    else:
        values = values - values.mean(axis=0)
        drawn = rng.permuted(np.tile(labels, (REFERENCE_DRAWS, 1)), axis=1)
    values = values / np.linalg.norm(values, axis=0)
    drawn = np.unique(np.vstack([labels, drawn]), axis=0).astype(np.float32)
    peak = np.max(labels @ values[:, cause])
    parts = np.array_split(values, -(-values.shape[1] // 256), axis=1)  # which stay in the cache
    maxima = np.max([np.max(drawn @ part, axis=1) for part in parts], axis=0)
    return np.mean(maxima >= peak - 1e-5) <= P


def effect_size(space, n, design):
    """Return about the mean of t with which a test has an even chance, or somewhat more."""
    freedom = n - 1 if design in DESIGNS[:2] else n - 2
    smoothing = SPACES[space][0]
    n_tests = region(space).sum() / (1.5 * smoothing) ** region(space).ndim
    critical = student.isf(P / n_tests, freedom)
    return critical**2 / nct.median(freedom, critical)


def small_study(seed, space, n, design, planted):
    """Tell what the default finds, in the cause and elsewhere, what max-Z does, and the route."""
    real_data.quiet()
    rng = np.random.default_rng([seed, n, DESIGNS.index(design), planted])
    inside = region(space)
    cause = np.zeros_like(inside)
    half = SPACES[space][1]
    cause[tuple(slice(side // 2 - half, side // 2 + half + 1) for side in inside.shape)] = planted
    labels = {"two classes": np.arange(n) % 2.0, "a number": rng.normal(size=n)}.get(design)
    flips = labels is None
    labels = np.ones(n) if flips else labels - labels.mean()
    shifts = effect_size(space, n, design) * labels / np.linalg.norm(labels)
    images = noise(rng, n, space)
    images[:, cause] += shifts[:, None]

    test = TiltedECThresholder(mask=inside, one_sample=design == "one sample")
    if design == "paired":  # the images are each person's second condition less their first
        first = noise(rng, n, space)
        both = np.concatenate([first, first + images])
        test.fit(both, np.arange(2 * n) >= n, groups=np.arange(2 * n) % n)
    else:
        test.fit(images, None if flips else labels)
    result = test.transform()
    significant = result.p_map <= P
    reference = planted and max_z_finds(images[:, inside], labels, flips, cause[inside], rng)
    is_max_z = result.settings["route"] == "max-z"
    return significant[cause].any(), reference, significant[~cause].any(), is_max_z


def _small(space, draws, sizes=SIZES):
    header(f"{space}: default / max-Z; false findings", *sizes)
    for design in DESIGNS:
        cells = []
        for n in sizes:
            own, other, false, is_max_z = run(small_study, draws, space, n, design, True)
            mark = " †" if is_max_z < 1 / 2 else ""
            cells.append(f"{own:.2f} / {other:.2f}; {false:.3f}{mark}")
        row(design, *cells)


def curves(draws):
    _small("curves", draws)


def pictures(draws):
    _small("pictures", draws)


def brain(draws):
    _small("brain", draws)


def adjusted_study(seed, n):
    """Tell whether anything is found where only age, which the outcome follows, matters."""
    real_data.quiet()
    rng = np.random.default_rng([seed, n])
    age = rng.normal(size=n)
    labels = age + rng.normal(size=n)
    images = noise(rng, n, "curves") + age[:, None]
    return len(TiltedECThresholder().fit_transform(images, labels, confounds=age).clusters) > 0


def null(draws):
    """Plant nothing, so that the whole image is open to a false finding."""
    header("curves", *SIZES)
    for design in DESIGNS:
        rates = (run(small_study, draws, "curves", n, design, False)[2] for n in SIZES)
        row(design, *(f"{rate:.3f}" for rate in rates))
    row("a number, with a confound", *(f"{run(adjusted_study, draws, n):.3f}" for n in SIZES))


def again(draws):
    """Repeat the highest cells of `null`, on other seeds by TILTEC_SEED."""
    row("paired", 30, f"{run(small_study, draws, 'curves', 30, 'paired', False)[2]:.3f}")
    for n in SIZES[:3]:
        row("a number, with a confound", n, f"{run(adjusted_study, draws, n):.3f}")


def switch(draws):
    """Take the sizes on either side of the change of route."""
    header("curves: default / max-Z", "n", "power", "share by max-Z")
    for design, sizes in (
        ("one sample", (17, 19)),
        ("two classes", (18, 20)),
        ("a number", (18, 20)),
    ):
        for n in sizes:
            own, other, _, is_max_z = run(small_study, draws, "curves", n, design, True)
            row(design, n, f"{own:.2f} / {other:.2f}", f"{is_max_z:.2f}")


# The sizes of the classes, the first one's spread, and what else sets the study apart.
SPREADS = [
    ((10, 40), 2, ""),
    ((40, 10), 2, ""),
    ((20, 60), 1.5, ""),
    ((10, 40), 1, ""),
    ((10, 40), 2, "log-normal"),
    ((10, 40), 1.3, ""),
    ((10, 40), 2, "with a confound"),
    ((10, 20, 30), 2, ""),
]


def spread_study(seed, sizes, spread, kind):
    """Tell whether each of the default and equal_var=False finds something, and warns."""
    rng = np.random.default_rng([seed, *sizes, round(10 * spread), len(kind)])
    classes = np.repeat(list("abc"[: len(sizes)]), sizes)
    images = noise(rng, len(classes), "curves")
    if kind == "log-normal":
        images = np.exp(images) - np.exp(1 / 2)
    images[classes == "a"] *= spread
    age = None
    if kind == "with a confound":
        age = rng.normal(size=len(classes)) + (classes == "a")
        images += age[:, None]
    labels = classes if len(sizes) > 2 else classes == "a"
    answers = []
    for equal_var, word in ((True, "spread"), (False, "skewed")):
        test = TiltedECThresholder(alternative="two-sided", equal_var=equal_var)
        with warnings.catch_warnings(action="ignore"):
            result = test.fit_transform(images, labels, confounds=age)
        answers += [len(result.clusters) > 0, any(word in text for text in result.warnings)]
    return answers


def spreads(draws):
    header("sizes; spreads", "default", "warns", "equal_var=False", "warns of skew")
    for sizes, spread, kind in SPREADS:
        name = f"{', '.join(map(str, sizes))}; {spread:g} : 1 {kind}".strip()
        row(name, *(f"{rate:.3f}" for rate in run(spread_study, draws, sizes, spread, kind)))


if __name__ == "__main__":
    sizes = {curves: 500, pictures: 500, brain: 100, null: 500, switch: 500, spreads: 600}
    sizes[again] = 2000
    real_data.run_tables(sizes, __doc__)
