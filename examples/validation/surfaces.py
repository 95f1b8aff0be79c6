"""Error rates on meshes, and the memory of a large study.

Error rates of peaks take only the critical maps from the library, and relabel with NumPy alone.
"""

import argparse
import resource
import time

import numpy as np
from nilearn.datasets import load_fsaverage
from nilearn.image import smooth_img
from nilearn.surface import InMemoryMesh, PolyMesh, SurfaceImage

from examples.studies import real_data
from examples.studies.real_data import header, rate, row
from examples.validation.calibration import count_errors
from tiltec_sk import TiltedECThresholder, measure_error_rate


def on(mesh, values):
    return SurfaceImage(mesh, dict(zip(("left", "right"), np.split(values, 2), strict=True)))


def data(image):
    return np.concatenate(list(image.data.parts.values()))


@real_data.cache.cache
def projected_soop():
    image, _, rankin = real_data.lesions("soop", "gs_rankin_6isdeath")
    mesh = load_fsaverage()
    found = SurfaceImage.from_volume(mesh["pial"], image, inner_mesh=mesh["white_matter"])
    return np.nan_to_num(data(found)).astype(np.float32), rankin


def thickness():
    with np.load(real_data.folder("thickness") / "thickness_n10.npz") as file:
        points, faces = np.split(file["coord"].T, 2), np.split(file["tri"] - 1, 2)
        sides = (InMemoryMesh(p, f - f.min()) for p, f in zip(points, faces, strict=True))
        return on(PolyMesh(*sides), file["Y"].T), file["M"].ravel()


def cases():
    """Yield (data, labels, images, y, options)."""
    mesh, rng = load_fsaverage()["pial"], np.random.default_rng(0)
    points = np.vstack([part.coordinates for part in mesh.parts.values()])
    wall = {"mask": np.linalg.norm(points - (0, -10, 10), axis=1) > 30}
    for fwhm, options in ((0, {}), (10, {}), (25, {}), (25, wall)):
        noise = data(smooth_img(on(mesh, rng.normal(size=(len(points), 60))), fwhm))
        name = f"simulated lognormal, n = 60, FWHM {fwhm}" + ", no medial wall" * bool(options)
        images = on(mesh, np.exp(noise / noise.std()))
        yield name, "15 against 45", images, np.arange(60) < 15, options
        if fwhm == 10:
            yield name, "lognormal", images, rng.lognormal(size=60), options
    values, rankin = projected_soop()
    yield "soop, projected", "Rankin > 4", on(mesh, values), rankin > 4, {"min_overlap": 10}
    yield "soop, projected", "Rankin", on(mesh, values), rankin, {"min_overlap": 10}
    images, covariate = thickness()
    yield "thickness, n = 10", "its covariate", images, covariate, {}


class Flat:
    """A fit with its maps as arrays."""

    def __init__(self, fit):
        self.alternative, self.mask_ = fit.alternative, data(fit.mask_)
        self.critical_maps_ = [data(bound) for bound in fit.critical_maps_]


def level(total):
    header("data", "labels", "Gaussian", "tilted", "calibrated", "tilted, clusters at 0.001")
    for name, labels, images, y, options in cases():
        variants = {"null": "gaussian"}, {}, {"calibrate": True}, {"cluster_forming_p": 0.001}
        *fits, clusters = (TiltedECThresholder(**options, **v).fit(images, y) for v in variants)
        errors = count_errors(
            data(images).T, y, [*map(Flat, fits)], total, np.random.default_rng(1)
        )
        found = measure_error_rate(clusters, images, n_permutations=total, random_state=1)
        row(name, labels, *(rate(count, total) for count in errors), f"{found.rate:.3f}")


def subdivided(mesh):
    """Cut each triangle into four."""
    edges = np.sort(mesh.faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    edges, numbers = np.unique(edges, axis=0, return_inverse=True)
    corners = np.hstack([mesh.faces, mesh.n_vertices + numbers.reshape(-1, 3)])
    points = np.vstack([mesh.coordinates, mesh.coordinates[edges].mean(axis=1)])
    return InMemoryMesh(points, corners[:, [0, 3, 5, 1, 4, 3, 2, 5, 4, 3, 4, 5]].reshape(-1, 3))


def memory(options):
    """Run each in a process of its own, since the peak is the whole process's."""
    sides = load_fsaverage()["pial"].parts.values()
    mesh = PolyMesh(*(subdivided(subdivided(side)) for side in sides))
    rng = np.random.default_rng(0)
    images = on(mesh, rng.standard_normal((mesh.n_vertices, 1000), dtype=np.float32))
    start = time.perf_counter()
    TiltedECThresholder(n_jobs=2, **options).fit_transform(images, rng.normal(size=1000))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    row(images.shape, options, f"{time.perf_counter() - start:.0f} s", f"{peak:.2f} GiB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("level", "memory"))
    parser.add_argument("--relabellings", type=int, default=10_000)
    parser.add_argument("--smoothing-fwhm", type=float)
    parser.add_argument("--calibrate", type=int, default=False)
    arguments = parser.parse_args()
    real_data.quiet()
    if arguments.table == "level":
        level(arguments.relabellings)
    else:
        memory({"smoothing_fwhm": arguments.smoothing_fwhm, "calibrate": arguments.calibrate})
