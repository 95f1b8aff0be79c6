"""Fine-mapping on a mesh: lesymap's masks on fsaverage5's left side, with simulated outcomes."""

import functools

import numpy as np
import pandas as pd
from nilearn.datasets import load_fsaverage
from nilearn.surface import PolyMesh, SurfaceImage
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from examples.studies import real_data
from examples.studies.planted_studies import MIN_OVERLAP, dice
from examples.studies.real_data import header, rate, row, run_tables
from examples.validation.fine_mapping import NULLS, each_seed
from tiltec_sk import FineMapper, TiltedECThresholder

RADII = (8, 16)  # mm along the surface
CAUSES = {"one": 1, "two": 2, "three": 3}


@real_data.cache.cache
def _projected():
    image = real_data.lesions("lesymap", "score")[0]
    meshes = load_fsaverage()
    found = SurfaceImage.from_volume(meshes["pial"], image, inner_mesh=meshes["white_matter"])
    return np.nan_to_num(found.data.parts["left"]) > 1 / 2


@functools.cache
def cohort():
    """Return the images, their ``(vertices, patients)`` masks, and the lengths of the edges."""
    masks = _projected()
    side = load_fsaverage()["pial"].parts["left"]
    edges = np.unique(side.faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=0).T
    lengths = np.linalg.norm(np.subtract(*side.coordinates[edges]), axis=1)
    images = SurfaceImage(PolyMesh(left=side), {"left": masks.astype(np.uint8)})
    return images, masks, csr_array((lengths, tuple(edges)))


def data(image):
    return image.data.parts["left"]


def measure(count, seed):
    """Plant discs, by distances along the mesh's edges, with noise as large as their effect."""
    real_data.quiet()
    images, masks, edges = cohort()
    rng = np.random.default_rng([seed, count])
    centres = rng.choice(np.flatnonzero(masks.mean(axis=1) >= 0.1), count)
    discs = dijkstra(edges, directed=False, indices=centres) <= rng.uniform(*RADII, (count, 1))
    signal = np.sum([masks[disc].mean(axis=0) for disc in discs], axis=0)
    y = signal / signal.std() + rng.normal(size=len(signal))
    found = FineMapper(min_overlap=MIN_OVERLAP).fit_transform(images, y)
    truth = discs.any(axis=0)
    sure = data(found.probability_map) > 0.8
    measures = {
        "dice": dice(data(found.label_map) > 0, truth),
        "foci": len(found.foci),
        "held": len(set(data(found.credible_map)[centres]) - {0}),
        "sure": sure.sum(),
        "right": truth[sure].sum(),
    }
    for name, adjust_total in (("plain", False), ("adjusted", True)):
        test = TiltedECThresholder(
            min_overlap=MIN_OVERLAP, adjust_total=adjust_total, calibrate=999
        )
        measures[name] = dice(data(test.fit_transform(images, y).label_map) > 0, truth)
    return measures


def discs(draws):
    titles = "the association map's", "with adjust_total", "sets that hold a centre"
    header("discs", "Dice", *titles, "over 0.8 and critical")
    for name, count in CAUSES.items():
        mean = pd.DataFrame(each_seed(measure, draws, count)).mean()
        scores = (f"{value:.3f}" for value in mean[["dice", "plain", "adjusted"]])
        sure = f"{mean.right * draws:,.0f} of {mean.sure * draws:,.0f}"
        row(name, *scores, f"{mean.held / mean.foci:.0%}", sure)


def any_focus(outcome, seed):
    real_data.quiet()
    images, masks, _ = cohort()
    rng = np.random.default_rng([seed, *outcome.encode()])
    roots = np.cbrt(masks.sum(axis=0))
    y = NULLS[outcome](roots / roots.mean(), rng.normal(size=len(roots)), rng)
    mapper = FineMapper(min_overlap=MIN_OVERLAP, adjust_total=True, random_state=seed)
    return len(mapper.fit_transform(images, y).foci) > 0


def nulls(draws):
    """Let only the lesion's area matter."""
    header(*NULLS)
    row(*(rate(sum(each_seed(any_focus, draws, outcome)), draws) for outcome in NULLS))


if __name__ == "__main__":
    run_tables({discs: 100, nulls: 500}, __doc__)
