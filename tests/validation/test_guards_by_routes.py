"""Every guard, on every route by which data can come in.

A guard spoils a small simulated study in one way, and names what a route must have for it to apply.
A route saves the study in its own form and analyses it. Where it lacks something, it says why.
"""

import contextlib
import importlib
import inspect
import io
import pkgutil
import re
import shlex
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from nilearn.surface import InMemoryMesh, PolyMesh, SurfaceImage
from scipy.spatial import ConvexHull
from scipy.spatial.distance import squareform

import tiltec_sk as tt
from tiltec_sk import _cli, _validation
from tiltec_sk._cli import output
from tiltec_sk._input import sources
from tiltec_sk._utils import limits

RNG = np.random.default_rng(1)
N, VOLUME, PLANE, SIZE = 96, (6, 7, 5), (14, 15), 210
MASKS = RNG.permuted(np.tile(np.arange(SIZE) < 42, (N, 1)), axis=1).astype("f4")
NOISE = RNG.normal(size=(N, SIZE)).astype("f4")
SCORE = pd.Series(5 + 3 * MASKS[:, 100] + RNG.normal(size=N), name="score")
AGE, OBSERVERS = RNG.uniform(30, 80, N), np.repeat(list("abcdef"), N // 6)
EVERY_THIRD = (np.arange(N) % 3 == 0)[:, None]
PUSHING = {"adjust_total": True, "alternative": "two-sided"}
AFFINE = np.diag([2.0, 2, 2, 1])


def hemisphere():
    """A ball of evenly spread vertices, to the left of the midline."""
    heights, turns = np.linspace(-0.99, 0.99, SIZE), np.arange(SIZE) * np.pi * (3 - 5**0.5)
    ring = np.sqrt(1 - heights**2)
    points = 30 * np.column_stack([ring * np.cos(turns), ring * np.sin(turns), heights])
    return InMemoryMesh((points - [35, 0, 0]).astype("f4"), ConvexHull(points).simplices)


MESH = PolyMesh(left=hemisphere())


@dataclass(frozen=True)
class Study:
    """Images and the mask are rows of 210 values, which each route lays out in its own way."""

    images: np.ndarray = field(default_factory=lambda: MASKS)
    y: Any = field(default_factory=lambda: SCORE)
    confound: Any = None
    groups: Any = None
    event: Any = None
    mask: Any = None
    names: tuple = tuple(f"sub-{k + 1}" for k in range(N))
    observers: Any = field(default_factory=lambda: OBSERVERS)
    one_sample: bool = False
    pairwise: bool = False
    graded: bool = False
    centres: Callable = lambda at: at
    odd_grid: bool = False  # the last image lies on another grid
    colour: bool = False
    symmetric: bool = False
    label_step: float = 1
    regions: dict = field(default_factory=lambda: {1: "Insula_L", 2: "Insula_R"})
    mesh: Any = MESH
    header_side: str = "Left"
    reading: dict = field(default_factory=dict)  # further arguments of the lesion reader
    adjusted: bool = False  # for the total, in both tails
    limit: int = limits.MAX_LOCATIONS

    def shaped(self, shape):
        images = list(
            self.images.reshape(len(self.images), *((7, 10, 3) if self.colour else shape))
        )
        if self.symmetric:
            images = [squareform(image) for image in self.images]
        if self.odd_grid:
            images[-1] = images[-1][1:]
        return images

    def region(self, shape):
        return None if self.mask is None else self.mask.reshape(shape)

    def bubbles(self):
        return [self.centres(np.argwhere(image)) for image in self.shaped(PLANE)]

    def table(self, **more):
        columns = {"id": self.names, "score": self.y, "x1": self.confound, "site": self.groups}
        columns["status"] = self.event
        table = pd.DataFrame({k: np.asarray(v) for k, v in columns.items() if v is not None} | more)
        table.to_csv("table.csv", index=False)
        return "table.csv"

    @property
    def columns(self):
        wanted = {"confounds": (self.confound, "x1"), "groups": (self.groups, "site")}
        wanted["event"] = (self.event, "status")
        named = {key: name for key, (values, name) in wanted.items() if values is not None}
        return {"outcome": "score"} | named


def save(study, kind):
    """Write one file an image, and the mask if there is one."""
    write, shape, ending = {
        "volumes": (lambda f, v: nib.save(nib.Nifti1Image(v, AFFINE), f), VOLUME, ".nii"),
        "pictures": (tifffile.imwrite, PLANE, ".tif"),
        "surfaces": (partial(save_gifti, study), (SIZE,), "_hemi-L.func.gii"),
    }[kind]
    Path("images").mkdir()
    paths = [f"images/{name}{ending}" for name in study.names]
    for path, values in zip(paths, study.shaped(shape), strict=False):
        write(path, values)
    if study.mask is None:
        return paths, None
    write(f"mask{ending}", study.region(shape).astype("f4"))
    return paths, f"mask{ending}"


def save_gifti(study, path, values):
    meta = nib.gifti.GiftiMetaData(AnatomicalStructurePrimary=f"Cortex{study.header_side}")
    nib.save(nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(values)], meta=meta), path)


