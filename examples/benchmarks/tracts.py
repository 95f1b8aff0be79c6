"""Time `Disconnection` on soop at 1 mm, and set it beside DIPY, which must be installed for that.

Run it on an idle machine. TILTEC_DATA names the folder of real data; see docs/validation.md.
"""

import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np

from examples.studies import real_data
from examples.studies.real_data import header, row, run_tables
from tiltec_sk import Disconnection
from tiltec_sk.io import load_tracts

JITTER = 1.0  # mm, by which copies of the atlas' streamlines are moved


def timed(function, *arguments):
    start = time.perf_counter()
    result = function(*arguments)
    return result, time.perf_counter() - start


def files():
    return list(real_data.lesion_study("soop", "nihss").images.paths)


def lines_of(tracts):
    return np.split(tracts.points, tracts.ends[1:-1])


def read_all(paths):
    for path in paths:
        np.asarray(nib.load(path).dataobj)


def dipy_shares(paths, lines, bundles):
    from dipy.tracking.utils import target_line_based

    numbers = {id(line): number for number, line in enumerate(lines)}
    shares = []
    for image in map(nib.load, paths):
        cut = target_line_based(lines, image.affine, np.asarray(image.dataobj))
        is_cut = np.zeros(len(lines))
        is_cut[[numbers[id(line)] for line in cut]] = 1
        shares.append(np.bincount(bundles, is_cut) / np.bincount(bundles))
    return np.array(shares)


def speed(n_for_dipy):
    """DIPY gets some of the masks, spread over all, and its time is scaled up."""
    paths = files()
    tracts = real_data.tracts()
    Disconnection(tracts).transform(paths[:2])  # which compiles
    _, reading = timed(read_all, paths)
    header("what", "seconds", "times nibabel's reading")
    row(f"nibabel reads {len(paths)} masks", f"{reading:.1f}", 1)
    for n_jobs in (1, -1):
        _, seconds = timed(Disconnection(tracts, n_jobs=n_jobs).transform, paths)
        row(f"Disconnection, n_jobs={n_jobs}", f"{seconds:.1f}", f"{seconds / reading:.2f}")
    some = paths[:: len(paths) // n_for_dipy]
    _, seconds = timed(dipy_shares, some, lines_of(tracts), tracts.bundles)
    seconds *= len(paths) / len(some)
    row(f"DIPY, from {len(some)} masks", f"{seconds:.0f}", f"{seconds / reading:.1f}")


def agreement(n_masks):
    """Count the pairs of a streamline and a mask on which the two differ.

    One in 32 of the atlas' coordinates lies exactly on a voxel's face, so it is also tried moved.
    """
    paths = files()[:: len(files()) // n_masks]
    atlas = real_data.tracts()
    sizes = np.bincount(atlas.bundles)
    header("streamlines", "cut, by DIPY", "counted otherwise", "greatest difference of a share")
    for name, shift in (("as they are", 0), ("off the faces", (0.011, 0.007, 0.003))):
        tracts = replace(atlas, points=atlas.points + np.float32(shift))
        theirs = dipy_shares(paths, lines_of(tracts), tracts.bundles)
        gaps = np.abs(Disconnection(tracts).transform(paths).to_numpy() - theirs)
        row(name, f"{np.sum(theirs * sizes):,.0f}", f"{np.sum(gaps * sizes):.0f}", gaps.max())


def million(count):
    """Write jittered copies of the atlas to a file, and use that in a process of its own."""
    lines = lines_of(real_data.tracts())
    rng = np.random.default_rng(0)

    def copies():
        for number in range(count):
            yield lines[number % len(lines)] + rng.normal(0, JITTER, 3).astype(np.float32)

    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "many.tck"))
        tractogram = nib.streamlines.LazyTractogram(copies, affine_to_rasmm=np.eye(4))
        nib.streamlines.TckFile(tractogram).save(file)
        code = f"from {__spec__.name} import use; use({file!r})"
        subprocess.run([sys.executable, "-c", code], check=True)


def use(file):
    real_data.quiet()
    tracts, loading = timed(load_tracts, file)
    _, cutting = timed(Disconnection(tracts, n_jobs=-1).transform, files())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{tracts}, of {len(tracts.points):,} points, load in {loading:.0f} s.")
    print(f"Their shares take {cutting:.0f} s, and the whole {peak:.2f} GiB.")


if __name__ == "__main__":
    run_tables({speed: 40, agreement: 40, million: 10**6}, __doc__)