def save_mesh(study):
    part, array = study.mesh.parts["left"], nib.gifti.GiftiDataArray
    arrays = [array(part.coordinates, "pointset"), array(part.faces.astype("i4"), "triangle")]
    nib.save(nib.GiftiImage(darrays=arrays), "lh.pial.surf.gii")
    return "lh.pial.surf.gii"


def on_mesh(study, values):
    if values is None:
        return None
    if len(values) < SIZE:
        points = MESH.parts["left"].coordinates[1:]
        return SurfaceImage(
            {"left": InMemoryMesh(points, ConvexHull(points).simplices)}, {"left": values}
        )
    return SurfaceImage(study.mesh, {"left": values})


def fit(study, X, mask, kind=tt.TiltedECThresholder, **options):
    if study.one_sample:
        options["one_sample"] = True
    if study.pairwise:
        options["pairwise"] = True
    options |= PUSHING if study.adjusted else {}
    nuisance = {"confounds": study.confound, "groups": study.groups}
    if study.event is not None:
        nuisance["event"] = study.event
    kind(mask=mask, **options).fit(X, study.y, **nuisance)


def as_array(study, wrap=np.array, **options):
    fit(study, wrap(study.shaped(VOLUME)), study.region(VOLUME), **options)


def as_4d_file(study):
    nib.save(nib.Nifti1Image(np.stack(study.shaped(VOLUME), axis=3), AFFINE), "all.nii")
    fit(study, "all.nii", study.region(VOLUME))


def as_surface_paths(study):
    mask = on_mesh(study, np.ones(SIZE) if study.mask is None else study.mask)
    fit(study, save(study, "surfaces")[0], mask)


def as_table(study):
    table = pd.DataFrame(study.images).add_prefix("region ")
    fit(study, table, study.mask)


def as_matrices(study, load=list):
    names = [f"region {k}" for k in range(21)]  # which have 210 connections
    matrices = [squareform(image, checks=False) for image in study.images]
    fit(study, load([pd.DataFrame(own, names, names) for own in matrices]), study.mask)


def as_cifti(study):
    axes = nib.cifti2
    pieces = [
        (str(k), axes.BrainModelAxis.from_surface([k], SIZE, "cortex_left")) for k in range(SIZE)
    ]
    header = axes.SeriesAxis(0, 1, len(study.images)), axes.ParcelsAxis.from_brain_models(pieces)
    fit(study, nib.Cifti2Image(study.images.astype("f4"), header), study.mask)


def as_trials(study):
    trials = tt.BubbleTrials.from_centers(study.bubbles(), PLANE)
    fit(study, trials, study.region(PLANE), smoothing_fwhm=2)


def as_observers(study):
    tt.classification_images(
        np.array(study.shaped(VOLUME)),
        study.y,
        groups=study.observers if study.groups is None else study.groups,
        confounds=study.confound,
        mask=study.region(VOLUME),
    )


def as_comparison(study):
    test = tt.TiltedECThresholder(mask=study.region(VOLUME), one_sample=study.one_sample)
    nuisance = {"confounds": study.confound, "groups": study.groups, "event": study.event}
    tt.compare_methods(test, np.array(study.shaped(VOLUME)), study.y, n_permutations=99, **nuisance)


def fit_loaded(loaded, mask, **options):
    nuisance = {"confounds": loaded.confounds, "groups": loaded.groups, "event": loaded.event}
    tt.TiltedECThresholder(mask=mask, **options).fit(loaded.images, loaded.labels, **nuisance)


def read_lesions(study, kind):
    mask, mesh = save(study, kind)[1], study.mesh if kind == "surfaces" else None
    loaded = tt.io.load_lesion_study(
        "images", study.table(), graded=study.graded, mesh=mesh, **study.columns, **study.reading
    )
    fit_loaded(loaded, on_mesh(study, study.mask) if mesh else mask)


def read_pictures(study):
    mask = save(study, "pictures")[1]
    fit_loaded(tt.io.load_picture_study("images", study.table(), **study.columns), mask)


def read_atlas(study):
    labels = np.where(np.indices(VOLUME)[0] < 3, 1, 2) * study.label_step
    affine = nib.affines.from_matvec(20 * np.eye(3), [-50, 0, 0])
    tt.io.load_atlas(nib.Nifti1Image(labels.astype("f4"), affine), study.regions)


def bubble_table(study):
    return study.table(at=[at.tolist() for at in study.bubbles()], who=study.observers)


def read_bubbles(study):
    layout = {"shape": PLANE, "centers": "at", "order": "yx", "index_base": 0}
    loaded = tt.io.load_bubbles_study(bubble_table(study), **layout, **study.columns)
    fit_loaded(loaded, study.region(PLANE), smoothing_fwhm=2)


def tiltec(line, mask=None, **flags):
    """Run a command, and pass on what it says as Python would."""
    words = shlex.split(line)
    for name, value in (flags | {"mask": mask}).items():
        if value:
            words += [f"--{name}"] if value is True else [f"--{name}", str(value)]
    with contextlib.redirect_stderr(io.StringIO()) as said:
        _cli.main(words)
    for kind, text in re.findall(r"tiltec: (warning|error): (.*)", said.getvalue()):
        if kind == "error":
            raise ValueError(text)
        warnings.warn(text, tt.TiltecWarning, stacklevel=1)


def run_lesions(study, kind):
    mask, mesh = save(study, kind)[1], kind == "surfaces" and save_mesh(study)
    direction = "--two-sided --adjust-total" if study.adjusted else "--worse higher"
    line = f"lesions images {study.table()} {direction} --out out"
    tiltec(line, mask, graded=study.graded, mesh=mesh, **study.columns, **study.reading)


def run_bubbles(study, more=""):
    line = f"bubbles {bubble_table(study)} --centers at --order yx --index-base 0 --shape 14 15"
    tiltec(f"{line} --fwhm 2 {more} --out out", save(study, "pictures")[1], **study.columns)


def run_pictures(study):
    line = f"bubbles images --table {study.table()} --out out"
    tiltec(line, save(study, "pictures")[1], **study.columns)


def run_maps(study, kind):
    mesh = kind == "surfaces" and save_mesh(study)
    tiltec("map images --one-sample --out out", save(study, kind)[1], mesh=mesh)


def run_maps_with_table(study):
    line = f"map images --table {study.table()} --out out"
    tiltec(line, save(study, "volumes")[1], **study.columns)


def run_finished(study):
    paths, mask = save(study, "volumes")
    tiltec(f"map {paths[0]} --fwhm 2 --out out", mask)


def run_threshold(study):
    mask = save(
        replace(study, mask=np.ones(SIZE) if study.mask is None else study.mask), "pictures"
    )
    tiltec("threshold --fwhm 2 --trials 900 --bubbles 9 --accuracy 0.75", mask[1])


# What a guard may need, and why a route would lack it.
NEEDS = {
    "values": "it takes no stack of image values",
    "lesions": "it takes only planes, which are not lesions",
    "masks only": "it takes graded values without being asked to",
    "graded": "its values must be binary unless asked otherwise, and are then read as 0/1",
    "list": "its images come in one piece, on one grid",
    "plain": "it has no bare array, whose last axis could be colour",
    "people": "it has no file for each person",
    "brain files": "it has no files of brain images",
    "centres": "it takes no bubble centres",
    "outcome": "it takes no outcome",
    "direction": "it tests no direction of an outcome",
    "pandas": "it matches rows by their identifiers, or takes no table",
    "spelling": "it reads categories that differ in letter case as one, or takes none",
    "no outcome": "it cannot test a mean against zero",
    "both": "it cannot be given an outcome together with a test of the mean",
    "observers": "it makes no map for each observer",
    "finished": "it takes no finished map",
    "mask": "it takes no search region",
    "atlas": "it takes an atlas only as load_atlas returns it",
    "mesh": "it takes no surface",
    "surface files": "it reads no files of a surface",
    "threshold": "it cuts no values at a threshold",
    "worse": "it does not ask which end of the outcome is the deficit",
    "categories": "its table is text, which has no categorical columns",
    "classes": "it takes no outcome, or refuses any three words",
    "table": "it takes one outcome, or its reader lists the rows that have none",
    "pairs": "it has no test of pairs, or is tried here without it",
    "event": "it takes no censored times",
    "adjusts": "it is tried here with its default options only",
}
IN_PYTHON = {"outcome", "direction", "pandas", "spelling", "categories", "mask"}
SEVERAL = {"classes", "table", "pairs"}
STACK = (
    IN_PYTHON | {"values", "graded", "lesions", "no outcome", "both", "adjusts", "event"} | SEVERAL
)
FILES = {"list", "people", "brain files"}
TABLE = {"outcome", "direction", "mask", "classes", "event"}
LESION_TABLE = TABLE | FILES | {"values", "lesions", "masks only", "threshold"}
ON_FILES = {"mesh", "surface files"}
COMMAND = LESION_TABLE | {"worse", "adjusts"}
PICTURE_TABLE = TABLE | {"values", "graded", "list"}
MAPS = {"values", "graded", "list", "people", "no outcome", "mask"}


class Route(NamedTuple):
    covers: str  # the public name, form of X or command that it stands for
    run: Callable
    has: set


ROUTES = {
    "array": Route("array", as_array, STACK | {"plain"}),
    "chunked array": Route(
        "TiltedECThresholder",
        partial(as_array, wrap=lambda images: zarr.array(np.array(images))),
        STACK | {"plain"},
    ),
    "list": Route("list", partial(as_array, wrap=list), STACK | {"plain", "list"}),
    "4-D file": Route("4-D image", as_4d_file, STACK),
    "paths": Route("list", lambda s: fit(s, *save(s, "volumes")), STACK | FILES),
    "picture paths": Route(
        "list", lambda s: fit(s, *save(s, "pictures")), STACK - {"lesions"} | {"list"}
    ),
    "surface": Route(
        "surface images",
        lambda s: fit(s, on_mesh(s, s.images.T), on_mesh(s, s.mask)),
        STACK | {"mesh"},
    ),
    "surfaces": Route(
        "surface images",
        lambda s: fit(s, [on_mesh(s, one) for one in s.shaped((SIZE,))], on_mesh(s, s.mask)),
        STACK | {"list", "mesh"},
    ),
    "surface paths": Route("list", as_surface_paths, STACK | FILES | ON_FILES),
    "parts": Route(
        "list",
        lambda s: fit(s, {"a": (found := save(s, "volumes"))[0]}, found[1]),
        STACK - SEVERAL | FILES,
    ),
    "table": Route("table", as_table, STACK - {"lesions"}),
    "matrices": Route("matrices", as_matrices, STACK - {"lesions"}),
    "matrix reader": Route(
        "load_connections",
        partial(as_matrices, load=tt.io.load_connections),
        STACK - {"lesions"},
    ),
    "CIFTI": Route("CIFTI", as_cifti, STACK - {"lesions"}),
    "trials": Route("bubble trials", as_trials, IN_PYTHON | SEVERAL | {"centres", "event"}),
    "permutation": Route(
        "PermutationThresholder",
        partial(as_array, kind=tt.PermutationThresholder, n_permutations=99, random_state=0),
        STACK | {"plain"},
    ),
    "selector": Route(
        "TiltedECSelector",
        partial(as_array, kind=tt.TiltedECSelector),
        STACK - {"no outcome", "both", "pairs"} | {"plain"},
    ),
    "fine-mapping": Route(
        "FineMapper",
        partial(as_array, kind=tt.FineMapper),
        STACK - SEVERAL - {"no outcome", "both", "event"} | {"plain"},
    ),
    "fine-mapping, paths": Route(
        "FineMapper",
        lambda s: fit(s, *save(s, "volumes"), kind=tt.FineMapper),
        STACK - SEVERAL - {"no outcome", "both", "event"} | FILES,
    ),
    "fine-mapping, surface": Route(
        "FineMapper",
        lambda s: fit(s, on_mesh(s, s.images.T), on_mesh(s, s.mask), kind=tt.FineMapper),
        STACK - SEVERAL - {"no outcome", "both", "event"} | {"mesh"},
    ),
    "comparison": Route("compare_methods", as_comparison, STACK - {"adjusts", "pairs"} | {"plain"}),
    "observers": Route(
        "classification_images",
        as_observers,
        STACK - SEVERAL - {"no outcome", "both", "direction", "adjusts", "event"}
        | {"plain", "observers"},
    ),
    "finished map": Route(
        "threshold_map",
        lambda s: tt.threshold_map(s.shaped(VOLUME)[0], fwhm=1, mask=s.region(VOLUME)),
        {"finished", "mask"},
    ),
    "lesion reader": Route(
        "load_lesion_study", partial(read_lesions, kind="volumes"), LESION_TABLE
    ),
    "surface reader": Route(
        "load_lesion_study", partial(read_lesions, kind="surfaces"), LESION_TABLE | ON_FILES
    ),
    "picture reader": Route("load_picture_study", read_pictures, PICTURE_TABLE),
    "bubbles reader": Route("load_bubbles_study", read_bubbles, TABLE | {"centres"}),
    "tiltec lesions": Route("lesions", partial(run_lesions, kind="volumes"), COMMAND),
    "tiltec lesions --mesh": Route(
        "lesions", partial(run_lesions, kind="surfaces"), COMMAND | ON_FILES
    ),
    "tiltec bubbles": Route("bubbles", run_bubbles, TABLE | {"centres"}),
    "tiltec bubbles --table": Route("bubbles", run_pictures, PICTURE_TABLE),
    "tiltec bubbles --population": Route(
        "bubbles",
        partial(run_bubbles, more="--population who --statistic z"),
        TABLE - {"direction", "classes", "event"} | {"centres", "observers"},
    ),
    "tiltec map": Route("map", run_finished, {"finished", "mask"}),
    "tiltec map --one-sample": Route("map", partial(run_maps, kind="volumes"), MAPS | FILES),
    "tiltec map, pictures": Route("map", partial(run_maps, kind="pictures"), MAPS),
    "tiltec map --table": Route(
        "map", run_maps_with_table, TABLE | FILES | {"values", "graded", "lesions"}
    ),
    "tiltec map --mesh": Route("map", partial(run_maps, kind="surfaces"), MAPS | FILES | ON_FILES),
    "atlas reader": Route("load_atlas", read_atlas, {"atlas"}),
    "tiltec threshold": Route("threshold", run_threshold, {"mask"}),
}
NO_ROUTE = {
    "predict": "it takes no outcome, and reads its masks by the steps of load_lesion_study",
    "load_tracts": "it takes no study; tests/tracts has its own guards",
    "Disconnection": "it takes no outcome, and opens its masks as every fit does",
    "demo": "it simulates its own data",
    "measure_error_rate": "it takes only the stack that a fit has checked",
    "euler_table": "it takes a fit, and no data",
    "sensitivity_map": "it takes a fit, and no data",
}


def changed(values, where, to):
    values = values.copy()
    values[where] = to
    return values


class Guard(NamedTuple):
    function: str
    needs: set
    said: str
    fault: dict


CENTRE_LEFT = (np.indices(PLANE)[1] < 7).ravel().astype("f4")
SESSIONS = tuple(f"sub-{k // 2 + 1}_ses-{k % 2 + 1}" for k in range(N))
GRADED = {"graded": True, "images": MASKS * RNG.random(MASKS.shape).astype("f4")}
CENTRED = PolyMesh(
    left=InMemoryMesh(
        MESH.parts["left"].coordinates + np.float32([35, 0, 0]), MESH.parts["left"].faces
    )
)
SITES = changed(np.tile(["north", "south"], N // 2), 4, "nroth")
UNTESTED = changed(SCORE.round().astype(object), [4, 9], "Not tested")
HALVES = (5 + RNG.normal(size=(N, 2))).repeat(SIZE // 2, axis=1).astype("f4") + NOISE / 9
TWO = np.column_stack([SCORE, 5 + NOISE[:, 0]])
NUMBERED = np.arange(N) % 8
MEAN = {"one_sample": True, "y": None}
GUARDS = {
    "too large": Guard("check_grid_size", set(), "the limit is 200", {"limit": 200}),
    "another grid": Guard(
        "align", {"list"}, "another grid|one grid|one mesh|one size", {"odd_grid": True}
    ),
    "colour": Guard("check_not_colour", {"plain"}, "colour axis", {"colour": True}),
    "not measured": Guard(
        "check_measured",
        {"values"},
        "NaN or infinite in some images but not all",
        {"graded": True, "images": changed(NOISE, (slice(5), slice(9)), np.nan)},
    ),
    "marked differently": Guard(
        "check_marks",
        {"graded"},
        r"different values \(1, 255\)",
        {"images": MASKS * np.where(EVERY_THIRD, 255, 1).astype("f4")},
    ),
    "standardised": Guard(
        "warn_if_rescaled",
        {"values"},
        "masks that were standardised",
        {"graded": True, "images": (MASKS - MASKS.mean(axis=0)) / MASKS.std(axis=0)},
    ),
    "matrices as pictures": Guard(
        "warn_if_matrices", {"plain"}, "are all symmetric", {"symmetric": True}
    ),
    "two scales": Guard(
        "warn_of_scales",
        {"values"},
        "different scales",
        GRADED | {"images": GRADED["images"] * np.where(EVERY_THIRD, 100, 1).astype("f4")},
    ),
    "empty": Guard(
        "warn_of_odd_masks", {"lesions"}, "no lesioned", {"images": changed(MASKS, 3, 0)}
    ),
    "inverted": Guard(
        "warn_of_odd_masks", {"lesions"}, "Inverted", {"images": changed(MASKS, 3, 1 - MASKS[3])}
    ),
    "no mask": Guard(
        "check_lesion_mask", {"masks only"}, "not a binary mask", {"images": GRADED["images"]}
    ),
    "native space": Guard(
        "warn_if_unregistered",
        {"brain files"},
        "not to be registered",
        {"names": tuple(f"sub-{k + 1}_space-T1w" for k in range(N))},
    ),
    "counted twice": Guard("check_one_each", {"people"}, "counts twice", {"names": SESSIONS}),
    "observer twice": Guard(
        "check_one_each",
        {"observers"},
        "of one observer",
        {"observers": np.repeat(SESSIONS[:6], 16)},
    ),
    "empty region": Guard("check_search_region", {"mask"}, "is empty", {"mask": np.zeros(SIZE)}),
    "graded region": Guard("check_search_region", {"mask"}, "not binary", {"mask": NOISE[0] ** 2}),
    "off the grid": Guard(
        "check_inside_grid", {"centres"}, "outside", {"centres": lambda at: at + 1}
    ),
    "fractions": Guard(
        "warn_of_fractions", {"centres"}, "two pixels", {"centres": lambda at: at / 15}
    ),
    "off the mask": Guard(
        "warn_of_strays",
        {"centres"},
        "outside the mask",
        {"mask": CENTRE_LEFT, "images": MASKS * (1 - CENTRE_LEFT)},
    ),
    "no value": Guard("as_column", {"outcome"}, "missing", {"y": changed(SCORE, 4, np.nan)}),
    "one class": Guard("read_labels", {"outcome"}, "must vary|not vary", {"y": 0 * SCORE}),
    "coded outcome": Guard("warn_of_codes", {"outcome"}, "999", {"y": changed(SCORE, [4, 9], 999)}),
    "coded confound": Guard(
        "warn_of_codes", {"outcome"}, "999", {"confound": changed(AGE, [4, 9], 999)}
    ),
    "infinite": Guard(
        "read_column", {"outcome"}, "an infinite value", {"y": changed(SCORE, 4, np.inf)}
    ),
    "numbered sites": Guard(
        "warn_of_curves",
        {"outcome"},
        "stand for classes|numbers classes",
        {"confound": NUMBERED, "y": SCORE + 3 * (NUMBERED % 2)},
    ),
    "copy of the outcome": Guard(
        "warn_of_copies", {"outcome"}, "all but a copy", {"confound": (SCORE * 7).round()}
    ),
    "written code": Guard(
        "check_labelled_codes",
        {"outcome"},
        "Not done.*would count as a value",
        {"y": np.tile(["0 - none", "1 - mild", "2 - severe", "9 - Not done"], N // 4)},
    ),
    "no order": Guard(
        "as_outcomes", {"pandas"}, "no evident order", {"y": np.tile(["left", "right"], N // 2)}
    ),
    "cube of confounds": Guard(
        "confound_table", {"pandas"}, "one row an image", {"confound": np.ones((N, 2, 2))}
    ),
    "misspelt class": Guard(
        "check_classes",
        {"classes"},
        "nearly the same spelling",
        {"y": np.tile(["correct", "incorrect", "incorect"], N // 3)},
    ),
    "tiny class": Guard(
        "check_classes",
        {"classes"},
        "too few for a class",
        {"y": changed(np.tile(["correct", "incorrect"], N // 2), 4, "late")},
    ),
    "one outcome, in pairs": Guard(
        "read_contrasts", {"pairs"}, "needs several", {"pairwise": True}
    ),
    "no outcome at all": Guard(
        "check_rows", {"table"}, "none of the outcomes", {"y": changed(TWO, 4, np.nan)}
    ),
    "floor": Guard(
        "warn_of_floor", {"table", "pairs"}, "at its floor", {"y": TWO.clip(5), "pairwise": True}
    ),
    "adjusted floor": Guard(
        "warn_of_coarse_outcome",
        {"outcome"},
        "floor or ceiling",
        {"y": SCORE.clip(5), "confound": AGE},
    ),
    "event of 1 and 2": Guard(
        "read_event", {"event"}, "who had the event", {"event": 1 + (AGE > 50)}
    ),
    "no event": Guard("check_event", {"event"}, "Nobody had the event", {"event": AGE < 0}),
    "event as an outcome": Guard(
        "warn_of_event_as_outcome",
        {"table"},
        "tested as two outcomes",
        {"y": pd.DataFrame({"days": SCORE, "died": AGE > 50})},
    ),
    "too small": Guard(
        "warn_too_small", {"direction"}, "too small to reach", {"y": np.arange(N) == 4}
    ),
    "constant confound": Guard("read_confounds", {"outcome"}, "constant", {"confound": 0 * AGE}),
    "spelled twice": Guard(
        "read_groups", {"spelling"}, "Spell them alike", {"groups": changed(OBSERVERS, 3, "A")}
    ),
    "rows in disorder": Guard(
        "check_row_order", {"pandas"}, "different orders", {"confound": pd.Series(AGE)[::-1]}
    ),
    "curved confound": Guard(
        "warn_of_curves", {"outcome"}, "along a curve", {"confound": AGE, "y": abs(AGE - 55) // 13}
    ),
    "related to the total": Guard(
        "warn_of_totals",
        {"outcome"},
        "related to each image's total",
        {"images": MASKS * (np.arange(SIZE) < 25 * SCORE.to_numpy()[:, None])},
    ),
    "reversed": Guard("warn_if_reversed", {"direction"}, "opposite direction", {"y": 12 - SCORE}),
    "one sign": Guard(
        "warn_of_one_sign", {"no outcome"}, "differ in sign", MEAN | {"images": NOISE + 9}
    ),
    "spread follows a confound": Guard(
        "warn_if_spread_follows",
        {"no outcome", "pandas"},
        "spread changes",
        MEAN | {"images": NOISE * np.exp((AGE[:, None] - 55) / 10, dtype="f4"), "confound": AGE},
    ),
    "skewed": Guard(
        "warn_if_skewed", {"no outcome"}, "skewed", MEAN | {"images": 1.6 - np.exp(NOISE)}
    ),
    "mean and outcome": Guard("check_one_sample", {"both"}, "takes no y", {"one_sample": True}),
    "one threshold, two scales": Guard(
        "warn_of_thresholds",
        {"threshold"},
        "different scales.*lesions of different sizes",
        {
            "images": GRADED["images"] * np.where(EVERY_THIRD, 255, 1).astype("f4"),
            "reading": {"threshold": 0.5},
        },
    ),
    "inflated": Guard("warn_unless_anatomical", {"mesh"}, "not anatomical", {"mesh": CENTRED}),
    "other side": Guard(
        "check_same_side",
        {"surface files"},
        "right hemisphere by its header",
        {"header_side": "Right"},
    ),
    "two templates": Guard(
        "check_one_template",
        {"surface files"},
        "do not correspond",
        {"names": tuple(f"sub-{k + 1}_space-{'fsLR' if k else 'fsaverage5'}" for k in range(N))},
    ),
    "misspelt group": Guard("warn_of_misspelling", {"outcome"}, "'nroth' in 1 ", {"groups": SITES}),
    "misspelt confound": Guard(
        "warn_of_misspelling", {"outcome"}, "'nroth' in 1 ", {"confound": SITES}
    ),
    "labelled code": Guard(
        "check_categories",
        {"categories"},
        "Not tested",
        {"y": pd.Categorical(UNTESTED, pd.unique(UNTESTED), ordered=True)},
    ),
    "day or month": Guard(
        "read_dates",
        {"outcome"},
        "day or the month first",
        {"confound": [f"{k % 12 + 1}/{k // 12 + 1}/2020" for k in range(N)]},
    ),
    "pushed": Guard(
        "warn_if_pushed",
        {"adjusts", "outcome"},
        "may be only that",
        {"adjusted": True, "graded": True, "images": HALVES, "y": HALVES[:, 0] + NOISE[:, 0] / 9},
    ),
    "thickness": Guard(
        "warn_of_damage", {"worse"}, "--damage lower", {"graded": True, "images": NOISE + 9}
    ),
    "no labels": Guard("check_labels", {"atlas"}, "not whole-number", {"label_step": 0.3}),
    "no name": Guard("check_named", {"atlas"}, "no name for", {"regions": {1: "Insula_L"}}),
    "sides swapped": Guard(
        "warn_if_swapped",
        {"atlas"},
        "left and right swapped",
        {"regions": {1: "Insula_R", 2: "Insula_L"}},
    ),
    "no Z map": Guard("warn_unless_z", {"finished"}, "not look like a Z", {"images": NOISE + 9}),
}


class Heard(BaseException):
    """Ends an analysis whose rest is of no interest."""


def remarks(route, fault, tmp_path, monkeypatch, until=None):
    """Return what a route says of a study: its warnings, up to one that matches, or its refusal."""
    clean = {} if "outcome" in route.has else {"images": NOISE}
    study = Study(**clean | fault)
    monkeypatch.chdir(tmp_path)
    for saving in ("analysis_contents", "write_folder", "_show_saved"):  # figures are slow
        monkeypatch.setattr(output, saving, lambda *_: None)
    monkeypatch.setattr(limits, "MAX_LOCATIONS", study.limit)
    said = []

    def hear(message, *_):
        said.append(str(message))
        if until and re.search(until, said[-1]):
            raise Heard

    with warnings.catch_warnings(), contextlib.suppress(Heard):
        warnings.simplefilter("always", tt.TiltecWarning)
        warnings.showwarning = hear
        try:
            route.run(study)
        except ValueError as error:
            said.append(str(error))
    return said


CELLS = [(g, r) for g in GUARDS for r in ROUTES if GUARDS[g].needs <= ROUTES[r].has]


@pytest.mark.parametrize(("guard", "route"), CELLS)
def test_the_guard_holds_on_the_route(guard, route, tmp_path, monkeypatch):
    said = remarks(ROUTES[route], GUARDS[guard].fault, tmp_path, monkeypatch, GUARDS[guard].said)
    assert any(re.search(GUARDS[guard].said, text) for text in said), said


@pytest.mark.parametrize("route", ROUTES)
def test_a_clean_study_draws_no_remark(route, tmp_path, monkeypatch):
    assert remarks(ROUTES[route], {}, tmp_path, monkeypatch) == []


def test_every_other_cell_has_a_reason():
    assert {guard for guard, _ in CELLS} == set(GUARDS)
    assert set().union(*(guard.needs for guard in GUARDS.values())) == set(NEEDS)
    assert set().union(*(route.has for route in ROUTES.values())) == set(NEEDS)


def test_no_guard_is_left_out():
    names = [f"_validation.{module.name}" for module in pkgutil.iter_modules(_validation.__path__)]
    names += ["_estimators.advice", "_estimators.confounding", "_model.contrasts", "_model.study"]
    modules = [importlib.import_module(f"tiltec_sk.{name}") for name in names]
    guards = {
        name
        for module in modules
        for name, function in inspect.getmembers(module, inspect.isfunction)
        if function.__module__ == module.__name__ and not name.startswith("_")
        if name.startswith("read_")
        or re.search(r"\braise |  warn\w*\(", inspect.getsource(function))
    }
    elsewhere = {"check_grid_size", "align", "check_same_side", "check_one_template"}
    elsewhere |= {"read_column", "read_dates", "read_event"}
    guards -= {"checked_column", "given_column", "read_outcomes"}  # which only call others
    guards.remove("check_people_once")  # whose long tables have a file of tests of their own
    guards.remove("check_dummies")  # which takes many confounds, and is tested with paired studies
    guards -= {
        "read_subjects",
        "check_gaps_in_masks",
    }  # each needs an option, and is tested with it
    guards -= {"require_masks", "check_is_tracts", "check_tracts_fit"}  # tests/tracts has these
    guards -= {"check_points", "warn_of_sides"}  # and these
    assert guards | elsewhere == {guard.function for guard in GUARDS.values()}


def test_no_route_is_left_out():
    public = [getattr(module, name) for module in (tt, tt.io) for name in module.__all__]
    entries = {each.__name__ for each in public if inspect.isfunction(each) or hasattr(each, "fit")}
    covered = {route.covers for route in ROUTES.values()} | set(NO_ROUTE)
    assert covered == entries | set(sources.FORMS) | set(_cli._COMMANDS)


def test_the_selector_refuses_from_the_shape_alone():
    huge = np.broadcast_to(np.uint8(0), (4000, 513, 512, 512))
    for X in (huge, list(huge)):
        with pytest.raises(ValueError, match="the limit is"):
            tt.TiltedECSelector().fit(X, np.arange(4000) % 2)
